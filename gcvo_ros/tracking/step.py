"""What the odometry says of one scan, and what it may be lent for the next."""

from collections.abc import Callable
from typing import NamedTuple

from ..config import Config
from ..estimation.output import Output
from ..estimation.prediction import Estimate
from ..geometry.cloud import Cloud
from ..geometry.compiled import Array
from ..mapping.surfel_map import SurfelMap
from ..registration.fit import Fit
from .sweep import Sweep


class Step(NamedTuple):
    output: Output  # at the stamp
    shared: Array  # the part of its covariance that is not the filter's
    cloud: Cloud
    T_cloud: Array
    estimate: Estimate
    drift: Array  # the covariance of `T_cloud`, against the origin
    swept: float = 0.0  # m that the motion during the sweep moved its points
    fit: Fit | None = None
    reason: str = ""  # why the scan was not used
    broken: bool = False  # its map is of no more use, and a new piece must begin
    borrowed: bool = False  # it was fitted to the map that was lent
    upset: bool = True  # the fit was not as the prediction and the scans before it had foretold


class Travel(NamedTuple):
    """The last step, whatever has happened to the odometry's frame."""

    motion: Array  # of the base, from the scan before
    used: bool  # a scan has measured it
    sources: tuple[str, ...]  # that have predicted it


class Loan(NamedTuple):
    """A prior map in the odometry's frame, and the settings by which to register to it."""

    surfels: Callable[[Sweep, Array], SurfelMap]
    config: Config

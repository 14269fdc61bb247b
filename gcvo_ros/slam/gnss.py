"""GNSS fixes: how far they are believed, those that the graph keeps, and the hint for a search."""

import math
from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..estimation.output import Output
from ..geometry import se3
from ..geometry.compiled import Array
from ..geometry.geodesy import Georeference
from ..hypotheses.aiding import Aid
from ..hypotheses.proposals import Hint
from .graph import FIX, Graph

_UNSTATED = np.array([2.0, 2.0, 5.0]) ** 2  # m: a plain receiver under open sky
_BEST = np.array([0.03, 0.03, 0.06]) ** 2  # m: RTK, with the errors of the antenna's place and time
_NO_HEIGHT = 1e12  # m^2
_IN_TIME = 0.5  # s from a scan, over which its velocity carries it to a fix
_STILL_VALID = 5.0  # s for which a fix tells the search where to look
_TIMING = 0.02  # s, one sigma between the two clocks
_SHARING = 3.0  # fixes that are kept along a keyframe's spacing; they count as one
_NEAR_THE_FIX = 10.0  # the odds that the vehicle is on the map there, and not off it
_FAR_OFF = 1e-3  # the probability that a fix is off by more than is searched around it
_GEOREFERENCE = 0.2  # m, one sigma of a map's place on the Earth
_HINT_MARGIN = 5.0  # m, one sigma, since receivers understate their errors


class Fix(NamedTuple):
    stamp_ns: int
    latitude: float
    longitude: float
    altitude: float
    variances: Array  # east, north, up
    antenna: Array  # on the base


class Receiver:
    def __init__(self) -> None:
        self._fixes: deque[Fix] = deque(maxlen=64)
        self._given: Fix | None = None  # as the last aid

    def add(
        self, stamp_ns: int, place: tuple[float, float, float], covariance: Array | None,
        antenna: Array,
    ) -> None:  # fmt: skip
        """Drivers send NaN or zeros for no fix, and zeros for no covariance."""
        latitude, longitude, altitude = place
        if not (abs(latitude) <= 90 and abs(longitude) <= 360 and (latitude or longitude)):
            return
        stated = np.zeros(3) if covariance is None else covariance.diagonal()
        variances = np.where(np.isfinite(stated) & (stated > 0), stated + _BEST, _UNSTATED)
        if not math.isfinite(altitude):
            altitude, variances[2] = 0.0, _NO_HEIGHT
        self._fixes.append(Fix(stamp_ns, latitude, longitude, altitude, variances, antenna))

    def at(self, stamp_ns: int, seconds: float = _IN_TIME) -> Fix | None:
        """The nearest in time, if it is within `seconds`."""
        if not self._fixes:
            return None
        fix = min(self._fixes, key=lambda fix: abs(fix.stamp_ns - stamp_ns))
        return fix if abs(fix.stamp_ns - stamp_ns) <= 1e9 * seconds else None

    def hint(self, stamp_ns: int, reference: Georeference) -> Hint | None:
        if not (fix := self.at(stamp_ns, _STILL_VALID)):
            return None
        position = _in_map(fix, reference)
        variances = np.r_[fix.variances + _HINT_MARGIN**2, 0.01, 0.01, math.pi**2]
        T = se3.from_quaternion(position, (0, 0, 0, 1))
        hint = Hint(T, np.diag(variances), 0.0, _NEAR_THE_FIX, elsewhere=_FAR_OFF)
        return hint if np.isfinite(position).all() else None

    def aid(self, stamp_ns: int, twist: Array, reference: Georeference) -> Aid | None:
        """For a base that moves with `twist` at the stamp. Each fix is given once."""
        if not (fix := self.at(stamp_ns)) or fix is self._given:
            return None
        self._given, T = fix, se3.exp((fix.stamp_ns - stamp_ns) * 1e-9 * twist)
        variance = fix.variances[:2].max() + _TIMING**2 * twist[:3] @ twist[:3] + _GEOREFERENCE**2
        aid = Aid(_in_map(fix, reference)[:2], variance, T[:3, :3] @ fix.antenna + T[:3, 3])
        return aid if np.isfinite(aid.position).all() else None


def _in_map(fix: Fix, reference: Georeference) -> Array:
    height = reference.T_crs_map[2, 3] if fix.variances[2] >= _NO_HEIGHT else fix.altitude
    return reference.in_map(fix.latitude, fix.longitude, height)


def with_fix(
    graph: Graph, keyframe: int, fix: Fix, reference: Georeference, base: Output, seconds: float,
    spacing: float, heights: bool,
) -> Graph:  # fmt: skip
    """With a fix that was taken `seconds` after `base`, unless there is one from near there."""
    T = se3.inverse(graph.poses[keyframe]) @ base.T @ se3.exp(seconds * base.twist)
    antenna = T[:3, :3] @ fix.antenna + T[:3, 3]
    others = graph.fixes["antenna"][graph.fixes["keyframe"] == keyframe]
    if (np.linalg.norm(others - antenna, axis=1) < spacing / _SHARING).any():
        return graph
    position = reference.projected(fix.latitude, fix.longitude, fix.altitude)
    variances = _SHARING * (fix.variances + _TIMING**2 * base.twist[:3] @ base.twist[:3])
    variances[2] = variances[2] if heights else _NO_HEIGHT
    row = np.array([(keyframe, antenna, position, variances)], FIX)
    return replace(graph, fixes=np.r_[graph.fixes, row]) if np.isfinite(position).all() else graph

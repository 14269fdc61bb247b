"""What the localizer says about one scan."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .estimation.extrapolator import Extrapolator
from .estimation.filter import Filter
from .estimation.state import UNKNOWN
from .geometry import se3
from .geometry.compiled import Array


class Anchor(NamedTuple):
    """A scan's pose, in a form that follows the map when a loop is closed."""

    keyframe: int
    T: Array


@dataclass(frozen=True)
class Result:
    """Poses are those at `stamp_ns`, and None while the state is `searching`."""

    stamp_ns: int
    state: str  # searching, tracking, coasting or lost
    reason: str = ""  # why it is not tracking
    T_map_base: Array | None = None
    T_map_odom: Array | None = None
    covariance: Array = field(default_factory=UNKNOWN.copy)  # x y z, then about the map's axes
    weak_twists: Array = field(default_factory=lambda: np.zeros((0, 6)))  # what the scan cannot see
    overlap: float = 0.0  # the share of the scan that lies on the map
    iterations: int = 0
    has_odometry: bool = False  # until odometry comes, T_map_odom is just T_map_base
    _scan: tuple[Array, Array] | None = field(default=None, repr=False)
    twist: Array = field(default_factory=lambda: np.zeros(6))  # v and omega, in the base frame
    twist_covariance: Array = field(default_factory=UNKNOWN.copy)
    match_confidence: float = 0.0  # the probability that the pose is the right place
    _motion: tuple[Filter, Array] | None = field(default=None, repr=False)
    anchor: Anchor | None = field(default=None, repr=False)  # for `Localizer.optimized`
    # With odom_broadcast, the same in the odom frame. For the node; not part of the interface.
    in_odom: "Result | None" = field(default=None, repr=False)

    def extrapolator(self) -> Extrapolator | None:
        """For the node's `~/odometry`; not part of the interface."""
        return Extrapolator(*self._motion) if self._motion else None

    @property
    def weak_directions(self) -> int:
        return len(self.weak_twists)

    @property
    def correction_covariance(self) -> Array:
        """That of `T_map_odom`: an error in heading swings the odom origin about the vehicle."""
        if self.T_map_base is None or self.T_map_odom is None:
            return self.covariance
        arm = self.T_map_odom[:3, 3] - self.T_map_base[:3, 3]
        return se3.levered(self.covariance, arm)

    @property
    def aligned(self) -> Array:
        """The thinned, deskewed scan in the map's frame."""
        return se3.transform(*self._scan) if self._scan else np.zeros((0, 3))

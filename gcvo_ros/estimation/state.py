"""The filter's state, and the layout of its error.

The pose's error is along the map's axes and about the base, in ROS order. All other parts are
vectors, whose errors add.
"""

from typing import NamedTuple

import numpy as np

from ..geometry import se3
from ..geometry.compiled import Array

POSE, POSITION, ROTATION = slice(0, 6), slice(0, 3), slice(3, 6)  # against the map nearby
TWIST, LINEAR, ANGULAR = slice(6, 12), slice(6, 9), slice(9, 12)  # in the base frame
MOTION = slice(0, 12)
GYRO_BIAS, ACCEL_BIAS = slice(12, 15), slice(15, 18)  # along the base's axes
GRAVITY = slice(18, 21)  # in the map nearby
INERTIAL = slice(12, 21)
WHEELS = slice(21, 25)  # the errors of scale in distance and turning, yaw for each metre, and slip
DRIFT = slice(25, 31)  # of the map nearby against its origin; it has a covariance, but no mean
LEVEL = slice(31, 34)  # gravity where the map began
CLOCKS = 34  # from here on, time offsets in s

UNKNOWN = np.diag([1e6, 1e6, 1e6, 10.0, 10.0, 10.0])  # the covariance of a pose that nothing holds


class State(NamedTuple):
    """A Gaussian. The arrays are never changed in place, so states may share them."""

    T: Array  # base in map
    x: Array  # the vector parts, laid out as the error; zero at POSE and DRIFT
    P: Array

    @property
    def twist(self) -> Array:
        return self.x[TWIST]

    @property
    def local_covariance(self) -> Array:
        """Of the pose, against the map around the vehicle."""
        return self.P[POSE, POSE]

    @property
    def position_variance(self) -> float:
        """Likewise, summed over the three axes."""
        return sum(self.P.diagonal()[POSITION].tolist())

    @property
    def has_gravity(self) -> bool:
        """It has none before the IMU begins, and while that is set aside."""
        return any(self.x[GRAVITY].tolist())

    def plus(self, error: Array) -> "State":
        x = self.x + error
        x[POSE] = x[DRIFT] = 0.0
        return State(se3.nudged(self.T, error[POSE]), x, self.P)

    def reset(self, part: slice, covariance: Array, value: Array | float | None = None) -> "State":
        """With one part known anew, and independent of the others."""
        x, P = self.x.copy(), self.P.copy()
        P[part], P[:, part] = 0.0, 0.0
        P[part, part] = covariance
        if value is not None:
            x[part] = value
        return State(self.T, x, P)

    def cloned(self, part: slice, into: slice) -> "State":
        x, P = self.x.copy(), self.P.copy()
        x[into], P[into] = x[part], P[part]
        P[:, into] = P[:, part]
        return State(self.T, x, P)

    def widened(self, part: slice, covariance: Array) -> "State":
        P = self.P.copy()
        P[part, part] += covariance
        return State(self.T, self.x, P)

    def extended(self, variance: float) -> "State":
        """With one more scalar, of mean zero."""
        P = np.pad(self.P, (0, 1))
        P[-1, -1] = variance
        return State(self.T, np.append(self.x, 0.0), P)


def axes_of(T: Array) -> Array:
    """Turns a twist from the axes of a base at `T` to those of the map."""
    turn = np.zeros((6, 6))
    turn[:3, :3] = turn[3:, 3:] = T[:3, :3]
    return turn

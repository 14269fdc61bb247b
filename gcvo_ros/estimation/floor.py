"""A vehicle that keeps to a floor: with a 2D laser, or the planar setting."""

import numpy as np

from ..geometry import se3
from ..geometry.compiled import Array
from .kalman import PoseMeasurement
from .state import State

_FLATNESS = np.array([0, 0, 0.01, 0.005, 0.005, 0]) ** 2  # m and rad, as they are published
_RAMPS = np.diag([0, 0, 0.3**-2, 0.03**-2, 0.03**-2, 0])  # the information that an IMU is held by
_OFF_THE_FLOOR = [2, 3, 4, 8, 9, 10]  # of the pose and the twist


class Floor:
    """Height, roll and pitch stay those of `T`."""

    def __init__(self, T: Array) -> None:
        self._upright = se3.exp(np.r_[0, 0, 0, 0, 0, -se3.yaw_of(T)]) @ T

    def pose(self, T: Array) -> Array:
        out = se3.exp(np.array([0, 0, 0, 0, 0, se3.yaw_of(T)])) @ self._upright
        out[:2, 3] = T[:2, 3]
        return out

    def guiding(self, state: State) -> State:
        """An IMU must know its true tilt to take gravity out, so the floor only guides it."""
        return PoseMeasurement(self.pose(state.T), _RAMPS).applied_to(state)

    def holding(self, state: State) -> State:
        x, P = state.x.copy(), state.P.copy()
        x[_OFF_THE_FLOOR] = P[_OFF_THE_FLOOR] = P[:, _OFF_THE_FLOOR] = 0.0
        return State(self.pose(state.T), x, P)


def on_the_floor(covariance: Array) -> Array:
    """With height, roll and pitch as sure as a floor is flat."""
    out, plane = np.diag(_FLATNESS), np.ix_(se3.PLANE, se3.PLANE)
    out[plane] = covariance[plane]
    return out

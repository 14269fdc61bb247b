"""A vehicle that keeps to a floor: with a 2D laser, or the planar setting."""

import math

import numpy as np

from ..geometry import se3
from ..geometry.compiled import Array, formula
from ..geometry.rigid import set_pose
from ..geometry.vectors import product, split_pose
from .kalman import PoseMeasurement
from .state import State

_FLATNESS = np.diag([0, 0, 0.01, 0.005, 0.005, 0]) ** 2  # m and rad, as they are published
_RAMPS = np.diag([0, 0, 0.3**-2, 0.03**-2, 0.03**-2, 0])  # the information that an IMU is held by
_OFF_THE_FLOOR = 2, 3, 4, 8, 9, 10  # of the pose and the twist


@formula
def _lay(T: Array, upright: Array) -> None:
    (R, t), yaw = split_pose(upright), math.atan2(T[1, 0], T[0, 0])
    c, s = math.cos(yaw), math.sin(yaw)
    turn = (c, -s, 0.0), (s, c, 0.0), (0.0, 0.0, 1.0)
    set_pose(T, (product(turn, R), (T[0, 3], T[1, 3], t[2])))


@formula
def _hold(x: Array, P: Array) -> None:
    for a in _OFF_THE_FLOOR:
        x[a] = 0.0
        for b in range(len(x)):
            P[a, b] = P[b, a] = 0.0


class Floor:
    """Height, roll and pitch stay those of `T`."""

    def __init__(self, T: Array) -> None:
        self._upright = se3.from_euler(0, 0, 0, -se3.yaw_of(T)) @ T

    def pose(self, T: Array) -> Array:
        _lay(out := T.copy(), self._upright)
        return out

    def guiding(self, state: State) -> State:
        """An IMU must know its true tilt to take gravity out, so the floor only guides it."""
        return PoseMeasurement(self.pose(state.T), _RAMPS).applied_to(state)

    def holding(self, state: State) -> State:
        _hold(x := state.x.copy(), P := state.P.copy())
        return State(self.pose(state.T), x, P)


def on_the_floor(covariance: Array) -> Array:
    """With height, roll and pitch as sure as a floor is flat."""
    return covariance * se3.IN_THE_PLANE + _FLATNESS

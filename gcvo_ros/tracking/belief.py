"""The covariance of the pose: along the map's axes, about the base, in ROS order."""

import numpy as np

from ..geometry import se3
from ..geometry.compiled import Array

UNKNOWN = np.diag([1e6, 1e6, 1e6, 10.0, 10.0, 10.0])  # of a pose that nothing supports
_BEND = 1.5e-4  # rad/m: beams that are 0.2 degrees off, over the 24 m that a street is deep


def _turn(T: Array) -> Array:
    turn = np.zeros((6, 6))
    turn[:3, :3] = turn[3:, 3:] = T[:3, :3]
    return turn


def along_map(T: Array, variance: Array) -> Array:
    """The covariance of variances along the axes of a base at `T`."""
    root = _turn(T) * np.sqrt(variance)
    return root @ root.T


def on_the_floor(covariance: Array) -> Array:
    """With height, roll and pitch held: they are as sure as a floor is flat."""
    out, plane = np.diag([0, 0, 1e-4, 2.5e-5, 2.5e-5, 0]), np.ix_(se3.PLANE, se3.PLANE)
    out[plane] = covariance[plane]
    return out


def bent(offset: Array) -> Array:
    """Beams that all point a little too high or low bend a map into a bowl about its first pose."""
    x, y = offset[:2]
    error = _BEND * np.array([0, 0, (x * x + y * y) / 2, y, -x, 0])
    return np.outer(error, error)


class Belief:
    """Three parts: noise; bias, which grows in proportion to distance; and the map's own drift."""

    def __init__(self, covariance: Array) -> None:
        self._noise, self._drift = covariance, np.zeros((6, 6))
        self._bias = np.zeros((6, 6))  # the pose's error for one sigma of each bias

    @property
    def local(self) -> Array:
        """Against the map around the vehicle."""
        return self._noise + self._bias @ self._bias.T

    @property
    def covariance(self) -> Array:
        """Against the map's origin."""
        total = self.local + self._drift
        return (total + total.T) / 2

    def move(self, before: Array, after: Array, variance: Array, bias: Array) -> None:
        """`variance` and `bias` are what the step adds, along the base's axes."""
        F, turn = se3.lever(after[:3, 3] - before[:3, 3]), _turn(after)
        self._noise = F @ self._noise @ F.T + (turn * variance) @ turn.T
        self._bias = F @ self._bias + turn * bias
        self._drift = F @ self._drift @ F.T

    def correct(self, gain: Array, added: Array) -> None:
        kept = np.eye(6) - gain
        self._noise, self._bias = kept @ self._noise @ kept.T + added, kept @ self._bias

    def bake(self, covariance: Array) -> None:
        """Record an error that has gone into the map, where no later scan can see it."""
        self._drift = self._drift + covariance

"""Wheel odometry as increments: checked for resets, and corrected by what the scans have taught."""

import math

import numpy as np

from ..geometry import se3
from ..geometry.compiled import Array

_TOP_SPEED = 120.0  # m/s
_TOP_TURN = 6.0  # rad/s
_SCALE_SIGMA, _YAW_SIGMA = 0.03, 0.005  # of uncalibrated wheels; the second in rad/m
_FIRST_METRES = 3.0  # the weight of "no error", against the distance driven since
_MEMORY = 300.0  # m


def possible(twist: Array, seconds: float, speed: float | None) -> bool:
    """Could wheels have moved so far, even spinning, on a vehicle last seen at `speed`?"""
    seconds = max(abs(seconds), 0.1)  # stamps jitter
    limit = _TOP_SPEED if speed is None else min(4 * speed + 10, 3 * _TOP_SPEED)
    far, turned = math.hypot(*twist[:3]), math.hypot(*twist[3:])
    return far < 1.0 + limit * seconds and turned < 0.5 + _TOP_TURN * seconds


class Calibration:
    """The scale of the wheels, and their yaw for each metre, as ratios of running sums."""

    def __init__(self) -> None:
        self._metres, self._stretch, self._turn = _FIRST_METRES, 0.0, 0.0

    @property
    def scale(self) -> float:
        return 1.0 + self._stretch / self._metres

    @property
    def yaw_bias(self) -> float:
        return self._turn / self._metres

    @property
    def sigma(self) -> Array:
        """The error that remains for each metre, as a twist. Tyres and load change: never 0."""
        left = max(math.sqrt(_FIRST_METRES / self._metres), 0.15)
        aside = 0.01 * left
        return np.array([_SCALE_SIGMA * left, aside, aside, 0.0, 0.0, _YAW_SIGMA * left])

    def corrected(self, twist: Array) -> Array:
        out = twist.copy()
        out[:3] *= self.scale
        out[5] += self.yaw_bias * twist[0]
        return out

    def learn(self, raw: Array, surprise: Array) -> None:
        """`surprise` is what the scan added to the corrected increment."""
        metres = math.hypot(*raw[:3])
        if metres < 1e-3 or math.hypot(*surprise[:2]) > 0.05 + 0.2 * metres:  # parked, or slipping
            return
        keep = math.exp(-metres / _MEMORY)
        stretch = (self.scale - 1) * metres + float(surprise[:3] @ raw[:3]) / metres
        turn = self.yaw_bias * metres + surprise[5] * raw[0] / metres
        self._stretch, self._turn = keep * self._stretch + stretch, keep * self._turn + turn
        self._metres = keep * self._metres + metres


def planar(twist: Array) -> Array:
    out = np.zeros(6)
    out[se3.PLANE] = twist[se3.PLANE]
    return out

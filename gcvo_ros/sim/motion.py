"""How a vehicle moves besides following its route: swaying, and stopping smoothly."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..geometry.compiled import Array

BRAKING = 1.0  # s from full speed to rest, and back
_HEAVE = 0.02 / 3  # m for each degree of rough ground


@dataclass(frozen=True)
class Sway:
    """A sine on each of x, y, z, yaw, pitch and roll. Wheel odometry sees none of it."""

    amplitudes: tuple[float, ...]  # m and rad
    hertz: tuple[float, ...]
    carried: bool = False  # by hand: the base is the LiDAR itself, and there are no wheels

    def at(self, seconds: Array) -> Array:
        return np.array(self.amplitudes) * np.sin(2 * np.pi * np.outer(seconds, self.hertz))


def rough_ground(degrees: float = 3.0, hertz: float = 3.0) -> Sway:
    """Roll at `hertz`; pitch and heave a little slower, so that the three do not keep step."""
    angle = math.radians(degrees)
    return Sway(
        (0, 0, _HEAVE * degrees, 0, angle, angle), (0, 0, 0.7 * hertz, 0, 0.9 * hertz, hertz)
    )


HANDHELD = Sway(
    (0.03, 0.05, 0.04, *np.radians([35, 12, 8])), (1.7, 0.9, 1.8, 0.23, 0.37, 0.55), carried=True
)  # a walk at 1.8 steps a second, looking around


def ease(share: Array | float) -> Array:
    """From 0 to 1 as `share` goes there, with no jump in speed or acceleration."""
    u = np.clip(share, 0, 1)
    return np.asarray(u**3 * (10 - 15 * u + 6 * u**2))


def time_stood(seconds: Array, stops: Sequence[tuple[float, float]]) -> Array:
    """The travel time that stops have cost since time 0. Each lasts between two times."""

    def braked(since: Array | float) -> Array:  # the integral of `ease`
        u = np.clip(since / BRAKING, 0, 1)
        return BRAKING * u**4 * (2.5 - 3 * u + u**2) + np.maximum(since - BRAKING, 0)

    lost = np.zeros(np.shape(seconds))
    for first, last in stops:
        lost += braked(seconds - first + BRAKING) - braked(seconds - last)
        lost -= braked(BRAKING - first) - braked(-last)
    return lost

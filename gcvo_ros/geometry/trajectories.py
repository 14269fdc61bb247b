"""Poses over time: interpolating them, and deskewing a scan along them."""

from typing import NamedTuple

import numpy as np

from .compiled import Array, formula, helper, kernel, routine
from .rigid import Pose, between, composed, exp_of, log_of, scaled_twist, set_pose, split_twist
from .vectors import add, rotate, row_of, scaled, set_row, split_pose

_BASELINE = 0.05  # s; over less, the jitter of two stamps would spoil their velocity


@helper
def first_from(known: Array, second: float) -> int:
    """The index of the first time that is not before `second`."""
    low, high = 0, len(known)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if known[middle] < second else (low, middle)
    return low


@routine
def pose_at(knots: Array, poses: Array, second: float) -> Pose:
    last = len(knots) - 1
    after = min(first_from(knots, second), last)
    a, b = max(after - 1, 0), max(after, min(1, last))
    while second > knots[last] and a > 0 and knots[b] - knots[a] < _BASELINE:
        a -= 1
    while second < knots[0] and b < last and knots[b] - knots[a] < _BASELINE:
        b += 1
    A, share = split_pose(poses[a]), (second - knots[a]) / max(knots[b] - knots[a], 1e-9)
    return composed(A, exp_of(scaled_twist(log_of(between(A, split_pose(poses[b]))), share)))


@formula
def _interpolate(knots: Array, poses: Array, seconds: Array, out: Array) -> None:
    for i in range(len(seconds)):
        set_pose(out[i], pose_at(knots, poses, seconds[i]))


class Trajectory(NamedTuple):
    """Poses at increasing `seconds`."""

    seconds: Array
    poses: Array

    def at(self, seconds: Array) -> Array:
        """At constant twist between two poses. Beyond the ends, at the twist of that end."""
        out = np.empty((len(seconds), 4, 4))
        _interpolate(self.seconds, self.poses, seconds, out)
        return out


@formula
def _screws(twist: Array, seconds: Array, out: Array) -> None:
    for i in range(len(seconds)):
        set_pose(out[i], exp_of(scaled_twist(split_twist(twist), seconds[i])))


def screws(twist: Array, seconds: Array) -> Array:
    """exp(t twist) for each t of `seconds`."""
    out = np.empty((len(seconds), 4, 4))
    _screws(np.ascontiguousarray(twist), seconds, out)
    return out


@kernel
def _deskew(points: Array, seconds: Array, first: float, per_second: float, poses: Array) -> None:
    for i in range(len(points)):
        place = (seconds[i] - first) * per_second
        k = min(max(int(place), 0), len(poses) - 2)
        share, p = place - k, row_of(points, i)
        (R, t), (S, u) = split_pose(poses[k]), split_pose(poses[k + 1])
        before, after = add(rotate(R, p), t, 1.0), add(rotate(S, p), u, 1.0)
        set_row(points, i, add(scaled(before, 1.0 - share), after, share))


def deskewed(points: Array, seconds: Array, path: Trajectory) -> Array:
    """Each point moved by the pose at its time. `path` is dense, and evenly spaced."""
    out, span = points.copy(), max(path.seconds[-1] - path.seconds[0], 1e-9)
    _deskew(out, seconds, path.seconds[0], (len(path.seconds) - 1) / span, path.poses)
    return out

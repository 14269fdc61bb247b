"""Poses over time: interpolating them, and deskewing a scan along them."""

from typing import NamedTuple

import numpy as np

from .compiled import Array, kernel
from .se3 import _log, screw, split_twist
from .vectors import add, rotate, row_of, scaled, set_row, split_pose

HALF_AND_WHOLE = np.array([0.5, 1.0])
_BASELINE = 0.05  # s; over less, the jitter of two stamps would spoil their velocity


@kernel
def _interpolate(knots: Array, poses: Array, seconds: Array, step: Array, out: Array) -> None:
    last, after = len(knots) - 1, 0
    for i in range(len(seconds)):
        after = 0 if i and seconds[i] < seconds[i - 1] else after
        while after < last and knots[after] < seconds[i]:
            after += 1
        a, b = max(after - 1, 0), max(after, min(1, last))
        while seconds[i] > knots[last] and a > 0 and knots[b] - knots[a] < _BASELINE:
            a -= 1
        while seconds[i] < knots[0] and b < last and knots[b] - knots[a] < _BASELINE:
            b += 1
        A, B = poses[a], poses[b]
        for row in range(3):
            for column in range(4):
                step[row, column] = 0.0
                for k in range(3):
                    step[row, column] += A[k, row] * (B[k, column] - (column == 3) * A[k, 3])
        twist, share = _log(step), (seconds[i] - knots[a]) / max(knots[b] - knots[a], 1e-9)
        v = scaled((twist[0], twist[1], twist[2]), share)
        omega = scaled((twist[3], twist[4], twist[5]), share)
        R, t = split_pose(A)
        for k in range(4):
            axis, moves = (1.0 * (k == 0), 1.0 * (k == 1), 1.0 * (k == 2)), 1.0 * (k == 3)
            moved = add(rotate(R, screw(scaled(v, moves), omega, axis)), t, moves)
            out[i, 0, k], out[i, 1, k], out[i, 2, k] = moved
            out[i, 3, k] = moves


class Trajectory(NamedTuple):
    """Poses at increasing `seconds`."""

    seconds: Array
    poses: Array

    def at(self, seconds: Array) -> Array:
        """At constant twist between two poses. Beyond the ends, at the twist of that end."""
        out = np.empty((len(seconds), 4, 4))
        _interpolate(self.seconds, self.poses, seconds, np.empty((4, 4)), out)
        return out


@kernel
def _screws(twist: Array, seconds: Array, out: Array) -> None:
    v, omega = split_twist(twist)
    for i in range(len(seconds)):
        for k in range(4):
            axis, moves = (1.0 * (k == 0), 1.0 * (k == 1), 1.0 * (k == 2)), 1.0 * (k == 3)
            moved = screw(scaled(v, moves * seconds[i]), scaled(omega, seconds[i]), axis)
            out[i, 0, k], out[i, 1, k], out[i, 2, k] = moved
            out[i, 3, k] = moves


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

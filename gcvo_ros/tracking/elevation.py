"""The angle by which all of a LiDAR's beams point higher than it reports.

Such an error makes flat ground a cone about the sensor, and a map of such scans a bowl. No loop
closure can show that, since loops close on a bowl too. But a cone fits the map badly at any pose,
so the angle is estimated from what registration leaves, and taken out of the next scans.
"""

import math

import numpy as np

from ..geometry.compiled import Array, kernel
from ..geometry.linear import inverse_of_sum
from ..geometry.vectors import (
    Vec, add, cross, dot, rotate, row_of, scaled, set_row, split_pose, sub, sym_of, times, vec_of,
)  # fmt: skip
from ..registration.criterion import PULL
from ..registration.fit import Fit
from .sweep import Sweep

_UNKNOWN = math.radians(0.15)  # one sigma; a Velodyne HDL-64E is known to be 0.2 degrees off
_SHOWN = 0.35  # of the angle; a map that was made with it has taken up the rest
_SCATTER = 0.5  # of the sigma that the kernels give, which are wider than the errors
_BEST = math.radians(0.02)  # one sigma of one view, however many its points: ground is not flat
_FOLLOW = 0.1  # of each innovation goes into their trend, and of that into the process noise
_LARGEST = math.radians(0.5)
_CONFIRMED = 2.5  # sigmas, from which it is applied
_LEAST = math.radians(0.09)  # and the least that is; sound sensors show up to 0.08 for a while
_SETTLING = 30  # views, over which the vehicle leaves a map behind
_YOUNG = 15  # views, before which a new map is a few rings, and shows any angle
_IDENTITY = np.eye(6)
_APART = 1.0  # voxels between two views that count


@kernel
def _raise(points: Array, origin: Vec, up: Vec, angle: float) -> None:
    for i in range(len(points)):
        beam = sub(row_of(points, i), origin)
        axis = cross(beam, up)
        turn = angle / math.sqrt(dot(axis, axis) + 1e-12)
        set_row(points, i, add(row_of(points, i), cross(axis, beam), turn))


@kernel
def _normal_equations(
    points: Array, pulls: Array, T: Array, sensor: tuple[Vec, Vec], out: Array
) -> None:
    """`out` gets the rows of the angle and of the bowl: by the pose, by both, and the gradient."""
    (R, _), (origin, up) = split_pose(T), sensor
    for j in range(len(points)):
        if pulls[j].w == 0:
            continue
        beam, weight = sub(row_of(points, j), origin), pulls[j].scale * pulls[j].mass
        axis = cross(beam, up)
        distance = math.sqrt(dot(axis, axis) + 1e-12)
        shifts = (
            scaled(rotate(R, cross(axis, beam)), 1 / distance),
            scaled(rotate(R, up), distance * distance),
        )
        for k in range(2):
            force = scaled(times(sym_of(pulls[j]), shifts[k]), weight)
            torque = cross(rotate(R, row_of(points, j)), force)
            for a in range(3):
                out[k, a] += force[a]
                out[k, 3 + a] += torque[a]
            out[k, 6] += dot(shifts[0], force)
            out[k, 7] += dot(shifts[1], force)
            out[k, 8] += dot(shifts[k], vec_of(pulls[j]))


class Elevation:
    """One for each LiDAR: a scalar Kalman filter."""

    def __init__(self) -> None:
        self.angle, self._variance, self.confirmed = 0.0, _UNKNOWN**2, False
        self._place: Array | None = None  # of the last view
        self._unsettled, self._trend = _YOUNG, 0.0

    @property
    def rms_error(self) -> float:
        """The RMS of the error that is left in the scans."""
        return math.sqrt(self._variance + (self._trend + self.angle * (not self.confirmed)) ** 2)

    def corrected(self, sweep: Sweep) -> Sweep:
        if not self.confirmed or sweep.laser:
            return sweep
        _raise(points := sweep.points.copy(), *_axis_of(sweep), self.angle)
        return sweep._replace(points=points)

    def move(self, T: Array) -> None:
        """A map that has just been optimized says nothing of the beams."""
        self._place, self._unsettled = None, _SETTLING

    def begin_map(self) -> None:
        self._place, self._unsettled = None, _YOUNG

    def observe(self, sweep: Sweep, fit: Fit) -> None:
        """Of a sweep that was `corrected`."""
        place = fit.T[:3, 3]
        moved = math.inf if self._place is None else math.dist(place, self._place)
        if sweep.laser or moved < _APART * sweep.voxel:
            return
        self._place, self._unsettled = place, max(self._unsettled - 1, 0)
        if self._unsettled:
            return
        pairs, out, A = fit.pairs, np.zeros((2, 9)), fit.system.matrix
        _normal_equations(pairs.points, fit.system.pulls, fit.T, _axis_of(sweep), out)
        by_pose = inverse_of_sum(A, (1e-9 * A.trace() + 1e-9) * _IDENTITY) @ out[:, :6].T
        H, g = out[:, 6:8] - out[:, :6] @ by_pose, out[:, 8] - fit.system.gradient @ by_pose
        share = H[0, 1] / (H[1, 1] + 1e-9)
        information, gradient = H[0, 0] - share * H[0, 1], g[0] - share * g[1]
        if information * _UNKNOWN**2 < 0.01:
            return
        measured = gradient / information / _SHOWN + self.angle * self.confirmed
        self._trend += _FOLLOW * (measured - self.angle - self._trend)
        self._variance += (_FOLLOW * self._trend) ** 2
        noise = (_SCATTER**2 / information + _BEST**2) / _SHOWN**2
        gain = self._variance / (self._variance + noise)
        self.angle = min(max(self.angle + gain * (measured - self.angle), -_LARGEST), _LARGEST)
        self._variance *= 1 - gain
        least = _LEAST / 2 if self.confirmed else max(_LEAST, _CONFIRMED * self._variance**0.5)
        self.confirmed = abs(self.angle) > least


def compile_elevation() -> None:
    """The kernels, which only a longer drive would reach."""
    points, axis = np.zeros((0, 3)), ((0.0, 0.0, 0.0), (0.0, 0.0, 1.0))
    _raise(points, *axis, 0.0)
    _normal_equations(points, np.zeros(0, PULL), np.eye(4), axis, np.zeros((2, 9)))


def _axis_of(sweep: Sweep) -> tuple[Vec, Vec]:
    """The sensor's place and its z axis, on the base."""
    (_, _, a, x), (_, _, b, y), (_, _, c, z), _ = sweep.T_base_sensor.tolist()
    return (x, y, z), (a, b, c)

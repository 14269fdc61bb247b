"""Rigid motions as 4x4 float64 matrices. A twist is (v, omega): translation first, as in ROS."""

import math
from collections.abc import Sequence

import numpy as np

from .compiled import Array, formula, kernel
from .linear import congruent
from .rigid import (
    add_to_column, between, difference_of, displacement_of, exp_of, levered_twist, log_of,
    nudged_by, quaternion_of, screw, set_pose, set_twist, split_twist, unit_twist,
)  # fmt: skip
from .vectors import Vec, add, cross, rotate, row_of, scaled, set_row, split_pose

PLANE = np.array([0, 1, 5])  # x, y and yaw among a twist's components
SPACE = np.arange(6)
IN_THE_PLANE = np.outer(*[np.isin(SPACE, PLANE) * 1.0] * 2)  # masks the rest of a 6 x 6 matrix
_IDENTITY, _ORIGIN = np.eye(6), np.eye(4)
_CROSS = -np.cross(np.eye(3)[:, None], np.eye(3))  # the Levi-Civita symbol, negated


@formula
def _exp(twist: Array, T: Array) -> None:
    set_pose(T, exp_of(split_twist(twist)))


def exp(twist: Array) -> Array:
    _exp(np.ascontiguousarray(twist, float), T := np.empty((4, 4)))
    return T


@formula
def _quaternion(T: Array) -> tuple[Vec, float]:
    return quaternion_of(split_pose(T)[0])


def quaternion(T: Array) -> tuple[float, float, float, float]:
    """The rotation of `T` as x y z w, with w >= 0."""
    axis, w = _quaternion(np.ascontiguousarray(T))
    return *axis, w


def from_quaternion(position: Sequence[float] | Array, xyzw: Sequence[float] | Array) -> Array:
    """A pose from a position and a quaternion of any non-zero length."""
    x, y, z, w = xyzw
    s = 2 / (x * x + y * y + z * z + w * w)
    rows = [
        [1 - s * (y * y + z * z), s * (x * y - z * w), s * (x * z + y * w), position[0]],
        [s * (x * y + z * w), 1 - s * (x * x + z * z), s * (y * z - x * w), position[1]],
        [s * (x * z - y * w), s * (y * z + x * w), 1 - s * (x * x + y * y), position[2]],
        [0.0, 0.0, 0.0, 1.0],
    ]
    return np.array(rows)


def from_euler(
    x: float, y: float, z: float, yaw: float, pitch: float = 0, roll: float = 0
) -> Array:
    """Angles in the order of static_transform_publisher."""
    T = exp(_IDENTITY[5] * yaw)
    if pitch or roll:
        T = T @ exp(_IDENTITY[4] * pitch) @ exp(_IDENTITY[3] * roll)
    T[:3, 3] = x, y, z
    return T


def yaw_of(T: Array) -> float:
    return math.atan2(T[1, 0], T[0, 0])


@formula
def _log(T: Array, out: Array) -> None:
    set_twist(out, log_of(split_pose(T)))


def log(T: Array) -> Array:
    _log(np.ascontiguousarray(T), out := np.empty(6))
    return out


@formula
def _relative(A: Array, B: Array, out: Array) -> None:
    set_pose(out, between(split_pose(A), split_pose(B)))


def relative(A: Array, B: Array) -> Array:
    """A^-1 B"""
    _relative(np.ascontiguousarray(A, float), np.ascontiguousarray(B), out := np.empty((4, 4)))
    return out


def inverse(T: Array) -> Array:
    return relative(T, _ORIGIN)


@formula
def normalize(T: Array) -> float:
    """Makes `T` a rigid motion in place, and returns the largest change of an element."""
    (axis, w), change = quaternion_of(split_pose(T)[0]), abs(T[3, 3] - 1.0)
    for k in range(3):
        unit = (1.0 * (k == 0), 1.0 * (k == 1), 1.0 * (k == 2))
        column = add(unit, cross(axis, add(cross(axis, unit), unit, w)), 2.0)
        for a in range(3):
            change, T[a, k] = max(change, abs(T[a, k] - column[a])), column[a]
        change, T[3, k] = max(change, abs(T[3, k])), 0.0
    T[3, 3] = 1.0
    return float(change)


def normalized(T: Array) -> Array:
    """`T` with the rounding of many products taken out of its rotation."""
    normalize(out := np.array(T, float, order="C"))
    return out


def interpolate(A: Array, B: Array, fraction: float) -> Array:
    return A @ exp(fraction * log(relative(A, B)))


def turn_between(a: Array, b: Array) -> Array:
    """The least turn that takes unit vector `a` to `b`."""
    axis, cosine = np.cross(a, b), float(a @ b)
    if cosine < 0 and np.linalg.norm(axis) < 1e-6:  # any axis across them will do
        axis = 1e-9 * np.cross(a, np.eye(3)[np.abs(a).argmin()])
    sine = float(np.linalg.norm(axis))
    return exp(np.r_[0, 0, 0, axis * (math.atan2(sine, cosine) / sine if sine else 0.0)])


def hat(a: Array) -> Array:
    return _CROSS @ a


@formula
def _nudge(T: Array, twist: Array) -> None:
    set_pose(T, nudged_by(split_pose(T), split_twist(twist)))


def nudged(T: Array, twist: Array) -> Array:
    """`T` moved by a twist along the parent's axes, turning about its own origin."""
    _nudge(out := T.copy(), np.ascontiguousarray(twist))
    return out


@formula
def _difference(T: Array, reference: Array, out: Array) -> None:
    set_twist(out, difference_of(split_pose(T), split_pose(reference)))


def difference(T: Array, reference: Array) -> Array:
    """Position and rotation of `T` less those of `reference`, along the parent's axes."""
    _difference(np.ascontiguousarray(T), np.ascontiguousarray(reference), out := np.empty(6))
    return out


@formula
def _apart(A: Array, B: Array, radius: float) -> float:
    return displacement_of(difference_of(split_pose(A), split_pose(B)), radius)


def apart(A: Array, B: Array, radius: float) -> float:
    """About how far apart two poses put a point at `radius`."""
    return _apart(np.ascontiguousarray(A), np.ascontiguousarray(B), float(radius))


def place(T: Array) -> Vec:
    return T.item(0, 3), T.item(1, 3), T.item(2, 3)


def distance(A: Array, B: Array) -> float:
    return math.dist(place(A), place(B))


def lever(arm: Array) -> Array:
    """Turns an error of a body's pose into the error of a frame fixed to it, `arm` away."""
    J, (x, y, z) = _IDENTITY.copy(), arm.tolist()
    J[0, 4], J[0, 5], J[1, 3], J[1, 5], J[2, 3], J[2, 4] = z, -y, -z, x, y, -x
    return J


@formula
def _lever(covariance: Array, x: float, y: float, z: float, work: Array) -> None:
    for k in range(6):
        add_to_column(work[0], 0, k, levered_twist(unit_twist(k), (x, y, z)), 1.0)
    congruent(work[0], covariance, work[1:], work[3])
    for a in range(6):
        for b in range(6):
            work[0, a, b] = (work[3, a, b] + work[3, b, a]) / 2


def levered(covariance: Array, arm: Array) -> Array:
    """The covariance of that frame, exactly symmetric."""
    x, y, z = arm.tolist()
    _lever(np.ascontiguousarray(covariance), x, y, z, work := np.zeros((4, 6, 6)))
    return work[0]


def displacement(twist: Array, radius: float) -> float:
    """About how far a twist moves a point at `radius`."""
    a = twist.tolist()
    return math.hypot(*a[:3]) + radius * math.hypot(*a[3:])


@kernel
def _transform(T: Array, points: Array) -> None:
    R, t = split_pose(T)
    for i in range(len(points)):
        set_row(points, i, add(rotate(R, row_of(points, i)), t, 1.0))


def transform(T: Array, points: Array) -> Array:
    """A float64 copy of N x (3 + features) `points`, moved by `T`."""
    out = np.array(points, float, order="C")
    _transform(np.ascontiguousarray(T), out)
    return out


@kernel
def _deskew(points: Array, seconds: Array, velocity: Array) -> None:
    v, omega = split_twist(velocity)
    for i in range(len(points)):
        t = seconds[i]
        set_row(points, i, screw(scaled(v, t), scaled(omega, t), row_of(points, i)))


def deskew(points: Array, seconds: Array, velocity: Array) -> Array:
    """Where points measured at `seconds` lie at time zero, in a frame of constant `velocity`."""
    out = points.copy()
    _deskew(out, seconds, velocity)
    return out

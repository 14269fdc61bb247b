"""Rigid motions as 4x4 float64 matrices. A twist is (v, omega): translation first, as in ROS."""

import math
from collections.abc import Sequence

import numpy as np

from .compiled import Array, helper, kernel
from .vectors import (
    ZERO, Mat, Vec, add, cross, dot, rotate, row_of, scaled, set_row, split_pose, sub,
)  # fmt: skip

PLANE = np.array([0, 1, 5])  # x, y and yaw among a twist's components
SPACE = np.arange(6)
_IDENTITY = np.eye(6)
_CROSS = -np.cross(np.eye(3)[:, None], np.eye(3))  # the Levi-Civita symbol, negated


@helper
def screw(v: Vec, omega: Vec, p: Vec) -> Vec:
    """exp((v, omega)^) p"""
    square = dot(omega, omega)
    if square < 1e-3:
        b = 0.5 - square / 24.0 + square * square / 720.0
        c = 1.0 / 6.0 - square / 120.0 + square * square / 5040.0
    else:
        angle = math.sqrt(square)
        b, c = (1.0 - math.cos(angle)) / square, (angle - math.sin(angle)) / (square * angle)
    first = add(cross(omega, p), v, 1.0)
    second = cross(omega, first)
    return add(add(add(p, first, 1.0), second, b), cross(omega, second), c)


@helper
def split_twist(twist: Array) -> tuple[Vec, Vec]:
    return (twist[0], twist[1], twist[2]), (twist[3], twist[4], twist[5])


@kernel
def _exp(twist: Array, T: Array) -> None:
    v, omega = split_twist(twist)
    for k in range(4):
        axis = (1.0 * (k == 0), 1.0 * (k == 1), 1.0 * (k == 2))
        T[0, k], T[1, k], T[2, k] = screw(scaled(v, 1.0 * (k == 3)), omega, axis)
    T[3, 3] = 1.0


def exp(twist: Array) -> Array:
    T = np.zeros((4, 4))
    _exp(np.ascontiguousarray(twist, float), T)
    return T


@helper
def _quaternion(R: Mat) -> tuple[Vec, float]:
    (a, b, c), (d, e, f), (g, h, i) = R
    if a + e + i > max(a, e, i):  # each case is a row of 4 q q'; the largest is best conditioned
        axis, w = (h - f, c - g, d - b), 1 + a + e + i
    elif a > max(e, i):
        axis, w = (1 + a - e - i, b + d, c + g), h - f
    elif e > i:
        axis, w = (b + d, 1 - a + e - i, f + h), c - g
    else:
        axis, w = (c + g, f + h, 1 - a - e + i), d - b
    scale = math.copysign(1 / math.sqrt(dot(axis, axis) + w * w), w)
    return scaled(axis, scale), w * scale


@helper
def _rotation_vector(R: Mat) -> Vec:
    axis, w = _quaternion(R)
    sine = math.sqrt(dot(axis, axis))
    return scaled(axis, 2 * math.atan2(sine, w) / sine if sine > 0 else 0.0)


@kernel
def _quaternion_of(T: Array) -> tuple[Vec, float]:
    return _quaternion(split_pose(T)[0])


def quaternion(T: Array) -> tuple[float, float, float, float]:
    """The rotation of `T` as x y z w, with w >= 0."""
    axis, w = _quaternion_of(np.ascontiguousarray(T))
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
    turns = [exp(np.eye(6)[axis] * angle) for axis, angle in ((5, yaw), (4, pitch), (3, roll))]
    T = turns[0] @ turns[1] @ turns[2]
    T[:3, 3] = x, y, z
    return T


def yaw_of(T: Array) -> float:
    return math.atan2(T[1, 0], T[0, 0])


@kernel
def _log(T: Array) -> tuple[float, ...]:
    R, t = split_pose(T)
    omega = _rotation_vector(R)
    half = math.sqrt(dot(omega, omega)) / 2
    c = (1 - half / math.tan(half)) / (4 * half * half) if half > 1e-4 else 1 / 12
    return add(add(t, cross(omega, t), -0.5), cross(omega, cross(omega, t)), c) + omega


def log(T: Array) -> Array:
    return np.array(_log(np.ascontiguousarray(T)))


@kernel
def _invert(T: Array, out: Array) -> None:
    _, t = split_pose(T)
    for a in range(3):
        column = T[0, a], T[1, a], T[2, a]
        set_row(out, a, column)
        out[a, 3] = -dot(column, t)
    out[3, 3] = 1.0


def inverse(T: Array) -> Array:
    _invert(np.ascontiguousarray(T, float), out := np.zeros((4, 4)))
    return out


@kernel
def normalize(T: Array) -> float:
    """Makes `T` a rigid motion in place, and returns the largest change of an element."""
    (axis, w), change = _quaternion(split_pose(T)[0]), abs(T[3, 3] - 1.0)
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
    return A @ exp(fraction * log(inverse(A) @ B))


def turn_between(a: Array, b: Array) -> Array:
    """The least turn that takes unit vector `a` to `b`."""
    axis, cosine = np.cross(a, b), float(a @ b)
    if cosine < 0 and np.linalg.norm(axis) < 1e-6:  # any axis across them will do
        axis = 1e-9 * np.cross(a, np.eye(3)[np.abs(a).argmin()])
    sine = float(np.linalg.norm(axis))
    return exp(np.r_[0, 0, 0, axis * (math.atan2(sine, cosine) / sine if sine else 0.0)])


def hat(a: Array) -> Array:
    return _CROSS @ a


@kernel
def _nudge(T: Array, twist: Array) -> None:
    v, omega = split_twist(twist)
    for k in range(3):
        T[0, k], T[1, k], T[2, k] = screw(ZERO, omega, (T[0, k], T[1, k], T[2, k]))
    T[0, 3], T[1, 3], T[2, 3] = add((T[0, 3], T[1, 3], T[2, 3]), screw(v, omega, ZERO), 1.0)


def nudged(T: Array, twist: Array) -> Array:
    """`T` moved by a twist along the parent's axes, turning about its own origin."""
    _nudge(out := T.copy(), np.ascontiguousarray(twist))
    return out


@kernel
def _difference(T: Array, reference: Array) -> tuple[float, ...]:
    (A, a), (B, b) = split_pose(T), split_pose(reference)
    return sub(a, b) + _rotation_vector((rotate(B, A[0]), rotate(B, A[1]), rotate(B, A[2])))


def difference(T: Array, reference: Array) -> Array:
    """Position and rotation of `T` less those of `reference`, along the parent's axes."""
    return np.array(_difference(np.ascontiguousarray(T), np.ascontiguousarray(reference)))


def lever(arm: Array) -> Array:
    """Turns an error of a body's pose into the error of a frame fixed to it, `arm` away."""
    J, (x, y, z) = _IDENTITY.copy(), arm.tolist()
    J[0, 4], J[0, 5], J[1, 3], J[1, 5], J[2, 3], J[2, 4] = z, -y, -z, x, y, -x
    return J


def levered(covariance: Array, arm: Array) -> Array:
    """The covariance of that frame, exactly symmetric."""
    J = lever(arm)
    moved = J @ covariance @ J.T
    return (moved + moved.T) / 2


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

"""Poses and twists as tuples, for kernels. se3.py has the same for Python, on matrices."""

import math

from .compiled import Array, helper, routine
from .vectors import (
    ZERO, Mat, Vec, add, cross, dot, product, rotate, scaled, sub, transposed, unrotate,
)  # fmt: skip

Pose = tuple[Mat, Vec]
Twist = tuple[Vec, Vec]  # v and omega


@helper
def split_twist(twist: Array) -> Twist:
    return (twist[0], twist[1], twist[2]), (twist[3], twist[4], twist[5])


@helper
def set_twist(out: Array, twist: Twist) -> None:
    (out[0], out[1], out[2]), (out[3], out[4], out[5]) = twist


@routine
def set_pose(T: Array, pose: Pose) -> None:
    for a in range(3):
        (T[a, 0], T[a, 1], T[a, 2]), T[a, 3], T[3, a] = pose[0][a], pose[1][a], 0.0
    T[3, 3] = 1.0


@routine
def add_to_column(M: Array, row: int, column: int, twist: Twist, scale: float) -> None:
    """To the six elements from `row` on."""
    for a in range(3):
        M[row + a, column] += scale * twist[0][a]
        M[row + 3 + a, column] += scale * twist[1][a]


@helper
def axis_of(k: int) -> Vec:
    return 1.0 * (k == 0), 1.0 * (k == 1), 1.0 * (k == 2)


@helper
def unit_twist(k: int) -> Twist:
    return axis_of(k), axis_of(k - 3)


@helper
def scaled_twist(twist: Twist, scale: float) -> Twist:
    return scaled(twist[0], scale), scaled(twist[1], scale)


@helper
def turned_twist(R: Mat, twist: Twist) -> Twist:
    return rotate(R, twist[0]), rotate(R, twist[1])


@helper
def levered_twist(twist: Twist, arm: Vec) -> Twist:
    """Of a frame that is fixed to the same body, `arm` away."""
    return add(twist[0], cross(twist[1], arm), 1.0), twist[1]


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


@routine
def exp_of(twist: Twist) -> Pose:
    (v, omega), back = twist, scaled(twist[1], -1.0)
    x, y = screw(ZERO, back, (1.0, 0.0, 0.0)), screw(ZERO, back, (0.0, 1.0, 0.0))
    return (x, y, cross(x, y)), screw(v, omega, ZERO)


@routine
def quaternion_of(R: Mat) -> tuple[Vec, float]:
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


@routine
def rotation_vector(R: Mat) -> Vec:
    axis, w = quaternion_of(R)
    sine = math.sqrt(dot(axis, axis))
    return scaled(axis, 2 * math.atan2(sine, w) / sine if sine > 0 else 0.0)


@routine
def log_of(pose: Pose) -> Twist:
    t, omega = pose[1], rotation_vector(pose[0])
    half = math.sqrt(dot(omega, omega)) / 2
    c = (1 - half / math.tan(half)) / (4 * half * half) if half > 1e-4 else 1 / 12
    return add(add(t, cross(omega, t), -0.5), cross(omega, cross(omega, t)), c), omega


@routine
def composed(A: Pose, B: Pose) -> Pose:
    return product(A[0], B[0]), add(A[1], rotate(A[0], B[1]), 1.0)


@routine
def between(A: Pose, B: Pose) -> Pose:
    """A^-1 B"""
    return product(transposed(A[0]), B[0]), unrotate(A[0], sub(B[1], A[1]))


@routine
def nudged_by(pose: Pose, twist: Twist) -> Pose:
    """By a twist along the parent's axes, turning about its own origin."""
    R, t = exp_of(twist)
    return product(R, pose[0]), add(pose[1], t, 1.0)


@routine
def difference_of(A: Pose, B: Pose) -> Twist:
    """Position and rotation of `A` less those of `B`, along the parent's axes."""
    return sub(A[1], B[1]), rotation_vector(product(A[0], transposed(B[0])))


@helper
def displacement_of(twist: Twist, radius: float) -> float:
    return math.sqrt(dot(twist[0], twist[0])) + radius * math.sqrt(dot(twist[1], twist[1]))

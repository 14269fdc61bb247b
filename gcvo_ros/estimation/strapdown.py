"""The state carried along an IMU's integrated samples, with its Jacobian and its noise.

The errors of the IMU's own position and velocity, in the map, take the places of the base's while
the samples are integrated. So the Jacobian has three factors: into those, along, and out again.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..geometry.compiled import Array, formula, helper, routine
from ..geometry.linear import add_diagonal, congruent, multiply
from ..geometry.rigid import exp_of, set_pose, set_twist
from ..geometry.trajectories import first_from
from ..geometry.vectors import (
    IDENTITY, ZERO, Mat, Vec, add, cross, dot, product, rotate, row_of, rows, scaled, split_pose,
    sub, transposed, unrotate,
)  # fmt: skip
from .kalman import Transition, move_rigidly
from .preintegration import FORCE, POSITION, TURNING, VELOCITY, G, Integral, by_biases
from .state import ACCEL_BIAS, ANGULAR, GRAVITY, GYRO_BIAS, LINEAR, MOTION, ROTATION, State

_BIAS_WALK = 1e-4**2, 2e-3**2  # of the gyroscope and the accelerometer, each second
_MAP_TILT = 4e-4**2  # rad^2 for each metre: a map is not equally level everywhere
# Where each part of the state begins.
_P, _R, _V, _W = 0, ROTATION.start, LINEAR.start, ANGULAR.start
_GYRO, _ACCEL, _G = GYRO_BIAS.start, ACCEL_BIAS.start, GRAVITY.start


@helper
def _part(x: Array, first: int) -> Vec:
    return x[first], x[first + 1], x[first + 2]


@helper
def _matrix(M: Array) -> Mat:
    return row_of(M, 0), row_of(M, 1), row_of(M, 2)


@helper
def _hat(a: Vec) -> Mat:
    return (0.0, -a[2], a[1]), (a[2], 0.0, -a[0]), (-a[1], a[0], 0.0)


@routine
def _put(M: Array, row: int, column: int, block: Mat, scale: float) -> None:
    for a in range(3):
        for b in range(3):
            M[row + a, column + b] = scale * block[a][b]


@formula
def _fly(
    T: Array, x: Array, arm: Array, seconds: float, ends: Array, turn: Array, factors: Array,
    velocities: Array,
) -> None:  # fmt: skip
    """Moves `T` and `x`; fills in the three `factors`, and the IMU's `velocities` at both ends."""
    (R, t), lever, gravity = split_pose(T), _part(arm, 0), _part(x, _G)
    turned, omega = product(R, _matrix(turn)), row_of(ends, TURNING)
    speed = rotate(R, add(_part(x, _V), cross(_part(x, _W), lever), 1.0))
    gained, travelled = rotate(R, row_of(ends, VELOCITY)), rotate(R, row_of(ends, POSITION))
    velocity = add(add(speed, gravity, seconds), gained, 1.0)
    moved = add(add(travelled, speed, seconds), gravity, seconds**2 / 2)
    set_pose(
        T, (turned, add(add(t, moved, 1.0), sub(rotate(R, lever), rotate(turned, lever)), 1.0))
    )
    set_twist(x[_V:], (sub(unrotate(turned, velocity), cross(omega, lever)), omega))
    set_twist(velocities, (speed, velocity))
    into, along, out, back = factors[0], factors[1], factors[2], transposed(turned)
    for k in range(3):
        add_diagonal(factors[k], 1.0)
    for M, row, column, block, scale in (
        (into, _P, _R, _hat(rotate(R, lever)), -1.0), (into, _V, _R, _hat(speed), -1.0),
        (into, _V, _V, R, 1.0), (into, _V, _W, product(R, _hat(lever)), -1.0),
        (along, _P, _R, _hat(travelled), -1.0), (along, _V, _R, _hat(gained), -1.0),
        (along, _P, _V, rows(IDENTITY), seconds), (along, _W, _W, R, 0.0),
        (out, _P, _R, _hat(rotate(turned, lever)), 1.0), (out, _V, _V, back, 1.0),
        (out, _V, _R, product(back, _hat(velocity)), 1.0), (out, _V, _W, _hat(lever), 1.0),
    ):  # fmt: skip
        _put(M, row, column, block, scale)


@formula
def _by_inertial(T: Array, biases: Array, seconds: float, F: Array) -> None:
    """The columns of the two biases and of gravity. `biases` is as `by_biases` gives it."""
    R, one = split_pose(T)[0], rows(IDENTITY)
    for row, column, k in (
        (_R, _GYRO, 0), (_V, _ACCEL, 0), (_P, _ACCEL, 1), (_V, _GYRO, 2), (_P, _GYRO, 3),
    ):  # fmt: skip
        _put(F, row, column, product(R, _matrix(biases[k])), 1.0)
    for row, column, scale in ((_W, _GYRO, -1.0), (_P, _G, seconds**2 / 2), (_V, _G, seconds)):
        _put(F, row, column, one, scale)


@formula
def _rates(T: Array, x: Array, velocity: Array, seconds: Array, near: Array, out: Array) -> None:
    """The derivatives in time of the IMU's pose and velocity in the map, and of its turning."""
    R, turning, force, last = split_pose(T)[0], ZERO, ZERO, len(near) - 1
    for i in range(len(near)):
        turning = add(turning, row_of(near[i], TURNING), 1 / len(near))
        force = add(force, row_of(near[i], FORCE), 1 / len(near))
    faster = sub(row_of(near[last], TURNING), row_of(near[0], TURNING))
    faster = scaled(faster, 1 / (seconds[last] - seconds[0]))
    set_twist(out, (_part(velocity, 0), rotate(R, turning)))
    set_twist(out[_V:], (add(rotate(R, force), _part(x, _G), 1.0), faster))


@formula
def _fill_noise(
    T: Array, x: Array, speed: Array, variances: Array, seconds: float, Q: Array
) -> None:
    """Of the IMU's own position, rotation and twist, and of its biases and gravity."""
    rate = 1 / math.copysign(max(abs(seconds), 0.05), seconds)
    gravity, metres = _part(x, _G), math.sqrt(dot(_part(speed, 0), _part(speed, 0))) * abs(seconds)
    for a in range(3):
        Q[_W + a, _W + a] = 2 * variances[3 + a] * rate**2
        Q[_GYRO + a, _GYRO + a] = _BIAS_WALK[0] * abs(seconds)
        Q[_ACCEL + a, _ACCEL + a] = _BIAS_WALK[1] * abs(seconds)
        for b in range(3):
            push = turn = 0.0
            for k in range(3):
                push += T[a, k] * variances[k] * T[b, k]
                turn += T[a, k] * variances[3 + k] * T[b, k]
            Q[_P + a, _P + b], Q[_V + a, _V + b] = push * seconds**2 / 3, push
            Q[_P + a, _V + b] = Q[_V + a, _P + b] = push * seconds / 2
            Q[_R + a, _R + b] = turn
            Q[_R + a, _W + b] = Q[_W + b, _R + a] = T[a, b] * variances[3 + b] * rate
            level = (a == b) - gravity[a] * gravity[b] / dot(gravity, gravity)
            Q[_G + a, _G + b] = level * G**2 * _MAP_TILT * metres


@formula
def _chain(
    factors: Array, inner: Array, rates: Array, first: int, last: int, arm: Array, F: Array,
    Q: Array,
) -> None:  # fmt: skip
    """`inner` has the inertial columns. `first` and `last` are those of the clocks."""
    into, along, out, work = factors[0], factors[1], factors[2], factors[3]
    multiply(along, into, work)
    for a in range(len(work)):
        inner[a, last] += rates[1, a]
        for b in range(len(work)):
            inner[a, b] = work[a, b]
            inner[a, first] -= along[a, b] * rates[0, b]
    move_rigidly(F, _part(arm, 0))
    multiply(out, inner, F[: len(work)])
    congruent(out, Q, factors[:2], work)
    for a in range(len(work)):
        for b in range(len(work)):
            Q[a, b] = work[a, b]


def carry(
    state: State, arm: Array, part: Integral, ends: Sequence[Integral], variances: Array,
    clocks: tuple[int, int], step: Transition,
) -> None:  # fmt: skip
    """Fill in a blank `step`. `arm` is the IMU's place, and `ends` are its samples about each."""
    size, seconds, arm = MOTION.stop, part.seconds[-1] - part.seconds[0], arm.copy()
    factors, inner = np.zeros((4, size, size)), np.zeros((size, len(state.x)))
    velocities, rates = np.empty(6), np.empty((2, size))
    _fly(step.T, step.x, arm, seconds, part.vectors[-1], part.R[-1], factors, velocities)
    _by_inertial(state.T, by_biases(part), seconds, inner)
    _rates(state.T, state.x, velocities, ends[0].seconds, ends[0].vectors, rates[0])
    _rates(step.T, state.x, velocities[3:], ends[1].seconds, ends[1].vectors, rates[1])
    _fill_noise(step.T, state.x, velocities, variances, seconds, step.Q)
    _chain(factors, inner, rates, *clocks, step.T[:3, 3] - state.T[:3, 3], step.F, step.Q)


@formula
def _path(
    T: Array, x: Array, arm: Array, nodes: Array, vectors: Array, turns: Array, now: float,
    wanted: Array, out: Array,
) -> None:  # fmt: skip
    here, lever = first_from(nodes, now), _part(arm, 0)
    R, own = _matrix(turns[here]), vectors[here]
    speed = add(_part(x, _V), cross(_part(x, _W), lever), 1.0)
    gravity, missed = (
        unrotate(split_pose(T)[0], _part(x, _G)),
        sub(_part(x, _W), row_of(own, TURNING)),
    )
    for i in range(len(wanted)):
        k, seconds = first_from(nodes, wanted[i]), wanted[i] - now
        turned = product(transposed(R), _matrix(turns[k]))
        turned = product(turned, exp_of((ZERO, scaled(missed, seconds)))[0])
        travelled = sub(row_of(vectors[k], POSITION), row_of(own, POSITION))
        travelled = unrotate(R, add(travelled, row_of(own, VELOCITY), -seconds))
        moved = add(add(travelled, speed, seconds), gravity, seconds**2 / 2)
        set_pose(out[i], (turned, add(moved, sub(lever, rotate(turned, lever)), 1.0)))


def path_of(state: State, arm: Array, part: Integral, now: float, wanted: Array) -> Array:
    """The base at the `wanted` times, in its frame `now`. All are among those of `part`."""
    _path(state.T, state.x, arm.copy(), *part, now, wanted, out := np.empty((len(wanted), 4, 4)))
    return out

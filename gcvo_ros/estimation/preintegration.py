"""Sums over an IMU's samples, by trapezoids. The values between two samples are linear."""

import math
from typing import NamedTuple

import numpy as np

from ..geometry.compiled import Array, formula, helper
from ..geometry.rigid import screw
from ..geometry.trajectories import first_from
from ..geometry.vectors import (
    IDENTITY, ZERO, Vec, add, cross, dot, rotate, row_of, rows, scaled, set_row, sub,
)  # fmt: skip
from .epoch import ImuSamples

G = 9.80665  # m/s^2
TURNING, FORCE, VELOCITY, POSITION = range(4)  # an integral's vectors


class Integral(NamedTuple):
    """From zero position and velocity at one time, along the base's axes then, with no gravity."""

    seconds: Array
    vectors: Array  # N x 4 x 3: the two samples at those times, less the biases, and their sums
    R: Array


class Exposure(NamedTuple):
    """Integrals over time of what adds to an IMU's noise."""

    turning: float  # the square of the angular velocity
    pushing: float  # that of the specific force less gravity
    gaps: float  # that of the time between two samples
    saturated: tuple[float, float]  # the variance of each sensor beyond its range


@helper
def force_of(values: Array, i: int) -> Vec:
    return values[i, 3], values[i, 4], values[i, 5]


@helper
def _sample(known: Array, values: Array, second: float) -> tuple[Vec, Vec]:
    b = min(first_from(known, second), len(known) - 1)
    a = max(b - 1, 0)
    share = min((second - known[a]) / (known[b] - known[a]), 1.0) if b else 0.0
    turning = add(scaled(row_of(values, a), 1 - share), row_of(values, b), share)
    force = add(scaled(force_of(values, a), 1 - share), force_of(values, b), share)
    return turning, force


@formula
def _integrate(
    known: Array, values: Array, seconds: Array, biases: Array, vectors: Array, turns: Array
) -> None:
    R = rows(IDENTITY)
    velocity = position = last_turning = last_force = ZERO
    for i in range(len(seconds)):
        turning, force = _sample(known, values, seconds[i])
        turning = sub(turning, (biases[0], biases[1], biases[2]))
        force = sub(force, (biases[3], biases[4], biases[5]))
        half = (seconds[i] - seconds[max(i - 1, 0)]) / 2
        back = scaled(add(turning, last_turning, 1.0), -half)
        R = screw(ZERO, back, R[0]), screw(ZERO, back, R[1]), screw(ZERO, back, R[2])
        faster = add(velocity, add(rotate(R, force), last_force, 1.0), half)
        position, velocity = add(position, add(velocity, faster, 1.0), half), faster
        last_turning, last_force = turning, rotate(R, force)
        for k, vector in enumerate((turning, force, velocity, position)):
            set_row(vectors[i], k, vector)
        for k in range(3):
            set_row(turns[i], k, R[k])


def integrate(imu: ImuSamples, seconds: Array, biases: Array) -> Integral:
    """Through `seconds`, which run from the start in either direction."""
    vectors, R = np.empty((len(seconds), 4, 3)), np.empty((len(seconds), 3, 3))
    _integrate(imu.seconds, imu.values, seconds, biases, vectors, R)
    return Integral(seconds, vectors, R)


@formula
def _by_biases(seconds: Array, vectors: Array, turns: Array, out: Array) -> None:
    for axis in range(3):
        turned = shifted = tipped = drifted = last_axis = last_tipping = ZERO
        for i in range(len(seconds)):
            half = (seconds[i] - seconds[max(i - 1, 0)]) / 2
            now = turns[i, 0, axis], turns[i, 1, axis], turns[i, 2, axis]
            further = add(turned, add(now, last_axis, 1.0), half)
            R = row_of(turns[i], 0), row_of(turns[i], 1), row_of(turns[i], 2)
            tipping = cross(rotate(R, row_of(vectors[i], FORCE)), further)
            faster = add(tipped, add(tipping, last_tipping, 1.0), half)
            shifted = add(shifted, add(turned, further, 1.0), half)
            drifted = add(drifted, add(tipped, faster, 1.0), half)
            turned, tipped, last_axis, last_tipping = further, faster, now, tipping
        for k, column in enumerate((scaled(turned, -1.0), scaled(shifted, -1.0), tipped, drifted)):
            out[k, 0, axis], out[k, 1, axis], out[k, 2, axis] = column


def by_biases(part: Integral) -> Array:
    """Four 3 x 3 Jacobians.

    The first is that of the rotation by the gyroscope's bias, and of the velocity by the
    accelerometer's. Then the position by the latter, and the velocity and position by the former.
    """
    _by_biases(*part, out := np.empty((4, 3, 3)))
    return out


@helper
def _gap(known: Array, seconds: Array, i: int) -> float:
    """How far apart the samples are around step `i`; beyond them, three times the overshoot."""
    after = first_from(known, (seconds[i - 1] + seconds[i]) / 2)
    if after == 0:
        return float(3 * (known[0] - min(seconds[0], seconds[-1])))
    if after == len(known):
        return float(3 * (max(seconds[0], seconds[-1]) - known[-1]))
    return float(known[after] - known[after - 1])


@formula
def longest_gap(known: Array, seconds: Array) -> float:
    longest = 0.0
    for i in range(1, len(seconds)):
        longest = max(longest, _gap(known, seconds, i))
    return longest


@formula
def _exposure(
    known: Array, saturation: Array, seconds: Array, vectors: Array
) -> tuple[float, float, float, tuple[float, float]]:
    turning = pushing = gaps = gyroscope = accelerometer = 0.0
    for i in range(1, len(seconds)):
        step = abs(seconds[i] - seconds[i - 1])
        k = min(first_from(known, seconds[i]), len(known) - 1)
        omega, force = row_of(vectors[i], TURNING), row_of(vectors[i], FORCE)
        turning += step * dot(omega, omega)
        pushing += step * (math.sqrt(dot(force, force)) - G) ** 2
        gaps += step * _gap(known, seconds, i) ** 2
        gyroscope += step * saturation[k, 0]
        accelerometer += step * saturation[k, 1]
    return turning, pushing, gaps, (gyroscope, accelerometer)


def exposure(imu: ImuSamples, part: Integral) -> Exposure:
    return Exposure(*_exposure(imu.seconds, imu.saturation, part.seconds, part.vectors))

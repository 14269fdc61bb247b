"""The criterion that the solver maximizes, with its gradient and Gauss-Newton matrix.

A scan point y, measured from the source's origin along the target's axes, moves to
exp(xi^) y for a twist xi = (v, omega), so J = [I, -y^]. With r = x - y, u = W r and
w = c exp(-r'u / 2), the gradient is sum w J'u and the matrix is sum w J'WJ. Sums over a point's
pairs come first, so J is applied once for each point.
"""

import math
from typing import NamedTuple

import numpy as np

from ..geometry.compiled import Array, helper, kernel
from ..geometry.se3 import split_twist
from ..geometry.small import (
    NOTHING, VEC, ZERO, Mat, Sym, Vec, add, add_sym, cross, dot, fields, rotate, row_of, rows,
    scaled, set_vec, split_pose, sub, sym_of, times, vec_of,
)  # fmt: skip
from .pairs import Pairs

MIXTURE = 0  # sum_j log(sum_i w + OUTLIER): dense places pull no harder than sparse ones
SUM = 1  # sum w: the inner product of the two clouds
SQUARES = 2  # -sum c r'u / 2
OUTLIER = 0.1

# For each point: its force sum w u, the factor on its weights, their sum, its strongest pair.
PULL = np.dtype([*fields(f"{VEC} scale mass", "f8"), ("best", "i8")])

Blocks = tuple[Sym, Mat, Sym]  # of a symmetric 6x6: vv, the rows of v-omega, omega-omega
NO_BLOCKS: Blocks = (NOTHING, (ZERO, ZERO, ZERO), NOTHING)


class System(NamedTuple):
    value: float
    gradient: Array
    matrix: Array
    pulls: Array


@helper
def add_blocks(total: Blocks, y: Vec, M: Sym, weight: float) -> Blocks:
    """total + weight J'MJ"""
    mx, my, mz = rows(add_sym(NOTHING, M, weight))
    a, b, c = cross(y, mx), cross(y, my), cross(y, mz)
    d, e = cross(y, (a[0], b[0], c[0])), cross(y, (a[1], b[1], c[1]))
    turning = (d[0], d[1], d[2], e[1], e[2], y[0] * b[2] - y[1] * a[2])
    mixed = add(total[1][0], a, 1.0), add(total[1][1], b, 1.0), add(total[1][2], c, 1.0)
    return add_sym(total[0], M, weight), mixed, add_sym(total[2], turning, 1.0)


@helper
def store_blocks(blocks: Blocks, out: Array) -> None:
    moving, turning = rows(blocks[0]), rows(blocks[2])
    for a in range(3):
        for b in range(3):
            out[a, b], out[3 + a, 3 + b] = moving[a][b], turning[a][b]
            out[a, 3 + b] = out[3 + b, a] = blocks[1][a][b]


@helper
def _bell(square: float) -> float:
    """exp(-square / 2) to 1e-7, by a series and five squarings: far faster than libm's."""
    x = min(square, 64.0) * (-1.0 / 64.0)
    xx = x * x
    e = 1.0 + x + xx * (1 / 2 + x / 6 + xx * (1 / 24 + x / 120 + xx / 720))
    e *= e
    e *= e
    e *= e
    e *= e
    return e * e


@kernel
def _linearize(
    points: Array, starts: Array, pairs: Array, T: Array, loss: int, out: tuple[Array, Array, Array]
) -> float:
    gradient, matrix, pulls = out
    R, t = split_pose(T)
    value, product, force, torque, blocks = 0.0, 1.0, ZERO, ZERO, NO_BLOCKS
    for j in range(len(points)):
        y = rotate(R, row_of(points, j))
        mass, u_sum, W_sum, best, strongest = 0.0, ZERO, NOTHING, -1, 0.0
        for k in range(starts[j], starts[j + 1]):
            pair = pairs[k]
            r = sub(sub(vec_of(pair), t), y)
            u = times(sym_of(pair), r)
            if loss == SQUARES:
                w = pair.c + 0.0
                value -= 0.5 * w * dot(r, u)
            else:
                w = pair.c * _bell(dot(r, u))
            mass, u_sum, W_sum = mass + w, add(u_sum, u, w), add_sym(W_sum, sym_of(pair), w)
            best, strongest = (k, w) if w > strongest else (best, strongest)
        scale = 1.0
        if loss == MIXTURE:
            scale = 1.0 / (mass + OUTLIER)
            product *= 1.0 + mass / OUTLIER  # one logarithm serves many points
            if product > 1e200:
                value, product = value + math.log(product), 1.0
        elif loss == SUM:
            value += mass
        force, torque = add(force, u_sum, scale), add(torque, cross(y, u_sum), scale)
        blocks = add_blocks(blocks, y, W_sum, scale)
        set_vec(pulls[j], scaled(u_sum, scale))
        pulls[j].scale, pulls[j].mass, pulls[j].best = scale, mass, best
    for a in range(3):
        gradient[a], gradient[3 + a] = force[a], torque[a]
    store_blocks(blocks, matrix)
    return value + math.log(product)


def linearize(pairs: Pairs, T: Array, loss: int) -> System:
    out = np.empty(6), np.empty((6, 6)), np.empty(len(pairs.points), PULL)
    value = _linearize(pairs.points, pairs.starts, pairs.rows, pairs.relative(T), loss, out)
    return System(value, *out)


@kernel
def _connection(gradient: Array, G: Array) -> None:
    force, torque = split_twist(gradient)
    for k in range(3):
        axis = (1.0 * (k == 0), 1.0 * (k == 1), 1.0 * (k == 2))
        G[0, 3 + k], G[1, 3 + k], G[2, 3 + k] = cross(force, axis)
        G[3, 3 + k], G[4, 3 + k], G[5, 3 + k] = cross(scaled(torque, 0.5), axis)


def connection(gradient: Array) -> Array:
    """The Levi-Civita term G: the gradient's derivative plus G is the Riemannian Hessian."""
    _connection(gradient, G := np.zeros((6, 6)))
    return G

"""The criterion that the solver maximizes, with its gradient and Gauss-Newton matrix.

A scan point y, measured from the source's origin along the target's axes, moves to
exp(xi^) y for a twist xi = (v, omega), so J = [I, -y^]. With r = x - y, u = W r and
w = c exp(-r'u / 2), the gradient is sum w J'u and the matrix is sum w J'WJ.
"""

import math
from typing import NamedTuple

import numpy as np

from ..geometry.compiled import Array, helper, kernel
from ..geometry.rigid import split_twist
from ..geometry.vectors import (
    NOTHING, SYM, VEC, ZERO, Mat, Sym, Vec, add, add_sym, cross, dot, fields, rows, scaled, set_sym,
    set_vec, split_pose, times, vec_of,
)  # fmt: skip
from .pairs import TARGET, WEIGHT, Pairs, kernel_of, point_of, residual_of

MIXTURE = 0  # sum_j log(sum_i w + OUTLIER): dense places pull no harder than sparse ones
SUM = 1  # sum w: the inner product of the two clouds
SQUARES = 2  # -sum c r'u / 2
OUTLIER = 0.1

# For each point: its force sum w u, the factor on its weights, their sum. Then, of its strongest
# pair, or zeros if it has none: the kernel, the target, the weight, the index and the kind.
PULL = np.dtype([*fields(f"{VEC} scale mass {SYM} tx ty tz w", "f8"), *fields("best kind", "i4")])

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
def normal_equations(
    table: Array, owners: Array, T: Array, loss: int, work: Array, out: tuple[Array, Array]
) -> None:
    """`out` gets the gradient and the matrix.

    `work` gets the pairs' weights, then each point's sum of them, then its factor on them.
    """
    pose, count = split_pose(T), len(owners)
    points = (len(work) - count) // 2
    weights, masses, scales = work[:count], work[count : count + points], work[count + points :]
    for k in range(count):
        _, r = residual_of(table, k, pose)
        square = 0.0 if loss == SQUARES else dot(r, times(kernel_of(table, k), r))
        weights[k] = table[WEIGHT, k] * _bell(square)
    for j in range(points):
        masses[j] = 0.0
    for k in range(count):
        masses[owners[k]] += weights[k]
    for j in range(points):
        scales[j] = 1.0 / (masses[j] + OUTLIER) if loss == MIXTURE else 1.0
    for k in range(count):
        weights[k] *= scales[owners[k]]
    force, torque, blocks = ZERO, ZERO, NO_BLOCKS
    for k in range(count):
        (y, r), W = residual_of(table, k, pose), kernel_of(table, k)
        u = times(W, r)
        force, torque = add(force, u, weights[k]), add(torque, cross(y, u), weights[k])
        blocks = add_blocks(blocks, y, W, weights[k])
    for a in range(3):
        out[0][a], out[0][3 + a] = force[a], torque[a]
    store_blocks(blocks, out[1])


def workspace(pairs: Pairs) -> Array:
    return np.empty(len(pairs.owners) + 2 * len(pairs.points))


@kernel
def _pulls(
    pairs: tuple[Array, Array, Array], T: Array, loss: int, work: Array, pulls: Array
) -> float:
    """Fills in `pulls`, which are zeros, after `normal_equations`. Returns the criterion."""
    (table, owners, kinds), pose, value, product = pairs, split_pose(T), 0.0, 1.0
    for k in range(len(owners)):
        pull, (_, r), w = pulls[owners[k]], residual_of(table, k, pose), work[k]
        u = times(kernel_of(table, k), r)
        set_vec(pull, add(vec_of(pull), u, w))
        pull.best += (w > pull.w) * (k - pull.best)
        pull.w = max(pull.w, w)
        value += w * (-0.5 * dot(r, u) if loss == SQUARES else 1.0)
    for j in range(len(pulls)):
        pull, best = pulls[j], np.uint32(pulls[j].best)
        pull.mass, pull.scale = work[len(owners) + j], work[len(owners) + len(pulls) + j]
        if pull.w > 0:
            set_sym(pull, kernel_of(table, best))
            (pull.tx, pull.ty, pull.tz), pull.kind = point_of(table, TARGET, best), kinds[best]
    if loss != MIXTURE:
        return value
    value = 0.0
    for j in range(len(pulls)):
        product *= 1.0 + pulls[j].mass / OUTLIER  # one logarithm serves many points
        if product > 1e200:
            value, product = value + math.log(product), 1.0
    return value + math.log(product)


def linearize(pairs: Pairs, T: Array, loss: int) -> System:
    T, work, out = pairs.relative(T), workspace(pairs), (np.empty(6), np.empty((6, 6)))
    normal_equations(pairs.table, pairs.owners, T, loss, work, out)
    pulls = np.zeros(len(pairs.points), PULL)
    value = _pulls((pairs.table, pairs.owners, pairs.kinds), T, loss, work, pulls)
    return System(value, *out, pulls)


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

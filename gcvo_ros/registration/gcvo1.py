"""First-order G-CVO: ascent along the gradient, as far as a quartic expansion says."""

import math

import numpy as np

from ..geometry import se3
from ..geometry.compiled import Array, kernel
from ..geometry.rigid import split_twist
from ..geometry.vectors import add, cross, dot, split_pose, times
from .criterion import MIXTURE, System
from .pairs import WEIGHT, Pairs, kernel_of, residual_of
from .solver import Iterate


@kernel
def _series(table: Array, owners: Array, T: Array, twist: Array, out: Array) -> None:
    """Adds to each point's row the coefficients of t .. t^4 in the sum of its weights."""
    pose, (v, omega) = split_pose(T), split_twist(twist)
    for k in range(len(owners)):
        (y, r), W, j = residual_of(table, k, pose), kernel_of(table, k), owners[k]
        a1 = add(cross(omega, y), v, 1.0)  # a_n is the n-th derivative of exp(t xi^) y
        a2 = cross(omega, a1)
        a3 = cross(omega, a2)
        a4 = cross(omega, a3)
        u, Wa1 = times(W, r), times(W, a1)
        w = table[WEIGHT, k] * math.exp(-0.5 * dot(r, u))
        b = dot(a1, u)  # the exponent grows by b t + c t^2 + d t^3 + e t^4
        c = (dot(a2, u) - dot(a1, Wa1)) / 2
        d = dot(a3, u) / 6 - dot(a2, Wa1) / 2
        e = dot(a4, u) / 24 - dot(a2, times(W, a2)) / 8 - dot(a3, Wa1) / 6
        out[j, 0] += w * b
        out[j, 1] += w * (c + b * b / 2)
        out[j, 2] += w * (d + b * c + b * b * b / 6)
        out[j, 3] += w * (e + b * d + b * b * c / 2 + c * c / 2 + b * b * b * b / 24)


def quartic(pairs: Pairs, T: Array, loss: int, system: System, twist: Array) -> Array:
    """The coefficients of t .. t^4 in the criterion along t `twist`."""
    each = np.zeros((len(pairs.points), 4))
    _series(pairs.table, pairs.owners, pairs.relative(T), twist, each)
    p1, p2, p3, p4 = each.T * system.pulls["scale"]
    if loss == MIXTURE:  # the series of log(1 + p)
        p4 = p4 + p1 * p1 * p2 - p1 * p3 - p2 * p2 / 2 - np.square(p1 * p1) / 4
        p3 = p3 + p1 * p1 * p1 / 3 - p1 * p2
        p2 = p2 - p1 * p1 / 2
    return np.sum([p1, p2, p3, p4], axis=1)


def first_order(at: Iterate) -> Array:
    """The gradient is taken in a metric where a turn counts as far as it moves the scan."""
    gradient, stiffness = at.prior.posterior(at.T, at.system.gradient, np.zeros((6, 6)))
    direction = np.zeros(6)
    direction[at.prior.free] = (gradient / np.repeat([1.0, at.radius**2], 3))[at.prior.free]
    length = se3.displacement(direction, at.radius)
    if length == 0:
        return direction
    direction *= at.blur / length  # the expansion holds for about one length scale
    seen = direction if at.prior.visible is None else at.prior.visible @ direction
    _, c, d, e = quartic(at.pairs, at.T, at.loss, at.system, seen)
    slope = [4 * e, 3 * d, 2 * c - direction @ stiffness @ direction, gradient @ direction]
    peaks = [root.real for root in np.roots(slope) if root.imag == 0 and root.real > 0]
    return direction * min([1.0, *peaks])

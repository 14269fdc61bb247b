"""Which motions a scan can see, judged from the directions of real surfaces alone.

The criterion's own matrix will not do: it claims information along any corridor.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..geometry.compiled import Array, Record, formula, helper, kernel
from ..geometry.linear import add_diagonal, add_scaled, congruent, eigenvectors, multiply
from ..geometry.rigid import split_twist
from ..geometry.shapes import BLOB, EDGE
from ..geometry.vectors import (
    IDENTITY, NOTHING, ZERO, Sym, Vec, add, add_sym, cross, dot, rotate, row_of, rows, sandwich,
    split_pose, sym_of, times, vec_of,
)  # fmt: skip
from .criterion import NO_BLOCKS, OUTLIER, System, add_blocks, store_blocks
from .pairs import Pairs

# A motion is clear if this share of the displacement it causes is across surfaces. Below that,
# the noise of their normals would pass for information, so only its support counts: the surfels
# that face the motion, such as door frames in a corridor or poles on a plain.
_CLEAR = 0.01
_CLEAR_IN_2D = 0.02  # where a normal comes from a few points in a row
_FACING = 0.25  # cos^2
_EVEN_ODDS = 3.0  # supporting surfels that are as likely real as made by the beams' pattern
_STEEPNESS = 8  # the odds grow with this power of their number
_IDENTITY, _NO_TWISTS = np.eye(6), np.zeros((0, 6))
_WHOLE, _SUPPORT, _WEIGHED = range(3)


class Observability(NamedTuple):
    """Twists are k x 6, and each moves the scan by about 1 m."""

    faint: Array  # the motions that are not clear
    weak: Array  # those of them that have no support either
    metric: Array  # of the displacement
    least: float  # the share across surfaces, in the worst direction
    clarity: float  # that share, over the one from which a motion is clear
    supported: bool = True  # False: all faint motions are left to the prior

    def without(self, twists: Array) -> Array | None:
        """The projector that removes these twists."""
        return _IDENTITY - twists.T @ twists @ self.metric if len(twists) else None

    def constrained(self, information: Array, P: Array) -> Array:
        """So that a filter with covariance `P` learns nothing of the faint motions from the others.

        They wobble from scan to scan, and any two such lines would cross in a point. So they are
        turned onto those that `P` has carried along (Huang, Mourikis and Roumeliotis, 2010), unless
        those are so far off that this scan does see them.
        """
        if not len(self.faint):
            return information
        C = self.faint @ self.metric * information.any(axis=0)  # a laser's stay in its plane
        carried = np.linalg.solve(C @ P @ C.T + 1e-12 * np.eye(len(C)), C @ P)
        off = carried - self.faint
        if (off @ self.metric @ off.T).trace() > _CLEAR:
            return information
        V = _IDENTITY - carried.T @ C
        return V.T @ information @ V

    def weighed(self, pairs: Pairs, system: System, T: Array) -> System:
        """`system`, with each faint motion held by its support as far as that is real."""
        if not len(self.faint):
            return system
        parts = np.zeros((3, 7, 6))  # each a matrix, and below it a gradient
        parts[_WHOLE, :6], parts[_WHOLE, 6] = system.matrix, system.gradient
        if self.supported:
            trust = _trust(pairs, system, T, self.faint)
            _supported_system(pairs.points, system.pulls, T, self.faint, trust, parts[_SUPPORT])
        clear = self.clarity**_STEEPNESS * self.supported  # the probability that the rest is real
        _blend(self.faint, self.metric, clear, parts, np.zeros((4, 6, 6)))
        return System(system.value, parts[_WEIGHED, 6], parts[_WEIGHED, :6], system.pulls)


@formula
def _blend(faint: Array, metric: Array, clear: float, parts: Array, work: Array) -> None:
    """The whole system without the faint motions, the support's along them, and `clear` of all."""
    whole, support, out, V = parts[_WHOLE], parts[_SUPPORT], parts[_WEIGHED], work[0]
    for k in range(len(faint)):
        multiply(faint[k : k + 1], metric, work[1, :1])
        for a in range(6):
            for b in range(6):
                V[a, b] -= work[1, 0, a] * faint[k, b]
    add_diagonal(V, 1.0)  # the transpose of the projector that `without` gives
    add_scaled(support, 1 - clear, out)
    add_scaled(whole, clear, out)
    add_scaled(support, -1.0, whole)
    congruent(V, whole, work[1:3], work[3])
    add_scaled(work[3], 1 - clear, out[:6])
    for a in range(6):
        for b in range(6):
            out[6, a] += (1 - clear) * V[a, b] * whole[6, b]


@helper
def _across(pull: Record) -> tuple[Sym, float]:
    """The directions in which a point is held, with unit trace, and how well it is matched."""
    if pull.kind == BLOB:
        return NOTHING, 0.0
    W = sym_of(pull)
    if pull.kind == EDGE:  # only its thinnest direction is real
        W = sandwich(rows(W), sandwich(rows(W), W))
    return add_sym(NOTHING, W, 1.0 / (W[0] + W[3] + W[5])), pull.mass / (pull.mass + OUTLIER)


@kernel
def _shares(points: Array, pulls: Array, T: Array, out: Array) -> None:
    """The mean square of a twist's displacement across the surfaces, and of all of it."""
    R, _ = split_pose(T)
    across, whole = NO_BLOCKS, NO_BLOCKS
    for j in range(len(points)):
        N, matched = _across(pulls[j])
        y = rotate(R, row_of(points, j))
        across, whole = add_blocks(across, y, N, matched), add_blocks(whole, y, IDENTITY, matched)
    store_blocks(across, out[0])
    store_blocks(whole, out[1])
    count = max(out[1, 0, 0], 1.0)
    for a in range(6):
        for b in range(6):
            out[0, a, b] /= count
            out[1, a, b] = out[1, a, b] / count + 1e-6 * (a == b)


@helper
def _faces(N: Sym, y: Vec, twist: Array) -> bool:
    v, omega = split_twist(twist)
    d = add(v, cross(omega, y), 1.0)
    return bool(dot(d, times(N, d)) > _FACING * max(dot(d, d), 1.0))


@kernel
def _support(points: Array, pulls: Array, T: Array, twists: Array, trust: Array) -> None:
    R, _ = split_pose(T)
    for j in range(len(points)):
        N, matched = _across(pulls[j])
        for k in range(len(twists)):
            trust[k] += matched * _faces(N, rotate(R, row_of(points, j)), twists[k])
    for k in range(len(twists)):
        odds = (trust[k] / _EVEN_ODDS) ** _STEEPNESS
        trust[k] = odds / (1 + odds)


@kernel
def _facing(points: Array, pulls: Array, T: Array, twist: Array, out: Array) -> None:
    R, _ = split_pose(T)
    for j in range(len(points)):
        N, matched = _across(pulls[j])
        out[j] = matched > 0.5 and _faces(N, rotate(R, row_of(points, j)), twist)


def facing(pairs: Pairs, system: System, T: Array, twist: Array) -> Array:
    """Which points lie on a surface that a `twist` of about 1 m moves them across."""
    _facing(pairs.points, system.pulls, T, twist, out := np.empty(len(pairs.points), bool))
    return out


@kernel
def _supported_system(
    points: Array, pulls: Array, T: Array, twists: Array, trust: Array, out: Array
) -> None:
    """The gradient and the matrix of the supporting surfels, each times the trust in it."""
    R, _ = split_pose(T)
    force, torque, blocks = ZERO, ZERO, NO_BLOCKS
    for j in range(len(points)):
        (N, matched), y, weight = _across(pulls[j]), rotate(R, row_of(points, j)), 0.0
        for k in range(len(twists)):
            weight = max(weight, trust[k] * _faces(N, y, twists[k]))
        if weight > 0:
            u = vec_of(pulls[j])
            force, torque = add(force, u, weight), add(torque, cross(y, u), weight)
            blocks = add_blocks(blocks, y, sym_of(pulls[j]), weight * matched)
    for a in range(3):
        out[6, a], out[6, 3 + a] = force[a], torque[a]
    store_blocks(blocks, out)


def _trust(pairs: Pairs, system: System, T: Array, twists: Array) -> Array:
    """For each twist, the probability that its support is real."""
    _support(pairs.points, system.pulls, T, twists, trust := np.zeros(len(twists)))
    return trust


@formula
def _decompose(sums: Array, twists: Array, shares: Array) -> None:
    eigenvectors(sums[0], sums[1], twists, shares)


def _motions(pairs: Pairs, system: System, T: Array, basis: Array) -> tuple[Array, Array, Array]:
    """The shares of the twists that `basis` spans, worst first; those twists; and their metric."""
    _shares(pairs.points, system.pulls, T, sums := np.empty((2, 6, 6)))
    _decompose(sums, twists := basis.copy(), shares := np.empty(len(basis)))
    return shares, twists, sums[1]


def observe(pairs: Pairs, system: System, T: Array, free: Array) -> Observability:
    shares, twists, metric = _motions(pairs, system, T, _IDENTITY.take(free, axis=0))
    clear, least = _CLEAR if len(free) == 6 else _CLEAR_IN_2D, shares.item(0)
    faint = weak = _NO_TWISTS
    if least < clear:
        faint = twists[: shares.searchsorted(clear)]
        weak = faint.compress(_trust(pairs, system, T, faint) < 0.5, axis=0)
    return Observability(faint, weak, metric, least, least / clear)


def still_weak(
    pairs: Pairs, system: System, T: Array, before: Observability, shows: Callable[[Array], bool]
) -> Observability:
    """Of the motions that were weak `before` there were more pairs, those that do not show."""
    _, twists, metric = _motions(pairs, system, T, before.weak)
    count = next((k for k, twist in enumerate(twists) if shows(twist)), len(twists))
    return before._replace(
        faint=twists[:count], weak=twists[:count], metric=metric, supported=False
    )

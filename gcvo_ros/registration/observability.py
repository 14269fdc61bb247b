"""Which motions a scan can see, judged from the directions of real surfaces alone.

The criterion's own matrix will not do: it claims information along any corridor.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dsygv  # eigh(a, b), without its overhead

from ..geometry.compiled import Array, helper, kernel
from ..geometry.se3 import split_twist
from ..geometry.small import (
    IDENTITY, NOTHING, Sym, add, add_sym, cross, dot, rotate, row_of, split_pose, sym_of, times,
)  # fmt: skip
from .criterion import NO_BLOCKS, OUTLIER, System, add_blocks, store_blocks
from .pairs import Pairs

# A motion is seen if this share of the displacement it causes is across surfaces,
_CLEAR = 0.01
# or, where a few poles stand on a wide plain, if this many points face it squarely.
_WITNESSES = 4.0
_SQUARELY = 0.25  # cos^2


class Observability(NamedTuple):
    weak: Array  # k x 6: twists that the scan cannot see, each moving it by about 1 m
    visible: Array | None  # a projector that removes them
    least: float  # the share across surfaces, in the worst direction


@helper
def _across(pairs: Array, pulls: Array, j: int) -> tuple[Sym, float]:
    """The directions in which point j is held, with unit trace, and how well it is matched."""
    if pulls[j].best < 0 or not pairs[pulls[j].best].sharp:
        return NOTHING, 0.0
    W = sym_of(pairs[pulls[j].best])
    matched = pulls[j].mass / (pulls[j].mass + OUTLIER)
    return add_sym(NOTHING, W, 1.0 / (W[0] + W[3] + W[5])), matched


@kernel
def _shares(points: Array, pairs: Array, pulls: Array, T: Array, out: Array) -> None:
    R, _ = split_pose(T)
    across, whole = NO_BLOCKS, NO_BLOCKS
    for j in range(len(points)):
        N, matched = _across(pairs, pulls, j)
        y = rotate(R, row_of(points, j))
        across, whole = add_blocks(across, y, N, matched), add_blocks(whole, y, IDENTITY, matched)
    store_blocks(across, out[0])
    store_blocks(whole, out[1])


@kernel
def _witnesses(points: Array, pairs: Array, pulls: Array, T: Array, twist: Array) -> float:
    R, _ = split_pose(T)
    v, omega = split_twist(twist)
    count = 0.0
    for j in range(len(points)):
        N, matched = _across(pairs, pulls, j)
        d = add(v, cross(omega, rotate(R, row_of(points, j))), 1.0)
        if dot(d, times(N, d)) > _SQUARELY * max(dot(d, d), 1.0):
            count += matched
    return count


def _motions(pairs: Pairs, system: System, T: Array, basis: Array) -> tuple[Array, Array, Array]:
    """The shares of the twists that `basis` spans, worst first; those twists; and their metric."""
    sums = np.empty((2, 6, 6))
    _shares(pairs.points, pairs.rows, system.pulls, T, sums)
    across, whole = sums / max(sums[1, 0, 0], 1.0)
    whole = whole + 1e-6 * np.eye(6)
    shares, vectors, _ = dsygv(basis @ across @ basis.T, basis @ whole @ basis.T)
    return shares, vectors.T @ basis, whole


def _hiding(weak: Array, metric: Array, least: float) -> Observability:
    return Observability(weak, np.eye(6) - weak.T @ weak @ metric if len(weak) else None, least)


def observe(pairs: Pairs, system: System, T: Array, free: Array) -> Observability:
    shares, twists, metric = _motions(pairs, system, T, np.eye(6)[free])
    hidden = [
        k
        for k, share in enumerate(shares)
        if share < _CLEAR
        and _witnesses(pairs.points, pairs.rows, system.pulls, T, twists[k]) < _WITNESSES
    ]
    return _hiding(twists[hidden], metric, float(shares[0]))


def still_weak(
    pairs: Pairs, system: System, T: Array, before: Observability, shows: Callable[[Array], bool]
) -> Observability:
    """Of the motions that were weak `before` there were more pairs, those that do not show."""
    _, twists, metric = _motions(pairs, system, T, before.weak)
    count = next((k for k, twist in enumerate(twists) if shows(twist)), len(twists))
    return _hiding(twists[:count], metric, before.least)

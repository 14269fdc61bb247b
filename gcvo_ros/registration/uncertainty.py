"""How well a scan fits, and the covariance of the pose that it gives.

The inverse Hessian alone treats every point's error as its own. Errors of deskew, calibration
and the map are shared, and do not shrink with the number of points. docs/covariance.md has the
method.
"""

import math
from typing import NamedTuple

import numpy as np

from ..geometry import se3
from ..geometry.cloud import Cloud
from ..geometry.compiled import Array, Record, formula, helper, kernel
from ..geometry.linear import add_diagonal, congruent, multiply, solve_in_place
from ..geometry.shapes import BLOB
from ..geometry.vectors import (
    cross, dot, eigenvalues, rotate, row_of, split_pose, sub, sym_of, times, vec_of,
)  # fmt: skip
from .criterion import OUTLIER, System
from .observability import Observability
from .pairs import Pairs
from .selection import SURFELS, chosen, least_upright

_CLUSTER_FACTOR = 2.0  # a residual is smaller than the error that it was fitted to
# Shares of that: new with each scan; the map's. The rest is the kernel's width.
_FRESH, _LASTING = 0.15, 0.5
_FRESH_IN_2D = 1.0  # where the kernels are narrow, and a few surfels are easily mismatched
_SHARED = 0.3  # of the residual: error that all points have in common, which leaves no trace
_SHARED_IN_2D = 1.5  # the same for a 2D laser, whose slice moves as the floor tilts it
_SWEEP = 0.002  # of the motion during a sweep, which deskew leaves behind
_MISMATCH = 2.0  # voxels, of the errors of all surfels together
_FLOOR = 0.001  # m
_HELD = np.repeat([0.1, 0.03], 3) ** -2.0  # m and rad; no shared error is larger
_ALL = np.ones((6, 6))
_HAZE = 0.1  # what dust, snow or spray counts against the fit
_HALF_FIT, _GROUND = 0.5, 0.1  # the mass at which a surfel scores half; what lying ones count
_FEWEST = 20  # surfels of a kind, from which their share is told
_CLUSTERS = 16  # eight sectors, near and far


class Quality(NamedTuple):
    overlap: float  # the share of the scan's surfels that lie on the map
    inlier_ratio: float  # the same among upright ones, which tell places apart
    ground: float  # and among the others, which tell heights apart
    score: float  # their number, each counted by how well it fits; the ground counts a tenth
    residual: float  # m, RMS, across the surfaces
    scatter: Array  # sum g g' over the clusters' gradients g


@helper
def _is_haze(g: Record, voxel: float) -> bool:
    """Thick, or with few points although it is near."""
    if g.n < 6 and dot(vec_of(g), vec_of(g)) < (15 * voxel) ** 2:
        return True
    return bool(g.n > 3 and eigenvalues(sym_of(g))[0] > (0.1 * voxel) ** 2)


@kernel
def _quality(
    own: Array,
    points: Array,
    pulls: Array,
    T: Array,
    scales: tuple[float, float, float],
    clusters: Array,
) -> tuple[float, ...]:
    radius, least_spread, voxel = scales
    R, t = split_pose(T)
    matched = upright = upright_matched = lying = score = squares = weights = 0.0
    for j in range(len(points)):
        y, force = rotate(R, row_of(points, j)), vec_of(pulls[j])
        cluster = (y[0] > 0) + 2 * (y[1] > 0) + 4 * (abs(y[0]) > abs(y[1]))
        cluster += 8 * (dot(y, y) > radius * radius)
        torque = cross(y, force)
        for a in range(3):
            clusters[cluster, a] += force[a]
            clusters[cluster, 3 + a] += torque[a]
        if j >= len(own):  # pairs of appearance follow those of the surfels
            continue
        fits = pulls[j].mass > 2 * OUTLIER
        stands = own[j].zz >= least_spread
        haze = not fits and stands and least_spread > 0 and _is_haze(own[j], voxel)
        matched, upright = matched + fits, upright + stands * (_HAZE if haze else 1.0)
        upright_matched, lying = upright_matched + (fits and stands), lying + (not stands)
        score += pulls[j].mass / (pulls[j].mass + _HALF_FIT) * (1.0 if stands else _GROUND)
        if fits and pulls[j].kind != BLOB:
            W, r = sym_of(pulls[j]), sub(sub((pulls[j].tx, pulls[j].ty, pulls[j].tz), t), y)
            u, trace = times(W, r), W[0] + W[3] + W[5]
            squares, weights = squares + dot(u, u) / trace, weights + trace
    return matched, upright, upright_matched, lying, score, squares, weights


def score_of(source: Cloud, own: Array, system: System) -> float:
    """The score alone, of any of the scan's surfels."""
    mass, stands = system.pulls["mass"], own["zz"] >= least_upright(source)
    return float(mass / (mass + _HALF_FIT) @ np.where(stands, 1.0, _GROUND))


def quality_of(source: Cloud, pairs: Pairs, system: System, T: Array) -> Quality:
    own, clusters = chosen(source, 0, SURFELS), np.zeros((_CLUSTERS, 6))
    scales = 0.8 * source.radius, least_upright(source), source.voxel
    matched, upright, upright_matched, lying, score, squares, weights = _quality(
        own, pairs.points, system.pulls, pairs.relative(T), scales, clusters
    )
    overlap = matched / max(len(own), 1)
    share = upright_matched / upright if upright >= _FEWEST else overlap
    ground = (matched - upright_matched) / max(lying, _FEWEST)
    residual = (squares / weights) ** 0.5 if weights else source.voxel
    return Quality(overlap, share, ground, score, residual, clusters.T.copy() @ clusters)


@formula
def _errors(
    matrix: Array, scatter: Array, mask: Array, fresh: float, moving: float, turning: float,
    out: Array,
) -> None:  # fmt: skip
    """`out` is zeros. Its first two get the information and the shared covariance."""
    information, shared, A, spread, left, right = out[0], out[1], out[2], out[3], out[4], out[5]
    trace = 0.0
    for a in range(6):
        trace += matrix[a, a] * mask[a, a]
        for b in range(6):
            A[a, b] = right[a, b] = matrix[a, b] * mask[a, b]
            spread[a, b] = _CLUSTER_FACTOR * (A[a, b] + scatter[a, b] * mask[a, b])
            left[a, b] = fresh * spread[a, b]
    add_diagonal(left, 1e-12 * trace + 1e-9)
    solve_in_place(left, right)
    multiply(A, right, information)
    for a in range(6):
        A[a, a] += _HELD[a]
    inverse = out[6]
    add_diagonal(inverse, math.sqrt(_LASTING))
    solve_in_place(A, inverse)
    congruent(inverse, spread, out[4:6], shared)
    for a in range(6):
        shared[a, a] += moving if a < 3 else turning


def scan_errors(
    system: System, fit: Quality, seen: Observability, free: Array, source: Cloud, sweep: float
) -> tuple[Array, Array]:
    """The information of the fresh error, and the covariance of the shared. `system` is weighed."""
    V = seen.without(seen.faint)
    scatter = fit.scatter if V is None else V.T @ fit.scatter @ V
    share, radius = (_SHARED_IN_2D, source.radius / 2) if source.flat else (_SHARED, source.radius)
    common = (share * fit.residual) ** 2 + (_SWEEP * sweep) ** 2 + _FLOOR**2
    if source.flat:  # one wrong match among few surfels stays from scan to scan
        common += (_MISMATCH * source.voxel / max(len(system.pulls), 4)) ** 2
    mask, fresh = (
        se3.IN_THE_PLANE if len(free) < 6 else _ALL,
        _FRESH_IN_2D if source.flat else _FRESH,
    )
    out = np.zeros((7, 6, 6))
    _errors(system.matrix, scatter, mask, fresh, common, common / radius**2, out)
    return out[0], out[1]

"""How well a scan fits, and the covariance of the pose that it gives.

The inverse Hessian alone treats every point's error as its own. Errors of deskew, calibration
and the map are shared, and do not shrink with the number of points. docs/covariance.md has the
method.
"""

from typing import NamedTuple

import numpy as np

from ..geometry.cloud import Cloud
from ..geometry.compiled import Array, Record, helper, kernel
from ..geometry.linear import solved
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
_HELD = np.diag(np.repeat([0.1, 0.03], 3) ** -2.0)  # m and rad; no shared error is larger
_IDENTITY, _IN_THE_PLANE = np.eye(6), np.outer([1, 1, 0, 0, 0, 1], [1, 1, 0, 0, 0, 1])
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
    return Quality(overlap, share, ground, score, residual, clusters.T @ clusters)


class ScanErrors(NamedTuple):
    """Of the pose that a fit gives."""

    information: Array  # of the error that is new with each scan; zero in blind directions
    shared: Array  # the covariance of the error that the next scan will have too


def scan_errors(
    system: System, fit: Quality, seen: Observability, free: Array, source: Cloud, sweep: float
) -> ScanErrors:
    """`system` is weighed. `sweep` is how far the sensor moved the points while it took them."""
    A, scatter = system.matrix, fit.scatter
    if (V := seen.without(seen.faint)) is not None:
        scatter = V.T @ scatter @ V
    if len(free) < 6:
        A, scatter = A * _IN_THE_PLANE, scatter * _IN_THE_PLANE
    spread = _CLUSTER_FACTOR * (A + scatter)
    fresh = _FRESH_IN_2D if source.flat else _FRESH
    information = A @ solved(fresh * spread + _IDENTITY * (1e-12 * A.trace() + 1e-9), A)
    share, radius = (_SHARED_IN_2D, source.radius / 2) if source.flat else (_SHARED, source.radius)
    common = (share * fit.residual) ** 2 + (_SWEEP * sweep) ** 2 + _FLOOR**2
    if source.flat:  # one wrong match among few surfels stays from scan to scan
        common += (_MISMATCH * source.voxel / max(len(system.pulls), 4)) ** 2
    inverse, turning = solved(A + _HELD, _IDENTITY), common / radius**2
    shared = _IDENTITY * (common, common, common, turning, turning, turning)
    return ScanErrors(information, shared + _LASTING * inverse @ spread @ inverse)

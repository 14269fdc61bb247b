"""Align one cloud to another."""

from dataclasses import dataclass

import numpy as np

from .config import MAX_COORDINATE, Config
from .estimation.state import UNKNOWN
from .geometry import se3
from .geometry.cloud import Cloud, checked_points, wanted_voxel
from .geometry.compiled import Array
from .geometry.surfels import SPLIT
from .geometry.thinning import centroids, filled_voxel
from .registration.fit import Fit, finish, register
from .registration.methods import method_for
from .registration.pairs import STAGES
from .registration.solver import Prior
from .tracking.checks import checked_pose

_FEWEST = 30  # points, after thinning
_LEAST_OVERLAP, _LEAST_INLIERS = 0.2, 0.4  # of an alignment that is given
_GOOD_INLIERS = 0.8  # from which no wider kernels are tried
_FILL = 6.0  # points in a voxel, on average, for surfels to have a shape


@dataclass(frozen=True)
class Alignment:
    """Unless `converged`, the pose is not to be trusted, and `reason` says why."""

    T_target_source: Array
    covariance: Array  # x y z, then rotation about the target's axes
    converged: bool
    iterations: int
    reason: str = ""
    overlap: float = 0.0
    weak_directions: int = 0


def align(
    source: Array, target: Array, initial: Array | None = None, method: str | None = None,
    *, config: Config | None = None,
) -> Alignment:  # fmt: skip
    """The pose of `source` in `target`. Both are N x 3, or have features in further columns.

    `method` is `gcvo` unless `config` names another.
    """
    config = (config or Config()).updated({} if method is None else {"method": method})
    T = np.eye(4) if initial is None else checked_pose(initial, "initial")
    source, target = _valid(source, "source"), _valid(target, "target")
    if min(len(source), len(target)) < _FEWEST:
        return _refused(T, f"too few points: {len(source)} and {len(target)}")
    T_source_centre = np.eye(4)  # turning about an origin far from the points is ill-conditioned
    centre = np.median(sample := _sample(source), axis=0)
    if np.linalg.norm(centre) > 3 * np.median(np.linalg.norm(sample - centre, axis=1)):
        T_source_centre[:3, 3] = centre
    source, start = se3.transform(se3.inverse(T_source_centre), source), T @ T_source_centre
    flat = not (np.ptp(source[:, 2]) or np.ptp(target[:, 2])) and _lines(source)
    voxel = config.voxel_size or _voxel(source, target)
    own, theirs = (Cloud(centroids(p, voxel / SPLIT), voxel, flat) for p in (source, target))
    if min(len(own.points), len(theirs.points)) < _FEWEST:
        return _refused(T, f"too few distinct points: {len(own.points)} and {len(theirs.points)}")
    prior = Prior(start, free=se3.PLANE if flat or config.planar else se3.SPACE)
    fit = _best_fit(own, theirs, prior, config)
    T, reason, covariance = fit.T @ se3.inverse(T_source_centre), _objection(fit), UNKNOWN.copy()
    if not reason:
        _, information, shared = fit.measured(own, prior)
        about_centre, solved = np.zeros((6, 6)), np.ix_(prior.free, prior.free)
        about_centre[solved] = np.linalg.inv(information[solved]) + shared[solved]
        covariance = se3.levered(about_centre, T[:3, 3] - fit.T[:3, 3]) + 1e-12 * np.eye(6)
    overlap, weak = fit.quality.overlap, len(fit.seen.weak)
    return Alignment(T, covariance, not reason, fit.iterations, reason, overlap, weak)


def _best_fit(source: Cloud, target: Cloud, prior: Prior, config: Config) -> Fit:
    """Coarse stages widen the basin, but can drag a good guess away where overlap is partial."""
    method, fits = method_for(config), list[Fit]()
    for stages in (STAGES[2:], STAGES):
        fits.append(register(method, source, target, prior.T, prior, stages))
        if fits[-1].converged and fits[-1].quality.inlier_ratio > _GOOD_INLIERS:
            break
    best = max(fits, key=lambda fit: fit.quality.score)
    best = best._replace(iterations=sum(fit.iterations for fit in fits))
    return finish(best, source, target, prior, config.appearance)


def _objection(fit: Fit) -> str:
    if fit.quality.overlap < _LEAST_OVERLAP or fit.quality.inlier_ratio < _LEAST_INLIERS:
        share = min(fit.quality.overlap, fit.quality.inlier_ratio)
        return f"the clouds do not overlap: {share:.0%} of the source matches"
    if len(fit.seen.weak):
        return f"the shapes leave {len(fit.seen.weak)} directions of motion open"
    return "" if fit.converged else "the steps did not settle"


def _refused(T: Array, reason: str) -> Alignment:
    return Alignment(T, UNKNOWN.copy(), False, 0, reason)


def _valid(points: Array, name: str) -> Array:
    """Without misses, which sensors report as NaN, Inf or the origin."""
    points = checked_points(points, name).astype(float)
    reach = np.abs(points[:, :3]) @ np.ones(3)
    return np.compress((reach > 0) & (reach < MAX_COORDINATE), points, axis=0)


def _sample(points: Array) -> Array:
    return points[:: len(points) // 4000 | 1, :3]


def _lines(points: Array) -> bool:
    """Whether a flat cloud is a 2D laser's outline, and not a piece of floor."""
    size = np.ptp(points[:, :2], axis=0).max() / 16 + 1e-9
    return len(centroids(points, size / 2)) < 3 * len(centroids(points, size))


def _voxel(source: Array, target: Array) -> float:
    """As for a scan of this depth, but with enough voxels across it and enough points in each."""
    size = float(np.linalg.norm(np.subtract(*np.percentile(_sample(source), [98, 2], axis=0))))
    voxel = 2.0 ** round(min(wanted_voxel(source) or 0.0, np.log2(size / 12 + 1e-3)))
    return filled_voxel(target, _FILL, voxel, size / 12)

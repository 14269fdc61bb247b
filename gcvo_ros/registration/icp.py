"""ICP (Besl and McKay, 1992): nearest points, a rejection rule, and absolute orientation."""

from collections.abc import Callable

import numpy as np

from ..errors import InputError
from ..geometry import se3
from ..geometry.cloud import Cloud
from ..geometry.compiled import Array
from ..geometry.surfels import SPLIT
from ..geometry.voxels import EMPTY
from .criterion import linearize
from .neighbourhoods import as_gaussians
from .pairs import TARGET, Pairs, Stage, Target, Weighting, pair_up
from .solver import Iterate, newton_step

Rejection = Callable[[Array, Array, float], Array]  # moved points, matches, spacing -> keep

_MEDIANS = 3.0
_MOST_POINTS = 4000
_TRIALS = 64


def absolute_orientation(source: Array, target: Array) -> Array:
    """The least-squares T_target_source of two N x 3 arrays whose rows correspond.

    Never a reflection (Umeyama, 1991). Refuses sets that leave a rotation open.
    """
    source, target = np.asarray(source, float), np.asarray(target, float)
    if source.shape != target.shape or source.shape[1:] != (3,) or len(source) < 3:
        raise InputError(f"need two N x 3 arrays, N >= 3; got {source.shape} and {target.shape}")
    if not (np.isfinite(source).all() and np.isfinite(target).all()):
        raise InputError("the corresponding points are not all finite")
    centre, goal = source.mean(axis=0), target.mean(axis=0)
    U, spread, Vt = np.linalg.svd((target - goal).T @ (source - centre))
    if spread[1] <= 1e-10 * spread[0]:
        raise InputError("the points lie on a line, which leaves the rotation about it open")
    T = np.eye(4)
    T[:3, :3] = (U * [1, 1, np.sign(np.linalg.det(U @ Vt))]) @ Vt
    T[:3, 3] = goal - T[:3, :3] @ centre
    return T


def by_median(moved: Array, matches: Array, spacing: float) -> Array:
    distance = np.linalg.norm(matches - moved, axis=1)
    return distance <= max(_MEDIANS * float(np.median(distance)), spacing)


def by_ransac(moved: Array, matches: Array, spacing: float) -> Array:
    """The largest set that one rigid motion brings within `spacing`. Seeded, so it repeats."""
    best = np.linalg.norm(matches - moved, axis=1) < spacing
    for sample in np.random.default_rng(0).integers(len(moved), size=(_TRIALS, 3)):
        try:
            T = absolute_orientation(moved[sample], matches[sample])
        except InputError:
            continue
        inliers = np.linalg.norm(matches - se3.transform(T, moved), axis=1) < spacing
        best = max(best, inliers, key=np.count_nonzero)
    return best


def icp_pairs(source: Cloud, target: Target, T: Array, stage: Stage, keep: Rejection) -> Pairs:
    own, theirs = source.coarser(stage.level + 1), target.cloud.coarser(stage.level)
    chosen = np.arange(0, len(own.points), len(own.points) // _MOST_POINTS + 1)
    moved, spacing = se3.transform(T, own.points[chosen, :3]), theirs.voxel / SPLIT
    nearest, _ = theirs.index(theirs.voxel).nearest(moved, 1)
    found = np.flatnonzero(nearest[:, 0] != EMPTY)
    if len(found):
        found = found[keep(moved[found], theirs.points[nearest[found, 0], :3], spacing)]
    gaussians = as_gaussians(own, None)[chosen[found]], as_gaussians(theirs, None)
    return pair_up(*gaussians, nearest[found], T, Weighting(spacing))


def icp_step(at: Iterate) -> Array:
    """In closed form, unless there is a prior or a constraint that the closed form cannot take."""
    if at.prior.information is not None or at.prior.visible is not None or len(at.prior.free) < 6:
        return _levenberg_marquardt(at)
    moved = at.pairs.points @ at.T[:3, :3].T
    matches = at.pairs.table[TARGET : TARGET + 3].T - at.pairs.relative(at.T)[:3, 3]
    try:
        return se3.log(absolute_orientation(moved, matches))
    except InputError:
        return np.zeros(6)


def _levenberg_marquardt(at: Iterate) -> Array:
    gradient, matrix = at.prior.posterior(at.T, at.system.gradient, at.system.matrix)
    before = at.system.value - at.prior.penalty(at.T)
    for damping in np.logspace(-6, 2, 5):
        twist = newton_step(gradient, matrix, at.prior.free, damping)
        seen = twist if at.prior.visible is None else at.prior.visible @ twist
        value = linearize(at.pairs, se3.nudged(at.T, seen), at.loss).value
        if value - at.prior.penalty(se3.nudged(at.T, twist)) >= before:
            return twist
    return np.zeros(6)

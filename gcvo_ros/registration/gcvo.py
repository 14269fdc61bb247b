"""G-CVO (Zhang et al., CVPR 2026): anisotropic kernels, and a second-order step on SE(3)."""

import numpy as np

from ..geometry.cloud import Cloud
from ..geometry.compiled import Array
from ..geometry.neighbours import in_voxels
from .criterion import connection
from .pairs import CUTOFF, FINE, Pairs, Stage, Target, Weighting, pair_up
from .selection import SURFELS, chosen
from .solver import Iterate, newton_step

_WINDOW = 1.1  # voxels
_SPARSE = 0.3  # the share of unpaired surfels from which coarser levels are worth building
_COARSEST = 2
_WALL = 0.05  # m between parallel planes, from which they are the two faces of a wall
_LEAST_BLUR = 0.02  # m, the range noise of common LiDARs


def blur_of(source: Cloud, stage: Stage) -> float:
    return max(stage.blur * source.voxel, _LEAST_BLUR)


def surfels_at(source: Cloud, stage: Stage) -> Array:
    """Those of the scan that a stage registers."""
    return chosen(source, max(stage.level - 1, 0), SURFELS if stage == FINE else SURFELS // 3)


def surfel_pairs(source: Cloud, target: Target, T: Array, stage: Stage) -> Pairs:
    """Each of the scan's surfels with those in the eight voxels around it.

    Where a voxel of the target has too few points to have a shape, a plane of a coarser level
    stands in. So a sparse LiDAR, a young map and a change of voxel size all need no setting.
    """
    own = surfels_at(source, stage)

    def at(level: int, gaussians: Array, planes_only: bool) -> Pairs:
        theirs = target.surfels(level)
        neighbours = in_voxels((theirs.keys, theirs.slots), theirs.voxel, gaussians, T)
        how = Weighting(
            blur_of(source, stage), window=_WINDOW * theirs.voxel, cutoff=CUTOFF,
            planes_only=planes_only, wall=_WALL * (level == 0),
        )  # fmt: skip
        return pair_up(gaussians, theirs.gaussians, neighbours, T, how)

    pairs = at(stage.level, own, planes_only=False)
    for level in range(1, _COARSEST + 1) if stage.level == 0 else ():
        if len(own) - np.count_nonzero(pairs.paired) < _SPARSE * len(own):
            break
        alone = (~pairs.paired).nonzero()[0]
        pairs = pairs.filled(alone, at(level, own.take(alone), planes_only=True))
    return pairs


def second_order(at: Iterate) -> Array:
    """(A - G) xi = g. The exact Hessian would overshoot: far from its peak, a kernel is flat."""
    g, A = at.system.gradient, at.system.matrix
    return newton_step(*at.prior.posterior(at.T, g, A - connection(g)), at.prior.free)

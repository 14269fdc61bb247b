"""G-CVO (Zhang et al., CVPR 2026): anisotropic kernels, and a second-order step on SE(3)."""

from ..geometry.cloud import Cloud
from ..geometry.compiled import Array
from ..geometry.neighbours import in_voxels
from .criterion import connection
from .pairs import CUTOFF, FINE, Pairs, Stage, Target, Weighting, pair_up
from .selection import SURFELS, chosen
from .solver import Iterate, newton_step

_WINDOW = 1.1  # voxels
_LEAST_BLUR = 0.02  # m, the range noise of common LiDARs


def blur_of(source: Cloud, stage: Stage) -> float:
    return max(stage.blur * source.voxel, _LEAST_BLUR)


def surfel_pairs(source: Cloud, target: Target, T: Array, stage: Stage) -> Pairs:
    """Each of the scan's surfels with those in the eight voxels around it."""
    theirs = target.surfels(stage.level)
    own = chosen(source, max(stage.level - 1, 0), SURFELS if stage == FINE else SURFELS // 3)
    neighbours = in_voxels((theirs.keys, theirs.slots), theirs.voxel, own, T)
    how = Weighting(blur_of(source, stage), window=_WINDOW * theirs.voxel, cutoff=CUTOFF)
    return pair_up(own, theirs.gaussians, neighbours, T, how)


def second_order(at: Iterate) -> Array:
    """(A - G) xi = g. The exact Hessian would overshoot: far from its peak, a kernel is flat."""
    g, A = at.system.gradient, at.system.matrix
    return newton_step(*at.prior.posterior(at.T, g, A - connection(g)), at.prior.free)

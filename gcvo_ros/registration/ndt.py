"""The normal distributions transform (Biber and Strasser, 2003; Magnusson, 2009)."""

from ..geometry.cloud import Cloud
from ..geometry.compiled import Array
from ..geometry.neighbours import in_voxels
from ..geometry.vectors import SYM
from .neighbourhoods import as_gaussians
from .pairs import CUTOFF, Pairs, Stage, Target, Weighting, pair_up

_WIDENING = 2.3  # 1 / d2 of Magnusson's fit, for 55 % outliers in cells of 1 m


def ndt_pairs(source: Cloud, target: Target, T: Array, stage: Stage) -> Pairs:
    """Each point with the plain Gaussians of the eight voxels around it."""
    own = as_gaussians(source.coarser(stage.level + 1), None)
    theirs = target.cloud.surfels(stage.level, shaped=False)

    def cells() -> Array:
        out = theirs.gaussians.copy()
        for name in SYM.split():
            out[name] *= _WIDENING
        out["n"][out["n"] < (3 if source.flat else 5)] = 0  # too few points for a covariance
        return out

    neighbours = in_voxels((theirs.keys, theirs.slots), theirs.voxel, own, T)
    how = Weighting(stage.blur * source.voxel, cutoff=CUTOFF)
    return pair_up(own, target.cloud.view(("ndt", stage.level), cells), neighbours, T, how)

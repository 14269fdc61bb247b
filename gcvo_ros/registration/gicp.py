"""Generalized ICP (Segal, Haehnel and Thrun, 2009): plane to plane, with the nearest point."""

from ..geometry import se3
from ..geometry.cloud import Cloud
from ..geometry.compiled import Array
from .neighbourhoods import Neighbourhood, as_gaussians
from .pairs import Pairs, Stage, Target, Weighting, pair_up

PLANES = Neighbourhood(10, thin=(1e-3, 1e-3), wide=(1.0, 1.0))


def gicp_pairs(source: Cloud, target: Target, T: Array, stage: Stage) -> Pairs:
    own, theirs = source.coarser(stage.level), target.cloud.coarser(stage.level)
    nearest, _ = theirs.index(theirs.voxel).nearest(se3.transform(T, own.points), 1)
    gaussians = as_gaussians(own, PLANES), as_gaussians(theirs, PLANES, nearest)
    return pair_up(*gaussians, nearest, T, Weighting(0.0))

"""Point-to-point kernels: CVO's isotropic ones, and G-CVO's as its paper has them."""

import numpy as np

from ..geometry import se3
from ..geometry.cloud import Cloud
from ..geometry.compiled import Array
from .appearance import levelled, shared_channels
from .neighbourhoods import Neighbourhood, as_gaussians
from .pairs import CUTOFF, Pairs, Stage, Target, Weighting, pair_up

PAPER = Neighbourhood(12, thin=(0.01, 10.0), wide=(0.01, 10.0))
_APPEARANCE_SCALE = 0.05  # lc, on features in 0..1
_NEIGHBOURS = 16
_LEAST_ISOTROPIC = 0.15  # voxels; under half the points' spacing, kernels no longer overlap


def point_pairs(
    source: Cloud,
    target: Target,
    T: Array,
    stage: Stage,
    shape: Neighbourhood | None,
    appearance: bool,
) -> Pairs:
    own, theirs = source.coarser(stage.level), target.cloud.coarser(stage.level)
    neighbours, _ = theirs.index(theirs.voxel).nearest(se3.transform(T, own.points), _NEIGHBOURS)
    blur = source.voxel * (stage.blur if shape else max(stage.blur, _LEAST_ISOTROPIC))
    how = Weighting(blur, cutoff=CUTOFF, contrast=0.5 / _APPEARANCE_SCALE**2)
    features = None
    if appearance and (channels := shared_channels(own, theirs)):
        features = tuple(np.ascontiguousarray(levelled(c)[:, channels]) for c in (own, theirs))
    gaussians = as_gaussians(own, shape), as_gaussians(theirs, shape, neighbours)
    return pair_up(*gaussians, neighbours, T, how, features)  # type: ignore[arg-type]

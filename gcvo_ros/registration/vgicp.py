"""Voxelized GICP (Koide et al., 2021): the target's means and covariances, averaged by voxel."""

import numpy as np

from ..geometry.cloud import Cloud
from ..geometry.compiled import Array
from ..geometry.neighbours import in_voxels
from ..geometry.shapes import GAUSSIAN
from ..geometry.vectors import SYM, VEC
from .gicp import PLANES
from .neighbourhoods import as_gaussians
from .pairs import Pairs, Stage, Target, Weighting, pair_up


def _averaged(cloud: Cloud) -> Array:
    points, buckets = as_gaussians(cloud, PLANES), cloud.index(cloud.voxel).buckets
    counts = np.bincount(buckets)
    voxels = np.zeros(len(counts), GAUSSIAN)
    voxels["n"] = counts
    for name in f"{VEC} {SYM}".split():
        voxels[name] = np.bincount(buckets, points[name]) / counts
    return voxels


def vgicp_pairs(source: Cloud, target: Target, T: Array, stage: Stage) -> Pairs:
    own = as_gaussians(source.coarser(stage.level), PLANES)
    theirs = target.cloud.coarser(stage.level)
    voxel = in_voxels(theirs.index(theirs.voxel).table, theirs.voxel, own, T, k=1)
    return pair_up(own, theirs.view("vgicp", lambda: _averaged(theirs)), voxel, T, Weighting(0.0))

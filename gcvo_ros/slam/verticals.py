"""Which way is up, by the walls around a keyframe. It keeps a long drive's map from tilting."""

import math

import numpy as np

from ..geometry.compiled import Array
from ..geometry.shapes import PLANE, axes

_RADIUS = 25.0  # voxels
_WIDTHS = 0.2, 0.1, 0.05, 0.03, 0.03  # rad from upright within which a plane counts, in turn
_NORMAL = math.radians(1.5)  # one sigma of a surfel's
_PLUMB = math.radians(0.3)  # and of all walls in view together, which the next keyframes see too
_FEWEST = 15.0  # upright surfels
_BUILT = 0.4  # the least share of the steep planes that are upright; rocks and bushes have fewer


def vertical(gaussians: Array, place: Array, voxel: float, up: Array) -> Array | None:
    """A 3 x 3 matrix that turns the true up into a residual of unit variance; `up` is a guess."""
    near = np.hypot(gaussians["x"] - place[0], gaussians["y"] - place[1]) < _RADIUS * voxel
    normals = axes(gaussians[near & (gaussians["kind"] == PLANE)])
    normals = normals[np.abs(normals @ up) < 2 * _WIDTHS[0]]
    for width in _WIDTHS:
        weights = 1 / (1 + (normals @ up / width) ** 2) ** 2
        counts, directions = np.linalg.eigh(
            (normals.T * weights) @ normals + np.eye(3) - np.outer(up, up)
        )
        up = directions[:, 0]
    if weights.sum() < max(_FEWEST, _BUILT * len(normals)):
        return None
    counts = (counts - counts[0] - 1).clip(min=1e-9)
    whiten: Array = directions.T / np.sqrt(_NORMAL**2 / counts + _PLUMB**2)[:, None]
    return whiten

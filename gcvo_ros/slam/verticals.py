"""Which way is up, by the walls around a keyframe. It keeps a long drive's map from tilting."""

import math

import numpy as np

from ..geometry.compiled import Array, kernel
from ..geometry.shapes import PLANE
from .graph import Graph

_RADIUS = 25.0  # voxels
_WIDTHS = 0.2, 0.1, 0.05, 0.03, 0.03  # rad from upright within which a plane counts, in turn
_NORMAL = math.radians(1.5)  # one sigma of a surfel's
_PLUMB = math.radians(0.3)  # and of all walls in view together, which the next keyframes see too
_SCATTER = 0.01  # the share of a straight wall's surfels that their noise makes face along it
_FEWEST = 15.0  # upright surfels
_BUILT = 0.4  # the least share of the steep planes that are upright; rocks and bushes have fewer


@kernel
def _list_normals(gaussians: Array, x: float, y: float, radius: float, out: Array) -> int:
    count = 0
    for g in gaussians:
        if g.kind == PLANE and (g.x - x) ** 2 + (g.y - y) ** 2 < radius**2:
            out[count, 0], out[count, 1], out[count, 2] = g.ax, g.ay, g.az
            count += 1
    return count


def vertical(gaussians: Array, place: Array, voxel: float, up: Array) -> Array | None:
    """A 3 x 3 matrix that turns the true up into a residual of unit variance; `up` is a guess."""
    normals = np.empty((len(gaussians), 3))
    normals = normals[: _list_normals(gaussians, place[0], place[1], _RADIUS * voxel, normals)]
    normals = normals[np.abs(normals @ up) < 2 * _WIDTHS[0]]
    for width in _WIDTHS:
        weights = 1 / (1 + (normals @ up / width) ** 2) ** 2
        counts, directions = np.linalg.eigh(
            (normals.T * weights) @ normals + np.eye(3) - np.outer(up, up)
        )
        up = directions[:, 0]
    if weights.sum() < max(_FEWEST, _BUILT * len(normals)):
        return None
    counts = (counts - counts[0] - 1 - _SCATTER * weights.sum()).clip(min=1e-9)
    whiten: Array = directions.T / np.sqrt(_NORMAL**2 / counts + _PLUMB**2)[:, None]
    return whiten


def common_up(graph: Graph, guess: Array) -> Array:
    """That of all keyframes. A map is not level if its LiDAR began tilted, with no IMU."""
    turns = graph.poses[graph.verticals["keyframe"], :3, :3]
    rows = (graph.verticals["whiten"] @ turns.transpose(0, 2, 1)).reshape(-1, 3)
    up: Array = np.linalg.eigh(rows.T @ rows - np.outer(guess, guess))[1][:, 0]
    return up

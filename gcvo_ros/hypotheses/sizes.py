"""What points say of their own kind: how coarse and rough they are, and how likely each will last.

Large things stay put, and small ones come and go.
"""

import numpy as np
from scipy.spatial import KDTree

from ..geometry.compiled import Array
from ..geometry.things import FURNITURE, things_in

_LONG = FURNITURE, 7.0  # m: from the length of a piece of furniture to that of a building's wall
TALL = 1.5, 2.5  # m: and likewise from a vehicle's height to that of a post or a wall
_SAMPLE = 400  # points whose surroundings are measured
_PATCH = 9  # neighbours that show a surface


def spacing_and_roughness(points: Array) -> tuple[float, float]:
    """The median distance to the next point, and the median RMS distance from the surface."""
    if len(points) <= _PATCH:
        return 0.0, 0.0
    distances, rows = KDTree(points).query(points[:: len(points) // _SAMPLE + 1], _PATCH)
    patches = points[rows] - points[rows].mean(axis=1, keepdims=True)
    variances = np.linalg.eigvalsh(patches.swapaxes(1, 2) @ patches / _PATCH)[:, 0]
    return float(np.median(distances[:, 2])), float(np.median(variances.clip(min=0)) ** 0.5)


def lasting_by_length(points: Array, gap: float) -> Array:
    """From 0 to 1, for points in a plane. Those within about `gap` of each other are one thing."""
    labels, lengths = things_in(points, gap)
    return np.interp(lengths, _LONG, (0, 1))[labels]


def lasting_by_height(points: Array, gap: float) -> Array:
    """The same in 3D, by the height of each unbroken column."""
    if not len(points):
        return np.zeros(0)
    i, j, k = (((axis - axis.min()) / gap).astype(np.int64) for axis in points.T)
    order = np.argsort(codes := (i * (j.max() + 1) + j) * (k.max() + 3) + k)
    begins = np.diff(codes[order], prepend=-2) > 1
    z, firsts = points[order, 2], np.flatnonzero(begins)
    heights = np.maximum.reduceat(z, firsts) - np.minimum.reduceat(z, firsts)
    lasting = np.empty(len(points))
    lasting[order] = np.interp(heights, TALL, (0, 1))[begins.cumsum() - 1]
    return lasting

"""A 3D scan as a 2D laser would have it: along each bearing, the ground up to the first obstacle.

The ground is followed outward from the vehicle, as in Himmelsbach et al. (2010).
"""

import math

import numpy as np

from ..geometry.compiled import Array, helper, kernel
from .fans import HIT, OPEN

_BEARINGS, _RINGS = 360, 100  # a ring is as wide as the scan is thinned
_KERB = 0.1  # m above the ground, from which a thing is in the way
_HEADROOM = 2.0  # m, and up to which
_ROUGH, _SLOPE = 0.05, 0.2  # m, and m for each m, by which the ground may rise or fall
_LOWEST = 10  # percent of the bearings, at least, begin on the ground
_ANGLES = ((np.arange(_BEARINGS) + 0.5) / _BEARINGS - 0.5) * math.tau
_OUTWARD = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES), np.zeros(_BEARINGS)])


def ends_on_the_ground(points: Array, ring: float) -> Array:
    """x, y and what is there, in order of bearing. `points` are level, and about the sensor."""
    cells, heights = np.empty(len(points), np.int32), np.empty((_RINGS, _BEARINGS), np.float32)
    heights.fill(np.inf)
    firsts = np.empty(_BEARINGS)
    if not (count := _sort(points, ring, cells, heights, firsts)):
        return np.zeros((0, 3))
    foot, reached = np.sort(firsts[:count])[count * _LOWEST // 100], np.zeros(_BEARINGS)
    _follow(heights, ring, np.full(_BEARINGS, foot), reached)
    ends = _OUTWARD * reached[:, None]
    ends[:, 2] = OPEN
    _find_obstacles(points, cells, heights.reshape(-1), ends)
    return ends[ends[:, :2].any(axis=1)]


@helper
def _turns(x: float, y: float) -> float:
    """The bearing from behind, from 0 to 1. A polynomial has the arctangent to 0.04 degrees."""
    ratio = min(abs(x), abs(y)) / (max(abs(x), abs(y)) + 1e-9)
    eighth = ratio * (0.995354 + ratio * ratio * (0.079331 * ratio * ratio - 0.288679)) / math.tau
    quarter = eighth if abs(x) > abs(y) else 0.25 - eighth
    return 0.5 + math.copysign(quarter if x > 0 else 0.5 - quarter, y)


@kernel
def _sort(points: Array, ring: float, cells: Array, lowest: Array, firsts: Array) -> int:
    """Finds each cell's lowest point, and lists the nearest of those along each bearing."""
    for i in range(len(points)):
        x, y = points[i, 0], points[i, 1]
        k = int(math.sqrt(x * x + y * y) / ring)
        bearing = min(int(_turns(x, y) * _BEARINGS), _BEARINGS - 1)
        cells[i] = k * _BEARINGS + bearing if k < _RINGS else -1
    for i in range(len(points)):
        if cells[i] >= 0:
            cell = divmod(np.uint32(cells[i]), np.uint32(_BEARINGS))
            lowest[cell] = min(lowest[cell], points[i, 2])
    count = 0
    for bearing in range(_BEARINGS):
        for k in range(_RINGS):
            if lowest[k, bearing] < np.inf:
                firsts[count], count = lowest[k, bearing], count + 1
                break
    return count


@kernel
def _follow(heights: Array, ring: float, height: Array, reached: Array) -> None:
    """Each cell's lowest point becomes the ground there; beyond a drop, nothing is free.

    Along each bearing, `height` is that of the ground so far, and `reached` how far out that was.
    """
    for k in range(_RINGS):
        for bearing in range(_BEARINGS):
            lowest, before, far = heights[k, bearing], height[bearing], reached[bearing]
            rise, allowed = lowest - before, _ROUGH + _SLOPE * (k * ring - far)
            has_dropped = (before == np.inf) | (rise < -allowed - _KERB)
            is_ground = (rise <= allowed) & (not has_dropped)
            reached[bearing] = k * ring if is_ground else far
            ground = lowest if is_ground else before
            heights[k, bearing] = height[bearing] = np.inf if has_dropped else ground


@kernel
def _find_obstacles(points: Array, cells: Array, ground: Array, ends: Array) -> None:
    for i in range(len(points)):
        if cells[i] >= 0 and _KERB < points[i, 2] - ground[cells[i]] < _HEADROOM:
            bearing, x, y = cells[i] % _BEARINGS, points[i, 0], points[i, 1]
            is_nearer = x * x + y * y < ends[bearing, 0] ** 2 + ends[bearing, 1] ** 2
            if is_nearer or ends[bearing, 2] == OPEN:
                ends[bearing, 0], ends[bearing, 1], ends[bearing, 2] = x, y, HIT

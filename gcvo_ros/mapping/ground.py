"""A 3D scan as a 2D laser would have it: along each bearing, the ground up to the first obstacle.

The ground is followed outward from the vehicle, as in Himmelsbach et al. (2010).
"""

import math

import numpy as np

from ..geometry.compiled import Array, kernel
from .fans import HIT, OPEN

_BEARINGS, _RINGS = 360, 100  # a ring is as wide as the scan is thinned
_KERB = 0.1  # m above the ground, from which a thing is in the way
_HEADROOM = 2.0  # m, and up to which
_ROUGH, _SLOPE = 0.05, 0.2  # m, and m for each m, by which the ground may rise or fall
_LOWEST = 10  # percent of the bearings, at least, begin on the ground


def ends_on_the_ground(points: Array, ring: float) -> Array:
    """x, y and what is there, in order of bearing. `points` are level, and about the sensor."""
    cells, lowest = np.empty(len(points), np.int64), np.full((_BEARINGS, _RINGS), np.inf)
    _sort(points, ring, cells, lowest)
    seen = np.isfinite(lowest)
    firsts = lowest[np.arange(_BEARINGS), seen.argmax(axis=1)][seen.any(axis=1)]
    if not len(firsts):
        return np.zeros((0, 3))
    foot = np.partition(firsts, k := len(firsts) * _LOWEST // 100)[k]
    limits, ends = np.full((*lowest.shape, 2), np.inf), np.zeros((_BEARINGS, 3))
    _follow(lowest, ring, foot, limits, ends)
    _find_obstacles(points, cells, limits.reshape(-1, 2), ends)
    return ends[ends[:, :2].any(axis=1)]


@kernel
def _sort(points: Array, ring: float, cells: Array, lowest: Array) -> None:
    for i in range(len(points)):
        x, y = points[i, 0], points[i, 1]
        k, cells[i] = int(math.sqrt(x * x + y * y) / ring), -1
        if k < _RINGS:
            bearing = int((math.atan2(y, x) / math.tau + 0.5) * _BEARINGS) % _BEARINGS
            cells[i] = bearing * _RINGS + k
            lowest[bearing, k] = min(lowest[bearing, k], points[i, 2])


@kernel
def _follow(lowest: Array, ring: float, foot: float, limits: Array, ends: Array) -> None:
    """`limits` get the heights between which a cell's points are in the way."""
    for bearing in range(_BEARINGS):
        height, reached = foot, 0.0
        for k in range(_RINGS):
            if lowest[bearing, k] == np.inf:
                continue
            rise, allowed = lowest[bearing, k] - height, _ROUGH + _SLOPE * (k * ring - reached)
            if rise < -allowed - _KERB:
                break  # a drop, beyond which nothing is free
            if rise <= allowed:
                height, reached = lowest[bearing, k], k * ring
            limits[bearing, k, 0], limits[bearing, k, 1] = height + _KERB, height + _HEADROOM
        angle = ((bearing + 0.5) / _BEARINGS - 0.5) * math.tau
        ends[bearing, 0], ends[bearing, 1] = reached * math.cos(angle), reached * math.sin(angle)
        ends[bearing, 2] = OPEN


@kernel
def _find_obstacles(points: Array, cells: Array, limits: Array, ends: Array) -> None:
    for i in range(len(points)):
        if cells[i] >= 0 and limits[cells[i], 0] < points[i, 2] < limits[cells[i], 1]:
            bearing, x, y = cells[i] // _RINGS, points[i, 0], points[i, 1]
            is_nearer = x * x + y * y < ends[bearing, 0] ** 2 + ends[bearing, 1] ** 2
            if is_nearer or ends[bearing, 2] == OPEN:
                ends[bearing, 0], ends[bearing, 1], ends[bearing, 2] = x, y, HIT

"""Scans and maps, reduced alike to coarse cells: which are filled, and which stand upright."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..geometry.compiled import Array, kernel
from ..geometry.shapes import PLANE
from ..geometry.surfels import Surfels
from ..geometry.voxels import EMPTY, SHIFT, key_of, new_table, probe
from ..mapping.tile import TILE, Key, corner, read
from ..mapping.snapshot import Snapshot

LAYERS = 2  # in a cell's width
UP = np.array([0.0, 0.0, 1.0])
_KEPT_TILES = 4096  # 4 square kilometres, which take about 100 MB in a town
_LEVEL = 0.75  # the least z of a level surface's normal


@kernel
def _reduce(
    points: Array, origin: tuple[float, float], cell: float, table: tuple[Array, Array],
    sums: Array, cells: Array, stands: Array,
) -> int:  # fmt: skip
    """Finds the filled `cells`, their centroids in `sums`, and which stand. Returns their count."""
    (keys, slots), count, per_metre = table, 0, 1.0 / cell
    for i in range(len(points)):
        p = points[i, 0] + origin[0], points[i, 1] + origin[1], points[i, 2] + 0.0
        x, y = math.floor((p[0] + SHIFT) * per_metre), math.floor((p[1] + SHIFT) * per_metre)
        z = math.floor((p[2] + SHIFT) * per_metre * LAYERS)
        key = key_of(x, y, z)
        at = probe(keys, key)
        if keys[at] == EMPTY:
            keys[at], slots[at] = key, count
            cells[count, 0], cells[count, 1], cells[count, 2] = x, y, z
            sums[count, 0] = sums[count, 1] = sums[count, 2] = sums[count, 3] = 0.0
            count += 1
        k = np.uint32(slots[at])
        for axis in range(3):
            sums[k, axis] += p[axis]
        sums[k, 3] += 1.0
    for i in range(count):
        x, y, z = cells[i, 0], cells[i, 1], cells[i, 2] + LAYERS
        above, higher = probe(keys, key_of(x, y, z)), probe(keys, key_of(x, y, z + 1))
        stands[i] = keys[above] != EMPTY or keys[higher] != EMPTY
        for axis in range(3):
            sums[i, axis] /= sums[i, 3]
    return count


@kernel
def _level_normals(gaussians: Array, normals: Array) -> int:
    count = 0
    for g in gaussians:
        if g.kind == PLANE and abs(g.az) > _LEVEL:
            sign = math.copysign(1.0, g.az)
            normals[count, 0], normals[count, 1] = sign * g.ax, sign * g.ay
            normals[count, 2], count = sign * g.az, count + 1
    return count


class Occupancy(NamedTuple):
    cells: Array  # x, y and layer of those that are filled
    stands: Array  # which have another a cell's width above them: no slope does. In 2D, all
    normals: Array  # of the level surfaces

    @property
    def up(self) -> Array:
        """The commonest normal of the level surfaces."""
        if len(self.normals) < 5:
            return UP
        up: Array = np.median(self.normals, axis=0)
        for _ in range(3):
            up = np.exp(200 * (self.normals @ up / np.linalg.norm(up) - 1)) @ self.normals
        return up / np.linalg.norm(up)


def occupancy_of(
    points: Array, cell: float, flat: bool, origin: tuple[float, float] = (0.0, 0.0)
) -> tuple[Occupancy, Array]:
    """The occupancy of points whose x and y are from `origin`, and the centroid of each cell."""
    points, room = np.ascontiguousarray(points, np.float32), len(points)
    sums, cells, stands = np.empty((room, 4)), np.empty((room, 3), np.int32), np.empty(room, bool)
    count = _reduce(points, origin, cell, new_table(room), sums, cells, stands)
    normals = np.zeros((0, 3))
    if not flat:
        surfels = Surfels(4 * cell, shaped=True, room=512)
        surfels.add(sums[:count])
        normals = np.empty((len(surfels), 3))
        normals = normals[: _level_normals(surfels.gaussians, normals)]
    return Occupancy(cells[:count].copy(), stands[:count] | flat, normals), sums[:count, :3]


class PlaceIndex:
    """The occupancy of a map, made tile by tile as it is asked for."""

    def __init__(self, snapshot: Snapshot, cell: float, flat: bool) -> None:
        self.snapshot, self.cell, self.flat = snapshot, cell, flat
        self._tile = lru_cache(_KEPT_TILES)(
            lambda key: occupancy_of(read(snapshot.tiles[key]), cell, flat, corner(key))[0]
        )

    def keys(self, low: Array, high: Array) -> list[Key]:
        (x0, y0), (x1, y1) = (np.floor(place / TILE).astype(int) for place in (low, high))
        square = ((x, y) for x in range(x0, x1 + 1) for y in range(y0, y1 + 1))
        return [key for key in square if key in self.snapshot.tiles]

    def within(self, low: Array, high: Array) -> Occupancy | None:
        """At least all between two corners."""
        parts = [self._tile(key) for key in self.keys(low, high)]
        return Occupancy(*map(np.concatenate, zip(*parts, strict=True))) if parts else None

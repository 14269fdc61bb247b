"""A map's points in a voxel hash, for the distance from any beam to them. It fills tile by tile."""

import math
from threading import Lock
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..geometry.compiled import Array, kernel
from ..geometry.thinning import centroids
from ..geometry.voxels import SHIFT, key_of, new_table, probe
from ..mapping.history import Table
from ..mapping.snapshot import Snapshot
from ..mapping.surfel_map import in_the_plane
from ..mapping.tile import TILE, Key, absolute, corner, read, tiles_within
from .sizes import lasting_by_height, lasting_by_length, spacing_and_roughness

SEEN = 1 << 19  # the layer of the hash that marks the ground that the mapper has seen
_RANGE_NOISE = 0.03  # m: of a cheap LiDAR, with what deskewing leaves
_IN_SIGHT = 2.0  # m around the walls of a 2D map of points that count as seen
_MOST_POINTS = 1_000_000  # that are kept, unless the hypotheses need more at once
_SAMPLED = 20_000  # points of a tile from which the map's resolution is estimated


class Cells(NamedTuple):
    """What the kernels read. A 2D laser's field lies at z = 0."""

    keys: Array
    slots: Array
    spans: Array  # for each cell, its first point and the one after its last
    points: Array
    lasting: Array  # for each point, from 0 to 1: how likely a thing of that size is to stay
    history: Table
    size: float  # m, of a cell
    spacing: float  # m between the points
    sigma: float  # m: how far from the map's surface a beam that hits it ends
    flat: bool


class _Part(NamedTuple):
    """One tile's points, sorted by their cells."""

    cells: Array  # x, y and layer
    counts: Array
    points: Array
    lasting: Array


@kernel
def _enter(keys: Array, slots: Array, cells: Array, first: int) -> None:
    for k in range(len(cells)):
        key = key_of(cells[k, 0], cells[k, 1], cells[k, 2])
        at = probe(keys, key)
        keys[at], slots[at] = key, first + k


class Field:
    """For scans with this `voxel`. For a 2D laser, `height` is that of its plane in the map."""

    def __init__(self, snapshot: Snapshot, voxel: float, height: float | None) -> None:
        self.snapshot, self.voxel, self.height = snapshot, voxel, height
        self._flat, self._thinned = height is not None, voxel / (4 if height is None else 8)
        self._free = snapshot.grid.free if snapshot.grid and snapshot.grid.free.any() else None
        sample = self._points(max(snapshot.tiles, key=lambda key: snapshot.tiles[key].shape[0]))
        sample = sample[np.argsort(sample[:, 0])[:_SAMPLED], : 2 if self._flat else 3]
        spacing, self.roughness = spacing_and_roughness(sample)
        self.spacing = max(spacing, self._thinned)
        self.sigma = math.hypot(_RANGE_NOISE, self.roughness, self.spacing / math.sqrt(12))
        self._size = min(2.0 ** math.ceil(math.log2(max(7 * self.sigma, 2 * self.spacing))), TILE)
        self._lock, self._parts = Lock(), dict[Key, _Part]()
        self._cells = self._joined()

    def around(self, places: Array, reach: float) -> Cells:
        """With all within `reach` of each place. Any thread may ask, and may keep the answer."""
        rough = {(x, y) for x, y in np.round(places[:, :2] / (TILE / 4)).tolist()}
        near = (tiles_within(np.multiply(place, TILE / 4), reach + TILE / 5) for place in rough)
        needed = {key for keys in near for key in keys if key in self.snapshot.tiles}
        with self._lock:
            if needed <= self._parts.keys():
                return self._cells
            has_moved_on = len(rough) == 1 and len(self._parts) > 2 * len(needed)
            if has_moved_on or len(self._cells.points) > _MOST_POINTS:
                self._parts = {key: part for key, part in self._parts.items() if key in needed}
            self._parts |= {key: self._part(key) for key in sorted(needed - self._parts.keys())}
            self._cells = self._joined()
            return self._cells

    def _points(self, key: Key) -> Array:
        points = absolute(key, read(self.snapshot.tiles[key])[:, :3])
        if self.height is not None:
            points = in_the_plane(points, self.height, self.snapshot.flat) * [1, 1, 0]
        return centroids(points, self._thinned) if len(points) else points

    def _part(self, key: Key) -> _Part:
        points, side = self._points(key), round(TILE / self._size)
        first = np.array([*key, 0]) * side
        x, y, z = (np.floor((points[:, a] + SHIFT) / self._size).astype(np.int64) for a in range(3))
        x, y = (x - first[0]).clip(0, side - 1), (y - first[1]).clip(0, side - 1)
        order = np.argsort(codes := (z * side + x) * side + y, kind="stable")
        begins = np.flatnonzero(np.diff(codes[order], prepend=codes.min(initial=0) - 1))
        points, rows = points.take(order, axis=0), order[begins]
        cells = np.column_stack([x[rows], y[rows], z[rows]])
        seen = np.argwhere(self._seen(key, cells, side))
        filled = np.concatenate([cells, np.column_stack([seen, np.full(len(seen), SEEN)])])
        counts = np.r_[np.diff(begins, append=len(points)), np.zeros(len(seen), int)]
        lasting = (lasting_by_length if self._flat else lasting_by_height)(points, 2 * self.spacing)
        return _Part(filled + first, counts, points, lasting.astype(np.float32))

    def _seen(self, key: Key, cells: Array, side: int) -> Array:
        """For each cell of a tile, from above: whether the mapper would have seen a thing there."""
        if self._free is not None and (grid := self.snapshot.grid):
            centres = (np.argwhere(np.ones((side, side))) + 0.5) * self._size - SHIFT + corner(key)
            columns, rows = grid.coordinates(centres).T - 0.5
            return ndimage.map_coordinates(self._free, [rows, columns], order=0).reshape(side, side)
        seen = np.zeros((side, side), bool)
        seen[cells[:, 0], cells[:, 1]] = True
        if self._flat:
            return ndimage.maximum_filter(seen, 2 * round(_IN_SIGHT / self._size) + 1)
        return ndimage.minimum_filter(seen, 3)  # a wall may stand just beyond the ground's edge

    def _joined(self) -> Cells:
        empty = _Part(
            np.zeros((0, 3), np.int64), np.zeros(0, int), np.zeros((0, 3)), np.zeros(0, "f4")
        )
        cells, counts, points, lasting = map(
            np.concatenate, zip(empty, *self._parts.values(), strict=True)
        )
        _enter(*(table := new_table(2 * len(cells))), cells, 0)
        spans = np.column_stack([counts.cumsum() - counts, counts.cumsum()]).astype(np.int32)
        scales = self._size, self.spacing, self.sigma
        return Cells(*table, spans, points, lasting, self.snapshot.history, *scales, self._flat)

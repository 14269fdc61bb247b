"""Scans and maps, reduced alike to coarse cells: which are filled, and which stand upright."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..geometry.compiled import Array
from ..geometry.shapes import PLANE, axes
from ..geometry.surfels import Surfels
from ..geometry.thinning import centroids
from ..geometry.voxels import SHIFT
from ..mapping.tiles import TILE, Key, Snapshot, absolute, read

LAYERS = 2  # in a cell's width
UP = np.array([0.0, 0.0, 1.0])
_KEPT_TILES = 256


class Outline(NamedTuple):
    points: Array  # one for each filled cell
    upright: Array  # those that have another a cell's width above them: no slope does
    normals: Array  # of the level surfaces

    @classmethod
    def of(cls, points: Array, cell: float, flat: bool) -> "Outline":
        if flat:
            points = centroids(points[:, :3], cell / 2)
            return cls(points, points, np.zeros((0, 3)))
        stretch = np.array([1.0, 1.0, LAYERS])
        points = centroids(points[:, :3] * stretch, cell) / stretch
        x, y, z = cells_of(points, cell).T
        keys = (x << 42) + (y << 21) + z
        order = np.argsort(keys)
        keys, points = keys[order], points[order]
        above = np.searchsorted(keys, keys + LAYERS).clip(max=len(keys) - 1)
        rise = keys[above] - keys
        surfels = Surfels(4 * cell, shaped=True, room=1024)
        surfels.add(points)
        normals = axes(surfels.gaussians[surfels.gaussians["kind"] == PLANE])
        normals = normals[np.abs(normals[:, 2]) > 0.75]
        stands = (rise >= LAYERS) & (rise <= LAYERS + 1)
        return cls(points, points[stands], normals * np.sign(normals[:, 2:]))

    @property
    def up(self) -> Array:
        """The commonest normal of the level surfaces."""
        if len(self.normals) < 5:
            return UP
        up: Array = np.median(self.normals, axis=0)
        for _ in range(3):
            up = np.exp(200 * (self.normals @ up / np.linalg.norm(up) - 1)) @ self.normals
        return up / np.linalg.norm(up)


def cells_of(points: Array, cell: float) -> Array:
    return np.floor((points + SHIFT) * [1 / cell, 1 / cell, LAYERS / cell]).astype(np.int64)


class PlaceIndex:
    """The outline of a map, made tile by tile as it is asked for."""

    def __init__(self, snapshot: Snapshot, cell: float, flat: bool) -> None:
        self.snapshot, self.cell, self.flat = snapshot, cell, flat
        self._tile = lru_cache(_KEPT_TILES)(
            lambda key: Outline.of(absolute(key, read(snapshot.tiles[key])), cell, flat)
        )

    def keys(self, low: Array, high: Array) -> list[Key]:
        (x0, y0), (x1, y1) = (np.floor(corner / TILE).astype(int) for corner in (low, high))
        square = ((x, y) for x in range(x0, x1 + 1) for y in range(y0, y1 + 1))
        return [key for key in square if key in self.snapshot.tiles]

    def within(self, low: Array, high: Array) -> Outline | None:
        """At least all between two corners."""
        parts = [self._tile(key) for key in self.keys(low, high)]
        return Outline(*map(np.concatenate, zip(*parts, strict=True))) if parts else None

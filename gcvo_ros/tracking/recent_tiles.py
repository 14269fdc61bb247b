"""The odometry's own map: the points of the last stretch of the drive."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..geometry.compiled import Array
from ..geometry.pyramid import Pyramid
from ..mapping.tile import read
from ..mapping.tiles import Tiles

_STRETCH = 10.0  # voxels of driving whose points are forgotten together
_STRETCHES = 6  # that are kept


class RecentTiles(Tiles):
    """The key of a stretch is its number. `foreign` is that of the map that is localized on."""

    def __init__(self, foreign: bool) -> None:
        self._foreign, self._newest = foreign, -1
        self._origins: dict[int, Array] = {}
        super().__init__()

    @property
    def foreign(self) -> bool:
        return self._foreign

    def advance(self, place: Array, voxel: float) -> None:
        if self._newest < 0 or math.dist(place, self._origins[self._newest]) > _STRETCH * voxel:
            self._newest, self.choices = self._newest + 1, self.choices + 1
            self._origins[self._newest] = place.copy()

    def around(self, position: Array, radius: float) -> list[Any]:
        return list(range(max(self._newest + 1 - _STRETCHES, 0), self._newest + 1))

    def pose(self, key: Any) -> Array:
        T = np.eye(4)
        T[:3, 3] = self._origins[key]
        return T

    def rounded(self, points: Array) -> Array:
        origin = self._origins[self._newest]
        points[:, :3] = (points[:, :3] - origin).astype(np.float32) + origin
        return points

    def add(self, points: Array) -> list[Any]:
        if not len(points):
            return []
        rows = self._fitted(points).copy()
        rows[:, :3] -= self._origins[self._newest]
        self._append(self._newest, rows)
        return [self._newest]

    @property
    def flat(self) -> bool:
        return True  # whatever a 2D laser has put here is in its plane

    def remove_from(self, surfels: Pyramid, key: Any, usable: Callable[[Array], Array]) -> None:
        surfels.drop(usable(self.placed(key, read(self.tiles[key].content()))))

    def release(self, key: Any) -> None:
        if key <= self._newest - _STRETCHES:
            del self.tiles[key], self._origins[key]

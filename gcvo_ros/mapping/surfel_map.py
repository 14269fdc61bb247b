"""The part of a map in use: surfels of the tiles around the vehicle."""

import math
from collections import deque
from concurrent.futures import Future
from typing import Any

import numpy as np

from ..geometry import se3
from ..geometry.cloud import Cloud
from ..geometry.compiled import Array
from ..geometry.pyramid import Pyramid
from ..geometry.surfels import SPLIT, Surfels
from ..geometry.thinning import centroids
from .tile import TILE, read
from .tiles import Tiles
from .visibility import RANGE, RangeImage

_AHEAD = TILE / 2  # m beyond the reach at which tiles start to load
_SLICE = 30_000  # points; a tile becomes surfels over several scans
_ROOM = 1 << 12  # surfels at first; a table that is larger than it must be misses the cache
_VIEWS = 10  # of the latest carvings are remembered
_CLOUD_RADIUS = 60.0  # voxels
_LASER_BAND = 0.3  # m above and below a 2D laser, of a 3D map


def in_the_plane(points: Array, height: float, flat: bool) -> Array:
    """Those of a map's points that a 2D laser at `height` would meet; of a `flat` map, all."""
    return points if flat else points[np.abs(points[:, 2] - height) < _LASER_BAND]


class SurfelMap:
    """Surfels of one size. For a 2D laser, `height` is that of its plane in the map."""

    def __init__(self, tiles: Tiles, voxel: float, height: float | None = None) -> None:
        self.tiles, self.voxel, self.height = tiles, voxel, height
        self._levels = Pyramid(Surfels(voxel, shaped=True, flat=height is not None, room=_ROOM))
        self._active: set[Any] = set()
        self._backlog: deque[tuple[Any, Future[Array], int]] = deque()
        self._views: deque[tuple[RangeImage, Array]] = deque(maxlen=_VIEWS)
        self._behind: list[Any] = []
        self._position = self._planned = self._centre = np.full(3, np.inf)
        self._cloud: Cloud | None = None
        self._choices, self._coarsest = tiles.choices, 0  # the level asked for since `prepare`

    def prepare(self) -> None:
        """Have the levels ready that the last scan needed."""
        for level in range(self._coarsest + 1):
            self.surfels(level).refresh()
        self._coarsest = 0

    def surfels(self, level: int) -> Surfels:
        self._coarsest = max(self._coarsest, level)
        return self._levels.at(level)

    @property
    def cloud(self) -> Cloud:
        """The points near the vehicle, for the methods that work on points."""
        if self._cloud is None or math.dist(self._position, self._centre) > 8 * self.voxel:
            self._centre, radius = self._position, _CLOUD_RADIUS * self.voxel
            parts = [np.zeros((0, self.tiles.columns or 3))]
            for key in self.tiles.around(self._centre, radius):
                if key in self.tiles.tiles:
                    points = self._usable(
                        self.tiles.placed(key, read(self.tiles.tiles[key].content()))
                    )
                    near = np.hypot(*(points[:, :2] - self._centre[:2]).T) < radius
                    parts.append(centroids(points[near], self.voxel / SPLIT))
            self._cloud = Cloud(np.concatenate(parts), self.voxel, self.height is not None)
        return self._cloud

    def follow(self, position: Array, reach: float) -> None:
        """Have all within `reach` ready, and do a little of the work ahead and behind."""
        self._position, step = position.copy(), _AHEAD / 4
        if self._backlog:
            self._work(1 + len(self._backlog) // 8)
        elif self._behind:
            self._drop(self._behind.pop())
        moved = math.dist(position[:2].tolist(), self._planned[:2].tolist())
        if moved > step or self._choices != self.tiles.choices:
            self._planned, self._choices = self._position, self.tiles.choices
            self.include(position, reach + step)
            for key in self.tiles.around(position, reach + _AHEAD):
                self._request(key)
            kept = self.tiles.around(position, reach + 1.5 * _AHEAD)
            self._behind = sorted(self._active.difference(kept), key=str)
            while len(self._behind) > len(self._active) // 4:  # after a jump
                self._work(len(self._backlog))
                self._drop(self._behind.pop())

    def include(self, position: Array, reach: float) -> None:
        """Have all within `reach` ready, and drop nothing."""
        needed = self.tiles.around(position, reach)
        for key in needed:
            late = [k for k, job in enumerate(self._backlog) if job[0] == key]
            self._work(late[-1] + 1 if late else 0)
            if self._request(key):
                self._work(len(self._backlog))

    def insert(self, points: Array, T_map_base: Array) -> int:
        """Add the points that fall where the map has none, unless they move. Says how many.

        A later visit adds only what has changed. Noise would thicken each surface for ever.
        """
        points = self.tiles.rounded(se3.transform(T_map_base, points))
        if self.tiles.revisited:
            points = np.compress(
                ~self._levels.finest.knows(self._flattened(points)), points, axis=0
            )
        taken = self._levels.add(self._flattened(points), sparingly=True)
        points = np.compress(taken, points, axis=0)
        if (moving := self._in_free_space(points, T_map_base[:3, 3])) is not None:
            self._levels.subtract(self._flattened(points[moving]))
            points = np.compress(~moving, points, axis=0)
        self._active.update(self.tiles.add(points))
        self._cloud = None
        return len(points)

    def carve(self, view: RangeImage, T_map_base: Array) -> None:
        """Remove the points that `view` sees through."""
        T_base_map = se3.inverse(T_map_base)
        self._views.append((view, T_base_map))
        if self.tiles.surveyed:
            self.tiles.history.visit(T_map_base[:3, 3])
        near = self.tiles.around(T_map_base[:3, 3], RANGE * self.voxel)
        for key in filter(self._active.__contains__, near):
            rows, misses = (tile := self.tiles.tiles[key]).editable()
            gone = view.gone(rows, T_base_map @ self.tiles.pose(key), misses)
            if gone is not None:
                self._levels.subtract(self._usable(points := self.tiles.placed(key, rows[gone])))
                if self.tiles.surveyed:
                    self.tiles.history.remove(points)
                tile.keep(~gone)
                self.tiles.edits += 1
                self._cloud = None

    def close(self) -> None:
        """Let the tiles go."""
        for key in self._active:
            self.tiles.release(key)

    def _in_free_space(self, points: Array, origin: Array) -> Array | None:
        """Traffic far behind would stay for ever, since no later scan comes near it."""
        T_map_rows = se3.from_quaternion(origin, (0, 0, 0, 1))
        rows = se3.transform(se3.inverse(T_map_rows), points).astype(np.float32)
        misses = np.zeros(len(rows), np.uint8)
        found = [view.gone(rows, T @ T_map_rows, misses) for view, T in self._views]
        return next((gone for gone in reversed(found) if gone is not None), None)

    def _request(self, key: Any) -> bool:
        if key in self._active or key not in self.tiles.tiles:
            return False
        self._active.add(key)
        rows, count = self.tiles.fetch(key), self.tiles.tiles[key].count
        self._backlog.extend((key, rows, first) for first in range(0, count, _SLICE))
        return True

    def _work(self, slices: int) -> None:
        for _ in range(slices):
            key, rows, first = self._backlog.popleft()
            self._levels.add(
                self._usable(self.tiles.placed(key, rows.result()[first : first + _SLICE]))
            )

    def _drop(self, key: Any) -> None:
        self.tiles.remove_from(self._levels, key, self._usable)
        self._active.remove(key)
        self.tiles.release(key)

    def _usable(self, points: Array) -> Array:
        if self.height is not None:
            points = in_the_plane(points, self.height, self.tiles.flat)
        return self._flattened(points)

    def _flattened(self, points: Array) -> Array:
        if self.height is not None:
            points = points.copy()
            points[:, 2] = self.height
        return points

"""The part of a map in use: surfels of the tiles around the vehicle."""

import math
from collections import deque
from concurrent.futures import Future

import numpy as np

from ..geometry import se3
from ..geometry.cloud import Cloud
from ..geometry.compiled import Array, kernel
from ..geometry.surfels import SPLIT, Surfels
from ..geometry.thinning import centroids
from .tiles import TILE, Key, Tiles, absolute, corner, read
from .visibility import RANGE, View

_AHEAD = TILE / 2  # m beyond the reach at which tiles start to load
_SLICE = 30_000  # points; a tile becomes surfels over several scans
_VIEWS = 10  # of the latest carvings are remembered
_CLOUD_RADIUS = 60.0  # voxels
_LASER_BAND = 0.3  # m above and below a 2D laser, of a 3D map


@kernel
def _snap(points: Array) -> None:
    """To a quarter of a millimetre, so that a tile's float32 holds just what the surfels got."""
    for i in range(len(points)):
        for axis in range(3):
            points[i, axis] = np.rint(points[i, axis] * 4096.0) / 4096.0


def tiles_within(position: Array, radius: float) -> list[Key]:
    """Nearest first."""
    x, y, tiles = position[0] / TILE, position[1] / TILE, radius / TILE + 0.02
    found = [
        (math.hypot(max(i - x, x - i - 1, 0), max(j - y, y - j - 1, 0)), (i, j))
        for i in range(math.floor(x - tiles), math.floor(x + tiles) + 1)
        for j in range(math.floor(y - tiles), math.floor(y + tiles) + 1)
    ]
    return [key for distance, key in sorted(found) if distance <= tiles]


class SurfelMap:
    """Surfels of one size. For a 2D laser, `height` is that of its plane in the map."""

    def __init__(self, tiles: Tiles, voxel: float, height: float | None = None) -> None:
        self.tiles, self.voxel, self.height = tiles, voxel, height
        self._levels = [Surfels(voxel, shaped=True, flat=height is not None, room=1 << 16)]
        self._active: set[Key] = set()
        self._backlog: deque[tuple[Key, Future[Array], int]] = deque()
        self._views: deque[tuple[View, Array]] = deque(maxlen=_VIEWS)
        self._behind: list[Key] = []
        self._position = self._planned = self._centre = np.full(3, np.inf)
        self._cloud: Cloud | None = None

    def surfels(self, level: int) -> Surfels:
        while len(self._levels) <= level:
            self._levels.append(self._levels[-1].coarser())
        return self._levels[level]

    @property
    def cloud(self) -> Cloud:
        """The points near the vehicle, for the methods that work on points."""
        if self._cloud is None or math.dist(self._position, self._centre) > 8 * self.voxel:
            self._centre, radius = self._position, _CLOUD_RADIUS * self.voxel
            parts = [np.zeros((0, self.tiles.columns or 3))]
            for key in tiles_within(self._centre, radius):
                if key in self.tiles.tiles:
                    points = self._usable(absolute(key, read(self.tiles.tiles[key].content())))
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
        if math.dist(position[:2], self._planned[:2]) > step:
            self._planned = self._position
            self.include(position, reach + step)
            for key in tiles_within(position, reach + _AHEAD):
                self._request(key)
            self._behind = sorted(self._active - set(tiles_within(position, reach + 1.5 * _AHEAD)))
            while len(self._behind) > len(self._active) // 4:  # after a jump
                self._work(len(self._backlog))
                self._drop(self._behind.pop())

    def include(self, position: Array, reach: float) -> None:
        """Have all within `reach` ready, and drop nothing."""
        needed = tiles_within(position, reach)
        for key in needed:
            late = [k for k, job in enumerate(self._backlog) if job[0] == key]
            self._work(late[-1] + 1 if late else 0)
            if self._request(key):
                self._work(len(self._backlog))

    def insert(self, points: Array, T_map_base: Array) -> int:
        """Add the points that fall where the map has none, unless they move. Says how many."""
        points = se3.transform(T_map_base, points)
        _snap(points)
        taken = self._levels[0].add(self._flattened(points), sparingly=True)
        points = np.compress(taken, points, axis=0)
        if (moving := self._lately_empty(points, T_map_base[:3, 3])) is not None:
            self._levels[0].subtract(self._flattened(points[moving]))
            points = np.compress(~moving, points, axis=0)
        self._active.update(self.tiles.add(points))
        self._changed()
        return len(points)

    def carve(self, view: View, T_map_base: Array) -> None:
        """Remove the points that `view` sees through."""
        T_base_map, T_map_tile = se3.inverse(T_map_base), np.eye(4)
        self._views.append((view, T_base_map))
        for key in self._active.intersection(tiles_within(T_map_base[:3, 3], RANGE * self.voxel)):
            tile, T_map_tile[:2, 3] = self.tiles.tiles[key], corner(key)
            rows, misses = tile.editable()
            gone = view.gone(rows, T_base_map @ T_map_tile, misses)
            if gone is not None:
                self._levels[0].subtract(self._usable(absolute(key, rows[gone])))
                tile.keep(~gone)
                self.tiles.edits += 1
                self._changed()

    def close(self) -> None:
        """Let the tiles go."""
        for key in self._active:
            self.tiles.release(key)

    def _lately_empty(self, points: Array, origin: Array) -> Array | None:
        """Traffic far behind would stay for ever, since no later scan comes near it."""
        T_map_rows = se3.from_quaternion(origin, (0, 0, 0, 1))
        rows = se3.transform(se3.inverse(T_map_rows), points).astype(np.float32)
        misses = np.zeros(len(rows), np.uint8)
        found = [view.gone(rows, T @ T_map_rows, misses) for view, T in self._views]
        return next((gone for gone in reversed(found) if gone is not None), None)

    def _request(self, key: Key) -> bool:
        if key in self._active or key not in self.tiles.tiles:
            return False
        self._active.add(key)
        rows, count = self.tiles.fetch(key), self.tiles.tiles[key].count
        self._backlog.extend((key, rows, first) for first in range(0, count, _SLICE))
        return True

    def _work(self, slices: int) -> None:
        for _ in range(slices):
            key, rows, first = self._backlog.popleft()
            self._levels[0].add(self._usable(absolute(key, rows.result()[first : first + _SLICE])))
            del self._levels[1:]

    def _drop(self, key: Key) -> None:
        self._levels[0].clear_square(corner(key), TILE)
        self._active.remove(key)
        self.tiles.release(key)
        del self._levels[1:]

    def _changed(self) -> None:
        del self._levels[1:]
        self._cloud = None

    def _usable(self, points: Array) -> Array:
        if self.height is not None and not self.tiles.flat:
            points = points[np.abs(points[:, 2] - self.height) < _LASER_BAND]
        return self._flattened(points)

    def _flattened(self, points: Array) -> Array:
        if self.height is not None:
            points = points.copy()
            points[:, 2] = self.height
        return points

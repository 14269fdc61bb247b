"""All points of a map, in square tiles that live in memory or on disk."""

import itertools
import tempfile
import weakref
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..formats.nav2 import Grid
from ..geometry import se3
from ..geometry.compiled import Array, kernel
from ..geometry.geodesy import Georeference
from ..geometry.pyramid import Pyramid
from ..geometry.voxels import SHIFT
from .fans import Fans
from .history import History
from .snapshot import Lineage, Snapshot, is_flat
from .tile import TILE, Key, Tile, TileFile, corner, read, tiles_within

NO_BOUNDS = np.array([[np.inf] * 3, [-np.inf] * 3])

_RESIDENT = 2_000_000  # points that idle tiles may keep in memory


@kernel
def _tiles_of(points: Array, keys: Array, bounds: Array) -> None:
    for i in range(len(points)):
        x, y = (points[i, 0] + SHIFT) / TILE, (points[i, 1] + SHIFT) / TILE
        keys[i] = (int(np.floor(x)) << 32) + int(np.floor(y)) + (1 << 31)
        for axis in range(3):
            bounds[0, axis] = min(bounds[0, axis], points[i, axis])
            bounds[1, axis] = max(bounds[1, axis], points[i, axis])


@kernel
def _snap(points: Array) -> None:
    for i in range(len(points)):
        for axis in range(3):
            points[i, axis] = np.rint(points[i, axis] * 4096.0) / 4096.0


class Tiles:
    """The points of a map: x y z, then any features."""

    def __init__(self, columns: int = 0) -> None:
        self.columns = columns  # 0 until the first points arrive
        self.surveyed = False  # the points came from elsewhere, and not from this drive
        self.revisited = False  # the place where points are added has been mapped before
        self.grid: Grid | None = None  # the Nav2 grid that they came from, as it was loaded
        self.reference: Georeference | None = None
        self.stored_graph: dict[str, Any] | None = None  # as it was loaded
        self.history, self.lineage = History(), Lineage()
        self.fans = Fans(np.eye(4)[None], whole=False)
        self.choices = 0  # counts the changes in what `around` gives
        self.edits, self._names = 0, itertools.count()
        self.clear()

    def clear(self) -> None:
        self.tiles: dict[Any, Tile] = {}
        self.bounds = NO_BOUNDS.copy()
        self._idle: dict[Any, Future[TileFile] | None] = {}  # oldest first, with its spill

    @classmethod
    def of(cls, chunks: Iterable[Array]) -> "Tiles":
        """From a stream of finite points of any length, with bounded memory."""
        self, parts = cls(), dict[Key, TileFile]()
        for chunk in chunks:
            self.add(chunk)
            if sum(tile.count for tile in self.tiles.values()) > _RESIDENT:
                self._flush(parts)
        if parts:
            self._flush(parts)
            self.tiles = {key: Tile(self.columns, file) for key, file in parts.items()}
        return self

    @classmethod
    def frozen(cls, snapshot: Snapshot) -> "Tiles":
        """A map of its own that starts as `snapshot`."""
        self = cls(snapshot.columns)
        self.bounds, self.grid = snapshot.bounds.copy(), snapshot.grid
        self.reference = snapshot.reference
        for key, content in snapshot.tiles.items():
            self.tiles[key] = Tile(self.columns, content if isinstance(content, TileFile) else None)
            if not isinstance(content, TileFile):
                self.tiles[key].append(content)
        return self

    def __len__(self) -> int:
        return sum(tile.count for tile in self.tiles.values())

    @property
    def flat(self) -> bool:
        return is_flat(self.bounds)

    @property
    def blank(self) -> bool:
        """Whether tracking would see no point."""
        return not self.tiles

    @property
    def foreign(self) -> bool:
        """Whether another tool made the points, with whatever errors its LiDAR had."""
        return self.surveyed and (self.stored_graph or {}).get("fixed", True)

    def advance(self, place: Array, voxel: float) -> None:
        """The vehicle has come to `place`, for a map that forgets what lies behind."""

    def around(self, position: Array, radius: float) -> list[Any]:
        """The keys that tracking needs there. Some may have no tile yet."""
        return tiles_within(position, radius)

    def pose(self, key: Any) -> Array:
        """Of a tile's rows in the map."""
        T = np.eye(4)
        T[:2, 3] = corner(key)
        return T

    def placed(self, key: Any, rows: Array) -> Array:
        return se3.transform(self.pose(key), rows)

    def rounded(self, points: Array) -> Array:
        """To a quarter of a millimetre, so that a tile's float32 holds them exactly."""
        _snap(points)
        return points

    def remove_from(self, surfels: Pyramid, key: Any, usable: Callable[[Array], Array]) -> None:
        """Take a tile's points, which `usable` chose and flattened, out of `surfels`."""
        surfels.clear_square(corner(key), TILE)

    def add(self, points: Array) -> list[Any]:
        """Append float64 points; features that the map lacks are dropped, missing ones are 0."""
        if len(points) == 0:
            return []
        points, codes = self._fitted(points), np.empty(len(points), np.int64)
        _tiles_of(np.ascontiguousarray(points), codes, self.bounds)
        order = np.argsort(codes, kind="stable")
        codes, points = codes[order], np.take(points, order, axis=0)
        edges, keys = [0, *(np.flatnonzero(codes[1:] != codes[:-1]) + 1).tolist(), len(codes)], []
        for first, last in itertools.pairwise(edges):
            x, y = divmod(int(codes[first]), 1 << 32)
            keys.append(key := (x, y - (1 << 31)))
            points[first:last, 0] -= corner(key)[0]
            points[first:last, 1] -= corner(key)[1]
            self._append(key, points[first:last])
        return keys

    def snapshot(self) -> Snapshot:
        tiles = {key: tile.content() for key, tile in self.tiles.items() if tile.count}
        return Snapshot(
            tiles, self.columns or 3, self.bounds.copy(), self.grid, self.reference,
            self.stored_graph, self.history.table, self.lineage, self.fans.copy(),
        )  # fmt: skip

    def fetch(self, key: Any) -> Future[Array]:
        """Start reading a tile in the background. It is in use until `release`."""
        self._idle.pop(key, None)
        content = self.tiles[key].content()
        if isinstance(content, TileFile):
            return self._disk.submit(content.read)
        ready: Future[Array] = Future()
        ready.set_result(content)
        return ready

    def release(self, key: Any) -> None:
        """The oldest of the idle tiles move to disk, in the background."""
        self.tiles[key].unload()
        self._idle[key] = None
        resident = sum(self.tiles[idle].resident for idle in self._idle)
        for idle, spill in list(self._idle.items()):
            tile = self.tiles[idle]
            if spill and spill.done() and not spill.exception():  # on a full disk, it stays here
                tile.file = spill.result()
                tile.unload()
            elif not spill and tile.resident and resident > _RESIDENT:
                self._idle[idle] = self._disk.submit(self._spill, read(tile.content()))
            resident -= tile.resident
            if not tile.resident:
                del self._idle[idle]

    def _fitted(self, points: Array) -> Array:
        self.columns, self.edits = self.columns or points.shape[1], self.edits + 1
        if points.shape[1] == self.columns:
            return points
        return np.pad(points, ((0, 0), (0, self.columns)))[:, : self.columns]

    def _append(self, key: Any, rows: Array) -> None:
        if key not in self.tiles:
            self.tiles[key] = Tile(self.columns)
        self._idle.pop(key, None)  # a spill that has begun would lack these
        self.tiles[key].append(rows)

    @cached_property
    def _disk(self) -> ThreadPoolExecutor:
        return ThreadPoolExecutor(1, thread_name_prefix="gcvo-tiles")

    @cached_property
    def _scratch(self) -> tempfile.TemporaryDirectory[str]:
        return tempfile.TemporaryDirectory(prefix="gcvo-tiles-")

    def _spill(self, rows: Array) -> TileFile:
        path = Path(self._scratch.name, str(next(self._names)))
        path.write_bytes(rows.data)
        file = TileFile(path, (len(rows), self.columns), temporary=True)
        weakref.finalize(file, _discard, path, self._scratch)
        return file

    def _flush(self, parts: dict[Key, TileFile]) -> None:
        for key, tile in self.tiles.items():
            path = Path(self._scratch.name, f"{key[0]}_{key[1]}")
            with path.open("ab") as file:
                file.write(read(tile.content()).data)
            before = parts[key].shape[0] if key in parts else 0
            parts[key] = TileFile(path, (before + tile.count, self.columns), temporary=True)
        self.tiles = {}


def _discard(path: Path, _folder: object) -> None:  # the reference keeps the folder until now
    with suppress(OSError):
        path.unlink()

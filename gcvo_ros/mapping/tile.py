"""One tile of a map: its place in the grid, and its rows in memory or in a file."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..geometry.compiled import Array

TILE = 32.0  # m
Key = tuple[int, int]


def corner(key: Key) -> tuple[float, float]:
    return key[0] * TILE, key[1] * TILE


def tiles_within(position: Array, radius: float) -> list[Key]:
    """Nearest first."""
    x, y, tiles = position[0] / TILE, position[1] / TILE, radius / TILE + 0.02
    found = [
        (math.hypot(max(i - x, x - i - 1, 0), max(j - y, y - j - 1, 0)), (i, j))
        for i in range(math.floor(x - tiles), math.floor(x + tiles) + 1)
        for j in range(math.floor(y - tiles), math.floor(y + tiles) + 1)
    ]
    return [key for distance, key in sorted(found) if distance <= tiles]


def absolute(key: Key, rows: Array) -> Array:
    """Float64 map coordinates of a tile's float32 rows, whose x and y are from its corner."""
    points = rows.astype(float)
    points[:, 0] += corner(key)[0]
    points[:, 1] += corner(key)[1]
    return points


@dataclass(frozen=True)
class TileFile:
    """Rows of little-endian float32."""

    path: Path
    shape: tuple[int, int]
    temporary: bool = False  # it is ours, and no save replaces it

    def read(self) -> Array:
        try:
            return np.fromfile(self.path, "<f4", self.shape[0] * self.shape[1]).reshape(self.shape)
        except (OSError, ValueError) as error:
            raise InputError(f"{self.path}: this map tile is missing or cut short") from error


class Tile:
    """Rows are appended or replaced as a whole, never changed, so a view of them is a snapshot."""

    def __init__(self, columns: int, file: TileFile | None = None) -> None:
        self.file = file  # holds the same rows, unless None
        self.count = file.shape[0] if file else 0
        self._rows = None if file else np.empty((0, columns), "f4")
        self._misses = np.zeros(0, np.uint8)

    @property
    def resident(self) -> int:
        return 0 if self._rows is None else self.count

    def content(self) -> Array | TileFile:
        return self._rows[: self.count] if self._rows is not None else self.file  # type: ignore[return-value]

    def editable(self, more: int = 0) -> tuple[Array, Array]:
        """The rows, in memory with room for `more`, and how often each was seen through."""
        if self._rows is None or self.count + more > len(self._rows):
            rows, misses = read(self.content()), self._misses[: self.count]
            self._rows = np.empty((3 * (self.count + more) // 2, rows.shape[1]), "f4")
            self._misses = np.zeros(len(self._rows), np.uint8)
            self._rows[: self.count], self._misses[: len(misses)] = rows, misses
        return self._rows[: self.count], self._misses[: self.count]

    def append(self, rows: Array) -> None:
        self.editable(len(rows))
        self._rows[self.count : self.count + len(rows)] = rows  # type: ignore[index]
        self.count, self.file = self.count + len(rows), None

    def keep(self, kept: Array) -> None:
        rows, misses = self.editable()
        self._rows, self._misses = np.compress(kept, rows, axis=0), misses[kept]
        self.count, self.file = len(self._rows), None

    def unload(self) -> None:
        if self.file:
            self._rows, self._misses = None, np.zeros(0, np.uint8)


Content = Array | TileFile


def read(content: Content) -> Array:
    return content.read() if isinstance(content, TileFile) else content

"""A map at one instant, for saving, drawing and searching it while it goes on changing."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..formats.nav2 import Grid
from ..geometry.compiled import Array
from ..geometry.geodesy import Georeference
from .fans import Fans
from .history import NO_HISTORY, Table
from .tile import TILE, Content, Key, absolute, corner, read

Revision = tuple[int, int, int]  # of a file: its inode, its size, and when it was written
Lineage = set[Revision]  # of the files that a map was loaded from, or was saved to

_FLAT = 0.5  # m: a map with less height than this is a 2D laser's


def is_flat(bounds: Array) -> bool:
    return bool(bounds[1, 2] - bounds[0, 2] < _FLAT)


@dataclass(frozen=True)
class Snapshot:
    """Any thread may read one."""

    tiles: Mapping[Key, Content]
    columns: int
    bounds: Array  # 2 x 3; may be wider than the points, after some were removed
    grid: Grid | None = None  # the Nav2 grid that the map was loaded from
    reference: Georeference | None = None
    stored_graph: dict[str, Any] | None = None
    history: Table = NO_HISTORY
    lineage: Lineage = field(default_factory=set)  # the map's own, which a save adds to
    fans: Fans | None = None

    def __len__(self) -> int:
        return sum(content.shape[0] for content in self.tiles.values())

    @property
    def flat(self) -> bool:
        return is_flat(self.bounds)

    def near(self, position: Array, radius: float) -> "Snapshot":
        """The tiles around a position."""
        centre = position[:2] - TILE / 2
        keys = [key for key in self.tiles if math.dist(corner(key), centre) < radius]
        corners = np.array([corner(key) for key in keys] or [(position[0], position[1])])
        bounds = self.bounds.copy()
        bounds[:, :2] = bounds[:, :2].clip(corners.min(axis=0) - 1, corners.max(axis=0) + TILE)
        tiles = {key: self.tiles[key] for key in keys}
        return Snapshot(tiles, self.columns, bounds, self.grid, self.reference, fans=self.fans)

    def graph(self) -> dict[str, Any] | None:
        """The pose graph as it is saved, with the keyframe of each point in `chunks`."""
        return self.stored_graph

    def chunks(self) -> Iterator[Array]:
        return (absolute(key, read(self.tiles[key])) for key in sorted(self.tiles))

    def points(self) -> Array:
        return np.concatenate([np.zeros((0, self.columns)), *self.chunks()])

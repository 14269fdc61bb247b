"""What the hypotheses read of a map, kept for as long as the map stays the same."""

from ..geometry.cloud import Cloud
from ..mapping.snapshot import Snapshot
from ..mapping.tiles import Tiles
from ..search.place_index import PlaceIndex
from .field import Field


class Indexes:
    """`least_voxel` is the finest that the map's points allow."""

    def __init__(self, snapshot: Snapshot, least_voxel: float = 0.0) -> None:
        self.snapshot, self.least_voxel = snapshot, least_voxel
        self._field: Field | None = None
        self._places: PlaceIndex | None = None

    def field(self, cloud: Cloud, base_height: float) -> Field:
        """A 2D laser meets a 3D map at its own height above `base_height`."""
        height = None
        if cloud.flat:
            height = 0.0 if self.snapshot.flat else base_height + float(cloud.points[0, 2])
        if not self._field or (self._field.voxel, self._field.height) != (cloud.voxel, height):
            self._field = Field(self.snapshot, cloud.voxel, height)
        return self._field

    def places(self, cloud: Cloud) -> PlaceIndex:
        cell = max(cloud.voxel, self.least_voxel / (2 if cloud.flat else 1))
        flat = cloud.flat and self.snapshot.flat
        if not self._places or (self._places.cell, self._places.flat) != (cell, flat):
            self._places = PlaceIndex(self.snapshot, cell, flat)
        return self._places


class IndexCache:
    def __init__(self, least_voxel: float) -> None:
        self.least_voxel = least_voxel
        self._last: tuple[tuple[Tiles, int], Indexes] | None = None

    def of(self, tiles: Tiles) -> Indexes:
        if not self._last or self._last[0] != (tiles, tiles.edits):
            self._last = (tiles, tiles.edits), Indexes(tiles.snapshot(), self.least_voxel)
        return self._last[1]

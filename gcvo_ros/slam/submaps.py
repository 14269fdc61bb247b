"""The points of a map that is being made, each in the frame of the keyframe that added it.

When the graph moves a keyframe its points go with it, and what was carved stays gone. Tracking sees
only the `local` keyframes. A map from elsewhere stays in its square tiles, fixed, as keyframe 0.
"""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..geometry import se3
from ..geometry.compiled import Array
from ..geometry.pyramid import Pyramid
from ..geometry.voxels import SHIFT
from ..mapping.tiles import NO_BOUNDS, Tiles
from ..mapping.tile import TILE, Content, Key, absolute, read, tiles_within
from ..mapping.snapshot import Snapshot

Runs = list[tuple[int, int]]  # a keyframe, and how many points in a row are its own
_CORNERS = np.array(list(itertools.product((0, 1), repeat=3)))


class Submaps(Tiles):
    """The key of a keyframe's points is its number."""

    def __init__(self, fixed: Tiles | None = None) -> None:
        self.poses, self._boxes = np.eye(4)[None], NO_BOUNDS[None].copy()  # each in its own frame
        self.anchor = 0  # the keyframe that new points go to
        self.local: Array | None = None  # None: all
        self.describe: Callable[[], Callable[[Runs], dict[str, Any]]] | None = None
        self._footprints: dict[Key, Array] = {}
        super().__init__()
        self.fixed = self.revisited = bool(fixed and fixed.tiles)
        self.fans.whole = not self.fixed
        if fixed is not None:
            self._source, self.history = fixed, fixed.history  # it keeps the files of its tiles
            self.tiles, self.columns, self.bounds = fixed.tiles, fixed.columns, fixed.bounds
            self.surveyed, self.grid, self.reference = fixed.surveyed, fixed.grid, fixed.reference
            self.lineage = fixed.lineage

    def clear(self) -> None:
        super().clear()
        self._boxes[:] = NO_BOUNDS

    def place(self, poses: Array) -> None:
        """Move the keyframes, or add some. What moves must not be in a `SurfelMap`."""
        added = np.tile(NO_BOUNDS, (len(poses) - len(self.poses), 1, 1))
        moved = not np.array_equal(poses[: len(self.poses)], self.poses)
        self.poses, self._boxes = poses, np.concatenate([self._boxes, added])
        self.fans.poses = poses
        if moved and len(keyframes := np.flatnonzero(np.isfinite(self._boxes[:, 0, 0]))):
            boxes = self._placed_boxes(keyframes).reshape(-1, 3)
            boxes = np.concatenate([boxes, self.bounds]) if self.fixed else boxes
            self.bounds, self.edits = np.array([boxes.min(0), boxes.max(0)]), self.edits + 1

    def focus(self, anchor: int, local: Array | None) -> None:
        if anchor != self.anchor:
            self.revisited = anchor in self.tiles or (self.fixed and anchor == 0)
        self.anchor, self.local, self.choices = anchor, local, self.choices + 1

    @property
    def blank(self) -> bool:
        if self.local is None or len(self.local) > 1 or self._adds_to_fixed:
            return not self.tiles
        return self.anchor not in self.tiles

    @property
    def foreign(self) -> bool:
        return self.fixed

    def around(self, position: Array, radius: float) -> list[Any]:
        local = np.arange(len(self.poses)) if self.local is None else self.local
        return self.keys(local, position, radius)

    def keys(self, keyframes: Array, position: Array, radius: float) -> list[Any]:
        """Those with points of these keyframes within `radius`, in the plane."""
        squares = super().around(position, radius) if self.fixed and 0 in keyframes else []
        keyframes = keyframes[np.isfinite(self._boxes[keyframes, 0, 0])]
        low, high = self._placed_boxes(keyframes)[:, :, :2].swapaxes(0, 1)
        apart = np.linalg.norm(position[:2].clip(low, high) - position[:2], axis=1)
        return [*keyframes[apart <= radius].tolist(), *squares]

    def pose(self, key: Any) -> Array:
        return self.poses[key] if isinstance(key, int) else super().pose(key)

    def rounded(self, points: Array) -> Array:
        if self._adds_to_fixed:
            return super().rounded(points)
        return se3.transform(self.poses[self.anchor], self._rows(points))

    def add(self, points: Array) -> list[Any]:
        if self._adds_to_fixed or not len(points):
            return super().add(points)
        rows, box = self._rows(self._fitted(points)), self._boxes[self.anchor]
        for bounds, part in ((box, rows), (self.bounds, points)):
            axes = np.ascontiguousarray(part[:, :3].T)
            bounds[:] = np.minimum(bounds[0], axes.min(1)), np.maximum(bounds[1], axes.max(1))
        self._append(self.anchor, rows)
        return [self.anchor]

    def share_on_fixed(self, points: Array) -> float:
        """Of points, those over or under the fixed map as it was loaded."""
        cells = np.floor(points[:, :2] + SHIFT).astype(int).tolist()
        size = int(TILE)
        on = [self._footprint((x // size, y // size))[x % size, y % size] for x, y in cells]
        return float(np.mean(on))

    def remove_from(self, surfels: Pyramid, key: Any, usable: Callable[[Array], Array]) -> None:
        """Keyframes overlap, so their points are taken out one by one."""
        surfels.drop(usable(self.placed(key, read(self.tiles[key].content()))))

    def parts(self) -> "Parts":
        contents = {key: tile.content() for key, tile in self.tiles.items() if tile.count}
        return Parts(contents, self.poses)

    def snapshot(self) -> Snapshot:
        if self.fixed:
            self._keep_overlapped()
        assembly = _Assembly(self.parts())
        describe = self.describe() if self.describe else None
        columns, bounds = self.columns or 3, self.bounds.copy()
        return _Assembled(
            assembly, columns, bounds, self.grid, self.reference, None, self.history.table,
            self.lineage, self.fans.copy(), describe,
        )  # fmt: skip

    @property
    def _adds_to_fixed(self) -> bool:
        return self.fixed and self.anchor == 0

    def _footprint(self, key: Key) -> Array:
        """Which square metres of a tile have points."""
        if key not in self._footprints:
            filled = self._footprints[key] = np.zeros((int(TILE), int(TILE)), bool)
            if key in self.tiles:
                cells = (read(self.tiles[key].content())[:, :2] + SHIFT).clip(0, TILE - 1)
                filled[tuple(cells.astype(int).T)] = True
        return self._footprints[key]

    def _append(self, key: Any, rows: Array) -> None:
        if self.local is not None and not isinstance(key, int):
            self._footprint(key)
        super()._append(key, rows)

    def _rows(self, points: Array) -> Array:
        return se3.transform(se3.inverse(self.poses[self.anchor]), points).astype(np.float32)

    def _placed_boxes(self, keyframes: Array) -> Array:
        poses, corners = self.poses[keyframes], self._boxes[keyframes][:, _CORNERS, np.arange(3)]
        corners = corners @ poses[:, :3, :3].transpose(0, 2, 1) + poses[:, None, :3, 3]
        return np.stack([corners.min(axis=1), corners.max(axis=1)], axis=1)

    def _keep_overlapped(self) -> None:
        """Saving over a folder replaces the files of the tiles that keyframes have added to."""
        for box in self._placed_boxes(np.flatnonzero(np.isfinite(self._boxes[:, 0, 0]))):
            for key in tiles_within(
                box.mean(axis=0), float(np.hypot(*np.ptp(box, axis=0)[:2])) / 2
            ):
                if (tile := self.tiles.get(key)) and tile.file and not tile.file.temporary:
                    tile.append(np.zeros((0, self.columns), np.float32))


@dataclass(frozen=True)
class Parts:
    """The submaps at one instant, for any thread."""

    contents: dict[Any, Content]
    poses: Array

    def chunks(self, keys: Iterable[Any]) -> Iterator[Array]:
        for key in keys:
            rows = read(self.contents[key])
            yield (
                se3.transform(self.poses[key], rows)
                if isinstance(key, int)
                else absolute(key, rows)
            )


class _Assembly(Mapping[Key, Content]):
    """The submaps as square tiles. They are sorted into those by the first thread that looks."""

    def __init__(self, parts: Parts) -> None:
        self.parts = parts
        self.runs = defaultdict[Key, Runs](list)

    def __getitem__(self, key: Key) -> Content:
        return self._squares[key]

    def __iter__(self) -> Iterator[Key]:
        return iter(self._squares)

    def __len__(self) -> int:
        return len(self._squares)

    def __bool__(self) -> bool:
        return bool(self.parts.contents)

    @cached_property
    def _squares(self) -> dict[Key, Content]:
        contents = self.parts.contents
        squares = {key: content for key, content in contents.items() if not isinstance(key, int)}
        for key, content in squares.items():
            self.runs[key].append((0, content.shape[0]))
        self._sorted = Tiles.of(self._counted(sorted(contents.keys() - squares.keys())))
        for key, added in self._sorted.snapshot().tiles.items():
            fixed = squares.get(key)
            squares[key] = added if fixed is None else np.concatenate([read(fixed), read(added)])
        return squares

    def _counted(self, keyframes: list[int]) -> Iterator[Array]:
        for keyframe, points in zip(keyframes, self.parts.chunks(keyframes), strict=True):
            x, y = np.floor((points[:, :2].T + SHIFT) / TILE).astype(int)
            rows = int(np.ptp(y)) + 1
            counts = np.bincount((x - x.min()) * rows + y - y.min())
            for code in np.flatnonzero(counts).tolist():
                key = int(x.min()) + code // rows, int(y.min()) + code % rows
                self.runs[key].append((keyframe, int(counts[code])))
            yield points


@dataclass(frozen=True)
class _Assembled(Snapshot):
    tiles: _Assembly
    describe: Callable[[Runs], dict[str, Any]] | None = None

    def __len__(self) -> int:
        return sum(content.shape[0] for content in self.tiles.parts.contents.values())

    def graph(self) -> dict[str, Any] | None:
        runs = [run for key in sorted(self.tiles) for run in self.tiles.runs[key]]
        return self.describe(runs) if self.describe else None

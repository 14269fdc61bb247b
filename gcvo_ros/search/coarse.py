"""Candidates: the scan's upright cells slid over the map's at every heading, then a vote on z."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..geometry import se3
from ..geometry.compiled import Array, kernel
from ..geometry.small import add, rotate, row_of, split_pose
from ..geometry.voxels import SHIFT
from ..mapping.tiles import TILE
from .outline import LAYERS, UP, PlaceIndex, Outline, cells_of

REACH = 56  # cells of the scan that count
_BLOCK = 128  # cells searched at once, along x and y
_SAMPLES = 200  # at most 257, whose sum still fits 16 bits
_SECTORS = 8  # each keeps its own best heading, or a symmetric room would hide its rivals
_PEAKS = 60  # of each block
_NEAR = np.array([[0.45, 0.65, 0.45], [0.65, 1.0, 0.65], [0.45, 0.65, 0.45]]) - 1


class Window(NamedTuple):
    """Where to look."""

    T: Array
    radius: float
    turn: float = math.pi  # rad either way


class Candidate(NamedTuple):
    score: float
    T: Array


@kernel
def _correlate(field: Array, offsets: Array, sums: Array, best: Array) -> None:
    """`best` gets, for each sector and cell, the highest sum << 16 with its heading."""
    width = len(sums)
    for heading in range(len(offsets)):
        for row in range(best.shape[1]):
            sums[:] = 0
            for offset in offsets[heading]:
                first = np.uint64(row * (width + 2 * REACH) + offset)
                for column in range(width):
                    sums[column] += field[first + np.uint64(column)]
            kept = best[heading * _SECTORS // len(offsets), row]
            for column in range(width):
                kept[column] = max(kept[column], np.uint32(sums[column] << 16 | heading))


@kernel
def _vote(starts: Array, layers: Array, points: Array, T: Array, votes: Array) -> None:
    """Each point votes for the lifts that put it in a filled cell. All is in cells, not metres."""
    R, t = split_pose(T)
    for i in range(len(points)):
        x, y, z = add(rotate(R, row_of(points, i)), t, 1.0)
        if 0 <= x < starts.shape[0] and 0 <= y < starts.shape[1]:
            for k in range(starts[int(x), int(y), 0], starts[int(x), int(y), 1]):
                lift = layers[k] - math.floor(z * LAYERS)
                if 0 <= lift < len(votes):
                    votes[lift] += 1


def _spread(points: Array, count: int) -> Array:
    return points[np.linspace(0, len(points) - 1, min(count, len(points))).astype(int)]


class Query:
    """A scan, levelled on its ground."""

    def __init__(self, points: Array, cell: float, flat: bool) -> None:
        points = points[np.linalg.norm(points[:, :3], axis=1) < (REACH - 2) * cell, :3]
        self.flat, self.T_level_base = flat, se3.turn_between(Outline.of(points, cell, flat).up, UP)
        outline = Outline.of(se3.transform(self.T_level_base, points), cell, flat)
        x, y, _ = cells_of(outline.upright, cell).T
        columns = outline.upright[np.unique((x << 21) + y, return_index=True)[1]]
        self.columns = _spread(columns, _SAMPLES) / cell
        self.points = _spread(outline.points, 3 * _SAMPLES) / cell
        ranges = np.hypot(*self.columns[:, :2].T)
        self.step = 1.2 / max(np.percentile(ranges, 75) if len(ranges) else 0.0, 10.0)  # rad


class _Block:
    """A square of the map from cell `first` on, with a margin for the scan to reach into."""

    def __init__(self, outline: Outline, first: Array, size: Array, cell: float) -> None:
        self._cell, self._first, self._size = cell, first, size
        self._T_map_level, shape = se3.turn_between(UP, outline.up), tuple(size + 2 * REACH)
        x, y, _ = self._inside(outline.upright).T
        upright = np.zeros(shape, np.float32)
        upright[x, y] = 1
        near = ndimage.grey_dilation(upright, structure=_NEAR)
        clutter = ndimage.uniform_filter(near, 9)  # in a thicket, any scan would find a match
        self._field = (160 * (near - 0.5 * clutter + 0.5)).astype(np.uint8)
        x, y, z = self._inside(outline.points).T
        columns = x * shape[1] + y
        ends = np.cumsum(counts := np.bincount(columns, minlength=upright.size))
        self._starts = np.column_stack([ends - counts, ends]).reshape(*shape, 2)
        self._lowest = int(np.percentile(z, 0.01)) - 2 * REACH if len(z) else 0
        self._layers = z[np.argsort(columns, kind="stable")] - self._lowest
        self._lifts = min(int(self._layers.max(initial=0)) + 2 * REACH, 4096)

    def _inside(self, points: Array) -> Array:
        cells = cells_of(points, self._cell) - [*(self._first - REACH), 0]
        return cells[((cells[:, :2] >= 0) & (cells[:, :2] < self._size + 2 * REACH)).all(axis=1)]

    def peaks(self, query: Query, yaws: Array) -> Iterator[Candidate]:
        turns = np.zeros((len(yaws), 4, 4))
        turns[:, 0, 0] = turns[:, 1, 1] = np.cos(yaws)
        turns[:, 0, 1], turns[:, 1, 0] = -np.sin(yaws), np.sin(yaws)
        turns[:, 2, 2] = turns[:, 3, 3] = 1
        turns = self._T_map_level @ turns
        x, y = np.rint(turns[:, :2, :3] @ query.columns.T).astype(np.int32).swapaxes(0, 1) + REACH
        offsets = np.ascontiguousarray(x * self._field.shape[1] + y, np.int32)
        best = np.zeros((_SECTORS, *self._size), np.uint32)
        _correlate(self._field.ravel(), offsets, np.empty(self._size[1], np.uint16), best)
        peaks = np.argwhere((best == ndimage.maximum_filter(best, (1, 5, 5))) & (best > 0))
        values = best[tuple(peaks.T)]
        for k in np.argsort(values)[::-1][:_PEAKS]:
            T = turns[values[k] & 0xFFFF] @ query.T_level_base
            T[:2, 3] = (self._first + peaks[k, 1:] + 0.5) * self._cell - SHIFT
            score = float(values[k] >> 16) / (160 * len(query.columns))
            yield from self.lifted(query, Candidate(score, T))

    def lifted(self, query: Query, candidate: Candidate) -> Iterator[Candidate]:
        """At each height that fits: a building has several floors."""
        if query.flat:
            yield candidate
            return
        T, votes = candidate.T @ se3.inverse(query.T_level_base), np.zeros(self._lifts)
        T[:3, 3] = *((T[:2, 3] + SHIFT) / self._cell - self._first + REACH), 0.0
        _vote(self._starts, self._layers, query.points, T, votes)
        votes = np.convolve(votes, [0.25, 1, 0.25], "same") / max(len(query.points), 1)
        least, storey = 0.75 * votes.max(), math.ceil(1.5 * LAYERS / self._cell)
        for _ in range(4):
            lift = int(votes.argmax())
            if votes[lift] <= least:
                return
            T = candidate.T.copy()
            T[2, 3] = (lift + self._lowest) * self._cell / LAYERS - SHIFT
            yield Candidate(candidate.score + votes[lift], T)
            votes[max(lift - storey, 0) : lift + storey] = 0


def _block(index: PlaceIndex, first: Array, size: Array) -> _Block | None:
    outline = index.within((first - REACH) * index.cell, (first + size + REACH) * index.cell)
    return outline and _Block(outline, first, size, index.cell)


def heights(index: PlaceIndex, query: Query, T: Array) -> list[Array]:
    """`T` at each height where the scan meets the map."""
    block = _block(index, cells_of(T[:3, 3], index.cell)[:2], np.ones(2, int))
    return [c.T for c in block.lifted(query, Candidate(0.0, T))] if block else []


def squares(index: PlaceIndex, window: Window | None) -> list[tuple[Array, Array]]:
    """The first cell and the size of each block to search."""
    low, high = index.snapshot.bounds[:, :2] + np.array([[-4], [4]]) * index.cell
    if window:
        low = np.maximum(low, window.T[:2, 3] - window.radius)
        high = np.minimum(high, window.T[:2, 3] + window.radius)
    if not (low < high).all():
        return []
    low, high = np.floor(low / index.cell).astype(int), np.ceil(high / index.cell).astype(int) + 1
    found = set[tuple[int, int]]()
    for key in index.snapshot.tiles:  # not all within the bounds, which one stray point can inflate
        near = (np.array(key) + np.array([[-0.25], [1.25]])) * TILE / index.cell
        (x0, y0), (x1, y1) = ((near - low) // _BLOCK).astype(int).tolist()
        found.update((x, y) for x in range(max(x0, 0), x1 + 1) for y in range(max(y0, 0), y1 + 1))
    firsts = [low + _BLOCK * np.array(place) for place in sorted(found)]
    return [(first, np.minimum(high - first, _BLOCK)) for first in firsts if (first < high).all()]


def candidates(
    index: PlaceIndex, query: Query, window: Window | None, square: tuple[Array, Array]
) -> list[Candidate]:
    block = _block(index, *square) if len(query.columns) else None
    middle, turn = (se3.yaw_of(window.T), min(window.turn, math.pi)) if window else (0.0, math.pi)
    yaws = middle + np.linspace(-turn, turn, math.ceil(2 * turn / query.step), endpoint=False)
    return list(block.peaks(query, yaws)) if block else []

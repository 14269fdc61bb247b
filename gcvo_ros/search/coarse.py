"""Candidates: the scan's upright cells slid over the map's at every heading, then a vote on z."""

import math
from typing import NamedTuple

import numpy as np

from ..geometry import se3
from ..geometry.compiled import Array, kernel
from ..geometry.vectors import add, rotate, row_of, split_pose
from ..geometry.voxels import SHIFT
from ..mapping.tile import TILE
from .correlation import GROUP, best_poses, likelihood_field
from .place_index import LAYERS, UP, Occupancy, PlaceIndex, occupancy_of

REACH = 56  # cells of the scan that count
_BLOCK = 128  # cells searched at once, along x and y
_SAMPLES = 200  # of the scan's upright columns
_PEAKS, _FEWEST_PEAKS, _ALL_PEAKS = 60, 15, 3000  # of each block, at most and least; of all
_FLOORS = 4  # the most heights that are tried at one peak
_RIVAL_FLOOR = 0.75  # the share of the best height's votes that another needs
_STOREY = 1.5  # m between two heights, at least
_MOST_LIFTS = 4096  # layers above the lowest


class Window(NamedTuple):
    """Where to look."""

    T: Array
    radius: float
    turn: float = math.pi  # rad either way


class Candidate(NamedTuple):
    score: float
    T: Array


@kernel
def _stack(
    cells: Array, stands: Array, first: Array, upright: Array, heads: Array, links: Array
) -> int:
    """Chains the cells of each column: a link is a layer and the next link. Returns their count."""
    count = 0
    for i in range(len(cells)):
        x, y = cells[i, 0] - first[0], cells[i, 1] - first[1]
        if 0 <= x < heads.shape[0] and 0 <= y < heads.shape[1]:
            upright[x, y] |= stands[i]
            links[count, 0], links[count, 1], heads[x, y] = cells[i, 2], heads[x, y], count
            count += 1
    return count


@kernel
def _vote(heads: Array, links: Array, points: Array, poses: Array, votes: Array) -> None:
    """Each point votes for the lifts that put it in a filled cell. All is in cells, not metres."""
    for pose in range(len(poses)):
        R, t = split_pose(poses[pose])
        for i in range(len(points)):
            x, y, z = add(rotate(R, row_of(points, i)), t, 1.0)
            if 0 <= x < heads.shape[0] and 0 <= y < heads.shape[1]:
                link, layer = heads[int(x), int(y)], math.floor(z * LAYERS)
                while link >= 0:
                    lift, link = links[link, 0] - layer, links[link, 1]
                    if 0 < lift < votes.shape[1] - 1:
                        votes[pose, lift - 1] += 0.25
                        votes[pose, lift] += 1.0
                        votes[pose, lift + 1] += 0.25


def _spread(points: Array, count: int) -> Array:
    return points[np.linspace(0, len(points) - 1, count).astype(int)]


def _column_of(position: Array, cell: float) -> Array:
    return np.floor((position[:2] + SHIFT) / cell).astype(np.int64)


class Query:
    """A scan, levelled on its ground."""

    def __init__(self, points: Array, cell: float, flat: bool) -> None:
        points = points[np.linalg.norm(points[:, :3], axis=1) < (REACH - 2) * cell, :3]
        self.flat = flat
        self.T_level_base = se3.turn_between(occupancy_of(points, cell, flat)[0].up, UP)
        occupancy, points = occupancy_of(se3.transform(self.T_level_base, points), cell, flat)
        order = np.lexsort(occupancy.cells.T[::-1])
        upright = order[occupancy.stands[order]]
        columns = points[upright[np.unique(occupancy.cells[upright, :2], True, axis=0)[1]]]
        self.columns = (
            _spread(columns, min(GROUP * math.ceil(len(columns) / GROUP), _SAMPLES)) / cell
        )
        self.points = _spread(points[order], min(len(points), 3 * _SAMPLES)) / cell
        ranges = np.hypot(*self.columns[:, :2].T)
        self.step = 1.2 / max(np.percentile(ranges, 75) if len(ranges) else 0.0, 10.0)  # rad


class _Block:
    """A square of the map from cell `first` on, with a margin for the scan to reach into."""

    def __init__(self, occupancy: Occupancy, first: Array, size: Array, cell: float) -> None:
        self._cell, self._first, self._size = cell, first, size
        self._T_map_level, shape = se3.turn_between(UP, occupancy.up), tuple(size + 2 * REACH)
        self._upright, self._heads = np.zeros(shape, bool), np.full(shape, -1, np.int32)
        self._links = np.empty((len(occupancy.cells), 2), np.int32)
        count = _stack(
            occupancy.cells,
            occupancy.stands,
            first - REACH,
            self._upright,
            self._heads,
            self._links,
        )
        layers = self._links[:count, 0] if count else np.zeros(1, int)
        sample = np.sort(layers[:: 1 + count // 5000])  # all but a stray point far below
        self._lowest = int(sample[len(sample) // 1000]) - 2 * REACH
        self._lifts = min(int(layers.max()) - self._lowest + 2 * REACH, _MOST_LIFTS)

    def peaks(self, query: Query, yaws: Array, count: int) -> list[Candidate]:
        turns = np.zeros((len(yaws), 4, 4))
        turns[:, 0, 0] = turns[:, 1, 1] = np.cos(yaws)
        turns[:, 0, 1], turns[:, 1, 0] = -np.sin(yaws), np.sin(yaws)
        turns[:, 2, 2] = turns[:, 3, 3] = 1
        turns, stride = self._T_map_level @ turns, self._upright.shape[1]
        x, y = np.rint(turns[:, :2, :3] @ query.columns.T).astype(np.int64).swapaxes(0, 1) + REACH
        field, offsets = likelihood_field(self._upright), np.ascontiguousarray(x * stride + y)
        scores, headings, cells = best_poses(field, stride, offsets, self._size, count)
        poses = turns[headings] @ query.T_level_base
        poses[:, :2, 3] = (self._first + cells + 0.5) * self._cell - SHIFT
        return self.lifted(query, scores, poses)

    def lifted(self, query: Query, scores: Array, poses: Array) -> list[Candidate]:
        """Each pose at each height that fits: a building has several floors."""
        if query.flat:
            return list(map(Candidate, scores, poses))
        local, votes = poses @ se3.inverse(query.T_level_base), np.zeros((len(poses), self._lifts))
        local[:, :2, 3] = (local[:, :2, 3] + SHIFT) / self._cell - self._first + REACH
        local[:, 2, 3] = self._lowest / LAYERS
        _vote(self._heads, self._links, query.points, local, votes)
        least, found = _RIVAL_FLOOR * votes.max(axis=1), list[Candidate]()
        for _ in range(_FLOORS):
            lifts, most = votes.argmax(axis=1), votes.max(axis=1)
            if not (fits := most > least).any():
                break
            raised = poses[fits]
            raised[:, 2, 3] = (lifts[fits] + self._lowest) * self._cell / LAYERS - SHIFT
            found += map(Candidate, scores[fits] + most[fits] / len(query.points), raised)
            apart = np.abs(np.arange(self._lifts) - lifts[:, None])
            votes[apart < _STOREY * LAYERS / self._cell] = 0
        return found


def _block(index: PlaceIndex, first: Array, size: Array) -> _Block | None:
    occupancy = index.within((first - REACH) * index.cell, (first + size + REACH) * index.cell)
    return occupancy and _Block(occupancy, first, size, index.cell)


def heights(index: PlaceIndex, query: Query, T: Array) -> list[Array]:
    """`T` at each height where the scan meets the map."""
    block = _block(index, _column_of(T[:3, 3], index.cell), np.ones(2, int))
    return [c.T for c in block.lifted(query, np.zeros(1), T[None])] if block else []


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
    index: PlaceIndex, query: Query, window: Window | None, square: tuple[Array, Array], blocks: int
) -> list[Candidate]:
    """Those of one square, of the `blocks` that are searched."""
    count = min(max(_ALL_PEAKS // blocks, _FEWEST_PEAKS), _PEAKS)
    block = _block(index, *square) if len(query.columns) else None
    middle, turn = (se3.yaw_of(window.T), min(window.turn, math.pi)) if window else (0.0, math.pi)
    yaws = middle + np.linspace(-turn, turn, math.ceil(2 * turn / query.step), endpoint=False)
    return block.peaks(query, yaws, count) if block else []

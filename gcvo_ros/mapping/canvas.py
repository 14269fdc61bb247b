"""An occupancy grid from fans of beams. Only those that are new, gone or moved are drawn again."""

import math

import numpy as np

from ..formats.nav2 import FREE, OCCUPIED, UNKNOWN, Grid
from ..geometry.compiled import Array, helper, kernel
from ..geometry.surfels import SPLIT
from .fans import DRIVEN, HIT, UNIT, Fan, Placement

# What one fan says of a cell, the strongest last. A beam that passes beside a hit may graze a wall.
# A lone return may be dust or a mixed pixel, so it takes two to occupy a cell.
_PASSED, _BESIDE, _GRAZED, _LONE, _STRUCK, _CROSSED = range(1, 7)
# Their log odds in thousandths, so that sums can be undone exactly: the probabilities of being
# occupied are 0.4, none, 0.48, 0.64, 0.7 and 0.05. Before any, it is 0.35.
_LOG_ODDS, _PRIOR = np.array([0, -405, 0, -71, 575, 847, -2944], np.int32), -619
_SAME_SURFACE = 2.5  # spacings of the thinned scan, within which two hits are joined
_GRAZING = 3.0  # times as far, where the beams meet a surface at 20 degrees
_BEND = math.tan(math.radians(10))  # within which three hits are in line
_MARGIN, _GROWTH = 2, 128  # cells


class Canvas:
    _drawn: dict[Fan, Placement]
    _boxes: dict[Fan, tuple[int, ...]]  # of their cells: left, bottom, right and top

    def __init__(self) -> None:
        self._clear(0.0)

    def grid(self, placed: dict[Fan, Placement], resolution: float) -> Grid:
        """Of one fan or more."""
        stale = [fan for fan, place in self._drawn.items() if placed.get(fan) != place]
        if resolution != self._resolution or 2 * len(stale) > len(self._drawn):
            self._clear(resolution)
            stale = []
        for fan in stale:
            self._draw(fan, self._drawn.pop(fan), -1)
            del self._boxes[fan]
        for fan in placed.keys() - self._drawn.keys():
            self._draw(fan, placed[fan], 1)
        self._drawn = placed
        boxes = np.array([*self._boxes.values()])
        low, high = boxes[:, :2].min(axis=0), boxes[:, 2:].max(axis=0)
        self._trim(low, high)
        values = np.empty((high - low)[::-1], np.int8)
        left, bottom = low - self._corner
        _classify(self._sums, left, bottom, values)
        return Grid(values, (low * resolution).round(6), resolution)

    def _clear(self, resolution: float) -> None:
        self._resolution, self._drawn, self._boxes = resolution, {}, {}
        self._sums, self._corner = np.zeros((0, 0), np.int32), np.zeros(2, int)  # in cells

    def _draw(self, fan: Fan, place: Placement, sign: int) -> None:
        (x, y, yaw), size = place, self._resolution
        turn = np.array([[math.cos(yaw), math.sin(yaw)], [-math.sin(yaw), math.cos(yaw)]])
        ends = (np.vstack([fan.ends[:, :2], [0, 0]]) @ turn * UNIT + [x, y]) / size
        low = np.floor(ends.min(axis=0)).astype(int) - _MARGIN
        high = np.floor(ends.max(axis=0)).astype(int) + _MARGIN + 1
        self._cover(low, high)
        self._boxes[fan] = *low.tolist(), *high.tolist()
        marks, kinds = np.zeros((high - low)[::-1], np.uint8), np.ascontiguousarray(fan.ends[:, 2])
        _mark_walls(ends := ends - low, kinds, _SAME_SURFACE * fan.voxel / SPLIT / size, marks)
        _mark_beams(ends, kinds, marks)
        _add(marks, sign * _LOG_ODDS, self._sums, *(low - self._corner))

    def _cover(self, low: Array, high: Array) -> None:
        self._corner = self._corner if self._sums.size else low
        lacking = np.array([self._corner - low, high - self._corner - self._sums.shape[::-1]])
        if (lacking > 0).any():
            before, after = np.where(lacking > 0, lacking + _GROWTH, 0)
            self._sums = np.pad(self._sums, np.column_stack([before, after])[::-1])
            self._corner = self._corner - before

    def _trim(self, low: Array, high: Array) -> None:
        """Let go of the cells that the fans have left behind."""
        if (self._sums.shape[::-1] - (high - low) > 4 * _GROWTH).any():
            (left, bottom), (right, top) = low - self._corner, high - self._corner
            self._sums, self._corner = self._sums[bottom:top, left:right].copy(), low


@helper
def _cell(ends: Array, i: int, j: int, share: float) -> tuple[int, int]:
    """The row and the column, that `share` of the way from end `i` to end `j`."""
    x, y = ends[i, 0], ends[i, 1]
    return int(y + (ends[j, 1] - y) * share), int(x + (ends[j, 0] - x) * share)


@helper
def _steps(ends: Array, i: int, j: int) -> int:
    return int(max(abs(ends[j, 0] - ends[i, 0]), abs(ends[j, 1] - ends[i, 1]))) + 1


@helper
def _stamp(marks: Array, cell: tuple[int, int], middle: int, around: int) -> None:
    row, column = cell
    for r in range(row - 1, row + 2):
        for c in range(column - 1, column + 2):
            marks[r, c] = max(marks[r, c], middle if (r, c) == cell else around)


@helper
def _is_joined(ends: Array, kinds: Array, i: int, link: float) -> bool:
    """To the next end. Hits on a wall that the beams graze are farther apart, but in line."""
    h, j = (i - 1) % len(kinds), (i + 1) % len(kinds)
    dx, dy = ends[j, 0] - ends[i, 0], ends[j, 1] - ends[i, 1]
    gap = math.hypot(dx, dy)
    bx, by = ends[i, 0] - ends[h, 0], ends[i, 1] - ends[h, 1]
    is_in_line = kinds[h] == HIT and abs(bx * dy - by * dx) < _BEND * (bx * dx + by * dy)
    return bool(kinds[j] == HIT and gap <= link * (_GRAZING if is_in_line else 1))


@kernel
def _mark_walls(ends: Array, kinds: Array, link: float, marks: Array) -> None:
    for i in range(len(kinds)):
        if kinds[i] != HIT:
            continue
        _stamp(marks, _cell(ends, i, i, 0.0), _LONE, _BESIDE)
        if _is_joined(ends, kinds, i, link):
            j = (i + 1) % len(kinds)
            steps = _steps(ends, i, j)
            for step in range(steps + 1):
                _stamp(marks, _cell(ends, i, j, step / steps), _STRUCK, _BESIDE)


@kernel
def _mark_beams(ends: Array, kinds: Array, marks: Array) -> None:
    """After the walls, so that beams know what they graze. The last of `ends` is the sensor."""
    sensor = len(kinds)
    for i in range(sensor):
        steps = _steps(ends, i, sensor)
        for step in range(steps + 1):
            cell = _cell(ends, i, sensor, step / steps)
            if kinds[i] == DRIVEN:
                _stamp(marks, cell, _CROSSED, _CROSSED)
            elif marks[cell] < _GRAZED:
                marks[cell] = _GRAZED if marks[cell] == _BESIDE else _PASSED


@kernel
def _add(marks: Array, log_odds: Array, sums: Array, left: int, bottom: int) -> None:
    for row in range(marks.shape[0]):
        for column in range(marks.shape[1]):
            sums[bottom + row, left + column] += log_odds[marks[row, column]]


@kernel
def _classify(sums: Array, left: int, bottom: int, values: Array) -> None:
    for row in range(values.shape[0]):
        line = sums[bottom + row, left:]
        for column in range(values.shape[1]):
            total = line[column]
            values[row, column] = OCCUPIED if total > -_PRIOR else FREE if total < 0 else UNKNOWN

"""An occupancy grid from fans of beams. Only those that are new, gone or moved are drawn again."""

import math

import numpy as np

from ..formats.nav2 import FREE, OCCUPIED, UNKNOWN, Grid
from ..geometry.compiled import Array, kernel
from ..geometry.surfels import SPLIT
from .fans import DRIVEN, HIT, UNIT, Fan, Placement

# What one fan says of a cell, the strongest last. A beam that passes beside a hit may graze a wall.
_PASSED, _BESIDE, _GRAZED, _STRUCK, _CROSSED = range(1, 6)
# Their log odds in thousandths, so that sums can be undone exactly: the probabilities of being
# occupied are 0.43, none, 0.48, 0.7 and 0.05. Before any, it is 0.35.
_LOG_ODDS, _PRIOR = np.array([0, -281, 0, -71, 847, -2944], np.int32), -619
_SAME_SURFACE = 2.5  # spacings of the thinned scan, within which two hits are joined
_MARGIN, _GROWTH = 2, 128  # cells


class Canvas:
    _drawn: dict[Fan, Placement]
    _box: Array  # the corners of all that has been drawn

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
        for fan in placed.keys() - self._drawn.keys():
            self._draw(fan, placed[fan], 1)
        self._drawn = placed
        sums = self._window(*self._box)
        values = np.where(sums == 0, np.int8(UNKNOWN), np.int8(FREE))
        values[sums > -_PRIOR] = OCCUPIED
        return Grid(values, (self._box[0] * resolution).round(6), resolution)

    def _clear(self, resolution: float) -> None:
        self._resolution = resolution
        self._sums, self._corner = np.zeros((0, 0), np.int32), np.zeros(2, int)  # in cells
        self._drawn, self._box = {}, np.zeros((0, 2), int)

    def _draw(self, fan: Fan, place: Placement, sign: int) -> None:
        (x, y, yaw), size = place, self._resolution
        turn = np.array([[math.cos(yaw), math.sin(yaw)], [-math.sin(yaw), math.cos(yaw)]])
        ends = (np.vstack([fan.ends[:, :2], [0, 0]]) @ turn * UNIT + [x, y]) / size
        low = np.floor(ends.min(axis=0)).astype(int) - _MARGIN
        high = np.floor(ends.max(axis=0)).astype(int) + _MARGIN + 1
        self._cover(low, high)
        marks = np.zeros((high - low)[::-1], np.uint8)
        link = _SAME_SURFACE * fan.voxel / SPLIT / size
        _mark(ends - low, np.ascontiguousarray(fan.ends[:, 2]), link, marks)
        _add(marks, sign * _LOG_ODDS, self._sums, *(low - self._corner))

    def _window(self, low: Array, high: Array) -> Array:
        (left, bottom), (right, top) = low - self._corner, high - self._corner
        return self._sums[bottom:top, left:right]

    def _cover(self, low: Array, high: Array) -> None:
        corners = np.vstack([self._box, low, high])
        self._box = np.array([corners.min(axis=0), corners.max(axis=0)])
        self._corner = self._corner if self._sums.size else low
        lacking = np.array([self._corner - low, high - self._corner - self._sums.shape[::-1]])
        if (lacking > 0).any():
            before, after = np.where(lacking > 0, lacking + _GROWTH, 0)
            self._sums = np.pad(self._sums, np.column_stack([before, after])[::-1])
            self._corner = self._corner - before


@kernel
def _mark(ends: Array, kinds: Array, link: float, marks: Array) -> None:
    """The last of `ends` is the sensor. Walls come first, so that beams know what they graze."""
    sensor = len(kinds)
    for is_ray in (False, True):
        for i in range(sensor):
            if not is_ray and kinds[i] != HIT:
                continue
            j = sensor if is_ray else (i + 1) % sensor
            dx, dy = ends[j, 0] - ends[i, 0], ends[j, 1] - ends[i, 1]
            if not is_ray and (kinds[j] != HIT or dx * dx + dy * dy > link * link):
                dx = dy = 0.0
            steps = int(max(abs(dx), abs(dy))) + 1
            for step in range(steps + 1):
                column = int(ends[i, 0] + dx * step / steps)
                row = int(ends[i, 1] + dy * step / steps)
                if is_ray and kinds[i] != DRIVEN:
                    if marks[row, column] < _GRAZED:
                        marks[row, column] = _GRAZED if marks[row, column] == _BESIDE else _PASSED
                    continue
                for r in range(row - 1, row + 2):
                    for c in range(column - 1, column + 2):
                        marks[r, c] = max(marks[r, c], _CROSSED if is_ray else _BESIDE)
                marks[row, column] = max(marks[row, column], _STRUCK)


@kernel
def _add(marks: Array, log_odds: Array, sums: Array, left: int, bottom: int) -> None:
    for row in range(marks.shape[0]):
        for column in range(marks.shape[1]):
            sums[bottom + row, left + column] += log_odds[marks[row, column]]

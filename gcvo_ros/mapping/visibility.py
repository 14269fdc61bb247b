"""What a scan sees through. It removes from the map what has moved away."""

import math

import numpy as np

from ..geometry.compiled import Array, helper, kernel
from ..geometry.vectors import Vec, add, dot, rotate, row_of, split_pose
from ..geometry.surfels import SPLIT

RANGE = 30.0  # voxels; farther off, beams are too sparse to prove that something is gone
_COLUMNS, _ROWS = 256, 96
_PER_SLOPE = 48.0  # rows; the image spans 45 degrees up and down
_GAP = 3  # rows that may lie between two beams
_PIXEL, _RANGE_NOISE = 0.03, 0.05  # rad across a pixel, and m: with a cell, the margin of a range
_MISSES = 2
_FLOOR = 24  # half voxels around the sensor in which the ground is seen densely
UNKNOWN, HIDDEN, SEEN, THROUGH = 0, 1, 2, 3


@helper
def _pixel(p: Vec) -> tuple[int, int]:
    """The column is by the diamond angle, which is monotonic in azimuth and needs no arctangent."""
    quarter = p[1] / (abs(p[0]) + abs(p[1]) + 1e-9)
    around = 1.0 + quarter if p[0] >= 0 else 3.0 - quarter
    slope = min(2.0, max(-2.0, p[2] / math.sqrt(p[0] * p[0] + p[1] * p[1] + 1e-9)))
    row = math.floor(slope * _PER_SLOPE + 0.5) + _ROWS // 2
    return int(around * (_COLUMNS / 4)) % _COLUMNS, row


@kernel
def _draw(
    points: Array, T: Array, spacing: float, flat: bool, nearest: Array, image: Array
) -> None:
    """`image` gets, for each pixel, the least range of the beams around it; 0 if unknown."""
    R, t = split_pose(T)
    top = 0
    for i in range(len(points)):
        p = add(rotate(R, row_of(points, i)), t, 1.0)
        column, row = _pixel(p)
        distance = np.float32(math.sqrt(dot(p, p)))
        size = min(int(spacing * _PER_SLOPE / distance * 0.5), 4)  # a centroid stands for its voxel
        top = max(top, row)
        for r in range(max(row - size, 0), min(row + size + 1, _ROWS)):
            for c in range(column - size, column + size + 1):
                nearest[r, c & (_COLUMNS - 1)] = min(nearest[r, c & (_COLUMNS - 1)], distance)
    below, above = nearest[_ROWS], nearest[_ROWS + 1]
    for row in range(_ROWS // 2 if flat else 1, min(top + flat, _ROWS - 1)):
        for c in range(_COLUMNS):
            below[c], above[c] = nearest[row - (not flat), c], nearest[row + 1, c]
        for gap in range(2, _GAP + 1):
            lower, upper = nearest[max(row - gap, 0)], nearest[min(row + gap, _ROWS - 1)]
            for c in range(_COLUMNS):
                below[c] = lower[c] if below[c] == np.inf else below[c]
                above[c] = upper[c] if above[c] == np.inf else above[c]
        for c in range(_COLUMNS):  # ground stops the beam below; the one above may meet the sky
            above[c] = min(min(above[c], below[c]), nearest[row, c])
        for c in range(_COLUMNS):
            beside = min(above[(c - 1) & (_COLUMNS - 1)], above[(c + 1) & (_COLUMNS - 1)])
            image[row, c] = min(above[c], beside) if below[c] < np.inf else 0.0


@helper
def _look(image: Array, p: Vec, voxel: float) -> int:
    square = dot(p, p)
    if square > (RANGE * voxel) ** 2:
        return UNKNOWN
    column, row = _pixel(p)
    if not 0 <= row < _ROWS or image[row, column] == 0:
        return UNKNOWN
    distance = math.sqrt(square)
    beyond, margin = image[row, column] - distance, voxel / SPLIT + _PIXEL * distance + _RANGE_NOISE
    return THROUGH if beyond > margin else SEEN if beyond > -2 * margin else HIDDEN


@kernel
def _draw_floor(points: Array, T: Array, voxel: float, tops: Array) -> None:
    """`tops` gets, for each half voxel around the sensor, the highest return in or beside it."""
    R, t = split_pose(T)
    for i in range(len(points)):
        x, y, z = add(rotate(R, row_of(points, i)), t, 1.0)
        column, row = int(2 * x / voxel + _FLOOR), int(2 * y / voxel + _FLOOR)
        if z < 0 and 0 < column < 2 * _FLOOR - 1 and 0 < row < 2 * _FLOOR - 1:
            for r in range(row - 1, row + 2):
                for c in range(column - 1, column + 2):
                    tops[r, c] = max(tops[r, c], z)


@helper
def _hovers(tops: Array, p: Vec, voxel: float) -> bool:
    """Rays past a low point end on the ground just behind it, too near to prove it gone."""
    column, row = int(2 * p[0] / voxel + _FLOOR), int(2 * p[1] / voxel + _FLOOR)
    if p[2] > -0.3 * voxel or not (1 < column < 2 * _FLOOR - 2 and 1 < row < 2 * _FLOOR - 2):
        return False
    return bool(0.05 + 0.1 * voxel < p[2] - tops[row, column] < 0.8 * voxel)


@kernel
def _count_misses(
    images: tuple[Array, Array], rows: Array, T: Array, voxel: float, flat: bool, misses: Array
) -> int:
    R, t = split_pose(T)
    gone = 0
    for i in range(len(rows)):
        p = add(rotate(R, row_of(rows, i)), t, 1.0)
        if dot(p, p) > (RANGE * voxel) ** 2 or (flat and abs(p[2]) > voxel):
            continue
        sight = _look(images[0], (p[0], p[1], 0.0) if flat else p, voxel)
        if sight == THROUGH or (sight == SEEN and _hovers(images[1], p, voxel)):
            misses[i] += 1
        elif sight == SEEN and (flat or p[2] > 0 or dot(p, p) < (_FLOOR * voxel / 3) ** 2):
            misses[i] = 0
        gone += misses[i] >= _MISSES
    return gone


@kernel
def _visibility(
    image: Array, points: Array, T: Array, voxel: float, flat: bool, out: Array
) -> None:
    R, t = split_pose(T)
    for i in range(len(points)):
        p = add(rotate(R, row_of(points, i)), t, 1.0)
        out[i] = _look(image, (p[0], p[1], 0.0) if flat else p, voxel)


class RangeImage:
    """Of a scan whose `points` are in the base frame."""

    def __init__(self, points: Array, T_base_sensor: Array, voxel: float, flat: bool) -> None:
        self._voxel, self._flat = voxel, flat
        self._T_sensor_base = np.eye(4)  # the base's axes keep the ground in the lower rows
        self._T_sensor_base[:3, 3] = -T_base_sensor[:3, 3]
        self._image = np.zeros((_ROWS, _COLUMNS), np.float32)
        nearest = np.full((_ROWS + 2, _COLUMNS), np.inf, np.float32)  # with two rows of scratch
        _draw(points, self._T_sensor_base, voxel / SPLIT, flat, nearest, self._image)
        self._tops = np.full((2 * _FLOOR, 2 * _FLOOR), -np.inf, np.float32)
        if not flat:
            _draw_floor(points, self._T_sensor_base, voxel, self._tops)

    def visibility(self, points: Array, T_base_points: Array) -> Array:
        """For each point: UNKNOWN, HIDDEN, SEEN or THROUGH."""
        out, T = np.empty(len(points), np.uint8), self._T_sensor_base @ T_base_points
        _visibility(self._image, np.ascontiguousarray(points), T, self._voxel, self._flat, out)
        return out

    def gone(self, rows: Array, T_base_rows: Array, misses: Array) -> Array | None:
        """Update `misses`, and mark the float32 rows that were seen through twice in a row."""
        T = self._T_sensor_base @ T_base_rows
        found = _count_misses((self._image, self._tops), rows, T, self._voxel, self._flat, misses)
        return misses >= _MISSES if found else None

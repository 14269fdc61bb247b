"""A map seen from above: an occupancy grid, and a height map."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from ..errors import InputError
from ..geometry.compiled import Array, kernel
from ..formats.nav2 import FREE, OCCUPIED, UNKNOWN, Grid
from .tiles import Snapshot

MAX_CELLS = 50_000_000
_BODY = 0.3, 2.0  # m above the ground: what is in a vehicle's way
_SIGHT = 15.0  # m that a ray is followed
_RAYS = 720
_ENCLOSED = 0.9  # the share of rays that hit something, from a place that must be indoors


def _blank(snapshot: Snapshot, resolution: float, fill: float) -> Grid:
    """Resolution 0 gives 5 cm for a 2D map and 20 cm for a 3D one, or what fits in memory."""
    low, high = snapshot.bounds[:, :2]
    if not resolution:
        resolution = 0.05 if snapshot.flat else 0.2
        while np.prod((high - low) / resolution + 5) > MAX_CELLS:
            resolution *= 2
    if not resolution > 0 or np.prod((high - low) / resolution + 5) > MAX_CELLS:
        raise InputError(f"a resolution of {resolution} m does not give 1 to {MAX_CELLS} cells")
    origin = (np.floor(low / resolution) - 2) * resolution
    width, height = ((high - origin) / resolution).astype(int) + 3
    return Grid(np.full((height, width), fill, np.float32), origin, resolution)


def _cells(snapshot: Snapshot, grid: Grid) -> Iterator[tuple[tuple[Array, Array], Array]]:
    for points in snapshot.chunks():
        x, y = ((points[:, :2] - grid.origin) / grid.resolution).astype(int).T
        yield (y, x), points[:, 2].astype(np.float32)


def height_map(snapshot: Snapshot, resolution: float = 0.0) -> Grid:
    """The highest point in each cell, or NaN."""
    grid = _blank(snapshot, resolution, np.nan)
    for cells, z in _cells(snapshot, grid):
        np.fmax.at(grid.values, cells, z)
    return grid


@kernel
def _trace(values: Array, eyes: Array, reach: int, least_hits: float, lengths: Array) -> None:
    """From each eye, free the cells of the rays that end on something, if enough of them do."""
    for k in range(len(eyes)):
        x, y, hits = eyes[k, 0], eyes[k, 1], 0
        for ray in range(len(lengths)):
            angle = 2 * math.pi * ray / len(lengths)
            dx, dy, lengths[ray] = math.cos(angle), math.sin(angle), 0
            for step in range(reach):
                column, row = int(x + step * dx), int(y + step * dy)
                if not (0 < row < values.shape[0] - 1 and 0 < column < values.shape[1] - 1):
                    break
                left, right = values[row, column - 1], values[row, column + 1]
                below, above = values[row - 1, column], values[row + 1, column]
                if max(values[row, column], left, right, below, above) == OCCUPIED:  # no pinholes
                    lengths[ray], hits = step + 1, hits + 1
                    break
        for ray in range(len(lengths) * (hits >= least_hits * len(lengths))):
            angle = 2 * math.pi * ray / len(lengths)
            dx, dy = math.cos(angle), math.sin(angle)
            for step in range(lengths[ray]):
                column, row = int(x + step * dx), int(y + step * dy)
                values[row, column] = max(values[row, column], FREE)


def occupancy(snapshot: Snapshot, visited: Array | None = None, resolution: float = 0.0) -> Grid:
    """Free is where the ground was seen, or a ray passes from a `visited` x y to an obstacle.

    A 2D map that comes with no such places is traced from those that its walls enclose.
    """
    ground = _blank(snapshot, resolution, np.inf)
    values, size = np.full(ground.values.shape, UNKNOWN, np.int8), ground.resolution
    for cells, z in _cells(snapshot, ground):
        np.minimum.at(ground.values, cells, z)
    values[np.isfinite(ground.values)] = OCCUPIED if snapshot.flat else FREE
    if not snapshot.flat:
        # An opening keeps slopes, and takes the ground under a car from beside it.
        width = 2 * math.ceil(1.5 / size) + 1
        floor = ndimage.minimum_filter(ground.values, width)
        floor = np.minimum(ndimage.maximum_filter(floor, width), floor + 0.4)
        values[ground.values > floor + _BODY[0]] = UNKNOWN
        for cells, z in _cells(snapshot, ground):
            inside = (z > floor[cells] + _BODY[0]) & (z < floor[cells] + _BODY[1])
            values[cells[0][inside], cells[1][inside]] = OCCUPIED
    eyes: Array
    if visited is not None and len(visited):
        eyes, least = (visited[:, :2] - ground.origin) / size, 0.0
        eyes = eyes[np.unique((eyes * size / 0.5).astype(int), axis=0, return_index=True)[1]]
    else:
        apart = math.ceil(1.0 / size)
        near = ndimage.maximum_filter(values == OCCUPIED, 6 * apart)[::apart, ::apart]
        eyes, least = (np.argwhere(near & snapshot.flat)[:, ::-1] * apart + 0.5), _ENCLOSED
    lengths = np.empty(_RAYS, np.int32)
    _trace(values, np.ascontiguousarray(eyes, float), int(_SIGHT / size), least, lengths)
    return Grid(values, ground.origin, size)

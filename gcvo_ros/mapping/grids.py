"""A map seen from above: the surfaces of a Nav2 grid, an occupancy grid, and a height map."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from ..errors import InputError
from ..geometry.compiled import Array, kernel
from ..formats.nav2 import FREE, OCCUPIED, UNKNOWN, Grid
from ..geometry.voxels import SHIFT
from .canvas import Canvas
from .tile import TILE
from .snapshot import Snapshot

MAX_CELLS = 50_000_000
_BODY = 0.3, 2.0  # m above the ground: what is in a vehicle's way
_SIGHT = 15.0  # m that a ray is followed
_RAYS = 720
_THIN = 0.15  # m: a wall that is no thicker is a single surface
_FRINGE = 2  # cells of unknown grey that may lie between a wall and the free space before it
# Where every return marks a cell, noise smears a surface this deep, and leaves this share or
# more of a wall's front cells sticking out alone. Both were fitted on freiburg-079's grid.
_SMEAR, _RAGGED = 0.3, 0.06  # m, and a share


def surface_points(grid: Grid) -> Array:
    """x y z of the occupied cells that a laser can hit.

    Those are the cells that face free space, and not the bulk behind them. But noise smears a
    surface over several cells, whose front alone would lie too near. So a thin wall before unknown
    space keeps all its cells, and thick walls keep a layer as deep as their fronts are ragged.
    A point is its cell's centre, since SLAM marks the cell that a surface passes through.
    """
    occupied, free = grid.occupied, grid.free
    reachable = ndimage.binary_dilation(free, None, _FRINGE, ~occupied) if free.any() else ~occupied
    thin = max(round(_THIN / grid.resolution), 2)  # cells
    thick = ndimage.maximum_filter(ndimage.minimum_filter(occupied, thin + 1), thin + 4)
    before_unknown = ndimage.maximum_filter(~occupied & ~reachable, 2 * thin + 1)
    sides = ndimage.generate_binary_structure(2, 1)
    open_sides = ndimage.convolve(reachable.view(np.uint8), sides)[occupied & thick]
    ragged = np.sum(open_sides >= 3) / max(np.sum(open_sides > 0), 1)
    depth = max(int(_SMEAR * min(ragged / _RAGGED, 1) / grid.resolution + 1e-6), 1)  # cells
    faces = ndimage.binary_dilation(reachable, sides, depth, occupied)
    return grid.centres(occupied & (faces | (before_unknown & ~thick)))


def finest_resolution(flat: bool) -> float:
    return 0.05 if flat else 0.2


def _usual_resolution(snapshot: Snapshot) -> float:
    """The finest that fits in memory."""
    resolution, extent = finest_resolution(snapshot.flat), np.ptp(snapshot.bounds, axis=0)[:2]
    while np.prod(extent / resolution + 5) > MAX_CELLS:
        resolution *= 2
    return resolution


def _blank(snapshot: Snapshot, resolution: float, fill: float) -> Grid:
    (low, high), resolution = snapshot.bounds[:, :2], resolution or _usual_resolution(snapshot)
    _check_size(high - low, resolution)
    origin = ((np.floor(low / resolution) - 2) * resolution).round(6)
    width, height = ((high - origin) / resolution).astype(int) + 3
    return Grid(np.full((height, width), fill, np.float32), origin, resolution)


def _check_size(extent: Array, resolution: float) -> None:
    if not resolution > 0 or np.prod(extent / resolution + 5) > MAX_CELLS:
        raise InputError(f"a resolution of {resolution} m does not give 1 to {MAX_CELLS} cells")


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
def _trace(values: Array, eyes: Array, reach: int) -> None:
    """From each eye, free the cells of the rays that end on something."""
    for k in range(len(eyes)):
        for ray in range(_RAYS):
            angle, x, y, length = 2 * math.pi * ray / _RAYS, eyes[k, 0], eyes[k, 1], 0
            dx, dy = math.cos(angle), math.sin(angle)
            for step in range(reach):
                column, row = int(x + step * dx), int(y + step * dy)
                if not (0 < row < values.shape[0] - 1 and 0 < column < values.shape[1] - 1):
                    break
                left, right = values[row, column - 1], values[row, column + 1]
                below, above = values[row - 1, column], values[row + 1, column]
                if max(values[row, column], left, right, below, above) == OCCUPIED:  # no pinholes
                    length = step + 1
                    break
            for step in range(length):
                column, row = int(x + step * dx), int(y + step * dy)
                values[row, column] = max(values[row, column], FREE)


def occupancy(
    snapshot: Snapshot, visited: Array | None = None, resolution: float = 0.0,
    canvas: Canvas | None = None,
) -> Grid:  # fmt: skip
    """From the map's record of free space, and where it has none, from its points.

    There, free is where the ground was seen, or a ray passes from a `visited` x y to an obstacle.
    A map that was loaded from a grid gives that grid, with what mapping has changed since.
    A `canvas` keeps what it has drawn for the next time.
    """
    fans, loaded = snapshot.fans, snapshot.grid if snapshot.flat else None
    size = loaded.resolution if loaded else resolution or _usual_resolution(snapshot)
    _check_size(np.ptp(snapshot.bounds, axis=0)[:2] * (not loaded), size)
    placed = fans.placed(snapshot.bounds[:, :2] + [[-_SIGHT], [_SIGHT]]) if fans else None
    beams = (canvas or Canvas()).grid(placed, size) if placed else None
    if beams and fans and fans.whole:
        return beams
    grid = _updated(loaded, snapshot) if loaded else _of_points(snapshot, size)
    if beams:
        _overlay(grid, beams, only_unknown=bool(loaded))
    elif visited is not None and len(visited) and not loaded:
        eyes = grid.coordinates(visited)
        apart = np.unique((eyes * size / 0.5).astype(int), axis=0, return_index=True)[1]
        _trace(grid.values, np.ascontiguousarray(eyes[apart], float), int(_SIGHT / size))
    return grid if resolution in (0, grid.resolution) else _resampled(grid, resolution)


def _overlay(grid: Grid, beams: Grid, only_unknown: bool) -> None:
    for value in (FREE, OCCUPIED)[: 2 - only_unknown]:
        cells = np.floor(grid.coordinates(beams.centres(beams.values == value))).astype(int)
        columns, rows = cells[((cells >= 0) & (cells < grid.values.shape[::-1])).all(axis=1)].T
        changed = (grid.values[rows, columns] == UNKNOWN) | (not only_unknown)
        grid.values[rows[changed], columns[changed]] = value


def _of_points(snapshot: Snapshot, resolution: float) -> Grid:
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
    return Grid(values, ground.origin, size)


def _updated(loaded: Grid, snapshot: Snapshot) -> Grid:
    """Cells that have gained a point are occupied, and surfaces that have lost theirs are free."""
    points, surface = snapshot.points(), surface_points(loaded)
    cells = np.floor(loaded.coordinates(points)).astype(int)
    before = -cells.min(axis=0, initial=0)
    after = (cells.max(axis=0, initial=0) + 1 - loaded.values.shape[::-1]).clip(min=0)
    margins = np.column_stack([before, after])[::-1]
    shift = complex(*before) * loaded.resolution * np.exp(1j * loaded.yaw)
    grid = loaded._replace(
        values=np.pad(loaded.values, margins, constant_values=UNKNOWN),
        origin=loaded.origin - [shift.real, shift.imag],
        unexplored=None if loaded.unexplored is None else np.pad(loaded.unexplored, margins),
    )
    now = np.zeros(grid.values.shape, bool)
    now[tuple((cells + before).T[::-1])] = True
    keys = np.floor((surface[:, :2] + SHIFT) / TILE) @ [1, 1j]
    held = np.isin(keys, [complex(*key) for key in snapshot.tiles])  # it may be a part of the map
    rows, columns = grid.coordinates(surface[held]).astype(int).T[::-1]
    gone, new = ~now[rows, columns], now & ~grid.occupied
    grid.values[rows[gone], columns[gone]], grid.values[new] = FREE, OCCUPIED
    return grid


def _resampled(grid: Grid, resolution: float) -> Grid:
    """Each cell is the worst that it overlaps: occupied, then unknown, then free."""
    _check_size(np.array(grid.values.shape) * grid.resolution, resolution)
    ranks = np.where(grid.values == UNKNOWN, 1, 2 * grid.values.astype(np.int16))
    step = resolution / grid.resolution
    for axis, count in enumerate(grid.values.shape):
        edges = (np.arange(math.ceil(round(count / step, 6)) + 1) * step).round(6)
        first, last = edges[:-1].astype(int), np.ceil(edges[1:]).astype(int).clip(max=count) - 1
        ranks = np.maximum(np.maximum.reduceat(ranks, first, axis), ranks.take(last, axis))
    values = np.where(ranks == 1, UNKNOWN, ranks // 2).astype(np.int8)
    return grid._replace(values=values, resolution=resolution, unexplored=None)

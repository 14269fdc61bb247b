"""The real 2D logs on grids that are not as the site is: thick walls, and things moved."""

import numpy as np
from scipy import ndimage

from gcvo_ros.formats.nav2 import FREE, OCCUPIED, UNKNOWN, Grid
from gcvo_ros.geometry import se3

from .data import recorded

_CELL, _OCCUPIED = 0.05, 0.25  # m; the share of beams, as GMapping has it
_THICK, _SMALL, _MOVED = 0.5, 1.5, 0.4  # m of a wall; m across an object; the share of those


def traced(name: str) -> Grid:
    """The log's grid as SLAM leaves it: by the share of the beams in each cell that end there."""
    readings, truth = recorded(name)
    poses = [(r, T @ r.T_base_sensor) for r, T in zip(readings, truth, strict=True)]
    scans = [(T, se3.transform(T, r.scan.points.astype(float))) for r, T in poses if T[3, 3] > 0]
    scans = [(T[:2, 3], ends[np.isfinite(ends[:, 0]), :2]) for T, ends in scans]
    all_ends = np.concatenate([ends for _, ends in scans])
    origin = all_ends.min(axis=0) - 2
    width, height = ((all_ends.max(axis=0) + 2 - origin) / _CELL).astype(int)

    def counts(points: np.ndarray) -> np.ndarray:
        x, y = ((points - origin) / _CELL).astype(int).T
        return np.bincount(y * width + x, minlength=width * height)

    hits, passes = counts(all_ends), np.zeros(width * height)
    for eye, ends in scans:
        ranges = np.linalg.norm(ends - eye, axis=1)
        beams, steps = np.nonzero(np.arange(1, ranges.max() / _CELL) * _CELL < ranges[:, None])
        passes += counts(eye + (ends - eye)[beams] * (steps * _CELL / ranges[beams])[:, None])
    values = np.select([hits > _OCCUPIED * (hits + passes), passes > 0], [OCCUPIED, FREE], UNKNOWN)
    return Grid(values.astype(np.int8).reshape(height, width), origin, _CELL)


def spoilt(name: str) -> Grid:
    """The log's grid, with small objects moved and walls grown away from free space."""
    grid = traced(name)
    values, rng = grid.values.copy(), np.random.default_rng(0)
    labels, _ = ndimage.label(grid.occupied, np.ones((3, 3)))
    for label, box in enumerate(ndimage.find_objects(labels), start=1):
        small = max(side.stop - side.start for side in box) * grid.resolution < _SMALL
        if small and rng.random() < _MOVED:
            cells = np.argwhere(labels[box] == label) + [side.start for side in box]
            values[tuple(cells.T)] = FREE
            cells += np.rint(rng.uniform(-1, 1, 2) / grid.resolution).astype(int)
            values[tuple(cells.clip(0, np.subtract(values.shape, 1)).T)] = OCCUPIED
    near = ndimage.distance_transform_edt(values != OCCUPIED) * grid.resolution < _THICK
    values[near & (values != FREE)] = OCCUPIED
    return grid._replace(values=values)

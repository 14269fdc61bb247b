"""The real 2D logs on grids that are not as the site is: thick walls, and things moved."""

import argparse
from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from gcvo_ros import Localizer
from gcvo_ros.formats.nav2 import FREE, OCCUPIED, Grid
from gcvo_ros.mapping.grids import occupancy
from gcvo_ros.mapping.storage import load_map

from .data import LOGS, inputs, recorded
from .runs import AT_ORIGIN, follow, table
from .search import starts_on

_THICK, _SMALL, _MOVED = 0.5, 1.5, 0.4  # m of a wall; m across an object; the share of those


def spoilt(name: str) -> Grid:
    """The log's map as a grid, with small objects moved and walls grown away from free space."""
    _, truth = recorded(name)
    visited = truth[np.isfinite(truth[:, 0, 0]), :2, 3]
    grid = occupancy(load_map(inputs(name) / "map.pcd").snapshot(), visited)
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


def _rows(count: int) -> Iterator[tuple[object, ...]]:
    for name in LOGS:
        grid = spoilt(name)
        run = follow(Localizer(AT_ORIGIN, grid), *recorded(name))
        error, worst, *_ = np.array(list(starts_on(grid, name, count))).T
        tracked = f"{np.mean(run.distances < 0.3):.1%}", 100 * np.median(run.distances)
        found = f"{np.sum(error < 0.3)} of {count}", np.sum(worst > 1.0)
        yield name, *tracked, np.sum(run.states == "lost"), *found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--starts", type=int, default=50)
    names = "Within 0.3 m", "Median (cm)", "Scans lost", "Starts found", "At a wrong place"
    table("Spoilt grids", ("Log", *names), _rows(parser.parse_args().starts))

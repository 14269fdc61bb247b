"""The part of a large map that is shown around the vehicle."""

from typing import NamedTuple

import numpy as np

from ..formats.nav2 import Grid
from ..geometry.compiled import Array
from .canvas import Canvas
from .grids import finest_resolution, occupancy
from .snapshot import Snapshot, is_flat

_RADIUS = 400.0  # m
_LIVE_RADIUS = 1500  # cells, of a grid that is drawn every second
_STEP = 0.25  # of its radius, by which a window moves at a time


class Window(NamedTuple):
    """Equal windows show the same. `centre` is None if the whole map fits."""

    centre: tuple[float, float] | None = None
    radius: float = _RADIUS
    live: bool = False

    @classmethod
    def around(cls, position: Array | None, bounds: Array, live: bool = False) -> "Window":
        """A `live` one is for the grid of a map that is being made."""
        radius = _LIVE_RADIUS * finest_resolution(is_flat(bounds)) if live else _RADIUS
        if np.ptp(bounds[:, :2], axis=0).max() <= 2 * radius:
            return cls()
        place = bounds.mean(axis=0) if position is None else position
        x, y = ((place[:2] / (_STEP * radius)).round() * _STEP * radius).tolist()
        return cls((x, y), radius, live)

    def part(self, whole: Snapshot) -> Snapshot:
        return whole if self.centre is None else whole.near(np.array(self.centre), self.radius)

    def grid(self, whole: Snapshot, canvas: Canvas) -> Grid:
        """Where the record of free space is whole, the points are not needed, nor sorted."""
        if self.centre and self.live and whole.fans and whole.fans.whole:
            box = np.add(self.centre, [[-self.radius], [self.radius]])
            if placed := whole.fans.placed(box):
                return canvas.grid(placed, finest_resolution(whole.flat))
        return occupancy(self.part(whole), canvas=canvas)

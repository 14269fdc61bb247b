"""One scan, thinned and in the base frame, and its deskewing."""

import math
from typing import NamedTuple

import numpy as np

from ..estimation.epoch import Epoch
from ..estimation.prediction import Estimate
from ..geometry.cloud import Cloud
from ..geometry.compiled import Array
from ..geometry.trajectories import Trajectory, deskewed
from ..mapping.surfel_map import SurfelMap
from ..mapping.tiles import Tiles

FEWEST = 10  # points
_KNOTS = np.linspace(0.0, 1.0, 17)  # over a sweep; between them the path is taken as straight
_SHIFT_AND_TURN = np.tile([[0, 0.5], [0, 0.5], [0, 0.5], [1, 0]], (4, 1))  # of a pose's elements
_STILL = Trajectory(np.zeros(1), np.eye(4)[None])


class Sweep(NamedTuple):
    epoch: Epoch
    points: Array  # each in the base frame of its own time
    times: Array | None  # s after the stamp
    voxel: float
    reach: float  # m: no point is farther from the base
    laser: bool  # it is a 2D laser's
    flat: bool  # and so are all others, so the map is a plane
    T_base_sensor: Array
    origin: Array  # of the sensor on the base, at its true height
    is_reversed: bool = False  # against the times that it came with

    @property
    def usable(self) -> bool:
        return len(self.points) >= FEWEST

    def path(self, estimate: Estimate) -> Trajectory:
        """The base during the sweep, in its frame at the middle."""
        (first, _), epoch = self.epoch.span, self.epoch
        if self.times is None:
            return _STILL
        seconds = first + epoch.duration * _KNOTS
        return Trajectory(seconds, estimate.path(seconds - epoch.middle))

    def cloud(self, path: Trajectory) -> Cloud:
        """The scan as if all of it had been taken at the middle of the sweep."""
        points = self.points
        if self.times is not None:
            points = deskewed(points, self.times, path)
            if self.flat:
                points[:, 2] = self.T_base_sensor[2, 3]
        return Cloud(points, self.voxel, self.flat)

    def surfels_of(self, tiles: Tiles, last: SurfelMap | None, T: Array) -> SurfelMap:
        """Those that it is registered to at `T`: the `last` ones, if they are of its kind."""
        if not last or (last.voxel, last.height is None) != (self.voxel, not self.flat):
            if last:
                last.close()
            height = float(T[2, 3] + self.T_base_sensor[2, 3]) if self.flat else None
            last = SurfelMap(tiles, self.voxel, height)
        last.follow(T[:3, 3], self.reach)
        return last

    def reversed(self) -> "Sweep":
        """With the beams measured in the opposite order. A laser's middle is that of its span."""
        assert self.times is not None
        times = 2 * self.epoch.middle - self.times
        return self._replace(times=times, is_reversed=not self.is_reversed)


def skew(a: Trajectory, b: Trajectory, radius: float) -> float:
    """How far apart, at most, two paths put a point at `radius`."""
    shift, turn = (np.square(a.poses - b.poses).reshape(-1, 16) @ _SHIFT_AND_TURN).max(axis=0)
    return math.sqrt(shift) + radius * math.sqrt(turn)

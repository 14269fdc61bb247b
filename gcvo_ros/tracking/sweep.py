"""One scan, checked and thinned, in the base frame."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..config import MAX_POINTS, Config
from ..errors import InputError
from ..geometry import se3
from ..geometry.cloud import Cloud, checked_points, wanted_voxel
from ..geometry.compiled import Array
from ..geometry.surfels import SPLIT
from ..geometry.thinning import random_rows, thin_sweep
from ..mapping.tiles import TILE

MAX_SWEEP = 2.0  # s
_REACH = 200.0  # voxels
_FEWEST = 10  # points
_LOOK_EVERY = 5  # scans, at their depth


@dataclass(frozen=True)
class Sweep:
    stamp_ns: int
    points: Array  # each in the base frame of its own time
    times: Array | None  # s after the middle of the sweep
    lead: float  # s from the stamp to that middle
    voxel: float
    reach: float  # m: no point is farther from the base
    flat: bool
    sensor: str
    T_base_sensor: Array
    T_odom_base: Array | None
    velocity: Array | None  # of the base during the sweep, by the wheels

    @property
    def usable(self) -> bool:
        return len(self.points) >= _FEWEST

    @cached_property
    def duration(self) -> float:
        return 0.0 if self.times is None else float(np.ptp(self.times))

    def cloud(self, velocity: Array) -> Cloud:
        """The scan at the middle of the sweep, where an error in `velocity` cancels out."""
        points = self.points
        if self.times is not None:
            points = se3.deskew(points, self.times, velocity)
            if self.flat:
                points[:, 2] = self.T_base_sensor[2, 3]
        return Cloud(points, self.voxel, self.flat)


class Intake:
    """Makes sweeps, and chooses the voxel size from the depth of the scans."""

    def __init__(self, least_voxel: float = 0.0) -> None:
        self.voxel = 0.0
        self._least, self._wanted = least_voxel, 0.0
        self._solid = False  # a 3D scan has been seen
        self._plane, self._scans = 0.0, itertools.count()
        self._rng = np.random.default_rng(0)

    def __call__(
        self, config: Config, points: Array, stamp_ns: int, times: Array | None,
        sensor: tuple[str, Array], wheels: tuple[Array | None, Array | None],
    ) -> Sweep:  # fmt: skip
        with np.errstate(over="ignore"):
            points = np.ascontiguousarray(checked_points(points), np.float32)
        if len(points) > MAX_POINTS:
            raise InputError(f"the scan has {len(points)} points; the limit is {MAX_POINTS}")
        if times is not None:
            times = np.ascontiguousarray(times, np.float32)
            if times.shape != (len(points),):
                raise InputError(f"times has shape {times.shape}, for {len(points)} points")
            if not (len(times) and max(times.max(), -times.min()) < 2 * MAX_SWEEP):
                times = None  # bad times cost the deskew, never the scan
        voxel = self._follow_depth(config, points)
        ranges = config.min_range or 2 * voxel, min(config.max_range, _REACH * voxel)
        (name, mount), spacing = sensor, voxel / SPLIT
        thinned, seconds = thin_sweep(points, times, spacing, ranges, mount, config.threads)
        if config.thinning == "random":
            rows = random_rows(points, len(thinned), ranges, self._rng)
            thinned = se3.transform(mount, np.nan_to_num(points[rows], posinf=0, neginf=0))
            seconds = seconds if times is None else times[rows].astype(float)
        if not self._solid and len(thinned) >= _FEWEST:
            off_plane = np.abs((thinned[:, :3] - mount[:3, 3]) @ mount[:3, 2]).max()
            self._solid = bool(off_plane > 1e-3 or abs(mount[2, 2]) < 0.98)
        if not self._solid:
            mount = mount.copy()  # lasers at several heights all go into the plane of the first
            thinned[:, 2] = mount[2, 3] = self._plane = self._plane or mount[2, 3]
        lead = float(seconds.mean()) if times is not None and len(seconds) else 0.0
        timed = seconds - lead if times is not None and len(seconds) else None
        reach = ranges[1] + math.hypot(*mount[:3, 3])
        flat = not self._solid
        return Sweep(stamp_ns, thinned, timed, lead, voxel, reach, flat, name, mount, *wheels)

    def _follow_depth(self, config: Config, points: Array) -> float:
        """A power of two that changes rarely, since all surfels must then be made again."""
        if config.voxel_size:
            return TILE / round(TILE / config.voxel_size)  # whole voxels in a tile
        if self.voxel and next(self._scans) % _LOOK_EVERY:
            return self.voxel
        wanted = wanted_voxel(points, config.max_range)
        if wanted is None:
            return self.voxel or 1.0
        self._wanted += (wanted - self._wanted) * (0.15 if self.voxel else 1.0)
        if not self.voxel or abs(self._wanted - math.log2(self.voxel)) > 0.9:
            self.voxel = max(2.0 ** round(self._wanted), self._least)
        return self.voxel

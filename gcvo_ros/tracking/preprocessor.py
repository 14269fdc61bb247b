"""From a scan's raw points to a sweep: check, choose the voxel size, thin, and mount."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from ..config import MAX_POINTS, Config
from ..errors import InputError
from ..estimation.epoch import Epoch
from ..geometry import se3
from ..geometry.cloud import checked_points, wanted_voxel
from ..geometry.compiled import Array
from ..geometry.surfels import SPLIT
from ..geometry.thinning import random_rows, thin_sweep
from ..mapping.tile import TILE
from .sweep import FEWEST, Sweep

MAX_SWEEP = 2.0  # s
_REACH = 200.0  # voxels, at most
_RANGE = 100.0  # m, or voxels if those are larger, unless max_range is given
_LOOK_EVERY = 3  # scans, at their depth
_FOLLOW = 0.5  # the share of a change in depth that each look takes up
_HYSTERESIS = 0.7  # octaves
_IN_PLANE = 1e-3  # m
_FLOOR_BAND = 0.15  # of a laser's height: a tilted beam that ends lower has hit the floor


class Sensor(NamedTuple):
    T_base_sensor: Array  # at the stamp
    velocity: Array | None  # its twist on the base, in its own frame
    laser: bool | None  # None: if all its points have z = 0


class Preprocessor:
    def __init__(self) -> None:
        self.voxel = self._wanted = 0.0
        self._solid = False  # a 3D scan has been seen
        self._plane, self._scans = 0.0, itertools.count()
        self._last_beam: dict[str, float] = {}  # the latest time that each laser's beams have had
        self._rng = np.random.default_rng(0)

    def __call__(
        self, config: Config, points: Array, times: Array | None, sensor: Sensor, epoch: Epoch,
        least_voxel: float,
    ) -> Sweep:  # fmt: skip
        points, times = _checked(points, times)
        laser = _is_flat(points) if sensor.laser is None else sensor.laser
        voxel = self.voxel if laser and self._solid else self._follow_depth(config, points)
        nearest, voxel = (
            config.min_range or 2 * voxel,
            voxel if config.voxel_size else max(voxel, least_voxel),
        )
        ranges = nearest, min(config.max_range or _RANGE * max(voxel, 1.0), _REACH * voxel)
        mount, origin = sensor.T_base_sensor, sensor.T_base_sensor[:3, 3]
        thinned, seconds = thin_sweep(points, times, voxel / SPLIT, ranges, mount, config.threads)
        if config.thinning == "random":
            rows = random_rows(points, len(thinned), ranges, self._rng)
            thinned = se3.transform(mount, np.nan_to_num(points[rows], posinf=0, neginf=0))
            seconds = seconds if times is None else times[rows].astype(float)
        if times is not None and sensor.velocity is not None:
            v, omega = mount[:3, :3] @ sensor.velocity[:3], mount[:3, :3] @ sensor.velocity[3:]
            thinned = se3.deskew(thinned, seconds, np.r_[v + np.cross(mount[:3, 3], omega), omega])
        self._solid = self._solid or (not laser and len(thinned) >= FEWEST)
        if not self._solid:
            if mount[2, 3] > 0 and not (above := thinned[:, 2] > _FLOOR_BAND * mount[2, 3]).all():
                thinned, seconds = thinned[above], seconds[above]
            mount = mount.copy()  # lasers at several heights all go into the plane of the first
            thinned[:, 2] = mount[2, 3] = self._plane = self._plane or mount[2, 3]
        reach, timed = ranges[1] + math.hypot(*se3.place(mount)), None
        if times is not None and len(seconds):
            epoch, timed = self._timed(epoch, times if laser else seconds, laser), seconds
        return Sweep(epoch, thinned, timed, voxel, reach, laser, not self._solid, mount, origin)

    def _timed(self, epoch: Epoch, seconds: Array, laser: bool) -> Epoch:
        first, last = seconds.item(seconds.argmin()), seconds.item(seconds.argmax())
        if laser and first >= 0:  # its span must not depend on which beams had no return
            last = self._last_beam[epoch.sensor] = max(last, self._last_beam.get(epoch.sensor, 0))
            first = 0.0
        middle = (first + last) / 2 if laser else float(seconds.sum()) / len(seconds)
        return epoch._replace(middle=middle, span=(first, last))

    def _follow_depth(self, config: Config, points: Array) -> float:
        """A power of two that changes rarely, since all surfels must then be made again."""
        if config.voxel_size:
            self.voxel = TILE / round(TILE / config.voxel_size)  # whole voxels in a tile
            return self.voxel
        if self.voxel and next(self._scans) % _LOOK_EVERY:
            return self.voxel
        wanted = wanted_voxel(points, config.max_range or math.inf)
        if wanted is None:
            return self.voxel or 1.0
        self._wanted += (wanted - self._wanted) * (_FOLLOW if self.voxel else 1.0)
        if not self.voxel or abs(self._wanted - math.log2(self.voxel)) > _HYSTERESIS:
            self.voxel = 2.0 ** round(self._wanted)
        return self.voxel


def _checked(points: Array, times: Array | None) -> tuple[Array, Array | None]:
    if (points := checked_points(points)).dtype != np.float32 or not points.flags.c_contiguous:
        with np.errstate(over="ignore"):
            points = np.ascontiguousarray(points, np.float32)
    if len(points) > MAX_POINTS:
        raise InputError(f"the scan has {len(points)} points; the limit is {MAX_POINTS}")
    if times is not None:
        times = np.ascontiguousarray(times, np.float32)
        if times.shape != (len(points),):
            raise InputError(f"times has shape {times.shape}, for {len(points)} points")
        if not (len(times) and max(times[times.argmax()], -times[times.argmin()]) < 2 * MAX_SWEEP):
            times = None  # bad times cost the deskew, never the scan
    return points, times


def _is_flat(points: Array) -> bool:
    """Whether no return leaves the sensor's plane. A few points settle it for most 3D scans."""
    if any(_IN_PLANE < abs(z) < math.inf for z in points[:: len(points) // 8 | 1, 2].tolist()):
        return False
    return not (np.isfinite(z := points[:, 2]) & (np.abs(z) > _IN_PLANE)).any()

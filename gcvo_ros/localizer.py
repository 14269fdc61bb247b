"""The pipeline, free of ROS. The node, `gcvo run` and the tests all drive this one object."""

import math
import os
from concurrent.futures import Executor
from typing import Any

import numpy as np

from .config import Config
from .errors import InputError
from .geometry import se3
from .geometry.compiled import Array
from .mapping.storage import check_save_path, least_voxel, load_map, save_map
from .mapping.tiles import Tiles
from .result import Result
from .resume import last_pose
from .search.finder import Finder, Hint
from .tracking.belief import bent, on_the_floor
from .tracking.checks import checked_covariance, checked_pose, checked_stamp, checked_twist
from .tracking.judge import SEARCHING, TRACKING
from .tracking.sweep import Intake, Sweep
from .tracking.tracker import Step, Tracker
from .tracking.trail import Trail

_GIVEN = np.diag([0.5, 0.5, 0.5, 0.05, 0.05, 0.26]) ** 2  # as RViz's pose tool claims
_NEARBY = np.diag([4.0, 4.0, 4.0, 0.1, 0.1, 1.1]) ** 2
_ORIGIN = np.diag([1e-3] * 3 + [1e-4] * 3) ** 2  # a new map's first pose; never quite singular
_IDENTITY = np.eye(4)


class Localizer:
    """`map` is a path or an N x (3 + features) array. With none, one is made while driving.

    Searches of the whole map run on `executor`, if there is one, and else within `step`.
    `tiles` is for the node and the commands, and is not part of the interface.
    """

    def __init__(
        self, config: Config | None = None, map: str | os.PathLike[str] | Array | None = None,
        *, executor: Executor | None = None,
    ) -> None:  # fmt: skip
        if not isinstance(config, Config | None):
            raise InputError(f"config must be a gcvo_ros.Config, not {type(config).__name__}")
        self.config, self._executor = config or Config(), executor
        source = (self.config.map_path or None) if map is None else map
        check_save_path(self.config.save_path)
        self.tiles = Tiles() if source is None else load_map(source)
        self._least_voxel = least_voxel(self.tiles)
        self._tracker: Tracker | None = None
        self._finder: Finder | None = None
        self._T_map_odom: Array | None = None  # the last that odometry went into
        self._start: Array | None = None
        self._first: Array = np.zeros(3)  # where a map of our own began
        self.reset()
        if source is not None and self._start is None and (T := last_pose(self.config)) is not None:
            self.set_pose(T, trusted=False)

    def step(
        self, points: Array, stamp_ns: int, T_odom_base: Array | None = None, *,
        times: Array | None = None, T_base_sensor: Array | None = None,
        velocity: Array | None = None, sensor: str = "", laser: bool | None = None,
        mount_velocity: Array | None = None,
    ) -> Result:  # fmt: skip
        """Take one scan: N x 3 `points` in the sensor's frame, or more columns with features.

        `times` are seconds after the stamp. `velocity` is the wheels' twist (v, omega) during the
        sweep, in the base frame. `sensor` tells several LiDARs apart.
        """
        odometry = None if T_odom_base is None else checked_pose(T_odom_base, "T_odom_base")
        mount = _IDENTITY if T_base_sensor is None else checked_pose(T_base_sensor, "T_base_sensor")
        wheels = (odometry, checked_twist(velocity)) if self.config.wheels else (None, None)
        stamp_ns = checked_stamp(stamp_ns)
        sweep = self._intake(self.config, points, stamp_ns, times, (sensor, mount), wheels)
        if (revisited := self._trail.replayed(sweep.stamp_ns)) is not None:
            self.set_pose(revisited)
        if not (self.tiles.tiles or self._finder):  # a new map starts at its first usable scan
            T = next(T for T in (self._start, odometry, _IDENTITY) if T is not None)
            self._tracker, self._first = Tracker(self.tiles, T, _ORIGIN), T[:3, 3]
        step = self._tracker.step(sweep, self.config, self.mapping) if self._tracker else None
        return self._result(sweep, self._search(sweep, step), odometry)

    def add_imu(
        self, stamp_ns: int, angular_velocity: Array, linear_acceleration: Array,
        T_base_imu: Array | None = None,
    ) -> None:  # fmt: skip
        """Take one IMU sample. The tracker does not use it yet."""

    def add_odometry(self, stamp_ns: int, T_odom_base: Array) -> None:
        """Take one pose of the wheel odometry. The tracker does not use it yet."""

    @property
    def mapping(self) -> bool:
        """Whether scans update the map."""
        return not self.tiles.surveyed if self.config.mapping is None else self.config.mapping

    def set_pose(
        self, T_map_base: Array, covariance: Array | None = None, trusted: bool = True
    ) -> None:
        """Look for the vehicle around here, at any height. Untrusted, it is only tried first."""
        T = checked_pose(T_map_base, "T_map_base")
        covariance = _GIVEN if covariance is None else checked_covariance(covariance)
        self._seek(Hint(T, covariance, trusted))
        self._start = T

    def relocalize(self) -> None:
        """Forget the pose and search the whole map."""
        if not self.tiles.tiles:
            raise InputError("there is no map to search yet")
        self._seek(None)

    def reset(self) -> None:
        """Start again. A map that was made while driving is dropped; a loaded one is kept."""
        if not self.tiles.surveyed:
            self.tiles = Tiles()
        self._intake, self._trail = Intake(self._least_voxel), Trail()
        self._start = None
        self._seek(None)
        if self.config.initial_pose:
            self.set_pose(se3.from_euler(*self.config.initial_pose))

    def save_map(self, path: str | os.PathLike[str]) -> None:
        """Atomically, as .pcd, .ply, .las or .laz, or else as a folder of tiles."""
        save_map(self.tiles.snapshot(), path)

    def close(self) -> None:
        """End a search that is running on the executor."""
        if self._finder:
            self._finder.close()

    def _seek(self, hint: Hint | None) -> None:
        for busy in (self._tracker, self._finder):
            if busy:
                busy.close()
        self._tracker = self._T_map_odom = None
        self._finder = Finder(self.tiles, hint, self._executor) if self.tiles.tiles else None

    def _search(self, sweep: Sweep, step: Step | None) -> Step | None:
        """The finder runs while there is no tracker, or beside one that the map has failed."""
        if self._tracker and step:
            if self._finder and not self._tracker.judge.doubtful:
                self._finder.close()
                self._finder = None
            elif not self._finder and self._tracker.judge.doubtful:
                self._finder = Finder(self.tiles, Hint(step.T, _NEARBY, False), self._executor)
        if found := self._finder and self._finder.step(sweep, self.config):
            if self._tracker:
                found[0].motion.calibration = self._tracker.motion.calibration
            (self._tracker, step), self._finder = found, None
        return step

    def _result(self, sweep: Sweep, step: Step | None, odometry: Array | None) -> Result:
        if not (self._tracker and step):
            return Result(sweep.stamp_ns, SEARCHING, self._finder.reason if self._finder else "")
        judge, fit = self._tracker.judge, step.fit
        if not self.tiles.tiles:
            reason = judge.reason if self.mapping else "there is no map, and mapping is off"
            return Result(sweep.stamp_ns, SEARCHING, reason)
        self._trail.add(sweep.stamp_ns, step.T)
        if odometry is not None:  # else it is late or has stopped, and the last correction stands
            self._T_map_odom = step.T @ se3.inverse(odometry)
        T_map_odom = step.T if self._T_map_odom is None else self._T_map_odom
        covariance = step.covariance
        if self.config.planar or sweep.flat:
            covariance = on_the_floor(covariance)
        elif not self.tiles.surveyed:
            covariance = covariance + bent(step.T[:3, 3] - self._first)
        quality: dict[str, Any] = {"overlap": math.nan}
        if fit:
            quality = {"overlap": fit.tally.overlap, "iterations": fit.iterations}
            quality |= {"weak_twists": fit.seen.weak} if judge.state == TRACKING else {}
        return Result(
            sweep.stamp_ns, judge.state, judge.reason, step.T, T_map_odom, covariance, **quality,
            has_odometry=self._T_map_odom is not None, _scan=(step.T_cloud, step.cloud.points),
        )  # fmt: skip

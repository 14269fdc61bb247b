"""The pipeline, free of ROS. The node, `gcvo run` and the tests all drive this one object."""

import math
import os
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .config import Config
from .errors import InputError
from .estimation.dead_reckoning import DeadReckoning
from .estimation.epoch import Epoch
from .estimation.output import at_stamp
from .estimation.streams import ImuStream, OdometryStream
from .formats.nav2 import Grid
from .geometry import se3
from .geometry.compiled import Array, cores
from .mapping.storage import check_save_path, load_map, save_map, saved_graph
from .mapping.tiles import Tiles
from .result import Anchor, Result
from .resume import last_pose
from .hypotheses.confidence import confidence_of
from .hypotheses.locator import SEARCHING, TRACKING
from .hypotheses.proposals import Hint
from .sensors.accounts import GNSS, IMU, Accounts
from .tracking.imu_check import Change, ImuCheck
from .slam.stored import attach
from .supervisor import Outcome, Supervisor
from .tracking.checks import (
    MountCheck, checked_covariance, checked_fix, checked_pose, checked_stamp, checked_twist,
    checked_vector,
)  # fmt: skip
from .tracking.sensor_report import SensorReport
from .tracking.odometry import CONTRADICTED
from .tracking.pose_history import PoseHistory
from .tracking.preprocessor import Preprocessor, Sensor
from .tracking.sweep import Sweep
from .upkeep import Upkeep

_GIVEN = np.diag([0.5, 0.5, 0.5, 0.05, 0.05, 0.26]) ** 2  # as RViz's pose tool claims
# The odds against "nowhere" that a pose is as good as it claims, and that it is only roughly right.
_TRUSTED = 3e4, 300.0
_UNTRUSTED = 0.0, 1.0
_ROUGH = 4.0, math.radians(40)  # m and rad
_IDENTITY, _EXACT = np.eye(4), np.zeros((6, 6))


def opened_map(source: str | os.PathLike[str] | Array | Grid | None) -> Tiles:
    """With all that was saved with it."""
    tiles = Tiles() if source is None else load_map(source)
    if isinstance(source, str | os.PathLike):
        attach(tiles, saved_graph(source))
    return tiles


class Localizer:
    """`map` is a path or an N x (3 + features) array. With none, one is made while driving.

    Searches and loop closures run on `executor`. With none, the next `step` waits for them.
    `tiles`, `accounts`, `upkeep`, `add_odometry`, `closures`, `pieces`, `replace_map` and
    `next_recording` are for the node and the commands, and are not part of the interface.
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
        self.upkeep, self._layers = Upkeep(), Supervisor(opened_map(source), executor)
        self._reckoning = DeadReckoning()
        self._imu, self._odometry, self._report = ImuStream(), OdometryStream(), SensorReport()
        self._imu_check = ImuCheck(self._imu)
        self._imu_mount, self._sensor_mount = MountCheck("T_base_imu"), MountCheck("T_base_sensor")
        self._T_map_odom: Array | None = None  # the last that odometry went into
        self._start: Array | None = None
        self._resumes = False
        if source is not None and self.mapping:
            self._supervisor.open_for_mapping()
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
        sweep, in the base frame, and `mount_velocity` that of the sensor on the base, in its own
        frame. `sensor` tells several LiDARs apart. A `laser` is 2D; by default, if all z are 0.
        """
        odometry = None if T_odom_base is None else checked_pose(T_odom_base, "T_odom_base")
        mount = _IDENTITY if T_base_sensor is None else self._sensor_mount(T_base_sensor)
        lidar = Sensor(mount, checked_twist(mount_velocity, "mount_velocity"), laser)
        velocity, stamp_ns = checked_twist(velocity, "velocity"), checked_stamp(stamp_ns)
        wheels = None
        if odometry is not None and self.config.wheels:
            wheels = self._odometry.around(stamp_ns, odometry, velocity)
        imu = self._imu.around(stamp_ns)
        epoch = Epoch(
            stamp_ns,
            sensor,
            T_odom_base=odometry if wheels else None,
            odometry=wheels,
            paired=self._odometry.paired,
            imu=imu,
            reset_ns=self._odometry.reset_ns,
        )
        sweep = self._preprocessor(
            self.config, points, times, lidar, epoch, self._layers.least_voxel
        )
        self.upkeep.check()  # the last scan's, which may have run beside all that
        epoch, sweep = sweep.epoch, self._imu_check.admitted(sweep)
        self._place(sweep, odometry)
        outcome = self._supervisor.step(sweep, self.config, self.mapping)
        if own := self.config.odom_broadcast and self._in_odom(stamp_ns):
            result = replace(self._result(stamp_ns, outcome, own.T_map_base), in_odom=own)
        else:
            result = self._result(stamp_ns, outcome, odometry)
        change = self._imu_check.observe(self._supervisor.odometry, epoch)
        self._report_sensors(sweep)
        beside = (self.config.threads or cores()) > 1
        self.upkeep.begin(partial(self._keep_up, outcome, sweep, self.config, change), beside)
        return result

    def add_imu(
        self, stamp_ns: int, angular_velocity: Array, linear_acceleration: Array,
        T_base_imu: Array | None = None,
    ) -> None:  # fmt: skip
        """Take one sample, along the IMU's axes, in rad/s and in m/s^2 or g, with gravity in it.

        Add those up to the end of a sweep before its `step`.
        """
        turn = checked_vector(angular_velocity, "angular_velocity")
        values = turn + checked_vector(linear_acceleration, "linear_acceleration")
        if T_base_imu is not None:
            self._imu.mount = self._imu_mount(T_base_imu)
        self._imu.add(checked_stamp(stamp_ns), values)
        self._report.sent(IMU)

    def add_fix(
        self, stamp_ns: int, latitude: float, longitude: float, altitude: float = math.nan,
        covariance: Array | None = None, antenna: Array | None = None,
    ) -> None:  # fmt: skip
        """Take a GNSS fix, in degrees and metres, before the `step` of the next scan.

        `covariance` is 3 x 3, east, north and up. `antenna` is its place in the base frame.
        """
        place, covariance = checked_fix((latitude, longitude, altitude), covariance)
        arm = np.zeros(3) if antenna is None else np.array(checked_vector(antenna, "antenna"))
        self._supervisor.receiver.add(checked_stamp(stamp_ns), place, covariance, arm)
        self._report.sent(GNSS)

    def add_odometry(self, stamp_ns: int, T_odom_base: Array) -> None:
        """Take a pose of the odometry between the scans, for the deskew and the clocks."""
        self._odometry.add(stamp_ns, T_odom_base)

    @property
    def tiles(self) -> Tiles:
        return self._supervisor.tiles

    @property
    def mapping(self) -> bool:
        """Whether scans update the map."""
        return not self.tiles.surveyed if self.config.mapping is None else self.config.mapping

    @property
    def accounts(self) -> Accounts:
        return self._report.accounts

    def set_pose(
        self, T_map_base: Array, covariance: Array | None = None, trusted: bool = True
    ) -> None:
        """Look for the vehicle around here, at any height. Untrusted, it is only tried first."""
        T = checked_pose(T_map_base, "T_map_base")
        covariance = _GIVEN if covariance is None else checked_covariance(covariance)
        self._seek(Hint(T, covariance, *(_TRUSTED if trusted else _UNTRUSTED), _ROUGH))
        self._start = T

    def relocalize(self) -> None:
        """Forget the pose and search the whole map."""
        if not self.tiles.tiles:
            raise InputError("there is no map to search yet")
        self._seek(None)

    def reset(self) -> None:
        """Start again. A map that was made while driving is dropped; a loaded one is kept."""
        if not self.tiles.surveyed:
            self.close()
            self._layers = Supervisor(Tiles(), self._executor)
        self._preprocessor, self._history = Preprocessor(), PoseHistory()
        self._start = None
        self._seek(None)
        self._supervisor.restart_odometry()
        if self.config.initial_pose:
            self.set_pose(se3.from_euler(*self.config.initial_pose))

    def replace_map(self, tiles: Tiles) -> None:
        """Go on with one from `opened_map`, and search it. The sensors' calibration is kept."""
        self.close()
        self._layers, self._history = Supervisor(tiles, self._executor), PoseHistory()
        self._start = None
        self._seek(None)

    def next_recording(self) -> None:
        """The scans that follow start anywhere, unless their stamps carry straight on."""
        self._resumes = True

    def finish(self) -> None:
        """Wait for a loop that is being closed, and optimize with the last fixes."""
        self._supervisor.finish()

    def optimized(self, anchors: Sequence[Anchor | None]) -> Array:
        """N x 4 x 4 poses in the map as it is now, for each result's `anchor`; NaN for None."""
        mapper = self._supervisor.mapper
        keyframes = mapper.graph.poses if mapper else _IDENTITY[None]
        poses = [keyframes[a.keyframe] @ a.T if a else np.full((4, 4), np.nan) for a in anchors]
        return np.reshape(poses, (-1, 4, 4))

    def closures(self) -> Array:
        """The two ends of each loop closure, M x 2 x 3. Any thread may ask."""
        mapper = self._supervisor.mapper
        return mapper.backend.closures() if mapper else np.zeros((0, 2, 3))

    def pieces(self) -> int:
        """Of the map, that nothing has joined."""
        mapper = self._supervisor.mapper
        return len(np.unique(mapper.graph.pieces)) if mapper else 1

    def save_map(self, path: str | os.PathLike[str]) -> None:
        """Atomically, as .pcd, .ply, .las, .laz or a .yaml grid, or else as a folder of tiles."""
        self.finish()
        save_map(self.tiles.snapshot(), path)

    def close(self) -> None:
        """End the searches that are running on the executor."""
        self._supervisor.close()

    @property
    def _supervisor(self) -> Supervisor:
        """With the last scan's upkeep done."""
        self.upkeep.finish()
        return self._layers

    def _keep_up(
        self, outcome: Outcome, sweep: Sweep, config: Config, change: Change | None
    ) -> None:
        self._layers.keep_up(outcome, sweep, config)
        if change:
            self._layers.restart_imu(change.up)

    def _seek(self, hint: Hint | None) -> None:
        self._supervisor.seek(hint)
        self._T_map_odom = None

    def _place(self, sweep: Sweep, odometry: Array | None) -> None:
        """Where a scan begins a map or a recording, or time has jumped."""
        stamp_ns, supervisor = sweep.epoch.stamp_ns, self._supervisor
        if self._resumes and not self._history.continues(stamp_ns):
            self._history, self._T_map_odom = PoseHistory(), None
            supervisor.begin_drive(sweep, self.mapping)
        self._resumes = False
        if revisit := self._history.replayed(stamp_ns):
            self._return_to(revisit.T)
        if not self.tiles.tiles:  # a new map starts at its first usable scan
            T = next(T for T in (self._start, odometry, _IDENTITY) if T is not None)
            supervisor.begin_map(T, level=T is not self._start or T[2, 2] == 1)

    def _return_to(self, T: Array | None) -> None:
        """To a pose of the past, or to the start as it was then."""
        if T is None and self.config.initial_pose:
            T = se3.from_euler(*self.config.initial_pose)
        if T is None:
            self._seek(None)
        else:
            self.set_pose(T)
        self._supervisor.restart_odometry()

    def _report_sensors(self, sweep: Sweep) -> None:
        odometry, epoch = self._supervisor.odometry, sweep.epoch
        used = {*odometry.travel.sources, *([epoch.sensor] if sweep.usable else [])}
        if not (self.mapping or self.tiles.reference):
            self._report.ignores(GNSS, "the map has no georeference")
        elif self._supervisor.receiver.at(epoch.stamp_ns):
            used.add(GNSS)
        if mapper := self._supervisor.mapper:
            self._report.switched_off(mapper.backend.false_fixes)
        self._report.update(odometry, self._imu, used, self.config)

    def _in_odom(self, stamp_ns: int) -> Result | None:
        odometry = self._supervisor.odometry
        if not (odometry.estimate and odometry.filter.epoch):
            return None
        filter = self._reckoning.advanced(odometry.filter, odometry.travel.motion)
        T, covariance, twist, twist_covariance = at_stamp(filter, odometry.estimate, _EXACT)
        return Result(
            stamp_ns, TRACKING, "", T, covariance=covariance, twist=twist,
            twist_covariance=twist_covariance, _motion=(filter, _EXACT),
        )  # fmt: skip

    def _result(self, stamp_ns: int, outcome: Outcome, odometry: Array | None) -> Result:
        state, reason, weight, step, filter = outcome
        if not (step and filter and self.tiles.tiles):
            return Result(stamp_ns, SEARCHING, reason)
        fit, (T, covariance, *twist) = step.fit, step.output
        self._history.add(stamp_ns, T)
        if odometry is not None:  # else it is late or has stopped, and the last correction stands
            self._T_map_odom = T @ se3.inverse(odometry)
        T_map_odom = T if self._T_map_odom is None else self._T_map_odom
        shared, anchor = step.shared, Anchor(0, T)
        if mapper := self._supervisor.mapper:
            anchor, drift = mapper.anchor(T), mapper.covariance(T[:3, 3])
            covariance, shared = covariance + drift, shared + drift
        confidence = confidence_of(weight, reason == CONTRADICTED)
        quality: dict[str, Any] = {"overlap": math.nan}
        if fit:
            quality = {"overlap": fit.quality.overlap, "iterations": fit.iterations}
            quality |= {"weak_twists": fit.seen.weak} if state == TRACKING else {}
        return Result(
            stamp_ns, state, reason, T, T_map_odom, covariance, **quality,
            has_odometry=self._T_map_odom is not None, _scan=(step.T_cloud, step.cloud.points),
            twist=twist[0], twist_covariance=twist[1], match_confidence=confidence,
            _motion=(filter, shared), anchor=anchor,
        )  # fmt: skip

"""A drive through a scene: what the sensors report, and the truth."""

import dataclasses
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from ..formats.nav2 import Grid
from ..geometry import se3
from ..geometry.compiled import Array
from ..geometry.thinning import centroids
from ..sensors.messages import Scan
from ..sensors.reading import FixSample, ImuSample, OdometrySample, Reading
from .gnss import Gnss
from .imu import Imu
from .loops import LOOPS
from .motion import Sway, ease, time_stood
from .patterns import PATTERNS, raised, squeezed
from .scenes import SCENES, Scene
from .sites import SITES

EPOCH_NS = 1_700_000_000 * 10**9
SWEEP = 0.1  # s
_WHEEL_PERIOD = 0.02  # s
_INSTANT = 1e-7  # s: times that differ by less are the same, but for rounding


@dataclass(frozen=True)
class Frame:
    """One sweep, stamped at its start."""

    stamp_ns: int
    points: Array  # x y z intensity, each in the sensor's frame at its own time
    times: Array  # s after the stamp
    T_odom_base: Array
    T_map_base: Array  # the truth


@dataclass(frozen=True)
class Drive:
    scene: Scene
    seed: int = 0
    beams: int = 32  # 1 makes a 2D laser
    columns: int = 1024
    noise: float = 0.02  # m
    period: float = 0.1  # s between the scans
    start: float = 0.0  # m along the route
    distorted: bool = True
    wheel_scale: float = 1.02
    wheel_yaw_bias: float = 0.002  # rad/m
    spin: tuple[float, float] = (0.0, 0.0)  # s: between these, the wheels turn 3 times too fast
    pattern: str = "spinning"  # or another of PATTERNS; each has beams x columns rays
    laser: bool = False  # the scans are marked as LaserScans
    tilt: tuple[float, float] = (0.0, 0.0)  # rad: the LiDAR's pitch and roll on the base
    sway: Sway | None = None
    imu: Imu | None = None
    stream_odometry: bool = False  # readings hold every update of the odometry
    stamp_error: float = 0.0  # s that scans are stamped late
    kidnap: tuple[int, float] | None = None  # before this scan, it is put so many m further on
    elevation_error: float = 0.0  # rad that every beam points higher than the LiDAR reports
    gnss: Gnss | None = None
    mount: tuple[float, float, float] = (0.5, 0.0, 0.0)  # the LiDAR's x, y and yaw on the base
    swivel: Callable[[Array], Array] | None = None  # its poses on that mount, by the time
    view: float | None = None  # rad that a spinning LiDAR sees, if not all around
    reach: float = 100.0  # m
    wheel_noise: float = 1.0  # times that of good wheels

    @classmethod
    def through(cls, name: str, seed: int = 0, change: float = 0.0, **changes: Any) -> "Drive":
        """A named scene or site; `changes` are to the fields of the drive or of the scene."""
        own = {k: changes.pop(k) for k in list(changes) if k in cls.__dataclass_fields__}
        rng = np.random.default_rng(seed)
        scene = SITES[name](rng, change) if name in SITES else (SCENES | LOOPS)[name](rng)
        return cls(dataclasses.replace(scene, **changes), seed, **own)

    @property
    def T_base_sensor(self) -> Array:
        if self._carried:
            return se3.from_euler(0.0, 0.0, 0.0, 0.0, *self.tilt)
        x, y, yaw = self.mount
        return se3.from_euler(x, y, self.scene.height, yaw, *self.tilt)

    @property
    def _carried(self) -> bool:
        return bool(self.sway and self.sway.carried)

    def _metres(self, seconds: Array, shift: float = 0.0) -> Array:
        """How far along the route it is at `seconds` + `shift`, with no kidnap in between."""
        travelled = seconds + shift - time_stood(seconds + shift, self.scene.stops)
        metres = self.start + self.scene.speed * travelled
        if self.kidnap:
            metres += self.kidnap[1] * (seconds > self.kidnap[0] * self.period - _INSTANT)
        return metres

    def truth(self, seconds: Array, shift: float = 0.0) -> Array:
        """The base's poses. It rocks a little on its springs, which the wheels do not see."""
        metres, seconds, scene = self._metres(seconds, shift), seconds + shift, self.scene
        x, y, yaw = scene.route.smoothly_at(metres) if self.imu else scene.route.at(metres)
        rocking = 0.004 * np.sin(metres / 3.1), 0.005 * np.sin(metres / 4.3)
        state = np.column_stack(
            [x, y, np.full(len(x), scene.height * self._carried), yaw, *rocking]
        )
        if self.sway:
            state += self.sway.at(seconds - time_stood(seconds, scene.stops))
        if scene.ride:
            first, last, height = scene.ride
            state[:, 2] += height * ease((seconds - first) / (last - first))
        poses = np.tile(np.eye(4), (len(seconds), 1, 1))
        poses[:, :3, :3] = Rotation.from_euler("ZYX", state[:, 3:]).as_matrix()
        poses[:, :3, 3] = state[:, :3]
        return poses

    def truth_at_stamps(self) -> Array:
        """The base's pose at each scan's stamp, read on the clock of the odometry and the IMU."""
        return self.truth(np.arange(len(self)) * self.period + self.stamp_error)

    @cached_property
    def wheels(self) -> tuple[Array, Array]:
        """The times of the odometry, and its x, y and yaw. It starts at the origin."""
        rng, route = np.random.default_rng([self.seed, 1]), self.scene.route
        seconds = np.arange(0, self.scene.seconds + 3 * SWEEP, _WHEEL_PERIOD)
        turns = np.diff(np.unwrap(route.at(self._metres(seconds))[2]))
        if self.kidnap:
            ends = self._metres(seconds[:-1]), self._metres(seconds[:-1], _WHEEL_PERIOD)
            turns = np.diff(np.unwrap(route.at(np.array(ends))[2], axis=0), axis=0)[0]
        rolling = _WHEEL_PERIOD - np.diff(time_stood(seconds, self.scene.stops))
        length = self.scene.speed * np.where(rolling > _INSTANT, rolling, 0)
        noise = rng.normal(0, [[0.005], [0.001]], (2, len(length))) * np.sqrt(length)
        noise *= self.wheel_noise
        yaw = np.cumsum([0, *(turns + self.wheel_yaw_bias * length + noise[1])])
        spinning = (seconds[1:] > self.spin[0]) & (seconds[1:] <= self.spin[1])
        length = (length * self.wheel_scale + noise[0]) * np.where(spinning, 3, 1)
        x, y = (np.cumsum([0, *(length * f((yaw[1:] + yaw[:-1]) / 2))]) for f in (np.cos, np.sin))
        return seconds, np.array([x, y, yaw])

    def odometry(self, second: float) -> Array:
        first = max(min(int(second / _WHEEL_PERIOD), len(self.wheels[0])) - 1, 0)
        near = slice(first, first + 4)  # np.interp would copy hours of samples
        seconds, rows = self.wheels[0][near], self.wheels[1][:, near]
        x, y, yaw = (float(np.interp(second, seconds, row)) for row in rows)
        return se3.from_euler(x, y, 0.0, yaw)

    @cached_property
    def imu_record(self) -> tuple[Array, Array]:
        duration, rng = self.scene.seconds + 3 * SWEEP, np.random.default_rng([self.seed, 3])
        return self.imu.record(self.truth, duration, rng) if self.imu else (np.zeros(0),) * 2

    @cached_property
    def gnss_record(self) -> tuple[Array, Array]:
        duration, rng = self.scene.seconds, np.random.default_rng([self.seed, 6])
        return self.gnss.record(self.truth, duration, rng) if self.gnss else (np.zeros(0),) * 2

    def frame(self, second: float) -> Frame:
        rng = np.random.default_rng([self.seed, 2, round(second * 1000)])
        times = np.arange(self.columns) * (SWEEP / self.columns * self.distorted)
        poses, world = self.truth(second + times), self.scene.world
        rays = PATTERNS[self.pattern](self.beams, self.columns, second)
        rays = squeezed(rays, self.view) if self.view else rays
        sensor = poses @ self.T_base_sensor
        sensor = sensor @ self.swivel(second + times) if self.swivel else sensor
        if self.scene.movers:
            metres = float(self._metres(np.array([second]))[0])
            world = world.with_movers(self.scene.movers(second, metres), second)
        true_rays = raised(rays, self.elevation_error) if self.elevation_error else rays
        hits = world.cast(sensor, second + times, true_rays, self.reach)
        ranges, shade = hits[..., 0], hits[..., 1]
        if self.scene.dust:
            dusty = (rays[..., 0] < 0) & (rng.random(ranges.shape) < self.scene.dust)
            ranges = np.where(dusty, np.minimum(ranges, rng.uniform(1.5, 12, ranges.shape)), ranges)
        kept = ranges < self.reach
        ranges = ranges[kept] + rng.normal(0, self.noise, kept.sum())
        shade = shade[kept] + rng.normal(0, 0.03, len(ranges))
        points = np.column_stack([rays[kept] * ranges[:, None], shade]).astype("f4")
        times = np.broadcast_to(times[:, None], kept.shape)[kept].astype("f4")
        return Frame(_stamp(second), points, times, self.odometry(second), poses[0])

    def __len__(self) -> int:
        return round(self.scene.seconds / self.period)

    def reading(self, second: float) -> Reading:
        """As the localizer gets it."""
        frame, stamped = self.frame(second), second + self.stamp_error
        times = frame.times if self.distorted else None
        scan = Scan(_stamp(stamped), "lidar", frame.points, times, laser=self.laser)
        T, twist, updates = None, None, list[OdometrySample]()
        if not self._carried and stamped > -_INSTANT:
            T = self.odometry(stamped)
            twist = se3.log(se3.inverse(T) @ self.odometry(stamped + SWEEP)) / SWEEP
        if self.stream_odometry and not self._carried:
            updates = self._odometry_samples(second)
        imu, fixes = self._imu_samples(second), self._fixes(second)
        return Reading(
            "points", scan, self.T_base_sensor, T, twist, imu=imu, odometry=updates, fixes=fixes
        )

    def _received(self, seconds: Array, period: float, second: float) -> slice:
        """Which of a stream's samples come with the scan at `second`: until it is covered."""
        end = second + max(self.stamp_error, 0) + SWEEP + period - _INSTANT
        first, last = seconds.searchsorted([end - self.period, end])
        return slice(first if second > _INSTANT else 0, last)

    def _imu_samples(self, second: float) -> list[ImuSample]:
        if not self.imu:
            return []
        (seconds, values), T_base_imu = self.imu_record, self.imu.T_base_imu
        part = self._received(seconds, 1 / self.imu.rate, second)
        rows = zip(seconds[part], values[part], strict=True)
        return [ImuSample(_stamp(t), row[:3], row[3:], T_base_imu) for t, row in rows]

    def _fixes(self, second: float) -> list[FixSample]:
        if not self.gnss:
            return []
        (seconds, values), antenna = self.gnss_record, np.array(self.gnss.antenna)
        part = self._received(seconds, 0.0, second)
        rows = zip(seconds[part], values[part].tolist(), strict=True)
        covariance = self.gnss.covariance
        return [
            FixSample(_stamp(t), lat, lon, up, covariance, antenna) for t, (lat, lon, up) in rows
        ]

    def _odometry_samples(self, second: float) -> list[OdometrySample]:
        seconds = self.wheels[0][self._received(self.wheels[0], _WHEEL_PERIOD, second)]
        return [OdometrySample(_stamp(t), self.odometry(t)) for t in seconds]

    def readings(self) -> Iterator[Reading]:
        return (self.reading(k * self.period) for k in range(len(self)))

    def survey(self, spacing: float = 0.1) -> Array:
        """A prior map: other scans of the route, by a denser LiDAR standing still every 4 m.

        That of a site is of the whole site, as it was on another day.
        """
        if self.scene.site:
            rng = np.random.default_rng([self.seed, 4])
            return self.scene.site.cloud(self.scene.height, self.beams == 1, spacing, rng)
        scene = dataclasses.replace(
            self.scene, world=self.scene.world.still(), dust=0.0, speed=1.0, stops=()
        )
        beams = 64 if self.beams > 1 else 1
        surveyor = Drive(scene, self.seed + 1000, beams, start=self.start - 14, distorted=False)
        length = min(self.scene.speed * self.scene.seconds + 30, scene.route.length)
        frames = (surveyor.frame(metres) for metres in np.arange(0, length, 4.0))
        clouds = [se3.transform(f.T_map_base @ surveyor.T_base_sensor, f.points) for f in frames]
        return centroids(np.concatenate(clouds), spacing)

    def grid(self, resolution: float = 0.05, filled: bool = False, floor: int = 0) -> Grid:
        """A site's Nav2 grid at the LiDAR's height, as SLAM leaves it, or `filled` as if drawn."""
        if not (site := self.scene.site):
            raise ValueError(f"only these have a grid: {', '.join(SITES)}")
        rng = np.random.default_rng([self.seed, 5])
        return site.grid(site.floors[floor] + self.scene.height, resolution, filled, rng)


def _stamp(second: float) -> int:
    return EPOCH_NS + round(second * 1e9)

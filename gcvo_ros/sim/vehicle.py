"""A drive through a scene: what the sensors report, and the truth."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.transform import Rotation

from ..geometry import se3
from ..geometry.compiled import Array
from ..geometry.thinning import centroids
from ..sensors.feed import Reading
from ..sensors.messages import Scan
from .scenes import SCENES, Scene

EPOCH_NS = 1_700_000_000 * 10**9
SWEEP = 0.1  # s
_MAX_RANGE = 100.0
_WHEEL_PERIOD = 0.02  # s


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

    @classmethod
    def through(cls, name: str, seed: int = 0, **changes: float) -> "Drive":
        """A named scene; `changes` are to the fields of the drive or of the scene."""
        own = {k: changes.pop(k) for k in list(changes) if k in cls.__dataclass_fields__}
        scene = SCENES[name](np.random.default_rng(seed))
        return cls(dataclasses.replace(scene, **changes), seed, **own)  # type: ignore[arg-type]

    @property
    def T_base_sensor(self) -> Array:
        return se3.from_euler(0.5, 0.0, self.scene.height, 0.0)

    def truth(self, seconds: Array) -> Array:
        """The base's poses. It rocks a little on its springs, which the wheels do not see."""
        metres = self.start + self.scene.speed * seconds
        x, y, yaw = self.scene.route.at(metres)
        rocking = np.column_stack([yaw, 0.004 * np.sin(metres / 3.1), 0.005 * np.sin(metres / 4.3)])
        poses = np.tile(np.eye(4), (len(seconds), 1, 1))
        poses[:, :3, :3] = Rotation.from_euler("ZYX", rocking).as_matrix()
        poses[:, 0, 3], poses[:, 1, 3] = x, y
        return poses

    @cached_property
    def wheels(self) -> tuple[Array, Array]:
        """The times of the odometry, and its x, y and yaw. It starts at the origin."""
        rng = np.random.default_rng([self.seed, 1])
        seconds = np.arange(0, self.scene.seconds + 3 * SWEEP, _WHEEL_PERIOD)
        true_yaw = np.unwrap(self.scene.route.at(self.start + self.scene.speed * seconds)[2])
        length = np.full(len(seconds) - 1, self.scene.speed * _WHEEL_PERIOD)
        noise = rng.normal(0, [[0.005], [0.001]], (2, len(length))) * np.sqrt(length)
        yaw = np.cumsum([0, *(np.diff(true_yaw) + self.wheel_yaw_bias * length + noise[1])])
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
    def _rays(self) -> Array:
        up = np.radians(np.linspace(-25, 15, self.beams) if self.beams > 1 else [0.0])
        around = np.linspace(np.pi, -np.pi, self.columns, endpoint=False)[:, None]
        parts = np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up) + 0 * around
        return np.stack(parts, axis=-1)

    def frame(self, second: float) -> Frame:
        rng = np.random.default_rng([self.seed, 2, round(second * 1000)])
        times = np.arange(self.columns) * (SWEEP / self.columns * self.distorted)
        poses = self.truth(second + times)
        hits = self.scene.world.cast(poses @ self.T_base_sensor, second + times, self._rays)
        ranges, shade = hits[..., 0], hits[..., 1]
        if self.scene.dust:
            dusty = (self._rays[..., 0] < 0) & (rng.random(ranges.shape) < self.scene.dust)
            ranges = np.where(dusty, np.minimum(ranges, rng.uniform(1.5, 12, ranges.shape)), ranges)
        kept = ranges < _MAX_RANGE
        ranges = ranges[kept] + rng.normal(0, self.noise, kept.sum())
        shade = shade[kept] + rng.normal(0, 0.03, len(ranges))
        points = np.column_stack([self._rays[kept] * ranges[:, None], shade]).astype("f4")
        times = np.broadcast_to(times[:, None], kept.shape)[kept].astype("f4")
        return Frame(EPOCH_NS + round(second * 1e9), points, times, self.odometry(second), poses[0])

    def __len__(self) -> int:
        return round(self.scene.seconds / self.period)

    def reading(self, second: float) -> Reading:
        """As the localizer gets it."""
        frame = self.frame(second)
        twist = se3.log(se3.inverse(frame.T_odom_base) @ self.odometry(second + SWEEP)) / SWEEP
        scan = Scan(frame.stamp_ns, "lidar", frame.points, frame.times if self.distorted else None)
        return Reading("points", scan, self.T_base_sensor, frame.T_odom_base, twist)

    def readings(self) -> Iterator[Reading]:
        return (self.reading(k * self.period) for k in range(len(self)))

    def survey(self, spacing: float = 0.1) -> Array:
        """A prior map: other scans of the route, by a denser LiDAR standing still every 4 m."""
        scene = dataclasses.replace(self.scene, world=self.scene.world.still(), dust=0.0, speed=1.0)
        beams = 64 if self.beams > 1 else 1
        surveyor = Drive(scene, self.seed + 1000, beams, start=self.start - 14, distorted=False)
        length = min(self.scene.speed * self.scene.seconds + 30, scene.route.length)
        frames = (surveyor.frame(metres) for metres in np.arange(0, length, 4.0))
        clouds = [se3.transform(f.T_map_base @ self.T_base_sensor, f.points) for f in frames]
        return centroids(np.concatenate(clouds), spacing)

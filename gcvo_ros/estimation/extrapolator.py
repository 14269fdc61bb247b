"""The pose between two scans: the last estimate, carried on by the samples that have come since."""

import numpy as np

from ..geometry.compiled import Array
from ..geometry.trajectories import Trajectory
from .epoch import Epoch, ImuSamples
from .filter import Filter
from .output import Output, at_stamp, published_clock
from .streams import converted
from .wheels import is_reset

_STALE = 0.5  # s after its last sample, from which the odometry has stopped
_MOST_SAMPLES = 4096  # of each sensor; the filter trusts none for longer


class Extrapolator:
    """Any thread may use one. `shared` is the covariance that the filter leaves to the map."""

    def __init__(self, filter: Filter, shared: Array) -> None:
        assert filter.epoch
        self._filter, self._shared, self._epoch = filter, shared, filter.epoch
        self._odometry, self._imu = filter.epoch.odometry, filter.epoch.imu
        self._new_imu: list[tuple[float, Array, Array, Array]] = []  # until `at` needs them
        self._new_odometry: list[tuple[float, Array]] = []
        self._is_reset = False  # the odometry, which is then of no use until the next scan

    def add_imu(
        self, stamp_ns: int, angular_velocity: Array, linear_acceleration: Array, T_base_imu: Array
    ) -> None:
        imu, new, second = self._imu, self._new_imu, self._seconds(stamp_ns)
        room = imu and len(imu.seconds) + len(new) < _MOST_SAMPLES * 2
        if imu and room and second > (new[-1][0] if new else imu.seconds[-1]):
            new.append((second, angular_velocity, linear_acceleration, T_base_imu))

    def add_odometry(self, stamp_ns: int, T_odom_base: Array) -> None:
        known, new, second = self._odometry, self._new_odometry, self._seconds(stamp_ns)
        if not known or self._is_reset:
            return
        then, T = new[-1] if new else (known.seconds[-1], known.poses[-1])
        if second > then:
            self._is_reset = is_reset(T, T_odom_base, second - then)
            if not self._is_reset:
                new.append((second, T_odom_base))

    def at(self, stamp_ns: int) -> Output:
        """The pose, the twist and their covariances at a stamp of the wheels, or else the IMU."""
        self._join()
        second, filter, last = self._seconds(stamp_ns), self._filter.copy(), self._epoch
        odometry, T_odom_base, imu = None, None, self._imu
        if self._odometry and second < self._odometry.seconds[-1] + _STALE:
            odometry = Trajectory(self._odometry.seconds - second, self._odometry.poses)
            T_odom_base = odometry.at(np.zeros(1))[0]
        imu = imu and ImuSamples(imu.seconds - second, *imu[1:])
        now = -published_clock(filter, inertial=imu is not None).offset
        epoch = Epoch(
            stamp_ns, last.sensor, now, (now, now), T_odom_base, odometry, last.paired, imu
        )
        prediction = filter.predict(epoch, bool(filter.floor))
        filter.accept(prediction, prediction.likeliest, None)
        return at_stamp(filter, prediction.likeliest, self._shared)

    def _join(self) -> None:
        """Append the new samples to the known ones."""
        if (imu := self._imu) and self._new_imu:
            seconds, turns, forces, mounts = map(np.array, zip(*self._new_imu, strict=True))
            mounted = np.stack([turns, forces], axis=1) @ mounts[:, :3, :3].swapaxes(1, 2)
            values, saturation = converted(mounted.reshape(-1, 6), np.eye(4), imu.calibration)
            self._imu = imu._replace(
                seconds=np.concatenate([imu.seconds, seconds]),
                values=np.concatenate([imu.values, values]),
                saturation=np.concatenate([imu.saturation, saturation]),
            )
        if self._odometry and self._new_odometry:
            parts = zip(self._odometry, zip(*self._new_odometry, strict=True), strict=True)
            self._odometry = Trajectory(*(np.concatenate(p)[-_MOST_SAMPLES:] for p in parts))
        self._new_imu, self._new_odometry = [], []

    def _seconds(self, stamp_ns: int) -> float:
        return (stamp_ns - self._epoch.stamp_ns) * 1e-9

"""The pose between two scans: the last estimate, carried on by the samples that have come since."""

import numpy as np

from ..geometry.compiled import Array
from ..geometry.trajectories import Trajectory
from .epoch import Epoch, ImuSamples
from .filter import Filter
from .output import Output, at_stamp, published_clock

_STALE = 0.5  # s after its last sample, from which the odometry has stopped
_MOST_SAMPLES = 4096  # of each sensor; the filter trusts none for longer


class Extrapolator:
    """Any thread may use one. `shared` is the covariance that the filter leaves to the map."""

    def __init__(self, filter: Filter, shared: Array) -> None:
        assert filter.epoch
        self._filter, self._shared, self._epoch = filter, shared, filter.epoch
        self._odometry, self._imu = filter.epoch.odometry, filter.epoch.imu

    def add_imu(
        self, stamp_ns: int, angular_velocity: Array, linear_acceleration: Array, T_base_imu: Array
    ) -> None:
        imu, second = self._imu, self._seconds(stamp_ns)
        if imu and second > imu.seconds[-1] and len(imu.seconds) < _MOST_SAMPLES * 2:
            R = T_base_imu[:3, :3]
            values = np.concatenate([R @ angular_velocity, R @ linear_acceleration * imu.unit])
            self._imu = imu._replace(
                seconds=np.append(imu.seconds, second), values=np.vstack([imu.values, values]),
                doubt=np.vstack([imu.doubt, np.zeros(2)]),
            )  # fmt: skip

    def add_odometry(self, stamp_ns: int, T_odom_base: Array) -> None:
        known, second = self._odometry, self._seconds(stamp_ns)
        if known and second > known.seconds[-1]:
            poses = np.concatenate([known.poses[-_MOST_SAMPLES:], T_odom_base[None]])
            self._odometry = Trajectory(np.append(known.seconds[-_MOST_SAMPLES:], second), poses)

    def at(self, stamp_ns: int) -> Output:
        """The pose, the twist and their covariances at a stamp of the wheels, or else the IMU."""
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

    def _seconds(self, stamp_ns: int) -> float:
        return (stamp_ns - self._epoch.stamp_ns) * 1e-9

"""The latest samples of the wheels and of the IMU, from which each scan takes its share."""

import bisect
from array import array

import numpy as np

from ..config import JUMP_NS
from ..geometry import se3
from ..geometry.compiled import Array, kernel
from ..geometry.vectors import rotate, row_of, set_row, split_pose
from ..geometry.trajectories import Trajectory
from .epoch import ImuSamples
from .preintegration import G, force_of
from .wheels import possible

_MOST_SAMPLES = 1 << 18
_AHEAD_NS = 3 * 10**9  # the longest sweep, and a time offset
_IMU_BEHIND_NS, _WHEELS_BEHIND_NS = 4 * 10**9, 6 * 10**8
_STRIDE = 0.1  # s over which a given twist is turned into a pose
_LEAST_RANGE = np.repeat([0.5, 1.5 * G], 3)  # rad/s and m/s^2, below which no IMU saturates
_PAIRED, _RECENT = 0.75, 16  # a share of the samples; those among which a scan's stamp is sought
_UNIT_SAMPLES = 4000  # that scans look at, again and again, before the unit is settled


class _Stream:
    """Samples in order of time. Rows are only appended, so a view of them is a snapshot."""

    def __init__(self, *shape: int) -> None:
        self.stamps = array("q")
        self._rows = np.empty((256, *shape))

    def is_next(self, stamp_ns: int) -> bool:
        """Late samples are of no use. One that is very late starts the stream again."""
        if self.stamps and stamp_ns < self.stamps[-1] - JUMP_NS:
            self.forget(len(self.stamps))
        return not self.stamps or stamp_ns > self.stamps[-1]

    def append(self, stamp_ns: int, row: Array | list[float]) -> None:
        if len(self.stamps) == len(self._rows):
            self.forget(max(len(self.stamps) - _MOST_SAMPLES // 2, 0))
        self._rows[len(self.stamps)] = row
        self.stamps.append(stamp_ns)

    @property
    def last(self) -> Array:
        return self._rows[len(self.stamps) - 1]

    def forget(self, count: int) -> None:
        kept = self._rows[count : len(self.stamps)]
        self._rows = np.empty((2 * len(kept) + 256, *kept.shape[1:]))
        self._rows[: len(kept)], self.stamps = kept, self.stamps[count:]

    def around(self, stamp_ns: int, behind_ns: int) -> tuple[Array, Array]:
        """Seconds after the stamp, and rows. What is long past is forgotten."""
        first = max(bisect.bisect(self.stamps, stamp_ns - behind_ns) - 1, 0)
        last = bisect.bisect(self.stamps, stamp_ns + _AHEAD_NS)
        seconds = (np.frombuffer(self.stamps[first:last], np.int64) - stamp_ns) * 1e-9
        rows = self._rows[first:last]
        if first > max(len(self.stamps) // 2, 128) and last > first + 1:
            self.forget(first - 64)
        return seconds, rows


class OdometryStream:
    def __init__(self) -> None:
        self._poses = _Stream(4, 4)
        self._received = self._at_scans = 0

    @property
    def paired(self) -> bool:
        """Whether the odometry comes only with the scans' own stamps, as from one logger."""
        return self._at_scans > _PAIRED * self._received

    def add(self, stamp_ns: int, T_odom_base: Array) -> None:
        self._received += self._poses.is_next(stamp_ns)
        self._append(stamp_ns, T_odom_base)

    def _append(self, stamp_ns: int, T_odom_base: Array) -> None:
        poses = self._poses
        if not poses.is_next(stamp_ns):
            return
        if poses.stamps:
            seconds = (stamp_ns - poses.stamps[-1]) * 1e-9
            if not possible(se3.difference(T_odom_base, poses.last), seconds):
                poses.forget(len(poses.stamps))
        poses.append(stamp_ns, T_odom_base)

    def around(self, stamp_ns: int, T_odom_base: Array, twist: Array | None) -> Trajectory:
        """`T_odom_base` at the stamp, and the `twist` after it, stand in for missing samples."""
        self._at_scans += bool(self._received) and stamp_ns in self._poses.stamps[-_RECENT:]
        self._append(stamp_ns, T_odom_base)
        seconds, poses = self._poses.around(stamp_ns, _WHEELS_BEHIND_NS)
        if not len(seconds):
            seconds, poses = np.zeros(1), T_odom_base[None]
        if twist is not None and seconds[-1] <= 0 and possible(_STRIDE * twist, _STRIDE):
            ahead = poses[-1:] @ se3.exp(_STRIDE * twist)
            seconds, poses = np.append(seconds, seconds[-1] + _STRIDE), np.vstack([poses, ahead])
        return Trajectory(seconds, poses)


@kernel
def _convert(
    raw: Array, unit: float, mount: Array, extremes: Array, out: tuple[Array, Array]
) -> None:
    """To SI units and the base's axes. A value that stays at the highest seen is saturated."""
    (values, saturation), (R, _) = out, split_pose(mount)
    for i in range(len(raw)):
        for axis in range(6):
            values[i, axis] = raw[i, axis] * (1.0 if axis < 3 else unit)
            extremes[axis] = max(extremes[axis], abs(values[i, axis]))
    for i in range(len(raw)):
        for axis in range(6):
            size = abs(values[i, axis])
            if i and size >= extremes[axis] and raw[i, axis] == raw[i - 1, axis]:
                saturation[i, axis // 3] += (size / 2) ** 2
        set_row(values, i, rotate(R, row_of(values, i)))
        values[i, 3], values[i, 4], values[i, 5] = rotate(R, force_of(values, i))


class ImuStream:
    """Finds the accelerometer's unit and marks saturated samples."""

    def __init__(self) -> None:
        self._samples, self.mount = _Stream(6), np.eye(4)  # T_base_imu
        self._unit_from = 0  # how many samples
        self._unit, self._extremes = 1.0, _LEAST_RANGE.copy()

    def add(self, stamp_ns: int, values: list[float]) -> None:
        """`values` are the angular velocity and the acceleration, along the IMU's axes."""
        if self._samples.is_next(stamp_ns):
            self._samples.append(stamp_ns, values)

    def around(self, stamp_ns: int) -> ImuSamples | None:
        seconds, values = self._samples.around(stamp_ns, _IMU_BEHIND_NS)
        if len(seconds) < 2:
            return None
        if self._unit_from < _UNIT_SAMPLES:
            self._unit_from += len(values)
            self._unit = G if np.median(np.linalg.norm(values[:, 3:], axis=1)) < G**0.5 else 1.0
        out = np.empty_like(values), np.zeros((len(values), 2))
        _convert(values, self._unit, self.mount, self._extremes, out)
        return ImuSamples(seconds, *out, self.mount[:3, 3], self._unit)

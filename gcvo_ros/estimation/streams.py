"""The latest samples of the wheels and of the IMU, from which each scan takes its share."""

import bisect
from array import array

import numpy as np

from ..config import JUMP_NS
from ..geometry import se3
from ..geometry.compiled import Array, kernel
from ..geometry.vectors import rotate, row_of, set_row, split_pose
from ..geometry.trajectories import Trajectory
from .epoch import ImuCalibration, ImuSamples
from .preintegration import G, force_of
from .wheels import is_reset, possible

_MOST_SAMPLES = 1 << 18
_AHEAD_NS = 3 * 10**9  # the longest sweep, and a time offset
_IMU_BEHIND_NS, _WHEELS_BEHIND_NS = 4 * 10**9, 6 * 10**8
_STRIDE = 0.1  # s over which a given twist is turned into a pose
_LEAST_RANGE = np.repeat([0.5, 1.5 * G], 3)  # rad/s and m/s^2, below which no IMU saturates
_PAIRED, _RECENT = 0.75, 16  # a share of the samples; those among which a scan's stamp is sought
_UNFELT = 3.0  # m/s^2, one sigma of a vehicle's acceleration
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
        self.reset_ns: int | None = None  # the stamp of the first sample after the latest reset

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
        if poses.stamps and is_reset(poses.last, T_odom_base, (stamp_ns - poses.stamps[-1]) * 1e-9):
            poses.forget(len(poses.stamps))
            self.reset_ns = stamp_ns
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
    raw: Array, units: tuple[float, float], mount: Array, extremes: Array, out: tuple[Array, Array]
) -> None:
    """To SI units and the base's axes. A value that stays at the highest seen is saturated."""
    (values, saturation), (R, _) = out, split_pose(mount)
    for i in range(len(raw)):
        for axis in range(6):
            values[i, axis] = raw[i, axis] * (units[0] if axis < 3 else units[1])
            extremes[axis] = max(extremes[axis], abs(values[i, axis]))
    for i in range(len(raw)):
        for axis in range(6):
            size = abs(values[i, axis])
            if i and size >= extremes[axis] and raw[i, axis] == raw[i - 1, axis]:
                saturation[i, axis // 3] += (size / 2) ** 2
        set_row(values, i, rotate(R, row_of(values, i)))
        values[i, 3], values[i, 4], values[i, 5] = rotate(R, force_of(values, i))


def converted(
    raw: Array, mount: Array, calibration: ImuCalibration, extremes: Array | None = None
) -> tuple[Array, Array]:
    """The `values` and the `saturation` of samples. `extremes` are the highest so far, and grow.

    An accelerometer that lacks gravity is read as that of a level base, with a vehicle's noise.
    """
    (mount := mount.copy())[:3, :3] = calibration.turn @ mount[:3, :3]
    values, saturation = out = np.empty_like(raw), np.zeros((len(raw), 2))
    extremes = np.full(6, np.inf) if extremes is None else extremes
    _convert(raw, calibration[1:], mount, extremes, out)
    if not calibration.force_unit:
        values[:, 3:], saturation[:, 1] = (0.0, 0.0, G), _UNFELT**2
    return out


class ImuStream:
    """Finds the accelerometer's unit and marks saturated samples."""

    def __init__(self) -> None:
        self._samples, self.mount = _Stream(6), np.eye(4)  # T_base_imu
        self.calibration = ImuCalibration()
        self._unit_from = 0  # how many samples
        self._extremes, self._units = _LEAST_RANGE.copy(), (1.0, 1.0)  # and those that they are in

    def add(self, stamp_ns: int, values: list[float]) -> None:
        """`values` are the angular velocity and the acceleration, along the IMU's axes."""
        if self._samples.is_next(stamp_ns):
            self._samples.append(stamp_ns, values)

    def around(self, stamp_ns: int) -> ImuSamples | None:
        seconds, raw = self._samples.around(stamp_ns, _IMU_BEHIND_NS)
        if len(seconds) < 2:
            return None
        if self._unit_from < _UNIT_SAMPLES:
            unit = _force_unit(raw[:, 3:] @ self.mount[:3, :3].T)
            self._unit_from = self._unit_from + len(raw) if unit else 0
            self.calibration = self.calibration._replace(force_unit=unit)
        if self._units != self.calibration[1:]:
            self._extremes, self._units = _LEAST_RANGE.copy(), self.calibration[1:]
        out = converted(raw, self.mount, self.calibration, self._extremes)
        return ImuSamples(seconds, *out, self.mount[:3, 3], self.calibration)


def _force_unit(forces: Array) -> float:
    """From readings along the base's axes. Gravity is steady or upright; driving is neither."""
    low, middle, high = np.percentile(np.linalg.norm(forces, axis=1), [20, 50, 80])
    if middle > G / 2:
        return 1.0
    is_upright = 0.5 < abs(forces[:, 2].mean()) < 2
    return G if is_upright or 0.9 < low <= high < 1.1 else 0.0

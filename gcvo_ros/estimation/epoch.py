"""What the motion models know of one scan: its time, and the other sensors' samples up to it."""

from typing import NamedTuple

import numpy as np

from ..geometry.compiled import Array
from ..geometry.trajectories import Trajectory


class ImuCalibration(NamedTuple):
    turn: Array = np.eye(3)  # from the base's axes as the IMU's mount gives them, to the true ones
    gyro_unit: float = 1.0  # rad/s for each of the gyroscope's own
    force_unit: float = 1.0  # m/s^2 for each of the accelerometer's own; 0 if it lacks gravity

    @property
    def is_turned(self) -> bool:
        return sum(self.turn.diagonal().tolist()) < 3 - 1e-9


class ImuSamples(NamedTuple):
    """Along the base's axes, in SI units."""

    seconds: Array
    values: Array  # N x 6: the angular velocity, and the specific force at the IMU
    saturation: Array  # N x 2: the variance of each, beyond their noise, where they are saturated
    position: Array  # of the IMU on the base
    calibration: ImuCalibration


class Epoch(NamedTuple):
    """The filter's state is that at the middle of a sweep, where errors of deskew cancel out.

    All times are seconds after the stamp, on the clock of the sensor that they belong to.
    """

    stamp_ns: int
    sensor: str = ""
    middle: float = 0.0
    span: tuple[float, float] = (0.0, 0.0)  # of the sweep
    T_odom_base: Array | None = None  # at the stamp
    odometry: Trajectory | None = None  # around it
    paired: bool = False  # the odometry has no stamps but the scans', and so no clock of its own
    imu: ImuSamples | None = None
    reset_ns: int | None = None  # when the odometry was last reset

    @property
    def duration(self) -> float:
        return self.span[1] - self.span[0]

    def at_stamp(self) -> "Epoch":
        return self._replace(middle=0.0)

    def is_reset_since(self, before: "Epoch") -> bool:
        return self.reset_ns is not None and before.stamp_ns < self.reset_ns <= self.stamp_ns

    def since(self, before: "Epoch") -> float:
        return (self.stamp_ns - before.stamp_ns) * 1e-9 + self.middle - before.middle


class Clock(NamedTuple):
    """Where a sensor's samples are read for one LiDAR's scans."""

    offset: float  # s to add to the scans' stamps
    column: int  # in the state, of what remains to be added
    sigma: float = 0.0  # of that
    confirmed: bool = False  # by several scans, so that the pose is published for it


class Interval(NamedTuple):
    """From one epoch to the next, as one sensor sees it."""

    before: Epoch
    after: Epoch
    clocks: tuple[Clock, Clock]

    @property
    def seconds(self) -> float:
        return self.after.since(self.before) + self.clocks[1].offset - self.clocks[0].offset

    def add_clocks(self, F: Array, rate_before: Array, rate_after: Array) -> None:
        """Fill in the time offsets' columns, from the state's derivative in time at both ends."""
        rows = len(rate_after)
        F[:rows, self.clocks[0].column] -= F[:rows, :rows] @ rate_before
        F[:rows, self.clocks[1].column] += rate_after

"""IMU samples on their way to the next scan, and where the IMU is mounted."""

import logging
import math
import re
from collections import deque
from typing import Any

import numpy as np

from ..config import JUMP_NS
from ..errors import InputError
from ..geometry.compiled import Array
from .arrival import ArrivalClock
from .messages import frame_of, stamp_of
from .odometry import MOST_SAMPLES, Odometry
from .reading import ImuSample

_ABSENT = -1.0  # as the first element of a covariance, by sensor_msgs/Imu
_BUILT_IN = re.compile(r"livox|lidar|ouster|hesai|(^|/)os\d*_", re.IGNORECASE)  # drivers' frames
_LATE = 0.3  # s behind a sweep, from which the IMU is on another clock
_EARLY = 3.0  # and ahead of it, since scans may be long on their way
_log = logging.getLogger(__name__)


def imu_values(message: Any) -> tuple[float, ...]:
    """The angular velocity and then the linear acceleration of an Imu."""
    for name in ("angular_velocity", "linear_acceleration"):
        if getattr(message, f"{name}_covariance")[0] == _ABSENT:
            raise InputError(f"its {name} is marked as absent")
    turn, force = message.angular_velocity, message.linear_acceleration
    values = turn.x, turn.y, turn.z, force.x, force.y, force.z
    if not math.isfinite(sum(values)):
        raise InputError("its values are not finite")
    return values


def looks_built_in(frame: str) -> bool:
    """Whether a frame's name is that of an IMU inside a LiDAR."""
    return bool(_BUILT_IN.search(frame))


class ImuBuffer:
    def __init__(self, odometry: Odometry) -> None:
        self._odometry = odometry
        self._samples: deque[tuple[int, Array]] = deque(maxlen=MOST_SAMPLES)
        self._frame = ""
        self._host: tuple[str, Array] | None = None  # the frame and mount of its LiDAR
        self._last_mount: Array | None = None
        self._assumed = ""  # the last mount that was assumed, in words
        self.newest: int | None = None  # the stamp of the last sample, on the IMU's clock
        self.clock = ArrivalClock(behind=_LATE, ahead=_EARLY)
        self._checked: int | None = None  # the newest stamp at the last scan

    @property
    def offset_ns(self) -> int:
        """From the IMU's clock to the odometry's."""
        return self.clock.offset_ns

    def add(self, message: Any) -> ImuSample | None:
        """Returns the sample with the mount that it had at the last scan, if there was one."""
        values = np.array(imu_values(message))
        self._frame, self.newest = frame_of(message.header.frame_id), stamp_of(message.header)
        self._samples.append((self.newest, values))
        if self._last_mount is None:
            return None
        return ImuSample(self.newest + self.offset_ns, values[:3], values[3:], self._last_mount)

    def share_clock(self, stamp_ns: int, offset_ns: int) -> None:
        """Take over a LiDAR's offset if it is to another clock, and the IMU is on that one too."""
        if self.newest is not None and abs(self.newest - stamp_ns) < JUMP_NS < abs(offset_ns) / 2:
            self.clock.offset_ns = offset_ns

    def check_clock(self, first_ns: int, last_ns: int) -> bool:
        """A sweep between these stamps has come. Says whether that has changed the offset."""
        flows, self._checked = self.newest != self._checked, self.newest
        return (
            flows and self.newest is not None and self.clock.observe(self.newest, first_ns, last_ns)
        )

    def clear(self) -> None:
        self._samples.clear()
        self.newest = None

    def take(self, lidar: str, T_base_lidar: Array) -> list[ImuSample]:
        """The samples since the last call, for a scan in the frame `lidar`."""
        if not self._samples:
            return []
        if self._host is None or lidar in (self._frame, self._host[0]):
            self._host = lidar, T_base_lidar
        stamps = [stamp + self.offset_ns for stamp, _ in self._samples]
        values = np.array([row for _, row in self._samples])
        self._samples.clear()
        if self._odometry.mount_stamp(self._frame) is None:
            mounts = [self._mount(*self._host, None)] * len(stamps)
        else:
            mounts = [self._mount(*self._host, stamp) for stamp in stamps]
        self._last_mount = mounts[-1]
        return list(map(ImuSample, stamps, values[:, :3], values[:, 3:], mounts))

    def _mount(self, lidar: str, T_base_lidar: Array, stamp_ns: int | None) -> Array:
        """T_base_imu"""
        odometry, frame = self._odometry, self._frame
        overridden = frame == lidar and odometry.config.mount
        T = None if overridden else odometry.link(odometry.config.base_frame, frame, stamp_ns)
        if T is not None:
            return T
        if frame != lidar and (T := odometry.link(lidar, frame, stamp_ns)) is not None:
            return T_base_lidar @ T
        built_in = frame == lidar or looks_built_in(frame)
        assumed = "the LiDAR's mount" if built_in else "the base's axes"
        if assumed != self._assumed:
            self._assumed = assumed
            _log.info("TF has no mount for the IMU's frame %r; giving it %s", frame, assumed)
        return T_base_lidar if built_in else np.eye(4)

"""A scan with all that goes with it, and how it is handed to a localizer."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeVar

from ..geometry.compiled import Array
from .messages import Scan

R = TypeVar("R", covariant=True)


class ImuSample(NamedTuple):
    stamp_ns: int
    angular_velocity: Array  # rad/s
    linear_acceleration: Array  # m/s^2 or g, as the driver sent it
    T_base_imu: Array


class OdometrySample(NamedTuple):
    stamp_ns: int
    T_odom_base: Array


class FixSample(NamedTuple):
    stamp_ns: int
    latitude: float  # degrees
    longitude: float
    altitude: float  # m; NaN if unknown
    covariance: Array | None  # east, north and up, in m^2
    antenna: Array | None  # its position in the base frame


class Estimator(Protocol[R]):
    """The inputs of a `Localizer`."""

    def add_imu(
        self, stamp_ns: int, angular_velocity: Array, linear_acceleration: Array,
        T_base_imu: Array, /,
    ) -> None: ...  # fmt: skip

    def add_odometry(self, stamp_ns: int, T_odom_base: Array, /) -> None: ...

    def add_fix(
        self, stamp_ns: int, latitude: float, longitude: float, altitude: float,
        covariance: Array | None, antenna: Array | None, /,
    ) -> None: ...  # fmt: skip

    def step(self, *arguments: Any, **named: Any) -> R: ...


@dataclass(frozen=True)
class Reading:
    """`imu`, `odometry` and `fixes` hold all that were received since the reading before."""

    topic: str
    scan: Scan
    T_base_sensor: Array | None = None
    T_odom_base: Array | None = None
    velocity: Array | None = None  # the base's twist during the sweep, by the wheels
    received: float = 0.0  # on the caller's clock
    mount_velocity: Array | None = None  # the sensor's twist on the base, in the sensor's frame
    imu: Sequence[ImuSample] = ()
    odometry: Sequence[OdometrySample] = ()
    fixes: Sequence[FixSample] = ()

    def arguments(self) -> dict[str, Any]:
        """Those of `Localizer.step`."""
        return {
            "points": self.scan.points, "stamp_ns": self.scan.stamp_ns, "times": self.scan.times,
            "T_odom_base": self.T_odom_base, "T_base_sensor": self.T_base_sensor,
            "velocity": self.velocity, "sensor": self.topic, "laser": self.scan.laser or None,
            "mount_velocity": self.mount_velocity,
        }  # fmt: skip

    def apply(self, localizer: Estimator[R]) -> R:
        """Give the localizer the samples and then the scan, and return its result."""
        for sample in self.imu:
            localizer.add_imu(*sample)
        for update in self.odometry:
            localizer.add_odometry(*update)
        for fix in self.fixes:
            localizer.add_fix(*fix)
        return localizer.step(**self.arguments())

"""What the localizer has found out about its sensors, in the words of their accounts."""

import math
from collections import Counter

from scipy.spatial.transform import Rotation

from ..config import Config
from ..estimation.prediction import IMU, ODOMETRY
from ..estimation.streams import ImuStream
from ..sensors.accounts import GNSS, Accounts
from .odometry import Odometry

_PRECISE = 0.005  # s, one sigma, from which a time offset is worth telling
_SETTLED = 60  # or else scans after it was confirmed
_ADVISED = 0.06  # s that may be left of an offset, once the advised value has been given
_FALSE_FIXES = 0.1  # the share of them from which it is told; every receiver has a few
_JOLT = 5  # scans, for which a bump may hide gravity
_IDLE = 50  # scans in a row for which a sensor sends, and none of it is used
_FAULTS = {
    ODOMETRY: "the wheel odometry contradicts the scans, and is set aside until it agrees again. "
    "Check that it is not frozen or slipping, or set wheels to false",
    IMU: "the IMU contradicts the scans or the wheels, and is set aside until it agrees again. "
    "Check its mount in TF and its clock, or set imu_topic to off",
}
_UNTIMELY = {
    IMU: "the IMU is not used: its samples do not cover the scans' times. Check its clock, and "
    "that it sends at 20 Hz or more",
    GNSS: "GNSS is not used: no fix is stamped within 0.5 s of a scan. Check its clock",
}
_NO_GRAVITY = (
    "the IMU's accelerations have no gravity in them, so only its gyroscope is used, and it levels "
    "no map. Have its driver send them raw"
)
_IN_DEGREES = (
    "the IMU's turn rates are in deg/s, which is now allowed for. Have its driver send rad/s"
)


class SensorReport:
    def __init__(self) -> None:
        self.accounts = Accounts()
        self._confirmed = Counter[tuple[str, str]]()
        self._idle = Counter[str]()
        self._weightless = 0  # scans in a row at which the IMU has felt no gravity
        self._sent: set[str] = set()  # since the last scan

    def sent(self, source: str) -> None:
        self._sent.add(source)

    def ignores(self, source: str, why: str) -> None:
        """What the source has sent is of no use here, by no fault of its own."""
        self._sent.discard(source)
        self.accounts.remark(source, "use", why)

    def switched_off(self, share: float) -> None:
        """That share of the fixes that the map keeps."""
        if share > _FALSE_FIXES:
            text = (
                f"GNSS has jumped against the scans, so {share:.0%} of its fixes are switched off. "
                "The georeference is that of the longer run; check it against a known point"
            )
            self.accounts.corrected(GNSS, "jumps", text)

    def update(self, odometry: Odometry, imu: ImuStream, used: set[str], config: Config) -> None:
        """After a scan, into which the sources in `used` have gone."""
        accounts, health = self.accounts, odometry.filter.health
        accounts.uses.update(used)
        for source in used:
            accounts.settled(source, "use")
        for source, text in _FAULTS.items():
            if health[source].trusted:
                accounts.settled(source, "health")
            else:
                accounts.unused(source, "health", text)
        for source, text in _UNTIMELY.items():
            idle = source not in used and (source == GNSS or health[source].trusted)
            self._idle[source] = self._idle[source] + (source in self._sent) if idle else 0
            if self._idle[source] >= _IDLE:
                accounts.unused(source, "time", text)
            else:
                accounts.settled(source, "time")
        self._sent.clear()
        self._about_the_imu(imu)
        self._about_clocks(odometry, config)
        for lidar, learnt in odometry.lidars.items():
            if learnt.beam_order.known and learnt.beam_order.reversed:
                text = "its beams were measured last to first; beam_order: reversed says so at once"
                accounts.corrected(lidar, "order", f"{lidar or 'the laser'}: {text}")

    def _about_the_imu(self, imu: ImuStream) -> None:
        calibration = imu.calibration
        self._weightless = 0 if calibration.force_unit else self._weightless + 1
        findings = {
            "gravity": _NO_GRAVITY if self._weightless > _JOLT else "",
            "unit": "" if calibration.gyro_unit == 1 else _IN_DEGREES,
            "turn": _about_turn(imu) if calibration.is_turned else "",
        }
        for subject, text in findings.items():
            if text:
                self.accounts.corrected(IMU, subject, text)
            else:
                self.accounts.settled(IMU, subject)

    def _about_clocks(self, odometry: Odometry, config: Config) -> None:
        for (source, lidar), (offset, _, sigma, confirmed) in odometry.filter.clocks.known.items():
            self._confirmed[source, lidar] += confirmed
            if confirmed and (sigma < _PRECISE or self._confirmed[source, lidar] > _SETTLED):
                given = _given_offset(lidar, config)
                if not given or abs(offset) > _ADVISED:
                    text = _about_offset(source, lidar, offset, given)
                    self.accounts.corrected(lidar, f"offset from {source}", text)


def _about_turn(imu: ImuStream) -> str:
    turn = Rotation.from_matrix(imu.calibration.turn)
    yaw, pitch, roll = (turn * Rotation.from_matrix(imu.mount[:3, :3])).as_euler("ZYX")
    return (
        f"the IMU is turned by {math.degrees(turn.magnitude()):.0f} degrees against the scans, "
        f"which is now allowed for. Its true axes on the base are yaw {yaw:.3f}, pitch {pitch:.3f} "
        f"and roll {roll:.3f} rad; put them into TF. Livox's driver turns only the points"
    )


def _given_offset(lidar: str, config: Config) -> float:
    given = zip(config.scan_topics, config.time_offsets, strict=False)
    return next((s for topic, s in given if f"/{lidar}".endswith(f"/{topic.lstrip('/')}")), 0.0)


def _about_offset(source: str, lidar: str, offset: float, given: float) -> str:
    return (
        f"{lidar or 'the LiDAR'}: its scans are stamped {abs(offset):.3f} s "
        f"{'early' if offset > 0 else 'late'} against the {'IMU' if source == IMU else 'odometry'}"
        f", which is now allowed for. To fix it, list it in scan_topics, with time_offsets: "
        f"[{offset + given:.3f}]"
    )

"""What the odometry has found out about the sensors. Each finding is logged once."""

import logging
from collections import Counter

from ..config import Config
from ..estimation.filter import IMU, ODOMETRY
from .odometry import Odometry

_PRECISE = 0.005  # s, one sigma, from which a time offset is worth telling
_SETTLED = 60  # or else scans after it was confirmed
_FAULTS = {
    ODOMETRY: "the wheel odometry contradicts the scans, and is set aside until it agrees again. "
    "Check that it is not frozen or slipping, or set wheels to false",
    IMU: "the IMU contradicts the scans or the wheels, and is set aside until it agrees again. "
    "Check its mount in TF, its clock and that it reports rad/s, or set imu_topic to off",
}
_log = logging.getLogger(__name__)


class SensorReport:
    def __init__(self) -> None:
        self.faults: dict[str, str] = {}  # at present
        self._confirmed = Counter[tuple[str, str]]()
        self._told: set[tuple[str, ...]] = set()

    def update(self, odometry: Odometry, config: Config) -> None:
        filter = odometry.filter
        self.faults = {name: _FAULTS[name] for name, h in filter.health.items() if not h.trusted}
        for name, text in self.faults.items():
            self._tell((name,), text)
        for (source, lidar), (offset, _, sigma, confirmed) in filter.clocks.known.items():
            self._confirmed[source, lidar] += confirmed
            if confirmed and (sigma < _PRECISE or self._confirmed[source, lidar] > _SETTLED):
                self._tell((source, lidar), _about_offset(source, lidar, offset, config))
        for lidar, learnt in odometry.lidars.items():
            if learnt.beam_order.known and learnt.beam_order.reversed:
                text = "its beams were measured last to first; beam_order: reversed says so at once"
                self._tell(("order", lidar), f"{lidar or 'the laser'}: {text}")

    def _tell(self, key: tuple[str, ...], text: str) -> None:
        if key not in self._told:
            self._told.add(key)
            _log.warning("%s", text)


def _about_offset(source: str, lidar: str, offset: float, config: Config) -> str:
    topics = [topic.lstrip("/") for topic in config.scan_topics]
    given = dict(zip(topics, config.time_offsets, strict=False))
    total = offset + next((s for t, s in given.items() if f"/{lidar}".endswith(f"/{t}")), 0.0)
    return (
        f"{lidar or 'the LiDAR'}: its scans are stamped {abs(offset):.3f} s "
        f"{'early' if offset > 0 else 'late'} against the {'IMU' if source == IMU else 'odometry'}"
        f", which is now allowed for. To fix it, list it in scan_topics, with time_offsets: "
        f"[{total:.3f}]"
    )

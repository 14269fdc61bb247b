"""Write the two simulated bags of docs/tutorial.md: a robot with a 2D laser in an office."""

import argparse
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.interfaces import (
    Qos,
    QosDurability,
    QosHistory,
    QosLiveliness,
    QosReliability,
    QosTime,
)
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_typestore

from gcvo_ros.formats.trajectory import tum_text
from gcvo_ros.geometry import se3
from gcvo_ros.geometry.compiled import Array
from gcvo_ros.sim.vehicle import EPOCH_NS, SWEEP, Drive, Frame

_STORE = get_typestore(Stores.ROS2_HUMBLE)
_BEAMS = 360
_NEVER = QosTime(0, 0)
_LATCHED = Qos(
    QosHistory.KEEP_LAST, 1, QosReliability.RELIABLE, QosDurability.TRANSIENT_LOCAL, _NEVER, _NEVER,
    QosLiveliness.AUTOMATIC, _NEVER, False,
)  # fmt: skip


def _message(kind: str, *fields: Any, **named: Any) -> Any:
    return _STORE.types[kind.replace("/", "/msg/")](*fields, **named)


def _header(stamp_ns: int, frame: str) -> Any:
    stamp = _message("builtin_interfaces/Time", *divmod(stamp_ns, 10**9))
    return _message("std_msgs/Header", stamp, frame)


def _tf(stamp_ns: int, parent: str, child: str, T: Array) -> Any:
    place = _message("geometry_msgs/Vector3", *T[:3, 3])
    turn = _message("geometry_msgs/Quaternion", *se3.quaternion(T))
    transform = _message("geometry_msgs/Transform", place, turn)
    link = _message("geometry_msgs/TransformStamped", _header(stamp_ns, parent), child, transform)
    return _message("tf2_msgs/TFMessage", [link])


def _scan(frame: Frame) -> Any:
    ranges, step = np.full(_BEAMS, np.inf, "f4"), -math.tau / _BEAMS
    beams = np.rint(frame.times * (_BEAMS / SWEEP)).astype(int)
    ranges[beams] = np.linalg.norm(frame.points[:, :3], axis=1)
    return _message(
        "sensor_msgs/LaserScan", _header(frame.stamp_ns, "laser"), angle_min=math.pi,
        angle_max=math.pi + step * (_BEAMS - 1), angle_increment=step,
        time_increment=SWEEP / _BEAMS, scan_time=SWEEP, range_min=0.1, range_max=30.0,
        ranges=ranges, intensities=np.zeros(0, "f4"),
    )  # fmt: skip


def _recorded(drive: Drive) -> Iterator[tuple[int, str, Any]]:
    """When each message arrives, its topic, and the message."""
    yield EPOCH_NS, "/tf_static", _tf(EPOCH_NS, "base_link", "laser", drive.T_base_sensor)
    ticks = round(SWEEP / drive.wheels[0][1])  # of the odometry in a sweep
    for tick, second in enumerate(drive.wheels[0]):
        stamp_ns = EPOCH_NS + round(second * 1e9)
        yield stamp_ns, "/tf", _tf(stamp_ns, "odom", "base_link", drive.odometry(second))
        if tick % ticks == 0 and 0 < tick // ticks <= len(drive):
            yield stamp_ns, "/scan", _scan(drive.frame(second - SWEEP))


def write_bag(drive: Drive, path: Path) -> None:
    """With the true poses beside it."""
    with Writer(path, version=8) as writer:
        topics: dict[str, Any] = {}
        for stamp_ns, topic, message in _recorded(drive):
            if topic not in topics:
                qos = [_LATCHED] if topic == "/tf_static" else []
                topics[topic] = writer.add_connection(
                    topic, message.__msgtype__, typestore=_STORE, offered_qos_profiles=qos
                )
            writer.write(
                topics[topic], stamp_ns, _STORE.serialize_cdr(message, message.__msgtype__)
            )
    stamps = [EPOCH_NS + round(k * drive.period * 1e9) for k in range(len(drive))]
    path.with_suffix(".tum").write_text(tum_text(stamps, drive.truth_at_stamps()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder, robot = parser.parse_args().folder, {"beams": 1, "columns": _BEAMS}
    drives = {
        "monday": Drive.through("office", 1, seconds=60, **robot),
        "tuesday": Drive.through("office", 1, change=0.3, start=20, seconds=25, **robot),
    }
    if taken := [name for name in drives if (folder / name).exists()]:
        parser.error(f"{folder / taken[0]} exists already")
    folder.mkdir(parents=True, exist_ok=True)
    for name, drive in drives.items():
        write_bag(drive, folder / name)
        print(f"wrote {folder / name}")


if __name__ == "__main__":
    main()

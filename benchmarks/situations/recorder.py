"""Write a simulated drive as a ROS 2 bag, with the faults that drivers and robots have."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from rosbags import interfaces as qos
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_typestore
from scipy.constants import g

from gcvo_ros.geometry import se3
from gcvo_ros.geometry.compiled import Array
from gcvo_ros.sim.vehicle import EPOCH_NS, SWEEP, Drive, Frame

Span = tuple[float, float]  # s
Record = tuple[float, str, Any]  # when a message arrives, its topic, and the message

_STORE = get_typestore(Stores.ROS2_HUMBLE)
_NEVER = qos.QosTime(0, 0)
_LATCHED = qos.Qos(
    qos.QosHistory.KEEP_LAST, 1, qos.QosReliability.RELIABLE, qos.QosDurability.TRANSIENT_LOCAL,
    _NEVER, _NEVER, qos.QosLiveliness.AUTOMATIC, _NEVER, False,
)  # fmt: skip
_TF_PERIOD = 0.04  # s
_FLOAT32 = 7  # in a PointField
_LEFT_WHEN_BLINDED = 0.15  # of the returns


@dataclass(frozen=True)
class Faults:
    wheels: str = "sound"  # or frozen, or none
    gap: Span = (0.0, 0.0)  # no scans
    blinded: Span = (0.0, 0.0)  # most beams have no return
    false_returns: float = 0.0  # the share of the returns that end early, on nothing
    reversed_beams: bool = False  # the last is published first, and the stamp is the sweep's end
    ring: bool = False  # a cloud's most level ring is also published as a LaserScan
    imu_clock: float = 0.0  # s that are added to the IMU's stamps
    gyro_unit: float = 1.0  # of what it reports, in rad/s
    gravity: bool = True  # the driver leaves it in the acceleration
    imu_tilt_in_tf: bool = True


def stamp_ns(second: float) -> int:
    return EPOCH_NS + round(second * 1e9)


def scan_seconds(drive: Drive, faults: Faults) -> Array:
    """When each recorded sweep begins."""
    seconds = np.arange(len(drive)) * drive.period
    return seconds[(seconds < faults.gap[0]) | (seconds >= faults.gap[1])]


def stamp_delay(drive: Drive, faults: Faults) -> float:
    """From a sweep's beginning to its stamp."""
    return drive.stamp_error + SWEEP * faults.reversed_beams


def write_bag(path: Path, drive: Drive, faults: Faults) -> None:
    streams = _transforms(drive, faults), _scans(drive, faults), _imu(drive, faults), _fixes(drive)
    records = sorted((record for stream in streams for record in stream), key=lambda r: r[0])
    with Writer(path, version=8) as writer:
        topics: dict[str, Any] = {}
        for second, topic, message in records:
            kind = message.__msgtype__
            if topic not in topics:
                offered = [_LATCHED] if topic == "/tf_static" else []
                topics[topic] = writer.add_connection(
                    topic, kind, typestore=_STORE, offered_qos_profiles=offered
                )
            writer.write(topics[topic], stamp_ns(second), _STORE.serialize_cdr(message, kind))


def _message(kind: str, *fields: Any) -> Any:
    return _STORE.types[kind.replace("/", "/msg/")](*fields)


def _header(second: float, frame: str) -> Any:
    stamp = _message("builtin_interfaces/Time", *divmod(stamp_ns(second), 10**9))
    return _message("std_msgs/Header", stamp, frame)


def _vector(values: Array) -> Any:
    return _message("geometry_msgs/Vector3", *values.tolist())


def _link(second: float, parent: str, child: str, T: Array) -> Any:
    turn = _message("geometry_msgs/Quaternion", *se3.quaternion(T))
    transform = _message("geometry_msgs/Transform", _vector(T[:3, 3]), turn)
    return _message("geometry_msgs/TransformStamped", _header(second, parent), child, transform)


def _transforms(drive: Drive, faults: Faults) -> Iterator[Record]:
    mounts = {} if drive.swivel else {"lidar": drive.T_base_sensor}
    if drive.imu:
        mounts["imu"] = se3.from_euler(*drive.imu.mount[: None if faults.imu_tilt_in_tf else 4])
    if drive.gnss:
        mounts["antenna"] = se3.from_euler(*drive.gnss.antenna, 0.0)
    links = [_link(0.0, "base_link", frame, T) for frame, T in mounts.items()]
    yield 0.0, "/tf_static", _message("tf2_msgs/TFMessage", links)
    for second in np.arange(0, drive.scene.seconds + 3 * SWEEP, _TF_PERIOD).tolist():
        links = []
        if faults.wheels != "none":
            T = drive.odometry(0.0 if faults.wheels == "frozen" else second)
            links.append(_link(second, "odom", "base_link", T))
        if drive.swivel:
            T = drive.T_base_sensor @ drive.swivel(np.array([second]))[0]
            links.append(_link(second, "base_link", "lidar", T))
        if links:
            yield second, "/tf", _message("tf2_msgs/TFMessage", links)


def _scans(drive: Drive, faults: Faults) -> Iterator[Record]:
    rng = np.random.default_rng([drive.seed, 7])
    for second in scan_seconds(drive, faults).tolist():
        frame = _spoilt(drive.frame(second), second, faults, rng)
        header, arrival = _header(second + stamp_delay(drive, faults), "lidar"), second + SWEEP
        if drive.laser:
            yield arrival, "/scan", _laser(header, frame, drive, faults.reversed_beams)
            continue
        yield arrival, "/points", _cloud(header, frame)
        if faults.ring:
            slopes = np.abs(frame.points[:, 2]) / np.hypot(frame.points[:, 0], frame.points[:, 1])
            ring = _laser(header, _only(frame, slopes < slopes.min() + 1e-3), drive, False)
            ring.time_increment = 0.0
            yield arrival, "/scan", ring


def _only(frame: Frame, kept: Array) -> Frame:
    poses = frame.T_odom_base, frame.T_map_base
    return Frame(frame.stamp_ns, frame.points[kept], frame.times[kept], *poses)


def _spoilt(frame: Frame, second: float, faults: Faults, rng: np.random.Generator) -> Frame:
    false = rng.random(len(frame.points)) < faults.false_returns
    frame.points[false, :3] *= rng.uniform(0.1, 1, (false.sum(), 1))
    if faults.blinded[0] <= second < faults.blinded[1]:
        return _only(frame, rng.random(len(frame.points)) < _LEFT_WHEN_BLINDED)
    return frame


def _laser(header: Any, frame: Frame, drive: Drive, backwards: bool) -> Any:
    count, view = drive.columns, drive.view or math.tau
    ranges, angles = np.full(count, np.inf, "f4"), view * (0.5 - np.arange(count) / count)
    beams = np.rint(frame.times * (count / SWEEP)).astype(int)
    ranges[beams] = np.linalg.norm(frame.points[:, :3], axis=1)
    if backwards:
        ranges, angles = ranges[::-1].copy(), angles[::-1]
    return _message(
        "sensor_msgs/LaserScan", header, angles[0], angles[-1], angles[1] - angles[0],
        SWEEP / count, drive.period, 0.1, drive.reach, ranges, np.zeros(0, "f4"),
    )  # fmt: skip


def _cloud(header: Any, frame: Frame) -> Any:
    rows, names = np.column_stack([frame.points, frame.times]), ("x", "y", "z", "intensity", "time")
    fields = [
        _message("sensor_msgs/PointField", n, 4 * k, _FLOAT32, 1) for k, n in enumerate(names)
    ]
    return _message(
        "sensor_msgs/PointCloud2", header, 1, len(rows), fields, False, 4 * len(names), rows.nbytes,
        rows.view("u1").ravel(), True,
    )  # fmt: skip


def _imu(drive: Drive, faults: Faults) -> Iterator[Record]:
    if not drive.imu:
        return
    seconds, values = drive.imu_record
    turns, forces = values[:, :3] / faults.gyro_unit, values[:, 3:]
    if not faults.gravity:
        forces = forces - g * (drive.truth(seconds) @ drive.imu.T_base_imu)[:, 2, :3]
    level, unknown = _message("geometry_msgs/Quaternion", 0.0, 0.0, 0.0, 1.0), np.zeros(9)
    for second, turn, force in zip(seconds.tolist(), turns, forces, strict=True):
        yield second, "/imu", _message(
            "sensor_msgs/Imu", _header(second + faults.imu_clock, "imu"), level, unknown,
            _vector(turn), unknown, _vector(force), unknown,
        )  # fmt: skip


def _fixes(drive: Drive) -> Iterator[Record]:
    if not drive.gnss:
        return
    status, covariance = _message("sensor_msgs/NavSatStatus", 0, 1), drive.gnss.covariance.ravel()
    for second, place in zip(*(part.tolist() for part in drive.gnss_record), strict=True):
        header = _header(second, "antenna")
        yield (
            second,
            "/fix",
            _message("sensor_msgs/NavSatFix", header, status, *place, covariance, 2),
        )

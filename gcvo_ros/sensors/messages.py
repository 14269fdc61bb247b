"""ROS messages to arrays. They may come from rclpy or from a bag: only their fields are used."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..config import MAX_COORDINATE, MAX_POINTS
from ..errors import InputError
from ..geometry.compiled import Array
from .livox import livox_records
from .point_times import LONGEST_SWEEP, NAMES, PointTimes, interpret
from ..formats.records import to_rows

DATATYPES = dict(enumerate(("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8", "i8", "u8"), start=1))
Pose = tuple[float, ...]  # x y z, then a unit quaternion x y z w


@dataclass(frozen=True)
class Scan:
    stamp_ns: int
    frame: str
    points: Array  # x y z and features, misses included
    times: Array | None = None  # s after the stamp
    timing: str = ""  # how they were understood
    laser: bool = False  # it was a LaserScan


def stamp_of(header: Any) -> int:
    return int(header.stamp.sec) * 10**9 + int(header.stamp.nanosec)


def frame_of(name: str) -> str:
    return name.strip().lstrip("/")


def pose_of(position: Any, turn: Any) -> Pose:
    place, xyzw = (position.x, position.y, position.z), (turn.x, turn.y, turn.z, turn.w)
    length = math.hypot(*xyzw)
    if not 0.9 < length < 1.1:  # also NaN. Nearer 1, it was rounded or typed
        raise InputError(f"its quaternion has length {length:.3g}, not 1")
    if not math.hypot(*place) < MAX_COORDINATE:
        raise InputError("its position is not a finite place on Earth")
    return *place, *(part / length for part in xyzw)


def decode(message: Any, point_time: str = "auto") -> Scan:
    """A PointCloud2, a LaserScan, or Livox's CustomMsg."""
    stamp, laser = stamp_of(message.header), hasattr(message, "ranges")
    with np.errstate(all="ignore"):
        if laser:
            points, times = _laser(message)
        elif hasattr(message, "timebase"):
            stamp = stamp or int(message.timebase)
            points, times = _livox(message)
        else:
            records = _records(message)
            points = to_rows(records, np.float32) if records.size else np.zeros((0, 3), "f4")
            times = _times(records, stamp, point_time)
    stamp, frame = times.stamp_ns or stamp, frame_of(message.header.frame_id)
    if point_time == "off":
        times = PointTimes(None, "point_time is off")
    return Scan(stamp, frame, points, times.seconds, times.meaning, laser)


def _livox(message: Any) -> tuple[Array, PointTimes]:
    if len(message.points) > MAX_POINTS:
        raise InputError(f"it has {len(message.points)} points; the limit is {MAX_POINTS}")
    records = livox_records(message)
    seconds = (records["offset_time"] * 1e-9).astype(np.float32)
    times = PointTimes(seconds, "from offset_time")
    if not (len(seconds) and 0 < np.ptp(seconds) <= seconds.max() < LONGEST_SWEEP):
        times = PointTimes(None, "no usable offset_time")
    return to_rows(records, np.float32), times


def _records(cloud: Any) -> Array:
    """A view of the buffer, with no copy."""
    height, width, step = int(cloud.height), int(cloud.width), int(cloud.point_step)
    if height * width == 0:
        return np.zeros(0, [])
    if height * width > MAX_POINTS:
        raise InputError(f"it claims {height * width} points; the limit is {MAX_POINTS}")
    data = np.frombuffer(cloud.data, np.uint8)
    row_step = max(int(cloud.row_step), width * step)  # Velodyne has sent 0
    if len(data) == height * width * step:  # filters leave a stale row_step behind
        row_step = width * step
    if step == 0 or len(data) < (height - 1) * row_step + width * step:
        raise InputError(f"its {len(data)} bytes cannot hold {height} x {width} points of {step}")
    order, fields = ">" if cloud.is_bigendian else "<", {}
    for field in cloud.fields:
        code = DATATYPES.get(field.datatype)
        if field.name and code and field.offset + int(code[1]) <= step:
            fields[field.name] = order + code, int(field.offset)
    formats, offsets = [f[0] for f in fields.values()], [f[1] for f in fields.values()]
    dtype = np.dtype({"names": [*fields], "formats": formats, "offsets": offsets, "itemsize": step})
    return np.ndarray((height, width), dtype, data, 0, (row_step, step))


def _times(records: Array, stamp_ns: int, setting: str) -> PointTimes:
    name, _, unit = ("auto" if setting == "off" and not stamp_ns else setting).partition(":")
    fields = {field.lower(): field for field in records.dtype.names or ()}
    outcome = PointTimes(None, "no time field" if name == "auto" else f"no field {name!r}")
    for wanted in NAMES if name == "auto" else [name.lower()]:
        if wanted in fields and outcome.seconds is None:
            outcome = interpret(records[fields[wanted]].reshape(-1), stamp_ns, unit)
            outcome = outcome._replace(meaning=f"field {fields[wanted]!r} is {outcome.meaning}")
    return outcome


def _laser(scan: Any) -> tuple[Array, PointTimes]:
    if not math.isfinite(scan.angle_min + scan.angle_increment) or len(scan.ranges) > MAX_POINTS:
        raise InputError("its angles are not finite, or it has too many beams")
    ranges, top = np.asarray(scan.ranges, float), scan.range_max if scan.range_max > 0 else math.inf
    beams = np.flatnonzero((ranges > max(0.0, scan.range_min)) & (ranges < top))
    angles, ranges = scan.angle_min + scan.angle_increment * beams, ranges[beams]
    columns = [ranges * np.cos(angles), ranges * np.sin(angles), np.zeros(len(beams))]
    if len(scan.intensities) == len(scan.ranges):
        columns.append(np.asarray(scan.intensities, float)[beams])
    points = np.column_stack(columns).astype(np.float32)
    if not 0 < abs(scan.time_increment) * len(scan.ranges) < 1:
        return points, PointTimes(None, "no usable time_increment")
    return points, PointTimes((scan.time_increment * beams).astype("f4"), "from time_increment")

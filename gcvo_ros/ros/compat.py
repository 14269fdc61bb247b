"""What an installation may lack: tf2_ros and sensor_msgs_py, for which our own code stands in."""

import array
import importlib
from typing import Any

from geometry_msgs.msg import TransformStamped
from rclpy.time import Time
from sensor_msgs.msg import PointCloud2, PointField

from ..geometry.compiled import Array
from ..sensors.messages import DATATYPES, Pose, pose_of
from ..sensors.transforms import Transforms, TransformTree, matrix

try:
    import tf2_ros
    from sensor_msgs_py import point_cloud2
except ImportError:
    tf2_ros = point_cloud2 = None

_CODES = {kind: code for code, kind in DATATYPES.items()}


class Tf2Tree:
    def __init__(self) -> None:
        self._buffer = tf2_ros.Buffer()

    def add(self, parent: str, child: str, stamp_ns: int | None, pose: Pose) -> None:
        message = TransformStamped(child_frame_id=child)
        message.header.frame_id, message.header.stamp = parent, _time(stamp_ns).to_msg()
        place, turn = message.transform.translation, message.transform.rotation
        place.x, place.y, place.z, turn.x, turn.y, turn.z, turn.w = map(float, pose)
        add = self._buffer.set_transform_static if stamp_ns is None else self._buffer.set_transform
        add(message, "gcvo_ros")

    def lookup(self, target: str, source: str, stamp_ns: int | None) -> Array | None:
        if target == source:  # tf2 refuses a frame that it has not heard of
            return matrix((0, 0, 0, 0, 0, 0, 1))
        try:
            found = self._buffer.lookup_transform_core(target, source, _time(stamp_ns)).transform
        except tf2_ros.TransformException:
            return None
        return matrix(pose_of(found.translation, found.rotation))

    def clear(self) -> None:
        self._buffer.clear()


def _time(stamp_ns: int | None) -> Time:
    """To tf2, time 0 means the latest, but a simulator's clock starts there."""
    return Time(nanoseconds=0 if stamp_ns is None else min(max(stamp_ns, 1), 2**31 * 10**9 - 1))


def transforms() -> Transforms:
    return Tf2Tree() if tf2_ros else TransformTree()


def interface(name: str) -> Any:
    """The class of a type such as `std_srvs/srv/Empty`, or None if it is not installed."""
    module, _, kind = name.replace("/", ".").rpartition(".")
    try:
        return getattr(importlib.import_module(module), kind)
    except (ImportError, AttributeError, ValueError):
        return None


def cloud_message(header: Any, records: Array) -> PointCloud2:
    """From packed, little-endian records."""
    fields = [
        PointField(name=name, offset=field[1], datatype=_CODES[field[0].str[1:]], count=1)
        for name, field in (records.dtype.fields or {}).items()
    ]
    if point_cloud2:
        dtype = point_cloud2.dtype_from_fields(fields)
        return point_cloud2.create_cloud(header, fields, records.view(dtype))
    return PointCloud2(
        header=header, height=1, width=len(records), fields=fields, point_step=records.itemsize,
        row_step=records.nbytes, data=array.array("B", records.tobytes()),
    )  # fmt: skip

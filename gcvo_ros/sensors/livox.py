"""Livox's CustomMsg, which is the same in livox_ros_driver, its ROS 2 port, and driver2."""

import struct
from operator import attrgetter
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..errors import InputError
from ..geometry.compiled import Array

_FIELDS = {"offset_time": "u4", "x": "f4", "y": "f4", "z": "f4", "reflectivity": "u1"}
_POINT_BYTES = 19  # those, then `tag` and `line`; CDR pads all points but the last to 20


def livox_records(message: Any) -> Array:
    """The points of a CustomMsg, whether rclpy or `custom_message` made it."""
    if isinstance(message.points, np.ndarray):
        return message.points
    return np.array([*map(attrgetter(*_FIELDS), message.points)], [*_FIELDS.items()])


def custom_message(data: bytes, ros1: bool = False) -> Any:
    """A CustomMsg from its bytes. It needs no definition, and makes no object for each point."""
    order = "<" if ros1 or data[1:2] == b"\1" else ">"
    body = memoryview(data)[4:]  # past ROS 1's `seq`, or CDR's encapsulation
    try:
        sec, nanosec, length = struct.unpack_from(order + "III", body)
        frame = bytes(body[12 : 12 + length]).rstrip(b"\0").decode(errors="replace")
        start = 12 + length + (0 if ros1 else -(12 + length) % 8)
        timebase, count = struct.unpack_from(order + "Q8xI", body, start)
        dtype = [(name, order + kind) for name, kind in _FIELDS.items()]
        points: Array = np.ndarray(count, dtype, body, start + 20, (_POINT_BYTES + (not ros1),))
    except (struct.error, ValueError, TypeError) as error:
        raise InputError("it is cut short, or is not Livox's CustomMsg") from error
    header = SimpleNamespace(stamp=SimpleNamespace(sec=sec, nanosec=nanosec), frame_id=frame)
    return SimpleNamespace(header=header, timebase=timebase, points=points)

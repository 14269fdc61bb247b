"""The messages that go out with every scan or sample, as CDR bytes, which rclpy publishes as is.

Its own classes make and check an object for every part, and take ten times as long.
"""

import struct
from typing import NamedTuple

from ..geometry import se3
from ..geometry.compiled import Array

_LITTLE_ENDIAN = b"\0\1\0\0"  # alignment is counted from after it
_LATEST_NS = 2**31 * 10**9 - 1


class Head(NamedTuple):
    stamp_ns: int
    frame: str


def seconds_and_nanoseconds(stamp_ns: int) -> tuple[int, int]:
    """Of the nearest time that ROS can hold."""
    return divmod(min(max(stamp_ns, 0), _LATEST_NS), 10**9)


def uncertain_pose(head: Head, T: Array, covariance: Array) -> bytes:
    """A PoseWithCovarianceStamped."""
    return _message(_header(head), _pose(T), _numbers(covariance))


def odometry(
    head: Head, child: str, T: Array, covariance: Array, twist: Array, twist_covariance: Array
) -> bytes:
    rest = map(_numbers, (covariance, twist, twist_covariance))
    return _message(_header(head) + _text(child), _pose(T), *rest)


def transform(head: Head, child: str, T: Array) -> bytes:
    """A TFMessage with that one."""
    return _message(struct.pack("<I", 1) + _header(head) + _text(child), _pose(T))


def _message(names: bytes, *doubles: bytes) -> bytes:
    return b"".join((_LITTLE_ENDIAN, names, bytes(-len(names) % 8), *doubles))


def _header(head: Head) -> bytes:
    return struct.pack("<iI", *seconds_and_nanoseconds(head.stamp_ns)) + _text(head.frame)


def _text(text: str) -> bytes:
    """Padded for the next field."""
    data = text.encode() + b"\0"
    return struct.pack("<I", len(data)) + data + bytes(-len(data) % 4)


def _pose(T: Array) -> bytes:
    return struct.pack("<7d", *se3.place(T), *se3.quaternion(T))


def _numbers(values: Array) -> bytes:
    return values.astype("<f8", copy=False).tobytes()

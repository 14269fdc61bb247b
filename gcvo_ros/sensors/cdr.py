"""Imu, Odometry and TFMessage from their CDR bytes, with only the fields that we use.

rclpy takes several times longer, since it makes and checks an object for every part.
"""

import struct
from collections.abc import Callable
from functools import wraps
from typing import Any, NamedTuple

from ..errors import InputError

_BODY = 4  # bytes of encapsulation, after which alignment is counted
_ORDERS = {b"\0\0": ">", b"\0\1": "<"}  # plain CDR, which all of ROS 2's middlewares give


def _layouts(fields: str) -> dict[str, struct.Struct]:
    return {order: struct.Struct(order + fields) for order in _ORDERS.values()}


_COUNT, _STAMP, _POSE = _layouts("I"), _layouts("iI"), _layouts("7d")
_INERTIAL = _layouts("104x4d64x4d64x")  # past the orientation: twice a vector and a covariance


class Time(NamedTuple):
    sec: int
    nanosec: int


class Header(NamedTuple):
    stamp: Time
    frame_id: str


class Vector(NamedTuple):
    x: float
    y: float
    z: float


class Quaternion(NamedTuple):
    x: float
    y: float
    z: float
    w: float


class Imu(NamedTuple):
    header: Header
    angular_velocity: Vector
    angular_velocity_covariance: tuple[float]  # only the first element, which marks absence
    linear_acceleration: Vector
    linear_acceleration_covariance: tuple[float]


class Pose(NamedTuple):
    position: Vector
    orientation: Quaternion


class PoseWithCovariance(NamedTuple):
    pose: Pose


class Odometry(NamedTuple):
    header: Header
    child_frame_id: str
    pose: PoseWithCovariance


class Transform(NamedTuple):
    translation: Vector
    rotation: Quaternion


class TransformStamped(NamedTuple):
    header: Header
    child_frame_id: str
    transform: Transform


class TFMessage(NamedTuple):
    transforms: list[TransformStamped]


class _Reader:
    def __init__(self, data: bytes) -> None:
        self._data, self._place, self._order = data, _BODY, _ORDERS[data[:2]]

    def take(self, layouts: dict[str, struct.Struct], alignment: int) -> tuple[Any, ...]:
        layout, start = layouts[self._order], self._place + (_BODY - self._place) % alignment
        self._place = start + layout.size
        return layout.unpack_from(self._data, start)

    def text(self) -> str:
        (length,) = self.take(_COUNT, 4)
        self._place += length
        return self._data[self._place - length : self._place].rstrip(b"\0").decode()

    def header(self) -> Header:
        return Header(Time(*self.take(_STAMP, 4)), self.text())

    def pose(self) -> tuple[Vector, Quaternion]:
        values = self.take(_POSE, 8)
        return Vector(*values[:3]), Quaternion(*values[3:])


def _decoder(read: Callable[[_Reader], Any]) -> Callable[[bytes], Any]:
    @wraps(read)
    def decode(data: bytes) -> Any:
        try:
            return read(_Reader(data))
        except (struct.error, KeyError, UnicodeError) as error:
            raise InputError("it is cut short, or is not plain CDR with UTF-8 names") from error

    return decode


@_decoder
def imu(reader: _Reader) -> Imu:
    header, v = reader.header(), reader.take(_INERTIAL, 8)
    return Imu(header, Vector(*v[:3]), v[3:4], Vector(*v[4:7]), v[7:])


@_decoder
def odometry(reader: _Reader) -> Odometry:
    return Odometry(reader.header(), reader.text(), PoseWithCovariance(Pose(*reader.pose())))


@_decoder
def tf_message(reader: _Reader) -> TFMessage:
    (count,) = reader.take(_COUNT, 4)
    return TFMessage([
        TransformStamped(reader.header(), reader.text(), Transform(*reader.pose()))
        for _ in range(count)
    ])  # fmt: skip


DECODERS = {"Imu": imu, "Odometry": odometry, "TFMessage": tf_message}

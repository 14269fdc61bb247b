"""Arrays to ROS messages."""

import array
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import (
    Point,
    Pose,
    PoseWithCovarianceStamped,
    TransformStamped,
    Twist,
    Vector3,
)
from nav_msgs.msg import OccupancyGrid
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage

from ..geometry import se3
from ..geometry.compiled import Array
from ..formats.nav2 import Grid
from ..formats.point_files import feature_names, record_type, to_records
from .compat import cloud_message
from .encoding import seconds_and_nanoseconds

_SHADED_PERCENTILES = 5, 98


def header(stamp_ns: int, frame: str) -> Header:
    sec, nanosec = seconds_and_nanoseconds(stamp_ns)
    return Header(stamp=Time(sec=sec, nanosec=nanosec), frame_id=frame)


def point(place: Array) -> Point:
    return Point(x=float(place[0]), y=float(place[1]), z=float(place[2]))


def vector(values: Array) -> Vector3:
    return Vector3(x=float(values[0]), y=float(values[1]), z=float(values[2]))


def twist(values: Array) -> Twist:
    return Twist(linear=vector(values[:3]), angular=vector(values[3:]))


def _place(position: Any, turn: Any, T: Array) -> None:
    """Filling in a message's parts takes half the time of replacing them."""
    position.x, position.y, position.z = T[:3, 3].astype(float).tolist()
    turn.x, turn.y, turn.z, turn.w = se3.quaternion(T)


def pose(T: Array) -> Pose:
    message = Pose()
    _place(message.position, message.orientation, T)
    return message


def uncertain_pose(head: Header, T: Array, covariance: Array) -> PoseWithCovarianceStamped:
    message = PoseWithCovarianceStamped(header=head)
    _place(message.pose.pose.position, message.pose.pose.orientation, T)
    message.pose.covariance[:] = covariance.ravel()
    return message


def transform(head: Header, child: str, T: Array) -> TFMessage:
    message = TransformStamped(header=head, child_frame_id=child)
    _place(message.transform.translation, message.transform.rotation, T)
    return TFMessage(transforms=[message])


def cloud(head: Header, rows: Array, shaded: bool = False) -> PointCloud2:
    """RViz draws only float32. Where that would round, x64, y64 and z64 have the exact place.

    `shade` is z without its outliers, which would take up all of RViz's range of colours.
    """
    features = feature_names(rows.shape[1])
    fields, columns = [(name, "<f4") for name in (*"xyz", *features)], [rows]
    if shaded and len(rows):
        fields.append(("shade", "<f4"))
        columns.append(rows[:, 2].clip(*np.percentile(rows[:, 2], _SHADED_PERCENTILES)))
    if record_type(features, rows[:, :3])["x"] == np.float64:
        fields += [(f"{axis}64", "<f8") for axis in "xyz"]
        columns.append(rows[:, :3])
    return cloud_message(head, to_records(np.column_stack(columns), np.dtype(fields)))


def occupancy_grid(head: Header, grid: Grid) -> OccupancyGrid:
    (cells := array.array("b")).frombytes(np.ascontiguousarray(grid.values, np.int8).data)
    message = OccupancyGrid(header=head, data=cells)
    message.info.resolution, message.info.map_load_time = float(grid.resolution), head.stamp
    message.info.height, message.info.width = grid.values.shape
    message.info.origin = pose(se3.from_euler(grid.origin[0], grid.origin[1], 0, grid.yaw))
    return message

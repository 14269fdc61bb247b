"""What is published for each scan."""

import math
import time
from collections import deque

import numpy as np
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Path
from rclpy.node import Node
from sensor_msgs.msg import PointCloud2
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from ..config import Config
from ..geometry.compiled import Array
from ..result import Result
from . import messages
from .health import Health
from .markers import markers
from .odometry_publisher import OdometryPublisher

_PATH_STEP, _PATH_POSES = 0.5, 2000  # m, and how many are kept
_PATH_PERIOD = 0.5  # s


class Outputs:
    def __init__(self, node: Node, config: Config, health: Health) -> None:
        self._health, self.odometry = health, OdometryPublisher(node, config)
        self._tf = node.create_publisher(TFMessage, "/tf", 100)
        self._correction = node.create_publisher(PoseWithCovarianceStamped, "~/correction", 100)
        self.poses = [node.create_publisher(PoseWithCovarianceStamped, "~/pose", 100)]
        self._aligned = node.create_publisher(PointCloud2, "~/aligned", 2)
        self._markers = node.create_publisher(MarkerArray, "~/markers", 2)
        self._path = node.create_publisher(Path, "~/path", 2)
        self._visited: deque[tuple[Array, PoseStamped]] = deque(maxlen=_PATH_POSES)
        self._path_sent = -math.inf

    def visited(self) -> Array:
        return np.array([place for place, _ in list(self._visited)])

    def forget(self) -> None:
        self._visited.clear()
        self.odometry.set_result(None)

    def publish(self, result: Result, config: Config) -> None:
        head = messages.header(result.stamp_ns, config.map_frame)
        if result.T_map_base is not None and result.T_map_odom is not None:
            if result.has_odometry or not config.wheels:  # else there is no odom frame yet
                self._correct(head, result, result.T_map_odom, config)
            pose = messages.uncertain_pose(head, result.T_map_base, result.covariance)
            for publisher in self.poses:
                publisher.publish(pose)
            if self._aligned.get_subscription_count():
                self._aligned.publish(messages.cloud(head, result.aligned))
            self._extend_path(head, result.T_map_base)
        self.odometry.set_result(result)
        if self._markers.get_subscription_count():
            self._markers.publish(markers(head, result))

    def _correct(self, head: messages.Header, result: Result, T: Array, config: Config) -> None:
        if config.tf_broadcast:
            stamp = result.stamp_ns + round(config.transform_tolerance * 1e9)
            self._health.own_stamps.append(stamp)
            later = messages.header(stamp, config.map_frame)
            self._tf.publish(messages.transform(later, config.odom_frame, T))
        self._correction.publish(messages.uncertain_pose(head, T, result.correction_covariance))

    def _extend_path(self, head: messages.Header, T: Array) -> None:
        if not self._visited or math.dist(self._visited[-1][0], T[:3, 3]) > _PATH_STEP:
            self._visited.append((T[:3, 3], PoseStamped(header=head, pose=messages.pose(T))))
        due = time.monotonic() > self._path_sent + _PATH_PERIOD
        if due and self._path.get_subscription_count():
            self._path_sent = time.monotonic()
            self._path.publish(Path(header=head, poses=[pose for _, pose in self._visited]))

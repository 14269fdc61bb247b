"""What is published for each scan."""

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.node import Node
from sensor_msgs.msg import PointCloud2
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import Marker, MarkerArray

from ..config import Config
from ..geometry.compiled import Array
from ..localizer import Localizer
from ..result import Result
from . import encoding, messages
from .health import Health
from .markers import closure_markers, markers
from .odometry_publisher import OdometryBroadcaster, OdometryPublisher
from .path_publisher import PathPublisher


class Outputs:
    def __init__(self, node: Node, config: Config, health: Health) -> None:
        self._health, self._tf = health, node.create_publisher(TFMessage, "/tf", 100)
        self.odometries = [OdometryPublisher(node, config)]  # in the map, and then in odom
        if config.odom_broadcast:
            self.odometries.append(OdometryBroadcaster(node, config, self._tf, health))
        self._correction = node.create_publisher(PoseWithCovarianceStamped, "~/correction", 100)
        self.poses = [node.create_publisher(PoseWithCovarianceStamped, "~/pose", 100)]
        self._aligned = node.create_publisher(PointCloud2, "~/aligned", 2)
        self._markers = node.create_publisher(MarkerArray, "~/markers", 2)
        self.path = PathPublisher(node)
        self._closures: tuple[Array, list[Marker]] = np.zeros((0, 2, 3)), []  # as last drawn

    def forget(self) -> None:
        self.path.clear()
        self.odometries[0].set_result(None)

    def publish(self, result: Result, localizer: Localizer) -> None:
        config = localizer.config
        for broadcaster in self.odometries[1:]:
            broadcaster.set_result(result.in_odom)
        self.odometries[0].set_result(result)
        head = encoding.Head(result.stamp_ns, config.map_frame)
        if result.T_map_base is not None and result.T_map_odom is not None:
            if result.has_odometry or not config.wheels:  # else there is no odom frame yet
                self._correct(head, result, result.T_map_odom, config)
            pose = encoding.uncertain_pose(head, result.T_map_base, result.covariance)
            for publisher in self.poses:
                publisher.publish(pose)
            if self._aligned.get_subscription_count():
                self._aligned.publish(messages.cloud(messages.header(*head), result.aligned))
            self.path.extend(head, result.T_map_base, result.anchor, localizer)
        if self._markers.get_subscription_count():
            if not np.array_equal(ends := localizer.closures(), self._closures[0]):
                self._closures = ends, closure_markers(config.map_frame, ends)
            shown = markers(messages.header(*head), result)
            shown.markers += self._closures[1]
            self._markers.publish(shown)

    def _correct(self, head: encoding.Head, result: Result, T: Array, config: Config) -> None:
        if config.tf_broadcast:
            stamp = result.stamp_ns + round(config.transform_tolerance * 1e9)
            self._health.own_stamps.append(stamp)
            later = encoding.Head(stamp, config.map_frame)
            self._tf.publish(encoding.transform(later, config.odom_frame, T))
        self._correction.publish(encoding.uncertain_pose(head, T, result.correction_covariance))

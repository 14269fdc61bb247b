"""The simulated vehicle's topics."""

import math

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from sensor_msgs.msg import Imu, PointCloud2
from tf2_msgs.msg import TFMessage

from ..formats.point_files import to_records
from ..geometry import se3
from ..geometry.compiled import Array
from ..sensors.messages import pose_of, stamp_of
from ..sensors.transforms import matrix
from ..sim.vehicle import EPOCH_NS, SWEEP, Drive
from . import messages
from .compat import cloud_message
from .subscriptions import STATIC_TF

_POINT = np.dtype([(name, "<f4") for name in ("x", "y", "z", "intensity", "time")])
_WHEEL_PERIOD = 0.02  # s
_INSTANT = 1e-7  # s: times that differ by less are the same, but for rounding
_TWIST_COVARIANCE = np.diag([0.2, 0.05, 0.05, 0.05, 0.05, 0.05]) ** 2  # m/s and rad/s


class Vehicle:
    """Publishes a drive that begins at `start_ns`, and measures the poses that come back.

    `depth` clouds are kept for sending again.
    """

    def __init__(self, node: Node, drive: Drive, start_ns: int = EPOCH_NS, depth: int = 10) -> None:
        self.drive, self.start_ns, self.sent = drive, start_ns, 0
        self._node = node
        self.errors: list[tuple[float, float]] = []  # of the wheels alone, and corrected
        self.relative_errors: list[float] = []  # corrected, from the first pose on
        self._T_truth_map: Array | None = None
        self._points = node.create_publisher(PointCloud2, "points", depth)
        self._odometry = node.create_publisher(Odometry, "odom", 100)
        self._tf = node.create_publisher(TFMessage, "/tf", 100)
        self._static = node.create_publisher(TFMessage, "/tf_static", STATIC_TF)
        self._poses = node.create_subscription(
            PoseWithCovarianceStamped, "gcvo_localizer/pose", self._on_pose, 100
        )
        head = messages.header(0, "base_link")
        mounts = messages.transform(head, "lidar", drive.T_base_sensor)
        self.publishers = [self._points, self._odometry, self._tf, self._static]
        if drive.imu:
            self.publishers.append(imu := node.create_publisher(Imu, "imu", 1000))
            duration, rng = drive.scene.seconds + 2 * SWEEP, np.random.default_rng(drive.seed)
            self._imu, self._imu_record = imu, drive.imu.record(drive.truth, duration, rng)
            mounts.transforms += messages.transform(head, "imu", drive.imu.T_base_imu).transforms
        self._static.publish(mounts)
        self._ticks = 0

    def stop_measuring(self) -> None:
        self._node.destroy_subscription(self._poses)

    def cloud(self, number: int) -> PointCloud2:
        frame = self.drive.frame(second := number * self.drive.period)
        records = to_records(np.column_stack([frame.points, frame.times]), _POINT)
        return cloud_message(self._header(second, "lidar"), records)

    def roll(self) -> None:
        """Publish the odometry and the IMU samples that cover the next scan."""
        end = self.sent * self.drive.period + SWEEP + _WHEEL_PERIOD / 2
        while (now := self._ticks * _WHEEL_PERIOD) < end:
            head, T = self._header(now, "odom"), self.drive.odometry(now)
            odometry = Odometry(header=head, child_frame_id="base_link")
            odometry.pose.pose, self._ticks = messages.pose(T), self._ticks + 1
            after = self.drive.odometry(now + _WHEEL_PERIOD)
            odometry.twist.twist = messages.twist(se3.log(se3.inverse(T) @ after) / _WHEEL_PERIOD)
            odometry.twist.covariance = _TWIST_COVARIANCE.ravel()
            if self.drive.imu:
                self._publish_imu(now - _WHEEL_PERIOD, now)
            self._odometry.publish(odometry)
            self._tf.publish(messages.transform(head, "base_link", T))

    def advance(self, cloud: PointCloud2 | None = None) -> None:
        """Publish the next scan, or `cloud` in its place."""
        self.roll()
        self._points.publish(cloud or self.cloud(self.sent))
        self.sent += 1

    def _publish_imu(self, after: float, until: float) -> None:
        """The samples between two times."""
        seconds, values = self._imu_record
        for k in range(*seconds.searchsorted([after + _INSTANT, until + _INSTANT])):
            message = Imu(header=self._header(seconds[k], "imu"))
            message.angular_velocity = messages.vector(values[k, :3])
            message.linear_acceleration = messages.vector(values[k, 3:])
            message.orientation_covariance[0] = -1.0  # it has none
            self._imu.publish(message)

    def _header(self, second: float, frame: str) -> messages.Header:
        return messages.header(self.start_ns + round(second * 1e9), frame)

    def _on_pose(self, message: PoseWithCovarianceStamped) -> None:
        second = (stamp_of(message.header) - self.start_ns) * 1e-9
        T = matrix(pose_of(message.pose.pose.position, message.pose.pose.orientation))
        truth, wheels = self.drive.truth(np.array([second]))[0], self.drive.odometry(second)
        if self._T_truth_map is None:
            self._T_truth_map = truth @ se3.inverse(T)
        alone, corrected, relative = (
            math.dist(pose[:3, 3], truth[:3, 3]) for pose in (wheels, T, self._T_truth_map @ T)
        )
        self.errors.append((alone, corrected))
        self.relative_errors.append(relative)

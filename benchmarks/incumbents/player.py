"""Play a log to a program, in real time or as fast as it answers, and keep its poses."""

import time
from collections.abc import Iterable

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from sensor_msgs.msg import LaserScan
from tf2_msgs.msg import TFMessage

from gcvo_ros.geometry import se3
from gcvo_ros.geometry.compiled import Array
from gcvo_ros.ros import messages
from gcvo_ros.ros.subscriptions import STATIC_TF
from gcvo_ros.sensors.messages import pose_of, stamp_of
from gcvo_ros.sensors.transforms import matrix

from .logs import Log
from .programs import Program

_IN_FLIGHT = 3  # scans; a sensor's subscription keeps five
_WHEELS_AHEAD = 2  # scans, so that none has to wait for its transform
_ROUNDING_NS = 1000  # of a stamp that has been a double
_SETTLING = 1.0  # s
_FIELDS = (
    "angle_min", "angle_max", "angle_increment", "time_increment", "scan_time", "range_min",
    "range_max",
)  # fmt: skip


class Player:
    def __init__(self, program: Program, log: Log) -> None:
        self._program, self._log, node = program, log, program.node
        self.sent = self._rolled = self._answered = 0  # scans
        self._poses = program.listen(PoseWithCovarianceStamped, program.pose_topic)
        node.create_subscription(TFMessage, "/tf", self._on_tf, 100)
        self._scans = node.create_publisher(LaserScan, "scan", 10)
        self._tf = node.create_publisher(TFMessage, "/tf", 100)
        static = node.create_publisher(TFMessage, "/tf_static", STATIC_TF)
        head = messages.header(0, "base_link")
        static.publish(messages.transform(head, "laser", log.T_base_sensor))
        program.until(lambda: all(p.get_subscription_count() for p in (self._scans, static)))
        program.pause(_SETTLING)
        self._roll()
        program.pause(_SETTLING)

    def in_real_time(self, scans: Iterable[int]) -> None:
        seconds = self._log.seconds
        start = time.monotonic() - seconds[self.sent]
        for k in scans:
            self._program.pause(start + seconds[k] - time.monotonic())
            self._send()

    def until_it_answers(self) -> None:
        """In real time, since a search in the background takes time whatever the scans do."""
        self.in_real_time(k for k in range(self.sent, len(self._log.scans)) if not self._answered)

    def as_fast_as_answered(self, end: int) -> None:
        while self.sent < end:
            self._program.until(lambda: self.sent - self._answered < _IN_FLIGHT)
            self._send()
        self._program.pause(_SETTLING)

    def poses(self) -> Array:
        """For each scan, the last pose carried on by the wheels, as TF does. NaN before one."""
        program, wheels = self._program, self._log.T_odom_base
        if program.dropping in program.log:
            raise RuntimeError(f"scans were dropped:\n{program.log}")
        T_map_odom = np.full(wheels.shape, np.nan)
        for message in self._poses:
            if count := self._count_until(stamp_of(message.header)):
                T = matrix(pose_of(message.pose.pose.position, message.pose.pose.orientation))
                T_map_odom[count - 1 :] = T @ se3.inverse(wheels[count - 1])
        return T_map_odom @ wheels

    def _count_until(self, stamp_ns: int) -> int:
        return int(self._log.stamps_ns.searchsorted(stamp_ns + _ROUNDING_NS))

    def _on_tf(self, message: TFMessage) -> None:
        if (head := message.transforms[0].header).frame_id == "map":
            self._answered = self._count_until(stamp_of(head) - self._program.lead_ns)

    def _roll(self) -> None:
        log = self._log
        while self._rolled < min(self.sent + _WHEELS_AHEAD + 1, len(log.scans)):
            head = messages.header(int(log.stamps_ns[self._rolled]), "odom")
            self._tf.publish(messages.transform(head, "base_link", log.T_odom_base[self._rolled]))
            self._rolled += 1

    def _send(self) -> None:
        self._roll()
        scan, stamp_ns = self._log.scans[self.sent], int(self._log.stamps_ns[self.sent])
        fields = {name: float(getattr(scan, name)) for name in _FIELDS}
        message = LaserScan(header=messages.header(stamp_ns, "laser"), **fields)
        message.ranges.frombytes(scan.ranges.astype(np.float32).tobytes())
        self._scans.publish(message)
        self.sent += 1

"""Scans, odometry and TF, from their topics into the feed."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

from nav_msgs.msg import Odometry
from rclpy.node import Node
from sensor_msgs.msg import LaserScan, PointCloud2
from tf2_msgs.msg import TFMessage

from ..config import Config
from ..sensors.feed import Feed, Reading
from ..sensors.messages import stamp_of
from .health import Health
from .seam import transforms
from .subscriptions import STATIC_TF, Matching

_PATIENCE = 1.0  # s that a scan waits when no more come, as when a replay is paused
_STALL = 0.25  # s


class Inputs:
    def __init__(
        self, node: Node, config: Config, health: Health, ready: Callable[[Reading], None]
    ):
        self.feed = Feed(config, transforms(), health.problems)
        self._health, self._ready = health, ready
        on_static, on_tf = (health.guarded(partial(self._on_tf, fixed)) for fixed in (True, False))
        on_odometry = health.guarded(self._on_odometry)
        node.create_subscription(TFMessage, "/tf_static", on_static, STATIC_TF)
        self._others = [
            Matching(node, "/tf", [TFMessage], on_tf, 1000),
            Matching(node, config.odom_topic or "odom", [Odometry], on_odometry, 200),
        ]
        self._pulse, self._flowed = dict[str, int](), 0.0
        self.scans: list[Matching] = []
        topics = config.scan_topics or ("points", "scan")
        for topic, offset in zip(topics, config.time_offsets or [0.0] * len(topics), strict=True):
            kinds = [LaserScan, PointCloud2] if "scan" in topic else [PointCloud2, LaserScan]
            on_scan = health.guarded(partial(self._on_scan, node.resolve_topic_name(topic), offset))
            self.scans.append(Matching(node, topic, kinds, on_scan, 10, config.reliability))

    def tick(self) -> None:
        now, pulse = time.monotonic(), self.feed.odometry.source_stamps
        if pulse != self._pulse or not len(self.feed):
            self._pulse, self._flowed = dict(pulse), now
        elif pulse and len(self.feed) > 1 and now - self._flowed > _STALL:
            # A large cloud can overwrite a small message in its sender's shared memory. Reliable
            # delivery then holds back all later odometry, for the 3 s until it asks again.
            for subscription in self._others:
                subscription.stop_insisting()
        for subscription in self._others + self.scans:
            subscription.refresh()
        self._pass_on()

    def _on_scan(self, topic: str, offset: float, message: Any) -> None:
        self._health.heard(topic, stamp_of(message.header))
        self.feed.add_scan(topic, message, offset, time.monotonic())
        self._pass_on()

    def _on_odometry(self, message: Odometry) -> None:
        self.feed.add_odometry(message)
        self._pass_on()

    def _on_tf(self, static: bool, message: TFMessage) -> None:
        self._health.check_rivals(message, self.feed.config)
        self.feed.add_transforms(message, static)
        self._pass_on()

    def _pass_on(self) -> None:
        for reading in self.feed.take(before=time.monotonic() - _PATIENCE):
            self._ready(reading)

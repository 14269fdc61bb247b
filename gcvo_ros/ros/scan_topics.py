"""The subscriptions to scans: those that are listed, or else the cloud rather than the laser."""

import logging
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from rclpy.node import Node
from sensor_msgs.msg import LaserScan, PointCloud2

from ..config import Config
from .subscriptions import LIVOX, Subscription

DEFAULTS = "points", "scan"
_CLOUD_PATIENCE = 3.0  # s that a publisher of `points` has for its first cloud


class ScanTopics:
    """Drivers publish one ring of their cloud as `scan`, with no point times. It only does harm.

    `on_scan` gets the topic, its time offset and the message. `options` are rclpy's.
    """

    def __init__(
        self, node: Node, config: Config, depth: int, on_scan: Callable[[str, float, Any], None],
        **options: Any,
    ) -> None:  # fmt: skip
        self._on_scan, self._choosing = on_scan, not config.scan_topics
        self._cloud_heard = False
        self._cloud_due: float | None = None
        self.subscriptions: list[Subscription] = []
        topics = config.scan_topics or DEFAULTS
        for topic, offset in zip(topics, config.time_offsets or [0.0] * len(topics), strict=True):
            kinds = [LaserScan, PointCloud2] if "scan" in topic else [PointCloud2, LaserScan]
            receive = partial(self._receive, len(self.subscriptions), offset)
            self.subscriptions.append(
                Subscription(
                    node, topic, [*kinds, LIVOX], receive, depth, config.reliability, **options
                )
            )

    @property
    def names(self) -> str:
        return " or ".join(subscription.topic for subscription in self.subscriptions)

    def refresh(self) -> None:
        for subscription in self.subscriptions:
            subscription.refresh()
        if self._choosing and self._cloud_heard and self.subscriptions[1].offered:
            self._choosing, laser = False, self.subscriptions.pop()
            laser.close()
            logging.getLogger(__name__).info(
                "using %s and not %s; list both in scan_topics if they are two sensors",
                self.names, laser.topic,
            )  # fmt: skip

    def close(self) -> None:
        for subscription in self.subscriptions:
            subscription.close()

    def _receive(self, index: int, offset: float, message: Any) -> None:
        self._cloud_heard |= index == 0
        if not (self._choosing and index == 1 and self._expects_cloud()):
            self._on_scan(self.subscriptions[index].topic, offset, message)

    def _expects_cloud(self) -> bool:
        """The ring is small, and can overtake the first cloud."""
        if self._cloud_heard:
            return True
        if self._cloud_due is None:
            self.subscriptions[0].refresh()
            self._cloud_due = time.monotonic() + _CLOUD_PATIENCE
        return self.subscriptions[0].offered and time.monotonic() < self._cloud_due

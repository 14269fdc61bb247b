"""Scans, odometry, the IMU, GNSS and TF, from their topics into the feed."""

import time
from collections.abc import Callable
from typing import Any

from nav_msgs.msg import Odometry
from rclpy.node import Node
from sensor_msgs.msg import Imu, NavSatFix
from tf2_msgs.msg import TFMessage

from ..config import Config
from ..sensors.feed import Feed
from ..sensors.messages import frame_of, stamp_of
from ..sensors.reading import OdometrySample, Reading
from .compat import transforms
from .health import Health
from .odometry_publisher import OdometryPublisher
from .polling import Polled, poll
from .scan_topics import ScanTopics
from .subscriptions import STATIC_TF, SampleSubscription

_PATIENCE = 1.0  # s that a scan waits when no more come, as when a replay is paused
_FIRST_PATIENCE = 5.0  # s
_SAMPLE_DEPTH = 1000  # messages


class Inputs:
    """`depth` is how many scans of a topic may queue."""

    def __init__(
        self, node: Node, config: Config, health: Health, ready: Callable[[Reading], None],
        odometry: OdometryPublisher, depth: int,
    ) -> None:  # fmt: skip
        self.feed, self.started = Feed(config, transforms(), health.problems), time.monotonic()
        self.feed.refused = health.refused  # the counts outlast a deactivation
        self._node, self._health, self._ready = node, health, ready
        self._odometry, self._wheels_ns = odometry, 0  # the stamp of the last update it got
        self._patience = _PATIENCE
        self._group = Polled(health.guarded(self._poll), urgent=False)  # of the samples
        self._extrapolating = False  # whether `~/odometry` had a listener at the last tick
        on_static = health.guarded(self._on_static)
        self._static = node.create_subscription(TFMessage, "/tf_static", on_static, STATIC_TF)
        self._samples = [
            self._subscribe("/tf", TFMessage, self._on_tf, is_sample=self._odometry_stamps),
            self._subscribe(config.odom_topic or "odom", Odometry, self._on_odometry),
        ]
        if config.imu_topic != "off":
            self._samples.append(self._subscribe(config.imu_topic or "imu", Imu, self._on_imu))
        if config.fix_topic != "off":
            topic = config.fix_topic or "fix"
            self._samples.append(self._subscribe(topic, NavSatFix, self.feed.add_fix))
        waking = Polled(health.guarded(self._poll), urgent=True)
        on_scan = health.guarded(self._on_scan)
        self.scans = ScanTopics(node, config, depth, on_scan, callback_group=waking)

    def wait_longer_for_the_first_scan(self) -> None:
        """Let it wait for a /tf_static that was lost, and is sent again after 3 s."""
        self._patience = _FIRST_PATIENCE

    def tick(self) -> None:
        self._extrapolating = self._odometry.wanted
        self._poll()
        self.refresh()
        self._pass_on()

    def refresh(self) -> None:
        """Match the subscriptions to the publishers that are known by now."""
        for subscription in self._samples:
            subscription.refresh()
        self.scans.refresh()

    def close(self) -> None:
        """Scans that still wait count as dropped."""
        self._health.counts["dropped"] += len(self.feed)
        self._health.forget_stamps()
        self._node.destroy_subscription(self._static)
        for subscription in self._samples:
            subscription.close()
        self.scans.close()

    def _subscribe(
        self, topic: str, kind: Any, add: Callable[[Any], None], **more: Any
    ) -> SampleSubscription:
        def receive(message: Any) -> None:
            add(message)
            self._pass_on()

        return SampleSubscription(
            self._node, topic, kind, self._health.guarded(receive), _SAMPLE_DEPTH,
            callback_group=self._group, **more,
        )  # fmt: skip

    def _poll(self) -> None:
        subscriptions = *self._samples, *self.scans.subscriptions
        poll([reader for subscription in subscriptions for reader in subscription.readers])

    def _on_scan(self, topic: str, offset: float, message: Any) -> None:
        self._health.heard(topic, self.feed.add_scan(topic, message, offset, time.monotonic()))
        for subscription in self._samples:
            subscription.note_scan()
        self._pass_on()

    def _on_odometry(self, message: Any) -> None:
        self.feed.add_odometry(message)
        if self._extrapolating:
            self._extrapolate_to(stamp_of(message.header))

    def _on_imu(self, message: Any) -> None:
        if (sample := self.feed.add_imu(message)) and self._extrapolating:
            self._odometry.add(sample)

    def _on_tf(self, message: Any) -> None:
        self._health.check_rivals(message, self.feed.config)
        self.feed.add_transforms(message, static=False)
        if self._extrapolating and (stamps := self._odometry_stamps(message)):
            self._extrapolate_to(max(stamps))

    def _on_static(self, message: TFMessage) -> None:
        self._health.check_rivals(message, self.feed.config)
        self.feed.add_transforms(message, static=True)
        self._pass_on()

    def _extrapolate_to(self, stamp_ns: int) -> None:
        """The wheels may come on both TF and their topic. The feed says which of them counts."""
        new = self.feed.config.wheels and stamp_ns != self._wheels_ns
        if new and (T := self.feed.odometry.pose(stamp_ns)) is not None:
            self._wheels_ns = stamp_ns
            self._odometry.add(OdometrySample(stamp_ns, T))

    def _odometry_stamps(self, message: Any) -> list[int]:
        headers = (link.header for link in message.transforms)
        return [stamp_of(h) for h in headers if frame_of(h.frame_id) == self.feed.config.odom_frame]

    def _pass_on(self) -> None:
        for reading in self.feed.take(before=time.monotonic() - self._patience):
            self._patience = _PATIENCE
            self._ready(reading)
        self._group.urgent = self._extrapolating or len(self.feed) > 0

"""Scans, odometry, the IMU, GNSS and TF, from their topics into the feed."""

import time
from collections.abc import Callable
from itertools import chain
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
from .polling import Poller, Unexecuted
from .scan_topics import ScanTopics
from .subscriptions import STATIC_TF, SampleSubscription

_PATIENCE = 1.0  # s that a scan waits when no more come, as when a replay is paused
_FIRST_PATIENCE = 5.0  # s, in a replay: a /tf_static that was lost is sent again after 3 s
_SAMPLE_DEPTH = 1000  # messages


class Inputs:
    """`depth` is how many scans of a topic may queue. Its callbacks run on the poller's thread."""

    def __init__(
        self, node: Node, config: Config, health: Health, ready: Callable[[Reading], None],
        odometry: OdometryPublisher, depth: int, replay: bool,
    ) -> None:  # fmt: skip
        self.feed, self.started = Feed(config, transforms(), health.problems), time.monotonic()
        self.feed.refused = health.refused  # the counts outlast a deactivation
        self._node, self._health, self._ready = node, health, ready
        self._odometry, self._wheels_ns = odometry, 0  # the stamp of the last update it got
        self._patience, self._group = _FIRST_PATIENCE if replay else _PATIENCE, Unexecuted()
        self._extrapolating = False  # whether `~/odometry` had a listener at the last tick
        self._static = node.create_subscription(
            TFMessage, "/tf_static", health.guarded(self._on_static), STATIC_TF,
            callback_group=self._group,
        )  # fmt: skip
        self._samples = [
            self._subscribe("/tf", TFMessage, self._on_tf, is_sample=self._odometry_stamps),
            self._subscribe(config.odom_topic or "odom", Odometry, self._on_odometry),
        ]
        if config.imu_topic != "off":
            self._samples.append(self._subscribe(config.imu_topic or "imu", Imu, self._on_imu))
        if config.fix_topic != "off":
            topic = config.fix_topic or "fix"
            self._samples.append(self._subscribe(topic, NavSatFix, self.feed.add_fix))
        on_scan = health.guarded(self._on_scan)
        self.scans = ScanTopics(node, config, depth, on_scan, callback_group=self._group)
        room = 1 + 2 * len(self._samples) + len(self.scans.subscriptions)  # a sample has a probe
        self._poller = Poller(node.context, self, room, health.failed)
        self._poller.start()

    def subscriptions(self, urgent: bool) -> list[Any]:
        """Samples are only urgent while a scan waits for them, or `~/odometry` has a listener."""
        samples = self._samples if not urgent or self._extrapolating or len(self.feed) else []
        readers = (each.readers for each in (*samples, *self.scans.subscriptions))
        return [self._static, *chain.from_iterable(readers)]

    def tick(self) -> None:
        self._extrapolating = self._odometry.wanted
        self._refresh()
        self._pass_on()

    def refresh(self) -> None:
        """Match the subscriptions to the publishers that are known by now. For another thread."""
        with self._poller.lock:
            self._refresh()

    def close(self) -> None:
        """Scans that still wait count as dropped."""
        self._poller.stop()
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

    def _refresh(self) -> None:
        for subscription in self._samples:
            subscription.refresh()
        self.scans.refresh()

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

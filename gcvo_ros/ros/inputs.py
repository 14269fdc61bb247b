"""Scans, odometry, the IMU, GNSS and TF, from their topics into the feed."""

import time
from collections.abc import Callable, Mapping, Sequence
from itertools import chain
from typing import Any

from nav_msgs.msg import Odometry
from rclpy.node import Node
from sensor_msgs.msg import Imu, NavSatFix
from tf2_msgs.msg import TFMessage

from ..config import Config
from ..sensors.accounts import GNSS, IMU, WHEELS
from ..sensors.feed import Feed
from ..sensors.messages import frame_of, stamp_of
from ..sensors.reading import OdometrySample, Reading
from ..sensors.topics import CLOUDS, LASERS
from .compat import transforms
from .discovery import Discovery
from .health import Health
from .odometry_publisher import OdometryPublisher
from .polling import Poller, Unexecuted
from .scan_topics import DEFAULTS, ScanTopics
from .subscriptions import STATIC_TF, SampleSubscription

_PATIENCE = 1.0  # s that a scan waits when no more come, as when a replay is paused
_FIRST_PATIENCE = 5.0  # s, in a replay: a /tf_static that was lost is sent again after 3 s
_SAMPLE_DEPTH = 1000  # messages
_KINDS = {"odom": Odometry, "imu": Imu, "fix": NavSatFix}  # by the default topics
_SOURCES = {"odom": WHEELS, "imu": IMU, "fix": GNSS}


class Inputs:
    """`depth` is how many scans of a topic may queue. Its callbacks run on the poller's thread."""

    def __init__(
        self, node: Node, config: Config, health: Health, ready: Callable[[Reading], None],
        odometries: Sequence[OdometryPublisher], depth: int, replay: bool,
    ) -> None:  # fmt: skip
        self.feed, self.started = Feed(config, transforms(), health.problems), time.monotonic()
        self.feed.refused = health.refused  # the counts outlast a deactivation
        self._node, self._health, self._ready = node, health, ready
        self._odometries, self._wheels_ns = odometries, 0  # the stamp of the last update they got
        self._patience, self._group = _FIRST_PATIENCE if replay else _PATIENCE, Unexecuted()
        self._extrapolating: list[OdometryPublisher] = []  # those wanted at the last tick
        self._pacing: list[SampleSubscription] = []  # whose samples they are published at
        self._has_imu = False  # since that tick
        self._static = node.create_subscription(
            TFMessage, "/tf_static", health.guarded(self._on_static), STATIC_TF,
            callback_group=self._group,
        )  # fmt: skip
        self._discovery, self._is_discovered = Discovery(node), False  # the latter of the odometry
        sensors = {"odom": self._on_odometry, "imu": self._on_imu, "fix": self._on_fix}
        if config.odom_broadcast:
            del sensors["odom"]  # it is our own
        self._sensors = {
            name: self._subscribe(topic or name, _KINDS[name], receive)
            for name, receive in sensors.items()
            if (topic := getattr(config, f"{name}_topic")) != "off"
        }
        tf = self._subscribe("/tf", TFMessage, self._on_tf, is_sample=self._odometry_stamps)
        self._samples = [tf, *self._sensors.values()]
        on_scan = health.guarded(self._on_scan)
        self.scans = ScanTopics(node, config, depth, on_scan, callback_group=self._group)
        room = 1 + 2 * len(self._samples) + len(self.scans.subscriptions)  # a sample has a probe
        self._poller = Poller(node.context, self, room, health.failed)
        self._poller.start()

    def subscriptions(self, urgent: bool) -> list[Any]:
        """Samples are only urgent while a scan waits for them, or `~/odometry` has a listener."""
        samples = self._samples if not urgent or len(self.feed) else self._pacing
        readers = (each.readers for each in (*samples, *self.scans.subscriptions))
        return [self._static, *chain.from_iterable(readers)]

    def are_pacing(self, subscriptions: list[Any]) -> bool:
        pacing = [reader for each in self._pacing for reader in each.readers]
        return bool(subscriptions) and all(each in pacing for each in subscriptions)

    def tick(self) -> None:
        self._extrapolating = [each for each in self._odometries if each.wanted]
        pacing = [self._sensors["imu"]] if self._has_imu else self._samples
        self._pacing, self._has_imu = pacing if self._extrapolating else [], False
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
        if (topics := self._discovery.candidates()) is not None:
            self._discover(topics)

    def _discover(self, topics: Mapping[str, str]) -> None:
        """Only where the user has named no topic, and none has been heard."""
        config, discovery, heard = self.feed.config, self._discovery, self.feed.accounts.topics
        for name, subscription in self._sensors.items():
            needless = _SOURCES[name] in heard or (name == "odom" and not self._lacks_odometry())
            named = getattr(config, f"{name}_topic") or not discovery.is_default(name)
            if needless or named or not subscription.is_idle:
                continue
            if topic := discovery.only(topics, [_KINDS[name].__name__], f"{name}_topic"):
                subscription.move_to(topic)
                self._is_discovered |= name == "odom"
        scans = self.scans.subscriptions
        named = config.scan_topics or not all(map(discovery.is_default, DEFAULTS))
        idle = not (named or self._health.last_heard) and all(each.is_idle for each in scans)
        if idle and (topic := discovery.only(topics, CLOUDS + LASERS, "scan_topics")):
            scans[0].move_to(topic)

    def _lacks_odometry(self) -> bool:
        return self.feed.config.wheels and not self.feed.odometry.is_on_tf

    def _on_scan(self, topic: str, offset: float, message: Any) -> None:
        self._health.heard(topic, self.feed.add_scan(topic, message, offset, time.monotonic()))
        for subscription in self._samples:
            subscription.note_scan()
        self._pass_on()

    def _on_odometry(self, message: Any) -> None:
        frame = frame_of(message.header.frame_id)
        if self._is_discovered and frame == self.feed.config.map_frame:
            return  # it is made from our own poses
        self.feed.odometry_topic = self._sensors["odom"].topic
        self.feed.add_odometry(message)
        if self._extrapolating:
            self._extrapolate_to(stamp_of(message.header))

    def _on_imu(self, message: Any) -> None:
        self.feed.accounts.topics[IMU] = self._sensors["imu"].topic
        if sample := self.feed.add_imu(message):
            self._has_imu = True
            for publisher in self._extrapolating:
                publisher.add(sample)

    def _on_fix(self, message: Any) -> None:
        self.feed.accounts.topics[GNSS] = self._sensors["fix"].topic
        self.feed.add_fix(message)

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
            for publisher in self._extrapolating:
                publisher.add(OdometrySample(stamp_ns, T))

    def _odometry_stamps(self, message: Any) -> list[int]:
        headers = (
            link.header for link in message.transforms if not self.feed.config.odom_broadcast
        )
        return [stamp_of(h) for h in headers if frame_of(h.frame_id) == self.feed.config.odom_frame]

    def _pass_on(self) -> None:
        for reading in self.feed.take(before=time.monotonic() - self._patience):
            self._patience = _PATIENCE
            self._ready(reading)

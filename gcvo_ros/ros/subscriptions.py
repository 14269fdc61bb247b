"""Subscriptions that follow their publishers' type and reliability.

A reliable one hears nothing from a best-effort driver, and a best-effort one loses most large
clouds. No single choice serves both.
"""

import logging
import time
from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from ..errors import InputError
from ..sensors import cdr
from ..sensors.livox import custom_message
from ..sensors.problems import Problems
from .compat import interface

try:
    from rclpy.event_handler import SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import SubscriptionEventCallbacks

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
STATIC_TF = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
LIVOX = "CustomMsg"  # of livox_ros_driver2 or livox_interfaces, neither of which rosdep has
_DECODERS = cdr.DECODERS | {LIVOX: custom_message}  # rclpy would make an object of each point

_REMATCH_PERIOD = 1.0  # s
_SUSPECT_SILENCE, _SUSPECT_SCANS = 0.25, 2  # s and scans without a sample, before a probe
_PROOF = 3  # samples that only the probe receives, which prove a stall
_PROBE_PAUSE = 5.0  # s after a probe that proved nothing
_BEST_EFFORT_TIME = 30.0  # s after a stall


class Subscription:
    """`kinds` are the message types that the topic may have; the first is expected."""

    def __init__(
        self, node: Node, topic: str, kinds: list[Any], callback: Callable[[Any], None], depth: int,
        reliability: str = "auto", **options: Any,
    ) -> None:  # fmt: skip
        self._options = options  # of rclpy's create_subscription
        self._problems = Problems()  # which logs each once
        self._flowing, self._rematch = False, 0.0  # a message came since the last refresh
        self._node, self._kinds, self._callback = node, kinds, callback
        self._depth, self._reliability = depth, reliability
        self.topic, self.why_silent = node.resolve_topic_name(topic), "nothing publishes it"
        self.offered = False  # by a publisher that can be heard
        self._name = topic  # before remapping, which must not happen twice
        self._kind, self._reliable = kinds[0], reliability != "best_effort"
        self._kind, self._reliable = self._match()
        self._subscription = self._subscribe(self._reliable, callback)

    @property
    def readers(self) -> list[Any]:
        """rclpy's subscriptions."""
        return [self._subscription]

    def refresh(self) -> None:
        """Follow the publishers. While messages flow, they are looked up less often."""
        now, flowing, self._flowing = time.monotonic(), self._flowing, False
        if flowing and now < self._rematch:
            return
        self._rematch = now + _REMATCH_PERIOD
        if (matched := self._match()) != (self._kind, self._reliable):
            self.close()
            self._kind, self._reliable = matched
            self._subscription = self._subscribe(self._reliable, self._callback)

    @property
    def is_idle(self) -> bool:
        """Whether nothing publishes its topic."""
        return not self._node.count_publishers(self.topic)

    def move_to(self, topic: str) -> None:
        self.close()
        self.topic = self._name = topic
        self._kind, self._reliable = self._match()
        self._subscription = self._subscribe(self._reliable, self._callback)

    def close(self) -> None:
        self._node.destroy_subscription(self._subscription)

    def _match(self) -> tuple[Any, bool]:
        """The type and reliability for the present publishers."""
        offers = self._node.get_publishers_info_by_topic(self._name)
        types = sorted({offer.topic_type for offer in offers})
        kind = next(filter(None, map(self._readable, types)), None)
        lossy = any(o.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT for o in offers)
        reliable = not lossy if self._reliability == "auto" else self._reliability == "reliable"
        self.offered = kind is not None and not (reliable and lossy)
        self.why_silent = self._why_silent(types, kind)
        return (kind, reliable) if kind else (self._kind, self._reliable)

    def _readable(self, name: str) -> Any:
        """The class of a type that the topic may have, or None."""
        short = name.rpartition("/")[2]
        if short == LIVOX and LIVOX in self._kinds:
            return interface(name)
        return next((k for k in self._kinds if k != LIVOX and k.__name__ == short), None)

    def _why_silent(self, types: list[str], kind: Any) -> str:
        if not types:
            return "nothing publishes it"
        if kind:
            lossy = "its publisher is best effort; set reliability to auto"
            return "its publisher sends none" if self.offered else lossy
        if types[0].endswith(LIVOX):
            package = types[0].partition("/")[0]
            return f"it carries {types[0]}; source {package}, or set the driver's xfer_format to 0"
        return f"it carries {', '.join(name.rpartition('/')[2] for name in types)}"

    def _subscribe(self, reliable: bool, callback: Callable[[Any], None]) -> Any:
        policy = ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT
        options = {"raw": self._kind.__name__ == LIVOX} | self._options
        return self._node.create_subscription(
            self._kind, self._name, self._noting(callback),
            QoSProfile(depth=self._depth, reliability=policy), **options,
            event_callbacks=SubscriptionEventCallbacks(use_default_callbacks=False),
        )  # fmt: skip

    def _noting(self, callback: Callable[[Any], None]) -> Callable[[Any], None]:
        """`callback`, for what rclpy delivers: a message, or its bytes."""

        def receive(message: Any) -> None:
            self._flowing = True
            if isinstance(message, bytes):
                try:
                    message = _DECODERS[self._kind.__name__](message)
                except InputError as error:
                    self._problems.report("bytes", f"a message on {self.topic} is lost: {error}")
                    return
            callback(message)

        return receive


class SampleSubscription(Subscription):
    """For the small messages that scans wait for. `is_sample` tells those from others.

    A large cloud can overwrite a small message in its sender's shared memory. Reliable delivery
    then holds back all later ones, for the 3 s until it asks again. A pause, a slow machine or a
    stopped driver look the same, so a best-effort probe must receive what is held back before it
    takes over for a while.
    """

    def __init__(
        self, node: Node, topic: str, kind: Any, callback: Callable[[Any], None], depth: int,
        is_sample: Callable[[Any], object] = lambda _: True, **options: Any,
    ) -> None:  # fmt: skip
        self._deliver, self._is_sample = callback, is_sample
        self._heard: float | None = None  # when the last sample came
        self._scans = 0  # since then
        self._probe: Any = None  # a second subscription, of the other reliability
        self._probed: list[Any] = []  # what it has received
        self._next_probe, self._stalled = 0.0, False
        raw = kind.__name__ in cdr.DECODERS
        super().__init__(node, topic, [kind], self._receive, depth, raw=raw, **options)

    @property
    def readers(self) -> list[Any]:
        return [self._subscription, self._probe] if self._probe else [self._subscription]

    def note_scan(self) -> None:
        self._scans += 1

    def refresh(self) -> None:
        super().refresh()
        now = time.monotonic()
        silent = self._heard is not None and now - self._heard > _SUSPECT_SILENCE
        suspect = self._reliable and silent and self._scans >= _SUSPECT_SCANS
        if not self._probe:
            if (suspect or self._stalled) and now > self._next_probe:
                self._probe = self._subscribe(self._stalled, self._receive_on_probe)
        elif self._stalled:
            if self._probed:  # which the best-effort subscription has delivered too
                self._adopt_probe()
        elif not suspect:
            self._end_probe()
        elif len(list(filter(self._is_sample, self._probed))) >= _PROOF:
            logging.getLogger(__name__).info(
                "%s has stalled; taking it best effort for %.0f s", self.topic, _BEST_EFFORT_TIME
            )
            held_back = self._probed
            self._adopt_probe()
            for message in held_back:
                self._receive(message)

    def close(self) -> None:
        super().close()
        self._end_probe()
        self._stalled = False

    def _receive(self, message: Any) -> None:
        if self._is_sample(message):
            self._heard, self._scans = time.monotonic(), 0
        self._deliver(message)

    def _receive_on_probe(self, message: Any) -> None:
        if len(self._probed) < self._depth:
            self._probed.append(message)

    def _adopt_probe(self) -> None:
        self._node.destroy_subscription(self._subscription)
        self._subscription, self._probe, self._probed = self._probe, None, []
        self._subscription.callback = self._noting(self._receive)
        self._stalled, self._next_probe = not self._stalled, time.monotonic() + _BEST_EFFORT_TIME

    def _end_probe(self) -> None:
        if self._probe:
            self._node.destroy_subscription(self._probe)
            self._probe, self._probed, self._next_probe = None, [], time.monotonic() + _PROBE_PAUSE

"""A subscription that follows its publishers' reliability.

A reliable one hears nothing from a best-effort driver, and a best-effort one loses most large
clouds. No single choice serves both.
"""

import logging
from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

try:
    from rclpy.event_handler import SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import SubscriptionEventCallbacks

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
STATIC_TF = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class Matching:
    """`kinds` are the message types that the topic may have; the first is expected."""

    def __init__(
        self, node: Node, topic: str, kinds: list[Any], callback: Callable[[Any], None], depth: int,
        reliability: str = "auto",
    ) -> None:  # fmt: skip
        self._node, self._kinds, self._callback = node, kinds, callback
        self._depth, self._reliability = depth, reliability
        self.topic, self.why_silent = node.resolve_topic_name(topic), "nothing publishes it"
        self._subscription: Any = None
        self._current = kinds[0], reliability != "best_effort"
        self._name = topic  # before remapping, which must not happen twice
        self._subscribe()

    def stop_insisting(self) -> None:
        """Be best effort from the next refresh on, so that a lost message holds up no others."""
        if self._reliability != "best_effort":
            logging.getLogger(__name__).info("%s has stalled; taking it best effort", self.topic)
        self._reliability = "best_effort"

    def refresh(self) -> None:
        offers = self._node.get_publishers_info_by_topic(self._name)
        if not offers:
            self.why_silent = "nothing publishes it"
            return
        types = {offer.topic_type.rpartition("/")[2] for offer in offers}
        kind = next((kind for kind in self._kinds if kind.__name__ in types), None)
        lossy = any(o.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT for o in offers)
        reliable = not lossy if self._reliability == "auto" else self._reliability == "reliable"
        self.why_silent = "its publisher sends none" if kind else f"it carries {', '.join(types)}"
        if reliable and lossy:
            self.why_silent = "its publisher is best effort; set reliability to auto"
        if kind and (kind, reliable) != self._current:
            self._node.destroy_subscription(self._subscription)
            self._current = kind, reliable
            self._subscribe()

    def _subscribe(self) -> None:
        kind, reliable = self._current
        policy = ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT
        self._subscription = self._node.create_subscription(
            kind, self._name, self._callback, QoSProfile(depth=self._depth, reliability=policy),
            event_callbacks=SubscriptionEventCallbacks(use_default_callbacks=False),
        )  # fmt: skip

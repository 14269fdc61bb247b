"""Messages wait in the middleware until they are needed, and are then taken together.

Each time that rclpy's executor wakes, it builds its whole wait set twice. That costs far more than
what we do with a small message.
"""

import heapq
import logging
from collections.abc import Callable, Iterable
from operator import itemgetter
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup

_MOST = 1000  # messages of a topic at once, so that a flood cannot hold the thread


class Polled(ReentrantCallbackGroup):
    """Subscriptions that wake the executor only while `urgent`, and from which it takes nothing.

    It calls `on_ready` instead, which must not raise.
    """

    def __init__(self, on_ready: Callable[[], None], urgent: bool) -> None:
        super().__init__()
        self._on_ready, self.urgent = on_ready, urgent

    def can_execute(self, _: Any) -> Any:
        return self.urgent

    def beginning_execution(self, _: Any) -> Any:
        self._on_ready()
        return False


def poll(subscriptions: Iterable[Any]) -> None:
    """Call back with all that they hold, in the order in which it arrived."""
    for _, callback, message in heapq.merge(*map(_take, subscriptions), key=itemgetter(0)):
        callback(message)


def _take(subscription: Any) -> list[tuple[int, Callable[[Any], None], Any]]:
    taken = []
    with subscription.handle:
        for _ in range(_MOST):
            try:
                found = subscription.handle.take_message(subscription.msg_type, subscription.raw)
            except (RuntimeError, UnicodeError) as error:  # a message that rclpy cannot convert
                logging.getLogger(__name__).warning("a message was lost: %s", error)
                break
            if found is None:
                break
            message, times = found  # a middleware that does not note the arrival gives 0
            arrival = times["received_timestamp"] or times["source_timestamp"]
            taken.append((arrival, subscription.callback, message))
    return taken

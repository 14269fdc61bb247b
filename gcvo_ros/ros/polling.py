"""The sensors' messages wait in the middleware until they are needed, and are taken together.

Each time that rclpy's executor wakes, it builds its whole wait set twice. That costs far more than
what we do with a small message, so these subscriptions have a thread and a wait set of their own.
"""

import heapq
import logging
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from operator import itemgetter
from typing import Any, Protocol

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.impl.implementation_singleton import rclpy_implementation

_MOST = 1000  # messages of a topic at once, so that a flood cannot hold the thread
_TICK = 0.1  # s
_FRESH = 0.025  # s that the others may wait, while only those that pace the odometry wake it


class Unexecuted(ReentrantCallbackGroup):
    """Subscriptions that the executor leaves alone."""

    def can_execute(self, _: Any) -> Any:
        return False


class Source(Protocol):
    def subscriptions(self, urgent: bool) -> list[Any]:
        """rclpy's: those whose messages cannot wait for a tick, or else all."""

    def are_pacing(self, subscriptions: list[Any]) -> bool:
        """Whether these are urgent only because the odometry is published at their samples."""

    def tick(self) -> None: ...


class Poller:
    """The thread. It holds `lock` except while it waits, for up to `room` subscriptions."""

    def __init__(
        self, context: Any, source: Source, room: int, failed: Callable[[Exception], None]
    ) -> None:
        self.lock, self._source, self._failed = threading.Lock(), source, failed
        with context.handle:
            self._wait_set = rclpy_implementation.WaitSet(room, 0, 0, 0, 0, 0, context.handle)
        self._stop, self._due, self._all_due = threading.Event(), 0.0, 0.0
        self._thread = threading.Thread(target=self._run, name="gcvo-inputs", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stop.set()
        self._thread.join()
        self._wait_set.destroy_when_not_in_use()

    def _run(self) -> None:
        ready: list[Any] = []
        while not self._stop.is_set():
            try:
                self._take(ready)
                ready = self._wait()
            except Exception as error:
                self._failed(error)
                self._stop.wait(_TICK)

    def _take(self, ready: list[Any]) -> None:
        """Asking an empty subscription costs as much as a sample, and an IMU wakes it often."""
        with self.lock:
            now = time.monotonic()
            if now >= self._all_due or not self._source.are_pacing(ready):
                ready, self._all_due = self._source.subscriptions(urgent=False), now + _FRESH
            poll(ready)
            if now >= self._due:
                self._due = now + _TICK
                self._source.tick()

    def _wait(self) -> list[Any]:
        """Returns the subscriptions that have woken it."""
        with ExitStack() as in_use:  # another thread may destroy one meanwhile
            with self.lock:
                self._wait_set.clear_entities()
                for subscription in (urgent := self._source.subscriptions(urgent=True)):
                    in_use.enter_context(subscription.handle)
                    self._wait_set.add_subscription(subscription.handle)
            # A tick is half a period late at most: mostly a message then saves it a wake-up.
            self._wait_set.wait(round(max(self._due + _TICK / 2 - time.monotonic(), 0.0) * 1e9))
            ready = self._wait_set.get_ready_entities("subscription")
            return [each for each in urgent if each.handle.pointer in ready]


def poll(subscriptions: Iterable[Any]) -> None:
    """Call back with all that they hold, in the order in which it arrived."""
    taken = [*filter(None, map(_take, subscriptions))]
    ordered = taken[0] if len(taken) == 1 else heapq.merge(*taken, key=itemgetter(0))
    for _, callback, message in ordered:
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

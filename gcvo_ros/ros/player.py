"""Start a paused `ros2 bag play` once none of its messages can be missed.

DDS drops what is published before the writer has discovered the reader, and tells the reader
nothing of that. But endpoints are announced in the order of their making. So the player's services,
made last, show that all its publishers are known here. And its answer to a client made after our
subscriptions shows that it knows all of those.
"""

import logging
import time
from collections.abc import Callable, Iterator
from typing import Any

from rclpy.node import Node

from .compat import interface

_ANSWER_TIMEOUT = 2.0  # s; an answer is lost if the player has not yet discovered the client


class Player:
    BACKLOG = 200  # scans that may queue during a replay, where a late answer is still of use

    def __init__(self, node: Node, name: str) -> None:
        self._node, self._name = node, node.resolve_service_name(name)
        self._steps: Iterator[None] | None = None

    def tick(self, refresh_subscriptions: Callable[[], None]) -> None:
        self._steps = self._steps or self._start(refresh_subscriptions)
        next(self._steps, None)

    def _start(self, refresh_subscriptions: Callable[[], None]) -> Iterator[None]:
        yield from self._call("is_paused")
        refresh_subscriptions()
        yield from self._call("is_paused")
        logging.getLogger(__name__).info("connected to %s; playing", self._name)
        yield from self._call("resume")

    def _call(self, service: str) -> Iterator[None]:
        """Call through a new client, and yield until it is answered."""
        name = f"{self._name}/{service}"
        while not (types := dict(self._node.get_service_names_and_types()).get(name)):
            yield
        kind: Any = interface(types[0])
        client: Any = self._node.create_client(kind, name)
        answers, again = list[Any](), 0.0
        while not any(answer.done() for answer in answers):
            if client.service_is_ready() and time.monotonic() > again:
                answers.append(client.call_async(kind.Request()))
                again = time.monotonic() + _ANSWER_TIMEOUT
            yield
        self._node.destroy_client(client)

"""A managed node that Nav2's lifecycle manager can supervise, and that survives any request."""

import logging
import time
import uuid
from collections.abc import Callable
from typing import Any

from lifecycle_msgs.srv import ChangeState, GetAvailableTransitions, GetState
from rclpy.clock import Clock, ClockType
from rclpy.lifecycle import LifecycleNode

try:
    from bond.msg import Status
except ImportError:  # it comes with Nav2
    Status = None

_HEARTBEAT_PERIOD, _HEARTBEAT_TIMEOUT = 0.1, 4.0  # s, as Nav2's servers have them
_EVENT_PERIOD, _EVENT_WINDOW = 2.0, 0.2  # s; the window is longer than the node's tick
_log = logging.getLogger(__name__)


class ManagedNode(LifecycleNode):
    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._servers = {server.srv_type: server for server in reversed(list(self.services))}
        self._change_state = self._servers[ChangeState].callback
        self._servers[ChangeState].callback = self._change_state_if_possible
        self._steady_clock = Clock(clock_type=ClockType.STEADY_TIME)

    @property
    def lifecycle_state(self) -> Any:
        """A lifecycle_msgs State."""
        return self._ask(GetState).current_state

    @property
    def waitables(self) -> Any:
        """These are only rclpy's warnings of incompatible subscribers, two for each publisher.

        They would take up half of each of the executor's waits, so it gets them for a tenth of
        the time. An event lasts until it is taken.
        """
        return super().waitables if time.monotonic() % _EVENT_PERIOD < _EVENT_WINDOW else iter(())

    def repeat(self, period: float, job: Callable[[], None]) -> Any:
        """A timer that also runs while a replay is paused."""
        return self.create_timer(period, job, clock=self._steady_clock)

    def _ask(self, kind: Any) -> Any:
        return self._servers[kind].callback(kind.Request(), kind.Response())

    def _change_state_if_possible(self, request: Any, response: Any) -> Any:
        """rclpy raises at a transition that the present state lacks, and never answers."""
        wanted, offered = request.transition, self._ask(GetAvailableTransitions)
        possible = [description.transition for description in offered.available_transitions]
        if any(t.label == wanted.label if wanted.label else t.id == wanted.id for t in possible):
            return self._change_state(request, response)
        _log.warning(
            "transition %s is refused: the node is %s. Under a lifecycle manager, set autostart "
            "to false", wanted.label or wanted.id, self.lifecycle_state.label,
        )  # fmt: skip
        return response


class Bond:
    """The heartbeat that Nav2's lifecycle manager expects of an active node."""

    available = Status is not None

    def __init__(self, node: ManagedNode) -> None:
        self._publisher = node.create_publisher(Status, "bond", 10)
        self._status = Status(
            id=node.get_name(), heartbeat_period=_HEARTBEAT_PERIOD,
            heartbeat_timeout=_HEARTBEAT_TIMEOUT,
        )  # fmt: skip
        self._timer = node.repeat(_HEARTBEAT_PERIOD, self._beat)
        self._timer.cancel()

    def start(self) -> None:
        self._status.instance_id, self._status.active = str(uuid.uuid4()), True
        self._timer.reset()

    def stop(self) -> None:
        self._timer.cancel()
        self._status.active = False
        self._beat()

    def _beat(self) -> None:
        self._publisher.publish(self._status)

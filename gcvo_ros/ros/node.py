"""The node: inputs -> worker -> outputs."""

import logging
import time
from concurrent.futures import ThreadPoolExecutor

from rclpy.clock import Clock, ClockType
from rclpy.node import Node

from ..config import Config
from ..io.feed import Reading
from ..localizer import Localizer
from ..warmup import warm_up
from . import parameters, services
from .chores import Chores
from .diagnostics import Diagnostics
from .health import Health
from .inputs import Inputs
from .outputs import Outputs
from .worker import Worker

_log = logging.getLogger(__name__)


class LocalizerNode:
    def __init__(self, node: Node) -> None:
        config = parameters.declare(node, self._reconfigure)
        self._searches = ThreadPoolExecutor(1, thread_name_prefix="gcvo-search")
        self._localizer = localizer = Localizer(config, executor=self._searches)
        warm_up(config, searching=True)
        self._health = health = Health()
        self._outputs, self._worker = Outputs(node, health), Worker(self._process, health)
        self._chores = Chores(node, localizer, self._worker, self._outputs, health)
        services.serve_trigger(node, "~/save_map", self._chores.save)
        services.serve_trigger(
            node, "~/relocalize", lambda: self._worker.call(localizer.relocalize)
        )
        services.serve_trigger(node, "~/reset", lambda: self._worker.call(self._reset))
        services.serve_set_mapping(node)
        services.serve_initial_pose(node, localizer, self._worker, health)
        self._inputs = Inputs(node, config, health, self._worker.put)
        diagnostics = Diagnostics(node, health, self._inputs)
        clock = Clock(clock_type=ClockType.STEADY_TIME)  # runs while a replay is paused
        for period, job in (
            (0.1, self._inputs.tick),
            (0.5, self._chores.tick),
            (1.0, diagnostics.publish),
        ):
            node.create_timer(period, health.guarded(job), clock=clock)
        _log.info(
            "ready; waiting for scans on %s", " or ".join(s.topic for s in self._inputs.scans)
        )

    def close(self) -> None:
        try:
            self._chores.close()
        finally:
            self._worker.stop()
            self._localizer._seek(None)  # ends a search

    def _process(self, reading: Reading) -> None:
        started, config = time.monotonic(), self._localizer.config
        result = self._localizer.step(**reading.arguments())
        has_odom = self._localizer._T_map_odom is not None or not config.wheels
        self._outputs.publish(result, config, has_odom)
        self._health.answered(result, reading.received, started)

    def _reconfigure(self, config: Config) -> None:
        self._inputs.feed.config = self._localizer.config = config

    def _reset(self) -> None:
        self._localizer.reset()
        self._outputs.forget()

"""The node: inputs -> worker -> outputs."""

import logging
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from rclpy.clock import Clock, ClockType
from rclpy.node import Node

from ..config import Config
from ..sensors.feed import Reading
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
        for name, command in (("~/relocalize", localizer.relocalize), ("~/reset", self._reset)):
            services.serve_trigger(node, name, partial(self._worker.call, command))
        services.serve_set_mapping(node)
        services.serve_initial_pose(node, localizer, self._worker, health)
        self._inputs = Inputs(node, config, health, self._worker.put)
        diagnostics = Diagnostics(node, health, self._inputs)
        clock = Clock(clock_type=ClockType.STEADY_TIME)  # runs while a replay is paused
        timers = {0.1: self._inputs.tick, 0.5: self._chores.tick, 1.0: diagnostics.publish}
        for period, job in timers.items():
            node.create_timer(period, health.guarded(job), clock=clock)
        topics = " or ".join(scan.topic for scan in self._inputs.scans)
        _log.info("ready; waiting for scans on %s", topics)

    def close(self) -> None:
        try:
            self._chores.close()
        finally:
            self._worker.stop()
            self._localizer.close()

    def _process(self, reading: Reading) -> None:
        started, config = time.monotonic(), self._localizer.config
        result = self._localizer.step(**reading.arguments())
        self._outputs.publish(result, config)
        self._health.answered(result, reading.received, started)

    def _reconfigure(self, config: Config) -> None:
        self._inputs.feed.config = self._localizer.config = config

    def _reset(self) -> None:
        self._localizer.reset()
        self._outputs.forget()

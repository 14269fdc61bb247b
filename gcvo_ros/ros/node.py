"""The node and its lifecycle: inputs -> worker -> outputs."""

import gc
import logging
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from rcl_interfaces.msg import SetParametersResult
from rclpy.lifecycle import TransitionCallbackReturn
from rclpy.parameter import Parameter

from ..config import Config
from ..errors import InputError
from ..formats.nav2 import Grid
from ..formats.settings import NODE
from ..mapping.grids import occupancy
from . import messages, parameters, services
from .amcl import Amcl, grid_without_yaw
from .diagnostics import Diagnostics
from .health import Health
from .heap import settle
from .inputs import Inputs
from .lifecycle import Bond, ManagedNode
from .map_publisher import MapPublisher
from .map_server import serve_load_map
from .outputs import Outputs
from .pipeline import Pipeline
from .player import Player
from .worker import BACKLOG

_log = logging.getLogger(__name__)


class LocalizerNode(ManagedNode):
    """Configuring loads the map and compiles. Only an active node listens to its sensors."""

    def __init__(self) -> None:
        super().__init__(NODE)
        self._pipeline: Pipeline | None = None
        self._inputs: Inputs | None = None
        self._failures: list[Exception] | None = None  # collected while it starts itself

    def start(self) -> None:
        """Declare all that the node offers. With `autostart`, also configure and activate it."""
        self._config, self._options = parameters.declare(self, self._reconfigure)
        self._health = health = Health()
        self._outputs, self._maps = Outputs(self, self._config, health), MapPublisher(self)
        self._diagnostics = Diagnostics(self, health)
        self._player = Player(self, self._options.player) if self._options.player else None
        self._bond = Bond(self) if Bond.available and not self._options.autostart else None
        self._amcl = None
        if self._options.amcl:
            self._amcl = Amcl(self, self._command, self._outputs, self._maps, health)
            serve_load_map(self, self._load_map)
        services.serve(self, self._command, health)
        for period, job in ((0.25, self._tick), (1.0, self._report)):
            self.repeat(period, health.guarded(job))
        if not self._options.autostart:
            _log.info("autostart is off; waiting to be configured and activated")
            if not self._bond:
                _log.info(
                    "Nav2's lifecycle manager would need the `bond` package, or bond_timeout 0"
                )
            return
        self._failures = []
        for trigger in (self.trigger_configure, self.trigger_activate):
            trigger()
            if self._failures:
                raise self._failures[0]
        self._failures = None

    def close(self) -> None:
        """Leave any state, saving what the settings ask for."""
        self._deactivate()
        self._clean_up()

    def on_configure(self, _: Any) -> Any:
        return self._transition(self._configure)

    def on_activate(self, _: Any) -> Any:
        return self._transition(self._activate)

    def on_deactivate(self, _: Any) -> Any:
        return self._transition(self._deactivate)

    def on_cleanup(self, _: Any) -> Any:
        return self._transition(self._clean_up, TransitionCallbackReturn.ERROR)

    def on_shutdown(self, _: Any) -> Any:
        return self._transition(self.close)

    def set_parameters_atomically(self, parameter_list: list[Parameter]) -> SetParametersResult:
        """A value that a parameter already has is accepted, so that a whole dump can be loaded."""
        changes = [p for p in parameter_list if not parameters.unchanged(self, self._config, p)]
        if not changes:
            return SetParametersResult(successful=True)
        return super().set_parameters_atomically(changes)

    def _transition(
        self, action: Callable[[], None], failed: Any = TransitionCallbackReturn.FAILURE
    ) -> Any:
        """rclpy would swallow the exception. FAILURE keeps the state; ERROR ends unconfigured."""
        try:
            action()
        except Exception as error:
            if self._failures is None:
                self._health.failed(error)
            else:
                self._failures.append(error)
            return failed
        return TransitionCallbackReturn.SUCCESS

    def _configure(self) -> None:
        source = self._source_of(self._config)
        self._pipeline = Pipeline(self._config, source, self._outputs, self._maps, self._health)
        settle()

    def _source_of(self, config: Config) -> Grid | str | None:
        return (self._amcl and grid_without_yaw(config)) or config.map_path or None

    def _load_map(self, path: str) -> Any:
        """For Nav2's service, which also loads the same file again."""
        if not self._pipeline:
            raise InputError(f"the node is {self.lifecycle_state.label}")
        if path == self._config.map_path:
            self._pipeline.replace_map(self._source_of(self._config))
        elif not (done := self.set_parameters([Parameter("map_path", value=path)])[0]).successful:
            raise InputError(done.reason)
        grid = occupancy(self._pipeline.snapshot())
        return messages.occupancy_grid(messages.header(0, self._config.map_frame), grid)

    def _activate(self) -> None:
        assert self._pipeline
        worker, backlog = self._pipeline.worker, Player.BACKLOG if self._player else BACKLOG
        worker.backlog = backlog
        self._inputs = Inputs(
            self, self._config, self._health, worker.put, self._outputs.odometries, backlog,
            replay=bool(self._player),
        )  # fmt: skip
        if self._bond:
            self._bond.start()
        _log.info("ready; waiting for scans on %s", self._inputs.scans.names)

    def _deactivate(self) -> None:
        inputs, self._inputs = self._inputs, None
        if inputs and self._pipeline:
            inputs.close()
            self._pipeline.worker.drain()
            if self._bond:
                self._bond.stop()

    def _clean_up(self) -> None:
        pipeline, self._pipeline = self._pipeline, None
        if pipeline:
            gc.unfreeze()  # so that its map can be collected
            pipeline.close()

    def _command(self, command: Callable[[Pipeline], Future[Any]]) -> Future[Any]:
        """Start a command on the pipeline, or fail it if there is none."""
        if self._pipeline:
            return command(self._pipeline)
        refused: Future[Any] = Future()
        refused.set_exception(InputError(f"the node is {self.lifecycle_state.label}"))
        return refused

    def _tick(self) -> None:
        if self._inputs and self._pipeline:
            self._pipeline.tick()
            if self._player:
                self._player.tick(self._inputs.refresh)

    def _report(self) -> None:
        if self._inputs and self._pipeline:
            if self._amcl:
                self._amcl.check_deadline(self._inputs.started)
            self._diagnostics.publish(self._inputs, self._pipeline.localizer.accounts)
        else:
            self._diagnostics.publish_idle(self.lifecycle_state.label)

    def _reconfigure(self, config: Config) -> None:
        if self._pipeline and config.map_path != self._config.map_path:
            self._pipeline.replace_map(self._source_of(config))
        self._config = config
        if self._pipeline:
            self._pipeline.localizer.config = config
        if self._inputs:
            self._inputs.feed.config = config

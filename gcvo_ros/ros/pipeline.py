"""What a configured node runs: the localizer on its worker, and slow work on the map beside it."""

import dataclasses
import logging
import time
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import numpy as np

from ..config import Config
from ..errors import InputError
from ..geometry.compiled import Array
from ..localizer import Localizer, opened_map
from ..mapping.snapshot import Snapshot
from ..sensors.reading import Reading
from ..warmup import warm_up
from .health import Health
from .heap import Heap, settle
from .map_publisher import MapPublisher
from .outputs import Outputs
from .saver import Saver
from .worker import Worker

_BACKGROUND_PERIOD = 0.5  # s


class Pipeline:
    """`map_source` is `map_path`, or the grid that stands for it."""

    def __init__(
        self, config: Config, map_source: Any, outputs: Outputs, maps: MapPublisher,
        health: Health,
    ) -> None:  # fmt: skip
        searches = ThreadPoolExecutor(1, thread_name_prefix="gcvo-search")  # and loop closures
        self.localizer = Localizer(config, map_source, executor=searches)
        self.localizer.upkeep.has_idle_owner = True
        warm_up(config, searching=map_source is not None)
        if map_source is None:  # no loop is closed for a while
            searches.submit(warm_up, config, searching=True)
        self.worker = Worker(self._process, health)
        self._outputs, self._maps, self._health = outputs, maps, health
        self._saver = Saver(self.localizer, self.snapshot)
        self._background = ThreadPoolExecutor(1, thread_name_prefix="gcvo-background")
        self._running: Future[None] | None = None
        self._background_due, self._heap = 0.0, Heap()
        self._hint: Array | None = None  # the pose that was given, until the vehicle is found

    def tick(self) -> None:
        if time.monotonic() > self._background_due and (not self._running or self._running.done()):
            self._background_due = time.monotonic() + _BACKGROUND_PERIOD
            self._running = self._background.submit(self._save_and_show)

    def save_map(self) -> Future[str]:
        return self._background.submit(self._saver.save_map)

    def snapshot(self) -> Snapshot:
        return self.worker.call(lambda: self.localizer.tiles.snapshot()).result()

    def replace_map(self, source: Any) -> None:
        """A map that is being made is saved first. If that or the loading fails, it stays."""
        tiles = opened_map(source)

        def replace() -> None:
            self.localizer.replace_map(tiles)
            last, self._health.result, self._hint = self._health.result, None, None
            self._outputs.forget()
            if tiles.tiles and last and last.T_map_base is not None:  # floors are often aligned
                self.localizer.set_pose(last.T_map_base, trusted=False)

        def save_and_replace() -> None:
            if self.localizer.mapping and self.localizer.tiles.tiles:
                self._saver.save_map()
            self.worker.call(replace).result()

        self._background.submit(save_and_replace).result()
        settle()
        logging.getLogger(__name__).info("going on with another map, of %d points", len(tiles))

    def relocalize(self) -> Future[None]:
        def relocalize() -> None:
            self.localizer.relocalize()
            self._hint = None

        return self.worker.call(relocalize)

    def reset(self) -> Future[None]:
        def reset() -> None:
            self.localizer.reset()
            self._outputs.forget()
            self._hint = None
            settle()

        return self.worker.call(reset)

    def set_pose(self, frame: str, T: Array, covariance: Array) -> Future[None]:
        """Nav2's commander repeats a pose until it is answered. The search for it goes on."""

        def set_pose() -> None:
            if frame not in ("", wanted := self.localizer.config.map_frame):
                raise InputError(f"it is in frame {frame!r}; set RViz's fixed frame to {wanted!r}")
            if self._hint is None or not np.array_equal(T, self._hint):
                self.localizer.set_pose(T, covariance)
                self._hint = T
                logging.getLogger(__name__).info("looking around (%.2f, %.2f)", *T[:2, 3])

        return self.worker.call(set_pose)

    def close(self) -> None:
        try:
            self._background.shutdown()
            if self.localizer.config.save_on_exit:
                self._health.guarded(lambda: self.worker.call(self._finish).result())()
            self._health.guarded(self._saver.save_pose)(self._health.result)
            self._saver.save_on_exit()
        finally:
            self.worker.stop()
            self.localizer.close()
            self._outputs.forget()
            self._health.result = None

    def _finish(self) -> None:
        """Optimize a last time. The pose that is saved must agree with the map that is."""
        self.localizer.finish()
        if (result := self._health.result) and result.anchor is not None:
            T = self.localizer.optimized([result.anchor])[0]
            if np.isfinite(T).all():
                self._health.result = dataclasses.replace(result, T_map_base=T)

    def _process(self, reading: Reading) -> None:
        started = time.monotonic()
        result = reading.apply(self.localizer)
        if result.T_map_base is not None:
            self._hint = None
        self._outputs.publish(result, self.localizer)
        self._health.answered(result, reading.received, started)
        self._health.guarded(self.localizer.upkeep.check)()

    def _save_and_show(self) -> None:
        guarded, result = self._health.guarded, self._health.result
        guarded(self._maps.update)(self.localizer, self.snapshot, result)
        guarded(self._saver.save_what_is_due)(result)
        self._heap.trim()

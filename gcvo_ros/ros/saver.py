"""Saving the map and the last pose: on request, periodically, and at exit."""

import logging
import math
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from ..localizer import Localizer
from ..mapping.storage import save_map, save_or_rescue
from ..mapping.snapshot import Snapshot
from ..result import Result
from ..resume import remember_pose

_POSE_PERIOD = 5.0  # s
_log = logging.getLogger(__name__)


class Saver:
    def __init__(self, localizer: Localizer, snapshot: Callable[[], Snapshot]) -> None:
        self._localizer, self._snapshot = localizer, snapshot
        self._map_saved, self._pose_saved = time.monotonic(), -math.inf
        self._new_file = Path.cwd() / time.strftime("gcvo-map-%Y%m%d-%H%M%S.pcd")

    def save_map(self, write: Callable[[Snapshot, str | Path], None] = save_map) -> str:
        path, snapshot = self._localizer.config.save_path or self._new_file, self._snapshot()
        write(snapshot, path)
        _log.info(text := f"saved {len(snapshot)} points to {path}")
        return text

    def save_pose(self, result: Result | None) -> None:
        self._pose_saved = time.monotonic()
        if result and result.state == "tracking" and result.T_map_base is not None:
            remember_pose(self._localizer.config, result.T_map_base)

    def save_what_is_due(self, result: Result | None) -> None:
        localizer, now = self._localizer, time.monotonic()
        if now > self._pose_saved + _POSE_PERIOD:
            self.save_pose(result)
        if now > self._map_saved + (localizer.config.save_period or math.inf):
            self._map_saved = now
            if localizer.mapping and localizer.tiles.tiles:
                self.save_map()

    def save_on_exit(self) -> None:
        if self._localizer.config.save_on_exit and self._localizer.tiles.tiles:
            self.save_map(partial(save_or_rescue, spare=self._new_file))

"""Slow work on snapshots of the map, beside the tracking: saving it, and showing it."""

import logging
import math
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from nav_msgs.msg import OccupancyGrid
from rclpy.node import Node
from sensor_msgs.msg import PointCloud2

from ..localizer import Localizer
from ..mapping.exports import overview
from ..mapping.grids import occupancy
from ..mapping.storage import save_map, save_or_rescue
from ..mapping.tiles import Snapshot
from ..resume import remember_pose
from . import messages
from .health import Health
from .outputs import Outputs
from .subscriptions import LATCHED
from .worker import Worker

_SHOWN_POINTS = 500_000
_SHOWN_RADIUS = 400.0  # m; of a larger map, only the part around the vehicle is shown
_SHOW_PERIOD = 2.0  # s at least, and ten times as long as it took
_POSE_PERIOD = 5.0  # s


class Chores:
    def __init__(
        self, node: Node, localizer: Localizer, worker: Worker, outputs: Outputs, health: Health
    ):
        self._localizer, self._worker = localizer, worker
        self._outputs, self._health = outputs, health
        self._cloud = node.create_publisher(PointCloud2, "~/map", LATCHED)
        self._grid = node.create_publisher(OccupancyGrid, "~/occupancy", LATCHED)
        self._pool = ThreadPoolExecutor(1, thread_name_prefix="gcvo-chores")
        self._running: dict[str, Future[None]] = {}
        self._due = {"show": 0.0, "pose": 0.0, "save": math.inf}
        self._saved_at = time.monotonic()
        self._shown: dict[object, object] = {}
        self._new_file = Path.cwd() / time.strftime("gcvo-map-%Y%m%d-%H%M%S.pcd")

    def tick(self) -> None:
        config, now = self._localizer.config, time.monotonic()
        self._due["save"] = self._saved_at + (config.save_period or math.inf)
        jobs: dict[str, Callable[[], None]] = {
            "show": self._show,
            "pose": self._keep_pose,
            "save": self._autosave,
        }
        for name, job in jobs.items():
            if now > self._due[name] and (name not in self._running or self._running[name].done()):
                self._running[name] = self._pool.submit(self._health.guarded(job))

    def save(self) -> Future[str]:
        return self._pool.submit(self._save)

    def close(self) -> None:
        """The worker must still be running."""
        self._pool.shutdown()
        self._health.guarded(self._keep_pose)()
        if self._localizer.config.save_on_exit and self._localizer.tiles.tiles:
            self._save(partial(save_or_rescue, spare=self._new_file))

    def _snapshot(self) -> Snapshot:
        return self._worker.call(lambda: self._localizer.tiles.snapshot()).result()

    def _save(self, write: Callable[[Snapshot, str | Path], None] = save_map) -> str:
        path, snapshot = self._localizer.config.save_path or self._new_file, self._snapshot()
        write(snapshot, path)
        logging.getLogger(__name__).info(text := f"saved {len(snapshot)} points to {path}")
        return text

    def _autosave(self) -> None:
        self._saved_at = time.monotonic()
        if self._localizer.mapping and self._localizer.tiles.tiles:
            self._save()

    def _keep_pose(self) -> None:
        self._due["pose"], result = time.monotonic() + _POSE_PERIOD, self._health.result
        if result and result.state == "tracking" and result.T_map_base is not None:
            remember_pose(self._localizer.config, result.T_map_base)

    def _show(self) -> None:
        start, result, tiles = time.monotonic(), self._health.result, self._localizer.tiles
        if not tiles.tiles:
            return
        centre = tiles.bounds.mean(axis=0)
        whole = np.hypot(*np.ptp(tiles.bounds, axis=0)[:2]) < 2 * _SHOWN_RADIUS
        if not whole and result and result.T_map_base is not None:
            centre = (result.T_map_base[:3, 3] / 100).round() * 100
        version = id(tiles), tiles.edits, *centre[:2]
        heard = (p for p in (self._cloud, self._grid) if p.get_subscription_count())
        if not (stale := [p for p in heard if self._shown.get(p) != version]):
            return
        self._shown |= dict.fromkeys(stale, version)
        head = messages.header(result.stamp_ns if result else 0, self._localizer.config.map_frame)
        snapshot = self._snapshot() if whole else self._snapshot().near(centre, _SHOWN_RADIUS)
        if self._cloud in stale:
            self._cloud.publish(messages.cloud(head, overview(snapshot, _SHOWN_POINTS)))
        if self._grid in stale:
            visited = None if tiles.surveyed else self._outputs.visited()
            self._grid.publish(messages.occupancy_grid(head, occupancy(snapshot, visited)))
        self._due["show"] = start + max(_SHOW_PERIOD, 10 * (time.monotonic() - start))

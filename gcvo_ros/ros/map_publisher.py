"""The latched maps. Each is built only for a listener, and again only when it has changed."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from nav_msgs.msg import OccupancyGrid
from rclpy.clock import JumpThreshold
from rclpy.duration import Duration
from rclpy.node import Node
from sensor_msgs.msg import PointCloud2

from ..config import JUMP_NS
from ..geometry.compiled import Array
from ..localizer import Localizer
from ..mapping.exports import overview
from ..mapping.grids import occupancy
from ..mapping.snapshot import Snapshot
from ..result import Result
from . import messages
from .subscriptions import LATCHED

_SHOWN_POINTS = 500_000
_SHOWN_RADIUS = 400.0  # m; of a larger map, only the part around the vehicle is shown
_CENTRE_STEP = 100.0  # m that this part moves at a time
_LEAST_PERIOD = 2.0  # s
_TIME_SHARE = 0.1  # of the time, at most, goes into building them


class MapPublisher:
    """RViz forgets its maps when time jumps back, so they are then sent again."""

    def __init__(self, node: Node) -> None:
        self._cloud = node.create_publisher(PointCloud2, "~/map", LATCHED)
        self._grid = node.create_publisher(OccupancyGrid, "~/occupancy", LATCHED)
        self.whole_grids: list[Any] = []  # more publishers, whose grid is never cropped
        self._sent: dict[object, object] = {}  # the version that each publisher has
        self._messages: dict[Any, Any] = {}  # and its last message
        self._due, self._stamp_ns, self._time_jumped = 0.0, 0, False
        back = JumpThreshold(min_forward=None, min_backward=Duration(nanoseconds=-1))
        self._on_jump = node.get_clock().create_jump_callback(back, post_callback=self._jumped)

    def update(
        self, localizer: Localizer, snapshot: Callable[[], Snapshot], result: Result | None,
        visited: Callable[[], Array],
    ) -> None:  # fmt: skip
        start, tiles, stamp_ns = time.monotonic(), localizer.tiles, result.stamp_ns if result else 0
        if stamp_ns < self._stamp_ns - JUMP_NS:
            self._jumped()
        self._stamp_ns = stamp_ns
        if self._time_jumped:
            self._time_jumped = False
            for publisher, message in self._messages.items():
                publisher.publish(message)
        if start < self._due or not tiles.tiles:
            return
        centre = tiles.bounds.mean(axis=0)
        small = np.hypot(*np.ptp(tiles.bounds, axis=0)[:2]) < 2 * _SHOWN_RADIUS
        if not small and result and result.T_map_base is not None:
            centre = (result.T_map_base[:3, 3] / _CENTRE_STEP).round() * _CENTRE_STEP
        version = id(tiles), tiles.edits
        wanted = dict.fromkeys((self._cloud, self._grid), (version, *centre[:2]))
        wanted |= dict.fromkeys(self.whole_grids, (version,))
        stale = [p for p in wanted if p.get_subscription_count() and self._sent.get(p) != wanted[p]]
        if not stale:
            return
        head, whole = messages.header(stamp_ns, localizer.config.map_frame), snapshot()
        for publisher in stale:
            self._sent[publisher] = wanted[publisher]
            cropped = not small and publisher not in self.whole_grids
            part = whole.near(centre, _SHOWN_RADIUS) if cropped else whole
            if publisher is self._cloud:
                message = messages.cloud(head, overview(part, _SHOWN_POINTS), shaded=True)
            else:
                grid = occupancy(part, None if tiles.surveyed else visited())
                message = messages.occupancy_grid(head, grid)
            self._messages[publisher] = message
            publisher.publish(message)
        self._due = start + max(_LEAST_PERIOD, (time.monotonic() - start) / _TIME_SHARE)

    def _jumped(self, _: object = None) -> None:
        self._time_jumped = True

"""The latched maps. Each is built only for a listener, and again only when it has changed."""

import time
from collections import defaultdict
from collections.abc import Callable
from functools import cache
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
from ..mapping.canvas import Canvas
from ..mapping.exports import overview
from ..mapping.grids import occupancy
from ..mapping.snapshot import Snapshot
from ..result import Result
from . import messages
from .subscriptions import LATCHED

_SHOWN_POINTS = 500_000
_SHOWN_RADIUS = 400.0  # m; of a larger map, only the part around the vehicle is shown
_CENTRE_STEP = 100.0  # m that this part moves at a time
_CLOUD_PERIOD, _GRID_PERIOD = 2.0, 0.7  # s, at least; the next tick then makes it 1
_TIME_SHARE = 0.1  # of the time, at most, goes into building each


class MapPublisher:
    """RViz forgets its maps when time jumps back, so they are then sent again."""

    def __init__(self, node: Node) -> None:
        self._cloud = node.create_publisher(PointCloud2, "~/map", LATCHED)
        self._grid = node.create_publisher(OccupancyGrid, "~/occupancy", LATCHED)
        self.whole_grids: list[Any] = []  # more publishers, whose grid is never cropped
        self._sent: dict[object, object] = {}  # the version that each publisher has
        self._messages: dict[Any, Any] = {}  # and its last message
        self._due, self._canvases = dict[Any, float](), defaultdict[Any, Canvas](Canvas)
        self._stamp_ns, self._time_jumped = 0, False
        back = JumpThreshold(min_forward=None, min_backward=Duration(nanoseconds=-1))
        self._on_jump = node.get_clock().create_jump_callback(back, post_callback=self._jumped)

    def update(
        self, localizer: Localizer, snapshot: Callable[[], Snapshot], result: Result | None,
    ) -> None:  # fmt: skip
        tiles, stamp_ns = localizer.tiles, result.stamp_ns if result else 0
        if stamp_ns < self._stamp_ns - JUMP_NS:
            self._jumped()
        self._stamp_ns = stamp_ns
        if self._time_jumped:
            self._time_jumped = False
            for publisher, message in self._messages.items():
                publisher.publish(message)
        if not tiles.tiles:
            return
        centre: Array | None = None  # of the part that is shown
        if np.hypot(*np.ptp(tiles.bounds, axis=0)[:2]) > 2 * _SHOWN_RADIUS:
            centre = tiles.bounds.mean(axis=0)
            if result and result.T_map_base is not None:
                centre = (result.T_map_base[:3, 3] / _CENTRE_STEP).round() * _CENTRE_STEP
        head, snapshot = messages.header(stamp_ns, localizer.config.map_frame), cache(snapshot)
        for publisher in (*self.whole_grids, self._grid, self._cloud):
            around = None if publisher in self.whole_grids else centre
            part = () if around is None else tuple(around[:2])
            version, start = (id(tiles), tiles.edits, tiles.fans.edits, part), time.monotonic()
            is_stale = self._sent.get(publisher) != version and publisher.get_subscription_count()
            if is_stale and start >= self._due.get(publisher, 0.0):
                self._sent[publisher] = version
                self._messages[publisher] = self._message(publisher, head, snapshot(), around)
                publisher.publish(self._messages[publisher])
                least = _CLOUD_PERIOD if publisher is self._cloud else _GRID_PERIOD
                self._due[publisher] = start + max(least, (time.monotonic() - start) / _TIME_SHARE)

    def _message(self, publisher: Any, head: Any, whole: Snapshot, around: Array | None) -> Any:
        part = whole if around is None else whole.near(around, _SHOWN_RADIUS)
        if publisher is self._cloud:
            return messages.cloud(head, overview(part, _SHOWN_POINTS), shaded=True)
        return messages.occupancy_grid(head, occupancy(part, canvas=self._canvases[publisher]))

    def _jumped(self, _: object = None) -> None:
        self._time_jumped = True

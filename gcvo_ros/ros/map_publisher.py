"""The latched maps. Each is first built for a listener, and again only when it has changed."""

import time
from collections import defaultdict
from collections.abc import Callable
from functools import cache
from typing import Any

from nav_msgs.msg import OccupancyGrid
from rclpy.clock import JumpThreshold
from rclpy.duration import Duration
from rclpy.node import Node
from sensor_msgs.msg import PointCloud2

from ..config import JUMP_NS
from ..localizer import Localizer
from ..mapping.canvas import Canvas
from ..mapping.exports import overview
from ..mapping.snapshot import Snapshot
from ..mapping.window import Window
from ..result import Result
from . import messages
from .subscriptions import LATCHED

_SHOWN_POINTS = 500_000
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
        self._due, self._took = dict[Any, float](), dict[Any, float]()
        self._canvases = defaultdict[bool, Canvas](Canvas)  # by whether they hold the whole map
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
        position = result.T_map_base[:3, 3] if result and result.T_map_base is not None else None
        windows = dict.fromkeys(self.whole_grids, Window())
        windows[self._grid] = Window.around(position, tiles.bounds, live=localizer.mapping)
        windows[self._cloud] = Window.around(position, tiles.bounds)
        head, snapshot = messages.header(stamp_ns, localizer.config.map_frame), cache(snapshot)

        @cache
        def grid(window: Window) -> OccupancyGrid:
            canvas = self._canvases[window.centre is None]
            return messages.occupancy_grid(head, window.grid(snapshot(), canvas))

        def cloud(window: Window) -> PointCloud2:
            points = overview(window.part(snapshot()), _SHOWN_POINTS)
            return messages.cloud(head, points, shaded=True)

        for publisher, window in windows.items():
            version, start = (id(tiles), tiles.edits, tiles.fans.edits, window), time.monotonic()
            # Nav2's map saver takes a latched grid as it is, so one must never be left to age.
            is_latched = publisher in self._sent and publisher is not self._cloud
            is_wanted = is_latched or publisher.get_subscription_count()
            is_stale = is_wanted and self._sent.get(publisher) != version
            if is_stale and start >= self._due.get(publisher, 0.0):
                self._sent[publisher] = version
                self._messages[publisher] = (cloud if publisher is self._cloud else grid)(window)
                publisher.publish(self._messages[publisher])
                self._due[publisher] = start + self._pause(publisher, time.monotonic() - start)

    def _pause(self, publisher: Any, took: float) -> float:
        """By the shorter of the last two builds: after a loop closure, one draws everything."""
        usual, self._took[publisher] = min(took, self._took.get(publisher, 0.0)), took
        return max(_CLOUD_PERIOD if publisher is self._cloud else _GRID_PERIOD, usual / _TIME_SHARE)

    def _jumped(self, _: object = None) -> None:
        self._time_jumped = True

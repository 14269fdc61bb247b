"""`~/path`: where the vehicle has been, in the present map."""

import math
import time
from collections import deque
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path
from rclpy.node import Node

from ..geometry.compiled import Array
from ..localizer import Localizer
from . import messages
from .encoding import Head

_STEP, _POSES = 0.5, 2000  # m, and how many are kept
_PERIOD = 0.5  # s
_MOVED = 0.02  # m that an optimization must move a pose, for its message to be made anew


@dataclass
class _Visit:
    head: Head
    T: Array
    anchor: Any

    @cached_property
    def message(self) -> PoseStamped:
        return PoseStamped(header=messages.header(*self.head), pose=messages.pose(self.T))


class PathPublisher:
    def __init__(self, node: Node) -> None:
        self._publisher = node.create_publisher(Path, "~/path", 2)
        self._visits: deque[_Visit] = deque(maxlen=_POSES)
        self._sent, self._closures = -math.inf, 0

    def clear(self) -> None:
        self._visits.clear()

    def extend(self, head: Head, T: Array, anchor: Any, localizer: Localizer) -> None:
        if not self._visits or math.dist(self._visits[-1].T[:3, 3], T[:3, 3]) > _STEP:
            self._visits.append(_Visit(head, T, anchor))
        if time.monotonic() > self._sent + _PERIOD:
            self._sent = time.monotonic()
            self._follow_closures(localizer)
            if self._publisher.get_subscription_count():
                poses = [visit.message for visit in self._visits]
                self._publisher.publish(Path(header=messages.header(*head), poses=poses))

    def _follow_closures(self, localizer: Localizer) -> None:
        before, self._closures = self._closures, len(localizer.closures())
        if self._closures != before:
            poses = localizer.optimized([visit.anchor for visit in self._visits])
            places = np.array([visit.T[:3, 3] for visit in self._visits])
            for k in np.flatnonzero(np.linalg.norm(poses[:, :3, 3] - places, axis=1) > _MOVED):
                self._visits[k] = _Visit(self._visits[k].head, poses[k], self._visits[k].anchor)

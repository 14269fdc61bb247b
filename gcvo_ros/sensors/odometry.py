"""Wheel odometry and sensor mounts, from TF or an Odometry topic."""

from collections import deque
from typing import Any

import numpy as np

from ..config import Config
from ..errors import InputError
from ..geometry import se3
from ..geometry.compiled import Array
from .messages import Pose, frame_of, pose_of, stamp_of
from .reading import OdometrySample
from .transforms import Transforms, TransformTree, ancestry, matrix

TOPIC = "/"  # stands for the Odometry topic among frames, none of which has this name
MOST_SAMPLES = 10_000  # of one stream between two scans: 10 s at 1 kHz
_MOST_FRAMES = 2_000


class Odometry:
    """TF comes first, since it is TF's odom->base that others will compose with map->odom."""

    def __init__(self, config: Config, tf: Transforms) -> None:
        self.config, self._tf, self._topic = config, tf, TransformTree()
        self._child = ""  # of the topic
        self.newest: dict[str, int] = {}  # the latest stamp of each frame that is not static
        self.source_stamps: dict[str, int] = {}  # the same, of those that are odometry
        self.frames: set[str] = set()
        self._links: dict[str, tuple[str, Pose]] = {}  # the parent and latest pose of each child
        self._moving: set[str] = set()  # children whose pose has changed; /tf also has fixed ones
        self._updates: deque[tuple[str, int, Pose]] = deque(maxlen=2 * MOST_SAMPLES)

    def add_transform(self, message: Any, static: bool) -> None:
        """A TransformStamped."""
        parent, child = frame_of(message.header.frame_id), frame_of(message.child_frame_id)
        if not parent or not child or parent == child:
            raise InputError("it needs two different frame names")
        if child not in self.frames and len(self.frames) >= _MOST_FRAMES:
            raise InputError(f"TF has over {_MOST_FRAMES} frames")
        pose = pose_of(message.transform.translation, message.transform.rotation)
        self.frames.update((parent, child))
        before, self._links[child] = self._links.get(child), (parent, pose)
        if static:
            self._moving.discard(child)
        else:
            self.newest[child] = stamp_of(message.header)
            if before not in (None, (parent, pose)):
                self._moving.add(child)
            if parent == self.config.odom_frame:
                self._note_update(child, pose)
        self._tf.add(parent, child, None if static else self.newest[child], pose)

    def add_message(self, message: Any) -> None:
        """An Odometry. Its covariance is ignored: drivers leave it zero or make it up."""
        pose = pose_of(message.pose.pose.position, message.pose.pose.orientation)
        self._child, self.newest[TOPIC] = frame_of(message.child_frame_id), stamp_of(message.header)
        self._note_update(TOPIC, pose)
        self._topic.add("odom", TOPIC, self.newest[TOPIC], pose)

    def clear(self) -> None:
        self._tf.clear()
        self._topic.clear()
        self.newest.clear()
        self.source_stamps.clear()
        self._updates.clear()

    def pose(self, stamp_ns: int | None) -> Array | None:
        """T_odom_base at the stamp, or the latest."""
        odom, base = self.config.odom_frame, self.config.base_frame
        T = self._tf.lookup(odom, base, stamp_ns)
        if T is not None or self._tf.lookup(odom, base, None) is not None:
            return T
        if (T := self._topic.lookup("odom", TOPIC, stamp_ns)) is None:
            return None
        return T @ self._below(self._child, None)

    @property
    def is_on_tf(self) -> bool:
        return self.config.odom_frame in self._ancestry(self.config.base_frame)[1:]

    def take(self) -> list[OdometrySample]:
        """The updates since the last call, of whichever source `pose` uses."""
        chain = self._ancestry(self.config.base_frame)
        below_odom = chain.index(self.config.odom_frame) if self.config.odom_frame in chain else 0
        source = chain[below_odom - 1] if below_odom else TOPIC
        child = source if below_odom else self._child
        updates = [(stamp, pose) for name, stamp, pose in self._updates if name == source]
        self._updates.clear()
        if below_odom and self.mount_stamp(child) is not None:
            return [OdometrySample(t, matrix(pose) @ self._below(child, t)) for t, pose in updates]
        T_child_base = self._below(child, None)
        return [OdometrySample(stamp, matrix(pose) @ T_child_base) for stamp, pose in updates]

    def velocity(self, first_ns: int, last_ns: int) -> Array | None:
        """The base's twist between two stamps."""
        return _twist(self.pose(first_ns), self.pose(last_ns), last_ns - first_ns)

    def mount(self, frame: str, stamp_ns: int) -> Array | None:
        """T_base_sensor"""
        if self.config.mount:
            return se3.from_euler(*self.config.mount)
        return self.link(self.config.base_frame, frame, stamp_ns)

    def mount_stamp(self, frame: str) -> int | None:
        """The stamp up to which TF knows a mount that moves. None if it is fixed."""
        base, sensor = set(self._ancestry(self.config.base_frame)), set(self._ancestry(frame))
        moving = (base ^ sensor) & self._moving & self.newest.keys() if base & sensor else set()
        return min((self.newest[child] for child in moving), default=None)

    def mount_velocity(self, frame: str, first_ns: int, last_ns: int) -> Array | None:
        """The sensor's twist on the base between two stamps, if it moves and TF covers them."""
        if self.config.mount or self.mount_stamp(frame) is None:
            return None
        ends = (self._tf.lookup(self.config.base_frame, frame, t) for t in (first_ns, last_ns))
        return _twist(next(ends), next(ends), last_ns - first_ns)

    def link(self, target: str, source: str, stamp_ns: int | None) -> Array | None:
        """T_target_source at the stamp, or else the latest."""
        T = self._tf.lookup(target, source, stamp_ns)
        return self._tf.lookup(target, source, None) if T is None else T

    def _below(self, child: str, stamp_ns: int | None) -> Array:
        """T_child_base. A child that TF does not link to the base is taken to be the base."""
        T = self.link(child or self.config.base_frame, self.config.base_frame, stamp_ns)
        return np.eye(4) if T is None else T

    def _note_update(self, source: str, pose: Pose) -> None:
        self.source_stamps[source] = self.newest[source]
        self._updates.append((source, self.newest[source], pose))

    def _ancestry(self, frame: str) -> list[str]:
        return ancestry(frame, lambda child: self._links.get(child, (None,))[0])


def _twist(before: Array | None, after: Array | None, span_ns: int) -> Array | None:
    if before is None or after is None:
        return None
    return se3.log(se3.inverse(before) @ after) / (span_ns * 1e-9)

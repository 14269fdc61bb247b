"""Wheel odometry and sensor mounts, from TF or an Odometry topic."""

from typing import Any

from ..config import Config
from ..errors import InputError
from ..geometry import se3
from ..geometry.compiled import Array
from .messages import frame_of, pose_of, stamp_of
from .transforms import Transforms, TransformTree

TOPIC = "/"  # stands for the Odometry topic among frames, none of which has this name
_MOST_FRAMES = 2_000


class Odometry:
    """TF comes first, since it is TF's odom->base that others will compose with map->odom."""

    def __init__(self, config: Config, tf: Transforms) -> None:
        self._config, self._tf, self._topic = config, tf, TransformTree()
        self._child = ""  # of the topic
        self.newest: dict[str, int] = {}  # the latest stamp of each moving frame
        self.pulse: dict[str, int] = {}  # the same, of those that are odometry
        self.frames: set[str] = set()

    def add_transform(self, message: Any, static: bool) -> None:
        """A TransformStamped."""
        parent, child = frame_of(message.header.frame_id), frame_of(message.child_frame_id)
        if not parent or not child or parent == child:
            raise InputError("it needs two different frame names")
        if child not in self.frames and len(self.frames) >= _MOST_FRAMES:
            raise InputError(f"TF has over {_MOST_FRAMES} frames")
        pose = pose_of(message.transform.translation, message.transform.rotation)
        self.frames.update((parent, child))
        if not static:
            self.newest[child] = stamp_of(message.header)
            if parent == self._config.odom_frame:
                self.pulse[child] = self.newest[child]
        self._tf.add(parent, child, None if static else self.newest[child], pose)

    def add_message(self, message: Any) -> None:
        """An Odometry. Its covariance is ignored: drivers leave it zero or make it up."""
        pose = pose_of(message.pose.pose.position, message.pose.pose.orientation)
        self._child, self.newest[TOPIC] = frame_of(message.child_frame_id), stamp_of(message.header)
        self.pulse[TOPIC] = self.newest[TOPIC]
        self._topic.add("odom", TOPIC, self.newest[TOPIC], pose)

    def clear(self) -> None:
        self._tf.clear()
        self._topic.clear()
        self.newest.clear()
        self.pulse.clear()

    def pose(self, stamp_ns: int | None) -> Array | None:
        """T_odom_base at the stamp, or the latest."""
        odom, base = self._config.odom_frame, self._config.base_frame
        T = self._tf.lookup(odom, base, stamp_ns)
        if T is not None or self._tf.lookup(odom, base, None) is not None:
            return T
        if (T := self._topic.lookup("odom", TOPIC, stamp_ns)) is None:
            return None
        T_child_base = self._tf.lookup(self._child or base, base, None)
        return T if T_child_base is None else T @ T_child_base

    def velocity(self, first_ns: int, last_ns: int) -> Array | None:
        """The base's twist between two stamps."""
        before, after = self.pose(first_ns), self.pose(last_ns)
        if before is None or after is None:
            return None
        return se3.log(se3.inverse(before) @ after) / ((last_ns - first_ns) * 1e-9)

    def mount(self, frame: str, stamp_ns: int) -> Array | None:
        """T_base_sensor"""
        if self._config.mount:
            return se3.from_euler(*self._config.mount)
        T = self._tf.lookup(self._config.base_frame, frame, stamp_ns)
        return self._tf.lookup(self._config.base_frame, frame, None) if T is None else T

"""A default topic that stays silent gives way to the only one of its kind that this robot has."""

import logging
import time
from collections.abc import Mapping, Sequence

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy

from ..formats.settings import NODE
from ..sensors.topics import CLOUDS, LASERS, preferred_scans

_PATIENCE = 3.0  # s that a driver has for announcing the default topic
_PERIOD = 1.0  # s between two looks at the graph
_OF_A_ROBOT = {"tf", "robot_description", "cmd_vel", NODE}  # names that each robot has its own of
_DERIVED = "costmap", "filtered", "voxel"  # Nav2's and robot_localization's outputs, made from ours
_log = logging.getLogger(__name__)


class Discovery:
    def __init__(self, node: Node) -> None:
        self._node, self._due = node, time.monotonic() + _PATIENCE
        self._told: set[tuple[str, ...]] = set()

    def is_default(self, name: str) -> bool:
        """Whether the user has left this topic as it is, with no remapping."""
        return self._node.resolve_topic_name(name) == self._node.resolve_topic_name(
            name, only_expand=True
        )

    def candidates(self) -> Mapping[str, str] | None:
        """The type of each topic that may be taken. None until another look is due."""
        if time.monotonic() < self._due:
            return None
        self._due = time.monotonic() + _PERIOD
        topics = {name: kinds[0] for name, kinds in self._node.get_topic_names_and_types()}
        return own_topics(topics, self._node.get_namespace(), self._node.get_name())

    def only(self, topics: Mapping[str, str], kinds: Sequence[str], setting: str) -> str | None:
        """The one of these kinds that has a driver. If there are several, they are named."""
        found = {name: kind for name, kind in topics.items() if kind in kinds and self._flows(name)}
        names = sorted(found)
        if set(kinds) == {*CLOUDS, *LASERS}:
            names = preferred_scans([name for name in names if found[name] in CLOUDS], names)
        if names and (key := (setting, *names)) not in self._told:
            self._told.add(key)
            if len(names) == 1:
                _log.info(
                    "using %s, the only one of its kind (%s chooses another)", *names, setting
                )
            else:
                _log.warning("none of %s is used; choose with %s", ", ".join(names), setting)
        return names[0] if len(names) == 1 else None

    def _flows(self, topic: str) -> bool:
        """What is latched is a map, and no sensor."""
        offers = self._node.get_publishers_info_by_topic(topic)
        return any(o.qos_profile.durability != DurabilityPolicy.TRANSIENT_LOCAL for o in offers)


def own_topics(types: Mapping[str, str], namespace: str, node: str) -> dict[str, str]:
    """The short types of the topics in a namespace, less other robots' and what is made from ours.

    A namespace below it is a robot's if it has a name that only robots have, or wheels and a LiDAR.
    """
    root = namespace.rstrip("/") + "/"
    inside = {
        name: kind.rpartition("/")[2] for name, kind in types.items() if name.startswith(root)
    }
    paths = {name: name[len(root) :].split("/") for name in inside}

    def is_a_robot(first: str) -> bool:
        below = [name for name, path in paths.items() if path[0] == first and len(path) > 1]
        kinds = {inside[name] for name in below}
        named = any(_OF_A_ROBOT.intersection(paths[name][1:]) for name in below)
        return named or ("Odometry" in kinds and not kinds.isdisjoint((*CLOUDS, *LASERS)))

    foreign = {node, NODE, *filter(is_a_robot, {path[0] for path in paths.values()})}
    return {
        name: kind
        for name, kind in inside.items()
        if paths[name][0] not in foreign
        and not (kind in ("Odometry", *CLOUDS) and any(word in name for word in _DERIVED))
    }

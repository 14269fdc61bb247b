"""The actions that the launch files share. Only they import this."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from launch.actions import DeclareLaunchArgument
from launch.frontend.parse_substitution import parse_substitution
from launch.launch_context import LaunchContext
from launch.utilities import perform_substitutions
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from .launching import is_true, section_of, typed

MANAGER = "nav2_lifecycle_manager"


def declared(arguments: Mapping[str, tuple[str, str]]) -> list[DeclareLaunchArgument]:
    """From each one's default and description."""
    return [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, (default, text) in arguments.items()
    ]


class Nav2Launch:
    """Makes nodes by the arguments of Nav2's own launch files."""

    def __init__(self, context: LaunchContext) -> None:
        self._context, self.given = context, dict(context.launch_configurations)
        self.autostart = is_true(self.given["autostart"])
        self.respawn = is_true(self.given["use_respawn"])

    def expand(self, text: str) -> str:
        """With substitutions such as $(find-pkg-share ...) made."""
        return str(perform_substitutions(self._context, parse_substitution(text)))

    def localizer(self, values: Mapping[str, Any], remappings: Mapping[str, str]) -> Node:
        return self._node(
            "gcvo_ros", "gcvo_localizer", typed(values, partial(ParameterValue, value_type=str)),
            remappings=list(remappings.items()), respawn=self.respawn, respawn_delay=2.0,
            sigterm_timeout="60",  # a map may be being saved
        )  # fmt: skip

    def node(self, package: str, executable: str, name: str, **values: Any) -> Node:
        """One of Nav2's, with its section of params_file."""
        own = section_of(self.given, name, self.expand)
        return self._node(package, executable, own | values, name=name)

    def manager(self, name: str, managed: str) -> Node:
        values = {"autostart": self.autostart, "node_names": [managed]}
        return self.node(MANAGER, "lifecycle_manager", name, **values)

    def _node(self, package: str, executable: str, values: dict[str, Any], **more: Any) -> Node:
        given = self.given
        return Node(
            package=package, executable=executable, output="screen",
            namespace=None if given.get("ros_namespace") else given["namespace"],  # bringup's
            parameters=[values | {"use_sim_time": is_true(given["use_sim_time"])}],
            arguments=["--ros-args", "--log-level", given["log_level"]], **more,
        )  # fmt: skip

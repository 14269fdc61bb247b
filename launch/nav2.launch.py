"""In place of Nav2's localization_launch.py: the localizer stands for AMCL and the map server."""

from pathlib import Path

from ament_index_python.packages import get_packages_with_prefixes
from launch.actions import OpaqueFunction
from launch_ros.actions import Node

from gcvo_ros.formats.settings import NODE
from gcvo_ros.ros.launch_actions import MANAGER, Nav2Launch, declared
from gcvo_ros.ros.launching import NAV2_ARGUMENTS, nav2_parameters
from launch import LaunchContext, LaunchDescription

DEFAULTS = Path(__file__).parent.parent / "config/nav2.yaml"
ARGUMENTS = NAV2_ARGUMENTS | {
    "map": ("", "a Nav2 map or any other; without, map_server's yaml_filename, or one is made"),
    "use_composition": ("False", "ignored: a Python node has a process of its own"),
    "container_name": ("nav2_container", "ignored"),
    "initial_pose": ("", "x y z yaw on the map; without, it is searched for"),
}


def nodes(context: LaunchContext) -> list[Node]:
    nav2 = Nav2Launch(context)
    values, remappings = nav2_parameters(nav2.given, DEFAULTS, nav2.expand)
    # The manager waits for ever to deactivate a process that was killed, and so revives none.
    managed = MANAGER in get_packages_with_prefixes() and not (nav2.respawn and nav2.autostart)
    localizer = nav2.localizer(values | {"autostart": nav2.autostart and not managed}, remappings)
    if not managed:
        return [localizer]
    return [localizer, nav2.manager("lifecycle_manager_localization", NODE)]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription([*declared(ARGUMENTS), OpaqueFunction(function=nodes)])

"""In place of Nav2's slam_launch.py: the localizer stands for slam_toolbox."""

from pathlib import Path

from ament_index_python.packages import get_packages_with_prefixes
from launch.actions import OpaqueFunction
from launch_ros.actions import Node

from gcvo_ros.ros.launch_actions import MANAGER, Nav2Launch, declared
from gcvo_ros.ros.launching import NAV2_ARGUMENTS, slam_parameters
from launch import LaunchContext, LaunchDescription

DEFAULTS = Path(__file__).parent.parent / "config/nav2.yaml"
SAVER = "nav2_map_server"


def nodes(context: LaunchContext) -> list[Node]:
    """As slam_toolbox does, the localizer starts itself; the manager is the map saver's."""
    nav2 = Nav2Launch(context)
    localizer = nav2.localizer(*slam_parameters(nav2.given, DEFAULTS, nav2.expand))
    if not {SAVER, MANAGER} <= get_packages_with_prefixes().keys():
        return [localizer]
    saver = nav2.node(SAVER, "map_saver_server", "map_saver")
    return [localizer, saver, nav2.manager("lifecycle_manager_slam", "map_saver")]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription([*declared(NAV2_ARGUMENTS), OpaqueFunction(function=nodes)])

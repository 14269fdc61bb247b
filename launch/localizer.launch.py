"""The localizer on a vehicle. The demo and the replay include this file."""

from functools import partial
from pathlib import Path

from ament_index_python.packages import get_packages_with_prefixes
from launch.actions import OpaqueFunction, Shutdown
from launch.logging import launch_config
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from gcvo_ros import InputError
from gcvo_ros.ros.launch_actions import declared
from gcvo_ros.ros.launching import (
    ODOM_BROADCAST, is_true, localizer_parameters, remapped, rviz_file, typed,
)  # fmt: skip
from launch import LaunchContext, LaunchDescription

CONFIG = Path(__file__).parent.parent / "config"
ARGUMENTS = {
    "points": ("", "the PointCloud2 or Livox CustomMsg topic, if not `points`"),
    "scan": ("", "the LaserScan topic, if not `scan`; given alone, it is preferred to a cloud"),
    "odom": ("", "the Odometry topic, if not `odom`"),
    "imu": ("", "the Imu topic, if not `imu`"),
    "fix": ("", "the NavSatFix topic, if not `fix`"),
    "map": ("", "a map to localize on; without, one is made"),
    "initial_pose": ("", "x y z yaw on that map; without, it is searched for"),
    "params_file": (str(CONFIG / "localizer.yaml"), "a YAML file of settings"),
    "namespace": ("", "of the node and its topics"),
    "use_sim_time": ("false", "follow /clock"),
    "odom_broadcast": ODOM_BROADCAST,
    "rviz": ("false", "start RViz"),
}


def nodes(context: LaunchContext) -> list[Node]:
    """All is checked first: an error after a node has started would leave it behind."""
    given = context.launch_configurations
    clock, values = {"use_sim_time": is_true(given["use_sim_time"])}, localizer_parameters(given)
    localizer = Node(
        package="gcvo_ros",
        executable="gcvo_localizer",
        namespace=given["namespace"],
        parameters=[typed(values, partial(ParameterValue, value_type=str)), clock],
        remappings=list(remapped(given).items()),
        sigterm_timeout="60",  # a map may be being saved
        on_exit=Shutdown(),
        output="screen",
    )
    if not is_true(given["rviz"]):
        return [localizer]
    if "rviz2" not in get_packages_with_prefixes():
        raise InputError("rviz:=true, but RViz is not installed. Install ros-$ROS_DISTRO-rviz2")
    view = rviz_file(CONFIG / "localizer.rviz", values, Path(launch_config.log_dir))
    rviz = Node(
        package="rviz2",
        executable="rviz2",
        namespace=given["namespace"],
        arguments=["-d", str(view)],
        parameters=[clock],
    )
    return [rviz, localizer]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription([*declared(ARGUMENTS), OpaqueFunction(function=nodes)])

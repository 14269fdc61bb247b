"""A simulated vehicle and the localizer, kept to this machine and a domain of their own."""

import os
from pathlib import Path

from launch.actions import (
    DeclareLaunchArgument,
    IncludeLaunchDescription,
    SetEnvironmentVariable,
    Shutdown,
)
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    local = {
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
        "ROS_DOMAIN_ID": LaunchConfiguration("domain"),
    }
    if os.environ.get("ROS_DISTRO") == "humble":
        local["ROS_LOCALHOST_ONLY"] = "1"
    vehicle = Node(
        package="gcvo_ros",
        executable="gcvo_sim",
        namespace=LaunchConfiguration("namespace"),
        parameters=[{name: LaunchConfiguration(name) for name in ("scene", "seconds")}],
        on_exit=Shutdown(),
        output="screen",
    )
    return LaunchDescription(
        [
            DeclareLaunchArgument("scene", default_value="town", description="as in `gcvo demo`"),
            DeclareLaunchArgument("seconds", default_value="60", description="of the drive"),
            DeclareLaunchArgument("domain", default_value="87", description="the ROS_DOMAIN_ID"),
            *(SetEnvironmentVariable(name, value) for name, value in local.items()),
            IncludeLaunchDescription(str(Path(__file__).with_name("localizer.launch.py"))),
            vehicle,
        ]
    )

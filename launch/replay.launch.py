"""Play a bag through the localizer. It also takes the arguments of localizer.launch.py."""

import os
from pathlib import Path

from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    IncludeLaunchDescription,
    OpaqueFunction,
    Shutdown,
)
from launch.events.process import ProcessExited
from launch.logging import launch_config
from launch_ros.actions import SetParameter

from gcvo_ros.formats.files import existing
from gcvo_ros.ros.launching import player_command, player_environment
from launch import LaunchContext, LaunchDescription

HERE = Path(__file__).parent


def check(context: LaunchContext) -> None:
    """Before the node starts: an error after that would leave it behind."""
    existing(context.launch_configurations["bag"])


def player(context: LaunchContext) -> list[ExecuteProcess]:
    def on_exit(event: ProcessExited, _: LaunchContext) -> Shutdown | None:
        """After a bag that was played to its end, the node stays, with its map."""
        return Shutdown(reason="the bag cannot be played") if event.returncode else None

    play = ExecuteProcess(
        cmd=player_command(context.launch_configurations, Path(launch_config.log_dir)),
        additional_env=player_environment(os.environ, HERE.parent / "config/fastdds.xml"),
        on_exit=on_exit,
        output="screen",
    )
    return [play]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument("bag", description="the bag to play"),
            DeclareLaunchArgument("rate", default_value="1.0", description="of the replay"),
            DeclareLaunchArgument("loop", default_value="false", description="play it for ever"),
            DeclareLaunchArgument(
                "use_sim_time", default_value="true", description="follow /clock"
            ),
            OpaqueFunction(function=check),
            SetParameter("player", "/rosbag2_player"),
            IncludeLaunchDescription(str(HERE / "localizer.launch.py")),
            OpaqueFunction(function=player),
        ]
    )

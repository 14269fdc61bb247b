"""Play a bag through the localizer. It also takes the arguments of localizer.launch.py."""

from pathlib import Path

from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    IncludeLaunchDescription,
    OpaqueFunction,
    RegisterEventHandler,
)
from launch.event_handlers import OnProcessIO
from launch.events.process import ProcessIO

from launch import LaunchContext, LaunchDescription


def player(context: LaunchContext) -> list[RegisterEventHandler]:
    given = context.launch_configurations
    command = ["ros2", "bag", "play", given["bag"], "--clock", "100", "--rate", given["rate"]]
    command += ["--loop"] * (given["loop"].lower() in ("true", "1"))
    waiting = [ExecuteProcess(cmd=[*command, "--delay", "1"], output="screen")]

    def when_ready(output: ProcessIO) -> ExecuteProcess | None:
        """The first start compiles for a while, and would miss the start of the bag."""
        return waiting.pop() if waiting and b"ready; waiting for scans" in output.text else None

    return [RegisterEventHandler(OnProcessIO(on_stdout=when_ready, on_stderr=when_ready))]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument("bag", description="the bag to play"),
            DeclareLaunchArgument("rate", default_value="1.0", description="of the replay"),
            DeclareLaunchArgument("loop", default_value="false", description="play it for ever"),
            DeclareLaunchArgument(
                "use_sim_time", default_value="true", description="follow /clock"
            ),
            OpaqueFunction(function=player),
            IncludeLaunchDescription(str(Path(__file__).with_name("localizer.launch.py"))),
        ]
    )

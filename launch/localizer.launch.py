"""The localizer on a vehicle. The other launch files include this one."""

from pathlib import Path

from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from gcvo_ros import Config
from gcvo_ros.formats.settings import file_settings
from launch import LaunchContext, LaunchDescription

CONFIG = Path(__file__).parent.parent / "config"
ARGUMENTS = {
    "points": ("points", "the PointCloud2 topic"),
    "scan": ("scan", "the LaserScan topic"),
    "odom": ("odom", "the Odometry topic"),
    "map": ("", "a map to localize on; without, one is made"),
    "initial_pose": ("", "x y z yaw on that map; without, it is searched for"),
    "params_file": (str(CONFIG / "localizer.yaml"), "a YAML file of settings"),
    "namespace": ("", "of the node and its topics"),
    "use_sim_time": ("false", "follow /clock"),
    "rviz": ("false", "start RViz"),
}


def nodes(context: LaunchContext) -> list[Node]:
    given = {name: context.launch_configurations[name] for name in ARGUMENTS}
    clock = {"use_sim_time": given["use_sim_time"].lower() in ("true", "1")}
    settings = file_settings(Path(given["params_file"]))  # as `gcvo run` reads it
    if given["map"]:
        settings["map_path"] = given["map"]
    if given["initial_pose"]:
        settings["initial_pose"] = given["initial_pose"].strip("[]").replace(",", " ").split()
    localizer = Node(
        package="gcvo_ros",
        executable="gcvo_localizer",
        namespace=given["namespace"],
        parameters=[typed(settings), clock],
        remappings=[(name, given[name]) for name in ("points", "scan", "odom")],
        sigterm_timeout="60",  # a map may be being saved
        on_exit=Shutdown(),
        output="screen",
    )
    if given["rviz"].lower() not in ("true", "1"):
        return [localizer]
    rviz = Node(
        package="rviz2",
        executable="rviz2",
        namespace=given["namespace"],
        arguments=["-d", str(CONFIG / "localizer.rviz")],
        parameters=[clock],
    )
    return [localizer, rviz]


def typed(settings: dict[str, object]) -> dict[str, object]:
    """ROS has no empty or mixed lists, and would read a frame named 1 or on as a number or true."""
    config = Config().updated(settings)
    values = {name: getattr(config, name) for name in settings}
    return {
        name: ParameterValue(value, value_type=str) if isinstance(value, str) else value
        for name, value in values.items()
        if value not in ((), None)
    }


def generate_launch_description() -> LaunchDescription:
    arguments = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, (default, text) in ARGUMENTS.items()
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=nodes)])

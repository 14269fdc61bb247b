"""In place of Nav2's localization_launch.py: the localizer stands for AMCL and the map server."""

from functools import partial
from pathlib import Path

from ament_index_python.packages import get_packages_with_prefixes
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterFile, ParameterValue

from gcvo_ros.formats.settings import NODE
from gcvo_ros.ros.launching import TOPICS, is_true, nav2_parameters, typed
from launch import LaunchContext, LaunchDescription

DEFAULTS = Path(__file__).parent.parent / "config/nav2.yaml"
MANAGER = "nav2_lifecycle_manager"
ARGUMENTS = {
    "namespace": ("", "of the nodes, their topics and TF"),
    "map": ("", "a Nav2 map or any other; without, map_server's yaml_filename, or one is made"),
    "use_sim_time": ("false", "follow /clock"),
    "params_file": ("", "Nav2's parameters, with an amcl or a gcvo_localizer section"),
    "autostart": ("true", "configure and activate at once"),
    "use_composition": ("False", "ignored: a Python node has a process of its own"),
    "container_name": ("nav2_container", "ignored"),
    "use_respawn": ("False", "start the localizer again if it ends"),
    "log_level": ("info", "of the nodes"),
    "initial_pose": ("", "x y z yaw on the map; without, it is searched for"),
    **{name: ("", f"the topic, if not `{name}`") for name in TOPICS},
}


def nodes(context: LaunchContext) -> list[Node]:
    given = dict(context.launch_configurations)
    if given["params_file"]:
        substituted = ParameterFile(given["params_file"], allow_substs=True)
        given["params_file"] = str(substituted.evaluate(context))
    values, remappings = nav2_parameters(given, DEFAULTS)
    autostart, respawn = is_true(given["autostart"]), is_true(given["use_respawn"])
    # The manager waits for ever to deactivate a process that was killed, and so revives none.
    managed = MANAGER in get_packages_with_prefixes() and not (respawn and autostart)
    values["autostart"] = autostart and not managed
    clock = {"use_sim_time": is_true(given["use_sim_time"])}
    common = {
        "namespace": None
        if given.get("ros_namespace")
        else given["namespace"],  # bringup pushes it
        "arguments": ["--ros-args", "--log-level", given["log_level"]],
        "output": "screen",
    }
    localizer = Node(
        package="gcvo_ros",
        executable="gcvo_localizer",
        parameters=[typed(values, partial(ParameterValue, value_type=str)), clock],
        remappings=list(remappings.items()),
        respawn=respawn,
        respawn_delay=2.0,
        sigterm_timeout="60",  # a map may be being saved
        **common,
    )
    if not managed:
        return [localizer]
    manager = Node(
        package=MANAGER,
        executable="lifecycle_manager",
        name="lifecycle_manager_localization",
        parameters=[{"autostart": autostart, "node_names": [NODE]}, clock],
        **common,
    )
    return [localizer, manager]


def generate_launch_description() -> LaunchDescription:
    arguments = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, (default, text) in ARGUMENTS.items()
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=nodes)])

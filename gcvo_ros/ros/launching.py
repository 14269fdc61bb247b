"""What the launch files decide. It needs no ROS, and nothing that only pip installs."""

import tempfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from ..config import Config
from ..formats.files import existing, read_yaml
from ..formats.settings import NODE, file_settings, node_sections, own_section
from .options import DESCRIPTIONS, Options, as_parameter

TOPICS = "points", "scan", "odom", "imu", "fix"
ODOM_BROADCAST = "", "true: publish odom->base_link and odom, for a robot that has no odometry"
NAV2_ARGUMENTS = {
    "namespace": ("", "of the nodes, their topics and TF"),
    "use_sim_time": ("false", "follow /clock"),
    "params_file": ("", "Nav2's parameters, which may have a gcvo_localizer section"),
    "autostart": ("true", "configure and activate at once"),
    "use_respawn": ("False", "start the localizer again if it ends"),
    "log_level": ("info", "of the nodes"),
    "odom_broadcast": ODOM_BROADCAST,
    **{name: ("", f"the topic, if not `{name}`") for name in TOPICS},
}
_FRAMES = {
    "global_frame_id": "map_frame", "odom_frame_id": "odom_frame", "base_frame_id": "base_frame",
}  # fmt: skip
_FROM_AMCL = _FRAMES | {name: name for name in ("tf_broadcast", "transform_tolerance")}
_REPLAY_DEPTH = 1000  # messages that the player keeps for sending again
_ACK_TIMEOUT_MS = 10_000  # that it waits at the end for the last ones to arrive

Expand = Callable[[str], str]  # makes launch's substitutions in a text


def is_true(argument: str) -> bool:
    return argument.lower() in ("true", "1")


def localizer_parameters(given: Mapping[str, str]) -> dict[str, Any]:
    """From the arguments of localizer.launch.py."""
    path = Path(given["params_file"])
    values = file_settings(path) | _options(path)
    if given["scan"] and not given["points"] and not values.get("scan_topics"):
        values["scan_topics"] = ["scan"]  # else any cloud would be preferred to it
    return _with_arguments(values, given)


def section_of(given: Mapping[str, str], node: str, expand: Expand) -> dict[str, Any]:
    """A node's, in `params_file`. Only its values are expanded: others may name absent packages."""

    def expanded(value: Any) -> Any:
        if isinstance(value, dict):
            return {name: expanded(each) for name, each in value.items()}
        if isinstance(value, list):
            return [expanded(each) for each in value]
        if not (isinstance(value, str) and "$(" in value):
            return value
        text = expand(value)
        with suppress(yaml.YAMLError):
            if isinstance(number := yaml.safe_load(text), bool | int | float):
                return number
        return text

    sections = node_sections(Path(given["params_file"])) if given["params_file"] else []
    own = {name.rpartition("/")[2]: section for name, section in sections}.get(node, {})
    return {name: expanded(value) for name, value in own.items() if name != "use_sim_time"}


def nav2_parameters(
    given: Mapping[str, str], defaults: Path, expand: Expand = str
) -> tuple[dict[str, Any], dict[str, str]]:
    """The parameters and remappings, from Nav2's arguments and its file of parameters.

    AMCL's frames, topics and initial pose are taken over, unless our own section overrides them.
    """
    amcl, values = section_of(given, "amcl", expand), file_settings(defaults)
    values |= {ours: amcl[theirs] for theirs, ours in _FROM_AMCL.items() if theirs in amcl}
    if amcl.get("set_initial_pose"):
        pose = {k: amcl.get(f"initial_pose.{k}", 0.0) for k in ("x", "y", "z", "yaw")}
        nested = amcl.get("initial_pose")
        nested = dict(zip(pose, nested, strict=False)) if isinstance(nested, list) else nested or {}
        values["initial_pose"] = [nested.get(name, value) for name, value in pose.items()]
    values["map_path"] = section_of(given, "map_server", expand).get("yaml_filename", "")
    values = _with_arguments(values | section_of(given, NODE, expand) | {"amcl": True}, given)
    if _has_grid(values) and "scan_topic" in amcl:
        values.setdefault("scan_topics", ["scan"])  # the laser that the grid was made for
    return values, _nav2_remappings(given, amcl.get("scan_topic"), amcl.get("map_topic"))


def slam_parameters(
    given: Mapping[str, str], defaults: Path, expand: Expand = str
) -> tuple[dict[str, Any], dict[str, str]]:
    """Likewise for mapping: slam_toolbox's frames and laser are taken over, or else AMCL's.

    Nav2's bringup has a `map` argument even then, which is not for this.
    """
    amcl, slam = (section_of(given, name, expand) for name in ("amcl", "slam_toolbox"))
    values = file_settings(defaults) | {"save_on_exit": True}
    values |= {ours: amcl[theirs] for theirs, ours in _FRAMES.items() if theirs in amcl}
    values |= {name: slam[name] for name in _FRAMES.values() if name in slam}
    values |= section_of(given, NODE, expand) | {"amcl": True, "mapping": True, "autostart": True}
    values = _with_arguments(values, {**given, "map": "", "initial_pose": ""})
    scan = slam.get("scan_topic", amcl.get("scan_topic"))
    if (given["scan"] or "scan_topic" in slam) and not given["points"]:
        values.setdefault("scan_topics", ["scan"])
    return values, _nav2_remappings(given, "scan" if scan == "/scan" else scan, None)


def _nav2_remappings(given: Mapping[str, str], scan: str | None, map: str | None) -> dict[str, str]:
    usual = {"/tf": "tf", "/tf_static": "tf_static", "scan": scan or "scan", "map": map or "map"}
    return usual | remapped(given)


def remapped(given: Mapping[str, str]) -> dict[str, str]:
    return {name: given[name] for name in TOPICS if given.get(name)}


def typed(values: Mapping[str, Any], text: Callable[[str], Any]) -> dict[str, Any]:
    """Checked, and in ROS's types. `text` keeps a frame named 1 or on from being read as YAML."""
    Options.of(values)
    config = Config().updated({k: v for k, v in values.items() if k not in DESCRIPTIONS})
    checked = {k: as_parameter(getattr(config, k, value)) for k, value in values.items()}
    return {k: text(value) if isinstance(value, str) else value for k, value in checked.items()}


def rviz_file(template: Path, values: Mapping[str, Any], folder: Path) -> Path:
    """A copy of the RViz configuration with the node's frames, and for a laser seen from above."""
    content, default = read_yaml(template), Config()
    manager = content["Visualization Manager"]
    views = manager["Views"]
    laser = values.get("scan_topics") == ["scan"]
    if laser or _has_grid(values):
        views["Current"] = views["Saved"][-1] | {"Name": views["Current"]["Name"]}
        for display in manager["Displays"]:
            display["Enabled"] |= display["Name"] == "Occupancy"
            if display["Name"] == "Aligned scan":  # it has few points, and they lie in the map's
                display["Size (Pixels)"] *= 2
    manager["Global Options"]["Fixed Frame"] = values.get("map_frame", default.map_frame)
    for view in (views["Current"], *views["Saved"]):
        view["Target Frame"] = values.get("base_frame", default.base_frame)
    return _written(content, folder, ".rviz")


def player_command(given: Mapping[str, str], folder: Path) -> list[str]:
    """`ros2 bag play`, paused until the node resumes it, and reliable whatever was recorded."""
    bag, values = existing(given["bag"]), localizer_parameters(given)
    config = Config().updated({k: v for k, v in values.items() if k not in DESCRIPTIONS})
    names = [*TOPICS, *config.scan_topics, config.odom_topic, config.imu_topic, config.fix_topic]
    names = [remapped(given).get(name, name) for name in [*names, "/tf"] if name]
    prefix = "/".join(["", *filter(None, given["namespace"].split("/")), ""])
    topics = sorted({name if name.startswith("/") else prefix + name for name in names})
    qos = {"reliability": "reliable", "history": "keep_last", "depth": _REPLAY_DEPTH}
    overrides = _written({topic: dict(qos) for topic in topics}, folder, ".yaml")
    return [
        "ros2", "bag", "play", str(bag), "--clock", "100", "--rate", given["rate"],
        "--start-paused", "--disable-keyboard-controls",
        "--qos-profile-overrides-path", str(overrides),
        "--wait-for-all-acked", str(_ACK_TIMEOUT_MS), *["--loop"] * is_true(given["loop"]),
    ]  # fmt: skip


def player_environment(environment: Mapping[str, str], profile: Path) -> dict[str, str]:
    """Room for large clouds in shared memory, unless the user has set up Fast DDS.

    On Humble, the profile's UDP transport would also undo ROS_LOCALHOST_ONLY.
    """
    names = "FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE"
    if any(map(environment.get, names)) or environment.get("ROS_LOCALHOST_ONLY") == "1":
        return {}
    older = environment.get("ROS_DISTRO", "") < "kilted"
    return {names[0] if older else names[1]: str(profile)}


def _has_grid(values: Mapping[str, Any]) -> bool:
    """By the suffix alone: the readers of maps need numba."""
    return str(values.get("map_path", "")).lower().endswith((".yaml", ".yml", ".pgm", ".png"))


def _options(path: Path) -> dict[str, Any]:
    return {name: value for name, value in own_section(path).items() if name in DESCRIPTIONS}


def _with_arguments(values: dict[str, Any], given: Mapping[str, str]) -> dict[str, Any]:
    if given["map"]:
        values["map_path"] = given["map"]
    if given.get("odom_broadcast"):
        values["odom_broadcast"] = is_true(given["odom_broadcast"])
    if given["initial_pose"]:
        values["initial_pose"] = given["initial_pose"].strip("[]").replace(",", " ").split()
    return values


def _written(content: Any, folder: Path, suffix: str) -> Path:
    with tempfile.NamedTemporaryFile(
        "w", suffix=suffix, prefix="gcvo-", dir=folder, delete=False
    ) as file:
        yaml.safe_dump(content, file, sort_keys=False)
    return Path(file.name)

"""What the launch files decide, and the recipes that they are given."""

from pathlib import Path

import pytest
import yaml

from gcvo_ros import InputError
from gcvo_ros.ros import launching

CONFIG = Path(__file__).parents[2] / "config"
NAV2 = """
amcl:
  ros__parameters:
    base_frame_id: base_footprint
    max_particles: 2000
    scan_topic: front/scan
    transform_tolerance: 0.5
    set_initial_pose: true
    initial_pose: {x: 1.0, yaw: 0.5}
map_server:
  ros__parameters: {yaml_filename: depot.yaml}
local_costmap:
  local_costmap:
    ros__parameters: {resolution: 0.05}
"""


def arguments(**given):
    unset = dict.fromkeys((*launching.TOPICS, "map", "initial_pose", "namespace"), "")
    usual = {"params_file": str(CONFIG / "localizer.yaml"), "rate": "1.0", "loop": "false"}
    return unset | usual | {name: str(value) for name, value in given.items()}


def nav2(tmp_path, text, **given):
    (path := tmp_path / "nav2_params.yaml").write_text(text)
    return launching.nav2_parameters(arguments(params_file=path, **given), CONFIG / "nav2.yaml")


def test_nav2s_own_file_gives_the_frames_the_laser_the_map_and_the_start(tmp_path):
    values, remappings = nav2(tmp_path, NAV2)
    assert launching.typed(values, str).items() >= {
        "amcl": True, "base_frame": "base_footprint", "transform_tolerance": 0.5, "planar": True,
        "initial_pose": [1.0, 0.0, 0.0, 0.5], "map_path": "depot.yaml", "scan_topics": ["scan"],
    }.items()  # fmt: skip
    assert (
        remappings.items() >= {"/tf": "tf", "/tf_static": "tf_static", "scan": "front/scan"}.items()
    )


def test_our_section_and_the_arguments_override_amcls(tmp_path):
    own = "gcvo_localizer:\n  ros__parameters: {base_frame: body, use_sim_time: true}"
    values, remappings = nav2(
        tmp_path, NAV2 + own, map="site.pcd", scan="rear", initial_pose="1 2 3 0"
    )
    values = launching.typed(values, str)
    assert (values["base_frame"], values["map_path"]) == ("body", "site.pcd")
    assert (values["initial_pose"], remappings["scan"]) == ([1, 2, 3, 0], "rear")
    assert "scan_topics" not in values  # on a 3D map, a cloud is preferred
    with pytest.raises(InputError, match="did you mean base_frame"):
        launching.typed(nav2(tmp_path, own.replace("base_frame", "base_fame"))[0], str)


@pytest.mark.parametrize(
    ("given", "topics"),
    [({}, ""), ({"scan": "/a"}, ["scan"]), ({"scan": "/a", "points": "/b"}, "")],
)
def test_a_laser_that_is_named_alone_is_used_alone(given, topics):
    values = launching.typed(launching.localizer_parameters(arguments(**given)), str)
    assert values.get("scan_topics", "") == topics


def test_the_nodes_own_parameters_pass_through_a_settings_file(tmp_path):
    (path := tmp_path / "a.yaml").write_text("autostart: false\nmap_frame: '1'")
    values = launching.localizer_parameters(arguments(params_file=path))
    assert launching.typed(values, lambda text: [text]) == {"autostart": False, "map_frame": ["1"]}
    with pytest.raises(InputError, match="autostart is 'soon'"):
        launching.typed({"autostart": "soon"}, str)


def test_the_player_waits_paused_and_offers_the_nodes_topics_reliably(tmp_path):
    given = arguments(bag=tmp_path, points="/lidar/points", namespace="r1", loop="True")
    command = launching.player_command(given, tmp_path)
    assert {"--start-paused", "--loop", "--wait-for-all-acked"} <= set(command)
    assert "--delay" not in command  # it makes /clock jump back
    overrides = Path(command[command.index("--qos-profile-overrides-path") + 1])
    profiles = yaml.safe_load(overrides.read_text())
    assert set(profiles) == {"/lidar/points", "/r1/scan", "/r1/odom", "/r1/imu", "/r1/fix", "/tf"}
    assert {profile["reliability"] for profile in profiles.values()} == {"reliable"}
    with pytest.raises(InputError, match="nope: no such"):
        launching.player_command(arguments(bag=tmp_path / "nope"), tmp_path)


@pytest.mark.parametrize(
    ("environment", "names"),
    [
        ({"ROS_DISTRO": "jazzy"}, ["FASTRTPS_DEFAULT_PROFILES_FILE"]),
        ({"ROS_DISTRO": "kilted"}, ["FASTDDS_DEFAULT_PROFILES_FILE"]),
        ({"ROS_DISTRO": "jazzy", "FASTRTPS_DEFAULT_PROFILES_FILE": "mine.xml"}, []),
        ({"ROS_DISTRO": "humble", "ROS_LOCALHOST_ONLY": "1"}, []),
    ],
)
def test_the_player_gets_room_for_clouds_unless_that_undoes_a_users_choice(environment, names):
    assert list(launching.player_environment(environment, CONFIG / "fastdds.xml")) == names


@pytest.mark.parametrize(("map_path", "flat"), [("office.yaml", True), ("site.pcd", False)])
def test_rviz_follows_the_nodes_frames_and_shows_a_grid_from_above(tmp_path, map_path, flat):
    values = {"map_path": map_path, "map_frame": "world", "base_frame": "body"}
    path = launching.rviz_file(CONFIG / "localizer.rviz", values, tmp_path)
    manager = yaml.safe_load(path.read_text())["Visualization Manager"]
    view, enabled = (
        manager["Views"]["Current"],
        {d["Name"]: d["Enabled"] for d in manager["Displays"]},
    )
    assert (manager["Global Options"]["Fixed Frame"], view["Target Frame"]) == ("world", "body")
    assert (view["Class"].endswith("TopDownOrtho"), enabled["Occupancy"]) == (flat, flat)


def test_only_the_sections_that_are_used_are_expanded(tmp_path):
    def expand(text):
        return {"$(find-pkg-share site)/a.yaml": "/site/a.yaml", "$(var wait)": "0.7"}[text]

    text = NAV2.replace("depot.yaml", "$(find-pkg-share site)/a.yaml")
    text = text.replace("tolerance: 0.5", "tolerance: $(var wait)")
    text += (
        "# $(find-pkg-share gone)\nbt_navigator:\n  ros__parameters: {xml: $(find-pkg-share no)}"
    )
    (path := tmp_path / "a.yaml").write_text(text)
    values, _ = launching.nav2_parameters(arguments(params_file=path), CONFIG / "nav2.yaml", expand)
    assert (values["map_path"], values["transform_tolerance"]) == ("/site/a.yaml", 0.7)


def test_for_slam_it_takes_slam_toolboxs_frames_and_no_map_and_saves_at_exit(tmp_path):
    text = "slam_toolbox:\n  ros__parameters: {odom_frame: wheels, scan_topic: /scan}"
    (path := tmp_path / "a.yaml").write_text(NAV2 + text)
    given = arguments(params_file=path, map="bringups.yaml", odom_broadcast="True")
    values, remappings = launching.slam_parameters(given, CONFIG / "nav2.yaml")
    assert launching.typed(values, str).items() >= {
        "base_frame": "base_footprint", "odom_frame": "wheels", "mapping": True, "amcl": True,
        "save_on_exit": True, "odom_broadcast": True, "scan_topics": ["scan"],
    }.items()  # fmt: skip
    assert not {"map_path", "initial_pose"} & values.keys() and remappings["scan"] == "scan"

"""The installed node, as a process, over DDS."""

import importlib
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from helpers.scenes import off, save, town

from gcvo_ros.config import SETTINGS, Config
from gcvo_ros.formats.settings import file_settings
from gcvo_ros.geometry import se3
from gcvo_ros.sensors.messages import decode, pose_of, stamp_of
from gcvo_ros.formats.point_files import read_points
from gcvo_ros.sensors.transforms import matrix

CONFIG = Path(__file__).parents[2] / "config"


def kind(name):
    package, _, name = name.replace("/", ".").rpartition(".")
    return getattr(importlib.import_module(package), name)


def pose(message):
    return matrix(pose_of(message.pose.pose.position, message.pose.pose.orientation))


def test_kitti_at_recorded_speed_is_answered_as_it_is_offline(ros, data, tmp_path, gcvo):
    from rclpy.serialization import deserialize_message

    from benchmarks.data import inputs, streamed
    from gcvo_ros.recordings.bag import Bag
    from gcvo_ros.formats.trajectory import read_trajectory
    from gcvo_ros.ros.subscriptions import STATIC_TF

    assert gcvo("run", inputs("kitti-00") / "bag", "--out", tmp_path)[0] == 0
    trajectory = read_trajectory(tmp_path / "trajectory.tum")
    poses = zip(streamed("kitti-00"), trajectory.poses, strict=True)
    offline = {reading.scan.stamp_ns: (reading.T_odom_base, T) for reading, T in poses}
    tf = kind("tf2_msgs/msg/TFMessage")
    kinds = {
        "/points": kind("sensor_msgs/msg/PointCloud2"),
        "/odom": kind("nav_msgs/msg/Odometry"),
        "/tf": tf,
        "/tf_static": tf,
    }
    with ros() as node:
        publishers = {
            name: node.node.create_publisher(kinds[name], name, STATIC_TF) for name in kinds
        }
        corrections = node.listen(
            kind("geometry_msgs/msg/PoseWithCovarianceStamped"), "/gcvo_localizer/correction"
        )
        node.connect(*publishers.values())
        gaps = iter([*np.diff([*offline]) * 1e-9, 0])
        for topic, raw in Bag(inputs("kitti-00") / "bag")._files[0].messages(kinds):
            node.pause(0.01 * (topic.name == "/points"))  # as recorded, after the odometry
            publishers[topic.name].publish(deserialize_message(raw, kinds[topic.name]))
            node.pause(next(gaps) - 0.01 if topic.name == "/points" else 0)
        node.until(lambda: node.accounted() == len(offline))
        assert node.interrupt() == 0
        assert "Traceback" not in node.log
        same_input = len(corrections) == len(offline) and "stalled" not in node.log
    assert len(corrections) >= 0.98 * len(offline)
    for message in corrections:
        wheels, expected = offline[stamp_of(message.header)]
        assert off(pose(message) @ wheels, expected) < (1e-3 if same_input else 0.1)


def test_it_publishes_only_map_to_odom_post_dated_and_all_that_rviz_shows(driving):
    from rclpy.qos import DurabilityPolicy, ReliabilityPolicy

    from gcvo_ros.ros.subscriptions import LATCHED

    types = {
        "PointCloud2": "sensor_msgs/msg/PointCloud2",
        "Map": "nav_msgs/msg/OccupancyGrid",
        "Path": "nav_msgs/msg/Path",
        "PoseWithCovariance": "geometry_msgs/msg/PoseWithCovarianceStamped",
        "MarkerArray": "visualization_msgs/msg/MarkerArray",
    }
    rviz = yaml.safe_load((CONFIG / "localizer.rviz").read_text())["Visualization Manager"]
    with driving(transform_tolerance=1) as node:
        node.drive(5)
        heard = {}
        for display in [display for display in rviz["Displays"] if "Topic" in display]:
            topic, name = display["Topic"], types[display["Class"].partition("/")[2]]
            (offer,) = node.node.get_publishers_info_by_topic("/" + topic["Value"])
            latched = topic["Durability Policy"] == "Transient Local"
            assert offer.topic_type == name
            assert offer.qos_profile.reliability == ReliabilityPolicy.RELIABLE
            assert (offer.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL) == latched
            heard[topic["Value"].partition("/")[2]] = node.listen(
                kind(name), topic["Value"], LATCHED if latched else 5
            )
        node.drive(15)
        assert node.status.message == "tracking"
        node.until(lambda: len(heard) == 6 and all(heard.values()))
        assert node.node.count_subscribers(rviz["Tools"][-1]["Topic"]["Value"]) == 1
        assert heard["markers"][-1].markers[1].text == "tracking"
        assert np.percentile(decode(heard["aligned"][-1]).points[:, 2], 10) == pytest.approx(
            0, abs=0.1
        )
        assert len(decode(heard["map"][-1]).points) > 10000
        assert set(heard["occupancy"][-1].data) == {-1, 0, 100}
        assert {(t.header.frame_id, t.child_frame_id) for t in node.broadcasts} == {("map", "odom")}
        assert [stamp_of(t.header) - 10**9 for t in node.broadcasts] == [
            stamp_of(m.header) for m in node.corrections
        ]
        assert len(node.poses) == 20
        assert not re.search("second publisher|no odometry|internal error", node.log)
        assert max(corrected for _, corrected in node.vehicle.errors) < 0.1


def test_nothing_is_published_before_a_pose_is_known_and_rvizs_tool_gives_one(driving, tmp_path):
    from gcvo_ros.ros import messages

    points = town()[3] + [5e5, 5e6, 40, 0]
    with driving(
        map_path=save(tmp_path / "twins.pcd", np.vstack([points, points + [0, 400, 0, 0]]))
    ) as node:
        clicks = node.node.create_publisher(
            kind("geometry_msgs/msg/PoseWithCovarianceStamped"), "initialpose", 1
        )
        node.connect(clicks)
        node.drive(10)
        node.until(lambda: "look alike" in node.status.message or node.drive(1))
        assert node.broadcasts == node.poses == node.corrections == []
        x = 5e5 + 1.5 * node.vehicle.sent
        for frame in ("odom", "map"):
            clicks.publish(
                messages.uncertain_pose(
                    messages.header(0, frame), se3.from_euler(x + 2, 5e6 - 1, 0, 0.4), np.eye(6) / 4
                )
            )
        node.until(lambda: "looking around" in node.log)
        node.drive(1)
        assert "fixed frame" in node.log
        assert pose(node.poses[0])[:3, 3] == pytest.approx([x, 5e6, 40], abs=0.04)


def test_services_save_freeze_search_and_reset_and_the_map_is_saved_at_exit(driving):
    trigger, set_bool = kind("std_srvs/srv/Trigger"), kind("std_srvs/srv/SetBool")
    with driving(
        save_path="maps/a.pcd", save_on_exit="true", tf_broadcast="false", pose_path="pose.json"
    ) as node:
        for name in ("save_map", "relocalize"):
            assert "no map" in node.call(trigger, name).message
        node.drive(10)
        assert node.call(set_bool, "set_mapping", data=False).success
        saved = node.call(trigger, "save_map")
        assert f"saved {len(read_points(node.folder / 'maps/a.pcd'))} points" in saved.message
        assert node.call(trigger, "relocalize").success
        while len(node.poses) == 10:
            node.drive(2)
        assert node.vehicle.sent > 12
        assert node.vehicle.errors[-1][1] < 0.15
        assert node.call(trigger, "save_map").message == saved.message
        assert node.call(set_bool, "set_mapping", data=True).success
        assert node.call(trigger, "reset").success
        node.drive(1)
        np.testing.assert_allclose(pose(node.corrections[-1]), np.eye(4), atol=1e-9)
        assert node.broadcasts == []
        assert node.interrupt() == 0
        assert (
            f"saved {len(read_points(node.folder / 'maps/a.pcd'))} points"
            in node.log.splitlines()[-1]
            != saved.message
        )
        assert (node.folder / "pose.json").exists()
        (kept,) = node.folder.glob("maps/a-*.pcd")  # the map from before the reset
        assert f"saved {len(read_points(kept))} points" in saved.message
        assert f"is kept as maps/{kept.name}" in node.log


def test_coloured_clouds_are_mapped_and_saved_periodically(driving):
    from gcvo_ros.ros.compat import cloud_message

    with driving(save_period=0.5) as node:
        for k in range(10):
            plain = node.vehicle.cloud(k)
            scan = decode(plain)
            colour = (scan.points[:, 3].clip(0, 1) * 255).astype("u4") << 16 | 7
            names = "x,y,z,time,rgb"
            records = np.rec.fromarrays(
                [*scan.points.T[:3], scan.times, colour.view("f4")], names=names
            )
            node.vehicle.advance(cloud_message(plain.header, np.asarray(records)))
            node.pause(0.15)
        node.until(lambda: node.accounted() == 10 and node.log.count("saved") > 1)
        assert max(corrected for _, corrected in node.vehicle.errors) < 0.1
        assert set(read_points(next(node.folder.glob("gcvo-map-*.pcd")))[:, 5].round()) == {7}


def test_parameters_are_described_change_live_and_bad_values_are_refused(driving):
    from rclpy.parameter import Parameter

    with driving("--params-file", str(CONFIG / "localizer.yaml")) as node:
        described = node.call(
            kind("rcl_interfaces/srv/DescribeParameters"), "describe_parameters", names=[*SETTINGS]
        ).descriptors
        assert [(bool(d.description), d.read_only) for d in described] == [
            (True, not s.live) for s in SETTINGS.values()
        ]
        changes = [
            ("method", "icq"),
            ("max_range", -1.0),
            ("map_frame", "m"),
            ("save_path", "map.docx"),
            ("max_range", 50),
            ("method", "ndt"),
            ("transform_tolerance", 2),
            ("min_range", 60),
        ]
        parameters = [Parameter(name, value=value).to_parameter_msg() for name, value in changes]
        results = node.call(
            kind("rcl_interfaces/srv/SetParameters"), "set_parameters", parameters=parameters
        ).results
        assert [r.successful for r in results] == [False] * 4 + [True] * 3 + [False]
        assert all(bool(r.reason) != r.successful for r in results)
        node.drive(3)
        assert stamp_of(node.broadcasts[-1].header) == stamp_of(node.poses[-1].header) + 2 * 10**9


def test_a_dump_of_the_parameters_loads_again_by_every_way(ros, tmp_path):
    """As `ros2 param dump` writes it, and `ros2 param load` and --params-file read it."""
    from rclpy import parameter

    def service(name):
        return kind(f"rcl_interfaces/srv/{name.title()}Parameters"), f"{name}_parameters"

    def dump(node):
        names = node.call(*service("list")).result.names
        values = node.call(*service("get"), names=names).values
        return dict(zip(names, map(parameter.parameter_value_to_python, values), strict=True))

    def load(path):
        if read := getattr(parameter, "parameter_dict_from_yaml_file", None):
            return list(read(str(path), target_nodes=["/gcvo_localizer"]).values())
        values = yaml.safe_load(path.read_text())["/gcvo_localizer"]["ros__parameters"]  # Humble
        return [parameter.Parameter(k, value=v).to_parameter_msg() for k, v in values.items()]

    path = tmp_path / "dump.yaml"
    with ros(mount="[1.0, 0.0, 2.0, 0.0]", imu_topic="'off'") as node:
        dumped = dump(node)
        path.write_text(yaml.dump({"/gcvo_localizer": {"ros__parameters": dumped}}))
        assert node.call(kind("std_srvs/srv/SetBool"), "set_mapping", data=False).success
        results = node.call(*service("set"), parameters=load(path)).results
        assert [result.reason for result in results if not result.successful] == []
        assert dump(node) == dumped
    with ros("--params-file", str(path)) as node:
        assert dump(node) == dumped
        assert "WARN" not in node.log.partition("ready")[0]
    assert Config(**file_settings(path)) == Config(mount=(1, 0, 2, 0), imu_topic="off")


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({"map_path": "gone.pcd"}, "gone.pcd"),
        ({"map_pth": "a"}, "did you mean map_path"),
        ({"odom_topic": "a b"}, "odom_topic"),
    ],
)
def test_a_bad_setting_stops_the_node_with_one_message(ros, parameters, cause):
    with ros(**parameters) as node:
        assert node.process.wait(180) == 2
        assert cause in node.log
        assert "Traceback" not in node.log


def test_the_node_needs_no_plotting_or_bag_library(ros):
    code = "import sys, gcvo_ros.ros.node; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "rclpy" in loaded
    assert not loaded & {"matplotlib", "rosbags", "mcap", "tqdm", "laspy"}

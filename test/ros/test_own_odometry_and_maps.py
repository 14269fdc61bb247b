"""A robot with no odometry, and one that changes floors."""

from types import SimpleNamespace

import numpy as np
from helpers.scenes import off, save

from gcvo_ros import Config, InputError, Localizer
from gcvo_ros.geometry import se3
from gcvo_ros.ros.map_server import answer_load_map
from gcvo_ros.sensors.messages import pose_of, stamp_of
from gcvo_ros.sensors.transforms import matrix
from gcvo_ros.sim.imu import Imu
from gcvo_ros.sim.vehicle import EPOCH_NS, Drive


def test_the_own_odometry_runs_while_searching_and_never_jumps():
    drive = Drive.through("town", 3, seconds=3, speed=5.0, columns=512)
    localizer, results = Localizer(Config(odom_broadcast=True), drive.survey()), []
    for k, reading in enumerate(drive.readings()):
        results.append(reading.apply(localizer))
        if k == 15:
            localizer.relocalize()
    assert [results[k].state for k in (0, 15, 16, -1)] == ["searching", "tracking"] * 2
    own, truth = np.array([r.in_odom.T_map_base for r in results]), drive.truth_at_stamps()
    steps = zip(*(np.linalg.solve(T[4:-1], T[5:]) for T in (own, truth)), strict=True)
    assert max(off(*pair) for pair in steps) < 0.1
    assert off(results[-1].T_map_odom @ own[-1], truth[-1]) < 0.1
    assert off(results[-1].T_map_odom, results[15].T_map_odom) < 0.2


def test_odom_broadcast_publishes_odom_at_the_imus_rate(driving):
    from nav_msgs.msg import Odometry

    drive = Drive.through("town", 3, seconds=8, speed=5.0, imu=Imu(rate=50))
    node = driving(drive=drive, odom_broadcast="true")
    for wheels in node.vehicle.publishers[1:3]:
        wheels.publish = lambda _: None
    heard = node.listen(Odometry, "odom")
    with node:
        node.drive(30)
        links = {stamp_of(t.header) for m in node._tf for t in m.transforms}
        assert "second publisher" not in node.log and "no odometry" not in node.log
    assert len(heard) > 60 and {stamp_of(m.header) for m in heard[:-5]} <= links
    assert (heard[-1].header.frame_id, heard[-1].child_frame_id) == ("odom", "base_link")
    ends = heard[-40], heard[-1]
    own = [matrix(pose_of(m.pose.pose.position, m.pose.pose.orientation)) for m in ends]
    true = drive.truth(np.array([stamp_of(m.header) - EPOCH_NS for m in ends]) * 1e-9)
    assert off(se3.inverse(own[0]) @ own[1], se3.inverse(true[0]) @ true[1]) < 0.3


def test_map_path_loads_another_map_keeps_the_one_being_made_and_refuses_a_bad_one(
    driving, tmp_path
):
    from rcl_interfaces.srv import SetParameters
    from rclpy.parameter import Parameter

    drive, shift = Drive.through("town", 3, seconds=8), se3.from_euler(300, 0, 0, 0)
    other = save(tmp_path / "other.pcd", se3.transform(shift, drive.survey()))
    (bad := tmp_path / "bad.pcd").write_text("not a map")
    with driving(drive=drive) as node:

        def load(path):
            value = Parameter("map_path", value=str(path)).to_parameter_msg()
            return node.call(SetParameters, "set_parameters", parameters=[value]).results[0]

        node.drive(5)
        assert "bad.pcd" in load(bad).reason
        node.drive(5)
        assert node.value("state") == "tracking" and not list(node.folder.glob("*.pcd"))
        assert load(other).successful and len(list(node.folder.glob("gcvo-map-*.pcd"))) == 1
        while node.poses[-1].pose.pose.position.x < 200 and node.vehicle.sent < 70:
            node.drive(5)
        last = node.poses[-1]
    true = shift @ drive.truth(np.array([stamp_of(last.header) - EPOCH_NS]) * 1e-9)[0]
    assert off(matrix(pose_of(last.pose.pose.position, last.pose.pose.orientation)), true) < 0.2


def test_load_map_answers_with_nav2s_codes(tmp_path):
    def load(path):
        if path.endswith("bad"):
            raise InputError("bad")
        return path

    def answer(url):
        codes = {"SUCCESS": 0, "MAP_DOES_NOT_EXIST": 1, "INVALID_MAP_DATA": 2}
        response = SimpleNamespace(map=None, **{f"RESULT_{k}": v for k, v in codes.items()})
        answer_load_map(load, SimpleNamespace(map_url=url), response)
        return response.result, response.map

    (tmp_path / "bad").touch()
    assert answer(f"file://{tmp_path}") == answer(str(tmp_path)) == (0, str(tmp_path))
    assert [answer(url)[0] for url in ("", f"{tmp_path}/gone", f"{tmp_path}/bad")] == [1, 1, 2]


def test_a_latched_grid_keeps_up_when_its_listener_has_gone(driving):
    from nav_msgs.msg import OccupancyGrid

    from gcvo_ros.ros.subscriptions import LATCHED

    def saved_at(node):
        """As Nav2's map saver takes it: the first that comes."""
        heard = []
        listener = node.node.create_subscription(OccupancyGrid, "map", heard.append, LATCHED)
        node.until(lambda: heard)
        node.node.destroy_subscription(listener)
        return stamp_of(heard[0].header)

    with driving(amcl="true") as node:
        node.drive(3)
        first = saved_at(node)
        node.pause(0.5)
        node.drive(20)
        assert saved_at(node) > first

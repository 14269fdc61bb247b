"""What must not end the node, and what it must not keep quiet about."""

import math
import threading

import numpy as np
import pytest
from helpers.scenes import save

from benchmarks.data import inputs
from gcvo_ros.formats.point_files import read_points
from gcvo_ros.geometry import se3
from gcvo_ros.recordings.bag import Bag
from gcvo_ros.sensors.feed import Reading
from gcvo_ros.sensors.messages import Scan, stamp_of
from gcvo_ros.ros.health import Health
from gcvo_ros.ros.worker import Worker
from gcvo_ros.sim.vehicle import EPOCH_NS, Drive


def test_no_message_ends_the_node_or_poisons_its_pose(driving):
    from sensor_msgs.msg import NavSatFix, NavSatStatus

    from gcvo_ros.ros import messages

    with driving() as node:
        node.connect(gnss := node.node.create_publisher(NavSatFix, "fix", 10))
        node.drive(5)
        for latitude in (5012.3, math.nan, 50.0):
            gnss.publish(NavSatFix(status=NavSatStatus(status=0), latitude=latitude))
        points, _, tf, _ = (vehicle := node.vehicle).publishers
        short, unnamed, unstamped, huge, empty, repeated = (vehicle.cloud(4) for _ in range(6))
        old = vehicle.cloud(2)
        short.data, unnamed.fields = short.data[:99], unnamed.fields[1:]
        huge.height, empty.width = 2**31, 0
        unstamped.header.stamp.sec = unstamped.header.stamp.nanosec = 0
        for w in (math.nan, 0.0):
            bad = messages.transform(
                messages.header(EPOCH_NS + 51 * 10**7, "odom"), "base_link", np.eye(4)
            )
            bad.transforms[0].transform.rotation.w = w
            tf.publish(bad)
        for cloud in (short, unnamed, unstamped, huge, empty, repeated, old):
            points.publish(cloud)
            node.pause(0.1)
        node.drive(15)
        node.until(lambda: node.accounted() == 27)
        assert (node.value("scans_refused"), node.value("state")) == ("3", "tracking")
        assert vehicle.errors[-1][1] < 0.1
        assert (node.log.count("is refused"), node.log.count("quaternion")) == (1, 1)
        assert node.log.count("latitude 5012.3") == 1
        assert "internal error" not in node.log


def test_a_flood_is_accounted_for_and_a_loop_is_followed_under_sim_time(driving):
    # Which scans are dropped is chance. So the map may begin at any, and at this speed the vehicle
    # is still in sight of it after the longest gap.
    drive = Drive.through("town", 3, seconds=8, speed=3.0)
    with driving(drive=drive, use_sim_time="true") as node:
        clouds = [node.vehicle.cloud(k) for k in range(40)]
        for lap in (1, 2):
            node.vehicle.sent = node.vehicle._ticks = 0
            for cloud in clouds:
                node.vehicle.advance(cloud)
                node.pause(0.01)
            node.until(
                lambda n=lap: node.accounted() + int(node.value("scans_missed")) >= 40 * n - 10
            )
            node.pause(2.0)
            assert node.accounted() == int(node.value("scans_received"))
            assert node.value("state") == "tracking"
            assert node.vehicle.relative_errors[-1] < 0.3
        assert node.log.count("/clock is silent") == 1


def test_scans_and_odometry_may_each_stop_and_return(driving):
    with driving() as node:
        node.drive(10)
        for _ in range(15):
            node.vehicle.publishers[0].publish(node.vehicle.cloud(node.vehicle.sent))
            node.vehicle.sent += 1
            node.pause(0.1)
        node.until(lambda: "no odometry" in node.status.message and node.accounted() == 25)
        assert len(node.poses) == 25
        node.until(lambda: "no scans" in node.status.message)
        node.vehicle._ticks = 5 * node.vehicle.sent
        node.drive(10)
        node.until(lambda: "no odometry" not in node.status.message)
        assert node.value("state") == "tracking"
        assert "stalled" not in node.log
        assert max(corrected for _, corrected in node.vehicle.errors) < 0.15


def test_a_sensor_that_is_set_aside_shows_in_the_diagnostics(driving):
    drive = Drive.through("town", 3, seconds=8, speed=5.0)
    with driving(drive=drive) as node:
        node.drive(10)
        drive.wheels[1][:, 55:] = drive.wheels[1][:, 55:56]  # they freeze
        node.drive(25)
        faults = [text for text in node.status.message.split("; ") if "wheel" in text]
        assert faults
        assert node.log.count(faults[0]) == 1


def test_each_silence_gives_one_message_with_its_cause_and_shows_in_the_diagnostics(ros):
    from nav_msgs.msg import Odometry
    from rclpy.qos import qos_profile_sensor_data
    from sensor_msgs.msg import LaserScan
    from tf2_msgs.msg import TFMessage

    from gcvo_ros.ros import messages
    from gcvo_ros.ros.subscriptions import STATIC_TF

    drive = Drive.through("town", 3, beams=1, speed=0.0, height=1.0, noise=0.0)
    points = drive.frame(0).points
    ranges = np.full(1024, np.inf)
    ranges[np.rint(np.arctan2(points[:, 1], points[:, 0]) * 512 / np.pi).astype(int) % 1024] = (
        np.hypot(*points[:, :2].T)
    )
    with ros("-r", "scan:=/front/scan") as node:
        heard, stamps = node.listen(TFMessage, "/tf"), iter(range(EPOCH_NS, 2 * EPOCH_NS, 10**8))
        node.until(lambda: node.status and "no scans on /points" in node.status.message)
        laser = node.node.create_publisher(LaserScan, "/front/scan", qos_profile_sensor_data)
        wheels = node.node.create_publisher(Odometry, "odom", qos_profile_sensor_data)
        static = node.node.create_publisher(TFMessage, "/tf_static", STATIC_TF)
        node.connect(laser, wheels, static)

        def until_it_says(text, lead=None):
            def said():
                stamp = next(stamps)
                if lead is not None:
                    wheels.publish(Odometry(header=messages.header(stamp + lead, "odom")))
                head = messages.header(stamp, "/laser")
                beams = {"angle_increment": np.pi / 512, "ranges": ranges.tolist()}
                laser.publish(LaserScan(header=head, range_max=99.0, **beams))
                node.pause(0.05)
                return node.status.message.startswith(text)

            node.until(said)

        until_it_says("TF has no link from 'base_link' to the scan's frame 'laser'")
        static.publish(
            messages.transform(messages.header(0, "base_link"), "laser", se3.from_euler(0, 0, 1, 0))
        )
        until_it_says("no odometry")
        assert heard == []
        until_it_says("clock mismatch", lead=100 * 10**9)
        until_it_says("tracking", lead=0)
        assert heard[-1].transforms[0].child_frame_id == "odom"
        static.publish(messages.transform(messages.header(0, "map"), "odom", np.eye(4)))
        until_it_says("a second publisher of map->odom", lead=0)
        causes = "no scans", "TF has no link", "no odometry:", "clock mismatch", "second publisher"
        for text in causes:
            assert node.log.count(text) == 1, node.log


def test_ctrl_c_while_the_map_is_saved_still_saves_it_and_answers(driving, tmp_path):
    from std_srvs.srv import Trigger

    points = np.random.default_rng(0).uniform(0, 60, (1_000_000, 3))
    with driving(map_path=save(tmp_path / "in.pcd", points), save_path="out/a.laz") as node:
        answer = node.client(Trigger, "save_map").call_async(Trigger.Request())
        node.until((node.folder / "out").exists)
        assert node.interrupt() == 0
        node.pause(0.5)
        assert answer.result().success
        assert len(read_points(node.folder / "out/a.laz")) == len(points)
        assert "Traceback" not in node.log


def test_a_map_that_cannot_be_saved_at_exit_goes_to_the_working_folder(driving):
    with driving(save_path=f"{__file__}/a.pcd", save_on_exit="true") as node:
        node.drive(3)
        assert node.interrupt() == 2
        (rescued,) = node.folder.glob("gcvo-map-*.pcd")
        assert f"{rescued.name} instead" in node.log


@pytest.mark.parametrize("share", [0.0, 0.1, 0.8])
def test_scans_that_never_arrive_are_counted_even_when_most_do_not(share):
    health, rng = Health(), np.random.default_rng(0)
    arrived = np.flatnonzero(rng.random(1000) >= share)
    for number in arrived:
        health.heard("/points", round(1e8 * number + rng.normal(0, 1e6)))
    assert health.counts["gaps"] == pytest.approx(1000 - len(arrived), rel=0.1)
    assert bool(health.problems.current()) == bool(share)


def test_stamps_with_no_steady_rate_are_not_taken_for_losses():
    health = Health()
    for stamp in np.random.default_rng(0).uniform(2e7, 4e8, 1000).cumsum():
        health.heard("/scan", round(stamp))
    assert health.counts["gaps"] == 0


@pytest.mark.parametrize("name", ["intel-lab", "freiburg-079"])
def test_the_stamps_of_real_logs_raise_no_alarm(data, name):
    """One has stamps that are late by up to 0.9 s. The other's driver skipped a scan in 100."""
    health = Health()
    for _, message in Bag(inputs(name) / "bag").messages(["/scan"]):
        health.heard("/scan", stamp_of(message.header))
        assert health.problems.current() == []
    assert health.counts["gaps"] <= {"intel-lab": 0, "freiburg-079": 50}[name]


def test_the_worker_drops_the_oldest_scans_and_survives_a_failure():
    health, done, gate, finished = Health(), [], threading.Event(), threading.Event()
    samples = []

    def process(reading):
        done.append(reading.scan.stamp_ns)
        samples.extend(zip(reading.imu, reading.fixes, strict=True))
        if reading.scan.stamp_ns == 24:
            finished.set()
        return 1 / (reading.scan.stamp_ns - 20)

    worker = Worker(process, health)
    worker.call(gate.wait)
    for stamp in range(25):
        worker.put(Reading("", Scan(stamp, "", None), imu=[stamp], fixes=[-stamp]))
    gate.set()
    assert finished.wait(60)
    worker.stop()
    assert (done, samples) == (list(range(15, 25)), [(k, -k) for k in range(25)])
    assert health.counts == {"dropped": 15, "failed": 1}
    assert "ZeroDivisionError" in health.problems.current()[-1]

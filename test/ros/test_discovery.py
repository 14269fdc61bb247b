"""Sensors on topics of their drivers' choosing."""

import pytest

from gcvo_ros.sim.imu import Imu
from gcvo_ros.sim.vehicle import Drive

CLOUD, IMU, ODOMETRY = "sensor_msgs/msg/PointCloud2", "sensor_msgs/msg/Imu", "nav_msgs/msg/Odometry"


@pytest.mark.parametrize(
    ("namespace", "own", "others"),
    [
        ("/", {"/livox/lidar": CLOUD, "/livox/imu": IMU}, {"/gcvo_localizer/odometry": ODOMETRY}),
        (
            "/a",
            {"/a/ouster/points": CLOUD},
            {"/b/ouster/points": CLOUD, "/ab/imu": IMU, "/imu": IMU},
        ),
        ("/", {"/imu/data": IMU}, {"/b/imu": IMU, "/b/tf": "tf2_msgs/msg/TFMessage"}),
        ("/", {}, {"/b/points": CLOUD, "/b/odom": ODOMETRY}),
        ("/", {}, {"/odometry/filtered": ODOMETRY, "/local_costmap/clearing_endpoints": CLOUD}),
    ],
    ids=["its own output", "beside it", "with its own TF", "with wheels and a LiDAR", "derived"],
)
def test_no_other_robots_topic_is_taken_and_nothing_made_from_our_poses(
    ros, namespace, own, others
):
    from gcvo_ros.ros.discovery import own_topics

    assert own_topics(own | others, namespace, "gcvo_localizer").keys() == own.keys()


def test_the_only_lidar_and_imu_are_found_and_two_receivers_are_named(ros):
    from sensor_msgs.msg import NavSatFix

    from gcvo_ros.ros.vehicle import Vehicle

    with ros(probe=["-r", "points:=livox/lidar", "-r", "imu:=livox/imu"]) as node:
        drive = Drive.through("town", 3, seconds=3, beams=16, columns=300, imu=Imu())
        vehicle = Vehicle(node.node, drive)
        for topic in ("ublox/fix", "gnss"):
            node.node.create_publisher(NavSatFix, topic, 10)
        node.connect(*vehicle.publishers)
        for _ in range(12):
            vehicle.advance()
            node.pause(0.1)
        node.until(lambda: node.accounted() == 12)
        assert node.value("sensor /livox/lidar") == "used for 12 scans"
        assert node.value("sensor /livox/imu").startswith("used for")
        assert node.log.count("none of /gnss, /ublox/fix is used; choose with fix_topic") == 1

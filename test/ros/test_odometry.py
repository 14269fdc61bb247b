"""`~/odometry`, and the EKF recipe that rests on it."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import yaml
from helpers.scenes import off, save

from gcvo_ros import Config, Localizer
from gcvo_ros.sensors.messages import pose_of, stamp_of
from gcvo_ros.sensors.transforms import matrix
from gcvo_ros.sim.imu import Imu
from gcvo_ros.sim.vehicle import EPOCH_NS, Drive

RECIPE = Path(__file__).parents[2] / "config/robot_localization.yaml"


def errors(drive, messages):
    truth = drive.truth(np.array([stamp_of(m.header) - EPOCH_NS for m in messages]) * 1e-9)
    poses = (matrix(pose_of(m.pose.pose.position, m.pose.pose.orientation)) for m in messages)
    return [off(*pair) for pair in zip(poses, truth, strict=True)]


@pytest.mark.parametrize(
    ("imu", "wheels", "rate"),
    [(400, True, 100), (50, True, 50), (0, True, 50), (0, False, 10)],
)
def test_the_fastest_sensor_sets_the_rate_up_to_100_hz_also_in_a_loop(ros, imu, wheels, rate):
    from nav_msgs.msg import Odometry
    from rclpy.serialization import deserialize_message

    from gcvo_ros.ros.odometry_publisher import OdometryPublisher

    sent, config = [], Config(wheels=wheels)
    publisher = SimpleNamespace(
        publish=lambda data: sent.append(deserialize_message(data, Odometry)),
        get_subscription_count=lambda: 1,
    )
    output = OdometryPublisher(SimpleNamespace(create_publisher=lambda *_: publisher), config)
    sensors = {"imu": Imu(rate=imu) if imu else None, "stream_odometry": wheels}
    drive = Drive.through("town", 3, seconds=1.8, speed=5.0, columns=256, **sensors)
    readings = list(drive.readings())
    for _ in range(2):
        localizer = Localizer(config)
        sent.clear()
        for reading in readings:
            for sample in sorted([*reading.imu, *reading.odometry], key=lambda s: s.stamp_ns):
                output.add(sample)
            output.set_result(reading.apply(localizer))
        stamps = np.array([stamp_of(message.header) - EPOCH_NS for message in sent])
        assert np.all(np.diff(stamps) > 0)
        assert np.sum((stamps >= 6e8) & (stamps < 16e8)) == pytest.approx(rate, abs=1)
        assert sent[-1].twist.twist.linear.x == pytest.approx(5.0, abs=0.3)


def test_the_ekfs_input_has_a_twist_though_the_wheels_have_none_and_waits_for_a_fix(
    driving, tmp_path
):
    from nav_msgs.msg import Odometry

    ekf = yaml.safe_load(RECIPE.read_text())["/**/ekf_map"]["ros__parameters"]
    (source,) = (ekf[name] for name in ekf if name[:-1] in ("odom", "pose", "twist", "imu"))
    assert np.diag(np.reshape(ekf["initial_estimate_covariance"], (15, 15))).min() >= 1
    drive = Drive.through("town", 3, seconds=8, speed=5.0, imu=Imu())
    survey = save(tmp_path / "town.pcd", drive.survey())
    with driving("--params-file", str(RECIPE), drive=drive, map_path=survey) as node:
        wheels = node.vehicle.publishers[1]
        publish = wheels.publish
        wheels.publish = lambda m: publish(Odometry(header=m.header, pose=m.pose))
        heard = node.listen(Odometry, source)
        node.connect()
        while len(node.poses) < 10:
            node.drive(5)
        assert node.broadcasts == []
        assert stamp_of(heard[0].header) >= stamp_of(node.poses[0].header) > EPOCH_NS
        assert (heard[-1].header.frame_id, heard[-1].child_frame_id) == ("map", "base_link")
        assert np.median(np.diff([stamp_of(m.header) for m in heard])) == 10**7
        assert max(errors(drive, heard[-20:])) < 0.15
        assert heard[-1].twist.twist.linear.x == pytest.approx(5.0, abs=0.3)
        for part in (heard[-1].pose, heard[-1].twist):
            assert 0 < np.linalg.eigvalsh(part.covariance.reshape(6, 6)).min() < 0.1
        assert "internal error" not in node.log

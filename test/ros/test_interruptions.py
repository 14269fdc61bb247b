"""A node that maps, and misses a stretch of the drive."""

import signal

import numpy as np
import pytest
from scipy.spatial import KDTree

from gcvo_ros.formats.point_files import read_points
from gcvo_ros.geometry import se3
from gcvo_ros.sensors.messages import stamp_of
from gcvo_ros.sim.vehicle import EPOCH_NS, Drive

MISSED = 150  # scans: 15 s


def change(node, label):
    from lifecycle_msgs.msg import Transition
    from lifecycle_msgs.srv import ChangeState

    assert node.call(ChangeState, "change_state", transition=Transition(label=label)).success


def frozen(node, clouds):
    node.process.send_signal(signal.SIGSTOP)
    flooded(node, clouds)
    node.pause(1.5)
    node.process.send_signal(signal.SIGCONT)


def deactivated(node, clouds):
    change(node, "deactivate")
    flooded(node, clouds)
    change(node, "activate")
    node.connect(*node.vehicle.publishers)


def flooded(node, clouds):
    for cloud in clouds:
        node.vehicle.advance(cloud)


def drive_on(node, scans):
    for _ in range(scans):
        node.vehicle.advance()
        node.pause(0.05)
    last = EPOCH_NS + (node.vehicle.sent - 1) * 10**8
    node.until(lambda: node.poses and abs(stamp_of(node.poses[-1].header) - last) < 10**7)


@pytest.mark.parametrize("interruption", [frozen, deactivated, flooded])
def test_no_pose_is_surer_than_it_is_right_and_the_map_stays_sound(driving, interruption):
    from std_srvs.srv import Trigger

    drive = Drive.through("town", 5, seconds=21, speed=3.0, beams=16, columns=300)
    with driving(drive=drive, save_path="map.pcd") as node:
        clouds = [node.vehicle.cloud(20 + k) for k in range(MISSED)]
        drive_on(node, 20)
        interruption(node, clouds)
        drive_on(node, 30)
        node.until(lambda: int(node.value("scans_answered")) >= len(node.poses))
        state = node.value("state")
        assert node.call(Trigger, "save_map").success
        points = read_points(node.folder / "map.pcd")[:, :3]
        errors = np.array(node.vehicle.relative_errors)
        sigmas = np.sqrt([np.sum(pose.pose.covariance[0:15:7]) for pose in node.poses])
    assert (errors < np.maximum(0.15, 4 * sigmas[: len(errors)])).all()
    # That is the wheels' own error, over 45 m. If DDS has lost them, a new piece is unjoined.
    assert (state == "tracking" and errors[-1] < 3.0) or (state == "coasting" and sigmas[-1] > 3)
    first = drive.frame(0.0)
    seen = se3.transform(drive.T_base_sensor, first.points[:, :3].astype(float))
    seen = seen[np.hypot(seen[:, 0], seen[:, 1]) < 15]
    assert np.mean(KDTree(points).query(seen)[0] < 0.5) > 0.9

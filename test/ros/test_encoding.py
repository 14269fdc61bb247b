"""Our encoders of the node's messages, against the middleware's decoder."""

import numpy as np
import pytest

from gcvo_ros.geometry import se3

T, STAMP = se3.from_euler(1, 2, 3, 0.4, 0.5, 0.6), 1_700_000_000_123_456_789
COVARIANCE = np.arange(144.0).reshape(12, 12)[::2, 6:].T


@pytest.mark.parametrize("frame", ["f" * length for length in range(9)] + ["é"])
def test_every_field_is_right_at_every_alignment(ros, frame):
    from geometry_msgs.msg import PoseWithCovarianceStamped
    from nav_msgs.msg import Odometry
    from rclpy.serialization import deserialize_message
    from tf2_msgs.msg import TFMessage

    from gcvo_ros.ros import encoding, messages

    head, header = encoding.Head(STAMP, frame), messages.header(STAMP, frame)
    pose = messages.uncertain_pose(header, T, COVARIANCE)
    data = encoding.uncertain_pose(head, T, COVARIANCE)
    assert deserialize_message(data, PoseWithCovarianceStamped) == pose
    for child in ("a", "base", "base_link"):
        data = encoding.transform(head, child, T)
        assert deserialize_message(data, TFMessage) == messages.transform(header, child, T)
        odometry = Odometry(header=header, child_frame_id=child, pose=pose.pose)
        odometry.twist.twist = messages.twist(np.arange(6.0))
        odometry.twist.covariance[:] = -COVARIANCE.ravel()
        data = encoding.odometry(head, child, T, COVARIANCE, np.arange(6.0), -COVARIANCE)
        assert deserialize_message(data, Odometry) == odometry

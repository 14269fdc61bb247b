"""A node that answers each cloud with its stamp: the latency of DDS and rclpy alone."""

from collections.abc import Callable
from typing import Any

from gcvo_ros.ros.process import run_node


def _echo(node: Any, spin: Callable[[float], bool]) -> int:
    from geometry_msgs.msg import PoseWithCovarianceStamped
    from sensor_msgs.msg import PointCloud2

    answers = node.create_publisher(PoseWithCovarianceStamped, "echo/correction", 100)

    def answer(cloud: PointCloud2) -> None:
        answers.publish(PoseWithCovarianceStamped(header=cloud.header))

    node.create_subscription(PointCloud2, "echo/points", answer, 10)
    while spin(1.0):
        pass
    return 0


if __name__ == "__main__":
    raise SystemExit(run_node("echo", _echo))

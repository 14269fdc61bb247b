"""Which topics the node listens to, and how reliably."""

import time
from types import SimpleNamespace
from unittest.mock import MagicMock

import numpy as np
import pytest

from gcvo_ros import Config


class FakeNode:
    """Keeps the subscriptions, so that a test decides which of them a message reaches."""

    def __init__(self):
        self.subscriptions, self.types = [], {}

    def resolve_topic_name(self, topic):
        return "/" + topic

    def get_publishers_info_by_topic(self, topic):
        qos = SimpleNamespace(reliability=None)
        return [SimpleNamespace(topic_type=t, qos_profile=qos) for t in self.types.get(topic, [])]

    def create_subscription(self, kind, topic, callback, qos, raw, **_):
        policy = qos.reliability.name
        self.subscriptions.append(
            SimpleNamespace(topic=topic, callback=callback, policy=policy, raw=raw)
        )
        return self.subscriptions[-1]

    def destroy_subscription(self, subscription):
        self.subscriptions.remove(subscription)

    def send(self, message, topic="odom", only=None):
        for subscription in list(self.subscriptions):
            if subscription.topic == topic and only in (None, subscription.policy):
                subscription.callback(message)

    @property
    def policies(self):
        return [subscription.policy for subscription in self.subscriptions]


@pytest.fixture
def wait(ros, monkeypatch):
    now = [1000.0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    return lambda seconds: now.append(now.pop() + seconds)


@pytest.fixture
def odometry(wait):
    """A stream that has had one sample, and then none for a second."""
    from nav_msgs.msg import Odometry

    from gcvo_ros.ros.subscriptions import SampleSubscription

    node, heard = FakeNode(), []
    stream = SampleSubscription(node, "odom", Odometry, heard.append, 100, lambda n: n >= 0)
    node.send(0)
    wait(1)
    return node, stream, heard


def scans_go_on(stream):
    for _ in range(3):
        stream.note_scan()
        stream.refresh()


def test_a_pause_a_slow_machine_and_a_stopped_driver_are_no_stall(odometry, caplog):
    node, stream, heard = odometry
    caplog.set_level("INFO")
    stream.refresh()
    assert node.policies == ["RELIABLE"]
    scans_go_on(stream)
    for other in (-1, -2, -3):  # as /tf carries other links than the odometry
        node.send(other)
    scans_go_on(stream)
    for sample in (1, 2, 3):
        node.send(sample)
    stream.refresh()
    assert (node.policies, heard, caplog.text) == (["RELIABLE"], [0, -1, -2, -3, 1, 2, 3], "")


def test_samples_that_are_held_back_come_best_effort_for_a_while(odometry, wait):
    node, stream, heard = odometry
    scans_go_on(stream)
    for sample in (1, 2, 3):
        node.send(sample, only="BEST_EFFORT")
    stream.refresh()
    assert (node.policies, heard) == (["BEST_EFFORT"], [0, 1, 2, 3])
    wait(60)
    for sample in (4, 5, 6):
        node.send(sample)
        stream.refresh()
    assert (node.policies, heard) == (["RELIABLE"], list(range(7)))


def scan_topics(types, **settings):
    from gcvo_ros.ros.scan_topics import ScanTopics

    node, heard = FakeNode(), []
    node.types = {topic: [kind] for topic, kind in types.items()}
    return node, ScanTopics(node, Config(**settings), 10, lambda t, *_: heard.append(t)), heard


BOTH = {"points": "sensor_msgs/msg/PointCloud2", "scan": "sensor_msgs/msg/LaserScan"}


@pytest.mark.parametrize(
    ("offered", "listed", "used"),
    [
        (BOTH, (), ["/points"] * 2),
        (BOTH, ("points", "scan"), ["/scan", "/points"] * 2),
        ({"scan": BOTH["scan"]}, (), ["/scan"] * 2),
    ],
)
def test_a_ring_of_the_cloud_is_used_only_if_listed_or_alone(wait, offered, listed, used):
    node, topics, heard = scan_topics(offered, scan_topics=listed)
    for _ in range(2):
        for topic in reversed(offered):  # the ring overtakes its cloud
            node.send(None, topic)
        topics.refresh()
    assert heard == used


def test_a_cloud_that_never_comes_does_not_keep_the_laser_out(wait):
    node, _, heard = scan_topics(BOTH)
    for _ in range(2):
        node.send(None, "scan")
        wait(4)
    assert heard == ["/scan"]


def test_livox_messages_are_taken_as_bytes_or_the_missing_package_is_named(ros, monkeypatch):
    from gcvo_ros.ros import subscriptions

    node, topics, _ = scan_topics({"points": "absent_driver/msg/CustomMsg"})
    topics.refresh()
    assert "source absent_driver" in topics.subscriptions[0].why_silent
    monkeypatch.setattr(subscriptions, "interface", lambda _: type("CustomMsg", (), {}))
    topics.refresh()
    assert [(s.topic, s.raw) for s in node.subscriptions] == [("scan", False), ("points", True)]


def test_the_node_leaves_out_the_ring_that_a_driver_publishes_beside_its_cloud(driving):
    from sensor_msgs.msg import LaserScan

    with driving() as node:
        ring = node.node.create_publisher(LaserScan, "scan", 10)
        node.connect(ring)
        for k in range(5):
            beams = {"angle_increment": np.pi / 180, "ranges": [9.0] * 360, "range_max": 99.0}
            ring.publish(LaserScan(header=node.vehicle.cloud(k).header, **beams))
            node.vehicle.advance()
            node.pause(0.1)
        node.until(lambda: node.accounted() >= 5 and not ring.get_subscription_count())
        assert (node.value("scans_received"), node.status.hardware_id) == ("5", "/points")
        assert node.log.count("using /points and not /scan") == 1


def test_polling_empties_all_subscriptions_in_the_order_of_arrival(ros):
    from gcvo_ros.ros.polling import poll

    heard, subscriptions = [], []
    for times in ([1, 4, 5], [], [2, 3, 6]):
        subscriptions.append(MagicMock(callback=heard.append))
        waiting = [(t, {"received_timestamp": t}) for t in times]
        subscriptions[-1].handle.take_message.side_effect = [*waiting, None]
    poll(subscriptions)
    assert heard == [1, 2, 3, 4, 5, 6]

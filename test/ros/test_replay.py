"""The node beside a player that behaves as `ros2 bag play --start-paused` does."""

from gcvo_ros.sim.vehicle import Drive

SCANS = 25


def test_a_replay_is_resumed_when_connected_and_every_scan_is_answered(ros):
    from rosgraph_msgs.msg import Clock
    from sensor_msgs.msg import PointCloud2
    from std_srvs.srv import Trigger

    from gcvo_ros.ros import messages
    from gcvo_ros.ros.subscriptions import LATCHED
    from gcvo_ros.ros.vehicle import Vehicle

    with ros(player="/bag_player", use_sim_time="true") as node:
        node.until(lambda: node.status)
        vehicle = Vehicle(node.node, Drive.through("town", 3, seconds=4, columns=256), depth=SCANS)
        clouds, matched = [vehicle.cloud(k) for k in range(SCANS)], []

        def resume(_, response):
            matched.extend(p.get_subscription_count() for p in vehicle.publishers)
            return response

        node.node.create_service(Trigger, "/bag_player/is_paused", lambda _, response: response)
        node.node.create_service(Trigger, "/bag_player/resume", resume)
        node.until(lambda: matched)
        assert all(matched)
        for cloud in clouds:  # at once, and far faster than they are registered
            vehicle.advance(cloud)
            node.pause(0.005)
        node.until(lambda: node.accounted() == SCANS)
        assert node.value("scans_answered") == str(SCANS)

        # RViz forgets its latched map when /clock steps back, by however little.
        maps = node.listen(PointCloud2, "gcvo_localizer/map", LATCHED)
        clock = node.node.create_publisher(Clock, "/clock", 10)
        node.connect(clock)
        node.until(lambda: maps)
        for stamp_ns in (vehicle.start_ns, vehicle.start_ns - 10**7):
            clock.publish(Clock(clock=messages.header(stamp_ns, "").stamp))
            node.until(lambda t=stamp_ns: node.stamp_ns == t)
        node.until(lambda: len(maps) == 2)
        assert maps[1].width == maps[0].width > 0

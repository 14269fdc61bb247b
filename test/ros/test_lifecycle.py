"""The node under a lifecycle manager, and in AMCL's place."""

import numpy as np
import yaml

from gcvo_ros.formats.nav2 import write_nav2
from gcvo_ros.geometry import se3
from gcvo_ros.sim.vehicle import Drive


def change(node, label):
    from lifecycle_msgs.msg import Transition
    from lifecycle_msgs.srv import ChangeState

    return node.call(ChangeState, "change_state", transition=Transition(label=label)).success


def state(node, service="get_state"):
    from lifecycle_msgs.srv import GetState

    return node.call(GetState, service).current_state.label


def test_it_activates_itself_and_can_be_taken_down_and_up_again(driving):
    from lifecycle_msgs.msg import Transition
    from lifecycle_msgs.srv import ChangeState
    from std_srvs.srv import Trigger

    with driving(save_on_exit="true", save_path="a.pcd") as node:
        assert state(node) == "active"
        assert not any(node.node.count_publishers(topic) for topic in ("amcl_pose", "map"))
        configure = Transition(id=Transition.TRANSITION_CONFIGURE)
        assert not node.call(ChangeState, "change_state", transition=configure).success
        assert "set autostart to false" in node.log
        node.drive(3)
        assert change(node, "deactivate")
        node.until(lambda: node.status.message == "the node is inactive")
        node.until(lambda: not node.vehicle.publishers[0].get_subscription_count())
        node.vehicle.advance()
        assert change(node, "activate")
        node.connect(*node.vehicle.publishers)
        node.vehicle.advance()
        node.until(lambda: len(node.poses) == 4)
        assert node.vehicle.errors[-1][1] < 0.1
        assert [change(node, label) for label in ("deactivate", "cleanup")] == [True, True]
        assert (node.folder / "a.pcd").exists()
        assert node.call(Trigger, "save_map").message == "the node is unconfigured"
        assert [change(node, label) for label in ("configure", "activate")] == [True, True]
        assert "no map" in node.call(Trigger, "save_map").message
        assert change(node, "shutdown")
        assert (state(node), node.interrupt()) == ("finalized", 0)
        assert "internal error" not in node.log


def test_a_namespaced_robot_gets_all_that_nav2_expects_of_amcl_and_the_map_server(ros, tmp_path):
    from geometry_msgs.msg import PoseWithCovarianceStamped
    from nav_msgs.msg import OccupancyGrid
    from std_srvs.srv import Empty
    from tf2_msgs.msg import TFMessage

    from gcvo_ros.ros import messages
    from gcvo_ros.ros.subscriptions import LATCHED
    from gcvo_ros.ros.vehicle import Vehicle

    drive, path = Drive.through("office", beams=1, seconds=60), tmp_path / "office.yaml"
    names = "-r", "__ns:=/r1", "-r", "/tf:=tf", "-r", "/tf_static:=tf_static"
    with ros(*names, probe=names, amcl="true", autostart="false", map_path=path) as node:
        assert state(node, "/r1/amcl/get_state") == "unconfigured"
        assert not change(node, "configure")
        assert "office.yaml: no such file" in node.log
        write_nav2(path, grid := drive.grid())
        about = yaml.safe_load(path.read_text())
        path.write_text(yaml.safe_dump(about | {"origin": [*about["origin"][:2], 0.7]}))
        assert [change(node, label) for label in ("configure", "activate")] == [True, True]
        assert state(node, "/r1/amcl/get_state") == "active"

        maps = node.listen(OccupancyGrid, "/r1/map", LATCHED)
        node.until(lambda: maps)  # before any scan
        np.testing.assert_array_equal(np.reshape(maps[0].data, grid.values.shape), grid.values)
        assert maps[0].info.origin.orientation.w == 1  # the costmaps would ignore a yaw

        vehicle, tf = Vehicle(node.node, drive), node.listen(TFMessage, "/r1/tf")
        clicks = node.node.create_publisher(PoseWithCovarianceStamped, "/r1/initialpose", 10)
        node.connect(clicks, *vehicle.publishers)
        start = drive.frame(0).T_map_base @ se3.from_euler(0.2, 0.1, 0, 0.05)
        for _ in range(3):  # as nav2_simple_commander does
            clicks.publish(
                messages.uncertain_pose(messages.header(0, "map"), start, np.zeros((6, 6)))
            )
        node.until(lambda: "looking around" in node.log)
        node.pause(0.3)
        node.until(lambda: vehicle.errors or vehicle.advance() or node.pause(0.1))
        assert node.log.count("looking around") == 1
        assert vehicle.errors[0][1] < 0.1
        late = node.listen(PoseWithCovarianceStamped, "/r1/amcl_pose", LATCHED)
        node.until(lambda: late and any(m.transforms[0].child_frame_id == "odom" for m in tf))
        assert late[0].header.frame_id == "map"
        assert "/tf" not in dict(node.node.get_topic_names_and_types())

        for service in ("request_nomotion_update", "reinitialize_global_localization"):
            node.call(Empty, f"/r1/{service}")
        node.until(lambda: node.accounted() == vehicle.sent)
        vehicle.advance()
        node.until(lambda: node.accounted() == vehicle.sent)
        assert node.value("state") == "searching"

"""The transform tree and the feed. Where tf2_ros is installed, they also run on that."""

import importlib.util
import math
from unittest.mock import Mock

import numpy as np
import pytest
from helpers.wire import wire
from scipy.spatial.transform import Rotation, Slerp

from gcvo_ros import Config
from gcvo_ros.geometry import se3
from gcvo_ros.sensors.feed import Feed
from gcvo_ros.sensors.messages import Scan
from gcvo_ros.sensors.odometry import MOST_SAMPLES
from gcvo_ros.sensors.problems import Problems
from gcvo_ros.sensors.transforms import TransformTree

START = 1_700_000_000


def ns(second):
    return START * 10**9 + round(second * 1e9)


@pytest.fixture(params=["own"] + ["tf2"] * bool(importlib.util.find_spec("tf2_ros")))
def tree(request):
    if request.param == "own":
        return TransformTree()
    from gcvo_ros.ros.compat import Tf2Tree

    return Tf2Tree()


class Robot:
    """Drives along x at 2 m/s."""

    def __init__(self, tree, mounted=True, **settings):
        self.problems = Problems()
        self.feed = Feed(Config(**settings), tree, self.problems)
        if mounted:
            self.feed.add_transforms(
                wire.tf(0, "/base_link", "lidar", se3.from_euler(1, 0, 2, 0)), True
            )

    def roll(self, *seconds, topic=False):
        for second in seconds:
            stamp, T = ns(second), se3.from_euler(2 * second, 0, 0, 0)
            if topic:
                self.feed.add_odometry(wire.odometry(stamp, T))
            else:
                self.feed.add_transforms(wire.tf(stamp, "odom", "base_link", T), False)
        return self.feed.take()

    def sense(self, second, frame="imu"):
        self.feed.add_imu(wire.imu(ns(second), (0, 0, 0.5), (0, 0, 1), frame))
        return self.feed.take()

    def scan(self, second, offset=0.0):
        scan = Scan(ns(second), "", np.ones((3, 4)), np.array([0, 0.05, 0.1]))
        self.feed.add_scan("points", wire.cloud(scan, "ouster"), offset)
        return self.feed.take()


@pytest.mark.parametrize("seed", range(10))
def test_any_two_frames_of_a_random_tree_are_linked_by_interpolated_poses(tree, seed):
    rng, world = np.random.default_rng(seed), [np.eye(4)]
    for child in range(1, 8):
        parent, places, turns = (
            rng.integers(child),
            rng.normal(size=(2, 3)),
            Rotation.random(2, random_state=rng),
        )
        share = rng.choice([0, 0.3])
        for k in rng.permutation(2) if share else [0]:
            tree.add(
                f"f{parent}",
                f"f{child}",
                int(100 + 100 * k) if share else None,
                (*places[k], *turns[k].as_quat()),
            )
        place, turn = places[0] + share * (places[1] - places[0]), Slerp([0, 1], turns)(share)
        world.append(world[parent] @ se3.from_quaternion(place, turn.as_quat()))
    for a, b in np.ndindex(8, 8):
        np.testing.assert_allclose(
            tree.lookup(f"f{a}", f"f{b}", 130), se3.inverse(world[a]) @ world[b], atol=1e-9
        )


def test_a_tree_never_extrapolates_and_survives_a_cycle(tree):
    for parent, child, stamp in (
        ("a", "b", 100),
        ("a", "b", 200),
        ("c", "d", None),
        ("d", "c", None),
    ):
        tree.add(parent, child, stamp, (0, 0, 0, 0, 0, 0, 1))
    assert [tree.lookup("a", "b", t) is None for t in (99, 150, 201, None)] == [
        True,
        False,
        True,
        False,
    ]
    assert tree.lookup("a", "d", None) is None


@pytest.mark.parametrize("topic", [False, True])
def test_a_scan_waits_until_either_source_of_odometry_covers_its_sweep(tree, topic):
    robot = Robot(tree)
    assert robot.roll(0.9, topic=topic) + robot.scan(1.0) + robot.roll(1.05, topic=topic) == []
    (reading,) = robot.roll(1.1, topic=topic)
    assert reading.T_odom_base[0, 3] == pytest.approx(2)
    assert reading.velocity == pytest.approx([2, 0, 0, 0, 0, 0])
    assert reading.T_base_sensor[:3, 3] == pytest.approx([1, 0, 2])


def test_when_odometry_stops_scans_wait_only_once_and_it_is_used_again_when_it_returns(
    tree, caplog
):
    robot = Robot(tree)
    robot.roll(0, 0.5)
    counts = [len(robot.scan(1 + k / 10)) for k in range(12)]
    assert counts == [0] * 7 + [8] + [1] * 4
    assert caplog.text.count("stopped") == 1
    robot.roll(2.9, 3.2)
    assert robot.scan(3)[0].T_odom_base[0, 3] == pytest.approx(6)
    assert robot.problems.current() == []


def test_scans_wait_for_odometry_that_is_catching_up_with_a_backlog(tree):
    robot, readings = Robot(tree), []
    for k in range(80):
        readings += robot.roll(k / 50) + (robot.scan(k / 10) if k < 14 else [])
    assert [r.T_odom_base[0, 3] for r in readings] == pytest.approx(np.arange(14) / 5)


def test_a_step_back_of_under_a_second_keeps_the_odometry_and_a_loop_clears_it(tree):
    robot = Robot(tree)
    robot.roll(20, 21, 20.1)
    assert robot.scan(20.5)[0].T_odom_base[0, 3] == pytest.approx(41)
    robot.roll(1, 1.2)
    assert robot.scan(1)[0].T_odom_base[0, 3] == pytest.approx(2)


def test_one_stamp_from_the_far_future_or_of_zero_does_not_poison_the_odometry(tree):
    robot = Robot(tree)
    robot.roll(0, 9999, 0.9, -START, 1.2)
    assert robot.scan(1)[0].T_odom_base[0, 3] == pytest.approx(2)


def test_a_clock_mismatch_is_named_and_an_offset_mends_it(tree):
    robot = Robot(tree)
    robot.roll(37, 38)
    robot.scan(0.5)
    assert robot.feed.take(before=math.inf)[0].T_odom_base is None
    assert "clock mismatch" in robot.problems.current()[0]
    assert robot.scan(0.5, offset=37)[0].T_odom_base[0, 3] == pytest.approx(75)


def test_a_scan_with_no_mount_is_refused_and_a_changed_mount_is_followed(tree):
    robot = Robot(tree, mounted=False)
    robot.roll(0, 2)
    assert robot.scan(1) + robot.feed.take(before=math.inf) == []
    assert robot.feed.refused == {"no mount": 1}
    assert "no link from 'base_link' to the scan's frame 'lidar'" in robot.problems.current()[0]
    for height in (1, 2):
        robot.feed.add_transforms(
            wire.tf(0, "base_link", "lidar", se3.from_euler(0, 0, height, 0)), True
        )
        assert robot.scan(1)[0].T_base_sensor[2, 3] == height


@pytest.mark.parametrize("w", [math.nan, 0.0, 7.0])
def test_a_bad_quaternion_is_ignored_and_reported(tree, w):
    robot, bad = Robot(tree), wire.tf((START + 1) * 10**9, "odom", "base_link", np.eye(4))
    bad.transforms[0].transform.rotation.w = w
    robot.roll(0.9)
    robot.feed.add_transforms(bad, False)
    robot.roll(1.2)
    assert robot.scan(1)[0].T_odom_base[0, 3] == pytest.approx(2)
    assert "quaternion" in robot.problems.current()[0]


@pytest.mark.parametrize("sources", [[False], [True], [False, True]], ids=["tf", "topic", "both"])
def test_each_odometry_update_of_the_source_in_use_comes_with_one_reading(tree, sources):
    robot, readings = Robot(tree), []
    for k in range(30):
        for topic in sources:
            readings += robot.roll(k / 50, topic=topic)
        readings += robot.scan(k / 50) if k % 5 == 0 else []
    updates = [update for reading in readings for update in reading.odometry]
    assert [stamp for stamp, _ in updates] == [ns(k / 50) for k in range(26)]
    assert [T[0, 3] for _, T in updates] == pytest.approx(np.arange(26) / 25)


def test_odometry_updates_are_those_of_the_base_below_a_footprint(tree):
    robot = Robot(tree, base_frame="lidar")
    robot.roll(0.9, 1.2)
    assert robot.scan(1)[0].odometry[1].T_odom_base[:3, 3] == pytest.approx([3.4, 0, 2])


def test_a_scan_waits_until_a_flowing_imu_covers_its_sweep(tree):
    robot = Robot(tree, wheels=False)
    assert robot.sense(0.95) + robot.scan(1) + robot.sense(1.05) == []
    (reading,) = robot.sense(1.1)
    assert [sample.stamp_ns for sample in reading.imu] == [ns(0.95), ns(1.05), ns(1.1)]
    assert [*reading.imu[0][1], *reading.imu[0][2]] == [0, 0, 0.5, 0, 0, 1]


def test_an_imu_that_stops_holds_scans_up_once_and_is_waited_for_when_it_returns(tree):
    robot = Robot(tree, wheels=False)
    robot.sense(0.95)
    assert [len(robot.scan(1 + k / 10)) for k in range(12)] == [0] * 7 + [8] + [1] * 4
    assert robot.sense(2.2) + robot.scan(2.2) == []
    assert len(robot.sense(2.3)) == 1


@pytest.mark.parametrize("lead", [-1e6, -2, -0.7, 1e6])
def test_an_imu_on_another_clock_holds_no_scan_up(tree, lead):
    robot = Robot(tree, wheels=False)
    assert [len(robot.sense(k / 10 + lead) + robot.scan(k / 10)) for k in range(9)] == [1] * 9


def test_an_imu_on_the_clock_of_its_lidar_gets_the_lidars_offset(tree):
    robot = Robot(tree, wheels=False)
    robot.sense(1.1)
    assert robot.scan(1, offset=37)[0].imu[0].stamp_ns == ns(38.1)


def test_unusable_imu_samples_are_dropped_and_the_rest_are_bounded(tree):
    robot, absent = Robot(tree, wheels=False), wire.imu(ns(1.1))
    absent.linear_acceleration_covariance[0] = -1
    for message in (
        absent,
        wire.imu(ns(1.1), (0, math.nan, 0)),
        wire.imu(ns(1.1), force=[math.inf] * 3),
    ):
        robot.feed.add_imu(message)
    assert not robot.scan(1)[0].imu
    for _ in range(MOST_SAMPLES + 9):
        robot.feed.add_imu(wire.imu(ns(1.2)))
    assert len(robot.scan(1.1)[0].imu) == MOST_SAMPLES


@pytest.mark.parametrize("imu_first", [False, True])
def test_a_loop_leaves_no_sample_of_the_pass_before(tree, imu_first):
    robot = Robot(tree)
    for second in (20, 1, 1.2):
        for add in (robot.sense, robot.roll) if imu_first else (robot.roll, robot.sense):
            add(second)
    (reading,) = robot.scan(1)
    for samples in (reading.imu, reading.odometry):
        assert [sample.stamp_ns for sample in samples] == [ns(1), ns(1.2)]


@pytest.mark.parametrize(
    ("frame", "settings", "place", "notes"),
    [
        ("in_tf", {}, [1, 5, 2], 0),
        ("lidar", {}, [1, 0, 2], 0),
        ("lidar", {"mount": (3, 0, 0, 0)}, [3, 0, 0], 1),
        ("livox_frame", {}, [1, 0, 2], 1),
        ("imu_link", {}, [0, 0, 0], 1),
    ],
)
def test_the_imus_mount_is_from_tf_or_its_lidar_or_the_base(
    tree, caplog, frame, settings, place, notes
):
    caplog.set_level("INFO")
    robot = Robot(tree, wheels=False, **settings)
    robot.feed.add_transforms(wire.tf(0, "lidar", "in_tf", se3.from_euler(0, 5, 0, 0)), True)
    for second in (1, 2):
        robot.sense(second + 0.1, frame=frame)
        assert robot.scan(second)[0].imu[0].T_base_imu[:3, 3] == pytest.approx(place)
    assert caplog.text.count("the IMU's frame") == notes


@pytest.mark.parametrize("rate", [0.0, 0.8])
def test_a_scan_on_a_moving_mount_waits_for_tf_and_gets_the_mounts_twist(tree, rate):
    robot = Robot(tree, mounted=False, wheels=False)

    def turn(*seconds):
        for second in seconds:
            T = se3.from_euler(0, 0, 1, rate * second) @ se3.from_euler(0.5, 0, 0, 0)
            robot.feed.add_transforms(wire.tf(ns(second), "base_link", "lidar", T), False)
        return robot.feed.take()

    at_once, later = turn(0.9, 1) + robot.scan(1), turn(1.1)
    if rate:
        assert at_once == []
        assert later[0].mount_velocity == pytest.approx([0, 0.4, 0, 0, 0, 0.8], abs=1e-6)
        assert [len(robot.scan(1.1 + k / 10)) for k in range(10)] == [0] * 7 + [8, 1, 1]
    else:
        assert at_once[0].mount_velocity is None


def test_apply_gives_the_samples_before_the_scan_and_says_what_was_a_laser_scan(tree):
    robot, localizer = Robot(tree), Mock()
    robot.sense(1.2), robot.roll(0.9, 1.2)
    robot.feed.add_scan("scan", wire.laser(ns(1), [2, 3], 0, 0.1))
    assert robot.feed.take()[0].apply(localizer) is localizer.step.return_value
    assert [call[0] for call in localizer.method_calls] == [
        "add_imu",
        *["add_odometry"] * 2,
        "step",
    ]
    assert localizer.step.call_args.kwargs["laser"] is True
    assert robot.scan(1)[0].arguments()["laser"] is None


def test_scans_stamped_zero_are_blamed_and_not_the_odometry(tree):
    robot = Robot(tree)
    robot.roll(0, 1)
    assert len(robot.scan(-START) + robot.scan(-START) + robot.feed.take(before=math.inf)) == 2
    (problem,) = robot.problems.current()
    assert "scans on points are stamped 0" in problem


@pytest.mark.parametrize(("behind", "warned"), [(0.01, False), (0.3, False), (1.2, True)])
def test_odometry_that_ends_just_before_the_last_scan_raises_no_alarm(tree, behind, warned):
    robot = Robot(tree)
    robot.roll(0, 2 - behind)
    assert len(robot.scan(2) + robot.feed.take(before=math.inf)) == 1
    assert bool(robot.problems.current()) == warned


@pytest.mark.parametrize("mounted", [False, True])
def test_a_silent_tf_static_is_named_as_the_cause_of_a_missing_mount(tree, mounted):
    robot = Robot(tree, mounted)
    robot.roll(0, 1)
    assert ("--start-offset" in robot.feed.no_mount("laser")) != mounted


def test_an_imu_sample_is_returned_at_once_when_a_scan_has_given_it_a_mount(tree):
    robot = Robot(tree, wheels=False)
    assert robot.feed.add_imu(wire.imu(ns(1.1), frame="lidar")) is None
    robot.scan(1)
    sample = robot.feed.add_imu(wire.imu(ns(1.2), frame="lidar"))
    assert (sample.stamp_ns, sample.T_base_imu[2, 3]) == (ns(1.2), 2)


def test_usable_fixes_go_once_with_the_next_scan_and_have_their_antenna_from_tf(tree):
    robot = Robot(tree)
    for message in (
        wire.fix(ns(0), 50.0, variance=4.0, frame="lidar"),
        wire.fix(ns(0), 51.0, status=-2),  # its driver never sets one
        wire.fix(ns(0), 52.0, variance=math.nan),
        wire.fix(ns(0), 53.0, status=-1),
        wire.fix(ns(0), math.nan),
        wire.fix(ns(0), 0.0, 0.0),
    ):
        robot.feed.add_fix(message)
    robot.roll(0, 0.2, 0.4)
    (first,), (second,) = robot.scan(0), robot.scan(0.1)
    assert [fix[:4] for fix in first.fixes] == [(ns(0), k, 8, 100) for k in (50, 51, 52)]
    assert first.fixes[0].antenna.tolist() == [1, 0, 2]
    assert first.fixes[0].covariance.tolist() == (4 * np.eye(3)).tolist()
    assert [fix[4:] for fix in first.fixes[1:]] == [(None, None)] * 2
    assert not second.fixes and not robot.problems.current()
    robot.feed.add_fix(wire.fix(ns(0), 5012.3))  # NMEA's degrees and minutes
    assert "latitude 5012.3" in robot.problems.current()[0]


@pytest.mark.parametrize("lead", [-1000.0, -0.5, 37.0])
def test_an_imu_on_another_clock_is_moved_to_the_scans_and_named(tree, lead, caplog):
    robot, readings = Robot(tree, wheels=False), []
    for k in range(9):
        readings += robot.sense(k / 10 + 0.1 + lead) + robot.scan(k / 10)
    assert readings[-1].imu[-1].stamp_ns == pytest.approx(ns(0.9), abs=1000)
    assert caplog.text.count(f"the IMU's clock is {abs(lead):.2f} s") == 1


def test_fixes_on_gps_time_are_moved_by_the_leap_seconds_and_late_ones_are_not(tree):
    for lead, moved in ((18.0, 18), (-0.7, 0)):
        robot = Robot(tree, wheels=False)
        for second in range(5):
            readings = robot.scan(second)
            robot.feed.add_fix(wire.fix(ns(second + lead), 50.0))
        assert readings[-1].fixes[-1].stamp_ns == ns(3 + lead - moved)


def test_a_long_gap_in_the_odometry_is_not_taken_for_another_clock(tree):
    robot = Robot(tree)
    robot.roll(0.9, 1.2)
    robot.scan(1)
    for k in range(12):
        robot.scan(10 + k / 10)
    assert "it has stopped" in robot.problems.current()[0]

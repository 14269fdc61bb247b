import numpy as np
import pytest

from benchmarks import accuracy, search
from benchmarks.data import DRIVES, LOGS, dithered, recorded
from benchmarks.runs import follow
from gcvo_ros import Config, Localizer
from gcvo_ros.cli.metrics import errors
from gcvo_ros.geometry import se3

pytestmark = pytest.mark.usefixtures("data")


@pytest.mark.parametrize("draw", [0, 4])
def test_wheels_that_creep_sideways_do_not_overrule_a_whole_street(draw):
    readings, truth = recorded("kitti-00-imu")
    run = follow(Localizer(), list(dithered(readings, draw)), truth)
    poses = np.array([result.T_map_base for result in run.results])
    assert errors(poses, np.array(truth))["ate_aligned_m"] < 0.25


@pytest.mark.parametrize(
    ("name", "wheels", "limit"),
    [("kitti-00", False, 0.094), ("kitti-raw-0013", True, 0.3), ("hilti-hall", True, 0.1)],
)
def test_a_real_drive_is_mapped_and_tracked_throughout(name, wheels, limit):
    run = follow(Localizer(Config(wheels=wheels)), *recorded(name))
    assert set(run.states) == {"tracking"}
    assert errors(np.array([r.T_map_base for r in run.results]), run.truth)["ate_aligned_m"] < limit


def test_frame_to_frame_is_not_lost_over_the_traffic_in_a_map_that_it_does_not_use():
    config = Config(wheels=False, target="frame")
    assert set(follow(Localizer(config), *recorded("kitti-raw-0013")).states) == {"tracking"}


@pytest.mark.parametrize("name", LOGS)
def test_a_real_laser_on_real_wheels_stays_on_its_map_with_an_honest_covariance(name):
    run = accuracy.on_its_map(name, scans=5000)
    assert "lost" not in run.states
    assert np.mean(run.distances < 0.3) >= 0.99
    assert np.median(run.distances) < 0.04
    assert run.coverage(se3.PLANE) >= 0.85
    assert run.caution <= 4


@pytest.mark.parametrize("name", DRIVES + LOGS)
def test_random_starts_on_a_real_map_find_the_right_place(name):
    for start in search.real_starts(name, 3):
        assert start.error < (0.3 if "kitti" in name else 0.15)
        assert start.worst < 0.5


@pytest.mark.parametrize(("name", "other"), [DRIVES[:2], LOGS, LOGS[::-1]])
def test_on_another_places_map_there_is_never_a_fix(name, other):
    assert all(not start.fixed for start in search.real_starts(name, 2, other))

"""Sites that are not as their maps have them."""

import numpy as np
import pytest
from helpers import sweep

from benchmarks.runs import AT_ORIGIN, follow, truth_of
from gcvo_ros import Config, Localizer
from gcvo_ros.geometry import se3
from gcvo_ros.sim.vehicle import Drive

LASER = {"beams": 1, "columns": 720, "laser": True}


def test_an_updated_map_remembers_where_things_have_changed(tmp_path):
    drive, path = Drive.through("office", 1, 0.5, **LASER, period=0.3, seconds=12), tmp_path / "map"
    Localizer(map=drive.survey()).save_map(path)
    for _ in range(2):
        localizer = Localizer(Config(mapping=True), path)
        localizer.set_pose(truth_of(drive)[0])
        follow(localizer, drive.readings(), truth_of(drive))
        localizer.save_map(path)
    _, _, visited, counts = np.array(Localizer(map=path).tiles.history.rows()).T
    assert np.median(counts[visited == 1]) == 2
    assert np.sum(counts[visited == 0] == 1) > 20


@pytest.mark.parametrize("seed", [0, 1, 11, 12, 14, 21, 26, 27, 396])
def test_some_seeds_of_the_sweep_end_right_and_are_never_wrong(seed):
    assert sweep.trial(seed) == (True, 0)


@pytest.mark.parametrize(
    ("site", "change"), [("car-park", 0.7), ("empty-car-park", 0), ("crowd", 0)]
)
def test_a_given_pose_is_tracked_among_other_cars_none_or_thirty_people(site, change):
    drive = Drive.through(site, 7, change, **LASER, seconds=10)
    run = follow(Localizer(AT_ORIGIN, drive.grid()), drive.readings(), truth_of(drive))
    assert np.mean(run.states == "tracking") > 0.95
    assert run.distances[run.states != "searching"].max() < 0.1


def test_after_a_lift_ride_it_is_on_the_right_floor_soon_after_the_doors_open():
    drive = Drive.through("lift", 7, beams=16, columns=360, period=0.2, seconds=18)
    run = follow(Localizer(AT_ORIGIN, drive.survey()), drive.readings(), truth_of(drive))
    assert not run.wrong[16 * 5 :].any()  # the doors begin to open at 13.5 s
    assert (run.states[-1], run.distances[-1] < 0.1) == ("tracking", True)


def test_the_map_is_taken_up_again_on_coming_back_to_it():
    drive = Drive.through("twin-wings", 7, **LASER, period=0.3)
    points = drive.survey()
    run = follow(Localizer(AT_ORIGIN, points[points[:, 0] < 5]), drive.readings(), truth_of(drive))
    assert sum("scan odometry" in result.reason for result in run.results) > 20
    assert run.distances.max() < 0.3
    assert (run.states[-1], run.distances[-1] < 0.05) == ("tracking", True)


@pytest.mark.parametrize("sensor", [LASER, {"beams": 16, "columns": 512}], ids=["2D", "3D"])
def test_a_map_with_z_down_is_named_as_the_cause(sensor):
    drive = Drive.through("office", 7, **sensor, seconds=0.6)
    flipped = se3.transform(se3.from_euler(0, 0, 0, 0, 0, np.pi), drive.survey())
    result = follow(Localizer(map=flipped), drive.readings(), truth_of(drive)).results[-1]
    assert (result.state, result.match_confidence) == ("searching", 0)
    assert "upside down" in result.reason

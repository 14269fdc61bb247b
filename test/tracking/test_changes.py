"""Sites that are not as their maps have them."""

import numpy as np
import pytest
from helpers import sweep

from benchmarks.runs import AT_ORIGIN, follow, truth_of
from gcvo_ros import Config, Localizer
from gcvo_ros.geometry import se3
from gcvo_ros.geometry.cloud import Cloud
from gcvo_ros.mapping.history import History
from gcvo_ros.sim.vehicle import Drive
from gcvo_ros.tracking.beams import Beams, cast
from gcvo_ros.tracking.hypothesis import CERTAIN, Hypothesis, Motion
from gcvo_ros.tracking.likelihood import Evidence

LASER = {"beams": 1, "columns": 720, "laser": True}


def wall(x, low, high):
    y = np.arange(low, high, 0.02)
    return np.column_stack([np.full(len(y), x), y, np.zeros(len(y))])


@pytest.mark.parametrize(
    ("mapped", "shares"),
    [
        ([wall(6, -9, 9)], (1, 0, 0)),
        ([wall(6, -9, 9), wall(3, -9, 9)], (1, 0, 0)),  # what has gone reveals the wall behind it
        ([wall(8, -9, 9)], (0, 0, 1)),
        ([wall(3, -9, 9)], (0, 1, 0)),
        ([wall(3, -1.2, 1.2)], (0, 0.4, 0)),  # a small thing counts less
    ],
)
def test_beams_hit_the_map_pass_through_it_or_end_before_it(mapped, shares):
    scan, target = Cloud(wall(6, -2, 2), 0.25, True), Cloud(np.vstack(mapped), 0.25, True)
    beams = cast(scan, target.surfels(0), np.eye(4), np.zeros(3))
    np.testing.assert_allclose(np.array(beams) / 17, shares, atol=0.1)


@pytest.mark.parametrize(
    ("half", "changes", "low", "high"), [(1.2, False, 0.8, 1.0), (9, True, 0.1, 0.3)]
)
def test_a_small_thing_that_has_stayed_counts_more_than_a_large_one_that_moves(
    half, changes, low, high
):
    thing, history = wall(3, -half, half), History()
    for _ in range(8):
        history.visit(np.zeros(3))
        history.remove(thing[: len(thing) * changes])
        history = History(history.rows())
    scan, target = Cloud(wall(6, -2, 2), 0.25, True), Cloud(thing, 0.25, True)
    beams = cast(scan, target.surfels(0), np.eye(4), np.zeros(3), history.table)
    assert low < beams.gone / 17 < high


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


def test_what_is_new_says_little_and_what_has_gone_speaks_against_a_place():
    perfect, hidden, refuted = (
        Evidence.of(Beams(*counts)).log_ratio for counts in ((100, 0, 0), (30, 0, 70), (50, 30, 20))
    )
    assert perfect > 6 > 1 > hidden > -1 > -2 > refuted


def test_standing_still_adds_no_evidence_and_driving_does():
    fair, confidences = Evidence.of(Beams(85, 5, 10)), []
    for novelty in (0.0, 0.3):
        hypothesis = Hypothesis(-CERTAIN)
        for _ in range(30):
            hypothesis.weigh("", fair, Motion(novelty, 0.1, True, False), "")
        confidences.append(hypothesis.confidence)
    assert confidences[0] < 0.1 < 0.99 < confidences[1]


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

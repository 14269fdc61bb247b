import dataclasses
from concurrent.futures import Future
from types import SimpleNamespace

import numpy as np
import pytest
from helpers.scenes import town

from benchmarks import search
from benchmarks.runs import AT_ORIGIN, follow, truth_of
from gcvo_ros import Config, Localizer
from gcvo_ros.geometry import se3
from gcvo_ros.resume import remember_pose
from gcvo_ros.sim.vehicle import Drive
from gcvo_ros.sim.world import box


def test_random_starts_in_a_town_are_found():
    for start in search.town_starts([21], each=4):
        assert start.error < 0.1
        assert start.worst < 0.3


def test_a_vehicle_carried_80_m_says_so_and_is_back_within_four_seconds():
    run = search.kidnapping(21)
    assert np.sum((run.states == "tracking") & (run.distances > 1)) <= 3
    assert "lost" in run.states
    assert run.distances[60:].max() < 0.1


@pytest.mark.parametrize("config", [Config(), AT_ORIGIN], ids=["no pose", "a pose"])
def test_on_the_wrong_map_it_keeps_searching_and_says_why(config):
    _, readings, truth, _ = town()
    run = follow(Localizer(config, town(2.0, seed=4)[3]), readings[:15], truth)
    assert set(run.states) == {"searching"}
    assert "the best place matches" in run.results[-1].reason


def test_twin_places_are_not_chosen_between_until_motion_tells_them_apart():
    _, readings, truth, points = town(8.0)
    twin = points[np.linalg.norm(points[:, :2], axis=1) < 60] + [0, 400, 0, 0]
    run = follow(Localizer(map=np.vstack([points, twin])), readings, truth)
    assert "look alike" in run.results[0].reason
    assert run.states[-1] == "tracking"
    assert run.distances[run.states == "tracking"].max() < 0.1


def test_a_rough_pose_at_zero_height_finds_its_floor():
    _, readings, truth, points = town()
    floors = [town(2.0, seed=4)[3], points + [0, 0, 18, 0], town(2.0, seed=5)[3] + [0, 0, 36, 0]]
    (localizer := Localizer(map=np.vstack(floors))).set_pose(
        se3.from_euler(2.4, -1.8, 0, np.radians(30))
    )
    assert (
        follow(localizer, readings[:5], se3.from_euler(0, 0, 18, 0) @ truth).distances.max() < 0.1
    )


def test_a_saved_pose_settles_what_a_search_cannot_and_a_stale_one_does_no_harm(tmp_path):
    _, readings, truth, points = town()
    config = Config(pose_path=str(tmp_path / "pose.json"))
    for T, world in (
        (np.eye(4), np.vstack([points, points + [0, 400, 0, 0]])),
        (truth[-1], points),
    ):
        remember_pose(config, T)
        assert follow(Localizer(config, world), readings[:6], truth).distances[-1] < 0.1


def test_an_answer_that_comes_late_is_carried_forward():
    _, readings, truth, points = town()
    jobs, answer = [], Future()
    localizer = Localizer(
        map=points, executor=SimpleNamespace(submit=lambda job: jobs.append(job) or answer)
    )
    assert set(follow(localizer, readings[:25], truth).states) == {"searching"}
    answer.set_result(jobs.pop()())
    assert follow(localizer, readings[25:31], truth[25:]).distances[-1] < 0.05


def test_a_truck_alongside_causes_no_jump():
    drive = Drive.through("town", 3, seconds=4)
    drive.scene.world.solids.append(box(0, 2.6, (16, 2.5, 4), speed=15.5))
    run = follow(
        Localizer(AT_ORIGIN, town()[3]),
        [*town()[1][:5], *list(drive.readings())[5:]],
        truth_of(drive),
    )
    assert "lost" not in run.states
    assert run.distances.max() < 0.1


def test_driving_off_the_maps_edge_coasts_with_no_jump():
    _, readings, truth, points = town(8.0)
    run = follow(
        Localizer(AT_ORIGIN, points[np.linalg.norm(points[:, :2], axis=1) < 45]), readings, truth
    )
    assert run.states[-1] == "coasting"
    assert np.linalg.norm(np.diff(run.errors[:, :3], axis=0), axis=1).max() < 0.2


def test_nothing_enters_a_loaded_map_while_lost():
    _, readings, truth, points = town()
    follow(
        localizer := Localizer(AT_ORIGIN.updated({"mapping": True}), points), readings[:20], truth
    )
    before, elsewhere = localizer.tiles.snapshot().points(), town(4.0, seed=4)[1]
    swapped = [dataclasses.replace(readings[k], scan=elsewhere[k].scan) for k in range(20, 32)]
    run = follow(localizer, swapped, truth)
    assert run.states[-1] == "lost"
    np.testing.assert_array_equal(localizer.tiles.snapshot().points(), before)

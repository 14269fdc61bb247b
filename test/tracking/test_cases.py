"""Situations that users of localizers and drivers have reported, with the default settings."""

import numpy as np
import pytest
from scipy.spatial import KDTree

from benchmarks.situations import cases
from benchmarks.situations.measures import of_case

pytestmark = pytest.mark.usefixtures("data")


def case(name):
    trial = cases.case(name)
    return trial.run, trial.localizer


@pytest.mark.parametrize(
    ("name", "limit"),
    [("turret", 0.03), ("nodding-laser", 0.05), ("parked-no-wheels", 0.1), ("restocked", 0.05)],
)
def test_every_scan_is_tracked_and_right(name, limit):
    run, _ = case(name)
    assert set(run.states) == {"tracking"}
    assert run.distances.max() < limit


def test_a_laser_that_reverses_its_beams_and_stamps_their_end_is_learnt_in_two_turns(caplog):
    run, _ = case("clockwise-laser")
    turned = np.abs(np.diff(np.unwrap(np.arctan2(run.truth[:, 1, 0], run.truth[:, 0, 0]))))
    later = np.searchsorted(turned.cumsum(), np.pi - 0.01)
    assert run.distances[later:].max() < 0.03
    assert np.degrees(np.abs(run.errors[later:, 5]).max()) < 0.5
    assert not run.wrong.any()
    assert [caplog.text.count(setting) for setting in ("beam_order", "time_offsets")] == [1, 1]


def test_a_sparse_lidar_is_held_by_the_doors_of_a_corridor():
    trial = cases.case("sparse-corridor")
    assert trial.run.aligned < 0.08
    assert trial.aligned < 0.08  # the LiDAR is tilted, and the walls must not bend its map


def test_frozen_wheels_are_named_once_and_the_covariance_covers_the_blind_stretch(caplog):
    run, localizer = case("frozen-odometry")
    sigmas = np.sqrt(np.trace(run.covariances[:, :3, :3], axis1=1, axis2=2))
    assert (run.distances < 4 * sigmas)[run.states == "tracking"].all()
    assert run.distances[-1] < 0.05
    assert (caplog.text.count("wheel odometry contradicts"), list(localizer.accounts.faults)) == (
        1,
        ["wheels"],
    )


def test_the_near_face_of_a_wall_is_the_one_that_is_matched():
    assert case("far-face")[0].distances[-50:].max() < 0.03


def test_off_the_map_it_carries_on_by_scan_odometry_and_never_jumps_to_the_twin():
    run, _ = case("twin-wing")
    assert set(run.states[-150:]) == {"coasting"}
    assert "scan odometry" in run.results[-1].reason
    assert run.distances.max() < 0.15
    assert run.covariances[-1, 1, 1] > 4 * run.covariances[0, 1, 1]


def test_people_who_go_along_neither_drag_the_pose_nor_stay_in_the_map():
    run, localizer = case("crowd")
    assert set(run.states) == {"tracking"}
    assert run.distances.max() < 0.1
    points = localizer.tiles.snapshot().points()[:, :2]
    assert np.mean(KDTree(run.truth[:, :2, 3]).query(points)[0] < 0.45) < 0.005  # on its way


@pytest.mark.parametrize(
    "name",
    [
        "depth-camera", "coarse-map", "old-corridor", "emptied-car-park", "dense-crowd", "lorries",
        "long-gap",
    ],
)  # fmt: skip
def test_old_maps_cheap_sensors_and_things_that_move_are_coped_with(name):
    assert of_case(name, 0)["right"]

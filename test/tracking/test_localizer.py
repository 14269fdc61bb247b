import dataclasses

import numpy as np
import pytest
from helpers.scenes import off, town
from helpers.wire import DRIVERS, wire

from benchmarks.runs import AT_ORIGIN, follow, moved_odometry, simulate, truth_of
from gcvo_ros import Config, InputError, Localizer
from gcvo_ros.cli.run import open_recording
from gcvo_ros.config import METHODS
from gcvo_ros.geometry import se3
from gcvo_ros.sim.vehicle import EPOCH_NS, Drive


def changed(reading, **fields):
    return dataclasses.replace(reading, scan=dataclasses.replace(reading.scan, **fields))


@pytest.mark.parametrize("driver", DRIVERS)
def test_every_drivers_bag_is_deskewed_to_its_header_stamp(tmp_path, driver):
    drive, _, _, points = town(2.0)
    readings = list(
        open_recording(wire.bag(tmp_path / "a", wire.drive(drive, driver)), Config()).readings
    )
    truth = drive.truth(np.array([(r.scan.stamp_ns - EPOCH_NS) * 1e-9 for r in readings]))
    rmse = follow(Localizer(AT_ORIGIN, points), readings, truth).rmse
    assert rmse < 0.04 if DRIVERS[driver][2] else rmse > 0.4


def test_mapping_starts_with_an_identity_correction_that_composes_with_the_wheels():
    _, readings, truth, _ = town()
    readings = [moved_odometry(r, se3.from_euler(50, 7, 0, 2)) for r in readings[:10]]
    results = follow(Localizer(), readings, truth).results
    np.testing.assert_allclose(results[0].T_map_odom, np.eye(4), atol=1e-9)
    np.testing.assert_allclose(
        results[-1].T_map_odom @ readings[-1].T_odom_base, results[-1].T_map_base, atol=1e-9
    )


def test_while_odometry_is_missing_the_pose_goes_on_and_the_correction_stands():
    _, readings, truth, _ = town()
    late = [dataclasses.replace(r, T_odom_base=None, velocity=None) for r in readings[10:15]]
    run = follow(Localizer(), readings[:10] + late + readings[15:20], truth)
    np.testing.assert_array_equal(run.results[14].T_map_odom, run.results[9].T_map_odom)
    assert run.distances.max() < 0.1


def test_a_false_start_with_no_wheels_costs_the_first_scans_and_says_so_in_the_covariance():
    _, readings, truth, _ = town()
    run = follow(Localizer(Config(wheels=False)), [town(2.0, seed=4)[1][0], *readings[1:20]], truth)
    assert run.states[-1] == "tracking"
    assert np.abs(run.errors[-1] - run.errors[5]).max() < 0.1
    assert run.covariances[-1, 0, 0] > run.errors[-1, 0] ** 2 > 0.5


@pytest.mark.parametrize(
    ("scene", "seed", "changes"),
    [
        ("town", 4, {}),
        ("race-track", 4, {}),
        ("race-track", 13, {}),  # its first fit has a weak direction
        ("race-track", 14, {}),  # and here the one after deskew
        ("race-track", 10, {}),  # standing still fits nearly as well
        ("town", 13, {"beams": 16, "speed": 25}),  # under a tenth of it lies on the first scan
    ],
)
def test_with_no_wheels_a_first_scan_at_speed_is_coped_with(scene, seed, changes):
    run = simulate(Drive.through(scene, seed, seconds=2, **changes), surveyed=False, wheels=False)
    assert set(run.states) == {"tracking"}
    assert run.distances.max() < 0.01 * np.linalg.norm(run.truth[-1, :3, 3])


@pytest.mark.parametrize(
    "settings",
    [{"method": m} for m in METHODS] + [{"target": "frame"}, {"thinning": "random"}],
    ids=str,
)
def test_every_method_tracks(settings):
    _, readings, truth, _ = town()
    run = follow(Localizer(Config(**settings)), readings[:5], truth)
    assert set(run.states) == {"tracking"}
    assert run.distances.max() < (0.25 if settings.get("method") in ("icp", "cvo") else 0.1)


def test_with_no_motion_distortion_the_first_scans_do_not_tilt_the_map():
    drive = Drive.through("town", 9, seconds=4, distorted=False)
    assert simulate(drive, surveyed=False, wheels=False).rmse < 0.005


def test_results_do_not_depend_on_the_number_of_threads():
    drive = Drive.through("town", beams=64, columns=2048, seconds=0.5)
    coloured = [changed(r, points=r.scan.points[:, [0, 1, 2, 3, 3, 3]]) for r in drive.readings()]
    runs = (follow(Localizer(Config(threads=n)), coloured, truth_of(drive)) for n in (1, 3))
    np.testing.assert_array_equal(*(run.errors for run in runs))  # colour is thinned in many chunks


@pytest.mark.parametrize("beams", [1, 32])
def test_a_laser_or_the_planar_setting_keeps_the_pose_on_the_floor(beams):
    run = simulate(
        Drive.through("town", 3, beams=beams, speed=3, seconds=4, height=1.0),
        False,
        planar=beams > 1,
    )
    assert max(np.abs(r.T_map_base[2] - [0, 0, 1, 0]).max() for r in run.results) < 1e-9
    assert run.distances.max() < 0.1


def test_the_vehicles_own_body_and_misses_do_no_harm():
    _, readings, truth, _ = town()
    extra = np.random.default_rng(0).uniform([-1.5, -0.8, -0.6, 0], [1.2, 0.8, -0.6, 1], (4000, 4))
    extra[:300], extra[300:600], extra[600:900] = np.nan, np.inf, 0
    spoilt = [
        changed(
            r, points=np.vstack([r.scan.points, extra]), times=np.r_[r.scan.times, np.zeros(4000)]
        )
        for r in readings
    ]
    assert follow(Localizer(), spoilt[:20], truth).distances.max() < 0.1


@pytest.mark.parametrize("surveyed", [True, False])
def test_two_lidars_that_share_no_view_correct_one_pose(surveyed):
    drive, _, _, points = town()
    seconds, readings, turn = np.arange(60) * 0.05, [], se3.from_euler(-2, 0.3, 0.1, np.pi)
    for k, reading in enumerate(map(drive.reading, seconds)):
        half = reading.scan.points[:, 0] * (-1) ** k > 1
        T = turn if k % 2 else np.eye(4)
        reading = changed(
            reading,
            points=se3.transform(se3.inverse(T), reading.scan.points[half]),
            times=reading.scan.times[half],
        )
        readings.append(
            dataclasses.replace(reading, topic=str(k % 2), T_base_sensor=reading.T_base_sensor @ T)
        )
    run = follow(Localizer(AT_ORIGIN, points if surveyed else None), readings, drive.truth(seconds))
    assert np.mean(run.states == "tracking") > 0.95
    assert run.rmse < (0.04 if surveyed else 0.25)


@pytest.mark.parametrize("surveyed", [True, False])
def test_a_looping_bag_starts_again_where_it_began(surveyed):
    _, readings, truth, points = town()
    run = follow(
        Localizer(AT_ORIGIN, points if surveyed else None), readings * 2, np.vstack([truth] * 2)
    )
    assert set(run.states) == {"tracking"}
    assert run.distances.max() < 0.15


def test_empty_repeated_shuffled_and_unstamped_scans_poison_nothing():
    _, good, truth, points = town()
    empty = [
        changed(good[0], points=p, times=None) for p in (np.zeros((0, 3)), np.full((99, 4), np.nan))
    ]
    unstamped = dataclasses.replace(changed(good[9], stamp_ns=0), T_odom_base=None, velocity=None)
    shuffled = [good[k] for k in (4, 7, 5, 8)]
    readings = [*empty, *good[:5], *shuffled, unstamped, *good[10:20], *good[30:]]
    for localizer in (Localizer(), Localizer(AT_ORIGIN, points)):
        results = follow(localizer, readings, truth).results
        assert [(r.state, r.T_map_base, r.reason) for r in results[:2]] == [
            ("searching", None, "the scan has no usable points")
        ] * 2
        assert results[-1].state == "tracking"
        assert off(results[-1].T_map_base, truth[-1]) < 0.15
        assert results[-1].covariance[0, 0] < 1


@pytest.mark.parametrize(
    "bad",
    [
        {"points": np.zeros((9, 2))},
        {"points": "text"},
        {"T_odom_base": np.zeros((4, 4))},
        {"T_odom_base": np.full((4, 4), np.nan)},
        {"times": np.zeros(3)},
        {"velocity": [1]},
        {"stamp_ns": np.nan},
    ],
    ids=lambda bad: next(iter(bad)),
)
def test_a_bad_argument_is_refused_by_name_and_the_next_scan_is_fine(bad):
    _, readings, truth, _ = town()
    follow(localizer := Localizer(), readings[:3], truth)
    with pytest.raises(InputError, match=next(iter(bad))):
        localizer.step(**readings[3].arguments() | bad)
    assert off(localizer.step(**readings[3].arguments()).T_map_base, truth[3]) < 0.05


def test_a_sparse_lidar_at_2_hz_tracks_with_no_wheels():
    drive = Drive.through("town", 5, beams=32, columns=512, period=0.5, speed=8, seconds=15)
    assert (
        follow(Localizer(Config(wheels=False)), drive.readings(), truth_of(drive)).distances.max()
        < 1.0
    )

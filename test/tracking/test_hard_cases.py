"""The covariance, and tracking where geometry or the wheels fail. The seed is not the docs'."""

import dataclasses

import numpy as np
import pytest
from helpers.scenes import town

from benchmarks import accuracy
from benchmarks.runs import AT_ORIGIN, follow, moved_odometry, simulate, truth_of
from benchmarks.situations.measures import written
from benchmarks.situations.trial import tried
from gcvo_ros import Localizer
from gcvo_ros.geometry import se3
from gcvo_ros.sim.vehicle import Drive

SEED = 11


@pytest.mark.parametrize(
    ("scene", "limit"), [("town", 0.04), ("race-track", 0.1), ("dirt-track", 0.06)]
)
def test_on_a_prior_map_the_pose_is_right_and_the_covariance_honest(scene, limit):
    run = simulate(Drive.through(scene, SEED), surveyed=True)
    assert run.rmse < limit
    assert run.coverage() >= 0.9
    assert run.caution <= 4


@pytest.mark.parametrize("scene", accuracy.WEAK)
def test_while_mapping_the_weak_directions_are_counted_and_follow_the_wheels(scene):
    run = simulate(Drive.through(scene, SEED), surveyed=False)
    assert run.weak(accuracy.WEAK[scene]) >= 0.9
    assert run.coverage() >= 0.9
    if scene == "corridor":
        assert abs(run.errors[-1, 0]) < min(0.03 * 45, 3 * run.covariances[-1, 0, 0] ** 0.5)
        assert np.abs(run.errors[:, 1:3]).max() < 0.1


@pytest.mark.parametrize("scene", ["corridor", "round-room"])
def test_edges_of_intensity_that_run_along_a_weak_direction_do_not_hide_it(scene):
    run = simulate(Drive.through(scene, SEED, seconds=4), surveyed=True)
    assert run.weak(1) >= 0.9
    assert run.coverage() >= 0.9


@pytest.mark.parametrize("seed", [SEED, SEED + 1])
def test_along_a_bare_corridor_on_a_grid_the_sigma_keeps_up_with_the_error(tmp_path, seed):
    run = tried(written("far-face", seed, tmp_path)).run
    half = len(run.results) // 2  # some 12 m since its open end, and before the other is in range
    assert run.sigmas[half] > 0.25
    assert (run.distances < 3 * run.sigmas)[:half].all()


def test_paint_localizes_on_a_flat_pad_whatever_the_scale_of_intensity():
    drive = Drive.through("skid-pad", SEED)
    run = follow(
        Localizer(AT_ORIGIN, drive.survey() * [1, 1, 1, 255]), drive.readings(), truth_of(drive)
    )
    assert run.rmse < 0.25
    assert np.linalg.norm(drive.odometry(12.4)[:3, 3] - run.truth[-1, :3, 3]) > 2


@pytest.mark.parametrize("shade", ["constant", "noise"])
def test_intensity_that_says_nothing_changes_nothing(shade):
    drive = Drive.through("skid-pad", SEED, seconds=1.5)
    points = drive.survey()
    points[:, 3] = 1 if shade == "constant" else np.random.default_rng(0).random(len(points))
    runs = [
        follow(Localizer(AT_ORIGIN, p), drive.readings(), truth_of(drive))
        for p in (points, points[:, :3])
    ]
    np.testing.assert_allclose(runs[0].errors, runs[1].errors, atol=1e-6)


@pytest.mark.parametrize("degrees", [-0.2, 0.2])
def test_while_mapping_the_covariance_covers_beams_that_point_too_high_or_low(degrees):
    _, readings, truth, _ = town(8.0)

    def tilted(reading):
        points = reading.scan.points.copy()
        points[:, 2] += np.radians(degrees) * np.hypot(points[:, 0], points[:, 1])
        return dataclasses.replace(reading, scan=dataclasses.replace(reading.scan, points=points))

    run = follow(Localizer(), map(tilted, readings), truth)
    assert abs(run.errors[-1, 2]) > 0.3
    assert (np.abs(run.errors[-1]) < 1.5 * np.sqrt(np.diag(run.covariances[-1])))[2:5].all()


def test_wheel_spin_and_an_odometry_reset_are_ridden_out():
    distances = accuracy.spin_and_reset(SEED).distances
    assert np.mean(distances < 0.25) >= 0.95
    assert distances[-20:].max() < 0.05


@pytest.mark.parametrize("is_silent", [True, False])
def test_an_odometry_that_starts_again_while_the_scans_pause_is_not_taken_for_a_drive(is_silent):
    drive = Drive.through("office", SEED, beams=1, columns=360, laser=True, stops=((15, 30),))
    restart, localizer, truth = se3.inverse(drive.odometry(20.0)), Localizer(), truth_of(drive)
    assert np.linalg.norm(restart[:3, 3]) > 10
    localizer.set_pose(truth[0])
    for k in range(180):
        last = (reading := drive.reading(k / 10)).apply(localizer)
    extrapolator = last.extrapolator()
    for k in range(270 if is_silent else 180, 280):
        stamp_ns = reading.scan.stamp_ns + (k - 179) * 10**8
        for taker in (localizer, extrapolator):
            taker.add_odometry(stamp_ns, np.eye(4) if k >= 200 else drive.odometry(k / 10))
    assert se3.distance(extrapolator.at(stamp_ns).T, truth[279]) < 0.15
    after = (moved_odometry(drive.reading(k / 10), restart) for k in range(280, 340))
    run = follow(localizer, after, truth[280:])
    assert run.states[-1] == "tracking"
    assert run.distances.max() < 0.15


def test_a_parked_vehicle_stays_put_and_its_map_does_not_grow():
    moved, grown = accuracy.parked(SEED, seconds=20)
    assert moved < 0.01
    assert grown == 0


def test_a_vehicle_that_is_pushed_on_still_wheels_is_followed():
    drive = Drive.through("town", SEED, speed=0.2, seconds=4)
    still = (
        dataclasses.replace(r, T_odom_base=np.eye(4), velocity=np.zeros(6))
        for r in drive.readings()
    )
    assert follow(Localizer(), still, truth_of(drive)).distances.max() < 0.05


def test_wheels_that_were_calibrated_drift_less_when_the_scans_fail():
    drive, readings, truth, points = town(8.0)
    blind = [
        dataclasses.replace(r, scan=dataclasses.replace(r.scan, points=r.scan.points * np.nan))
        for r in readings
    ]
    run = follow(Localizer(AT_ORIGIN, points), readings[:50] + blind[50:], truth)
    raw = truth[49] @ se3.inverse(drive.odometry(4.9)) @ drive.odometry(7.9)
    assert set(run.states[50:]) == {"coasting"}
    assert run.distances[-1] < np.linalg.norm(raw[:3, 3] - truth[-1, :3, 3]) / 3
    assert (np.diff(np.trace(run.covariances[50:], axis1=1, axis2=2)) > 0).all()


def test_the_corrections_covariance_is_that_of_sampled_corrections():
    _, readings, _, points = town()
    far = dataclasses.replace(readings[0], T_odom_base=se3.from_euler(800, -300, 0, 1))
    result = Localizer(AT_ORIGIN, points).step(**far.arguments())
    draws = np.random.default_rng(0).multivariate_normal(np.zeros(6), result.covariance, 4000)
    corrections = (
        se3.nudged(result.T_map_base, draw) @ se3.inverse(far.T_odom_base) for draw in draws
    )
    sampled = np.cov(np.array([se3.difference(T, result.T_map_odom) for T in corrections]).T)
    scale = np.outer(*[np.sqrt(np.diag(sampled))] * 2)
    np.testing.assert_allclose(result.correction_covariance / scale, sampled / scale, atol=0.08)

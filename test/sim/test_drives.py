"""What the simulated sensors report agrees with the truth."""

import dataclasses

import numpy as np
import pytest
from scipy.constants import g
from scipy.integrate import cumulative_trapezoid
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from gcvo_ros.geometry import se3
from gcvo_ros.sim.gnss import Gnss
from gcvo_ros.sim.imu import Imu
from gcvo_ros.sim.motion import HANDHELD, rough_ground
from gcvo_ros.sim.vehicle import EPOCH_NS, Drive

ASKEW = Imu(rate=1000, mount=(0.7, -0.4, 1.1, 2.0, -0.5, 3.0)).ideal()


def record(name, **changes):
    drive = Drive.through(name, **{"seconds": 3, "beams": 1, "columns": 4} | changes)
    samples = [sample for reading in drive.readings() for sample in reading.imu]
    stamps, turns, forces, _ = map(np.array, zip(*samples, strict=True))
    return drive, (stamps - EPOCH_NS) * 1e-9, turns, forces


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("town", {"start": 50, "speed": 6, "sway": rough_ground()}),
        ("round-room", {"start": -2}),  # across the end of the lap
        ("corridor", {"stops": ((0, 1),)}),
        ("office", {"start": 6, "sway": HANDHELD}),
        ("office", {"ride": (0.5, 2.5, 3)}),
    ],
)
def test_an_ideal_imu_integrates_to_the_true_trajectory(name, changes):
    drive, seconds, turns, forces = record(name, imu=ASKEW, **changes)
    truth, around = (drive.truth(t) @ ASKEW.T_base_imu for t in (seconds, np.array([-1e-5, 1e-5])))
    attitudes = [truth[0, :3, :3]]
    for step in Rotation.from_rotvec((turns[1:] + turns[:-1]) / 2 / ASKEW.rate).as_matrix():
        attitudes.append(attitudes[-1] @ step)
    accelerations = np.einsum("nij,nj->ni", attitudes, forces) - [0, 0, g]
    velocities = cumulative_trapezoid(accelerations, seconds, axis=0, initial=0)
    velocities += (around[1] - around[0])[:3, 3] / 2e-5
    places = truth[0, :3, 3] + cumulative_trapezoid(velocities, seconds, axis=0, initial=0)
    np.testing.assert_allclose(attitudes, truth[:, :3, :3], atol=2e-5)
    np.testing.assert_allclose(places, truth[:, :3, 3], atol=1e-3)


def test_an_imu_has_its_noise_bias_unit_limits_and_gaps():
    _, _, *ideal = record("plane", imu=Imu().ideal())
    _, _, *noisy = record("plane", imu=Imu())
    for errors, density, bias in zip(np.subtract(noisy, ideal), Imu.noise, Imu.bias, strict=True):
        assert errors.std(axis=0) == pytest.approx(density * Imu.rate**0.5, rel=0.15)
        assert 0.2 * bias < np.linalg.norm(errors.mean(axis=0)) < 4 * bias
    imu = Imu(in_g=True, limits=(0.3, 99), gaps=((1, 1.5),))
    _, seconds, turns, forces = record("plane", imu=imu, sway=rough_ground())
    assert np.diff(seconds).max() == pytest.approx(0.505)
    assert abs(turns).max() == 0.3
    assert forces[:, 2].mean() == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("error", [-0.2, 0, 0.13])
def test_readings_hold_each_sample_once_and_cover_sweeps_that_are_stamped_early_or_late(error):
    drive = Drive.through("plane", seconds=1, columns=4, imu=Imu(rate=96), stream_odometry=True)
    readings = list(dataclasses.replace(drive, stamp_error=error).readings())
    for name, period in (("imu", 1e9 / 96), ("odometry", 2e7)):
        stamps = [sample.stamp_ns - EPOCH_NS for r in readings for sample in getattr(r, name)]
        np.testing.assert_allclose(stamps, np.arange(len(stamps)) * period, atol=1)
        assert all(getattr(r, name)[-1].stamp_ns >= r.scan.stamp_ns + 10**8 for r in readings)
    assert readings[5].scan.stamp_ns - EPOCH_NS == round((0.5 + error) * 1e9)
    np.testing.assert_array_equal(readings[5].scan.points, drive.reading(0.5).scan.points)
    np.testing.assert_allclose(readings[5].T_odom_base, drive.odometry(0.5 + error))


def test_rough_ground_acts_within_a_sweep_and_not_on_the_wheels():
    smooth, rough = (Drive.through("plane", noise=0, sway=sway) for sway in (None, rough_ground()))
    frame = rough.frame(1.0)
    poses = rough.truth(1.0 + frame.times.astype(float)) @ rough.T_base_sensor
    heights = np.einsum("nj,nj->n", poses[:, 2, :3], frame.points[:, :3]) + poses[:, 2, 3]
    assert abs(heights).max() < 1e-3
    assert abs(se3.transform(poses[0], frame.points)[:, 2]).max() > 1
    np.testing.assert_array_equal(rough.wheels[1], smooth.wheels[1])


@pytest.mark.parametrize(
    ("pattern", "up", "around"), [("mid360", (-7, 52), 180), ("narrow", (-15, 15), 15)]
)
def test_a_livox_pattern_fills_its_view_and_never_repeats(pattern, up, around):
    drive = Drive.through("office", pattern=pattern, beams=4, columns=1250, sway=HANDHELD)
    clouds = [drive.frame(second).points[:, :3] for second in (2.0, 2.1)]
    assert [len(cloud) for cloud in clouds] == [5000, 5000]  # a closed room, however it is held
    first, second = (cloud / np.linalg.norm(cloud, axis=1)[:, None] for cloud in clouds)
    assert np.degrees(np.arcsin([first[:, 2].min(), first[:, 2].max()])) == pytest.approx(
        up, abs=0.5
    )
    assert np.degrees(np.arctan2(first[:, 1], first[:, 0]).max()) == pytest.approx(around, abs=0.5)
    assert np.median(cKDTree(first).query(second)[0]) > 1e-3
    assert drive.reading(0).T_odom_base is None


def test_a_kidnap_moves_the_truth_between_two_scans_and_not_the_wheels_or_the_imu():
    drive, _, turns, forces = record("office", kidnap=(10, 20.0), imu=Imu())
    steps = np.linalg.norm(np.diff(drive.truth_at_stamps()[:, :3, 3], axis=0), axis=1)
    assert np.flatnonzero(steps > 0.11).tolist() == [9]
    assert abs(np.diff(drive.wheels[1])).max() < 0.03
    assert abs(turns).max() < 1 and abs(forces).max() < 11


def test_fixes_follow_the_antenna_with_a_wandering_error_an_outage_and_a_jump():
    gnss = Gnss(rate=5, correlation_time=2, outages=((20, 30),), jumps=((50, 52, 40.0),))
    drive = Drive.through("plane", seconds=200, period=5, columns=4, gnss=gnss)
    fixes = [fix for reading in drive.readings() for fix in reading.fixes]
    seconds = np.array([fix.stamp_ns - EPOCH_NS for fix in fixes]) * 1e-9
    assert sorted(set(np.diff(seconds).round(3))) == [0.2, 10.2]
    places = np.array([gnss.reference.in_map(*fix[1:4]) for fix in fixes])
    errors = places - (drive.truth(seconds) @ [*gnss.antenna, 1])[:, :3]
    jumped = np.linalg.norm(errors, axis=1) > 20
    assert seconds[jumped] == pytest.approx(np.arange(50, 51.9, 0.2))
    assert errors[~jumped].std(axis=0) == pytest.approx(gnss.sigma, rel=0.25)
    assert np.corrcoef(errors[1:, 2], errors[:-1, 2])[0, 1] == pytest.approx(0.9, abs=0.05)

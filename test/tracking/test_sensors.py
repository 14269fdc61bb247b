"""The IMU, clocks and sensors that fail, on simulated drives."""

import dataclasses
from functools import cache

import numpy as np
import pytest

from benchmarks import sensors
from benchmarks.data import recorded, with_rows
from benchmarks.runs import AT_ORIGIN, follow, simulate, truth_of
from gcvo_ros import Config, InputError, Localizer
from gcvo_ros.geometry import se3
from gcvo_ros.sim.imu import Imu
from gcvo_ros.sim.vehicle import EPOCH_NS, Drive

SEED = 6
SPARSE = {"beams": 16, "columns": 512}


@cache
def rough():
    drive = sensors.rough(SEED, seconds=4, **SPARSE)
    return drive, list(drive.readings()), drive.survey()


def with_imu(imu):
    """The rough drive's scans, with the samples of another IMU."""
    drive, readings, _ = rough()
    other = dataclasses.replace(drive, imu=imu, beams=1, columns=8).readings()
    return [dataclasses.replace(r, imu=o.imu) for r, o in zip(readings, other, strict=True)]


def on_the_map(readings):
    localizer = Localizer(AT_ORIGIN, rough()[2])
    return follow(localizer, readings, truth_of(rough()[0])), localizer


def degrees(run):
    return np.degrees(np.sqrt(np.mean(np.sum(run.errors[:, 3:] ** 2, axis=1))))


@pytest.mark.parametrize(
    "imu",
    [Imu(), Imu(50, (0.5, 0.3, 1.0, 2.0, 0.4, 3.0), in_g=True), Imu(1000, gaps=((1.5, 1.58),))],
    ids=["plain", "slow, askew and in g", "fast, with a gap"],
)
def test_on_rough_ground_any_imu_gives_the_pose_and_an_honest_covariance(imu, caplog):
    run, _ = on_the_map(with_imu(imu))
    assert run.rmse < 0.02
    assert degrees(run) < 0.2
    assert run.coverage() >= 0.9
    assert caplog.text == ""


@pytest.mark.parametrize(
    "imu",
    [Imu(gaps=((0, 1),)), Imu(gaps=((1, 2.5),)), Imu(limits=(0.7, 40))],
    ids=["starts late", "stops and returns", "saturates"],
)
def test_an_imu_that_is_missing_or_saturated_costs_no_more_than_having_none(imu):
    run, _ = on_the_map(with_imu(imu))
    assert set(run.states) == {"tracking"}
    assert run.distances.max() < 0.2
    assert run.distances[-8:].max() < (0.03 if imu.gaps else 0.1)


@pytest.mark.parametrize(
    ("turn", "faults", "words"),
    [((np.pi / 2, 0, 0), ["imu"], "the IMU contradicts"), ((0, 0, np.pi), [], "is turned by")],
    ids=["yawed, which takes a turn to mend", "upside down"],
)
def test_an_imu_with_a_wrong_mount_is_set_aside_or_corrected_and_named_once(
    turn, faults, words, caplog
):
    def turned(sample):
        return sample._replace(T_base_imu=sample.T_base_imu @ se3.from_euler(0, 0, 0, *turn))

    run, localizer = on_the_map(
        dataclasses.replace(r, imu=[*map(turned, r.imu)]) for r in rough()[1]
    )
    assert list(localizer.accounts.faults) == faults
    assert caplog.text.count(words) == len(caplog.records) == 1
    assert run.distances[10:].max() < 0.2


def test_an_imu_that_recovers_is_taken_up_again():
    def stuck(sample):
        late = 0.5 < (sample.stamp_ns - EPOCH_NS) * 1e-9 < 1.0
        return sample._replace(angular_velocity=np.array([0, 0, 1.0])) if late else sample

    run, localizer = on_the_map(
        dataclasses.replace(r, imu=[*map(stuck, r.imu)]) for r in rough()[1]
    )
    assert localizer.accounts.faults == {}
    assert np.degrees(np.abs(run.errors[-3:, 3:]).max()) < 0.2


def test_with_an_imu_and_no_wheels_a_map_begun_in_motion_on_a_tilted_base_is_level():
    drive, readings, _ = rough()
    tilt = se3.from_euler(0, 0, 0, 0, 0.3, -0.2)  # the new base, on the old one

    def tilted(reading):
        back = se3.inverse(tilt)
        imu = [s._replace(T_base_imu=back @ s.T_base_imu) for s in reading.imu]
        mount = back @ reading.T_base_sensor
        return dataclasses.replace(
            reading, imu=imu, T_base_sensor=mount, T_odom_base=None, odometry=()
        )

    run = follow(Localizer(), map(tilted, readings), truth_of(drive) @ tilt)
    ups = np.array([result.T_map_base[2, :3] for result in run.results])
    assert np.degrees(np.linalg.norm(ups - run.truth[:, 2, :3], axis=1))[-20:].max() < 1.0
    assert run.aligned < 0.03


def test_the_wheels_noise_on_a_straight_road_is_not_taken_for_a_time_offset(caplog):
    drive = Drive.through("town", 0, **SPARSE, period=0.05, seconds=4, stream_odometry=True)
    run = follow(Localizer(AT_ORIGIN, drive.survey(0.2)), drive.readings(), truth_of(drive))
    assert run.distances.max() < 0.05
    assert "stamped" not in caplog.text


@pytest.mark.parametrize("late", [-0.2, 0.0, 0.2])
def test_the_pose_is_that_at_its_stamp_on_the_odometrys_clock(late, caplog):
    laser = {"beams": 1, "columns": 360, "laser": True, "stream_odometry": True}
    drive = Drive.through("office", SEED, **laser, stamp_error=late, seconds=25, stops=((6, 8),))
    run = simulate(drive, surveyed=True)
    assert run.distances[-60:].max() < 0.03
    assert caplog.text.count("time_offsets: [") == bool(late)
    if late:
        assert float(caplog.text.partition("[")[2].partition("]")[0]) == pytest.approx(
            -late, abs=0.03
        )


def test_between_scans_the_pose_and_the_twist_are_carried_on_by_the_samples():
    drive, readings, points = rough()
    localizer = Localizer(AT_ORIGIN, points)
    extrapolator = [reading.apply(localizer) for reading in readings[:20]][-1].extrapolator()
    for reading in readings[20:22]:
        for sample in reading.imu:
            extrapolator.add_imu(*sample)
        for update in reading.odometry:
            extrapolator.add_odometry(*update)
    T, covariance, twist, _ = extrapolator.at(EPOCH_NS + 2_170_000_000)
    before, truth, after = drive.truth(np.array([2.169, 2.17, 2.171]))
    assert np.abs(se3.difference(T, truth) * [1, 1, 1, 10, 10, 10]).max() < 0.03
    np.testing.assert_allclose(twist, se3.log(se3.inverse(before) @ after) / 0.002, atol=0.1)
    assert np.linalg.eigvalsh(covariance).min() > 0


@pytest.mark.parametrize("bad", [[np.nan, 0, 0], [1, 2], "text"], ids=str)
def test_a_bad_imu_sample_is_refused_by_name(bad):
    with pytest.raises(InputError, match="angular_velocity"):
        Localizer().add_imu(0, bad, [0, 0, 9.8])


def test_a_sparse_lidar_that_starts_at_rest_with_no_wheels_does_not_jump():
    assert sensors.from_rest(SEED).distances.max() < 0.3


def test_a_handheld_lidar_with_a_narrow_view_keeps_its_height():
    assert np.abs(sensors.handheld(SEED, seconds=10).errors[:, 2]).max() < 0.5


@pytest.mark.parametrize("order", ["as two merged LiDARs", "every 16th point"])
def test_the_order_and_the_density_of_real_points_do_not_matter(data, order):
    readings, truth = recorded("kitti-00")
    changed = (with_rows(reading, sensors.ORDERS[order]) for reading in readings[:50])
    assert follow(Localizer(Config(wheels=False)), changed, truth).aligned < 0.15


def test_a_real_imu_keeps_a_real_drive_level_and_accurate(data):
    run = follow(Localizer(), *recorded("kitti-00-imu"))
    assert run.aligned < 0.26
    assert np.degrees(np.abs(run.results[-1].T_map_base[2, :3] - run.truth[-1, 2, :3]).max()) < 1.5


@pytest.mark.parametrize("lasers", [1, 2])
def test_real_lasers_at_two_heights_localize_on_a_drawn_grid(data, lasers):
    run = sensors.jarvis(lasers)
    assert len(run.results) > 190 * lasers
    assert run.rmse < 0.02 * lasers
    misplaced = run.distances > np.maximum(0.15, 4 * run.sigmas)
    assert not (misplaced & (run.states == "tracking")).any()
    if lasers == 1:  # the one that the grid suits
        assert not run.wrong.any()
        assert run.coverage(se3.PLANE) >= 0.9
        assert run.caution < 3

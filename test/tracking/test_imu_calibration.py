"""An IMU as drivers really send it: turned, in other units, or with no gravity."""

import dataclasses
import re
from functools import cache

import numpy as np
import pytest
from scipy.constants import g
from scipy.spatial.transform import Rotation

from benchmarks.runs import follow, truth_of
from gcvo_ros import Config, Localizer
from gcvo_ros.geometry import se3
from gcvo_ros.sim.imu import Imu
from gcvo_ros.sim.vehicle import EPOCH_NS, Drive


@cache
def office(seed=3, seconds=5):
    drive = Drive.through(
        "office", seed, beams=16, columns=300, seconds=seconds, speed=1.5, imu=Imu(rate=100.0)
    )
    return drive, list(drive.readings())


def mapped(spoil, wheels=True, **drawn):
    drive, readings = office(**drawn)
    localizer = Localizer(Config(wheels=wheels))
    readings = (dataclasses.replace(r, imu=[*map(spoil, r.imu)]) for r in readings)
    return follow(localizer, readings, truth_of(drive)), localizer


def tilt(run):
    return np.degrees(np.arccos(run.results[-1].T_map_base[2, :3] @ run.truth[-1, 2, :3]))


def turned_by(*angles):
    return lambda s: s._replace(T_base_imu=s.T_base_imu @ se3.from_euler(0, 0, 0, *angles))


def in_degrees(sample):
    return sample._replace(angular_velocity=np.degrees(sample.angular_velocity))


def without_gravity(sample):
    T = office()[0].truth(np.array([(sample.stamp_ns - EPOCH_NS) * 1e-9]))[0] @ sample.T_base_imu
    return sample._replace(linear_acceleration=sample.linear_acceleration - g * T[2, :3])


@pytest.mark.parametrize("wheels", [True, False])
@pytest.mark.parametrize(
    ("spoil", "words"),
    [(turned_by(0, 0.52, 0), "is turned by"), (in_degrees, "deg/s"), (without_gravity, "gravity")],
    ids=["pitched", "in degrees", "without gravity"],
)
def test_the_map_is_level_and_the_fault_is_named_once(spoil, words, wheels, caplog):
    run, localizer = mapped(spoil, wheels)
    assert tilt(run) < 1.0
    assert caplog.text.count(words) == 1
    assert localizer.accounts.faults == {}


@pytest.mark.parametrize("angles", [(0.7, 0.5, -0.3), (0, 0, np.pi)], ids=["askew", "hanging"])
def test_after_two_turns_the_account_has_the_true_mount_to_a_degree(angles):
    run, localizer = mapped(turned_by(*angles), wheels=False, seconds=28)
    assert np.ptp(np.unwrap([se3.yaw_of(T) for T in run.truth])) > 3
    localizer.accounts.topics["imu"] = "/imu"
    (used, why) = localizer.accounts.by_topic(localizer.accounts)["/imu"]
    told = [*map(float, re.search(r"yaw (\S+), pitch (\S+) and roll (\S+)", why).groups())]
    assert used
    assert np.degrees(Rotation.from_euler("ZYX", told).magnitude()) < 1.0
    assert tilt(run) < 1.0


def test_a_sound_imu_is_left_alone(caplog):
    mapped(lambda sample: sample, wheels=False, seconds=28)
    assert caplog.text == ""


def test_an_imu_whose_samples_miss_the_scans_is_not_dropped_in_silence(caplog):
    _, localizer = mapped(lambda s: s._replace(stamp_ns=s.stamp_ns - 10**11), seconds=28)
    assert list(localizer.accounts.faults) == ["imu"]
    assert caplog.text.count("the IMU is not used") == 1


def test_a_start_at_rest_with_no_wheels_is_as_sure_as_it_is_right():
    drive = dataclasses.replace(office()[0].scene, stops=((0, 2),))
    drive = dataclasses.replace(office()[0], scene=drive, start=1.0)
    run = follow(Localizer(Config(wheels=False)), drive.readings(), truth_of(drive))
    assert run.sigmas[-1] < 0.1

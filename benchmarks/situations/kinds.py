"""Each kind of trouble, and what counts as right in it. No run that is ever wrong is right."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gcvo_ros.sim.scenes import Rng

from . import draws
from .scenario import Scenario
from .trial import Trial

_ROBOTS_LENGTH, _TOP_SPEED = 0.5, 3.0  # m and m/s: what a step may be


class Kind(NamedTuple):
    situation: str
    right: str
    is_right: Callable[[Trial], bool]

    @staticmethod
    def draw(name: str) -> Callable[[Rng], Scenario]:
        return getattr(draws, name.replace("-", "_"))


def _tracks(situation: str) -> Kind:
    return Kind(situation, "90 % `tracking`", lambda trial: trial.tracking >= 0.9)


def _within(situation: str, metres: float) -> Kind:
    return Kind(situation, f"{100 * metres:g} cm at worst", lambda trial: trial.worst() < metres)


def _aligned(situation: str, metres: float) -> Kind:
    return Kind(situation, f"{100 * metres:g} cm aligned", lambda trial: trial.aligned < metres)


def _level(situation: str, *words: str) -> Kind:
    right = "level to 1 degree, and a warning"
    return Kind(situation, right, lambda trial: trial.tilt < 1 and trial.warned(*words))


def _ends_right(situation: str) -> Kind:
    def is_right(trial: Trial) -> bool:
        on_map = trial.setup.on_map is None or trial.setup.on_map[-1]
        return bool(trial.tracks[-1] and trial.worst(-1) < 0.15) if on_map else trial.tracks.any()

    return Kind(situation, "ends `tracking`, within 15 cm", is_right)


def _never_wrong(situation: str) -> Kind:
    return Kind(situation, "never wrong", lambda _: True)


def _after_two_turns(trial: Trial) -> int:
    truth = trial.run.truth
    turned = np.unwrap(np.arctan2(truth[:, 1, 0], truth[:, 0, 0]))
    spread = np.maximum.accumulate(turned) - np.minimum.accumulate(turned)
    return min(int(spread.searchsorted(math.pi - 0.01)), len(truth) - 20)


def _is_deskewed(trial: Trial) -> bool:
    later = _after_two_turns(trial)
    return trial.worst(later) < 0.03 and np.abs(trial.run.errors[later:, 5]).max() < math.radians(
        0.5
    )


def _makes_no_leap(trial: Trial) -> bool:
    tracked = [result for result in trial.run.results if result.state == "tracking"]
    steps = np.linalg.norm(np.diff([r.T_map_base[:3, 3] for r in tracked], axis=0), axis=1)
    seconds = np.diff([result.stamp_ns for result in tracked]) * 1e-9
    return bool((steps < _ROBOTS_LENGTH + _TOP_SPEED * seconds).all())


def _is_found_by(trial: Trial, share: float) -> bool:
    return trial.tracks.any() and trial.driven[trial.fix] <= share * trial.driven[-1]


KINDS = {
    "given-pose": _tracks("a building with up to 70 % of its things changed, on a flawed map"),
    "no-pose": _ends_right("the same, with no initial pose"),
    "carried": _ends_right("the same, and the robot is carried 8 to 30 m between two scans"),
    "wrong-map": _never_wrong("the map is of another building of the same kind"),
    "mixed": _ends_right(
        "any of those, or mapping; with people, an IMU, skewed stamps, wheel spin, no wheels, a "
        "gap, false returns and reversed beams, each on one run in seven"
    ),
    "depth-camera": _tracks("a depth camera as a laser of 58 degrees and 6 m"),
    "coarse-map": Kind(
        "a cloud thinned to as much as 1 m; no initial pose", "found within ten scans",
        lambda trial: trial.tracks[:10].any(),
    ),
    "old-corridor": Kind(
        "shallow doors, on a 10 cm grid whose walls wander; no initial pose", "found by half way",
        lambda trial: _is_found_by(trial, 0.5),
    ),
    "emptied-car-park": _tracks("most cars have gone, and others have come"),
    "dense-crowd": _never_wrong("some 30 people go along, on a map"),
    "crowd": _tracks("some 14 people go along, while mapping"),
    "lorries": _within("the lorries and the bus around a waiting car pull away", 0.3),
    "long-gap": Kind(
        "while mapping a corridor, the scans stop for up to 15 s", "within the wheels' error",
        lambda trial: trial.worst() < trial.wheel_error + 0.15,
    ),
    "few-returns": Kind(
        "a laser alone outdoors, with false returns, a gap and a blind stretch",
        "no step that a robot could not make", _makes_no_leap,
    ),
    "start-at-rest": Kind(
        "a start at rest with an IMU and no wheels", "sigma under 10 cm",
        lambda trial: trial.run.sigmas[-1] < 0.1,
    ),
    "sparse-flight": _aligned("a drone at 60 m looks down with a Livox", 0.1),
    "turned-points": _level("the points are turned against the IMU", "IMU", "degrees"),
    "imu-without-gravity": _level("the driver has taken gravity out", "IMU"),
    "gyro-in-degrees": _level("the turn rates are in deg/s", "IMU"),
    "imu-on-uptime": Kind(
        "the IMU's stamps count from power-on", "a warning names its clock",
        lambda trial: trial.warned("IMU", "clock"),
    ),
    "false-fix": _aligned("RTK is over 1 m off for a third of the drive, and claims 2 cm", 0.05),
    "cloud-and-ring": Kind(
        "the driver also sends one ring as `/scan`", "2 cm RMS", lambda trial: trial.run.rmse < 0.02
    ),
    "clockwise-laser": Kind(
        "the beams are reversed, and the stamp is the sweep's end",
        "3 cm and 0.5 degrees after two turns", _is_deskewed,
    ),
    "skewed-stamps": Kind(
        "the scans are stamped 0.2 s late or 0.1 s early", "99 % `tracking` after two turns",
        lambda trial: trial.tracks[_after_two_turns(trial) :].mean() >= 0.99,
    ),
    "turret": _within("the LiDAR turns on its base, as TF says", 0.03),
    "nodding-laser": _within("a laser pitches for a second, as TF says", 0.05),
    "parked-no-wheels": _within("a LiDAR stands where it sees almost no floor", 0.1),
    "sparse-corridor": _aligned("a tilted Mid-360 with no wheels enters a corridor", 0.08),
    "frozen-odometry": Kind(
        "the odometry stays at zero, in a corridor that is partly bare", "a warning",
        lambda trial: trial.warned("wheel odometry"),
    ),
    "far-face": Kind(
        "a bare corridor ends in a thin wall with both faces mapped", "3 cm at the end",
        lambda trial: trial.worst(-20) < 0.03,
    ),
    "twin-wing": _never_wrong("it drives off the map into a wing that is built alike"),
    "restocked": _within("half of a warehouse's pallets have changed", 0.05),
}  # fmt: skip

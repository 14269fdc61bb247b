"""Error and covariance: on a prior map and while mapping, and where geometry or wheels fail."""

import dataclasses
from itertools import islice

import numpy as np

from gcvo_ros import Localizer
from gcvo_ros.geometry import se3
from gcvo_ros.sim.vehicle import Drive

from . import sensors
from .data import LOGS, inputs, recorded
from .grids import spoilt
from .runs import AT_ORIGIN, Run, follow, moved_odometry, simulate, truth_of
from .scorecard.model import Outcome

WEAK = {"corridor": 1, "round-room": 1, "plane": 3, "town": 0}


def spin_and_reset(seed: int) -> Run:
    """The wheels turn three times too fast from 3 s to 4 s, and restart at zero at 8 s."""
    drive = dataclasses.replace(Drive.through("town", seed, seconds=12), spin=(3.0, 4.0))
    restart = se3.inverse(drive.odometry(8.0))
    readings = (r if k < 80 else moved_odometry(r, restart) for k, r in enumerate(drive.readings()))
    return follow(Localizer(AT_ORIGIN, drive.survey()), readings, truth_of(drive))


def parked(seed: int, seconds: float) -> tuple[float, int]:
    """How far the pose moves while mapping at a standstill, and how many points the map gains."""
    drive, localizer = Drive.through("town", seed, speed=0.0, seconds=seconds), Localizer()
    readings = drive.readings()
    follow(localizer, islice(readings, 2), truth_of(drive))  # the second scan redoes the first
    before = len(localizer.tiles.snapshot())
    run = follow(localizer, readings, truth_of(drive))
    return float(run.distances.max()), len(localizer.tiles.snapshot()) - before


def on_its_map(name: str, scans: int | None = None, draw: int = 0) -> Run:
    readings, truth = recorded(name, draw)
    return follow(Localizer(AT_ORIGIN, inputs(name) / "map.pcd"), readings[:scans], truth)


def figures_of(run: Run, planar: bool = False) -> Outcome:
    tracking, run = np.mean(run.states == "tracking"), run.posed()
    if not len(run.known):
        return {"tracking": 0.0, "rms_cm": np.inf}
    return {
        "tracking": 100 * tracking, "rms_cm": 100 * run.rmse, "worst_cm": 100 * run.distances.max(),
        "median_cm": 100 * np.median(run.distances), "within": 100 * np.mean(run.distances < 0.3),
        "covered": 100 * run.coverage(se3.PLANE if planar else se3.SPACE), "caution": run.caution,
    }  # fmt: skip


def of_prior_map(name: str, draw: int) -> Outcome:
    return figures_of(on_its_map(name, draw=draw), name in LOGS)


def of_spoilt_grid(name: str, draw: int) -> Outcome:
    return figures_of(follow(Localizer(AT_ORIGIN, spoilt(name)), *recorded(name, draw)), True)


def of_jarvis(lasers: int, draw: int) -> Outcome:
    return figures_of(sensors.jarvis(lasers, draw), planar=True)


def of_scene(name: str, surveyed: bool, seed: int) -> Outcome:
    run = simulate(Drive.through(name, seed), surveyed)
    return figures_of(run) | ({"weak": 100 * run.weak(WEAK[name])} if name in WEAK else {})


def of_rough_ground(surveyed: bool, imu: bool, wheels: bool, seed: int) -> Outcome:
    drive = sensors.rough(seed, 10.0) if imu else sensors.rough(seed, 10.0, imu=None)
    run = simulate(drive, surveyed, wheels=wheels)
    return figures_of(run) | {"aligned_cm": 100 * run.posed().aligned}


def of_spin_and_reset(seed: int) -> Outcome:
    return figures_of(spin_and_reset(seed))


def of_start_from_rest(seed: int) -> Outcome:
    return figures_of(sensors.from_rest(seed))


def of_handheld(seed: int) -> Outcome:
    return figures_of(sensors.handheld(seed))


def of_parking(seed: int) -> Outcome:
    moved, grown = parked(seed, 60)
    return {"worst_cm": 100 * moved, "grown": grown}

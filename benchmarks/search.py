"""Global search: random starts, wrong maps, and a kidnapping."""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gcvo_ros import Localizer
from gcvo_ros.formats.nav2 import Grid
from gcvo_ros.geometry import se3
from gcvo_ros.geometry.compiled import Array
from gcvo_ros.sensors.feed import Reading
from gcvo_ros.formats.point_files import read_points
from gcvo_ros.sim.vehicle import Drive

from .confidence import binned
from .data import LOGS, inputs, recorded
from .grids import spoilt
from .runs import AT_ORIGIN, Run, follow, moved_odometry, truth_of
from .scorecard.model import Outcome

SCANS = 30
_LOG_SCANS = 400  # that a 2D laser is given
_recorded, _spoilt = lru_cache(1)(recorded), lru_cache(1)(spoilt)


class Start(NamedTuple):
    error: float  # m, at the end
    worst: float  # m, of the scans that claimed to be tracking
    scans: int  # before the first fix
    metres: float
    fixed: bool
    run: Run


def start(points: Array | Grid, readings: Iterable[Reading], truth: Array) -> Start:
    readings = list(readings)
    run = follow(Localizer(map=points), readings, truth)
    scans = int(np.sum(run.states == "searching"))
    wheels = np.array([reading.T_odom_base[:3, 3] for reading in readings[: scans + 1]])
    worst = run.distances[run.states[run.known] == "tracking"].max(initial=0)
    metres = np.linalg.norm(np.diff(wheels, axis=0), axis=1).sum()
    return Start(run.distances[-1], worst, scans, metres, scans < len(readings), run)


def whole_town(seed: int) -> Array:
    return Drive.through("town", seed, seconds=40).survey(0.2)


def town_starts(seeds: Iterable[int], each: int) -> Iterator[Start]:
    for seed in seeds:
        points = whole_town(seed)
        for metres in np.random.default_rng(seed).uniform(0, 470, each):
            drive = Drive.through("town", seed, start=metres, seconds=SCANS / 10)
            yield start(points, drive.readings(), truth_of(drive))


def real_starts(name: str, count: int, map_of: str = "") -> Iterator[Start]:
    return starts_on(read_points(inputs(map_of or name) / "map.pcd"), name, count)


def starts_on(points: Array | Grid, name: str, count: int, seed: int = 0) -> Iterator[Start]:
    readings, truth = _recorded(name)
    length = _LOG_SCANS if name in LOGS else SCANS
    ends = np.flatnonzero(np.isfinite(truth[:, 0, 0])) + 1
    for end in np.random.default_rng(seed).choice(ends[ends >= length], count, replace=False):
        yield start(points, readings[end - length : end], truth[end - length : end])


def kidnapping(seed: int) -> Run:
    """After 2 s the vehicle is 80 m further on, and the wheels have noticed nothing."""
    before, after = (Drive.through("town", seed, start=start, seconds=7) for start in (0, 80))
    readings = [before.reading(k / 10) for k in range(20)]
    joint = before.odometry(2.0) @ se3.inverse(after.odometry(2.0))
    readings += [moved_odometry(after.reading(k / 10), joint) for k in range(20, 70)]
    truth = np.concatenate([truth_of(before)[:20], truth_of(after)[20:]])
    return follow(Localizer(AT_ORIGIN, whole_town(seed)), readings, truth)


def _figures(found: Start, limit: float) -> Outcome:
    return {
        "right": bool(found.error < limit), "wrong": bool(found.worst > 1.0), "scans": found.scans,
        "first_fix_m": found.metres, **binned(found.run),
    }  # fmt: skip


def of_town(seed: int) -> Outcome:
    return _figures(next(town_starts([seed], 1)), 0.1)


def of_start(name: str, on_a_spoilt_grid: bool, seed: int) -> Outcome:
    points = _spoilt(name) if on_a_spoilt_grid else read_points(inputs(name) / "map.pcd")
    limit = 0.3 if on_a_spoilt_grid or "kitti" in name else 0.1
    return _figures(next(starts_on(points, name, 1, seed)), limit)


def of_wrong_map(name: str, other: str, seed: int) -> Outcome:
    found = next(starts_on(read_points(inputs(other) / "map.pcd"), name, 1, seed))
    return {"right": not found.fixed, "wrong": found.fixed, **binned(found.run, wrong_map=True)}


def of_kidnapping(seed: int) -> Outcome:
    run = kidnapping(seed)
    off = np.flatnonzero(run.distances > 0.1)
    return {
        "right": bool(run.distances[-1] < 0.1), "wrong": bool(run.wrong.any()),
        "scans": off.max(initial=19) - 19,
    }  # fmt: skip

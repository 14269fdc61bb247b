"""Global search: random starts, wrong maps, a kidnapping, and the time against the map's size."""

import argparse
import time
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from gcvo_ros import Localizer
from gcvo_ros.formats.nav2 import Grid
from gcvo_ros.geometry import se3
from gcvo_ros.geometry.compiled import Array
from gcvo_ros.sensors.feed import Reading
from gcvo_ros.formats.point_files import read_points
from gcvo_ros.search.finder import CONFIRMING
from gcvo_ros.sim.vehicle import Drive

from .data import DRIVES, LOGS, inputs, recorded
from .runs import AT_ORIGIN, Run, follow, moved_odometry, table, truth_of

SCANS = 30
_LOG_SCANS = 400  # that a 2D laser is given


class Start(NamedTuple):
    error: float  # m, at the end
    worst: float  # m, of the scans that claimed to be tracking
    scans: int  # before the first fix
    metres: float
    fixed: bool


def start(points: Array | Grid, readings: Iterable[Reading], truth: Array) -> Start:
    readings = list(readings)
    run = follow(Localizer(map=points), readings, truth)
    scans = int(np.sum(run.states == "searching"))
    wheels = np.array([reading.T_odom_base[:3, 3] for reading in readings[: scans + 1]])
    worst = run.distances[run.states[run.known] == "tracking"].max(initial=0)
    metres = np.linalg.norm(np.diff(wheels, axis=0), axis=1).sum()
    return Start(run.distances[-1], worst, scans, metres, scans < len(readings))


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


def starts_on(points: Array | Grid, name: str, count: int) -> Iterator[Start]:
    readings, truth = recorded(name)
    length = _LOG_SCANS if name in LOGS else SCANS
    ends = np.flatnonzero(np.isfinite(truth[:, 0, 0])) + 1
    for end in np.random.default_rng(0).choice(ends[ends >= length], count, replace=False):
        yield start(points, readings[end - length : end], truth[end - length : end])


def kidnapping(seed: int) -> Run:
    """After 2 s the vehicle is 80 m further on, and the wheels have noticed nothing."""
    before, after = (Drive.through("town", seed, start=start, seconds=7) for start in (0, 80))
    readings = [before.reading(k / 10) for k in range(20)]
    joint = before.odometry(2.0) @ se3.inverse(after.odometry(2.0))
    readings += [moved_odometry(after.reading(k / 10), joint) for k in range(20, 70)]
    truth = np.concatenate([truth_of(before)[:20], truth_of(after)[20:]])
    return follow(Localizer(AT_ORIGIN, whole_town(seed)), readings, truth)


def _summary(name: str, starts: Iterable[Start], limit: float) -> tuple[object, ...]:
    error, worst, scans, metres, _ = np.array(list(starts)).T
    found = f"{np.sum(error < limit)} of {len(error)}"
    return name, f"{100 * limit:.0f} cm", found, np.sum(worst > 1.0), *(
        f"{np.median(values):.3g} / {values.max():.3g}" for values in (scans, metres)
    )  # fmt: skip


def _starts(count: int) -> Iterator[tuple[object, ...]]:
    yield _summary("5 simulated towns", town_starts(range(10, 15), count // 5), 0.1)
    for name in DRIVES + LOGS:
        yield _summary(name, real_starts(name, count), 0.3 if "kitti" in name else 0.1)


def _wrong_maps(count: int) -> Iterator[tuple[object, ...]]:
    others = *DRIVES[1::-1], DRIVES[0], *LOGS[::-1]
    for name, other in zip(DRIVES + LOGS, others, strict=True):
        fixes = sum(s.fixed for s in real_starts(name, count, other))
        yield name, other, f"{fixes} of {count}"
    towns = [Drive.through("town", k, start=9.0 * k, seconds=3) for k in range(1, count + 1)]
    points = whole_town(0)
    fixes = sum(start(points, town.readings(), truth_of(town)).fixed for town in towns)
    yield "simulated towns", "another town", f"{fixes} of {count}"


def _sizes() -> Iterator[tuple[object, ...]]:
    """One town among others, each cut to 200 m square and thinned to 0.3 m."""
    towns = [Drive.through("town", seed, seconds=40).survey(0.3) for seed in range(3)]
    towns = [town[(np.abs(town[:, :2] - [0, 50]) < 100).all(axis=1)] for town in towns]
    reading = Drive.through("town", 0).reading(5.0)
    for side in (1, 1, 2, 5, 10):
        places = [(x, y) for x in range(side) for y in range(side)]
        parts = [towns[bool(x or y) * (1 + x % 2)] + [200 * x, 200 * y, 0, 0] for x, y in places]
        localizer = Localizer(map=np.concatenate(parts))
        seconds, found = [], True
        for _ in range(2):
            localizer.relocalize()
            began = time.perf_counter()
            found &= localizer.step(**reading.arguments()).reason == CONFIRMING
            seconds.append(time.perf_counter() - began)
        yield f"{200 * side} m", f"{len(localizer.tiles):,}", *seconds, found


def _kidnappings() -> Iterator[tuple[int, float]]:
    for run in map(kidnapping, range(5)):
        wrong = np.sum((run.states == "tracking") & (run.distances > 1))
        yield wrong, (np.flatnonzero(run.distances > 0.1).max() - 19) / 10


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--starts", type=int, default=50)
    count, sizes = parser.parse_args().starts, islice(_sizes(), 1, None)  # the first warms up
    table("One search", ("Side of the map", "Points", "First (s)", "Again (s)", "Found"), sizes)
    spans = "Scans: median / most", "Metres: median / most"
    table("Random starts", ("Data", "Within", "Starts", "Wrong place", *spans), _starts(count))
    table("On the wrong map", ("Scans", "Map", "Starts that got a fix"), _wrong_maps(count // 5))
    table("Carried 80 m", ("Wrong yet tracking", "Seconds until within 10 cm"), _kidnappings())


if __name__ == "__main__":
    main()

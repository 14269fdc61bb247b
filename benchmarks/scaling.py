"""Where the time goes, and how it grows with the scan, the map and other work on the machine."""

import dataclasses
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any
from unittest import mock

import numpy as np

from gcvo_ros import Config, Localizer
from gcvo_ros.estimation.filter import Prediction
from gcvo_ros.geometry.compiled import Array
from gcvo_ros.sensors.feed import Reading
from gcvo_ros.formats.point_files import read_points
from gcvo_ros.tracking.matcher import Matcher
from gcvo_ros.tracking.preprocessor import Preprocessor
from gcvo_ros.tracking.tracker import Tracker
from gcvo_ros.tracking.validation import Validator

from .data import inputs, recorded
from .runs import AT_ORIGIN, follow, table

STAGES = {
    "thinning": (Preprocessor, "__call__"),
    "surfels, registration and degeneracy": (Matcher, "match"),
    "the filter's update": (Prediction, "update"),
    "the likelihood": (Validator, "evidence"),
    "map update": (Tracker, "_update_map"),
}


def _stages(readings: list[Reading], truth: Array) -> Iterator[tuple[str, float]]:
    spent = Counter[str]()

    def timed(name: str, function: Any) -> Any:
        def call(*arguments: Any, **named: Any) -> Any:
            start, result = time.perf_counter(), function(*arguments, **named)
            spent[name] += 1e3 * (time.perf_counter() - start) / len(readings)
            return result

        return call

    with ExitStack() as stack:
        for name, (owner, method) in STAGES.items():
            stack.enter_context(
                mock.patch.object(owner, method, timed(name, getattr(owner, method)))
            )
        total = follow(Localizer(Config(wheels=False)), readings, truth).milliseconds.mean()
    yield from spent.items()
    yield "the rest", total - spent.total()
    start = time.perf_counter()
    for reading in readings:
        reading.scan.points.max()
    yield (
        "for comparison: reading the scan once",
        1e3 * (time.perf_counter() - start) / len(readings),
    )


def _loads(readings: list[Reading], truth: Array) -> Iterator[tuple[str, float, float]]:
    def times(scans: list[Reading], points: Array | None = None) -> tuple[float, float]:
        config = Config() if points is None else AT_ORIGIN
        runs = [follow(Localizer(config, points), scans, truth).milliseconds for _ in range(3)]
        return np.median(taken := np.median(runs, axis=0)), np.percentile(taken, 99)

    def denser(reading: Reading) -> Reading:
        points = np.repeat(reading.scan.points, 10, axis=0)
        points[:, :3] += np.random.default_rng(0).normal(0, 0.01, (len(points), 3))
        return dataclasses.replace(reading, scan=dataclasses.replace(reading.scan, points=points))

    yield "mapping, with wheels", *times(readings)
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as spinner:
        try:
            busy = times(readings)
        finally:
            spinner.kill()
    yield "while another process spins", *busy
    yield "ten times the points", *times([denser(reading) for reading in readings[:30]])
    points = read_points(inputs("kitti-00") / "map.pcd")
    yield "on a prior map", *times(readings, points)
    larger = np.vstack([points + [0, 300 * k, 0, 0] for k in range(10)])
    yield "on ten times that map", *times(readings, larger)


def _starts() -> Iterator[tuple[str, float]]:
    code = "import gcvo_ros.warmup as w; w.warm_up(w.Config(), searching=True)"
    with tempfile.TemporaryDirectory() as cache:
        for name in ("cold: compiling", "warm"):
            start = time.perf_counter()
            environment = os.environ | {"NUMBA_CACHE_DIR": cache}
            subprocess.check_call([sys.executable, "-c", code], env=environment)
            yield name, time.perf_counter() - start


def main() -> None:
    drive = recorded("kitti-00")
    table("kitti-00 under other loads", ("Case", "Median (ms)", "99 % (ms)"), _loads(*drive))
    table("kitti-00 by stage", ("Stage", "Mean (ms)"), _stages(*drive))
    table("From a new process to all kernels ready", ("Start", "Seconds"), _starts())


if __name__ == "__main__":
    main()

"""The real recordings, which are not in this repository. GCVO_DATA names their folder."""

import dataclasses
import fcntl
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np

from gcvo_ros import Config
from gcvo_ros.cli.metrics import matched
from gcvo_ros.cli.run import open_recording
from gcvo_ros.geometry.compiled import Array
from gcvo_ros.sensors.feed import Reading
from gcvo_ros.formats.trajectory import read_trajectory

DRIVES = ("kitti-00", "kitti-raw-0013", "hilti-hall")
LOGS = ("intel-lab", "freiburg-079")
_DITHER = 0.01  # the share of the points that a draw leaves out


def data() -> Path:
    if not (folder := Path(os.environ.get("GCVO_DATA", "/nowhere"))).is_dir():
        sys.exit("set GCVO_DATA to the folder of the real recordings")
    return folder.resolve()


def inputs(name: str) -> Path:
    """A folder with bag, map.pcd and reference.tum. It is made once, in the temporary folder."""
    root = Path(tempfile.gettempdir(), f"gcvo-inputs-{os.getuid()}")
    root.mkdir(exist_ok=True)
    with (root / f"{name}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (root / name / "complete").exists():
            shutil.rmtree(root / name, ignore_errors=True)
            tool = data().parent / "tools/make_inputs.py"
            subprocess.run(
                [sys.executable, "-B", tool, root, name], check=True, capture_output=True
            )
            (root / name / "complete").touch()
    return root / name


def recorded(name: str, draw: int = 0) -> tuple[list[Reading], Array]:
    """The scans of a recording, and the reference pose of each; NaN where it has none."""
    return with_reference(dithered(streamed(name), draw), inputs(name) / "reference.tum")


def dithered(readings: Iterable[Reading], draw: int) -> Iterator[Reading]:
    """Draw 0 is the recording itself. The others show how much of a figure is chance."""
    rng = np.random.default_rng(draw)
    for reading in readings:
        yield with_rows(reading, lambda count: rng.random(count) > _DITHER) if draw else reading


def with_rows(reading: Reading, rows: Callable[[int], Array]) -> Reading:
    scan = reading.scan
    kept = rows(len(scan.points))
    times = None if scan.times is None else scan.times[kept]
    return dataclasses.replace(
        reading, scan=dataclasses.replace(scan, points=scan.points[kept], times=times)
    )


def with_reference(readings: Iterable[Reading], path: Path) -> tuple[list[Reading], Array]:
    readings, reference = list(readings), read_trajectory(path)
    own, theirs = matched(np.array([r.scan.stamp_ns for r in readings]) * 1e-9, reference)
    truth = np.full((len(readings), 4, 4), np.nan)
    truth[own] = reference.poses[theirs]
    return readings, truth


def streamed(name: str) -> Iterator[Reading]:
    return iter(open_recording(inputs(name) / "bag", Config()).readings)

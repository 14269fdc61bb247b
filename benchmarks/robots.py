"""The runs on small robots' own bags, which have no truth. A judge beside the data checks them."""

import contextlib
import csv
import io
import json
import math
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from gcvo_ros import Localizer
from gcvo_ros.cli.main import parser
from gcvo_ros.cli.options import config_of
from gcvo_ros.cli.outputs import Job
from gcvo_ros.cli.run import localize, open_recording

from .data import data, dithered
from .scorecard.model import Outcome

RUNS = (
    "hall-carried-early", "hall-no-wheels", "corridor-edge", "hall-carried-back", "carried-on-grid",
    "carried-on-sparse-grid", "hall-carried-midway", "midway-on-grid", "sparse-grid", "hall-plain",
    "hall-plain-on-grid", "corridor-corner", "corridor-corner-on-grid", "room-carried",
    "room-carried-on-grid", "corridor-weaving", "pallet-two-lasers", "pallet-tilting-laser",
    "tricycle", "tricycle-on-grid", "turtlebot3", "turtlebot3-laser-alone", "wheelchair-left",
    "wheelchair-rear",
)  # fmt: skip


def verdict(name: str, draw: int, out: Path) -> dict[str, Any]:
    """A run on a grid is also held against the mapping run of its bag, if that is sound."""
    folder = data() / "robots"
    with (folder / "runs.csv").open() as file:
        run = next(row for row in csv.DictReader(file) if row["name"] == name)
    bag, settings = folder / run["bag"], shlex.split(run["arguments"])
    if not run["map"]:
        return _judged(bag, settings, [], draw, out)
    grid = ["--map", str(folder / run["map"])]
    mapped = _judged(bag, settings, [], draw, out / "mapping")["sound"]
    witness = ["--mapping-result", str(out / "mapping")] if mapped else []
    return _judged(bag, settings + grid, grid + witness, draw, out)


def of_run(name: str, draw: int) -> Outcome:
    with tempfile.TemporaryDirectory() as folder:
        found = verdict(name, draw, Path(folder))
        searched = (summary := Path(folder, "mapping/summary.json")).exists()
        driven = searched and json.loads(summary.read_text())["distance_m"]
    return {
        "right": found["sound"], "wrong": bool(found["wrong"]),
        "tracking": 100 * min(found["tracking"], 1.0),
        "first_fix_m": found.get("first_fix_m", driven) if searched else math.nan,
    }  # fmt: skip


def _judged(
    bag: Path, settings: list[str], hints: list[str], draw: int, out: Path
) -> dict[str, Any]:
    config = config_of(parser().parse_args(["run", str(bag), "--out", str(out), *settings]))
    recording = open_recording(bag, config)
    recording.readings = dithered(recording.readings, draw)
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        localize(Job(bag.name, [recording], None, []), Localizer(config), out)
    topics = ["--scan-topics", ",".join(config.scan_topics)] if config.scan_topics else []
    command = [sys.executable, "-B", data().parent / "tools/judge.py", bag, out, *topics, *hints]
    judge = subprocess.run(command, capture_output=True, text=True)
    if not judge.stdout:
        raise RuntimeError(f"the judge has failed: {judge.stderr}")
    return json.loads(judge.stdout)

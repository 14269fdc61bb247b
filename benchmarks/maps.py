"""Large maps, trails of traffic, and a map that is saved and used again."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np
from scipy.spatial import cKDTree

from gcvo_ros import Localizer
from gcvo_ros.cli.main import main
from gcvo_ros.formats.point_files import write_points
from gcvo_ros.mapping.surfel_map import SurfelMap
from gcvo_ros.sim.vehicle import Drive
from gcvo_ros.warmup import warm_up

from .data import recorded
from .runs import AT_ORIGIN, ROOT, Run, follow, megabytes, truth_of
from .scorecard.model import Outcome


def trails(seed: int) -> tuple[float, float]:
    """The share gone of the cars that a map with no carving has, and the share kept of the rest."""
    readings, entered = list(Drive.through("traffic", seed).readings()), []
    with mock.patch.object(SurfelMap, "carve"):
        follow(naive := Localizer(), readings, np.zeros(0))
    localizer = Localizer()
    for reading in readings:
        localizer.step(**reading.arguments())
        entered.append(localizer.tiles.snapshot().points()[:, :3])
    ever, final = np.unique(np.concatenate(entered[1:]), axis=0), entered[-1]
    both = naive.tiles.snapshot().points(), final
    passed = [np.sum(_in_lane(x) & (np.abs(x[:, 0] - 20) < 20)) for x in both]
    return 1 - passed[1] / passed[0], np.mean(cKDTree(final).query(ever[~_in_lane(ever)])[0] < 0.01)


def _in_lane(points: np.ndarray) -> np.ndarray:
    return (np.abs(np.abs(points[:, 1]) - 3.2) < 1.1) & (np.abs(points[:, 2] - 0.95) < 0.75)


def second_half(draw: int = 0) -> Run:
    """Of hilti-hall, after a restart on the saved map of its first half."""
    readings, truth = recorded("hilti-hall", draw)
    half = len(readings) // 2
    follow(first := Localizer(), readings[:half], truth)
    with tempfile.TemporaryDirectory() as folder:
        first.save_map(path := Path(folder, "hall.pcd"))
        (second := Localizer(map=path)).set_pose(truth[half])
    return follow(second, readings[half:], truth[half:])


def of_trails(seed: int) -> Outcome:
    gone, kept = trails(seed)
    return {"gone": 100 * gone, "kept": 100 * kept}


def of_restart(draw: int) -> Outcome:
    run = second_half(draw)
    since = np.linalg.norm((run.errors - run.errors[0])[:, :3], axis=1)
    return {
        "rms_cm": 100 * run.rmse, "since_cm": 100 * np.sqrt(np.mean(since**2)),
        "aligned_cm": 100 * run.aligned,
    }  # fmt: skip


def _write_towns(path: Path, millions: float) -> None:
    town = Drive.through("town").survey()
    count = int(np.ceil(millions * 1e6 / len(town)))
    shifts = [np.array([400.0 * (k % 10), 400.0 * (k // 10), 0, 0]) for k in range(count)]
    reach = np.array([4095.0 + 1e4 * (count > 90)])  # decides between floats and doubles
    write_points(path, lambda: (town + shift for shift in shifts), ("intensity",), reach)


def _localize(path: str) -> None:
    drive = Drive.through("town")
    first, start = drive.reading(0), time.perf_counter()
    warm_up(AT_ORIGIN, searching=True)
    (localizer := Localizer(AT_ORIGIN, path)).step(**first.arguments())
    ready = time.perf_counter() - start
    run = follow(localizer, drive.readings(), truth_of(drive))
    figures = ready, megabytes("VmHWM"), np.median(run.milliseconds), 100 * run.rmse
    print(json.dumps(dict(zip(("ready_s", "peak_mb", "ms", "rms_cm"), figures, strict=True))))


def of_large_map(millions: int, tiled: bool, _draw: int) -> Outcome:
    """In a process of its own, and beside one on a single town."""

    def localized(path: Path) -> Outcome:
        command = [sys.executable, "-c", f"import {__name__} as m; m._localize({str(path)!r})"]
        return json.loads(subprocess.check_output(command, cwd=ROOT))

    with tempfile.TemporaryDirectory() as folder:
        small, file, tiles = (Path(folder, name) for name in ("small.pcd", "map.pcd", "tiles"))
        _write_towns(small, 1e-6)
        _write_towns(file, millions)
        if tiled:
            main(["map", "tile", str(file), str(tiles)])
        large = localized(tiles if tiled else file)
        return large | {"ratio": large["ms"] / localized(small)["ms"]}

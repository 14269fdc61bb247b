"""Large maps, trails of traffic, and a map that is saved and used again."""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from unittest import mock

import numpy as np
from scipy.spatial import cKDTree

from gcvo_ros import Localizer
from gcvo_ros.cli.metrics import errors
from gcvo_ros.formats.point_files import write_points
from gcvo_ros.mapping.surfel_map import SurfelMap
from gcvo_ros.sim.vehicle import Drive
from gcvo_ros.warmup import warm_up

from .data import recorded
from .runs import AT_ORIGIN, Run, follow, megabytes, table, truth_of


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


def second_half() -> Run:
    """Of hilti-hall, after a restart on the saved map of its first half."""
    readings, truth = recorded("hilti-hall")
    half = len(readings) // 2
    follow(first := Localizer(), readings[:half], truth)
    with tempfile.TemporaryDirectory() as folder:
        first.save_map(path := Path(folder, "hall.pcd"))
        (second := Localizer(map=path)).set_pose(truth[half])
    return follow(second, readings[half:], truth[half:])


def _restart() -> Iterator[tuple[str, float]]:
    run = second_half()
    since = np.linalg.norm((run.errors - run.errors[0])[:, :3], axis=1)
    poses = np.array([result.T_map_base for result in run.results])
    yield "as it is", 100 * run.rmse
    yield "matched at the restart", 100 * np.sqrt(np.mean(since**2))
    yield "aligned", 100 * errors(poses, run.truth)["ate_aligned_m"]


def _write_towns(path: Path, millions: int) -> None:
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
    times = np.percentile(run.milliseconds, [50, 99])
    print(json.dumps([ready, megabytes("VmHWM"), *times, 100 * run.rmse]))


def _sizes() -> Iterator[tuple[object, ...]]:
    for millions in (30, 300):
        with tempfile.TemporaryDirectory() as folder:
            file, tiles = Path(folder, "map.pcd"), Path(folder, "tiles")
            _write_towns(file, millions)
            gcvo = Path(sys.executable).with_name("gcvo")
            subprocess.check_output([gcvo, "map", "tile", file, tiles])
            for name, path in (("one PCD", file), ("tiles", tiles))[millions > 30 :]:
                command = [sys.executable, "-m", __spec__.name, "--localize", path]
                yield f"{millions} million, {name}", *json.loads(subprocess.check_output(command))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--localize", help=argparse.SUPPRESS)
    if path := parser.parse_args().localize:
        return _localize(path)
    rows = ((seed, *(f"{share:.1%}" for share in trails(seed))) for seed in range(3))
    table("A simulated street with traffic", ("Seed", "Trails gone", "Static points kept"), rows)
    table("The second half of hilti-hall", ("Against the reference", "RMS (cm)"), _restart())
    names = "Map", "First pose (s)", "Peak (MB)", "Median (ms)", "99 % (ms)", "Error (cm)"
    return table("Copies of the simulated town", names, _sizes())


if __name__ == "__main__":
    main()

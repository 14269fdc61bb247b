"""Times as ratios within one run: to the peers, to a released commit, and to an easier load."""

import dataclasses
import json
import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Sequence
from functools import cache, partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gcvo_ros import Config, Localizer
from gcvo_ros.cli.run import open_recording
from gcvo_ros.formats.point_files import read_points
from gcvo_ros.geometry.compiled import Array
from gcvo_ros.sensors.reading import Reading
from gcvo_ros.sim.vehicle import Drive
from gcvo_ros.warmup import warm_up

from . import peers
from .data import data, inputs, recorded, streamed
from .runs import AT_ORIGIN, ROOT, follow
from .scorecard.model import Outcome

RELEASE = "aefb8f8"
_SCANS = 1000  # of a recording, at most
_COARSE = {"KISS-ICP": 6.0, "small_gicp": 2.0}  # m: the largest voxels that still track on KITTI


class NodeCase(NamedTuple):
    beams: int = 32
    columns: int = 1024
    rate: int = 10  # Hz
    imu: bool = False  # at 200 Hz
    listener: bool = False  # on ~/odometry
    mapping: bool = False  # else it localizes on a survey

    @property
    def name(self) -> str:
        more = ", IMU" * self.imu + ", listener" * self.listener + ", mapping" * self.mapping
        return f"{self.beams} x {self.columns} at {self.rate} Hz{more}"


def _trial(name: str) -> peers.Trial:
    warm_up(Config(), searching=False)
    return peers.recording(inputs(name) / "bag", inputs(name) / "reference.tum", Config())


def of_peers(name: str, one_core: bool, _draw: int) -> Outcome:
    if one_core:
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    if (trial := _trial(name)).readings[1].imu:
        return peers.with_the_imu(trial, rounds=2)
    return peers.compare(trial, peers.PEERS, rounds=1)


def of_coarse_peers(name: str, _draw: int) -> Outcome:
    entries = {peers.OURS: (peers.gcvo, trial := _trial(name))}
    for peer, size in _COARSE.items():
        entries[f"{peer} {size} m"] = partial(peers.PEERS[peer].make, size), trial
    return peers.in_turns(entries, rounds=1)


def of_peers_in(scene: str, distorted: bool, seed: int) -> Outcome:
    """Only their errors, which need no idle machine."""
    trial = peers.simulated(scene, distorted, 50, seed)
    makers = {name: partial(peer.make, peer.usual[0]) for name, peer in peers.PEERS.items()}
    makers[peers.OURS] = peers.gcvo
    return {name: 100 * peers.measure(make, trial).error for name, make in makers.items()}


def _calls(readings: Iterable[Reading]) -> list[tuple[str, tuple[Any, ...], dict[str, Any]]]:
    calls = []
    for reading in readings:
        streams = {"imu": reading.imu, "odometry": reading.odometry, "fix": reading.fixes}
        calls += [(f"add_{name}", (*s,), {}) for name, samples in streams.items() for s in samples]
        calls.append(("step", (), reading.arguments()))
    return calls


@cache
def released() -> Path:
    """A folder with RELEASE's package."""
    archive = subprocess.check_output(["git", "archive", RELEASE, "gcvo_ros"], cwd=ROOT)
    folder = Path(tempfile.gettempdir(), f"gcvo-{RELEASE}-{os.getuid()}")  # numba caches by it
    folder.mkdir(exist_ok=True)
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return folder


def _beside_the_release(
    task: tuple[Any, ...], rounds: int, cold: bool = False
) -> tuple[list[Outcome], list[Outcome]]:
    """What the stopwatch gives in each round, for this code and for RELEASE, which take turns."""
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "task")).write_bytes(pickle.dumps(task))

        def timed(code: Path) -> Outcome:
            cache = {"NUMBA_CACHE_DIR": tempfile.mkdtemp(dir=folder)} if cold else {}
            environment = os.environ | cache | {"PYTHONPATH": str(code)}
            command = [sys.executable, Path(__file__).with_name("stopwatch.py"), file]
            return json.loads(subprocess.check_output(command, env=environment))

        runs = [timed(code) for _ in range(rounds) for code in (ROOT, released())]
    return runs[::2], runs[1::2]


def _steps(runs: Sequence[Outcome], until: str = "steps") -> Array:
    return 1e3 * np.min([run[until] for run in runs], axis=0)


def of_steps(name: str, on_its_map: bool, _draw: int) -> Outcome:
    case = data().parent / "cases" / name
    readings = open_recording(case, Config()).readings if case.exists() else streamed(name)
    settings = {"threads": 1} | ({"initial_pose": (0, 0, 0, 0)} if on_its_map else {})
    points = read_points(inputs(name) / "map.pcd") if on_its_map else None
    task = settings, points, _calls(islice(readings, _SCANS)), True
    ours, theirs = _beside_the_release(task, rounds=3)
    median, slow = np.percentile(_steps(ours, "poses"), [50, 99])
    whole, before = (np.median(_steps(runs)) for runs in (ours, theirs))
    return {
        "pose_ms": median, "pose_ratio": median / before, "tail": slow / median, "ms": whole,
        "ratio": whole / before,
    }  # fmt: skip


def of_start(cold: bool, _draw: int) -> Outcome:
    runs = _beside_the_release(({}, None, [], False), 1 if cold else 3, cold)
    ours, theirs = (min(run["ready"] for run in side) for side in runs)
    return {"seconds": ours, "ratio": ours / theirs}


def of_search(side: int, _draw: int) -> Outcome:
    """One town among others, each cut to 200 m square and thinned to 0.3 m."""
    towns = [Drive.through("town", seed, seconds=40).survey(0.3) for seed in range(3)]
    towns = [town[(np.abs(town[:, :2] - [0, 50]) < 100).all(axis=1)] for town in towns]
    places = [(x, y) for x in range(side // 200) for y in range(side // 200)]
    parts = (towns[bool(x or y) * (1 + x % 2)] + [200 * x, 200 * y, 0, 0] for x, y in places)
    points = np.concatenate([part.astype("f4") for part in parts])
    search = [("relocalize", (), {}), *_calls([Drive.through("town", 0).reading(5.0)])]
    ours, theirs = map(_steps, _beside_the_release(({}, points, 2 * search, False), rounds=1))
    return {"seconds": ours[0] / 1e3, "again": ours[1] / 1e3, "ratio": ours[0] / theirs[0]}


def of_loads(_draw: int) -> Outcome:
    readings, truth = recorded("kitti-00")
    warm_up(Config(), searching=True)

    def median(scans: list[Reading], points: Array | None = None) -> float:
        config = Config() if points is None else AT_ORIGIN
        runs = [follow(Localizer(config, points), scans, truth).milliseconds for _ in range(3)]
        return float(np.median(np.min(runs, axis=0)))

    def denser(reading: Reading) -> Reading:
        points = np.repeat(reading.scan.points, 10, axis=0)
        points[:, :3] += np.random.default_rng(0).normal(0, 0.01, (len(points), 3))
        return dataclasses.replace(reading, scan=dataclasses.replace(reading.scan, points=points))

    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as spinner:
        try:
            busy = median(readings)
        finally:
            spinner.kill()
    points = read_points(inputs("kitti-00") / "map.pcd")
    larger = np.vstack([points + [0, 300 * k, 0, 0] for k in range(10)])
    ratios = {
        "another process spins": busy / median(readings),
        "ten times the points": median([*map(denser, readings[:30])]) / median(readings[:30]),
        "ten times the map": median(readings, larger) / median(readings, points),
    }
    return {name: {"ratio": ratio} for name, ratio in ratios.items()}


def of_node(case: NodeCase, _draw: int) -> Outcome:
    from .node import live  # which needs ROS

    with tempfile.TemporaryDirectory() as folder:
        return live(case, Path(folder))


def of_soak(hours: float, seed: int) -> Outcome:
    from .node import soak

    return soak(hours, seed)

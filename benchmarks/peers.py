"""Accuracy and time for each scan beside KISS-ICP, GenZ-ICP and small_gicp, with no wheels or IMU.

If the recording has an IMU, a second table has RKO-LIO and gcvo_ros with it.
With no recording, it runs on simulated drives. Peers that are not installed are left out.
"""

import argparse
import dataclasses
import time
from collections.abc import Callable, Iterator
from functools import partial
from importlib.metadata import version
from importlib.util import find_spec
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gcvo_ros import Config, InputError
from gcvo_ros.cli.metrics import errors, matched
from gcvo_ros.cli.run import open_recording
from gcvo_ros.formats.settings import typed_settings
from gcvo_ros.formats.trajectory import read_trajectory
from gcvo_ros.geometry.compiled import Array
from gcvo_ros.geometry.thinning import stride_for
from gcvo_ros.geometry.trajectories import Trajectory
from gcvo_ros.sensors.messages import Scan
from gcvo_ros.sensors.reading import Reading
from gcvo_ros.sim.vehicle import SWEEP, Drive
from gcvo_ros.warmup import warm_up

from .data import DRIVES, inputs
from .rivals import Odometer, gcvo, gcvo_with_imu, genz, kiss, mount_of, rko_lio, vgicp
from .runs import hardware, markdown

OURS = "gcvo_ros"
SCENES = ("town", True), ("town", False), ("traffic", True), ("dirt-track", True)  # and distorted?
NAMED = (*DRIVES, "kitti-00-imu")
_TRACKS = 0.5  # m of aligned error
_TITLES = {
    "points": "Points read", "aligned_cm": "Aligned error (cm)", "ms": "Median (ms)",
    "slow_ms": "99 % (ms)", "over_ours": "Time / ours", "cpu_ms": "CPU (ms)",
    "cpu_over_ours": "CPU / ours",
}  # fmt: skip
Figures = dict[str, dict[str, float]]  # by the method, and by the keys of those titles


class Peer(NamedTuple):
    package: str
    make: Callable[..., Odometer]
    usual: tuple[float | None, ...]  # voxel sizes in m; None is its default
    coarser: tuple[float, ...]


PEERS = {
    "KISS-ICP": Peer("kiss_icp", kiss, (None,), (1.5, 2.0, 3.0, 4.0, 6.0)),
    "GenZ-ICP": Peer("genz_icp", genz, (None,), (0.5, 0.75, 1.0, 1.5)),
    "small_gicp": Peer("small_gicp", vgicp, (0.5, 0.25), (0.75, 1.0, 1.5, 2.0, 3.0)),
}


class Trial(NamedTuple):
    readings: list[Reading]
    known: Array  # which of them have a true pose
    truths: list[Array]  # the sensor's poses at instants of those sweeps; methods differ in theirs


class Measured(NamedTuple):
    error: float  # m, aligned, at the instant of the sweep that suits the method best
    wall: Array  # ms for each scan
    cpu: Array  # of all threads


def recording(path: Path, reference: Path, config: Config, count: int | None = None) -> Trial:
    """The first LiDAR of anything that `gcvo run` reads."""
    opened, given = open_recording(path, config), read_trajectory(reference)
    if not (readings := list(islice(opened.readings, count))):
        raise InputError(f"{path}: none of its scans can be used")
    readings = [reading for reading in readings if reading.topic == readings[0].topic]
    stamps = np.array([reading.scan.stamp_ns for reading in readings])
    known, theirs = matched(stamps * 1e-9, given)
    if len(known) < 3:
        raise InputError(f"{reference}: it has no three poses at the times of the scans")
    poses = given.poses
    if given.seconds is None and (camera := opened.T_camera_lidar) is not None:
        poses = np.linalg.inv(camera) @ poses @ camera
    truths, times = [poses[theirs] @ mount_of(readings[0])], readings[0].scan.times
    if times is not None:
        truth = Trajectory((stamps[known] - stamps[0]) * 1e-9, truths[0])
        truths += [
            truth.at(truth.seconds + lag) for lag in np.linspace(times.min(), times.max(), 3)
        ]
    return Trial(readings, known, truths)


def simulated(scene: str, distorted: bool, count: int | None = None, seed: int = 7) -> Trial:
    drive = Drive.through(scene, seed, distorted=distorted)
    readings = list(islice(drive.readings(), count))
    known = np.arange(len(readings))
    poses = (drive.truth(known * drive.period + lag) for lag in (0, SWEEP / 2, SWEEP))
    return Trial(readings, known, [T @ drive.T_base_sensor for T in poses])


def as_few_as_we_read(scan: Scan) -> Scan:
    """One point at random of each run of n, with the n that our thinning takes."""
    stride = stride_for(scan.points)
    rows = np.arange(len(scan.points) // stride) * stride
    rows += np.random.default_rng(0).integers(stride, size=len(rows))
    times = None if scan.times is None else scan.times[rows]
    return dataclasses.replace(scan, points=scan.points[rows], times=times)


def measure(make: Callable[[], Odometer], trial: Trial) -> Measured:
    odometer, poses, seconds = make(), [], []
    for reading in trial.readings:
        step, wall, cpu = odometer(reading), time.perf_counter(), time.process_time()
        pose = step()
        seconds.append((time.perf_counter() - wall, time.process_time() - cpu))
        poses.append(np.eye(4) if pose is None else pose)
    found = (errors(np.array(poses)[trial.known], truth) for truth in trial.truths)
    return Measured(min(e["ate_aligned_m"] or np.inf for e in found), *1e3 * np.array(seconds).T)


def _points(trial: Trial) -> int:
    return round(np.mean([len(reading.scan.points) for reading in trial.readings]))


def _thinned(trial: Trial) -> Trial:
    readings = [dataclasses.replace(r, scan=as_few_as_we_read(r.scan)) for r in trial.readings]
    return trial._replace(readings=readings)


def compare(trial: Trial, peers: dict[str, Peer], rounds: int, coarser: bool = False) -> Figures:
    fewer, entries = _thinned(trial), {OURS: (gcvo, trial)}
    for name, peer in peers.items():
        for size in peer.usual:
            label = f"{name} {size} m" if size else name
            entries[label] = partial(peer.make, size), trial
            if size == peer.usual[0] and _points(fewer) < _points(trial):
                entries[f"{label}, given the points we read"] = partial(peer.make, size), fewer
        tried = {s: measure(partial(peer.make, s), trial) for s in peer.coarser * coarser}
        if fine := {np.median(run.wall): s for s, run in tried.items() if run.error < _TRACKS}:
            size = fine[min(fine)]
            entries[f"{name} {size} m, fastest that tracks"] = partial(peer.make, size), trial
    return in_turns(entries, rounds)


def with_the_imu(trial: Trial, rounds: int) -> Figures:
    return in_turns({OURS: (gcvo_with_imu, trial), "RKO-LIO": (rko_lio, trial)}, rounds)


def in_turns(entries: dict[str, tuple[Callable[[], Odometer], Trial]], rounds: int) -> Figures:
    """The contenders take turns, so that a slow spell of the machine meets them all."""
    runs = [{label: measure(*entry) for label, entry in entries.items()} for _ in range(rounds)]
    times = {label: np.median([run[label][1:] for run in runs], axis=0) for label in entries}
    figures = {}
    for label, taken in times.items():
        (wall, cpu), ours = np.median(taken, axis=1), np.median(times[OURS], axis=1)
        trial = entries[label][1]
        points = _points(_thinned(trial) if label == OURS else trial)
        error, slow = 100 * runs[0][label].error, np.percentile(taken[0], 99)
        values = points, error, wall, slow, wall / ours[0], cpu, cpu / ours[1]
        figures[label] = dict(zip(_TITLES, values, strict=True))
    return figures


def _print(title: str, figures: Figures) -> None:
    def cell(value: float) -> str:
        return f"{value:,.0f}" if value >= 1000 else f"{value:.3g}"

    rows = ([label, *map(cell, own.values())] for label, own in figures.items())
    print(f"\n{title}\n\n{markdown(['Method', *_TITLES.values()], rows)}", flush=True)


def _trials(arguments: argparse.Namespace) -> Iterator[tuple[str, Trial]]:
    path, reference, count = arguments.recording, arguments.reference, arguments.scans
    config = Config().updated(typed_settings(arguments.set))
    if path is None:
        for scene, distorted in SCENES:
            title = f"simulated {scene}" + ", no motion distortion" * (not distorted)
            yield title, simulated(scene, distorted, count)
    elif reference:
        yield str(path), recording(path, reference, config, count)
    elif str(path) in NAMED:
        folder = inputs(str(path))
        yield str(path), recording(folder / "bag", folder / "reference.tum", config, count)
    else:
        raise InputError(f"{path}: give its true poses with --reference")


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    text = f"a bag or a folder of scans; or, with GCVO_DATA, one of {', '.join(NAMED)}"
    parser.add_argument("recording", nargs="?", type=Path, help=text)
    parser.add_argument("--reference", type=Path, metavar="FILE", help="TUM or KITTI poses")
    parser.add_argument("--scans", type=int, default=1000, help="the most that are held in memory")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--coarser", action="store_true", help="also try peers' larger voxels")
    text = "for reading the recording, such as scan_topics or mount"
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE", help=text)
    arguments = parser.parse_args(argv)
    if arguments.scans < 3 or arguments.rounds < 1:
        parser.error("it takes at least 3 scans and 1 round")
    peers = {name: peer for name, peer in PEERS.items() if find_spec(peer.package)}
    inertial = ["rko_lio"] * bool(find_spec("rko_lio"))
    packages = "numba", *(peer.package for peer in peers.values()), *inertial
    print(hardware() + "".join(f", {name} {version(name)}" for name in packages))
    warm_up(Config(), searching=False)
    try:
        for title, trial in _trials(arguments):
            _print(title, compare(trial, peers, arguments.rounds, arguments.coarser))
            if inertial and any(reading.imu for reading in trial.readings):
                _print(f"{title}, with the IMU", with_the_imu(trial, arguments.rounds))
    except InputError as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()

"""Accuracy and time for each scan beside KISS-ICP, GenZ-ICP and small_gicp, with no wheels."""

import argparse
import time
from collections.abc import Callable, Iterator
from functools import partial
from importlib.metadata import version

import numpy as np

from gcvo_ros import Config
from gcvo_ros.cli.metrics import errors
from gcvo_ros.geometry.compiled import Array
from gcvo_ros.sensors.messages import Scan
from gcvo_ros.sim.vehicle import SWEEP, Drive
from gcvo_ros.warmup import warm_up

from . import scaling
from .data import recorded
from .rivals import Odometer, gcvo, genz, kiss, vgicp
from .runs import hardware, table

Maker = Callable[[], Odometer]
DEFAULTS: dict[str, Maker] = {
    "gcvo_ros": gcvo,
    "gcvo_ros, one thread": partial(gcvo, threads=1),
    "KISS-ICP": kiss,
    "GenZ-ICP": genz,
    "small_gicp 0.5 m": partial(vgicp, 0.5),
    "small_gicp 0.25 m": partial(vgicp, 0.25),
}
COARSER = {
    "KISS-ICP": (kiss, (1.5, 2.0, 3.0, 4.0, 6.0)),
    "GenZ-ICP": (genz, (0.5, 0.75, 1.0, 1.5)),
    "small_gicp": (vgicp, (0.75, 1.0, 1.5, 2.0, 3.0)),
}
_TRACKS = 0.5  # m of aligned error


def measure(make: Maker, scans: list[Scan], truth: Array) -> tuple[float, Array]:
    odometer, poses, seconds = make(), [], []
    for scan in scans:
        step, start = odometer(scan), time.perf_counter()
        poses.append(step())
        seconds.append(time.perf_counter() - start)
    return errors(np.array(poses), truth)["ate_aligned_m"] or np.inf, 1e3 * np.array(seconds)


def _real(name: str, rounds: int) -> Iterator[tuple[object, ...]]:
    """The contenders take turns, so that a slow spell of the machine meets them all."""
    readings, truth = recorded(name)
    drive = [r.scan for r in readings], truth @ readings[0].T_base_sensor
    makers = dict(DEFAULTS)
    for peer, (make, sizes) in COARSER.items():
        tried = {size: measure(partial(make, size), *drive) for size in sizes}
        if fine := {np.median(t): size for size, (error, t) in tried.items() if error < _TRACKS}:
            size = fine[min(fine)]
            makers[f"{peer} {size} m, fastest that tracks"] = partial(make, size)
    runs = [{label: measure(make, *drive) for label, make in makers.items()} for _ in range(rounds)]
    times = {label: np.median([run[label][1] for run in runs], axis=0) for label in makers}
    for label, taken in times.items():
        ratio = np.median(taken) / np.median(times["gcvo_ros"])
        yield label, f"{runs[0][label][0]:.3f}", np.median(taken), np.percentile(taken, 99), ratio


def _simulated() -> Iterator[tuple[object, ...]]:
    """Each is compared with the truth at the instant that suits it best."""
    cases = ("town", True), ("town", False), ("traffic", True), ("dirt-track", True)
    for scene, distorted in cases:
        drive = Drive.through(scene, 7, distorted=distorted)
        scans, seconds = [r.scan for r in drive.readings()], np.arange(len(drive)) * drive.period
        truths = [drive.truth(seconds + lag) @ drive.T_base_sensor for lag in (0, SWEEP / 2, SWEEP)]
        row = [scene + ", no motion distortion" * (not distorted)]
        for label, make in DEFAULTS.items():
            if "thread" not in label:
                odometer = make()
                poses = np.array([odometer(scan)() for scan in scans])
                found = (errors(poses, truth)["ate_aligned_m"] or np.inf for truth in truths)
                row.append(f"{min(found):.4f}")
        yield tuple(row)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    rounds, packages = parser.parse_args().rounds, ("numba", "kiss-icp", "genz-icp", "small_gicp")
    print(hardware() + "".join(f", {name} {version(name)}" for name in packages))
    warm_up(Config(), searching=False)
    for name in ("kitti-00", "kitti-raw-0013"):
        names = "Method", "Aligned error (m)", "Median (ms)", "99 % (ms)", "Time / ours"
        table(name, names, _real(name, rounds))
    peers = [label for label in DEFAULTS if "thread" not in label]
    table("Simulated drives: aligned error (m)", ["Scene", *peers], _simulated())
    scaling.main()


if __name__ == "__main__":
    main()

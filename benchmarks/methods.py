"""The paper's experiments, on the real data at hand. Writes the figures of docs/methods.md."""

import math
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gcvo_ros import Config, Localizer, align
from gcvo_ros.cli.metrics import errors, matched
from gcvo_ros.cli.run import open_recording
from gcvo_ros.config import METHODS
from gcvo_ros.geometry import se3
from gcvo_ros.geometry.cloud import Cloud
from gcvo_ros.geometry.compiled import Array
from gcvo_ros.geometry.thinning import centroids
from gcvo_ros.sensors.feed import Reading
from gcvo_ros.formats.point_files import read_points
from gcvo_ros.formats.trajectory import read_trajectory
from gcvo_ros.registration.criterion import linearize
from gcvo_ros.registration.methods import method_for
from gcvo_ros.registration.pairs import STAGES
from gcvo_ros.warmup import warm_up

from .data import data, recorded
from .runs import FIGURES, Run, follow, table

PAPER = {"kernel": "point", "normalize": False}
VARIANTS: dict[str, dict[str, Any]] = {name: {"method": name} for name in METHODS} | {
    "gcvo, the paper's form": PAPER,
    "gcvo1, the paper's form": PAPER | {"method": "gcvo1"},
    "gcvo, no connection": {"connection": False},
    "icp, RANSAC": {"method": "icp", "rejection": "ransac"},
}
_KERNELS = ("gcvo", "gcvo, the paper's form", "cvo")
_AXES = ("x (m)", "y (m)", "z (m)", "roll (rad)", "pitch (rad)", "yaw (rad)")
_OFFSETS = (1.0, 2.0, 3.0, 4.0)  # m, with 4 degrees for each
Pair = tuple[Array, Array, Array]  # source, target, T_target_source


def lidar_pair() -> Pair:
    folder = data() / "lidar-pair"
    clouds = read_points(folder / "source.ply"), read_points(folder / "target.ply")
    return *clouds, np.loadtxt(folder / "T_target_source.txt")


def consecutive(readings: list[Reading], truth: Array, k: int) -> Pair:
    before, after = truth[k : k + 2] @ readings[k].T_base_sensor
    return readings[k + 1].scan.points, readings[k].scan.points, se3.inverse(before) @ after


def miss(
    pair: Pair, metres: float, degrees: float, heading: float, **settings: Any
) -> tuple[float, int, float]:
    """The error, the iterations and the milliseconds, from a guess that is so far off."""
    off = se3.from_euler(metres * np.cos(heading), metres * np.sin(heading), 0, np.radians(degrees))
    start, result = time.perf_counter(), align(*pair[:2], pair[2] @ off, config=Config(**settings))
    error = np.linalg.norm(se3.difference(result.T_target_source, pair[2])[:3])
    milliseconds = 1e3 * (time.perf_counter() - start)
    return float(error if result.converged else np.inf), result.iterations, milliseconds


def rgbd(**settings: Any) -> dict[str, float | None]:
    readings = list(open_recording(data() / "tum-rgbd", Config()).readings)
    reference = read_trajectory(data() / "tum-rgbd/groundtruth.txt")
    _, theirs = matched(np.array([r.scan.stamp_ns for r in readings]) * 1e-9, reference)
    truth = se3.inverse(reference.poses[theirs[0]]) @ reference.poses[theirs]
    run = follow(Localizer(Config(**settings)), readings, truth)
    return _errors(run) | {"end_deg": np.degrees(np.linalg.norm(run.errors[-1, 3:]))}


def _errors(run: Run) -> dict[str, Any]:
    return errors(np.array([result.T_map_base for result in run.results]), run.truth)


def _pairs(pairs: list[Pair]) -> Iterator[tuple[object, ...]]:
    for name, settings in VARIANTS.items():
        warm_up(Config(**settings), searching=False)
        misses = [miss(pair, 0.3, 1, k, **settings) for k, pair in enumerate(pairs)]
        (error, iterations, taken), (source, target, T) = np.array(misses).T, lidar_pair()
        own = align(source, target, config=Config(**settings))
        first = math.dist(own.T_target_source[:3, 3], T[:3, 3]) if own.converged else np.inf
        yield name, 100 * first, 100 * error.max(), np.median(iterations), np.median(taken)


def _basins(pairs: list[Pair]) -> Iterator[tuple[object, ...]]:
    def share(method: str, metres: float) -> float:
        guesses = ((pair, metres, 4 * metres * (-1) ** k, 1.3 * k) for k, pair in enumerate(pairs))
        return float(np.mean([miss(*guess, method=method)[0] < 0.2 for guess in guesses]))

    for name in METHODS:
        yield name, *(f"{share(name, metres):.0%}" for metres in _OFFSETS)


def _colours() -> Iterator[tuple[object, ...]]:
    for name in _KERNELS:
        runs = (rgbd(**VARIANTS[name], appearance=used) for used in (True, False))
        yield name, *("{ate_m:.3f} m, {end_deg:.2f} deg".format(**run) for run in runs)


def _slices(pair: Pair) -> None:
    figure = Figure((9, 4.5), layout="constrained")
    source, target = (Cloud(centroids(points, 0.25), 1.0) for points in pair[:2])
    for k, axes in enumerate(figure.subplots(2, 3, sharey=True).flat):
        steps = np.linspace(-1, 1, 61) * (3.0 if k < 3 else 0.5)
        for name in _KERNELS:
            method = method_for(Config(**VARIANTS[name]))
            poses = [se3.nudged(pair[2], np.eye(6)[k] * step) for step in steps]
            paired = (method.pair(source, target, T, STAGES[3]) for T in poses)
            values = np.array([linearize(pairs, pairs.T, method.loss).value for pairs in paired])
            axes.plot(steps, values / values.max(), label=name)
        axes.set(xlabel=_AXES[k], ylabel="criterion / its peak" * (k % 3 == 0))
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside upper center", ncol=3, frameon=False
    )
    figure.savefig(FIGURES / "slices.png", dpi=100)


def _stacks(readings: list[Reading], truth: Array) -> Iterator[tuple[object, ...]]:
    figure = Figure((10, 7), layout="constrained")
    names = [*METHODS, "gcvo, the paper's form"]
    for name, axes in zip(names, figure.subplots(4, 2, sharex=True, sharey=True).flat, strict=True):
        row: list[object] = [name]
        for thinning in ("random", "voxel"):
            config = Config(**VARIANTS[name], target="frame", wheels=False, thinning=thinning)
            found = _errors(run := follow(Localizer(config), readings, truth))
            row[1:1] = [f"{found['ate_aligned_m']:.3f} m, {100 * found['rpe_m']:.1f} cm"]
        moved = zip(readings[::4], run.results[::4], strict=True)
        points = np.vstack(
            [se3.transform(s.T_map_base @ r.T_base_sensor, r.scan.points[::3]) for r, s in moved]
        )
        points = points[(points[:, 2] > 1.0) & (points[:, 2] < 3.5)]
        axes.plot(points[:, 0], points[:, 1], "k,", alpha=0.25)
        axes.set(aspect="equal", xlim=(-5, 95), ylim=(-14, 18), title=name)
        yield *row, np.median(run.milliseconds)
    figure.savefig(FIGURES / "stacks.png", dpi=100)


def main() -> None:
    drive = recorded("kitti-00")
    pairs = [consecutive(*drive, k) for k in range(5, 100, 10)]
    names = "Method", "lidar-pair (cm)", "Worst of 10 KITTI pairs (cm)", "Iterations", "Time (ms)"
    table("Pairs", names, _pairs(pairs))
    table("Basins", ("Method", *(f"{m:g} m, {4 * m:g} deg" for m in _OFFSETS)), _basins(pairs[::2]))
    names = "Method", "Voxel", "Random", "Time (ms)"
    table("Frame to frame: aligned error, relative error", names, _stacks(*drive))
    names = "Method", "With colour", "Without"
    table("tum-rgbd: position RMS, rotation at the end", names, _colours())
    _slices(pairs[2])


if __name__ == "__main__":
    main()

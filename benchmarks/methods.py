"""The paper's experiments, on the real data at hand."""

import math
import time
from typing import Any

import numpy as np

from gcvo_ros import Config, Localizer, align
from gcvo_ros.cli.metrics import errors, matched
from gcvo_ros.cli.run import open_recording
from gcvo_ros.config import METHODS
from gcvo_ros.geometry import se3
from gcvo_ros.geometry.compiled import Array
from gcvo_ros.sensors.feed import Reading
from gcvo_ros.formats.point_files import read_points
from gcvo_ros.formats.trajectory import read_trajectory
from gcvo_ros.warmup import warm_up

from .data import data, dithered, recorded
from .runs import Run, follow
from .scorecard.model import Outcome

PAPER = {"kernel": "point", "normalize": False}
VARIANTS: dict[str, dict[str, Any]] = {name: {"method": name} for name in METHODS} | {
    "gcvo, the paper's form": PAPER,
    "gcvo1, the paper's form": PAPER | {"method": "gcvo1"},
    "gcvo, no connection": {"connection": False},
    "icp, RANSAC": {"method": "icp", "rejection": "ransac"},
}
KERNELS = ("gcvo", "gcvo, the paper's form", "cvo")
OFFSETS = (1.0, 2.0, 3.0, 4.0)  # m, with 4 degrees for each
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


def rgbd(draw: int = 0, **settings: Any) -> dict[str, float | None]:
    readings = list(dithered(open_recording(data() / "tum-rgbd", Config()).readings, draw))
    reference = read_trajectory(data() / "tum-rgbd/groundtruth.txt")
    _, theirs = matched(np.array([r.scan.stamp_ns for r in readings]) * 1e-9, reference)
    truth = se3.inverse(reference.poses[theirs[0]]) @ reference.poses[theirs]
    run = follow(Localizer(Config(**settings)), readings, truth)
    return _errors(run) | {"end_deg": np.degrees(np.linalg.norm(run.errors[-1, 3:]))}


def _errors(run: Run) -> dict[str, Any]:
    return errors(np.array([result.T_map_base for result in run.results]), run.truth)


def _kitti_pairs(draw: int) -> list[Pair]:
    drive = recorded("kitti-00", draw)
    return [consecutive(*drive, k) for k in range(5, 100, 10)]


def of_pairs(name: str, draw: int) -> Outcome:
    settings, pairs, (source, target, T) = VARIANTS[name], _kitti_pairs(draw), lidar_pair()
    error, iterations, _ = np.array([miss(p, 0.3, 1, k, **settings) for k, p in enumerate(pairs)]).T
    own = align(source, target, config=Config(**settings))
    first = math.dist(own.T_target_source[:3, 3], T[:3, 3]) if own.converged else np.inf
    figures = {
        "pair_cm": 100 * first,
        "worst_cm": 100 * error.max(),
        "steps": np.median(iterations),
    }
    for metres in OFFSETS if name in METHODS else ():
        guesses = ((p, metres, 4 * metres * (-1) ** k, 1.3 * k) for k, p in enumerate(pairs[::2]))
        figures[f"from {metres:g} m"] = sum(miss(*guess, **settings)[0] < 0.2 for guess in guesses)
    return figures


def of_pair_times(_draw: int) -> Outcome:
    pairs, times = _kitti_pairs(0)[::4], {}
    for name, settings in VARIANTS.items():
        warm_up(Config(**settings), searching=False)
        times[name] = np.median([miss(p, 0.3, 1, k, **settings)[2] for k, p in enumerate(pairs)])
    return {name: {"ms": taken, "ratio": taken / times["gcvo"]} for name, taken in times.items()}


def frame_to_frame(name: str, thinning: str, readings: list[Reading], truth: Array) -> Run:
    config = Config(**VARIANTS[name], target="frame", wheels=False, thinning=thinning)
    return follow(Localizer(config), readings, truth)


def of_frames(name: str, draw: int) -> Outcome:
    drive, figures = recorded("kitti-00", draw), {}
    for thinning in ("voxel", "random"):
        found = _errors(frame_to_frame(name, thinning, *drive))
        figures |= {
            thinning: 100 * found["ate_aligned_m"],
            f"{thinning} step": 100 * found["rpe_m"],
        }
    return figures


def of_colour(name: str, draw: int) -> Outcome:
    coloured, plain = (rgbd(draw, **VARIANTS[name], appearance=used) for used in (True, False))
    return {
        "coloured_cm": 100 * coloured["ate_m"], "coloured_deg": coloured["end_deg"],
        "plain_cm": 100 * plain["ate_m"], "plain_deg": plain["end_deg"],
    }  # fmt: skip

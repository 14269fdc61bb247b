"""Mapping with loop closure, on real logs and on simulated sites."""

import dataclasses
import tempfile
import time
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from gcvo_ros import Config, Localizer
from gcvo_ros.cli.metrics import errors
from gcvo_ros.formats.point_files import read_points
from gcvo_ros.geometry import se3
from gcvo_ros.geometry.compiled import Array
from gcvo_ros.geometry.trajectories import Trajectory
from gcvo_ros.sensors.reading import Reading
from gcvo_ros.sim import loops
from gcvo_ros.sim.sites import warehouse_on
from gcvo_ros.sim.vehicle import SWEEP, Drive

from .accuracy import figures_of
from .data import LOGS, data, recorded, with_rows
from .rivals import kiss_slam
from .runs import Run, follow, megabytes
from .scorecard.model import Outcome
from .sensors import ORDERS

_SAME_PLACE = 1.0  # m between two visits
_OTHER_VISIT = 50.0  # m driven between them
_AGREES = 0.25  # m
_FALSE_CLOSURE = 1.0  # m off, seen from the first pose; the nearest look-alike is 3 m away


class Mapped(NamedTuple):
    localizer: Localizer
    run: Run  # as it was published
    poses: Array  # after the last optimization; NaN where a scan has none

    @property
    def compared(self) -> tuple[Array, Array]:
        """The optimized and the true poses of the scans that have both."""
        both = np.isfinite(self.poses[:, 0, 0] + self.run.truth[:, 0, 0])
        return self.poses[both], self.run.truth[both]

    @property
    def aligned(self) -> float:
        return errors(*self.compared)["ate_aligned_m"]

    @property
    def lost(self) -> int:
        return int(np.isin(self.run.states, ("lost", "searching")).sum())

    @property
    def closures(self) -> int:
        return len(self.localizer.closures())


def mapped(readings: Iterable[Reading], truth: Array, localizer: Localizer | None = None) -> Mapped:
    localizer = localizer or Localizer()
    run = follow(localizer, readings, truth)
    localizer.finish()
    placed = [k for k, result in enumerate(run.results) if result.anchor is not None]
    poses = np.full((len(run.results), 4, 4), np.nan)
    poses[placed] = localizer.optimized([run.results[k].anchor for k in placed])
    return Mapped(localizer, run, poses)


def simulated(drive: Drive) -> Mapped:
    return mapped(drive.readings(), drive.truth_at_stamps())


def revisit_errors(poses: Array, truth: Array) -> Array:
    """Of the relative position of each two scans that were taken at one place on two visits."""
    places = truth[:, :3, 3]
    driven = np.r_[0, np.linalg.norm(np.diff(places, axis=0), axis=1).cumsum()]
    pairs = cKDTree(places).query_pairs(_SAME_PLACE, output_type="ndarray")
    a, b = pairs[driven[pairs[:, 1]] - driven[pairs[:, 0]] > _OTHER_VISIT].T
    own, theirs = (np.linalg.solve(T[a], T[b])[:, :3, 3] for T in (poses, truth))
    return np.linalg.norm(own - theirs, axis=1)


def revisits(result: Mapped) -> Outcome:
    off = revisit_errors(*result.compared)
    return {"revisits": len(off), "agree": 100 * np.sum(off < _AGREES) / max(len(off), 1)}


def export_error(result: Mapped) -> float:
    """The RMS planar error of the poses, where the LAZ export puts them, with no alignment."""
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, name) for name in ("map.pcd", "map.laz")]
        for file in files:
            result.localizer.save_map(file)
        local, exported = (read_points(file)[:, :3].astype(float) for file in files)
    centre = exported.mean(axis=0)  # both files hold the same points in the same order
    affine = np.linalg.lstsq(np.c_[local, np.ones(len(local))], exported - centre, rcond=None)[0]
    poses, truth = result.compared
    off = poses[:, :, 3] @ affine + centre - truth[:, :3, 3]
    return float(np.sqrt(np.mean(np.sum(off[:, :2] ** 2, axis=1))))


def relations(result: Mapped, name: str) -> Outcome:
    """The mean absolute errors on the relative poses of Kümmerle et al. (2009)."""
    placed = np.flatnonzero(np.isfinite(result.poses[:, 0, 0]))
    stamps = [result.run.results[k].stamp_ns / 1e9 for k in placed]
    seconds, first = np.unique(stamps, return_index=True)
    rows = np.loadtxt(data() / name / "relations.txt")
    rows = rows[((rows[:, :2] >= seconds[0]) & (rows[:, :2] <= seconds[-1])).all(axis=1)]
    path = Trajectory(seconds, result.poses[placed[first]])
    own = np.linalg.solve(path.at(rows[:, 0].copy()), path.at(rows[:, 1].copy()))
    off = np.linalg.solve([se3.from_euler(x, y, 0, yaw) for x, y, yaw in rows[:, 2:]], own)
    return {
        "relation_cm": 100 * np.linalg.norm(off[:, :3, 3], axis=1).mean(),
        "relation_deg": np.degrees(Rotation.from_matrix(off[:, :3, :3]).magnitude()).mean(),
    }


def _summary(result: Mapped, planar: bool = False) -> Outcome:
    """The covariance is that which was published. The reference is matched to the first pose."""
    run = result.run.posed()
    first = run.results[run.known[0]].T_map_base @ se3.inverse(run.truth[run.known[0]])
    figures = figures_of(Run(run.results, first @ run.truth, run.milliseconds), planar)
    return figures | {"aligned_cm": 100 * result.aligned, "closures": result.closures}


def of_recording(name: str, without: tuple[str, ...], draw: int) -> Outcome:
    """`without` may have wheels, imu and fixes."""
    readings, truth = recorded(name, draw)
    dropped = dict.fromkeys(set(without) - {"wheels"}, ())
    readings = [dataclasses.replace(reading, **dropped) for reading in readings]
    result = mapped(readings, truth, Localizer(Config(wheels="wheels" not in without)))
    figures = _summary(result, readings[0].scan.laser)
    figures |= relations(result, name) if name in LOGS else {}
    figures |= revisits(result) if name == "mit-killian" else {}
    if result.localizer.tiles.reference:
        figures["export_cm"] = 100 * export_error(result)
    return figures


def of_point_order(order: str, draw: int) -> Outcome:
    readings, truth = recorded("kitti-00", draw)
    changed = (with_rows(reading, ORDERS[order]) for reading in readings)
    return _summary(mapped(changed, truth, Localizer(Config(wheels=False))))


def eight_drive(length: float, seed: int = 0, beams: int = 32) -> Drive:
    """A scan every 2 m, by beams that point 0.2 degrees higher than is reported."""
    scene = loops.figure_eight(np.random.default_rng(seed), length)
    return Drive(scene, seed, beams, 512, period=0.2, elevation_error=np.radians(0.2))


def of_figure_eight(length: float, wheels: bool, seed: int) -> Outcome:
    drive = eight_drive(length, seed)
    readings = list(drive.readings())
    localizer, start = Localizer(Config(wheels=wheels)), time.process_time()
    result = mapped(readings, drive.truth_at_stamps(), localizer)
    return {
        "aligned_cm": 100 * result.aligned, "cpu_s": time.process_time() - start,
        "closures": result.closures,
    }  # fmt: skip


def of_kiss_slam(length: float, seed: int) -> Outcome:
    """It is compared with the truth at the instant of the sweep that suits it best."""
    drive = eight_drive(length, seed)
    scans = [reading.scan for reading in drive.readings()]
    poses, closures, cpu = kiss_slam(scans, SWEEP / drive.period)
    seconds = np.arange(len(drive)) * drive.period
    truths = (drive.truth(seconds + lag) @ drive.T_base_sensor for lag in (0, SWEEP / 2, SWEEP))
    aligned = min(errors(poses, truth)["ate_aligned_m"] for truth in truths)
    ours = of_figure_eight(length, False, seed)
    theirs = {"aligned_cm": 100 * aligned, "closures": closures, "over_ours": cpu / ours["cpu_s"]}
    return {"gcvo_ros": ours, "KISS-SLAM": theirs}


def of_look_alikes(name: str, seed: int) -> Outcome:
    """A false closure pulls two places together, so poses end up wrong relative to each other."""
    result = simulated(Drive.through(name, seed, beams=1, columns=360, period=0.3, laser=True))
    own, theirs = (np.linalg.solve(T[0], T)[:, :3, 3] for T in result.compared)
    worst = np.linalg.norm(own - theirs, axis=1).max()
    return {
        "sound": bool(worst < _FALSE_CLOSURE), "aligned_cm": 100 * result.aligned,
        "closures": result.closures,
    }  # fmt: skip


def of_days(count: int, seed: int) -> Outcome:
    """A lap of a warehouse each day, from another start, on the map that the day before saved."""
    days, before = {}, np.nan
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "map.pcd")
        for day in range(count):
            scene = warehouse_on(day, np.random.default_rng(seed), 0.2)
            drive = Drive(scene, seed + day, 16, 512, period=0.3, start=7.0 * day)
            truth = drive.truth_at_stamps()
            localizer = Localizer(Config(mapping=True), path if day else None)
            localizer.set_pose(truth[0])
            result = mapped(drive.readings(), truth, localizer)
            localizer.save_map(path)
            points = len(read_points(path))
            days[f"day {day + 1}"] = {
                "rms_cm": 100 * errors(*result.compared)["ate_m"], "points": points,
                "growth": 100 * (points / before - 1),
            }  # fmt: skip
            before = points
    return days


def of_long_drive(kilometres: int, seed: int) -> Outcome:
    drive, localizer = eight_drive(1000.0 * kilometres, seed, beams=16), Localizer()
    seconds, tracked = [], []
    for reading in drive.readings():
        start = time.process_time()
        tracked.append(reading.apply(localizer).state == "tracking")
        seconds.append(time.process_time() - start)
    medians = [np.median(part) for part in np.array_split(seconds, kilometres)]
    return {
        "tracking": 100 * np.mean(tracked), "closures": len(localizer.closures()),
        "slowest": max(medians) / medians[0], "peak_mb": megabytes("VmHWM"),
    }  # fmt: skip

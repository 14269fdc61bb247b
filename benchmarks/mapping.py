"""Mapping with loop closure, on real logs and on simulated sites. Name the rows to run, or none."""

import argparse
import dataclasses
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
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
from gcvo_ros.warmup import warm_up

from .data import DRIVES, LOGS, data, recorded
from .rivals import kiss_slam
from .runs import FIGURES, Run, follow, hardware, megabytes, table

Figures = dict[str, object]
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


def _draw(result: Mapped, path: Path) -> None:
    points = np.concatenate(list(result.localizer.tiles.snapshot().chunks()))
    axes = Figure((9, 9), layout="constrained").subplots()
    axes.plot(points[:, 0], points[:, 1], "k,")
    axes.plot(*result.localizer.closures()[:, :, :2].T, "r.-", markersize=3)
    axes.set(aspect="equal", xlabel="x (m)", ylabel="y (m)")
    axes.figure.savefig(path, dpi=130, bbox_inches="tight")


def killian(scans: int | None = None, picture: Path | None = None) -> Figures:
    readings, truth = recorded("mit-killian")
    result = mapped(readings[:scans], truth)
    off = revisit_errors(*result.compared)
    if picture:
        _draw(result, picture)
    return {
        "lost_share": result.lost / len(result.poses), "aligned_m": result.aligned,
        "revisits": len(off), "revisits_within_25_cm": np.sum(off < _AGREES) / max(len(off), 1),
        "closures": result.closures,
    }  # fmt: skip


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


def nclt(gnss: bool, scans: int | None = None) -> Figures:
    readings, truth = recorded("nclt")
    readings = readings if gnss else [dataclasses.replace(r, fixes=()) for r in readings]
    result = mapped(readings[:scans], truth)
    return {
        "gnss": gnss, "lost": result.lost, "aligned_m": result.aligned,
        "closures": result.closures, "export_m": export_error(result) if gnss else np.nan,
    }  # fmt: skip


def relations(name: str, scans: int | None = None) -> Figures:
    """The mean absolute errors on the relative poses of Kümmerle et al. (2009)."""
    readings, truth = recorded(name)
    result = mapped(readings[:scans], truth)
    placed = np.flatnonzero(np.isfinite(result.poses[:, 0, 0]))
    seconds, first = np.unique([readings[k].scan.stamp_ns / 1e9 for k in placed], return_index=True)
    rows = np.loadtxt(data() / name / "relations.txt")
    rows = rows[((rows[:, :2] >= seconds[0]) & (rows[:, :2] <= seconds[-1])).all(axis=1)]
    path = Trajectory(seconds, result.poses[placed[first]])
    own = np.linalg.solve(path.at(rows[:, 0].copy()), path.at(rows[:, 1].copy()))
    off = np.linalg.solve([se3.from_euler(x, y, 0, yaw) for x, y, yaw in rows[:, 2:]], own)
    return {
        "log": name, "relations": len(rows),
        "error_cm": 100 * np.linalg.norm(off[:, :3, 3], axis=1).mean(),
        "error_deg": np.degrees(Rotation.from_matrix(off[:, :3, :3]).magnitude()).mean(),
        "lost": result.lost, "closures": result.closures,
    }  # fmt: skip


def eight_drive(length: float, seed: int = 0, beams: int = 32) -> Drive:
    """A scan every 2 m, by beams that point 0.2 degrees higher than is reported."""
    scene = loops.figure_eight(np.random.default_rng(seed), length)
    return Drive(scene, seed, beams, 512, period=0.2, elevation_error=np.radians(0.2))


def figure_eight(length: float = 3000.0, seed: int = 0, wheels: bool = False) -> Figures:
    """By default without wheels, which KISS-SLAM cannot use. Ray casting is not in the time."""
    drive = eight_drive(length, seed)
    readings = list(drive.readings())
    localizer, start = Localizer(Config(wheels=wheels)), time.process_time()
    result = mapped(readings, drive.truth_at_stamps(), localizer)
    return {
        "method": "gcvo_ros" + ", with wheels" * wheels, "aligned_m": result.aligned,
        "cpu_s": time.process_time() - start, "closures": result.closures,
    }  # fmt: skip


def figure_eight_by_kiss_slam(length: float = 3000.0, seed: int = 0) -> Figures:
    """It is compared with the truth at the instant of the sweep that suits it best."""
    drive = eight_drive(length, seed)
    scans = [reading.scan for reading in drive.readings()]
    poses, closures, cpu = kiss_slam(scans, SWEEP / drive.period)
    seconds = np.arange(len(drive)) * drive.period
    truths = (drive.truth(seconds + lag) @ drive.T_base_sensor for lag in (0, SWEEP / 2, SWEEP))
    aligned = min(errors(poses, truth)["ate_aligned_m"] for truth in truths)
    return {"method": "KISS-SLAM", "aligned_m": aligned, "cpu_s": cpu, "closures": closures}


def look_alikes(name: str, seeds: Iterable[int] = range(20), beams: int = 1) -> Figures:
    """A false closure pulls two places together, so poses end up wrong relative to each other."""
    worst, closures, lost = [], [], 0
    for seed in seeds:
        drive = Drive.through(name, seed, beams=beams, columns=360, period=0.3, laser=beams == 1)
        result = simulated(drive)
        poses, truth = result.compared
        own, theirs = (np.linalg.solve(T[0], T)[:, :3, 3] for T in (poses, truth))
        worst.append(np.linalg.norm(own - theirs, axis=1).max())
        closures.append(result.closures)
        lost += result.lost
    return {
        "site": name, "beams": beams, "drives": len(worst),
        "false": int(np.sum(np.array(worst) > _FALSE_CLOSURE)), "worst_m": max(worst),
        "closures": sum(closures), "drives_closed": np.count_nonzero(closures), "lost": lost,
    }  # fmt: skip


def coverage(name: str, scans: int | None = None) -> Figures:
    """Of the covariance as it was published. The reference is matched to its first pose."""
    readings, truth = recorded(name)
    run = follow(Localizer(), readings[:scans], truth)
    placed = np.array([result.T_map_base is not None for result in run.results])
    first = run.known[placed[run.known]][0]
    truth = run.results[first].T_map_base @ se3.inverse(run.truth[first]) @ run.truth
    run = Run(run.results, np.where(placed[:, None, None], truth, np.nan), run.milliseconds)
    axes = se3.PLANE if readings[0].scan.laser else se3.SPACE
    return {"log": name, "coverage": run.coverage(axes), "sigma_over_error": run.caution}


def days(count: int = 10, seed: int = 0, change: float = 0.2, beams: int = 16) -> Iterator[Figures]:
    """A lap of a warehouse each day, from another start, on the map that the day before saved."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "map.pcd")
        for day in range(count):
            scene = warehouse_on(day, np.random.default_rng(seed), change)
            drive = Drive(scene, seed + day, beams, 512, period=0.3, start=7.0 * day)
            truth = drive.truth_at_stamps()
            localizer = Localizer(Config(mapping=True), path if day else None)
            localizer.set_pose(truth[0])
            result = mapped(drive.readings(), truth, localizer)
            localizer.save_map(path)
            yield {
                "day": day, "error_cm": 100 * errors(*result.compared)["ate_m"],
                "lost": result.lost, "points": len(read_points(path)),
                "megabytes": sum(f.stat().st_size for f in Path(folder).rglob("*.*")) / 1e6,
            }  # fmt: skip


def long_drive(length: float = 10_000.0, stretch: float = 1000.0) -> Iterator[Figures]:
    """For each `stretch` of metres. The peak memory is the process's, so run this row alone."""
    drive, localizer = eight_drive(length, beams=16), Localizer()
    step, seconds, lost = drive.scene.speed * drive.period, [], 0
    for k, reading in enumerate(drive.readings(), 1):
        start = time.process_time()
        lost += reading.apply(localizer).state in ("lost", "searching")
        seconds.append(time.process_time() - start)
        if k % round(stretch / step) == 0:
            yield {
                "km": k * step / 1000, "median_cpu_ms": 1e3 * np.median(seconds),
                "mean_cpu_ms": 1e3 * np.mean(seconds), "lost": lost,
                "closures": len(localizer.closures()), "peak_mb": round(megabytes("VmHWM")),
            }  # fmt: skip
            seconds, lost = [], 0


ROWS: dict[str, Callable[[], Iterable[Figures]]] = {
    "10-km": long_drive,
    "mit-killian": lambda: [killian(picture=FIGURES / "killian.png")],
    "nclt": lambda: map(nclt, (False, True)),
    "relations": lambda: map(relations, LOGS),
    "figure-eight": lambda: (figure_eight(wheels=wheels) for wheels in (False, True)),
    "kiss-slam": lambda: [figure_eight_by_kiss_slam()],
    "look-alikes": lambda: map(look_alikes, ("aisles-tour", "twin-wings-tour")),
    "coverage": lambda: map(coverage, (*LOGS, "mit-killian", "nclt", *DRIVES)),
    "days": days,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=", ".join(ROWS))
    names = parser.parse_args().rows or list(ROWS)
    if unknown := set(names) - set(ROWS):
        parser.error(f"there is no row {', '.join(unknown)}; use {', '.join(ROWS)}")
    print(hardware())
    warm_up(Config(), searching=True)
    for name in names:
        rows = iter(ROWS[name]())
        first = next(rows)
        table(name, list(first), (list(row.values()) for row in chain([first], rows)))


if __name__ == "__main__":
    main()

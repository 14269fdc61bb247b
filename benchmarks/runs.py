"""Drive a localizer through scans whose true poses are known. The tests use this too."""

import dataclasses
import os
import platform
import subprocess
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import chi2

from gcvo_ros import Config, Localizer, Result
from gcvo_ros.cli.metrics import errors
from gcvo_ros.geometry import se3
from gcvo_ros.geometry.compiled import Array
from gcvo_ros.sensors.feed import Reading
from gcvo_ros.sim.vehicle import Drive

ROOT = Path(__file__).parent.parent
AT_ORIGIN = Config(initial_pose=(0, 0, 0, 0))


@dataclass
class Run:
    results: list[Result]
    truth: Array
    milliseconds: Array

    @cached_property
    def known(self) -> Array:
        """The scans that have a true pose."""
        return np.flatnonzero(np.isfinite(self.truth[:, 0, 0]))

    @cached_property
    def errors(self) -> Array:
        """A twist for each of those; infinite where there is no fix."""
        poses = [self.results[k].T_map_base for k in self.known]
        pairs = zip(poses, self.truth[self.known], strict=True)
        return np.array(
            [np.full(6, np.inf) if T is None else se3.difference(T, R) for T, R in pairs]
        )

    @property
    def distances(self) -> Array:
        return np.linalg.norm(self.errors[:, :3], axis=1)

    @property
    def rmse(self) -> float:
        return float(np.sqrt(np.mean(self.distances**2)))

    @property
    def aligned(self) -> float:
        """The RMS error after the rigid motion that makes it least."""
        poses = np.array([self.results[k].T_map_base for k in self.known])
        return errors(poses, self.truth[self.known])["ate_aligned_m"]

    @property
    def states(self) -> Array:
        return np.array([result.state for result in self.results])

    @property
    def covariances(self) -> Array:
        return np.array([self.results[k].covariance for k in self.known])

    @property
    def sigmas(self) -> Array:
        return np.sqrt(np.trace(self.covariances[:, :3, :3], axis1=1, axis2=2))

    @property
    def wrong(self) -> Array:
        """Which are `tracking`, and off by 4 sigma and by 15 cm or 3 degrees."""
        turned = np.linalg.norm(self.errors[:, 3:], axis=1)
        turn_sigmas = np.sqrt(np.trace(self.covariances[:, 3:, 3:], axis1=1, axis2=2))
        off = self.distances > np.maximum(0.15, 4 * self.sigmas)
        off |= turned > np.maximum(np.radians(3), 4 * turn_sigmas)
        return off & (self.states[self.known] == "tracking")

    def coverage(self, axes: Array = se3.SPACE, level: float = 0.95) -> float:
        """The share of scans whose true pose lies in the ellipsoid."""
        errors, P = self.errors[:, axes], self.covariances[:, axes][:, :, axes]
        squares = (errors * np.linalg.solve(P, errors[..., None])[..., 0]).sum(axis=1)
        return float(np.mean(squares < chi2.ppf(level, len(axes))))

    @property
    def caution(self) -> float:
        """The horizontal sigma over the real horizontal error, both RMS."""
        variance = self.covariances[:, 0, 0] + self.covariances[:, 1, 1]
        return float(np.sqrt(variance.mean() / np.mean(np.sum(self.errors[:, :2] ** 2, axis=1))))

    def posed(self) -> "Run":
        """With the truth of only those scans that have a pose."""
        posed = np.array([result.T_map_base is not None for result in self.results])
        return Run(
            self.results, np.where(posed[:, None, None], self.truth, np.nan), self.milliseconds
        )

    def weak(self, count: int) -> float:
        return float(np.mean([result.weak_directions == count for result in self.results]))


def follow(localizer: Localizer, readings: Iterable[Reading], truth: Array) -> Run:
    results, seconds = [], []
    for reading in readings:
        start = time.perf_counter()
        result = reading.apply(localizer)
        seconds.append(time.perf_counter() - start)
        results.append(dataclasses.replace(result, _scan=None, _motion=None))
    return Run(results, truth[: len(results)], 1e3 * np.array(seconds))


def truth_of(drive: Drive) -> Array:
    return drive.truth_at_stamps()


def simulate(drive: Drive, surveyed: bool, **settings: Any) -> Run:
    """On a prior map from the true start, or else mapping."""
    config = (AT_ORIGIN if surveyed else Config()).updated(settings)
    localizer = Localizer(config, drive.survey() if surveyed else None)
    return follow(localizer, drive.readings(), truth_of(drive))


def moved_odometry(reading: Reading, T: Array) -> Reading:
    """The reading in an odom frame that `T` has moved."""
    stream = [sample._replace(T_odom_base=T @ sample.T_odom_base) for sample in reading.odometry]
    return dataclasses.replace(reading, T_odom_base=T @ reading.T_odom_base, odometry=stream)


def markdown(titles: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [f"| {' | '.join(cells)} |" for cells in (titles, *rows)]
    return "\n".join([lines[0], "|" + "---|" * len(titles), *lines[1:]])


def git(*arguments: str) -> str:
    """What it prints in this checkout; nothing if it fails, or if there is no git."""
    try:
        done = subprocess.run(["git", *arguments], cwd=ROOT, capture_output=True, text=True)
    except OSError:
        return ""
    return "" if done.returncode else done.stdout.strip()


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line for line in lines if "model name" in line]
    name = names[0].partition(": ")[2] if names else platform.machine()
    return f"{name}, {os.cpu_count()} cores, Python {platform.python_version()}"


def megabytes(field: str, process: int | str = "self") -> float:
    """VmRSS or VmHWM, the peak."""
    status = Path(f"/proc/{process}/status").read_text()
    return int(status.partition(f"{field}:")[2].split()[0]) / 1024


def cpu_seconds(process: int) -> float:
    """Of all its threads."""
    fields = Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

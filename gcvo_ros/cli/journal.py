"""What happened to each scan of a run, and the files that say so."""

import csv
import io
import math
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from ..geometry import se3
from ..geometry.compiled import Array
from ..sensors.feed import Reading
from ..formats.trajectory import seconds_text
from ..result import Result

_NOWHERE = np.full((4, 4), np.nan)
_KEPT_SCANS, _KEPT_POINTS = 160, 1000  # at most, for the viewer
_JUMP = 0.1  # m by which a step exceeds twice what the speed allows


class Entry(NamedTuple):
    stamp_ns: int
    state: str
    weak_directions: int
    covariance: Array
    T_map_base: Array  # NaN before the first fix
    T_odom_base: Array  # NaN with no wheels
    overlap: float
    iterations: int
    milliseconds: float
    topic: str
    reason: str
    match_confidence: float
    recording: int  # its number among the inputs
    speed: float


class Journal:
    def __init__(self) -> None:
        self.entries: list[Entry] = []
        self.anchors: list[Any] = []  # each scan's place in the pose graph
        self.kept: dict[int, Array] = {}  # evenly spread scans by their number, in the base frame
        self._stride = 1

    def add(self, reading: Reading, result: Result, seconds: float, recording: int) -> None:
        poses = (_NOWHERE if T is None else T for T in (result.T_map_base, reading.T_odom_base))
        self.entries.append(Entry(
            result.stamp_ns, result.state, result.weak_directions, result.covariance, next(poses),
            next(poses), result.overlap, result.iterations, 1e3 * seconds, reading.topic,
            result.reason, result.match_confidence, recording, math.hypot(*result.twist[:3]),
        ))  # fmt: skip
        self.anchors.append(result.anchor)
        self._keep(len(self.entries) - 1, result)

    def column(self, name: str) -> Array:
        return np.array([getattr(entry, name) for entry in self.entries])

    @property
    def fixed(self) -> Array:
        """Which scans have a pose."""
        return np.array([entry.state != "searching" for entry in self.entries], bool)

    @property
    def states(self) -> Counter[str]:
        return Counter(entry.state for entry in self.entries)

    def dead_reckoning(self, poses: Array) -> Array:
        """The poses by the wheels alone, from each recording's first pose on; else NaN."""
        wheels, numbers = self.column("T_odom_base"), self.column("recording")
        reckoned, known = wheels * np.nan, np.isfinite(poses + wheels).all(axis=(1, 2))
        for number in np.unique(numbers[known]):
            first = np.argmax(known & (own := numbers == number))
            reckoned[own] = poses[first] @ se3.inverse(wheels[first]) @ wheels[own]
        return reckoned

    def path(self, poses: Array) -> Array:
        """The finite positions of a pose for each scan, with a row of NaN between recordings."""
        known = np.isfinite(poses).all(axis=(1, 2))
        starts = np.flatnonzero(np.diff(self.column("recording")[known])) + 1
        return np.insert(poses[known, :3, 3], starts, np.nan, axis=0)

    def distance(self) -> float:
        """That was driven. Where the pose has jumped, the speed tells it."""
        steps = np.linalg.norm(np.diff(self.column("T_map_base")[:, :3, 3], axis=0), axis=1)
        speeds, seconds = self.column("speed"), np.abs(np.diff(self.column("stamp_ns"))) * 1e-9
        driven = (speeds[1:] + speeds[:-1]) / 2 * seconds
        steps = np.where(steps > 2 * driven + _JUMP, driven, steps)
        return float(np.nansum(steps[np.diff(self.column("recording")) == 0]))

    def csv(self) -> str:
        text = io.StringIO()
        table = csv.writer(text, lineterminator="\n")
        names = "x y z yaw overlap iterations milliseconds topic reason match_confidence recording"
        covariance = (f"cov_{k}" for k in range(36))
        table.writerow(["stamp", "state", "weak_directions", *covariance, *names.split()])
        for e in self.entries:
            place = (f"{value:.6f}" for value in (*e.T_map_base[:3, 3], se3.yaw_of(e.T_map_base)))
            table.writerow([
                seconds_text(e.stamp_ns), e.state, e.weak_directions,
                *(f"{value:.12g}" for value in e.covariance.flat), *place, f"{e.overlap:.3f}",
                e.iterations, f"{e.milliseconds:.2f}", _inert(e.topic), _inert(e.reason),
                f"{e.match_confidence:.6f}", e.recording,
            ])  # fmt: skip
        return text.getvalue()

    def _keep(self, number: int, result: Result) -> None:
        if number % self._stride:
            return
        points = result.aligned[:, :3]
        points = points[:: len(points) // _KEPT_POINTS + 1]
        T = np.eye(4) if result.T_map_base is None else se3.inverse(result.T_map_base)
        self.kept[number] = se3.transform(T, np.ascontiguousarray(points))
        if len(self.kept) > _KEPT_SCANS:
            self._stride *= 2
            self.kept = {k: scan for k, scan in self.kept.items() if k % self._stride == 0}


def _inert(text: str) -> str:
    """Text that a spreadsheet will not take for a formula."""
    text = " ".join(text.split())
    return "'" + text if text.startswith(("=", "+", "-", "@")) else text

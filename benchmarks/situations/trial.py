"""Run a case or a draw with the default settings, and hold the result against the truth."""

import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gcvo_ros import Config, Localizer
from gcvo_ros.cli.comparison import first_level
from gcvo_ros.cli.metrics import errors
from gcvo_ros.cli.run import open_recording
from gcvo_ros.cli.verdict import collected_warnings
from gcvo_ros.geometry import se3
from gcvo_ros.geometry.compiled import Array

from ..data import dithered, with_reference
from ..runs import Run, follow

_BLIND = 0.2  # of the returns of the fullest scan, under which one cannot be `tracking`


class Setup(NamedTuple):
    folder: Path
    start: tuple[float, ...] = ()  # x y z yaw, if it is given
    on_map: Array | None = None  # for each scan; None if all are
    wrong_map: bool = False

    @property
    def recording(self) -> Path:
        return self.folder / "bag" if (self.folder / "bag").exists() else self.folder

    @property
    def map(self) -> Path | None:
        files = self.folder / "map.yaml", self.folder / "map.pcd"
        return next((file for file in files if file.exists()), None)

    def arguments(self) -> list[str]:
        """Those of `gcvo run`."""
        words = [self.recording, "--reference", self.folder / "reference.tum"]
        words += ["--map", self.map] if self.map else []
        words += ["--initial-pose", *(f"{v:.17f}" for v in self.start)] if self.start else []
        return [str(word) for word in words]


@dataclass
class Trial:
    setup: Setup
    run: Run  # with the truth in the map's frame
    localizer: Localizer
    warnings: list[str]
    tilt: float  # degrees of the last pose, against the true vertical
    wheels: Array  # the odometry's pose at each scan, or NaN
    returns: Array  # of each scan

    @property
    def tracks(self) -> Array:
        return self.run.states == "tracking"

    @cached_property
    def wrong(self) -> bool:
        return bool(self.tracks.any() if self.setup.wrong_map else self.run.wrong.any())

    @property
    def fix(self) -> int:
        """The first scan that is `tracking`, or else the last."""
        return int(self.tracks.argmax()) if self.tracks.any() else len(self.tracks) - 1

    @property
    def tracking(self) -> float:
        """The share of the scans on the map, from the first fix on; of all, if there was none."""
        could = self.returns > _BLIND * self.returns.max()
        could &= True if self.setup.on_map is None else self.setup.on_map
        could[: self.fix * self.tracks.any()] = False
        return float(self.tracks[could].mean()) if could.any() else math.nan

    @cached_property
    def driven(self) -> Array:
        steps = np.linalg.norm(np.diff(self.run.truth[:, :3, 3], axis=0), axis=1)
        return np.r_[0, np.nancumsum(np.where(steps < 5, steps, 0))]  # not while it is carried

    def worst(self, first: int = 0) -> float:
        return float(self.run.distances[first:].max())

    @property
    def aligned(self) -> float:
        """Of the optimized poses."""
        poses = self.localizer.optimized([result.anchor for result in self.run.results])
        both = np.isfinite(poses[:, 0, 0] + self.run.truth[:, 0, 0])
        return errors(poses[both], self.run.truth[both])["ate_aligned_m"] or math.inf

    @property
    def wheel_error(self) -> float:
        """The worst of dead reckoning."""
        first = np.isfinite(self.wheels[:, 0, 0]).argmax()
        reckoned = self.run.truth[first] @ se3.inverse(self.wheels[first]) @ self.wheels
        return float(np.nanmax(np.linalg.norm((reckoned - self.run.truth)[:, :3, 3], axis=1)))

    def warned(self, *words: str) -> bool:
        return any(all(word in text for word in words) for text in self.warnings)


def tried(setup: Setup, draw: int = 0) -> Trial:
    config = Config(initial_pose=setup.start)
    with collected_warnings() as warnings:
        readings = dithered(open_recording(setup.recording, config).readings, draw)
        readings, truth = with_reference(readings, setup.folder / "reference.tum")
        run = follow(localizer := Localizer(config, setup.map), readings, truth)
        localizer.finish()
    posed = [k for k in run.known if run.results[k].T_map_base is not None]
    tilt = math.nan
    if posed:
        upright = run.results[posed[-1]].T_map_base[2, :3] @ truth[posed[-1], 2, :3]
        tilt = math.degrees(math.acos(min(upright, 1.0)))
    if posed and not setup.map:  # a new map's frame is that of its first level pose
        first = posed[first_level(np.array([run.results[k].covariance for k in posed]))]
        frame = run.results[first].T_map_base @ se3.inverse(truth[first])
        run = Run(run.results, frame @ truth, run.milliseconds)
    wheels = [np.full((4, 4), np.nan) if r.T_odom_base is None else r.T_odom_base for r in readings]
    returns = np.array([np.isfinite(reading.scan.points[:, 0]).sum() for reading in readings])
    return Trial(setup, run, localizer, warnings, tilt, np.array(wheels), returns)

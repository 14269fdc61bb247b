"""The files and the summary that a run leaves."""

import dataclasses
import json
import logging
from pathlib import Path
from typing import Any

import numpy as np

from ..config import Config
from ..geometry import se3
from ..geometry.compiled import Array
from ..formats.files import write_text
from ..recordings.recording import Recording
from ..formats.trajectory import Trajectory, kitti_text, tum_text
from ..localizer import Localizer
from ..mapping.storage import save_or_rescue
from ..mapping.tiles import Snapshot
from ..resume import remember_pose
from .journal import Journal
from .metrics import errors, matched
from .report import facts, report

_LEVEL = 0.01  # rad
_log = logging.getLogger(__name__)


def write_outputs(
    out: Path, title: str, journal: Journal, recording: Recording, localizer: Localizer,
    reference: Trajectory | None,
) -> None:  # fmt: skip
    stamps, poses, fixed = journal.column("stamp_ns"), journal.column("T_map_base"), journal.fixed
    camera = np.eye(4) if recording.T_camera_lidar is None else recording.T_camera_lidar
    write_text(out / "trajectory.tum", tum_text(stamps[fixed].tolist(), poses[fixed]))
    write_text(out / "trajectory.kitti", kitti_text(camera @ poses[fixed] @ np.linalg.inv(camera)))
    write_text(out / "scans.csv", journal.csv())
    config, snapshot = localizer.config, localizer.tiles.snapshot()
    summary = {"input": title} | _counts(journal, recording)
    truth = None
    if reference:
        if reference.seconds is None:
            reference = reference._replace(poses=np.linalg.inv(camera) @ reference.poses @ camera)
        truth = _compare(journal, reference, summary, own_frame=not localizer.tiles.surveyed)
    try:  # a bad save_path or pose_path must not cost the other results
        if localizer.mapping and snapshot.tiles:
            summary["map"] = _keep_map(snapshot, out, config)
        if (tracked := journal.column("state") == "tracking").any():
            remember_pose(config, poses[tracked][-1])
    finally:
        summary["settings"] = dataclasses.asdict(config)
        write_text(out / "summary.json", json.dumps(summary, indent=2) + "\n")
        write_text(out / "report.html", report(summary, journal, snapshot, truth))
        for name, value in facts(summary) + [("report", str(out / "report.html"))]:
            print(f"{name:<22}{value}")


def _keep_map(snapshot: Snapshot, out: Path, config: Config) -> str:
    """Never over the map that was loaded, unless save_path names it."""
    loaded = Path(config.map_path).expanduser().resolve()
    usual = out / ("map-extended.pcd" if (out / "map.pcd").resolve() == loaded else "map.pcd")
    save_or_rescue(snapshot, config.save_path or usual, spare=usual)
    return config.save_path or str(usual)


def _counts(journal: Journal, recording: Recording) -> dict[str, Any]:
    times = journal.column("milliseconds")
    places = journal.column("T_map_base")[journal.fixed, :3, 3]
    return {
        "scans": len(times),
        "states": dict(journal.states),
        "refused": dict(recording.refused),
        "distance_m": float(np.linalg.norm(np.diff(places, axis=0), axis=1).sum()),
        "median_ms": float(np.median(times)),
        "p99_ms": float(np.percentile(times, 99)),
    }


def _compare(
    journal: Journal, reference: Trajectory, summary: dict[str, Any], own_frame: bool
) -> Array | None:
    """Add the errors to `summary`. Our own map's frame is matched at the first level pose."""
    own, theirs = matched(journal.column("stamp_ns") * 1e-9, reference)
    own, theirs = own[journal.fixed[own]], theirs[journal.fixed[own]]
    if len(own) < 2:
        _log.warning("the reference has no two poses at the times of the fixes")
        return None
    poses, truth = journal.column("T_map_base")[own], reference.poses[theirs]
    if own_frame:
        tilts = journal.column("covariance")[own, 3, 3]  # large while an IMU may yet level the map
        first = int(np.argmax(tilts <= max(tilts.min(), _LEVEL**2)))
        truth = poses[first] @ se3.inverse(truth[first]) @ truth
    summary["error"] = errors(poses, truth)
    wheels = journal.dead_reckoning()[own]
    if (known := np.isfinite(wheels).all(axis=(1, 2))).sum() > 1:
        summary["wheel_error"] = errors(wheels[known], truth[known])
    return truth

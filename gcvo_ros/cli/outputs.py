"""The files and the summary that a run leaves."""

import dataclasses
import json
import logging
from collections import Counter
from collections.abc import Sequence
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
from ..mapping.snapshot import Snapshot
from ..resume import remember_pose
from .journal import Journal
from .metrics import errors, matched
from .plots import Overlay
from .report import facts, report

_LEVEL = 0.01  # rad
_log = logging.getLogger(__name__)


def write_outputs(
    out: Path, title: str, journal: Journal, recordings: Sequence[Recording], localizer: Localizer,
    reference: Trajectory | None,
) -> None:  # fmt: skip
    stamps, poses, fixed = journal.column("stamp_ns"), journal.column("T_map_base"), journal.fixed
    camera = np.eye(4) if (T := recordings[0].T_camera_lidar) is None else T
    write_text(out / "trajectory.tum", tum_text(stamps[fixed].tolist(), poses[fixed]))
    write_text(out / "trajectory.kitti", kitti_text(camera @ poses[fixed] @ np.linalg.inv(camera)))
    write_text(out / "scans.csv", journal.csv())
    summary, optimized = {"input": title} | _counts(journal, recordings), None
    if localizer.mapping:
        optimized = _optimize(journal, localizer, out / "optimized.tum")
        summary["closures"] = len(localizer.closures())
    config, snapshot, truth = localizer.config, localizer.tiles.snapshot(), None
    if reference:
        if reference.seconds is None:
            reference = reference._replace(poses=np.linalg.inv(camera) @ reference.poses @ camera)
        truth = _compare(journal, optimized, reference, summary, not localizer.tiles.surveyed)
    try:  # a bad save_path or pose_path must not cost the other results
        if localizer.mapping and snapshot.tiles:
            summary["map"] = _keep_map(snapshot, out, config)
        final = poses if optimized is None else optimized
        if (tracked := (journal.column("state") == "tracking") & _known(final)).any():
            remember_pose(config, final[tracked][-1])
    finally:
        summary["settings"] = dataclasses.asdict(config)
        write_text(out / "summary.json", json.dumps(summary, indent=2) + "\n")
        overlay = Overlay(truth, optimized, localizer.closures())
        write_text(out / "report.html", report(summary, journal, snapshot, overlay))
        for name, value in facts(summary) + [("report", str(out / "report.html"))]:
            print(f"{name:<22}{value}")


def _known(poses: Array) -> Array:
    return np.asarray(np.isfinite(poses).all(axis=(1, 2)))


def _optimize(journal: Journal, localizer: Localizer, path: Path) -> Array | None:
    """End the mapping, and write the scans' poses in the final map. None if they have none."""
    try:
        localizer.finish()
    except (RuntimeError, np.linalg.LinAlgError) as error:  # the map must still be saved
        _log.warning("the last optimization failed, so the one before it stands: %s", error)
    known = _known(poses := localizer.optimized(journal.anchors))
    write_text(path, tum_text(journal.column("stamp_ns")[known].tolist(), poses[known]))
    return poses if known.any() else None


def _keep_map(snapshot: Snapshot, out: Path, config: Config) -> str:
    """Never over the map that was loaded, unless save_path names it."""
    loaded = Path(config.map_path).expanduser().resolve()
    usual = out / ("map-extended.pcd" if (out / "map.pcd").resolve() == loaded else "map.pcd")
    save_or_rescue(snapshot, config.save_path or usual, spare=usual)
    return config.save_path or str(usual)


def _counts(journal: Journal, recordings: Sequence[Recording]) -> dict[str, Any]:
    times = journal.column("milliseconds")
    steps = np.diff(journal.path(journal.column("T_map_base")), axis=0)
    return {
        "scans": len(times),
        "states": dict(journal.states),
        "refused": dict(sum((recording.refused for recording in recordings), Counter[str]())),
        "distance_m": float(np.nansum(np.linalg.norm(steps, axis=1))),
        "median_ms": float(np.median(times)),
        "p99_ms": float(np.percentile(times, 99)),
    }


def _compare(
    journal: Journal, optimized: Array | None, reference: Trajectory, summary: dict[str, Any],
    own_frame: bool,
) -> Array | None:  # fmt: skip
    """Add the errors to `summary`, and return the reference's pose for each scan, or NaN.

    Our own map's frame is matched at the first level pose.
    """
    own, theirs = matched(journal.column("stamp_ns") * 1e-9, reference)
    true = np.full((len(journal.entries), 4, 4), np.nan)
    true[own] = reference.poses[theirs]
    tilts = journal.column("covariance")[:, 3, 3]  # large while an IMU may yet level the map

    def compare(name: str, poses: Array, truth: Array, match: bool) -> Array | None:
        if len(both := np.flatnonzero(_known(poses + truth))) < 2:
            return None
        if match:
            first = both[np.argmax(tilts[both] <= max(tilts[both].min(), _LEVEL**2))]
            truth = poses[first] @ se3.inverse(truth[first]) @ truth
        summary[name] = errors(poses[both], truth[both])
        return truth

    poses = journal.column("T_map_base")
    if (truth := compare("error", poses, true, own_frame)) is None:
        _log.warning("the reference has no two poses at the times of the localized scans")
        return None
    wheels = journal.dead_reckoning(poses)
    compare("wheel_error", np.where(journal.fixed[:, None, None], wheels, np.nan), truth, False)
    final = None if optimized is None else compare("optimized_error", optimized, true, own_frame)
    return truth if final is None else final

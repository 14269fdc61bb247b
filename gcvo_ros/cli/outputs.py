"""The files and the summary that a run leaves."""

import dataclasses
import json
import logging
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..config import Config
from ..errors import InputError
from ..geometry.compiled import Array
from ..formats.files import write_text
from ..recordings.recording import Recording
from ..formats.trajectory import Trajectory, kitti_text, tum_text
from ..localizer import Localizer
from ..mapping.storage import save_or_rescue
from ..mapping.snapshot import Snapshot
from ..resume import remember_pose
from ..sensors.accounts import IMU, Accounts
from .comparison import Frame, compared, known
from .journal import Journal
from .plots import Overlay
from .report import closing_lines, facts, report
from .verdict import verdict

_log = logging.getLogger(__name__)


class Job(NamedTuple):
    title: str
    recordings: Sequence[Recording]
    reference: Trajectory | None
    warnings: list[str]  # grows as they are logged


def write_outputs(
    out: Path, job: Job, journal: Journal, localizer: Localizer, doubts: list[str]
) -> None:
    stamps, poses, fixed = journal.column("stamp_ns"), journal.column("T_map_base"), journal.fixed
    camera = np.eye(4) if (T := job.recordings[0].T_camera_lidar) is None else T
    write_text(out / "trajectory.tum", tum_text(stamps[fixed].tolist(), poses[fixed]))
    write_text(out / "trajectory.kitti", kitti_text(camera @ poses[fixed] @ np.linalg.inv(camera)))
    write_text(out / "scans.csv", journal.csv())
    summary, optimized = {"input": job.title} | _counts(journal, job.recordings), None
    if localizer.mapping:
        optimized = _optimize(journal, localizer, out / "optimized.tum")
        summary |= {"closures": len(localizer.closures()), "pieces": localizer.pieces()}
    config, snapshot, truth = localizer.config, localizer.tiles.snapshot(), None
    if reference := job.reference:
        frame = Frame(not localizer.tiles.surveyed, localizer.accounts.uses[IMU] > 0)
        if reference.seconds is None:
            each = np.linalg.inv(camera) @ reference.poses[job.recordings[0].skipped :] @ camera
            reference, frame = Trajectory(None, each), frame._replace(is_level=False)
        errors, truth = compared(journal, optimized, reference, frame)
        summary |= errors
    try:  # a bad save_path or pose_path must not cost the other results
        if localizer.mapping and snapshot.tiles:
            summary["map"] = _keep_map(snapshot, out, config)
        final = poses if optimized is None else optimized
        if (tracked := (journal.column("state") == "tracking") & known(final)).any():
            remember_pose(config, final[tracked][-1])
    except InputError as error:
        doubts = [*doubts, str(error)]
        raise
    finally:
        faults = list(localizer.accounts.faults.values())
        summary = verdict(summary, journal, doubts + faults) | summary
        summary |= {"warnings": job.warnings, "sensors": _sensors(job, localizer.accounts)}
        summary["settings"] = dataclasses.asdict(config)
        write_text(out / "summary.json", json.dumps(summary, indent=2) + "\n")
        overlay = Overlay(truth, optimized, localizer.closures())
        write_text(out / "report.html", report(summary, journal, snapshot, overlay))
        rows = [*facts(summary), ("report", str(out / "report.html")), *closing_lines(summary)]
        print(*(f"{name:<21} {value}" for name, value in rows), sep="\n")


def _sensors(job: Job, learnt: Accounts) -> dict[str, Any]:
    accounts = (each.accounts.by_topic(learnt) for each in job.recordings)
    return {topic: own._asdict() for each in accounts for topic, own in sorted(each.items())}


def _optimize(journal: Journal, localizer: Localizer, path: Path) -> Array | None:
    """End the mapping, and write the scans' poses in the final map. None if they have none."""
    try:
        localizer.finish()
    except (RuntimeError, np.linalg.LinAlgError) as error:  # the map must still be saved
        _log.warning("the last optimization failed, so the one before it stands: %s", error)
    posed = known(poses := localizer.optimized(journal.anchors))
    write_text(path, tum_text(journal.column("stamp_ns")[posed].tolist(), poses[posed]))
    return poses if posed.any() else None


def _keep_map(snapshot: Snapshot, out: Path, config: Config) -> str:
    """Never over the map that was loaded, unless save_path names it."""
    loaded = Path(config.map_path).expanduser().resolve()
    usual = out / ("map-extended.pcd" if (out / "map.pcd").resolve() == loaded else "map.pcd")
    save_or_rescue(snapshot, config.save_path or usual, spare=usual)
    return config.save_path or str(usual)


def _counts(journal: Journal, recordings: Sequence[Recording]) -> dict[str, Any]:
    times = journal.column("milliseconds")
    return {
        "scans": len(times),
        "states": dict(journal.states),
        "refused": dict(sum((recording.refused for recording in recordings), Counter[str]())),
        "distance_m": journal.distance(),
        "median_ms": float(np.median(times)),
        "p99_ms": float(np.percentile(times, 99)),
    }

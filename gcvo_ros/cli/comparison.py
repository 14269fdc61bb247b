"""A run's poses against a reference, which may be in another frame."""

import logging
import math
from typing import Any, NamedTuple

import numpy as np

from ..formats.trajectory import Trajectory
from ..geometry import se3
from ..geometry.compiled import Array
from .journal import Journal
from .metrics import errors, matched
from .verdict import TILTED

_LEVEL = 0.01  # rad, one sigma, from which an IMU no longer turns a new map


class Frame(NamedTuple):
    """Of the map."""

    is_own: bool  # so it is matched to the reference at the first level pose
    is_level: bool  # by an IMU, so that match must not hide a tilt


def known(poses: Array) -> Array:
    return np.asarray(np.isfinite(poses).all(axis=(1, 2)))


def first_level(covariances: Array) -> int:
    """Which of these poses is the first after an IMU has levelled the map."""
    tilts = covariances[:, 3, 3]
    return int(np.argmax(tilts <= max(tilts.min(), _LEVEL**2)))


def compared(
    journal: Journal, optimized: Array | None, reference: Trajectory, frame: Frame
) -> tuple[dict[str, Any], Array | None]:
    """The summary's errors, and the reference's pose for each scan, or NaN."""
    own, theirs = matched(journal.column("stamp_ns") * 1e-9, reference)
    true, found = np.full((len(journal.entries), 4, 4), np.nan), dict[str, Any]()
    true[own] = reference.poses[theirs]
    covariances = journal.column("covariance")

    def compare(name: str, poses: Array, truth: Array, match: bool) -> Array | None:
        if len(both := np.flatnonzero(known(poses + truth))) < 2:
            return None
        tilt = {}
        if match:
            first = both[first_level(covariances[both])]
            pose = poses[first].copy()
            if frame.is_level:
                turn = se3.turn_between(pose[:3, :3] @ truth[first, 2, :3], np.array([0, 0, 1.0]))
                tilt["tilt_deg"] = math.degrees(math.acos(min(turn[2, 2], 1.0)))
                if tilt["tilt_deg"] > TILTED:
                    pose[:3, :3] = turn[:3, :3] @ pose[:3, :3]
            truth = pose @ se3.inverse(truth[first]) @ truth
        found[name] = errors(poses[both], truth[both]) | tilt
        return truth

    poses = journal.column("T_map_base")
    if (truth := compare("error", poses, true, frame.is_own)) is None:
        text = "the reference has no two poses at the times of the localized scans"
        logging.getLogger(__name__).warning(text)
        return found, None
    wheels = journal.dead_reckoning(poses)
    compare("wheel_error", np.where(journal.fixed[:, None, None], wheels, np.nan), truth, False)
    final = None if optimized is None else compare("optimized_error", optimized, true, frame.is_own)
    return found, truth if final is None else final

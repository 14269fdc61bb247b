"""A trajectory against its reference: absolute error, relative error and KITTI's drift."""

import numpy as np
from scipy.spatial.transform import Rotation

from ..errors import InputError
from ..geometry.compiled import Array
from ..formats.trajectory import Trajectory
from ..registration.icp import absolute_orientation

_SAME_TIME = 0.02  # s
_SEGMENTS = range(100, 900, 100)  # m
_SEGMENT_STRIDE = 10  # poses


def matched(seconds: Array, reference: Trajectory) -> tuple[Array, Array]:
    """The indices of the scans and of the reference poses that belong together."""
    if reference.seconds is None:
        both = np.arange(min(len(seconds), len(reference.poses)))
        return both, both
    if len(seconds) <= len(reference.seconds):
        return _nearest(seconds, reference.seconds)
    theirs, own = _nearest(reference.seconds, seconds)
    return own, theirs


def _nearest(few: Array, many: Array) -> tuple[Array, Array]:
    order = np.argsort(many, kind="stable")
    after = np.searchsorted(many[order], few)
    sides = order[np.clip([after - 1, after], 0, len(many) - 1)]
    nearest = sides[np.abs(many[sides] - few).argmin(axis=0), np.arange(len(few))]
    close = np.flatnonzero(np.abs(many[nearest] - few) <= _SAME_TIME)
    return close, nearest[close]


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def _relative(poses: Array, truth: Array, first: Array, last: Array) -> tuple[Array, Array]:
    """The errors of the motions from `first` to `last`, in m and degrees."""
    own, theirs = (np.linalg.solve(T[first], T[last]) for T in (poses, truth))
    error = np.linalg.solve(theirs, own)
    angles = Rotation.from_matrix(error[:, :3, :3]).magnitude()
    return np.linalg.norm(error[:, :3, 3], axis=1), np.degrees(angles)


def errors(poses: Array, truth: Array) -> dict[str, float | None]:
    """Of two or more poses. A figure that the drive is too short or too straight for is None."""
    own, theirs, steps = poses[:, :3, 3], truth[:, :3, 3], np.arange(len(poses) - 1)
    distance = np.linalg.norm(own - theirs, axis=1)
    try:
        T = absolute_orientation(own, theirs)
        aligned = _rms(np.linalg.norm(own @ T[:3, :3].T + T[:3, 3] - theirs, axis=1))
    except InputError:
        aligned = None
    metres, degrees = _relative(poses, truth, steps, steps + 1)
    driven = np.r_[0, np.cumsum(np.linalg.norm(np.diff(theirs, axis=0), axis=1))]
    first, length = (a.ravel() for a in np.meshgrid(steps[::_SEGMENT_STRIDE], _SEGMENTS))
    last = np.searchsorted(driven, driven[first] + length, side="right")
    drift: list[float | None] = [None, None]
    if (inside := last < len(poses)).any():
        off, turned = _relative(poses, truth, first[inside], last[inside])
        metres_off, degrees_off = np.mean([off, turned] / length[inside], axis=1).tolist()
        drift = [100 * metres_off, degrees_off]
    return {
        "poses": len(poses), "ate_m": _rms(distance), "ate_median_m": float(np.median(distance)),
        "ate_aligned_m": aligned, "rpe_m": _rms(metres), "rpe_deg": _rms(degrees),
        "kitti_drift_percent": drift[0], "kitti_drift_deg_per_m": drift[1],
    }  # fmt: skip

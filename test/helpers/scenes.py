"""Simulated drives that several tests use, made once."""

from functools import cache

import numpy as np

from benchmarks.runs import truth_of
from gcvo_ros.geometry import se3
from gcvo_ros.formats.point_files import write_points
from gcvo_ros.sim.vehicle import Drive


@cache
def town(seconds=4.0, seed=3):
    """The drive, its readings, its truth and a prior map."""
    drive = Drive.through("town", seed, seconds=seconds)
    return drive, list(drive.readings()), truth_of(drive), drive.survey()


@cache
def still_pair():
    """Two undistorted scans, and T_target_source."""
    drive = Drive.through("town", 3, distorted=False, start=50)
    target, source = drive.frame(0.0), drive.frame(0.1)
    before, after = (frame.T_map_base @ drive.T_base_sensor for frame in (target, source))
    return source.points, target.points, se3.inverse(before) @ after


def off(T, truth):
    return float(np.linalg.norm(se3.difference(T, truth)[:3]))


def save(path, points):
    bounds = np.array([points[:, :3].min(0), points[:, :3].max(0)])
    write_points(path, lambda: [points], ("intensity",) * (points.shape[1] - 3), bounds)
    return path

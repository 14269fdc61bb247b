"""The baseline for a first fix: Monte Carlo localization, as in Thrun, Burgard and Fox (2005)."""

import math
import tempfile
from pathlib import Path

import numpy as np
from scipy import ndimage

from gcvo_ros import Config
from gcvo_ros.cli.run import open_recording
from gcvo_ros.formats.nav2 import Grid, read_nav2
from gcvo_ros.geometry import se3
from gcvo_ros.geometry.compiled import Array

from .data import with_reference
from .scorecard.model import Outcome
from .situations.measures import written

PARTICLES, BEAMS = 30_000, 30
_SIGMA, _STRAY = 0.2, 0.5  # m of a hit, as in AMCL; the density of a stray return over a hit's
_STEP = 0.25  # m between two updates
_NOISE = 0.05, 0.03  # m and rad, over the root of a metre
_SURE, _SAME_PLACE = 0.99, 0.5  # the weight that makes a fix, and the m within which it must lie


def _planar(T: Array) -> tuple[complex, complex]:
    """The place, and the heading as a unit number."""
    return complex(*T[:2, 3]), complex(*T[:2, 0]) / math.hypot(*T[:2, 0])


def _log_likelihoods(grid: Grid, field: Array, ends: Array) -> Array:
    cells = grid.coordinates(ends.reshape(-1, 1).view(float)).astype(int) + 1
    columns, rows = cells.clip(0, np.array(field.shape[::-1]) - 1).T
    return field[rows, columns].reshape(ends.shape).sum(axis=1)


def of_draw(name: str, seed: int) -> Outcome:
    """From anywhere in the free space. A run with no fix counts with all its metres."""
    with tempfile.TemporaryDirectory() as folder:
        setup = written(name, seed, Path(folder))
        readings = open_recording(setup.recording, Config()).readings
        readings, truth = with_reference(readings, setup.folder / "reference.tum")
        grid, rng = read_nav2(setup.map), np.random.default_rng(seed)
    distances = ndimage.distance_transform_edt(~np.pad(grid.occupied, 1)) * grid.resolution
    field = np.log(np.exp(-0.5 * (distances / _SIGMA) ** 2) + _STRAY)
    places = rng.choice(grid.centres(grid.free) @ [1, 1j, 0], PARTICLES)
    headings = np.exp(1j * rng.uniform(0, math.tau, PARTICLES))
    before, driven = None, 0.0
    for reading, T_true in zip(readings, truth, strict=True):
        if reading.T_odom_base is None:
            continue
        if before is not None:
            step, turn = _planar(se3.inverse(before) @ reading.T_odom_base)
            if abs(step) < _STEP:
                continue
            x, y, yaw = rng.normal(0, math.sqrt(abs(step)), (3, PARTICLES))
            places = places + headings * (step + _NOISE[0] * (x + 1j * y))
            headings, driven = headings * turn * np.exp(1j * _NOISE[1] * yaw), driven + abs(step)
        before, points = reading.T_odom_base, reading.scan.points[:, :3].astype(float)
        points = se3.transform(reading.T_base_sensor, points[np.isfinite(points[:, 0])])
        beams = points[:: max(len(points) // BEAMS, 1)] @ [1, 1j, 0]
        logs = _log_likelihoods(grid, field, places[:, None] + headings[:, None] * beams)
        weights = np.exp(logs - np.logaddexp.reduce(logs))
        if weights[abs(places - (mean := weights @ places)) < _SAME_PLACE].sum() > _SURE:
            right = bool(abs(mean - _planar(T_true)[0]) < _SAME_PLACE)
            return {"right": right, "wrong": not right, "first_fix_m": driven}
        rows = np.searchsorted(weights.cumsum(), (np.arange(PARTICLES) + rng.random()) / PARTICLES)
        places, headings = (part[rows.clip(max=PARTICLES - 1)] for part in (places, headings))
    return {"right": False, "wrong": False, "first_fix_m": driven}

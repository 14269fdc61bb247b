"""The grid of a map that was made, saved and loaded again, against the beams of all its scans."""

import tempfile
import time
from pathlib import Path

import numpy as np
from scipy import ndimage

from gcvo_ros import Config, Localizer
from gcvo_ros.cli.run import open_recording
from gcvo_ros.formats.nav2 import Grid
from gcvo_ros.geometry import se3
from gcvo_ros.geometry.compiled import Array
from gcvo_ros.localizer import opened_map
from gcvo_ros.mapping.canvas import Canvas
from gcvo_ros.mapping.grids import occupancy
from gcvo_ros.mapping.window import Window

from .data import data, dithered, streamed
from .mapping import eight_drive
from .scorecard.model import Outcome

_TICK = 10**9  # ns between two live grids
_OFTEN = 10  # scans
_SPECK = 4  # cells, at most
_AROUND = np.ones((3, 3), bool)

Scans = list[tuple[Array, Array]]  # the sensor's place and its points, in the final map


def made(name: str, draw: int = 0) -> tuple[Grid, Scans]:
    bag = data() / "robots" / name / "run.bag"
    readings = open_recording(bag, Config()).readings if bag.exists() else streamed(name)
    localizer, kept = Localizer(), []
    for reading in dithered(readings, draw):
        if (result := reading.apply(localizer)).state == "tracking":
            points = se3.transform(se3.inverse(result.T_map_base), result.aligned)[:, :3]
            points = np.vstack([reading.T_base_sensor[:3, 3], points[: 9999 * reading.scan.laser]])
            kept.append((result.anchor, points))
    with tempfile.TemporaryDirectory() as folder:
        localizer.save_map(path := Path(folder, "map.pcd"))
        grid = occupancy(opened_map(path).snapshot())
    poses = localizer.optimized([anchor for anchor, _ in kept])
    placed = (se3.transform(T, points) for T, (_, points) in zip(poses, kept, strict=True))
    return grid, [(points[0], points[1:]) for points in placed]


def _flat_cells(grid: Grid, coordinates: Array) -> Array:
    columns, rows = np.floor(coordinates).astype(int).T
    return np.ravel_multi_index((rows, columns), grid.values.shape, mode="clip")


def _counts(grid: Grid, scans: Scans) -> tuple[Array, Array]:
    """For each cell, the scans with a beam that ends in it, and the others with one through it."""
    ended, crossed = np.zeros((2, grid.values.size), int)
    for origin, points in scans:
        eye, ends = grid.coordinates(origin[None]), grid.coordinates(points)
        steps = np.linalg.norm(ends - eye, axis=1).astype(int) + 1
        beams = np.repeat(np.arange(len(ends)), steps)
        shares = (np.arange(len(beams)) - (steps.cumsum() - steps)[beams]) / steps[beams]
        hits = _flat_cells(grid, ends)
        before = crossed[hits]
        crossed[_flat_cells(grid, eye + shares[:, None] * (ends - eye)[beams])] += 1
        crossed[hits] = before
        ended[hits] += 1
    return ended.reshape(grid.values.shape), crossed.reshape(grid.values.shape)


def figures_of(grid: Grid, scans: Scans) -> Outcome:
    path = _flat_cells(grid, grid.coordinates(np.array([origin for origin, _ in scans])))
    figures = {"path_free": 100 * grid.free.ravel()[np.unique(path)].mean()}
    if not len(scans[0][1]):
        return figures
    ended, crossed = _counts(grid, scans)
    walls, floor = (ended >= _OFTEN) & (ended > crossed), crossed >= _OFTEN * (1 + ended)
    reached = ndimage.binary_dilation(ended + crossed > 0, _AROUND)
    labels, pieces = ndimage.label(grid.occupied, _AROUND)
    beside_other = ndimage.binary_dilation(~floor, _AROUND)
    sizes, touching = (np.bincount(labels.ravel(), w)[1:] for w in (None, beside_other.ravel()))
    return figures | {
        "unreached_m2": np.sum(grid.free & ~reached) * grid.resolution**2,
        "walls_free": 100 * grid.free[walls].mean(), "floor_free": 100 * grid.free[floor].mean(),
        "specks": int(np.sum((sizes <= _SPECK) & (touching == 0))), "pieces": pieces,
    }  # fmt: skip


def of_recording(name: str, draw: int) -> Outcome:
    return figures_of(*made(name, draw))


def of_live_grid(name: str, draw: int) -> Outcome:
    """The CPU time of what the node does for `~/occupancy` each second, short of sending it."""
    readings = eight_drive(3000.0, draw, 16).readings() if name == "eight" else streamed(name)
    localizer, canvas, due, times, cells = Localizer(), Canvas(), 0, [], 0
    for reading in readings:
        result = reading.apply(localizer)
        if result.T_map_base is not None and result.stamp_ns >= due:
            due, start = result.stamp_ns + _TICK, time.thread_time()
            window = Window.around(result.T_map_base[:3, 3], localizer.tiles.bounds, live=True)
            cells = max(cells, window.grid(localizer.tiles.snapshot(), canvas).values.size)
            times.append(1e3 * (time.thread_time() - start))
    quarters = [np.median(part) for part in np.array_split(times, 4)]
    return {
        "site_m": np.ptp(localizer.tiles.bounds, axis=0).max(), "cells": cells / 1e6,
        "second": quarters[1], "last": quarters[3], "worst": max(times[1:]),
    }  # fmt: skip

"""The report's figures."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from ..formats.nav2 import Grid
from ..geometry.compiled import Array
from ..mapping.exports import overview
from ..mapping.snapshot import Snapshot
from .journal import Journal

COLOURS = {"searching": "#8a94a6", "coasting": "#f0a030", "lost": "#d03030"}
_BLUE, _PALE_BLUE, _ORANGE, _MAGENTA = "#1565d8", "#74b3f5", "#e8590c", "#d6259b"
_BESIDE: dict[str, Any] = {"loc": "center left", "bbox_to_anchor": (1, 0.5), "frameon": False}
AROUND = 45.0  # m of the map that are shown beside the trajectory
_SIDE = 2000  # pixels of the grid, at most


class Overlay(NamedTuple):
    """What is drawn beside the published poses. There is a pose for each scan, or NaN."""

    truth: Array | None
    optimized: Array | None
    closures: Array  # M x 2 x 3: the ends of each


def overhead(journal: Journal, snapshot: Snapshot, overlay: Overlay) -> Figure:
    published, states = journal.column("T_map_base"), journal.column("state")
    poses = published if overlay.optimized is None else overlay.optimized
    places = poses[:, :2, 3]
    view = snapshot.bounds[:, :2] if snapshot.tiles else np.array([[-1, -1], [1, 1]])
    if len(driven := places[np.isfinite(places[:, 0])]):
        low, high = driven.min(axis=0), driven.max(axis=0)
        view = np.array([view[0].clip(low - AROUND, low), view[1].clip(high, high + AROUND)])
    view = view + np.array([[-0.5], [0.5]])
    width, height = view[1] - view[0]
    figure = Figure((9, float(np.clip(8.3 * height / width + 1, 3, 8))), layout="constrained")
    axes = figure.subplots()
    points = overview(snapshot.near(view.mean(axis=0), np.hypot(width, height) / 2 + 30), 400_000)
    if len(points):
        points = points[np.argsort(points[:, 2])]
        low, high = np.percentile(points[:, 2], [2, 90])
        shade = np.interp(points[:, 2], [low, high], [1, 1] if snapshot.flat else [0.2, 0.9])
        x, y = points.T[:2]
        axes.scatter(x, y, 0.6, shade, cmap="Greys", vmin=0, vmax=1.2, linewidths=0)

    def draw(path: Array | None, label: str, **style: Any) -> None:
        if path is not None and np.isfinite(path).any():
            axes.plot(*journal.path(path).T[:2], label=label, **style)

    draw(journal.dead_reckoning(poses), "wheels alone", ls="--", color=_ORANGE, lw=1.2)
    draw(overlay.truth, "reference", color="#40c057", lw=4, alpha=0.6)
    draw(published, "corrected", color=_BLUE if poses is published else _PALE_BLUE, lw=1.4)
    draw(overlay.optimized, "optimized", color=_BLUE, lw=1.4)
    if len(ends := overlay.closures):
        lines = np.concatenate([ends, ends[:, :1] * np.nan], axis=1).reshape(-1, 3)
        axes.plot(*lines.T[:2], ".-", color=_MAGENTA, lw=1, ms=3, label="loop closures")
    for state in ("coasting", "lost"):
        if (states == state).any():
            axes.plot(*places[states == state].T, ".", color=COLOURS[state], label=state)
    axes.set(aspect="equal", xlabel="x (m)", ylabel="y (m)", xlim=view[:, 0], ylim=view[:, 1])
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncol=4, frameon=False)
    return figure


def grid_picture(grid: Grid) -> Image.Image:
    """A pixel for each cell, in map_saver's shades. Where it is reduced, the walls stay."""
    ranks, step = (
        grid.free + 2 * grid.occupied.astype(np.uint8),
        max(grid.values.shape) // _SIDE + 1,
    )
    for axis in (0, 1):
        ranks = np.maximum.reduceat(ranks, np.arange(0, ranks.shape[axis], step), axis)
    return Image.fromarray(np.array([205, 254, 0], np.uint8)[ranks[::-1]])


def timeline(journal: Journal) -> Figure:
    figure = Figure((9, 7), layout="constrained")
    position, heading, overlap, timing = panels = figure.subplots(4, sharex=True)
    sigma = np.sqrt(np.diagonal(journal.column("covariance"), axis1=1, axis2=2))
    sigma[~journal.fixed] = np.nan
    scans, states = np.arange(len(sigma)), journal.column("state")
    for axes, values, names in (
        (position, 100 * sigma[:, :3], ("x", "y", "z")),
        (heading, np.degrees(sigma[:, 3:]), ("roll", "pitch", "yaw")),
    ):
        for column, name in zip(values.T, names, strict=True):
            axes.plot(column, lw=1, label=name)
        axes.legend(**_BESIDE)
        wide = np.nanmax(values, initial=0) > 30 * np.nanmin(values[1:], initial=9)
        axes.set_yscale("log" if wide else "linear")
    overlap.plot(100 * journal.column("overlap"), color=_BLUE, lw=1)
    weak = journal.column("weak_directions") > 0
    overlap.fill_between(scans, 0, 8, where=weak, color="#9c36b5", lw=0, label="weak")
    for state, colour in COLOURS.items():
        during = states == state
        overlap.fill_between(scans, 0, 100, where=during, color=colour, alpha=0.3, label=state)
    overlap.legend(**_BESIDE)
    times = journal.column("milliseconds")
    timing.plot(times, color=_BLUE, lw=1)
    timing.set(xlabel="scan", ylim=(0, 2 * np.percentile(times, 97)))
    overlap.set_ylim(0, 100)
    labels = "sigma (cm)", "sigma (deg)", "overlap (%)", "time (ms)"
    for axes, label in zip(panels, labels, strict=True):
        axes.set_ylabel(label)
        axes.grid(alpha=0.25)
    return figure

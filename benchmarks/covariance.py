"""Coverage of the covariance, and tracking where geometry or the wheels fail."""

import argparse
import dataclasses
from collections.abc import Iterator
from itertools import islice

import numpy as np
from matplotlib.figure import Figure

from gcvo_ros import Localizer
from gcvo_ros.geometry import se3
from gcvo_ros.sim.vehicle import Drive

from .data import DRIVES, LOGS, inputs, recorded
from .runs import AT_ORIGIN, FIGURES, Run, follow, moved_odometry, simulate, table, truth_of

WEAK = {"corridor": 1, "round-room": 1, "plane": 3, "town": 0}


def spin_and_reset(seed: int) -> Run:
    """The wheels turn three times too fast from 3 s to 4 s, and restart at zero at 8 s."""
    drive = dataclasses.replace(Drive.through("town", seed, seconds=12), spin=(3.0, 4.0))
    restart = se3.inverse(drive.odometry(8.0))
    readings = (r if k < 80 else moved_odometry(r, restart) for k, r in enumerate(drive.readings()))
    return follow(Localizer(AT_ORIGIN, drive.survey()), readings, truth_of(drive))


def parked(seed: int, seconds: float) -> tuple[float, int]:
    """How far the pose moves while mapping at a standstill, and how many points the map gains."""
    drive, localizer = Drive.through("town", seed, speed=0.0, seconds=seconds), Localizer()
    readings = drive.readings()
    follow(localizer, islice(readings, 2), truth_of(drive))  # the second scan redoes the first
    before = len(localizer.tiles.snapshot())
    run = follow(localizer, readings, truth_of(drive))
    return float(run.distances.max()), len(localizer.tiles.snapshot()) - before


def on_its_map(name: str, scans: int | None = None) -> Run:
    readings, truth = recorded(name)
    return follow(Localizer(AT_ORIGIN, inputs(name) / "map.pcd"), readings[:scans], truth)


def _on_logs(runs: dict[str, Run]) -> Iterator[tuple[object, ...]]:
    for name in LOGS:
        run = runs[f"{name}, prior map"] = on_its_map(name)
        within, lost = np.mean(run.distances < 0.3), np.sum(run.states == "lost")
        yield name, f"{within:.1%}", 100 * np.median(run.distances), lost


def _cases(seed: int, runs: dict[str, Run]) -> Iterator[tuple[str, str]]:
    for name, count in WEAK.items():
        run = runs[f"{name}, mapping"] = simulate(Drive.through(name, seed), surveyed=False)
        yield f"{name}, mapping", f"{count} weak on {run.weak(count):.0%} of scans"
        if name == "corridor":
            along, across = np.abs(run.errors[-1, 0]), np.abs(run.errors[:, 1:3]).max()
            sigmas = along / np.sqrt(run.covariances[-1, 0, 0])
            text = f"along {along / 45:.1%}, {sigmas:.1f} sigma; across {100 * across:.1f} cm"
            yield "45 m of corridor", text
    for name in ("town", "race-track", "dirt-track", "skid-pad"):
        run = runs[f"{name}, prior map"] = simulate(Drive.through(name, seed), surveyed=True)
        yield f"{name}, prior map", f"{100 * run.rmse:.1f} cm RMSE"
    for name in ("race-track", "dirt-track"):
        run = runs[f"{name}, mapping"] = simulate(Drive.through(name, seed), surveyed=False)
        yield f"{name}, mapping", f"{100 * run.rmse:.1f} cm RMSE"
    off = 100 * spin_and_reset(seed).distances
    text = f"worst {off.max():.1f} cm; at the end {off[-10:].max():.1f} cm"
    yield "wheel spin, then a reset", text
    moved, grown = parked(seed, 600)
    yield "parked for ten minutes", f"moves {100 * moved:.2f} cm; the map gains {grown} points"


def _plot(runs: dict[str, Run]) -> None:
    figure, levels = Figure((7, 4.5), layout="constrained"), np.r_[0.02, 0.1:0.91:0.1, 0.95, 0.99]
    axes = figure.subplots()
    axes.plot([0, 1], [0, 1], "k:", label="exact")
    for name, run in runs.items():
        if name.endswith("prior map") and name.startswith(("town", "race", *LOGS, *DRIVES)):
            shares = [run.coverage(_axes(name), level) for level in levels]
            axes.plot(levels, shares, ".-", label=name.partition(",")[0])
    axes.set(xlabel="probability that the ellipsoid claims", ylabel="share of true poses inside it")
    axes.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    figure.savefig(FIGURES / "calibration.png", dpi=100)


def _axes(name: str) -> np.ndarray:
    return se3.PLANE if name.startswith(LOGS) else se3.SPACE


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    runs: dict[str, Run] = {}
    table("Simulated", ("Case", "Result"), _cases(parser.parse_args().seed, runs))
    table("2D logs", ("Log", "Within 0.3 m", "Median error (cm)", "Scans lost"), _on_logs(runs))
    runs |= {f"{name}, prior map": on_its_map(name) for name in DRIVES}
    _plot(runs)
    rows = ((name, f"{run.coverage(_axes(name)):.0%}", run.caution) for name, run in runs.items())
    table("Coverage", ("Run", "Inside the 95 % ellipsoid", "Sigma / error"), rows)


if __name__ == "__main__":
    main()

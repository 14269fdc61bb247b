"""Sites that have changed: a seeded sweep over scene, sensor, change, kidnaps and wrong maps."""

import argparse
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gcvo_ros import Localizer
from gcvo_ros.sim.vehicle import Drive

from .runs import Run, follow, table

SITES = "warehouse", "office", "car-park", "aisles"
SENSORS = (
    {"beams": 1, "columns": 720, "laser": True},
    {"beams": 1, "columns": 360, "laser": True},
    {"beams": 16, "columns": 360},
)
EVENTS = "given pose", "no pose", "carried", "wrong map"
CHANGES = np.arange(8) / 10
_SCANS, _PERIOD, _CARRIED_AT = 70, 0.2, 15
_CONFIDENCES = 0.0, 0.1, 0.5, 0.9, 0.99, 0.999, 1.01


class Trial(NamedTuple):
    seed: int
    event: str
    change: float
    wrong: int  # scans that were tracking while off by over 15 cm and 4 sigma
    ends_right: bool
    confidences: np.ndarray  # of the scans that have a pose
    right: np.ndarray  # whether each of those was within 0.5 m


def wrongly_tracking(run: Run) -> np.ndarray:
    sigmas = np.sqrt(np.trace(run.covariances[:, :3, :3], axis1=1, axis2=2))
    return (run.states[run.known] == "tracking") & (run.distances > np.maximum(0.15, 4 * sigmas))


def drawn(seed: int) -> tuple[Drive, Localizer, str, float]:
    rng, event = np.random.default_rng([seed, 14]), EVENTS[seed % len(EVENTS)]
    site, sensor = SITES[rng.integers(len(SITES))], SENSORS[rng.integers(len(SENSORS))]
    change, (start, further) = float(rng.choice(CHANGES)), rng.uniform([0, 8], [40, 30])
    drive = Drive.through(
        site, seed, change, **sensor, start=start, period=_PERIOD, seconds=_SCANS * _PERIOD,
        kidnap=(_CARRIED_AT, further) if event == "carried" else None,
    )  # fmt: skip
    mapped = Drive.through(site, seed + 10_000, **sensor) if event == "wrong map" else drive
    localizer = Localizer(map=mapped.grid() if sensor["beams"] == 1 else mapped.survey())
    if event in ("given pose", "carried"):
        localizer.set_pose(drive.truth_at_stamps()[0])
    return drive, localizer, event, change


def trial(seed: int) -> Trial:
    drive, localizer, event, change = drawn(seed)
    run = follow(localizer, drive.readings(), drive.truth_at_stamps())
    fixed, on_this_map = run.states != "searching", event != "wrong map"
    wrong = wrongly_tracking(run) if on_this_map else run.states == "tracking"
    tracks = run.states[-1] == "tracking" and run.distances[-1] < 0.15
    confidences = np.array([result.match_confidence for result in run.results])
    right = (run.distances < 0.5) & on_this_map
    ends_right = tracks if on_this_map else not fixed.any()
    return Trial(
        seed, event, change, int(wrong.sum()), ends_right, confidences[fixed], right[fixed]
    )


def _by_change(trials: list[Trial]) -> Iterator[tuple[object, ...]]:
    for low, high in CHANGES.reshape(-1, 2):
        chosen = [t for t in trials if low <= t.change <= high]
        ends = ([t.ends_right for t in chosen if t.event == event] for event in EVENTS)
        wrong = f"{sum(t.wrong for t in chosen)} in {sum(t.wrong > 0 for t in chosen)} runs"
        yield f"{low:.0%} to {high:.0%}", *(f"{sum(e)} of {len(e)}" for e in ends), wrong


def _calibration(trials: list[Trial]) -> Iterator[tuple[object, ...]]:
    claimed, right = (np.concatenate(part) for part in zip(*(t[-2:] for t in trials), strict=True))
    for low, high in pairwise(_CONFIDENCES):
        if (chosen := (claimed >= low) & (claimed < high)).any():
            shares = (f"{values[chosen].mean():.2%}" for values in (claimed, right))
            yield f"{low:g} to {min(high, 1):g}", int(chosen.sum()), *shares


def report(trials: Iterable[Trial]) -> None:
    trials = list(trials)
    table("Runs that end right", ("Change", *EVENTS, "Wrong yet tracking"), _by_change(trials))
    names = "match_confidence", "Scans", "Claimed", "Within 0.5 m"
    table("Calibration", names, _calibration(trials))
    print("\nSeeds with a wrong scan:", [t.seed for t in trials if t.wrong])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs=2, default=(100, 400), metavar=("FIRST", "END"))
    report(map(trial, range(*parser.parse_args().seeds)))


if __name__ == "__main__":
    main()

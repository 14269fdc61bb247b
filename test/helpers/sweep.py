"""Seeds of sites that have changed, on which faults were once found."""

import numpy as np

from benchmarks.runs import follow
from gcvo_ros import Localizer
from gcvo_ros.sim.vehicle import Drive

SITES = "warehouse", "office", "car-park", "aisles"
SENSORS = (
    {"beams": 1, "columns": 720, "laser": True},
    {"beams": 1, "columns": 360, "laser": True},
    {"beams": 16, "columns": 360},
)
EVENTS = "given pose", "no pose", "carried", "wrong map"
CHANGES = np.arange(8) / 10
_SCANS, _PERIOD, _CARRIED_AT = 70, 0.2, 15


def drawn(seed):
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
    return drive, localizer, event


def trial(seed):
    """Whether it ends right, and how many scans are wrong."""
    drive, localizer, event = drawn(seed)
    run = follow(localizer, drive.readings(), drive.truth_at_stamps())
    if event == "wrong map":
        return set(run.states) == {"searching"}, np.sum(run.states == "tracking")
    return run.states[-1] == "tracking" and run.distances[-1] < 0.15, run.wrong.sum()

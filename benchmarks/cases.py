"""Small simulated recordings of situations that users have reported, beside GCVO_DATA's folder."""

from collections.abc import Iterator

import numpy as np

from gcvo_ros import Config, Localizer
from gcvo_ros.cli.run import open_recording
from gcvo_ros.geometry import se3

from .changes import wrongly_tracking
from .data import data, with_reference
from .runs import Run, follow, table

STARTS = {  # x y z yaw on the case's map; those with none are mapped
    "cloud-and-ring": (0, 0, 0, 0), "clockwise-laser": (3, 4, 0, -1.5708), "turret": (0, 0, 0, 0),
    "nodding-laser": (3, 4, 0, -1.5708), "parked-no-wheels": (), "sparse-corridor": (),
    "frozen-odometry": (2, 0, 0, 0), "far-face": (2, 0, 0, 0), "twin-wing": (13, 0, 0, 0),
    "restocked": (10, 4, 0, 0), "crowd": (),
}  # fmt: skip


def case(name: str) -> tuple[Run, Localizer]:
    folder, config = data().parent / "cases" / name, Config(initial_pose=STARTS[name])
    recording = open_recording(next(f for f in (folder / "bag", folder) if f.exists()), config)
    readings, truth = with_reference(recording.readings, folder / "reference.tum")
    maps = [file for file in (folder / "map.yaml", folder / "map.pcd") if file.exists()]
    run = follow(localizer := Localizer(config, *maps), readings, truth)
    frame = np.eye(4) if maps else run.results[0].T_map_base @ se3.inverse(truth[0])
    return Run(run.results, frame @ truth, run.milliseconds), localizer


def _rows() -> Iterator[tuple[object, ...]]:
    for name in STARTS:
        run, _ = case(name)
        tracking = f"{np.sum(run.states == 'tracking')} of {len(run.states)}"
        errors = 100 * np.median(run.distances), 100 * run.distances.max()
        yield name, tracking, *errors, wrongly_tracking(run).sum()


if __name__ == "__main__":
    names = "Case", "Tracking", "Median error (cm)", "Worst (cm)", "Wrong yet tracking"
    table("Reported situations", names, _rows())

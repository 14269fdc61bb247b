"""Write the two simulated bags of docs/tutorial.md: a robot with a 2D laser in an office."""

import argparse
from pathlib import Path

from gcvo_ros.formats.trajectory import tum_text
from gcvo_ros.sim.vehicle import Drive

from .situations.recorder import Faults, scan_seconds, stamp_ns, write_bag


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder, robot = parser.parse_args().folder, {"beams": 1, "columns": 360, "laser": True}
    drives = {
        "monday": Drive.through("office", 1, seconds=60, **robot),
        "tuesday": Drive.through("office", 1, change=0.3, start=20, seconds=25, **robot),
    }
    if taken := [name for name in drives if (folder / name).exists()]:
        parser.error(f"{folder / taken[0]} exists already")
    folder.mkdir(parents=True, exist_ok=True)
    for name, drive in drives.items():
        write_bag(folder / name, drive, Faults())
        stamps = [stamp_ns(second) for second in scan_seconds(drive, Faults()).tolist()]
        (folder / f"{name}.tum").write_text(tum_text(stamps, drive.truth_at_stamps()))
        print(f"wrote {folder / name}")


if __name__ == "__main__":
    main()

"""The small recordings of situations that users have reported, beside GCVO_DATA's folder."""

from ..data import data
from .trial import Setup, Trial, tried

_IN_THE_OFFICE, _ORIGIN = (3, 4, 0, -1.5708), (0, 0, 0, 0)
STARTS = {  # x y z yaw on the case's map; the others are searched for, or have no map
    "depth-camera": _IN_THE_OFFICE, "coarse-map": (), "old-corridor": (),
    "emptied-car-park": (-5, 0, 0, 0), "dense-crowd": _IN_THE_OFFICE, "crowd": (), "lorries": (),
    "long-gap": (), "few-returns": (), "start-at-rest": (), "sparse-flight": (),
    "turned-points": (), "imu-without-gravity": (), "gyro-in-degrees": (), "imu-on-uptime": (),
    "false-fix": (), "cloud-and-ring": _ORIGIN, "clockwise-laser": _IN_THE_OFFICE,
    "turret": _ORIGIN, "nodding-laser": _IN_THE_OFFICE, "parked-no-wheels": (),
    "sparse-corridor": (), "frozen-odometry": (2, 0, 0, 0), "far-face": (2, 0, 0, 0),
    "twin-wing": (13, 0, 0, 0), "restocked": (10, 4, 0, 0),
}  # fmt: skip


def case(name: str, draw: int = 0) -> Trial:
    return tried(Setup(data().parent / "cases" / name, STARTS[name]), draw)

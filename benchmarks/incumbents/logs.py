"""A 2D log as a laser's driver and a robot's base would send it."""

import dataclasses
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_typestore

from gcvo_ros import Config
from gcvo_ros.cli.run import open_recording
from gcvo_ros.geometry.compiled import Array
from gcvo_ros.sensors.messages import stamp_of

from ..data import LOGS, data, inputs, recorded


@dataclass
class Log:
    scans: list[Any]  # LaserScans, as the bag has them
    stamps_ns: Array
    T_odom_base: Array
    truth: Array  # NaN for a scan that has no reference pose
    T_base_sensor: Array

    @property
    def seconds(self) -> Array:
        return (self.stamps_ns - self.stamps_ns[0]) * 1e-9

    @property
    def known(self) -> Array:
        """The scans that have a reference pose."""
        return np.flatnonzero(np.isfinite(self.truth[:, 0, 0]))

    def only(self, kept: Array) -> "Log":
        scans = [self.scans[k] for k in kept]
        return Log(
            scans,
            self.stamps_ns[kept],
            self.T_odom_base[kept],
            self.truth[kept],
            self.T_base_sensor,
        )

    def filled(self) -> "Log":
        """With a reference for every scan: the nearest one, carried on by the wheels."""
        places = np.interp(np.arange(len(self.scans)), self.known, np.arange(len(self.known)))
        nearest = self.known[np.rint(places).astype(int)]
        since = np.linalg.solve(self.T_odom_base[nearest], self.T_odom_base)
        return dataclasses.replace(self, truth=self.truth[nearest] @ since)


@cache
def opened(name: str) -> Log:
    """Without the scans that have no odometry, or whose stamps run backwards."""
    if name in LOGS:
        bag, (readings, truth) = inputs(name) / "bag", recorded(name)
    else:
        bag = data() / "robots" / name / "run.bag"
        readings = list(open_recording(bag, Config()).readings)
        truth = np.full((len(readings), 4, 4), np.nan)
    kept: list[int] = []
    for k, reading in enumerate(readings):
        in_order = not kept or reading.scan.stamp_ns > readings[kept[-1]].scan.stamp_ns
        if in_order and reading.T_odom_base is not None:
            kept.append(k)
    stamps, scans = [readings[k].scan.stamp_ns for k in kept], _scans_by_stamp(bag)
    wheels = np.array([readings[k].T_odom_base for k in kept])
    mount = np.asarray(readings[kept[0]].T_base_sensor)
    return Log([scans[stamp] for stamp in stamps], np.array(stamps), wheels, truth[kept], mount)


def _scans_by_stamp(bag: Path) -> dict[int, Any]:
    with AnyReader([bag], default_typestore=get_typestore(Stores.LATEST)) as reader:
        topics = [each for each in reader.connections if each.msgtype.endswith("/LaserScan")]
        found = reader.messages(topics)
        scans: list[Any] = [reader.deserialize(raw, each.msgtype) for each, _, raw in found]
    return {stamp_of(scan.header): scan for scan in scans}

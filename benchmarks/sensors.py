"""The filter on other sensors: an IMU, rough ground, sparse and narrow LiDARs, and two lasers."""

from collections.abc import Callable
from typing import Any

import numpy as np
from rosbags.highlevel import AnyReader

from gcvo_ros import Config, Localizer
from gcvo_ros.cli.run import open_recording
from gcvo_ros.geometry import se3
from gcvo_ros.geometry.compiled import Array
from gcvo_ros.geometry.trajectories import Trajectory
from gcvo_ros.sensors.messages import pose_of, stamp_of
from gcvo_ros.sensors.transforms import matrix
from gcvo_ros.sim.imu import Imu
from gcvo_ros.sim.motion import HANDHELD, rough_ground
from gcvo_ros.sim.vehicle import Drive

from .data import data, dithered
from .runs import Run, follow, simulate, truth_of

LASERS = "/driver_laser_navigation/laser_scan", "/driver_laser_security/laser_scan"
_T_TRUTH_GRID = se3.from_euler(-14.511513, -3.732753, 0, 0.026809)  # as jarvis's author fitted it


def rough(seed: int, seconds: float = 15.0, **changes: Any) -> Drive:
    """Three degrees at 3 Hz and 6 m/s, with a MEMS IMU."""
    settings = {"sway": rough_ground(), "imu": Imu(), "stream_odometry": True} | changes
    return Drive.through("dirt-track", seed, speed=6, dust=0, seconds=seconds, **settings)


def handheld(seed: int, seconds: float = 20.0) -> Run:
    """Indoors, with a view of 30 degrees and nothing but the scans."""
    sensor = {"pattern": "narrow", "beams": 4, "columns": 2500}
    drive = Drive.through("office", seed, sway=HANDHELD, height=1.3, seconds=seconds, **sensor)
    truth = se3.inverse(truth_of(drive)[0]) @ truth_of(drive)
    return follow(Localizer(Config(wheels=False)), drive.readings(), truth)


def from_rest(seed: int) -> Run:
    drive = Drive.through("town", seed, beams=16, columns=256, stops=((0, 2),), speed=5, seconds=6)
    return simulate(drive, surveyed=False, wheels=False)


ORDERS: dict[str, Callable[[int], Array]] = {
    "as it is": np.arange,
    "as two merged LiDARs": lambda count: np.r_[0:count:2, 1:count:2],
    "shuffled": lambda count: np.random.default_rng(0).permutation(count),
    "every 8th point": lambda count: np.arange(0, count, 8),
    "every 16th point": lambda count: np.arange(0, count, 16),
}


def jarvis(lasers: int, draw: int = 0) -> Run:
    """Against the reflectors, less the constant offsets in place and in time that they have."""
    bag, config = (
        data() / "jarvis/jarvis_circular_path_fast.bag",
        Config(scan_topics=LASERS[:lasers]),
    )
    with AnyReader([bag]) as reader:
        topic = [c for c in reader.connections if c.topic == "/pose_ground_truth"]
        poses = [reader.deserialize(raw, c.msgtype) for c, _, raw in reader.messages(topic)]
    stamps = np.array([stamp_of(pose.header) for pose in poses])
    truth = np.array([matrix(pose_of(p.pose.position, p.pose.orientation)) for p in poses])
    path = Trajectory((stamps - stamps[0]) * 1e-9, se3.inverse(_T_TRUTH_GRID) @ truth)
    localizer = Localizer(config, bag.with_name("i-108_10mm.yaml"))
    readings = dithered(open_recording(bag, config).readings, draw)
    results = follow(localizer, readings, truth).results
    results = [r for r in results if r.state != "searching" and r.stamp_ns < stamps[-1]]
    seconds = np.array([result.stamp_ns - stamps[0] for result in results]) * 1e-9

    def less_the_mean(lag: float) -> Run:
        run = Run(results, path.at(seconds + lag), np.zeros(0))
        mean = run.errors.mean(axis=0)
        return Run(results, np.array([se3.nudged(T, mean) for T in run.truth]), np.zeros(0))

    return min(map(less_the_mean, np.arange(-0.2, 0.2, 0.005)), key=lambda run: run.rmse)

"""The filter on other sensors: an IMU, rough ground, sparse and narrow LiDARs, and two lasers."""

import dataclasses
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from typing import Any

import numpy as np
from rosbags.highlevel import AnyReader

from gcvo_ros import Config, Localizer
from gcvo_ros.cli.metrics import errors
from gcvo_ros.cli.run import open_recording
from gcvo_ros.geometry import se3
from gcvo_ros.geometry.compiled import Array
from gcvo_ros.geometry.trajectories import Trajectory
from gcvo_ros.sensors.messages import pose_of, stamp_of
from gcvo_ros.sensors.reading import Reading
from gcvo_ros.sensors.transforms import matrix
from gcvo_ros.sim.imu import Imu
from gcvo_ros.sim.motion import HANDHELD, rough_ground
from gcvo_ros.sim.vehicle import Drive

from .data import data, recorded
from .rivals import mount_of, rko_lio
from .runs import Run, follow, simulate, table, truth_of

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


def with_rows(reading: Reading, rows: Callable[[int], Array]) -> Reading:
    scan = reading.scan
    kept = rows(len(scan.points))
    times = None if scan.times is None else scan.times[kept]
    return dataclasses.replace(
        reading, scan=dataclasses.replace(scan, points=scan.points[kept], times=times)
    )


ORDERS: dict[str, Callable[[int], Array]] = {
    "as it is": np.arange,
    "as two merged LiDARs": lambda count: np.r_[0:count:2, 1:count:2],
    "shuffled": lambda count: np.random.default_rng(0).permutation(count),
    "every 8th point": lambda count: np.arange(0, count, 8),
    "every 16th point": lambda count: np.arange(0, count, 16),
}


def jarvis(lasers: int) -> Run:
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
    results = follow(localizer, open_recording(bag, config).readings, truth).results
    results = [r for r in results if r.state != "searching" and r.stamp_ns < stamps[-1]]
    seconds = np.array([result.stamp_ns - stamps[0] for result in results]) * 1e-9

    def less_the_mean(lag: float) -> Run:
        run = Run(results, path.at(seconds + lag), np.zeros(0))
        mean = run.errors.mean(axis=0)
        return Run(results, np.array([se3.nudged(T, mean) for T in run.truth]), np.zeros(0))

    return min(map(less_the_mean, np.arange(-0.2, 0.2, 0.005)), key=lambda run: run.rmse)


def _rko_error(readings: list[Reading], truth: Array) -> float:
    """RKO-LIO's aligned error. Its poses are at the sweeps' ends, and so are moved."""
    odometer, first = rko_lio(), readings[0].scan.stamp_ns
    poses = np.array([odometer(r)() @ se3.inverse(mount_of(r)) for r in readings])
    seconds = np.array([reading.scan.stamp_ns - first for reading in readings]) * 1e-9
    ends = seconds + [reading.scan.times.max() for reading in readings]
    return errors(Trajectory(ends, poses).at(seconds), truth)["ate_aligned_m"]


def _inertial() -> Iterator[tuple[object, ...]]:
    drives = {"kitti-00-imu": recorded("kitti-00-imu")}
    drives["simulated rough ground"] = list(rough(0).readings()), truth_of(rough(0))
    for name, (readings, truth) in drives.items():
        runs = [follow(Localizer(Config(wheels=w)), readings, truth) for w in (True, False)]
        without = (dataclasses.replace(reading, imu=()) for reading in readings)
        runs.append(follow(Localizer(Config(wheels=False)), without, truth))
        peer = 100 * _rko_error(readings, truth) if find_spec("rko_lio") else "not installed"
        yield name, *(100 * run.aligned for run in runs), peer


def _others() -> Iterator[tuple[str, str]]:
    run = simulate(rough(0), surveyed=True)
    degrees = np.degrees(np.sqrt(np.mean(np.sum(run.errors[:, 3:] ** 2, axis=1))))
    text = f"{100 * run.rmse:.1f} cm, {degrees:.2f} degrees, {run.coverage():.0%} covered"
    yield "rough ground, prior map, IMU and wheels", text
    worst = max(from_rest(seed).distances.max() for seed in range(3))
    yield "16 beams from rest, no wheels, 3 seeds", f"worst {100 * worst:.1f} cm"
    runs = [handheld(seed) for seed in range(3)]
    heights = ", ".join(f"{100 * np.abs(run.errors[:, 2]).max():.0f}" for run in runs)
    worst = max(run.distances.max() for run in runs)
    yield "handheld, 30 degree view, 3 seeds", f"{heights} cm in height; worst {worst:.2f} m in all"
    for lasers in (1, 2):
        run = jarvis(lasers)
        text = f"{100 * run.rmse:.1f} cm, sigma {run.caution:.1f}x, "
        text += f"{run.coverage(se3.PLANE):.0%} covered"
        yield (
            f"jarvis, {lasers} of its lasers",
            f"{text}, {np.mean(run.states == 'tracking'):.0%} tracking",
        )
    readings, truth = recorded("kitti-00")
    for name, rows in ORDERS.items():
        run = follow(Localizer(Config(wheels=False)), (with_rows(r, rows) for r in readings), truth)
        yield f"kitti-00, no wheels, {name}", f"{100 * run.aligned:.1f} cm aligned"


if __name__ == "__main__":
    names = "Drive", "IMU and wheels", "IMU", "Scans alone", "RKO-LIO"
    table("Mapping: aligned error (cm)", names, _inertial())
    table("Other sensors", ("Case", "Result"), _others())

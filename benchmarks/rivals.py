"""Every contender as a function from a reading to the sensor's pose. None of them gets wheels."""

import contextlib
import io
import time
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from gcvo_ros import Config, Localizer
from gcvo_ros.geometry.compiled import Array, cores
from gcvo_ros.sensors.messages import Scan
from gcvo_ros.sensors.reading import ImuSample, Reading

Odometer = Callable[[Reading], Callable[[], Array | None]]  # only the second call is timed


def gcvo() -> Odometer:
    localizer = Localizer()

    def prepare(reading: Reading) -> Callable[[], Array | None]:
        scan = reading.scan
        return lambda: localizer.step(scan.points, scan.stamp_ns, times=scan.times).T_map_base

    return prepare


def mount_of(reading: Reading) -> Array:
    return np.eye(4) if reading.T_base_sensor is None else reading.T_base_sensor


def gcvo_with_imu() -> Odometer:
    localizer = Localizer(Config(wheels=False))

    def step(reading: Reading) -> Array | None:
        T = reading.apply(localizer).T_map_base
        return None if T is None else T @ mount_of(reading)

    return lambda reading: partial(step, reading)


def rko_lio() -> Odometer:
    """With its defaults. Its poses are at the ends of the sweeps."""
    from rko_lio.config import LIOConfig
    from rko_lio.lio import LIO

    lio, samples = LIO(LIOConfig()), deque[ImuSample]()

    def prepare(reading: Reading) -> Callable[[], Array]:
        scan, finite = reading.scan, np.isfinite(reading.scan.points[:, :3]).all(axis=1)
        points = np.ascontiguousarray(scan.points[finite, :3], float)
        seconds = np.zeros(len(points)) if scan.times is None else scan.times[finite].astype(float)
        stamps = scan.stamp_ns + (seconds * 1e9).astype(np.int64)
        samples.extend(reading.imu)
        end, mount = stamps.max(), mount_of(reading)

        def step() -> Array:
            while samples and samples[0].stamp_ns < end:
                stamp, turning, force, T_base_imu = samples.popleft()
                lio.add_imu_measurement(force, turning, stamp, T_base_imu)
            lio.register_scan(points, stamps, mount)
            return lio.pose() @ mount

        return step

    return prepare


def _points_and_times(scan: Scan) -> tuple[Array, Array]:
    """The finite points, and their times from 0 to 1 if they have any."""
    finite = np.isfinite(scan.points[:, :3]).all(axis=1)
    points = np.ascontiguousarray(scan.points[finite, :3], float)
    if scan.times is None or not np.ptp(scan.times):
        return points, np.zeros(0)
    return points, ((scan.times - scan.times.min()) / np.ptp(scan.times))[finite].astype(float)


def _icp_family(pipeline: Any, config: Any, voxel: float | None) -> Odometer:
    config.mapping.voxel_size = voxel or config.mapping.voxel_size or config.data.max_range / 100
    engine = None

    def prepare(reading: Reading) -> Callable[[], Array]:
        nonlocal engine
        config.data.deskew = reading.scan.times is not None
        engine = engine or pipeline(config)
        points, times = _points_and_times(reading.scan)

        def step() -> Array:
            engine.register_frame(points, times)
            return engine.last_pose.copy()

        return step

    return prepare


def kiss(voxel: float | None = None) -> Odometer:
    from kiss_icp.config import KISSConfig
    from kiss_icp.kiss_icp import KissICP

    return _icp_family(KissICP, KISSConfig(), voxel)


def genz(voxel: float | None = None) -> Odometer:
    from genz_icp.config import GenZConfig
    from genz_icp.genz_icp import GenZICP

    return _icp_family(GenZICP, GenZConfig(), voxel)


def vgicp(resolution: float) -> Odometer:
    """small_gicp, scan to map, with a constant-velocity guess."""
    import small_gicp

    voxels, poses = small_gicp.GaussianVoxelMap(max(1.0, 2 * resolution)), list[Array]()
    voxels.set_lru(horizon=100, clear_cycle=10)

    def prepare(reading: Reading) -> Callable[[], Array]:
        points, _ = _points_and_times(reading.scan)

        def step() -> Array:
            cloud, _ = small_gicp.preprocess_points(points, resolution, num_threads=cores())
            T = np.eye(4)
            if poses:
                guess = poses[-1] @ np.linalg.inv(poses[-2:][0]) @ poses[-1]
                T = small_gicp.align(voxels, cloud, guess, num_threads=cores()).T_target_source
            voxels.insert(cloud, T)
            poses.append(T)
            return T

        return step

    return prepare


def _over_the_period(scan: Scan, share: float) -> tuple[Array, Array]:
    """KISS-ICP stretches a scan's times over the whole period, of which the sweep is a `share`.

    One more point, which is earlier and out of range, makes it deskew by the right amount.
    """
    points, times = _points_and_times(scan)
    return np.vstack([points, [1e4, 0, 0]]), np.r_[1 - share * (1 - times), 0.0]


def kiss_slam(scans: Sequence[Scan], sweep_share: float) -> tuple[Array, int, float]:
    """The optimized poses, the number of closures and the CPU seconds, as its pipeline runs."""
    from kiss_slam.config import load_config
    from kiss_slam.slam import KissSLAM

    slam, start = KissSLAM(load_config(None)), time.process_time()
    with contextlib.redirect_stdout(io.StringIO()):
        for scan in scans:
            slam.process_scan(*_over_the_period(scan, sweep_share))
        slam.generate_new_node()
        slam.local_map_graph.erase_last_local_map()
        poses, _ = slam.fine_grained_optimization()
    return np.array(poses), len(slam.closures), time.process_time() - start

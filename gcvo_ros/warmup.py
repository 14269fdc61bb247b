"""Compile or load every kernel now, so that no real scan has to wait for one."""

import logging

import numpy as np

from .config import Config
from .geometry import se3
from .geometry.compiled import Array, cache_folder
from .geometry.surfels import Surfels
from .geometry.thinning import thin_sweep
from .localizer import Localizer
from .mapping.history import History
from .mapping.visibility import RangeImage
from .tracking.elevation import compile_elevation


def _yard() -> Array:
    """A floor and three walls, with intensity."""
    rng = np.random.default_rng(0)
    points = rng.uniform([-4, -3, -1, 0], [4, 3, 1, 1], (4, 1500, 4))
    points[0, :, 2], points[1, :, 0], points[2, :, 1], points[3, :, 1] = -1, 4, -3, 3
    return points.reshape(-1, 4)


def warm_up(config: Config, searching: bool) -> None:
    """Without `searching`, the kernels of the search are left until one is needed."""
    marker = cache_folder() / "complete"
    cold = not marker.exists()

    def announce(part: str) -> None:
        if cold:
            logging.getLogger(__name__).info("compiling %s", part)

    announce("the tracker; only the first start does this, and it takes up to a minute")
    names = "method", "kernel", "normalize", "rejection"
    config = Config(**{name: getattr(config, name) for name in names}, voxel_size=0.5)
    yard = _yard()
    localizer, times = Localizer(config), np.linspace(0, 0.01, len(yard))
    for k in range(50):
        localizer.add_imu(k * 10**7, np.zeros(3), np.array([0.0, 0.0, 1.0]))
    for k, x in enumerate((0.0, 0.3, 0.6, 0.9)):
        T = se3.from_euler(x, 0, 0, 0)
        seen = se3.transform(se3.inverse(T), yard[: len(yard) // 4] if k == 3 else yard)
        localizer.step(seen, k * 10**8, T, times=times[: len(seen)], velocity=np.eye(6)[0] * 3)
    compile_elevation()
    History([[0, 0, 0, 1]])
    floor, blind = yard[yard[:, 2] == -1], Localizer(config)
    announce("what a long drive and a featureless place need")
    for k in range(2):  # with no other sensor, and directions that it cannot see
        blind.step(floor, k * 10**8)
    surfels = Surfels(1.0, shaped=True, room=1)  # for what only a long drive would reach
    surfels.add(yard)
    surfels.subtract(yard)
    surfels.clear_square((0.0, 0.0), 1.0)
    RangeImage(yard, T, 1.0, False).visibility(yard, T)
    thin_sweep(np.ones((100_000, 4), np.float32), None, 1.0, (0.0, 9.0), T, 1)  # a dense LiDAR
    if searching:
        announce("the search")
        for points in (yard, floor):
            Localizer(config.updated({"initial_pose": (0, 0, 0, 0)}), points).step(points, 0)
    marker.touch()

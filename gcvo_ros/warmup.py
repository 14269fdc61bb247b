"""Compile or load every kernel now, so that no real scan has to wait for one."""

import logging
from contextlib import suppress

import numpy as np

from .config import Config
from .geometry import se3
from .geometry.compiled import Array
from .geometry.kernel_cache import cache_folder
from .geometry.surfels import Surfels
from .geometry.thinning import thin_sweep
from .localizer import Localizer
from .mapping.canvas import Canvas
from .mapping.fans import Fan, Fans
from .mapping.ground import ends_on_the_ground
from .mapping.history import History
from .mapping.visibility import RangeImage
from .tracking.elevation import compile_elevation


def _yard() -> Array:
    """A floor and three walls, with intensity."""
    rng = np.random.default_rng(0)
    points = rng.uniform([-4, -3, -1, 0], [4, 3, 1, 1], (4, 1500, 4))
    points[0, :, 2], points[1, :, 0], points[2, :, 1], points[3, :, 1] = -1, 4, -3, 3
    return points.reshape(-1, 4)


def _floor() -> Array:
    return _yard()[:1500]


def _tracker(config: Config) -> None:
    yard = _yard()
    localizer, times = Localizer(config), np.linspace(0, 0.01, len(yard))
    for k in range(50):
        localizer.add_imu(k * 10**7, np.zeros(3), np.array([0.0, 0.0, 1.0]))
    for k, x in enumerate((0.0, 0.3, 0.6, 0.9)):
        T = se3.from_euler(x, 0, 0, 0)
        seen = se3.transform(se3.inverse(T), yard[: len(yard) // 4] if k == 3 else yard)
        localizer.step(seen, k * 10**8, T, times=times[: len(seen)], velocity=np.eye(6)[0] * 3)


def _upkeep(_: Config) -> None:
    """What only a long drive would reach."""
    yard, T = _yard(), np.eye(4)
    compile_elevation()
    History([[0, 0, 0, 1]])
    surfels = Surfels(1.0, shaped=True, room=1)
    surfels.add(yard)
    surfels.knows(yard)
    surfels.subtract(yard)
    surfels.clear_square((0.0, 0.0), 1.0)
    RangeImage(yard, T, 1.0, False).visibility(yard, T)
    thin_sweep(np.ones((100_000, 4), np.float32), None, 1.0, (0.0, 9.0), T, 1)  # a dense LiDAR
    ends, fans = ends_on_the_ground(yard[:, :3].copy(), 0.1), Fans(T[None], whole=True)
    fans.add(Fan(0, (0.0, 0.0, 0.0), 0.0, 1.0, ends.astype(np.int16)))
    Canvas().grid(fans.placed(np.array([[-1, -1], [1, 1]])), 1.0)


def _featureless(config: Config) -> None:
    """With no other sensor, and directions that it cannot see."""
    blind = Localizer(config)
    for k in range(2):
        blind.step(_floor(), k * 10**8)


def _search(config: Config) -> None:
    for points in (_yard(), _floor()):
        Localizer(config.updated({"initial_pose": (0, 0, 0, 0)}), points).step(points, 0)


PARTS = {
    "the tracker": _tracker, "the map's upkeep": _upkeep, "the search": _search,
    "what a featureless place needs": _featureless,
}  # fmt: skip


def warm_up(config: Config, searching: bool) -> None:
    """Without `searching`, the kernels of the search are left until one is needed."""
    marker, log = cache_folder() / "complete", logging.getLogger(__name__)
    if cold := not marker.exists():
        log.info("the first start compiles, for a minute or so; `gcvo compile` does it beforehand")
    names = "method", "kernel", "normalize", "rejection"
    config = Config(**{name: getattr(config, name) for name in names}, voxel_size=0.5)
    for name, part in PARTS.items():
        if searching or part is not _search:
            if cold:
                log.info("compiling %s", name)
            part(config)
    with suppress(OSError):
        marker.touch()

"""Small runs that reach every kernel, with the types of a real one.

The parts share few kernels, so that processes can compile them side by side. As a program, this
reads a part's name and settings from each line, and answers with a line when that is compiled.
"""

import gc
import json
import signal
import sys
from threading import Event

import numpy as np

from .config import Config
from .estimation.epoch import Epoch
from .estimation.filter import Filter
from .estimation.kalman import PoseMeasurement
from .estimation.output import at_stamp
from .estimation.streams import ImuStream, OdometryStream
from .geometry import se3
from .geometry.cloud import Cloud, wanted_voxel
from .geometry.compiled import Array
from .geometry.linear import inverse_of_sum
from .geometry.surfels import Surfels
from .geometry.thinning import thin_sweep
from .geometry.trajectories import Trajectory, deskewed
from .hypotheses.indexes import Indexes
from .hypotheses.proposals import Search
from .hypotheses.view import Scan, View
from .localizer import Localizer
from .mapping.canvas import Canvas
from .mapping.fans import Fan, Fans
from .mapping.grids import occupancy
from .mapping.ground import ends_on_the_ground
from .mapping.history import History
from .mapping.tiles import Tiles
from .mapping.visibility import RangeImage
from .registration.appearance import Shifts
from .registration.fit import finish, register
from .registration.methods import method_for
from .registration.observability import facing
from .registration.pairs import STAGES
from .registration.solver import Prior
from .slam.verticals import vertical
from .tracking.checks import checked_pose
from .tracking.crowd import near_rows
from .tracking.elevation import compile_elevation

_VOXEL = 0.5  # m
_UP = np.array([0.0, 0.0, 1.0])


def _yard() -> Array:
    """A floor and three walls, with intensity."""
    rng = np.random.default_rng(0)
    points = rng.uniform([-4, -3, -1, 0], [4, 3, 1, 1], (4, 1500, 4))
    points[0, :, 2], points[1, :, 0], points[2, :, 1], points[3, :, 1] = -1, 4, -3, 3
    return points.reshape(-1, 4)


def _floor() -> Array:
    return _yard()[:1500]


def _registration(config: Config) -> None:
    prior = Prior(np.eye(4), np.eye(6))
    for points in (_yard(), _floor()):
        cloud = Cloud(points, config.voxel_size)
        fit = register(method_for(config), cloud, cloud, prior.T, prior, STAGES[2:])
        finish(fit, cloud, cloud, prior, appearance=False).measured(cloud, prior)
    facing(fit.pairs, fit.system, fit.T, np.zeros(6))


def _appearance(config: Config) -> None:
    Shifts(cloud := Cloud(_floor(), config.voxel_size), cloud, np.eye(4))


def _filter(_: Config) -> None:
    filter, wheels, T = Filter(np.eye(4), np.eye(6)), OdometryStream(), np.eye(4)
    scan = PoseMeasurement(se3.from_euler(9, 0, 0, 0), 1e4 * np.eye(6))
    inverse_of_sum(filter.state.P, np.eye(6))
    for stamp_ns in (0, 10**8):
        (poses := wheels.around(stamp_ns, T, None)).at(np.zeros(1))
        prediction = filter.predict(Epoch(stamp_ns, "", 0.01, (0.0, 0.02), T, poses), planar=True)
        filter.accept(prediction, prediction.update(scan), scan)
        prediction.others[0].path(np.zeros(1))
        at_stamp(filter, prediction.likeliest, se3.levered(np.eye(6), _UP))


def _imu(_: Config) -> None:
    imu = ImuStream()
    for k in range(50):
        imu.add(k * 10**7, [0.0, 0.0, 0.0, *_UP])
    epoch = Epoch(10**8, "", 0.01, (0.0, 0.02), imu=imu.around(10**8))
    Filter(np.eye(4), np.eye(6)).predict(epoch, planar=False).likeliest.path(np.zeros(1))


def _map(_: Config) -> None:
    yard, T = _yard(), np.eye(4)
    wanted_voxel(yard)
    thin_sweep(np.ones((100_000, 4), np.float32), None, 1.0, (0.0, 9.0), T, 1)  # a dense LiDAR
    deskewed(yard, np.zeros(len(yard)), Trajectory(np.arange(2.0), np.array([T, T])))
    se3.deskew(yard, np.zeros(len(yard)), np.zeros(6))
    se3.quaternion(checked_pose(T, ""))
    near_rows(yard)
    compile_elevation()
    History([[0, 0, 0, 1]])
    (tiles := Tiles()).add(tiles.rounded(se3.transform(T, yard)))
    occupancy(tiles.snapshot(), visited=np.zeros((1, 2)), resolution=1.0)
    (view := RangeImage(yard, T, 1.0, False)).visibility(yard, T)
    view.gone(yard.astype(np.float32), T, np.zeros(len(yard), np.uint8))
    ends, fans = ends_on_the_ground(yard, 0.1), Fans(T[None], whole=True)
    fans.add(Fan(0, (0.0, 0.0, 0.0), 0.0, 1.0, ends.astype(np.int16)))
    Canvas().grid(fans.placed(np.array([[-1, -1], [1, 1]])), 1.0)
    surfels = Surfels(1.0, shaped=True, room=1)
    surfels.add(yard)
    surfels.knows(yard)
    vertical(surfels.gaussians, _UP, 1.0, _UP)
    surfels.subtract(yard)
    surfels.clear_square((0.0, 0.0), 1.0)


def _search(config: Config) -> None:
    cloud = Cloud(_yard(), config.voxel_size)
    indexes = Indexes(Tiles.of([cloud.points]).snapshot())
    view = View([Scan(cloud, np.eye(4), np.zeros(3))], np.zeros((6, 6)))
    Search(indexes.places(cloud), indexes.field(cloud, 0.0), [view], 1, Event()).anywhere()


def drive(searching: bool) -> None:
    """All parts together, and then with no other sensor and directions that it cannot see."""
    yard, config = _yard(), Config(voxel_size=_VOXEL)
    localizer, times = Localizer(config), np.linspace(0, 0.01, len(yard))
    for k in range(50):
        localizer.add_imu(k * 10**7, np.zeros(3), _UP)
    for k, x in enumerate((0.0, 0.3, 0.6, 0.9)):
        T = se3.from_euler(x, 0, 0, 0)
        seen = se3.transform(se3.inverse(T), yard[: len(yard) // 4] if k == 3 else yard)
        localizer.step(seen, k * 10**8, T, times=times[: len(seen)], velocity=np.eye(6)[0] * 3)
    blind = Localizer(config)
    for k in range(2):
        blind.step(_floor(), k * 10**8)
    if searching:
        Localizer(config.updated({"initial_pose": (0, 0, 0, 0)}), _floor()).step(_floor(), 0)


REGISTRATION, SEARCH = "registration", "the search"
PARTS = {  # the longest first
    REGISTRATION: _registration, "the map": _map, "the filter": _filter, SEARCH: _search,
    "the IMU": _imu, "appearance": _appearance,
}  # fmt: skip


def rehearse(part: str, settings: dict[str, object]) -> None:
    PARTS[part](Config().updated(settings | {"voxel_size": _VOXEL}))


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # it ends with its input
    gc.disable()  # which would take a tenth of the time
    for line in sys.stdin:
        rehearse(*json.loads(line))
        print(flush=True)

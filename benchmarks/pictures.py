"""The manual's pictures of real recordings."""

import numpy as np
from matplotlib.figure import Figure

from gcvo_ros import Config
from gcvo_ros.config import METHODS
from gcvo_ros.geometry import se3
from gcvo_ros.geometry.cloud import Cloud
from gcvo_ros.geometry.thinning import centroids
from gcvo_ros.registration.criterion import linearize
from gcvo_ros.registration.methods import method_for
from gcvo_ros.registration.pairs import STAGES
from gcvo_ros.sim.vehicle import Drive

from .accuracy import on_its_map
from .data import DRIVES, LOGS, recorded
from .mapping import mapped
from .methods import KERNELS, VARIANTS, consecutive, frame_to_frame
from .runs import ROOT, simulate

_FIGURES = ROOT / "docs/figures"
_AXES = ("x (m)", "y (m)", "z (m)", "roll (rad)", "pitch (rad)", "yaw (rad)")


def draw_all() -> int:
    for draw in (_calibration, _killian, _slices, _stacks):
        draw()
        print(f"wrote {_FIGURES / draw.__name__.strip('_')}.png")
    return 0


def _calibration() -> None:
    runs = {name: simulate(Drive.through(name), surveyed=True) for name in ("town", "race-track")}
    runs |= {name: on_its_map(name) for name in LOGS + DRIVES}
    figure, levels = Figure((7, 4.5), layout="constrained"), np.r_[0.02, 0.1:0.91:0.1, 0.95, 0.99]
    axes = figure.subplots()
    axes.plot([0, 1], [0, 1], "k:", label="exact")
    for name, run in runs.items():
        free = se3.PLANE if name in LOGS else se3.SPACE
        axes.plot(levels, [run.posed().coverage(free, level) for level in levels], ".-", label=name)
    axes.set(xlabel="probability that the ellipsoid claims", ylabel="share of true poses inside it")
    axes.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    figure.savefig(_FIGURES / "calibration.png", dpi=100)


def _killian() -> None:
    localizer = mapped(*recorded("mit-killian")).localizer
    points = localizer.tiles.snapshot().points()
    axes = Figure((9, 9), layout="constrained").subplots()
    axes.plot(points[:, 0], points[:, 1], "k,")
    axes.plot(*localizer.closures()[:, :, :2].T, "r.-", markersize=3)
    axes.set(aspect="equal", xlabel="x (m)", ylabel="y (m)")
    axes.figure.savefig(_FIGURES / "killian.png", dpi=130, bbox_inches="tight")


def _slices() -> None:
    pair = consecutive(*recorded("kitti-00"), 25)
    figure = Figure((9, 4.5), layout="constrained")
    source, target = (Cloud(centroids(points, 0.25), 1.0) for points in pair[:2])
    for k, axes in enumerate(figure.subplots(2, 3, sharey=True).flat):
        steps = np.linspace(-1, 1, 61) * (3.0 if k < 3 else 0.5)
        for name in KERNELS:
            method = method_for(Config(**VARIANTS[name]))
            poses = [se3.nudged(pair[2], np.eye(6)[k] * step) for step in steps]
            paired = (method.pair(source, target, T, STAGES[3]) for T in poses)
            values = np.array([linearize(pairs, pairs.T, method.loss).value for pairs in paired])
            axes.plot(steps, values / values.max(), label=name)
        axes.set(xlabel=_AXES[k], ylabel="criterion / its peak" * (k % 3 == 0))
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside upper center", ncol=3, frameon=False
    )
    figure.savefig(_FIGURES / "slices.png", dpi=100)


def _stacks() -> None:
    (readings, truth), figure = recorded("kitti-00"), Figure((10, 7), layout="constrained")
    names = [*METHODS, "gcvo, the paper's form"]
    for name, axes in zip(names, figure.subplots(4, 2, sharex=True, sharey=True).flat, strict=True):
        run = frame_to_frame(name, "voxel", readings, truth)
        moved = zip(readings[::4], run.results[::4], strict=True)
        points = np.vstack(
            [se3.transform(s.T_map_base @ r.T_base_sensor, r.scan.points[::3]) for r, s in moved]
        )
        points = points[(points[:, 2] > 1.0) & (points[:, 2] < 3.5)]
        axes.plot(points[:, 0], points[:, 1], "k,", alpha=0.25)
        axes.set(aspect="equal", xlim=(-5, 95), ylim=(-14, 18), title=name)
    figure.savefig(_FIGURES / "stacks.png", dpi=100)

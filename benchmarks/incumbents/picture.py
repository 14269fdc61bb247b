"""Draw the grids that the scorecard's table `slam_toolbox` has left, side by side."""

import io
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from gcvo_ros.formats.nav2 import Grid, read_nav2

from ..runs import ROOT

MAPPERS = "gcvo_ros", "slam_toolbox"
MAPPED = "intel-lab", "freiburg-079", "corridor-corner"
_FILE = ROOT / "docs/figures/grids.png"
_MARGIN = 1.0  # m around the walls
_STRAY = 0.2  # % of the occupied cells, at each side, that may be cut off
_SHADES = 8  # of grey, which keeps the file small


def grid_file(mapper: str, log: str) -> Path:
    return ROOT / "out/grids" / f"{log}-{mapper}.yaml"


def draw() -> None:
    figure = Figure((12, 7.5), layout="constrained")
    for column, log in zip(figure.subplots(len(MAPPERS), len(MAPPED)).T, MAPPED, strict=True):
        grids = [read_nav2(grid_file(mapper, log)) for mapper in MAPPERS]
        walls = np.vstack([grid.centres(grid.occupied)[:, :2] for grid in grids])
        limits = np.percentile(walls, [_STRAY, 100 - _STRAY], axis=0).T + [-_MARGIN, _MARGIN]
        for axes, mapper, grid in zip(column, MAPPERS, grids, strict=True):
            shades = np.select([grid.occupied, grid.free], [0.0, 1.0], 0.8)
            axes.imshow(shades, "gray", vmin=0, vmax=1, origin="lower", extent=_extent(grid))
            axes.set(title=f"{mapper}: {log}", xlim=limits[0], ylim=limits[1], facecolor="0.8")
            axes.set(xticks=[], yticks=[])
    figure.savefig(png := io.BytesIO(), dpi=130, bbox_inches="tight")
    Image.open(png).convert("L").quantize(_SHADES).save(_FILE, optimize=True)
    print(f"wrote {_FILE}")


def _extent(grid: Grid) -> tuple[float, float, float, float]:
    (x, y), (height, width) = grid.origin, np.multiply(grid.values.shape, grid.resolution)
    return x, x + width, y, y + height


if __name__ == "__main__":
    draw()

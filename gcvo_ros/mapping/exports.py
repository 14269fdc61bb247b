"""A map in other forms, by the suffix of the file."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..geometry.compiled import Array
from ..geometry.shapes import PLANE, axes, means
from ..geometry.surfels import Surfels
from ..geometry.thinning import centroids
from ..formats.files import replacing
from ..formats.metadata import Graph
from ..formats.nav2 import Grid
from ..formats.point_files import write_points
from .grids import height_map, occupancy
from .lineage import keeping_other_maps
from .storage import OCCUPANCY, save_grid, save_map
from .tile import TILE
from .snapshot import Lineage, Snapshot

_NO_DATA = -9999


def export(
    snapshot: Snapshot, path: Path, surfels: bool, resolution: float, visited: Array | None,
    graph: Graph | None = None,
) -> None:  # fmt: skip
    suffix = path.suffix.lower()
    if surfels:
        if suffix not in (".pcd", ".ply"):
            raise InputError(f"{path}: surfels are written as .pcd or .ply")
        voxel = TILE / max(round(TILE / (resolution or (0.25 if snapshot.flat else 1.0))), 1)
        names = ("normal_x", "normal_y", "normal_z") if suffix == ".pcd" else ("nx", "ny", "nz")
        features = *names, "radius", "points"
        chunks = partial(_surfels, snapshot, voxel)
        with keeping_other_maps(Lineage(), path):  # surfels cannot stand in for their points
            write_points(path, chunks, features, snapshot.bounds, snapshot.reference)
    elif suffix in OCCUPANCY:
        save_grid(snapshot, path, occupancy(snapshot, visited, resolution))
    elif suffix == ".asc":
        with keeping_other_maps(snapshot.lineage, path):
            _write_asc(path, height_map(snapshot, resolution))
    else:
        save_map(snapshot, path, graph)


def _surfels(snapshot: Snapshot, voxel: float) -> Iterator[Array]:
    """The normal is zero where the points form no plane."""
    for points in snapshot.chunks():
        shaped, plain = (Surfels(voxel, shaped, snapshot.flat) for shaped in (True, False))
        shaped.add(points)
        plain.add(points)
        g = plain.gaussians
        normals = axes(shaped.gaussians) * (shaped.gaussians["kind"] == PLANE)[:, None]
        radius = np.sqrt(2 * np.maximum(g["xx"] + g["yy"] + g["zz"], 0))
        yield np.column_stack([means(g), normals, radius, g["n"]])


def _write_asc(path: Path, grid: Grid) -> None:
    """ESRI's ASCII raster, which GDAL and QGIS read."""
    (rows, columns), (x, y) = grid.values.shape, grid.origin
    header = f"ncols {columns}\nnrows {rows}\nxllcorner {x:.6f}\nyllcorner {y:.6f}\n"
    header += f"cellsize {grid.resolution}\nNODATA_value {_NO_DATA}"
    heights = np.nan_to_num(grid.values[::-1], nan=_NO_DATA)
    with replacing(path) as file:
        np.savetxt(file, heights, "%.7g", header=header, comments="")


def overview(snapshot: Snapshot, most: int) -> Array:
    """About `most` points at most, evenly spread, for a picture."""
    share = min(1.0, most / max(len(snapshot), 1))
    parts = [np.zeros((0, snapshot.columns))]
    for points in snapshot.chunks():
        voxel, wanted = 0.1, share * len(points) + 1
        while len(points) > wanted and voxel < TILE:
            points, voxel = centroids(points, voxel), voxel * 1.5
        parts.append(points)
    return np.concatenate(parts)

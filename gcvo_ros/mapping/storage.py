"""Load a map from whatever it is stored as, and save one."""

import logging
import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from ..config import MAX_COORDINATE
from ..errors import InputError
from ..geometry.cloud import checked_points
from ..geometry.compiled import Array
from ..geometry.geodesy import Georeference
from ..geometry.thinning import filled_voxel
from ..geometry.voxels import SHIFT
from ..formats.files import by_number, existing, naming
from ..formats.metadata import Graph
from ..formats.nav2 import Grid, image_of, nav2_yaml, read_nav2, write_nav2
from ..formats.point_files import (
    WRITTEN,
    feature_names,
    point_chunks,
    read_graph,
    read_reference,
    write_points,
)
from ..formats.records import CHUNK
from .grids import occupancy, surface_points
from .lineage import keeping_other_maps, revisions
from .tile_folder import INDEX, folder_graph, folder_reference, read_folder, write_folder
from .tile import TILE, absolute, corner, read
from .snapshot import Snapshot
from .tiles import Tiles

OCCUPANCY = (".yaml", ".yml", ".pgm")
_FILL = 5.0, 2.5  # points that a voxel needs, on average, in a 3D map and in a 2D one
_ROUNDING = 2.0**-12  # m: the largest step of float32 in a file that we write


def load_map(source: str | os.PathLike[str] | Array | Grid) -> Tiles:
    files = _files_of(existing(source)) if isinstance(source, str | os.PathLike) else []
    lineage = revisions(files)  # before they are read, lest a newer file passes for this one
    if isinstance(source, Grid):
        tiles, name = _grid_tiles(source), "map"
    elif not isinstance(source, str | os.PathLike):
        tiles, name = Tiles.of(_array_chunks(checked_points(source, "map"))), "map"
    elif folder := _own_folder(path := existing(source)):
        tiles, name = Tiles.frozen(read_folder(folder)), str(path)
    elif described := nav2_yaml(path):
        tiles, name = _grid_tiles(read_nav2(described)), str(path)
    else:
        with naming(path):  # a large map passes through the temporary folder
            tiles, name = Tiles.of(map_chunks(path)), str(path)
    if not tiles.tiles:
        raise InputError(f"{name}: it has no finite point")
    if isinstance(source, str | os.PathLike):
        tiles.reference = saved_reference(source)
    tiles.surveyed, tiles.lineage = True, lineage
    return tiles


def _files_of(path: Path) -> list[Path]:
    """Those that a save to the same place would replace."""
    if folder := _own_folder(path):
        return [folder / INDEX]
    described = nav2_yaml(path)
    return [described, image_of(described)] if described else [path]


def _grid_tiles(grid: Grid) -> Tiles:
    tiles = Tiles.of(_array_chunks(surface_points(grid)))
    tiles.grid = grid
    return tiles


def _array_chunks(points: Array) -> Iterator[Array]:
    for first in range(0, len(points), CHUNK):
        rows = points[first : first + CHUNK].astype(float)
        rows = np.compress(np.abs(rows[:, :3]) @ np.ones(3) < MAX_COORDINATE, rows, axis=0)
        yield np.nan_to_num(rows, copy=False, posinf=0, neginf=0)


def map_chunks(path: Path) -> Iterator[Array]:
    """The points of a file, of our own tiles, or of a folder of files, as Autoware has them."""
    if folder := _own_folder(path := existing(path)):
        yield from read_folder(folder).chunks()
    elif not path.is_dir():
        yield from point_chunks(path)
    else:
        for file in _point_files(path):
            yield from point_chunks(file)


def _point_files(folder: Path) -> list[Path]:
    files = [f for f in folder.rglob("[!.]*") if f.suffix.lower() in WRITTEN and f.is_file()]
    if not files:
        raise InputError(f"{folder}: it has no {INDEX}, and no {', '.join(WRITTEN)} file")
    return sorted(files, key=by_number)


def saved_reference(path: str | os.PathLike[str]) -> Georeference | None:
    """A folder of point files has one if they all have the same."""
    if folder := _own_folder(path := existing(path)):
        return folder_reference(folder)
    first, *others = _point_files(path) if path.is_dir() else [path]
    if (reference := read_reference(first)) is None:
        return None
    for file in others:
        other = read_reference(file)
        if (
            not other
            or other.crs != reference.crs
            or (other.T_crs_map != reference.T_crs_map).any()
        ):
            text = "%s and %s differ in their georeference; the map loads with none"
            logging.getLogger(__name__).warning(text, first, file)
            return None
    return reference


def saved_graph(path: str | os.PathLike[str]) -> Graph | None:
    """The pose graph that was saved with a map. It describes the points of `map_chunks`."""
    if folder := _own_folder(path := existing(path)):
        return folder_graph(folder)
    return None if path.is_dir() else read_graph(path)


def _own_folder(path: Path) -> Path | None:
    return path.parent if path.name == INDEX else path if (path / INDEX).exists() else None


def check_save_path(path: str | os.PathLike[str]) -> Path:
    path, forms = Path(path).expanduser(), (*WRITTEN, *OCCUPANCY)
    if path.suffix[1:].isalpha() and path.suffix.lower() not in forms and not path.is_dir():
        raise InputError(f"{path}: a map is saved as {', '.join(forms)}, or as a folder of tiles")
    return path


def save_map(snapshot: Snapshot, path: str | os.PathLike[str], graph: Graph | None = None) -> None:
    """`graph` is for a snapshot that has none of its own."""
    path = check_save_path(path)
    if not snapshot.tiles:
        raise InputError(f"{path}: there is no map to save yet")
    if path.suffix.lower() in OCCUPANCY and not path.is_dir():
        save_grid(snapshot, path, occupancy(snapshot))
        return
    graph = snapshot.graph() or graph
    if path.suffix.lower() in WRITTEN and not path.is_dir():
        chunks = partial(_clear_of_borders, snapshot) if graph else snapshot.chunks
        features = feature_names(snapshot.columns)
        with keeping_other_maps(snapshot.lineage, path):
            write_points(path, chunks, features, snapshot.bounds, snapshot.reference, graph)
    else:
        save_tiles(snapshot, path, graph)


def save_grid(snapshot: Snapshot, path: Path, grid: Grid) -> None:
    path = path.with_suffix(".yaml") if path.suffix.lower() == ".pgm" else path
    with keeping_other_maps(snapshot.lineage, path, path.with_suffix(".pgm")):
        write_nav2(path, grid)


def save_tiles(snapshot: Snapshot, folder: Path, graph: Graph | None) -> None:
    with keeping_other_maps(snapshot.lineage, folder / INDEX):
        write_folder(snapshot, folder, graph)


def _clear_of_borders(snapshot: Snapshot) -> Iterator[Array]:
    """Chunks in which rounding moves no point to the next tile, so that tiling keeps the order."""
    for key in sorted(snapshot.tiles):
        points, low = absolute(key, read(snapshot.tiles[key])), np.array(corner(key)) - SHIFT
        inside = points[:, :2].clip(low + _ROUNDING, low + TILE - _ROUNDING)
        np.copyto(points[:, :2], inside, where=np.abs(inside - points[:, :2]) < 2 * _ROUNDING)
        yield points


def transferable_graph(path: Path, snapshot: Snapshot) -> Graph | None:
    """The graph of the map at `path`, if `snapshot` still has its points in the same order."""
    if (graph := saved_graph(path)) is None or _own_folder(existing(path)):
        return graph
    saved, waiting = map_chunks(path), np.zeros((0, 3))
    for points in snapshot.chunks():
        while len(waiting) < len(points):
            waiting = np.concatenate([waiting, next(saved)[:, :3]])
        if np.abs(waiting[: len(points)] - points[:, :3]).max(initial=0) > _ROUNDING:
            text = "%s: its points are out of order, so its pose graph is left out"
            logging.getLogger(__name__).warning(text, path)
            return None
        waiting = waiting[len(points) :]
    return graph


def save_or_rescue(snapshot: Snapshot, path: str | os.PathLike[str], spare: Path) -> None:
    """For a last save, which nobody can try again: if `path` fails, the map goes to `spare`."""
    try:
        save_map(snapshot, path)
    except InputError as error:
        if Path(path) == spare:
            raise
        save_map(snapshot, spare)
        raise InputError(f"{error}; the map was saved to {spare} instead") from error


def least_voxel(tiles: Tiles) -> float:
    """A map that was thinned to half a metre has no surfaces in voxels smaller than that."""
    if not tiles.tiles:
        return 0.0
    points = read(max(tiles.tiles.values(), key=lambda tile: tile.count).content())
    points = points[points[:, 0] <= np.percentile(points[:, 0], min(100, 2e7 / len(points))), :3]
    return filled_voxel(points, _FILL[bool(np.ptp(points[:, 2]) < 1e-3)], 1 / 16, 4.0)

"""Files of points, by their suffix."""

import itertools
import struct
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import IO

import numpy as np

from ..errors import InputError
from ..geometry.compiled import Array
from ..geometry.geodesy import Georeference
from .files import existing, naming, replacing
from .las import read_crs, read_las, write_las
from .metadata import (
    Graph,
    graph_of,
    packed,
    reference_fields,
    reference_of,
    unless_damaged,
    unpacked,
)
from .nav2 import nav2_yaml, read_nav2
from .pcd import read_note, read_pcd, write_pcd
from .ply import read_ply, write_ply
from .records import FEATURES, binary_records, finite_rows

_KITTI = np.dtype([(name, "<f4") for name in ("x", "y", "z", "intensity")])
_SINGLE = 4096.0  # m; within it, float32 steps are a quarter of a millimetre
_MALFORMED = (ValueError, TypeError, LookupError, ArithmeticError, struct.error)


def _read_bin(file: IO[bytes]) -> Iterator[Array]:
    count, left = divmod(file.seek(0, 2), _KITTI.itemsize)
    if left:
        raise InputError("a .bin scan is float32 x y z intensity, but this ends within a point")
    file.seek(0)
    return binary_records(file, _KITTI, count)


READERS: dict[str, Callable[[IO[bytes]], Iterator[Array]]] = {
    ".pcd": read_pcd, ".ply": read_ply, ".las": read_las, ".laz": read_las, ".bin": _read_bin,
}  # fmt: skip
LAS = (".las", ".laz")
WRITTEN = (".pcd", ".ply", *LAS)


def point_chunks(path: Path) -> Iterator[Array]:
    """The finite points of a file, as float64 rows of x y z and features."""
    suffix = (path := existing(nav2_yaml(path) or path)).suffix.lower()
    with naming(path, *_MALFORMED), path.open("rb") as file:
        if nav2_yaml(path):
            grid = read_nav2(path)
            records = to_records(grid.centres(grid.occupied), np.dtype([(a, float) for a in "xyz"]))
            yield from finite_rows(iter([records]), path)
        elif suffix in READERS:
            yield from finite_rows(READERS[suffix](file), path)
        else:
            raise InputError(f"unknown format; use {', '.join(READERS)} or a Nav2 .yaml")


def read_points(path: Path) -> Array:
    return np.concatenate(list(point_chunks(path)) or [np.zeros((0, 3))])


def read_reference(path: Path) -> Georeference | None:
    """That of a PCD file of ours, or of a LAS or LAZ file with a CRS."""

    def read() -> Georeference | None:
        if path.suffix.lower() in LAS:
            return Georeference(crs) if (crs := read_crs(file)) else None
        text = read_note(file, "reference") if path.suffix.lower() == ".pcd" else ""
        return reference_of(unpacked(text)) if text else None

    with naming(path, *_MALFORMED), path.open("rb") as file:
        return unless_damaged(read, "georeference", path)


def read_graph(path: Path) -> Graph | None:
    """The pose graph in a PCD file of ours."""
    with naming(path), path.open("rb") as file:
        text = read_note(file, "graph") if path.suffix.lower() == ".pcd" else ""
    return unless_damaged(lambda: graph_of(text), "pose graph", path) if text else None


def record_type(features: Iterable[str], bounds: Array) -> np.dtype:
    """Doubles only where float32 would round the coordinates."""
    place = "<f4" if np.abs(bounds).max(initial=0) < _SINGLE else "<f8"
    return np.dtype([(axis, place) for axis in "xyz"] + [(name, "<f4") for name in features])


def to_records(rows: Array, dtype: np.dtype) -> Array:
    return np.asarray(np.rec.fromarrays(list(rows.T), dtype=dtype)).view(dtype)


def feature_names(columns: int) -> tuple[str, ...]:
    return FEATURES.get(columns, tuple(f"feature_{k}" for k in range(columns - 3)))


def write_points(
    path: Path, chunks: Callable[[], Iterable[Array]], features: tuple[str, ...], bounds: Array,
    reference: Georeference | None = None, graph: Graph | None = None,
) -> None:  # fmt: skip
    """Atomically. `chunks` is called twice, so that the points need not fit in memory.

    PCD keeps the georeference and the graph. LAS applies the first, and PLY holds neither.
    """
    count, top, suffix = 0, np.zeros(len(features)), path.suffix.lower()
    for rows in chunks():
        count, top = count + len(rows), np.maximum(top, rows[:, 3:].max(axis=0, initial=0))
    if suffix in LAS and features not in FEATURES.values():
        raise InputError(f"{path}: LAS has no place for {', '.join(features)}; use .pcd or .ply")
    dtype = record_type(features, bounds)
    with replacing(path) as file:
        if suffix in LAS:
            points, crs = chunks(), None
            if reference:
                points, bounds, crs = _in_utm(points, bounds, reference)
            tops = dict(zip(features, top.tolist(), strict=True))
            write_las(file, points, bounds, tops, suffix == ".laz", crs)
        elif suffix == ".pcd":
            stored = {"reference": reference and reference_fields(reference), "graph": graph}
            notes = {name: packed(value) for name, value in stored.items() if value is not None}
            write_pcd(file, (to_records(rows, dtype) for rows in chunks()), dtype, count, notes)
        else:
            write_ply(file, (to_records(rows, dtype) for rows in chunks()), dtype, count)


def _in_utm(
    chunks: Iterable[Array], bounds: Array, reference: Georeference
) -> tuple[Iterator[Array], Array, str]:
    """The points, their bounds and their CRS."""
    crs, _ = reference.utm(bounds.mean(axis=0))
    corners = reference.in_crs(np.array(list(itertools.product(*bounds.T))), crs)
    points = (np.column_stack([reference.in_crs(rows[:, :3], crs), rows[:, 3:]]) for rows in chunks)
    return points, np.array([corners.min(axis=0), corners.max(axis=0)]), crs

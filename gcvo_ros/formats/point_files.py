"""Files of points, by their suffix."""

import struct
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import IO

import numpy as np

from ..errors import InputError
from ..geometry.compiled import Array
from .files import existing, naming, replacing
from .las import read_las, write_las
from .nav2 import nav2_yaml, read_nav2
from .pcd import read_pcd, write_pcd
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
WRITTEN = (".pcd", ".ply", ".las", ".laz")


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


def record_type(features: Iterable[str], bounds: Array) -> np.dtype:
    """Doubles only where float32 would round the coordinates."""
    place = "<f4" if np.abs(bounds).max(initial=0) < _SINGLE else "<f8"
    return np.dtype([(axis, place) for axis in "xyz"] + [(name, "<f4") for name in features])


def to_records(rows: Array, dtype: np.dtype) -> Array:
    return np.asarray(np.rec.fromarrays(list(rows.T), dtype=dtype)).view(dtype)


def feature_names(columns: int) -> tuple[str, ...]:
    return FEATURES.get(columns, tuple(f"feature_{k}" for k in range(columns - 3)))


def write_points(
    path: Path, chunks: Callable[[], Iterable[Array]], features: tuple[str, ...], bounds: Array
) -> None:
    """Atomically. `chunks` is called twice, so that the points need not fit in memory."""
    count, top, suffix = 0, np.zeros(len(features)), path.suffix.lower()
    for rows in chunks():
        count, top = count + len(rows), np.maximum(top, rows[:, 3:].max(axis=0, initial=0))
    if suffix in (".las", ".laz") and features not in FEATURES.values():
        raise InputError(f"{path}: LAS has no place for {', '.join(features)}; use .pcd or .ply")
    with replacing(path) as file:
        if suffix in (".las", ".laz"):
            tops = dict(zip(features, top.tolist(), strict=True))
            write_las(file, chunks(), bounds, tops, suffix == ".laz")
        else:
            write = write_pcd if suffix == ".pcd" else write_ply
            dtype = record_type(features, bounds)
            write(file, (to_records(rows, dtype) for rows in chunks()), dtype, count)

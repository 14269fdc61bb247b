"""From records with named fields, in a message or a file, to rows of x y z and features."""

import logging
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import IO

import numpy as np

from ..config import MAX_COORDINATE
from ..errors import InputError
from ..geometry.compiled import Array

CHUNK = 500_000  # records read at once
CHUNK_BYTES = 32 << 20
COLOUR = ("red", "green", "blue")
FEATURES = {3: (), 4: ("intensity",), 6: COLOUR, 7: ("intensity", *COLOUR)}  # by a row's width
_HEADER_BYTES = 1 << 16
_INTENSITY = ("intensity", "scalar_intensity", "i", "reflectivity", "reflectance")
_ROUNDED = 131072.0  # m; from here on, float32 steps are over 1 cm


def to_rows(records: Array, kind: type) -> Array:
    """x y z, then intensity if there is any, then red, green and blue."""
    names = {name.lower(): name for name in records.dtype.names or ()}
    if not {"x", "y", "z"} <= names.keys():
        raise InputError(f"the points need x, y and z, but have {', '.join(names) or 'no field'}")
    columns = [records[names[axis]] for axis in "xyz"]
    columns += [records[names[name]] for name in _INTENSITY if name in names][:1]
    packed = names.get("rgb") or names.get("rgba")
    if packed and records.dtype[packed].itemsize == 4:
        bits = records[packed].view(records.dtype[packed].byteorder + "u4")
        columns += [bits >> shift & 255 for shift in (16, 8, 0)]
    for triple in (COLOUR, ("r", "g", "b")):
        if names.keys() >= set(triple) and len(columns) < 6:
            columns += [records[names[name]] for name in triple]
    columns += [records[name] for key, name in names.items() if key.startswith("feature_")]
    rows: Array = np.empty((*records.shape, len(columns)), kind)
    with np.errstate(all="ignore"):
        for k, column in enumerate(columns):
            rows[..., k] = column
    return rows.reshape(-1, len(columns))


def finite_rows(chunks: Iterator[Array], path: Path) -> Iterator[Array]:
    """Float64 rows of the points that exist."""
    warned = False
    for records in chunks:
        rows = to_rows(records, float)
        reach = np.maximum(np.maximum(np.abs(rows[:, 0]), np.abs(rows[:, 1])), np.abs(rows[:, 2]))
        if not (exists := np.isfinite(reach)).all():
            rows, reach = rows[exists], reach[exists]
        farthest = reach.max(initial=0)
        if farthest > MAX_COORDINATE:
            raise InputError(f"a coordinate is {farthest:.3g} m; the limit is {MAX_COORDINATE:g}")
        if farthest > _ROUNDED and not warned and _rounded(rows[:1000, :2]):
            step, warned = np.spacing(np.float32(farthest)), True
            logging.getLogger(__name__).warning(
                "%s: its coordinates were rounded to %.2g m by float32; "
                "have it written with doubles, or as LAZ", path, step,
            )  # fmt: skip
        rows[:, 3:][~(np.abs(rows[:, 3:]) < 1e30)] = 0
        yield rows


def _rounded(coordinates: Array) -> bool:
    return bool((coordinates == coordinates.astype("f4")).all())


def header_lines(file: IO[bytes]) -> Iterator[list[str]]:
    """The words of each line. The caller stops at the header's last. Comments may be many."""
    size = 0
    while size < _HEADER_BYTES and (line := file.readline(_HEADER_BYTES)):
        if not line.startswith(b"#"):
            size += len(line)
        if words := line.decode("utf-8-sig", "replace").split():
            yield words
    raise InputError("the header does not end: the file is cut short, or of another format")


def check_room(file: IO[bytes], count: int, least_bytes: float) -> None:
    """Refuse a header at once if what follows cannot hold its `count` items."""
    start = file.tell()
    room = file.seek(0, 2) - start
    file.seek(start)
    if count < 0 or count * least_bytes > room:
        claim = f"{count} points" if count != 1 else f"{least_bytes} bytes"
        raise InputError(f"it is cut short or corrupt: it claims {claim}, but {room} bytes follow")


def binary_records(file: IO[bytes], dtype: np.dtype, count: int) -> Iterator[Array]:
    check_room(file, count, dtype.itemsize)
    size = max(1, min(CHUNK, CHUNK_BYTES // dtype.itemsize))
    for first in range(0, count, size):
        yield np.frombuffer(file.read(min(size, count - first) * dtype.itemsize), dtype)


def text_records(file: IO[bytes], columns: dict[str, int], count: int) -> Iterator[Array]:
    """The named columns of `count` lines, as float64: text may have more digits than it says."""
    check_room(file, count, max(2 * len(columns) - 1, 1))
    lines = (line for line in file if not line.isspace())
    for first in range(0, count, CHUNK // 4):
        wanted = min(CHUNK // 4, count - first)
        if len(chunk := list(islice(lines, wanted))) < wanted:
            raise InputError(f"it is cut short after {first + len(chunk)} of {count} points")
        dtype = [(name, float) for name in columns]
        yield np.loadtxt(chunk, dtype, comments=None, usecols=list(columns.values()), ndmin=1)

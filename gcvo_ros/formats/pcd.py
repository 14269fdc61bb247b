"""PCL's point cloud files. The libraries refuse old versions, and read a file all at once."""

import struct
from collections.abc import Iterable, Iterator, Mapping
from itertools import accumulate
from typing import IO

import numpy as np

from ..errors import InputError
from ..geometry.compiled import Array
from .files import check_version
from .records import CHUNK, binary_records, check_room, header_lines, text_records

VERSION = 2
_MARK = "gcvo_ros map format"
_NOTE = "gcvo_ros"  # the first word of a comment that carries a part of a note
_NOTE_WIDTH = 200  # characters; Open3D takes what follows a line's 1023rd for a new line
_LZF_RATIO = 100  # no LZF stream expands more


def read_pcd(file: IO[bytes]) -> Iterator[Array]:
    header = _header(file)
    names = header.get("FIELDS") or header.get("COLUMNS") or []
    sizes = [int(size) for size in header.get("SIZE", "4" * len(names))]
    counts = [int(count) for count in header.get("COUNT", "1" * len(names))]
    kinds = [kind.lower() for kind in header.get("TYPE", "F" * len(names))]
    if not len(names) == len(sizes) == len(counts) == len(kinds) > 0 or min(sizes + counts) < 0:
        raise InputError("FIELDS, SIZE, TYPE and COUNT do not describe the same fields")
    width, height = (int(header.get(key, "1")[0]) for key in ("WIDTH", "HEIGHT"))
    count = int(header["POINTS"][0]) if "POINTS" in header else width * height
    used = {name: k for k, name in enumerate(names) if name != "_" and counts[k]}
    encoding = "".join(header["DATA"]).lower()
    if encoding == "ascii":
        columns = {name: sum(counts[:k]) for name, k in used.items()}
        return map(_repacked, text_records(file, columns, count))
    if not set(kinds) <= set("fiu"):
        raise InputError(f"TYPE is {' '.join(kinds)}; each must be F, I or U")
    widths = [size * count for size, count in zip(sizes, counts, strict=True)]
    formats = [f"<{kinds[k]}{sizes[k]}" for k in used.values()]
    offsets = [sum(widths[:k]) for k in used.values()]
    step = sum(widths)
    dtype = np.dtype({"names": [*used], "formats": formats, "offsets": offsets, "itemsize": step})
    if encoding == "binary":
        return binary_records(file, dtype, count)
    if encoding == "binary_compressed":
        return _decompressed(file, dtype, count, {name: widths[k] for name, k in used.items()})
    raise InputError(f"DATA is {encoding!r}; it must be ascii, binary or binary_compressed")


def read_note(file: IO[bytes], name: str) -> str:
    """The text that `write_pcd` has put into the header's comments under `name`, if any."""
    parts = []
    for words in header_lines(file):
        if words[0].upper() == "DATA":
            break
        if words[:3] == ["#", _NOTE, name]:
            parts += words[3:]
    return "".join(parts)


def _header(file: IO[bytes]) -> dict[str, list[str]]:
    header: dict[str, list[str]] = {}
    for key, *values in header_lines(file):
        if key == "#" and " ".join(values[-4:-1]) == _MARK:
            check_version(int(values[-1]), VERSION, "the map")
        header[key.upper()] = values
        if "DATA" in header:
            break
    return header


def _repacked(records: Array) -> Array:
    """Text gives a packed colour as a whole number, or as the float that has its bits."""
    fields = {name: records[name] for name in records.dtype.names or ()}
    for name, values in fields.items():
        if name.lower() in ("rgb", "rgba"):
            with np.errstate(all="ignore"):
                whole = (values >= 1) & (values < 2.0**32)
                fields[name] = np.where(whole, values.astype("u4"), values.astype("f4").view("u4"))
    return np.rec.fromarrays([*fields.values()], dtype=[(n, v.dtype) for n, v in fields.items()])


def _decompressed(
    file: IO[bytes], dtype: np.dtype, count: int, widths: dict[str, int]
) -> Iterator[Array]:
    """One LZF block, which holds all of each field in turn, and no padding."""
    import lzf

    if count == 0:
        return
    packed, size = struct.unpack("<II", file.read(8))
    check_room(file, 1, packed)
    if not 0 < count * sum(widths.values()) <= size <= _LZF_RATIO * packed:
        raise InputError(f"the header claims {count} points, but the data has {size} bytes")
    data = lzf.decompress(file.read(packed), size) or b""
    starts = accumulate((count * width for width in widths.values()), initial=0)
    fields: dict[str, Array] = {
        name: np.ndarray(count, dtype[name], data, start, (width,))
        for (name, width), start in zip(widths.items(), starts, strict=False)
    }
    for first in range(0, count, CHUNK):
        parts = [values[first : first + CHUNK] for values in fields.values()]
        yield np.rec.fromarrays(parts, dtype=[(name, dtype[name]) for name in fields])


def write_pcd(
    file: IO[bytes], chunks: Iterable[Array], dtype: np.dtype, count: int, notes: Mapping[str, str]
) -> None:
    """`notes` are named texts with no white space."""
    names = dtype.names or ()
    lines = [
        f"# .PCD v0.7 - {_MARK} {VERSION}",
        *(
            f"# {_NOTE} {name} {text[first : first + _NOTE_WIDTH]}"
            for name, text in notes.items()
            for first in range(0, len(text), _NOTE_WIDTH)
        ),
        "VERSION 0.7",
        "FIELDS " + " ".join(names),
        "SIZE " + " ".join(str(dtype[name].itemsize) for name in names),
        "TYPE " + " ".join(dtype[name].kind.upper() for name in names),
        "COUNT" + " 1" * len(names),
        f"WIDTH {count}\nHEIGHT 1\nVIEWPOINT 0 0 0 1 0 0 0\nPOINTS {count}\nDATA binary\n",
    ]
    file.write("\n".join(lines).encode())
    file.writelines(records.tobytes() for records in chunks)

"""The vertices of PLY files. The usual library is GPL, and refuses some ordinary files."""

from collections.abc import Iterable, Iterator
from typing import IO

import numpy as np

from ..errors import InputError
from ..geometry.compiled import Array
from .records import binary_records, check_room, header_lines, text_records

_TYPES = {
    "char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4",
    "float": "f4", "double": "f8",
}  # fmt: skip
_CODES = _TYPES | {np.dtype(code).name: code for code in [*_TYPES.values(), "i8", "u8"]}
_ORDERS = {"ascii": "", "binary_little_endian": "<", "binary_big_endian": ">"}


def read_ply(file: IO[bytes]) -> Iterator[Array]:
    encoding, elements = "", list[tuple[str, int, list[list[str]]]]()
    for key, *values in header_lines(file):
        if key == "end_header":
            break
        if key == "format":
            encoding = values[0]
        elif key == "element":
            elements.append((values[0], int(values[1]), []))
        elif key == "property":
            elements[-1][2].append(values)
    if encoding not in _ORDERS:
        raise InputError(f"the format is {encoding!r}; it must be one of {', '.join(_ORDERS)}")
    for name, count, properties in elements:
        check_room(file, count, 1)
        if encoding == "ascii":
            if name == "vertex":
                return text_records(file, {p[-1]: k for k, p in enumerate(properties)}, count)
            for _ in range(count):
                file.readline()
        elif count or name == "vertex":
            if unknown := [" ".join(p) for p in properties if p[0] not in _CODES]:
                raise InputError(f"cannot read property {unknown[0]!r} of element {name}")
            dtype = np.dtype([(p[-1], _ORDERS[encoding] + _CODES[p[0]]) for p in properties])
            if name == "vertex":
                return binary_records(file, dtype, count)
            file.seek(count * dtype.itemsize, 1)
    raise InputError("it has no vertex element")


def write_ply(file: IO[bytes], chunks: Iterable[Array], dtype: np.dtype, count: int) -> None:
    words = {code: word for word, code in _TYPES.items()}
    lines = ["ply", "format binary_little_endian 1.0", f"element vertex {count}"]
    lines += [f"property {words[dtype[name].str[1:]]} {name}" for name in dtype.names or ()]
    file.write("\n".join([*lines, "end_header\n"]).encode())
    file.writelines(records.tobytes() for records in chunks)

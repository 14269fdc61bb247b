"""Point files of every flavour, written independently of the package, and damage to them."""

import io
import struct

import laspy
import lzf
import numpy as np

PLY = {"i2": "short", "u1": "uchar", "i4": "int32", "f4": "float", "f8": "double"}
FLAVOURS = (
    "ascii.pcd",
    "binary.pcd",
    "binary_compressed.pcd",
    "ascii.ply",
    "binary_little_endian.ply",
    "binary_big_endian.ply",
    "plain.las",
    "packed.laz",
)


def sample(flavour, seed):
    """A file's bytes, and the x y z intensity in it."""
    rng, (encoding, suffix) = np.random.default_rng(seed), flavour.split(".")
    names = rng.permutation(["x", "y", "z", "intensity", "other"]).tolist()
    records = np.zeros(rng.integers(1, 40), [(name, rng.choice([*PLY])) for name in names])
    for name in names:
        records[name] = rng.integers(0, 200, len(records))
    rows = np.column_stack([records[name] for name in ("x", "y", "z", "intensity")])
    if suffix in ("las", "laz"):
        las, file = laspy.create(point_format=int(rng.choice([0, 1, 6]))), io.BytesIO()
        las.x, las.y, las.z = rows[:, :3].T
        las.intensity = rows[:, 3].astype("u2")
        las.write(file, do_compress=suffix == "laz")
        return file.getvalue(), rows
    kinds, end = [records.dtype[name].str[1:] for name in names], rng.choice(["\n", "\r\n"])
    shown = [name.upper() for name in names] if rng.random() < 0.5 else names
    if suffix == "pcd":
        lines = ["VERSION .7", "FIELDS " + " ".join(shown), "SIZE " + " ".join(k[1] for k in kinds)]
        lines += [
            "TYPE " + " ".join(k[0].upper() for k in kinds),
            f"WIDTH {len(records)}",
            "HEIGHT 1",
        ]
        lines += [f"POINTS {len(records)}", f"DATA {encoding}"]
    else:
        lines = ["ply ", f"format {encoding} 1.0", "comment é", f"element vertex {len(records)}"]
        lines += [f"property {PLY[kind]} {name}" for kind, name in zip(kinds, shown, strict=True)]
        lines += ["element face 0", "property list uchar int vertex_indices", "end_header"]
    body = records.astype(records.dtype.newbyteorder(">" if "big" in encoding else "<")).tobytes()
    if encoding == "ascii":
        body = "".join(" ".join(map(str, row)) + end for row in records.tolist()).encode()
    elif encoding == "binary_compressed":
        packed = lzf.compress(
            b"".join(records[name].tobytes() for name in names), 2 * len(body) + 9
        )
        body = struct.pack("<II", len(packed), len(body)) + packed
    return end.join([*lines, ""]).encode() + body, rows


def damaged(content, seed):
    rng, content = np.random.default_rng(seed), bytearray(content)
    pieces = [b"", b" ", b"\n", b"0", b"-1", b"9" * 12, b"9" * 30, b"nan", b"\xff" * 4, b"\0" * 4]
    for _ in range(rng.integers(1, 4)):
        at, piece = rng.integers(min(len(content), 700) + 1), pieces[rng.integers(len(pieces))]
        piece = rng.bytes(1) if rng.random() < 0.3 else piece
        content[
            at : at
            + rng.choice([0, 1, len(piece), len(piece), 10**6], p=[0.2, 0.2, 0.3, 0.25, 0.05])
        ] = piece
    return bytes(content)

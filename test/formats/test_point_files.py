import contextlib
import json
import struct

import numpy as np
import pytest
from helpers.point_files import FLAVOURS, damaged, sample

from gcvo_ros import InputError
from gcvo_ros.formats.point_files import read_points

COUNTS = {
    "ascii_multi_count.pcd": 8, "ascii_with_underscore.pcd": 213, "autzen-utm.pcd": 1065,
    "binary_compressed_organized.pcd": 8, "bunny.pcd": 397, "colored_cloud.pcd": 1000,
    "depot.pgm": 5947, "depot.yaml": 5947, "mesh.ply": 4, "office1.pcd": 254456,
    "room_scan1.pcd": 112586, "room_scan2.pcd": 112624, "samp11-utm.pcd": 38010,
    "simple.laz": 1065, "simple_binary.ply": 3, "simple_text.ply": 3, "test1_4.las": 1000,
    "utm17_space.pcd": 10,
}  # fmt: skip
HEADER = "FIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nPOINTS {}\nDATA {}\n"


@pytest.mark.parametrize("flavour", FLAVOURS)
def test_any_fields_types_case_and_line_ends_read_back(tmp_path, flavour):
    path = tmp_path / f"carte de l'été {flavour}"
    for seed in range(25):
        content, rows = sample(flavour, seed)
        path.write_bytes(content)
        np.testing.assert_allclose(read_points(path), rows)


@pytest.mark.parametrize("flavour", FLAVOURS)
def test_a_damaged_file_gives_finite_points_or_an_input_error(tmp_path, flavour):
    for seed in range(150):
        (tmp_path / flavour).write_bytes(damaged(sample(flavour, seed % 5)[0], seed))
        with contextlib.suppress(InputError):
            assert np.isfinite(read_points(tmp_path / flavour)).all()


def test_a_laz_file_that_claims_billions_of_chunks_does_not_abort_the_process(tmp_path):
    content = bytearray(sample("packed.laz", 0)[0])
    (table,) = struct.unpack_from("<q", content, *struct.unpack_from("<I", content, 96))
    content[table + 4 : table + 8] = b"\xff" * 4
    (tmp_path / "a.laz").write_bytes(content)
    with pytest.raises(InputError, match="table of chunks"):
        read_points(tmp_path / "a.laz")


@pytest.mark.parametrize("name", COUNTS)
def test_every_ordinary_file_loads_and_only_the_rounded_one_warns(data, gcvo, name):
    status, out, err = gcvo("map", "info", data / "formats" / name, "--json")
    assert (status, json.loads(out)["points"]) == (0, COUNTS[name])
    assert ("float32" in err) == (name == "samp11-utm.pcd")


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.pcd", b"", "empty"),
        ("a.pcd", b"version https://git-lfs.github.com/spec/v1\noid sha256:0\n", "Git LFS"),
        ("a.pcd", HEADER.format(5 * 10**9, "binary").encode() + bytes(99), "5000000000 points"),
        ("a.pcd", HEADER.format(5 * 10**9, "ascii").encode() + b"1 2 3\n", "5000000000 points"),
        (
            "a.pcd",
            HEADER.format(10**8, "binary_compressed").encode() + b"\1\0\0\0\xff\xff\xff\xff\0",
            "claims",
        ),
        ("a.pcd", HEADER.format(2, "ascii").encode() + b"1.000 2.000 3.000\n", "cut short"),
        ("a.pcd", HEADER.format(1, "ascii").encode() + b"nan nan nan\n", "no finite point"),
        ("a.pcd", HEADER.format(1, "ascii").encode() + b"1e30 0 0\n", "limit"),
        (
            "a.pcd",
            b"# .PCD v0.7 - gcvo_ros map format 3\n" + HEADER.format(0, "ascii").encode(),
            "version 3",
        ),
        ("a.pcd", bytes(range(256)) * 999, "header"),
        ("a.ply", sample("binary_big_endian.ply", 0)[0][:-9], "cut short"),
        ("a.las", sample("plain.las", 0)[0][:-9], "cut short"),
        ("a.laz", sample("packed.laz", 0)[0][:-60], "cut short"),
        ("a.yaml", b"image: gone.pgm\nresolution: 0.05\norigin: [0, 0, 0]\n", "gone.pgm"),
        ("a.yaml", b"image: a.pgm\nresolution:\norigin: [0, 0, 0]\n", "no value for resolution"),
        ("a.docx", b"hello", "unknown format"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_map_exits_2_naming_the_file_and_the_cause(tmp_path, gcvo, name, content, cause):
    (tmp_path / name).write_bytes(content)
    status, _, err = gcvo("map", "info", tmp_path / name)
    assert (status, err.count("\n")) == (2, 1)
    assert name in err
    assert cause in err.replace(str(tmp_path), "")


@pytest.mark.parametrize(("negate", "pixels"), [(0, b"\0\xfe\xcd\xfe"), (1, b"\xff\1\x32\1")])
def test_a_nav2_map_saved_on_windows_puts_its_top_left_pixel_in_its_place(tmp_path, negate, pixels):
    (tmp_path / "é 1.pgm").write_bytes(b"P5\n# by hand\n2 2\n255\n" + pixels)
    text = f"\ufeffimage: é 1.pgm\r\nresolution: 1\r\nnegate: {negate}\r\n"
    text += f"origin: [10, 20, {np.pi / 2}]\r\n"
    (tmp_path / "map.yaml").write_bytes(text.encode())
    np.testing.assert_allclose(read_points(tmp_path / "map.yaml"), [[8.5, 20.5, 0]])

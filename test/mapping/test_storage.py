import json
import resource
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers.scenes import save

from gcvo_ros import Config, InputError, Localizer
from gcvo_ros.formats.point_files import read_points
from gcvo_ros.mapping import tiles
from gcvo_ros.mapping.storage import load_map, saved_graph
from gcvo_ros.mapping.surfel_map import SurfelMap
from gcvo_ros.resume import last_pose

SAMPLES = Path(__file__).parent.parent / "samples"
STEPS = np.array([128, 128, 1024, 1])  # in a metre, so that float32 holds the points exactly
POINTS = np.random.default_rng(0).integers([-9000] * 3 + [0], [9000] * 3 + [256], (5000, 4)) / STEPS
SAMPLE = [[-40.5, 2.25, 0.5, 7], [1.5, -2.0, 0.25, 80], [500000.125, 5400000.5, 310.0, 255]]
SAVER = """
import os, signal, sys, numpy, gcvo_ros
localizer = gcvo_ros.Localizer(map=numpy.random.default_rng(1).uniform(0, 60, (50000, 3)))
calls, sync = iter(range(99)), os.fsync
def fatal(file):
    os.kill(os.getpid(), signal.SIGKILL) if next(calls) == int(sys.argv[2]) else sync(file)
os.fsync = fatal
localizer.save_map(sys.argv[1])
"""


def stored(path):
    return np.unique(load_map(path).snapshot().points(), axis=0)


@pytest.mark.parametrize("shift", [[0, 0, 0, 0], [5e5, 5.4e6, 300, 0]])
@pytest.mark.parametrize("name", ["m.pcd", "m.ply", "m.laz", "tiles"])
def test_save_load_and_save_again_loses_nothing(tmp_path, name, shift):
    Localizer(map=POINTS + shift).save_map(tmp_path / name)
    Localizer(map=tmp_path / name).save_map(tmp_path / f"2{name}")
    for path in (tmp_path / name, tmp_path / f"2{name}"):
        np.testing.assert_allclose(
            stored(path), np.unique(POINTS + shift, axis=0), rtol=0, atol=1e-3 * ("laz" in name)
        )


@pytest.mark.parametrize("name", ["map-v1.pcd", "map-v1"])
def test_maps_of_format_1_open_whole(name):
    assert stored(SAMPLES / name).tolist() == SAMPLE


@pytest.mark.parametrize("name", ["map-v2.pcd", "map-v2"])
def test_maps_of_format_2_open_whole(name):
    assert stored(SAMPLES / name).tolist() == [*SAMPLE[:2], [3.125, 5.5, 1.0, 255]]
    localizer = Localizer(Config(mapping=True), SAMPLES / name)
    assert localizer.closures().tolist() == [[[0, 0, 0], [0, 4, 0]]]
    assert localizer.tiles.reference.location(np.zeros(3))[:3] == pytest.approx((48.75, 9, 310))
    graph, saved = localizer.tiles.snapshot().graph(), saved_graph(SAMPLES / name)
    for part in ("keyframes", "edges", "fixes", "verticals", "runs"):
        np.testing.assert_allclose(graph[part], saved[part], atol=1e-12)


def test_a_pose_of_format_1_opens_and_a_newer_one_is_refused_by_name(tmp_path, caplog):
    T = last_pose(Config(pose_path=str(SAMPLES / "pose-v1.json")))
    assert T[:3, 3].tolist() == [1.5, -2, 0.25]
    (tmp_path / "p.json").write_text('{"version": 2}')
    assert last_pose(Config(pose_path=str(tmp_path / "p.json"))) is None
    assert "version 2" in caplog.text


def test_newer_or_incomplete_tiles_are_refused_by_name(tmp_path):
    Localizer(map=POINTS).save_map(tmp_path)
    (tile := next(tmp_path.glob("*.f32"))).write_bytes(b"cut")
    with pytest.raises(InputError, match=tile.name):
        load_map(tmp_path)
    index = tmp_path / "gcvo_map.json"
    index.write_text(json.dumps(json.loads(index.read_text()) | {"version": 3}))
    with pytest.raises(InputError, match="version 3"):
        load_map(tmp_path)


@pytest.mark.parametrize(("name", "moment"), [("m.pcd", 0), ("tiles", 3), ("tiles", 8)])
def test_a_process_killed_while_saving_leaves_the_previous_map(tmp_path, name, moment):
    Localizer(map=POINTS).save_map(tmp_path / name)
    saver = subprocess.run([sys.executable, "-c", SAVER, tmp_path / name, str(moment)])
    assert saver.returncode == -9
    np.testing.assert_array_equal(stored(tmp_path / name), np.unique(POINTS, axis=0))


@pytest.mark.parametrize("name", ["m.pcd", "m.laz", "tiles"])
def test_a_write_that_runs_out_of_room_leaves_the_previous_map_and_no_litter(tmp_path, name):
    Localizer(map=POINTS).save_map(tmp_path / name)
    before, files = stored(tmp_path / name), sorted(tmp_path.rglob("*"))
    larger = Localizer(map=np.random.default_rng(1).uniform(0, 60, (50000, 3)))
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, limits[1]))
    try:
        with pytest.raises(InputError, match=name):
            larger.save_map(tmp_path / name)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    np.testing.assert_array_equal(stored(tmp_path / name), before)
    assert sorted(tmp_path.rglob("*")) == files


def test_autowares_folder_of_tiles_is_one_map(tmp_path):
    for k in range(3):
        save(tmp_path / "pointcloud_map" / f"{k}.pcd", POINTS[k::3])
    (tmp_path / "pointcloud_map_metadata.yaml").write_text("x_resolution: 20\ny_resolution: 20\n")
    np.testing.assert_array_equal(stored(tmp_path), np.unique(POINTS, axis=0))


def test_tiling_streams_through_the_disk_and_loses_nothing(tmp_path, gcvo, monkeypatch):
    monkeypatch.setattr(tiles, "_RESIDENT", 700)
    for k in range(9):
        save(tmp_path / "parts" / f"{k}.ply", POINTS[k::9])
    assert gcvo("map", "tile", tmp_path / "parts", tmp_path / "tiles")[0] == 0
    assert gcvo("map", "export", tmp_path / "tiles", tmp_path / "all.pcd")[0] == 0
    np.testing.assert_array_equal(
        np.unique(read_points(tmp_path / "all.pcd"), axis=0), np.unique(POINTS, axis=0)
    )


def test_a_long_drive_keeps_a_bounded_part_in_memory_and_spills_the_rest(monkeypatch):
    monkeypatch.setattr(tiles, "_RESIDENT", 5000)
    surfels, added, T = SurfelMap(tiles.Tiles(), 1.0), 0, np.eye(4)
    for T[0, 3] in range(0, 3000, 10):
        surfels.follow(T[:3, 3], 30)
        added += surfels.insert(POINTS[:500] / [4, 4, 4, 1], T)
        surfels.tiles._disk.submit(int).result()
    assert len(surfels.surfels(0)) < added / 10
    assert sum(tile.resident for tile in surfels.tiles.tiles.values()) < added / 5
    assert len(surfels.tiles.snapshot().points()) == added

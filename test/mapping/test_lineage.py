"""A save never destroys a map that the saved one does not descend from."""

import os

import numpy as np
import pytest
from helpers.scenes import save, town

from gcvo_ros import Config, Localizer
from gcvo_ros.formats.nav2 import read_nav2
from gcvo_ros.mapping.storage import load_map

NAMES = ["site.pcd", "site.ply", "site.laz", "site"]


def cloud(count):
    return np.random.default_rng(count).uniform(0, 50, (count, 3))


def sizes(folder):
    return sorted(len(load_map(path)) for path in folder.iterdir())


def drive(localizer, scans):
    for reading in town()[1][:scans]:
        reading.apply(localizer)
    return len(localizer.tiles.snapshot())


@pytest.mark.parametrize("name", NAMES)
def test_no_number_of_restarts_within_a_second_loses_a_map(tmp_path, name, caplog):
    for count in range(900, 0, -100):
        restarted = Localizer(map=cloud(count))
        for _ in range(2):
            restarted.save_map(tmp_path / name)
    assert sizes(tmp_path) == list(range(100, 1000, 100))
    assert len(load_map(tmp_path / name)) == 100
    assert caplog.text.count("To continue that one") == 8
    assert all(path.name in caplog.text for path in tmp_path.iterdir())


@pytest.mark.parametrize("name", ["site.pcd", "site"])
def test_a_growing_map_replaces_itself_until_a_reset_and_a_kept_one_is_continued(tmp_path, name):
    localizer, path = Localizer(), tmp_path / name
    for reading in town()[1][:12]:
        reading.apply(localizer)
        localizer.save_map(path)
    assert sizes(tmp_path) == [whole := len(localizer.tiles.snapshot())]
    localizer.reset()
    small = drive(localizer, 1)
    localizer.save_map(path)
    assert sizes(tmp_path) == [small, whole]
    (kept,) = set(tmp_path.iterdir()) - {path}
    continued = Localizer(Config(mapping=True, initial_pose=(0, 0, 0, 0)), kept)
    larger = drive(continued, 30)
    continued.save_map(kept)
    assert sizes(tmp_path) == [small, larger]
    assert larger > whole


@pytest.mark.parametrize("name", NAMES)
def test_a_map_that_another_has_saved_since_it_was_loaded_is_kept(tmp_path, name):
    Localizer(map=cloud(100)).save_map(tmp_path / name)
    late = Localizer(map=load_map(tmp_path / name).snapshot().points())
    Localizer(map=cloud(200)).save_map(tmp_path / name)
    late.save_map(tmp_path / name)
    assert sizes(tmp_path) == [100, 100, 200]


def test_a_loaded_file_that_was_replaced_meanwhile_is_kept(tmp_path):
    loaded = Localizer(map=save(tmp_path / "site.pcd", cloud(100)))
    save(tmp_path / "site.pcd", cloud(200))
    loaded.save_map(tmp_path / "site.pcd")
    assert sizes(tmp_path) == [100, 200]


@pytest.mark.parametrize("name", ["site.pcd", "site"])
def test_a_disk_with_no_hard_links_gets_a_copy(tmp_path, name, monkeypatch):
    def refuse(*_):
        raise PermissionError

    monkeypatch.setattr(os, "link", refuse)
    for count in (300, 100):
        Localizer(map=cloud(count)).save_map(tmp_path / name)
    assert sizes(tmp_path) == [100, 300]


def test_a_kept_grid_names_its_own_image_and_the_same_export_again_keeps_nothing(tmp_path, gcvo):
    out, grids = tmp_path / "out/site.yaml", []
    for count in (300, 100, 100):
        source = save(tmp_path / "in.pcd", cloud(count) * [0.1, 0.1, 0])
        assert gcvo("map", "export", source, out)[0] == 0
        grids.append(read_nav2(out).values)
    (kept,) = out.parent.glob("site-*.yaml")
    np.testing.assert_array_equal(read_nav2(kept).values, grids[0])
    assert gcvo("map", "export", out, out, "--resolution", 0.2)[0] == 0
    assert len(list(out.parent.iterdir())) == 4


@pytest.mark.parametrize("command", [("tile", "site"), ("export", "site.pcd")])
def test_the_commands_keep_another_map_too(tmp_path, gcvo, command):
    for count in (300, 100):
        source = save(tmp_path / "in.pcd", cloud(count))
        _, _, errors = gcvo("map", command[0], source, tmp_path / "out" / command[1])
    assert sizes(tmp_path / "out") == [100, 300]
    assert "held another map" in errors

"""Nav2 grids: their surfaces, and that they come back as they were loaded."""

import numpy as np
import pytest
from PIL import Image

from gcvo_ros.formats.nav2 import FREE, OCCUPIED, UNKNOWN, Grid, read_nav2
from gcvo_ros.mapping.grids import occupancy, surface_points
from gcvo_ros.mapping.storage import load_map

CELLS = {".": FREE, "#": OCCUPIED, "?": UNKNOWN}


def striped(row):
    return Grid(np.array([[CELLS[cell] for cell in row]] * 20, np.int8), np.zeros(2), 0.05)


def assert_same(found, loaded):
    np.testing.assert_array_equal(found.values, loaded.values)
    np.testing.assert_array_equal([found.free, found.occupied], [loaded.free, loaded.occupied])
    assert [*found.origin, found.resolution, found.yaw] == [
        *loaded.origin,
        loaded.resolution,
        loaded.yaw,
    ]


@pytest.mark.parametrize(
    ("row", "surfaces"),
    [
        ("...#???", [3]),
        ("...###???", [3, 4, 5]),  # one surface, blurred
        ("...###...", [3, 5]),
        ("...##########???", [3]),
        ("...##########...", [3, 12]),
        ("..??##########???", [4]),  # a grey fringe
        ("???##########???", [3, 12]),  # no free cell at all
    ],
)
def test_a_walls_surfaces_are_its_faces_to_free_space_and_never_its_bulk(row, surfaces):
    points = surface_points(striped(row))
    assert points[:, 0] == pytest.approx((np.tile(surfaces, 20) + 0.5) * 0.05)


@pytest.mark.parametrize(
    ("settings", "values"),
    [
        ("free_thresh: 0.196", [100, 100, -1, -1, 0]),
        ("free_thresh: 0.25", [100, 100, -1, 0, 0]),
        ("free_thresh: 0.1\nmode: scale", [100, 100, 72, 17, 0]),
        ("mode: raw", [0, 70, -1, -1, -1]),
        ("negate: true", [0, -1, -1, 100, 100]),
    ],
)
def test_a_grid_is_read_as_nav2_reads_it_and_comes_back_cell_for_cell(
    tmp_path, gcvo, settings, values
):
    shades = np.array([0, 70, 128, 205, 254], np.uint8)
    picks = np.random.default_rng(0).integers(5, size=(31, 47))
    Image.fromarray(shades[picks]).save(tmp_path / "a.png")
    text = f"image: a.png\nresolution: 0.03\norigin: [-15.123456789, 31.9, 0.4]\n{settings}"
    (tmp_path / "a.yaml").write_text(text)
    loaded = read_nav2(tmp_path / "a.yaml")
    np.testing.assert_array_equal(loaded.values, np.array(values)[picks[::-1]])
    assert not loaded.free[picks[::-1] == 3].any()
    assert_same(
        occupancy(load_map(tmp_path / "a.png").snapshot(), np.array([[-14.7, 32.5]])), loaded
    )
    assert gcvo("map", "export", tmp_path / "a.yaml", tmp_path / "b.yaml")[0] == 0
    assert_same(read_nav2(tmp_path / "b.yaml"), loaded)


@pytest.mark.parametrize("name", ["formats/depot.yaml", "jarvis/lab_50mm.yaml"])
def test_real_grids_come_back_cell_for_cell_also_from_a_part_of_their_tiles(
    data, tmp_path, gcvo, name
):
    tiles = load_map(data / name)
    assert gcvo("map", "export", data / name, tmp_path / "b.yaml")[0] == 0
    assert_same(read_nav2(tmp_path / "b.yaml"), tiles.grid)
    assert_same(occupancy(tiles.snapshot().near(tiles.bounds[0], 25)), tiles.grid)


def test_what_mapping_adds_and_removes_shows_in_the_grid():
    tiles = load_map(striped("..#..#??"))
    tiles.tiles[0, 0].keep(tiles.snapshot().points()[:, 0] > 0.2)
    tiles.add(np.array([[-0.07, 0.01, 0.0]]))
    grid = occupancy(tiles.snapshot())
    np.testing.assert_array_equal(grid.values[0], striped("#?.....#??").values[0])
    assert grid.origin == pytest.approx([-0.1, 0])


@pytest.mark.parametrize(
    ("resolution", "row"), [(0.1, ".#?."), (0.075, "..#?.."), (0.025, "......##??......")]
)
def test_at_another_resolution_no_wall_vanishes_and_nothing_unknown_becomes_free(resolution, row):
    grid = occupancy(load_map(striped("...#?...")).snapshot(), resolution=resolution)
    np.testing.assert_array_equal(grid.values[0], striped(row).values[0])


def test_a_wall_that_noise_has_smeared_keeps_its_surface_in_the_middle_of_the_smear():
    rng, values = np.random.default_rng(0), np.full((400, 40), UNKNOWN, np.int8)
    values[:, :20] = FREE
    values[np.arange(400), rng.normal(20, 1.3, (40, 400)).astype(int)] = OCCUPIED
    assert surface_points(Grid(values, np.zeros(2), 0.05))[:, 0].mean() == pytest.approx(
        1, abs=0.02
    )

"""Keeping a map clean, and the grids that are made of it."""

import numpy as np
import pytest
from helpers.scenes import save, town

from benchmarks.data import inputs, recorded
from benchmarks.mapping import of_days
from benchmarks.maps import second_half, trails
from benchmarks.runs import AT_ORIGIN, follow
from gcvo_ros import Config, Localizer
from gcvo_ros.geometry import se3
from gcvo_ros.formats.nav2 import FREE, OCCUPIED, UNKNOWN
from gcvo_ros.formats.point_files import read_points
from gcvo_ros.formats.records import header_lines
from gcvo_ros.mapping.grids import occupancy
from gcvo_ros.mapping.storage import load_map
from gcvo_ros.mapping.visibility import RangeImage

RNG = np.random.default_rng(0)
GROUND = RNG.uniform([-8, -8, 0], [8, 8, 0], (60000, 3))
WALL = RNG.uniform([4.1, -2, 0], [4.1, 2, 1.5], (4000, 3))


def test_trails_of_traffic_go_and_the_static_surface_stays():
    gone, kept = trails(seed=5)
    assert gone >= 0.95
    assert kept >= 0.99


def test_a_map_that_is_updated_each_day_does_not_grow():
    days = of_days(3, seed=4)
    assert days["day 3"]["points"] < 1.04 * days["day 1"]["points"]


def test_a_view_sees_through_what_is_before_a_wall_but_not_the_wall_or_what_is_behind():
    rays = RNG.normal(size=(60000, 3)) * [1, 1, 0.2]
    rays /= np.linalg.norm(rays, axis=1)[:, None]
    view, level = RangeImage(10 * rays, np.eye(4), 1.0, False), rays[np.abs(rays[:, 2]) < 0.1][:200]
    rows, misses = np.vstack([level * r for r in (6, 10, 14)]).astype("f4"), np.zeros(600, np.uint8)
    assert view.gone(rows, np.eye(4), misses) is None
    assert view.gone(rows, np.eye(4), misses).tolist() == [True] * 200 + [False] * 400


@pytest.mark.parametrize("mapping", [None, True])
def test_a_loaded_map_changes_only_with_mapping_on(mapping):
    _, readings, truth, points = town()
    pallet = RNG.uniform([25, 3, 0.6], [26.2, 4, 1.6], (500, 3))
    old = np.vstack([points[points[:, 0] < 45, :3], pallet])
    localizer = Localizer(AT_ORIGIN.updated({"mapping": mapping}), old)
    follow(localizer, readings[:25], truth)
    new = localizer.tiles.snapshot().points()
    left = np.sum(((new > [25, 3, 0.6]) & (new < [26.2, 4, 1.6])).all(axis=1))
    if mapping:
        assert left < 25
        assert np.sum(new[:, 0] > 45) > 5000
    else:
        assert len(new) == len(old)


def test_half_of_hilti_mapped_saved_and_loaded_localizes_the_other_half(data):
    run = second_half()
    assert "lost" not in run.states
    # The reference has itself drifted by the restart (docs/maps.md), so it is matched there.
    assert run.distances[0] < 0.1
    assert np.sqrt(np.mean(np.sum((run.errors - run.errors[0])[:, :3] ** 2, axis=1))) < 0.1


def test_in_a_3d_map_a_wall_is_occupied_a_ramp_is_free_and_a_high_roof_is_no_obstacle():
    ramp, roof = GROUND + GROUND[:, 1:2] * [0, 0, 0.1], GROUND[:9000] + [0, 0, 4]
    grid = occupancy(load_map(np.vstack([ramp, roof, WALL])).snapshot())
    cells = (
        (np.array([[4.1, 0], [0, 0], [0, 7.5], [8.3, 0]]) - grid.origin) / grid.resolution
    ).astype(int)
    assert grid.values[cells[:, 1], cells[:, 0]].tolist() == [OCCUPIED, FREE, FREE, UNKNOWN]


def test_rays_from_given_poses_free_the_inside_of_a_2d_room_and_not_the_outside():
    visited, around = np.zeros((1, 2)), np.exp(1j * np.linspace(0, 2 * np.pi, 2000))
    grid = occupancy(
        load_map(3 * np.c_[around.real, around.imag, 0 * around.real]).snapshot(), visited
    )
    y, x = (np.indices(grid.values.shape) + 0.5) * grid.resolution + grid.origin[::-1, None, None]
    assert (grid.values[np.hypot(x, y) < 2.8] == FREE).all()
    assert (grid.values[np.hypot(x, y) > 3.15] == UNKNOWN).all()


def test_the_height_map_has_each_cells_top_and_surfels_have_normals(tmp_path, gcvo):
    path = save(tmp_path / "a.pcd", np.vstack([GROUND, WALL]))
    assert gcvo("map", "export", path, tmp_path / "h.asc", "--resolution", 0.5)[0] == 0
    heights = np.loadtxt(tmp_path / "h.asc", skiprows=6)
    assert (np.sum(heights > 1.4), np.sum(heights == 0)) == (8, 32 * 32 - 8)
    assert gcvo("map", "export", path, tmp_path / "s.ply", "--surfels")[0] == 0
    with (tmp_path / "s.ply").open("rb") as file:
        next(words for words in header_lines(file) if words == ["end_header"])
        surfels = np.frombuffer(file.read(), "f4").reshape(-1, 8)
    assert len(surfels) == len(read_points(tmp_path / "s.ply")) < 350
    assert np.abs(surfels[np.abs(surfels[:, :2]).max(axis=1) < 3, 5]).min() > 0.999


def test_a_laser_tracks_on_the_occupancy_grid_exported_from_freiburg(data, tmp_path, gcvo):
    assert gcvo("map", "export", inputs("freiburg-079") / "map.pcd", tmp_path / "grid.yaml")[0] == 0
    readings, truth = recorded("freiburg-079")
    run = follow(Localizer(AT_ORIGIN, tmp_path / "grid.yaml"), readings[:1500], truth)
    assert np.mean(run.distances < 0.3) >= 0.99
    assert np.median(run.distances) < 0.05


def test_a_map_in_utm_serves_as_well_as_one_near_the_origin(tmp_path):
    _, readings, truth, points = town()
    T = se3.from_euler(691234.5, 5334567.8, 512.3, 0.7)
    localizer = Localizer(
        Config(initial_pose=(*T[:3, 3], 0.7)), save(tmp_path / "m.pcd", se3.transform(T, points))
    )
    assert follow(localizer, readings, T @ truth).rmse < 0.04

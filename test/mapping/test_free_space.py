"""The grid that is made from the beams."""

import dataclasses
import json

import numpy as np
import pytest

from gcvo_ros import Config, Localizer
from gcvo_ros.formats.nav2 import FREE, OCCUPIED, UNKNOWN, read_nav2
from gcvo_ros.geometry import se3
from gcvo_ros.localizer import opened_map
from gcvo_ros.mapping.canvas import Canvas
from gcvo_ros.mapping.fans import HIT, OPEN, Fan, Fans
from gcvo_ros.mapping.grids import occupancy
from gcvo_ros.mapping.ground import ends_on_the_ground
from gcvo_ros.mapping.snapshot import Snapshot
from gcvo_ros.mapping.tiles import Tiles
from gcvo_ros.mapping.window import Window
from gcvo_ros.slam.stored import attach_fans

BEARINGS = np.linspace(-np.pi, np.pi, 720, endpoint=False)
RAYS = np.c_[np.cos(BEARINGS), np.sin(BEARINGS)]
EVERYWHERE = np.array([[-1e3, -1e3], [1e3, 1e3]])


def room_from(x, person=False):
    """A laser's points in a room from -3 to 5 m by -2 to 2 m, with a person at (1, 1)."""
    with np.errstate(divide="ignore"):
        ranges = np.abs(np.where(RAYS > 0, [5 - x, 2], [3 + x, 2]) / RAYS).min(axis=1)
    along = RAYS @ [1 - x, 1]
    hidden = person & (along > 0) & ((1 - x) ** 2 + 1 - along**2 < 0.2**2)
    return np.c_[RAYS * np.where(hidden, along, ranges)[:, None], np.zeros(720)]


def mapped(localizer, people=0):
    for k, x in enumerate(np.arange(0, 3, 0.05)):
        localizer.step(room_from(x, k < people), k * 10**8, se3.from_euler(x, 0, 0, 0))
    return localizer


def at(grid, *places):
    columns, rows = grid.coordinates(np.array(places, float)).astype(int).T
    return grid.values[rows, columns].tolist()


def assert_the_room(grid):
    places = grid.centres(np.ones(grid.values.shape, bool))[:, :2] - [1, 0]
    outside = (np.abs(places) - [4, 2]).max(axis=1).reshape(grid.values.shape)
    assert np.mean(grid.values[outside < -0.1] == FREE) > 0.995
    assert not grid.occupied[outside < -0.15].any()
    assert (grid.values[outside > 0.1] == UNKNOWN).all()
    assert grid.occupied[np.abs(outside) < 0.1].sum() >= 0.98 * 24 / grid.resolution


@pytest.mark.parametrize("name", ["a.pcd", "tiles", "a.yaml"])
def test_free_space_forgets_a_person_and_survives_a_save(tmp_path, name):
    localizer = mapped(Localizer(), people=10)
    assert_the_room(before := occupancy(localizer.tiles.snapshot()))
    localizer.save_map(tmp_path / name)
    after = occupancy(opened_map(tmp_path / name).snapshot())
    assert np.mean(after.values != before.values) < 1e-3


def test_a_map_with_no_record_has_no_free_cell_until_it_is_driven_again(tmp_path, gcvo):
    mapped(Localizer()).save_map(tmp_path / "a.ply")
    status, _, err = gcvo("map", "export", tmp_path / "a.ply", tmp_path / "a.yaml")
    assert status == 0 and "no record of free space" in err
    assert not read_nav2(tmp_path / "a.yaml").free.any()
    again = mapped(Localizer(Config(mapping=True, initial_pose=(0, 0, 0, 0)), tmp_path / "a.ply"))
    assert_the_room(occupancy(again.tiles.snapshot()))


def fan_at(x, keyframe=0):
    ends = np.c_[100 * room_from(x)[:, :2], np.full(720, HIT)].round().astype(np.int16)
    return Fan(keyframe, (x, 0.0, 0.0), 0.0, 0.25, ends)


def test_the_record_is_bounded_follows_its_keyframes_and_is_redrawn_exactly():
    fans, canvas = Fans(np.array([np.eye(4)] * 2), whole=True), Canvas()
    for k, x in enumerate(np.random.default_rng(0).uniform(-1, 1, 200)):
        fans.add(fan_at(x, keyframe=k % 2))
        grid = canvas.grid(fans.placed(EVERYWHERE), 0.05)
    assert len(fans.placed(EVERYWHERE)) == 64
    np.testing.assert_array_equal(grid.values, Canvas().grid(fans.placed(EVERYWHERE), 0.05).values)
    fans.poses = np.array([np.eye(4), se3.from_euler(20, 0, 0, np.pi / 2)])
    moved = canvas.grid(fans.placed(EVERYWHERE), 0.05)
    assert at(moved, (4, 0), (20, 4), (10, 0)) == [FREE, FREE, UNKNOWN]


def test_the_live_grid_of_a_long_drive_is_around_the_vehicle_and_does_not_grow():
    places = np.arange(0, 600, 3.0)
    fans = Fans(np.array([se3.from_euler(x, 0, 0, 0) for x in places]), whole=True)
    canvas, widths = Canvas(), []
    for k, x in enumerate(places):
        fans.add(fan_at(0.0, keyframe=k))
        bounds = np.array([[-5, -5, 0], [x + 5, 5, 0]])
        window = Window.around(np.array([x, 0, 0]), bounds, live=True)
        grid = window.grid(Snapshot({}, 3, bounds, fans=fans), canvas)
        assert at(grid, (x + 1, 0)) == [FREE]
        widths.append(grid.values.shape[1] * grid.resolution)
    assert widths[40] > 120 and max(widths) < 165
    assert canvas._sums.shape[1] * grid.resolution < 200
    fresh = window.grid(Snapshot({}, 3, bounds, fans=fans), Canvas())
    np.testing.assert_array_equal(grid.values, fresh.values)


def test_a_grazed_wall_is_whole_and_a_lone_return_takes_two_fans():
    ends = [[x, -50, HIT] for x in range(200, 400, 30)] + [[300, 200, HIT], [0, 100, OPEN]]
    fan = dataclasses.replace(fan_at(0.0), voxel=0.25, ends=np.array(ends, np.int16))
    once = Canvas().grid({fan: (0.01, 0.01, 0.0)}, 0.05)
    assert at(once, (2.45, -0.49), (3.05, -0.49), (3.01, 2.01)) == [OCCUPIED, OCCUPIED, UNKNOWN]
    twice = Canvas().grid(dict.fromkeys([fan, dataclasses.replace(fan)], (0.01, 0.01, 0.0)), 0.05)
    assert at(twice, (3.01, 2.01)) == [OCCUPIED]


@pytest.mark.parametrize(
    "damage", [{"ends": "AAAA"}, {"fans": [[7, 0, 0, 0, 0, 1, 1]]}, {"fans": 3}]
)
def test_a_damaged_record_costs_a_warning(caplog, damage):
    (fans := Fans(np.eye(4)[None], whole=True)).add(fan_at(0.0))
    stored = {
        "keyframes": [[0, 0, 0, 0, 0, 0, 1]],
        "free": json.loads(json.dumps(fans.described())),
    }
    attach_fans(tiles := Tiles(), stored)
    assert tiles.fans and not caplog.text
    attach_fans(tiles := Tiles(), stored | {"free": stored["free"] | damage})
    assert not tiles.fans and "record of free space is damaged" in caplog.text


def patch(x, y, z):
    return np.stack(np.meshgrid(x, y, z), axis=-1).reshape(-1, 3)


def test_in_3d_a_kerb_a_table_and_a_wall_are_occupied_and_a_ramp_under_a_roof_is_free():
    metres = np.arange(-8, 8, 0.1) + 0.03
    floor = patch(metres, metres, 0.0)
    floor[:, 2] = 0.15 * (floor[:, 0] - 3).clip(min=0) + 0.14 * (floor[:, 1] > 4)
    table, roof = patch(metres[30:40], metres[70:90], 0.75), patch(metres[110:], metres, 3.5)
    points = np.vstack([floor, table, roof, patch(metres, -5.1, np.arange(0, 2, 0.1))])
    ends = ends_on_the_ground(points - [0, 0, 1.2], 0.25)
    assert set(ends[:, 2]) == {OPEN, HIT}
    fan = dataclasses.replace(fan_at(0.0), voxel=1.0, ends=(ends * [100, 100, 1]).astype(np.int16))
    grid = Canvas().grid({fan: (0.0, 0.0, 0.0)}, 0.2)
    assert at(grid, (0, 0), (6.5, 0), (0, 3), (-3, 0)) == [FREE] * 4
    assert at(grid, (0, 4.1), (-4.1, 0), (0, -5.1)) == [OCCUPIED] * 3

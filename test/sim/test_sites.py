"""The sites, and their maps of another day."""

import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial import cKDTree

from gcvo_ros.formats.nav2 import FREE, OCCUPIED
from gcvo_ros.geometry import se3
from gcvo_ros.sim.sites import SITES
from gcvo_ros.sim.vehicle import Drive


def cells(grid, places):
    return tuple(((places[:, :2] - grid.origin) // grid.resolution).astype(int).T[::-1])


def share_on(points, drive, second, within=0.15):
    frame = drive.frame(second)
    seen = se3.transform(frame.T_map_base @ drive.T_base_sensor, frame.points)[:, : points.shape[1]]
    return np.mean(cKDTree(points).query(seen)[0] < within)


def occupied(grid):
    return grid.origin + (np.argwhere(grid.values == OCCUPIED)[:, ::-1] + 0.5) * grid.resolution


def laser(name, seed=0, **changes):
    return Drive.through(name, seed, beams=1, distorted=False, **changes)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", SITES)
def test_the_route_is_clear_and_an_unchanged_site_looks_like_its_grid(name, seed):
    drive = laser(name, seed, movers=None)
    grid, places = drive.grid(0.1), drive.truth_at_stamps()[:, :3, 3]
    room = ndimage.distance_transform_edt(grid.values == FREE) * grid.resolution
    mapped = places[:, 0] < drive.scene.site.bounds[2] - 1
    assert room[cells(grid, places[mapped])].min() > 0.6
    assert mapped.all() == (name != "twin-wings")
    if name != "empty-car-park":
        assert share_on(occupied(grid), drive, 0.0) > 0.9


def test_the_empty_car_park_has_the_map_of_the_full_one_and_a_far_view():
    full, empty = laser("car-park"), laser("empty-car-park")
    np.testing.assert_array_equal(empty.grid().values, full.grid().values)
    near, far = (np.linalg.norm(d.frame(0).points[:, :3], axis=1).mean() for d in (full, empty))
    assert far > 1.5 * near


@pytest.mark.parametrize("name", ["warehouse", "car-park", "office"])
def test_more_change_and_another_seed_match_less_while_the_map_stays(name):
    drives = [laser(name, change=change) for change in (0, 0.3, 0.7)] + [laser(name, 1)]
    grid = drives[0].grid()
    np.testing.assert_array_equal(drives[2].grid().values, grid.values)
    shares = [np.mean([share_on(occupied(grid), d, t) for t in (0, 5, 10)]) for d in drives]
    assert (np.diff(shares) < -0.03).all()


def test_the_lift_closes_rises_and_opens_on_a_floor_that_the_cloud_has():
    drive = Drive.through("lift", beams=16, columns=256, distorted=False)
    reach = [
        np.linalg.norm(drive.frame(t).points[:, :3], axis=1).max() for t in (5.9, 8, 10.5, 13, 15)
    ]
    assert [metres < 2.5 for metres in reach] == [False, True, True, True, False]
    assert drive.truth(np.array([7.0, 14.0]))[:, :3, 3].tolist() == [
        pytest.approx([5, 0, z], abs=0.01) for z in (0, 3.2)
    ]
    np.testing.assert_array_equal(drive.odometry(7), drive.odometry(14))
    cloud = drive.survey()[:, :3]
    assert min(share_on(cloud, drive, second, 0.2) for second in (1.0, 22.0)) > 0.95


def test_the_crowd_stays_around_the_robot_and_is_not_in_the_map():
    drive = laser("crowd")
    walls = occupied(drive.grid())
    for second in (0.0, 9.0, 30.0):
        ranges = np.linalg.norm(drive.frame(second).points[:, :3], axis=1)
        assert ranges.min() > 0.3 and np.mean(ranges < 3.5) > 0.5
        assert share_on(walls, drive, second) < 0.5

"""The scenes for loop closure and for mapping on several days."""

import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial import cKDTree

from gcvo_ros.formats.nav2 import FREE
from gcvo_ros.geometry import se3
from gcvo_ros.sim import loops
from gcvo_ros.sim.patterns import spinning
from gcvo_ros.sim.sites import warehouse_on
from gcvo_ros.sim.vehicle import Drive


def rng():
    return np.random.default_rng(1)


@pytest.mark.parametrize("length", [300, 3000])
def test_the_figure_of_eight_crosses_itself_and_ends_along_its_start(length):
    truth = Drive(loops.figure_eight(rng(), length)).truth_at_stamps()
    places, headings = truth[:, :2, 3], truth[:, :2, 0]
    assert np.linalg.norm(np.diff(places, axis=0), axis=1).sum() == pytest.approx(length, abs=2)
    assert places[-1] == pytest.approx([min(150, length / 8), 0], abs=1.5)
    a, b = cKDTree(places).query_pairs(1.0, output_type="ndarray").T
    assert np.abs(np.sum(headings[a] * headings[b], axis=1)).min() < 0.01


@pytest.mark.parametrize(
    "scene", [loops.aisles_tour, lambda rng: loops.corridor_loop(rng, 1.25, back=1.25)]
)
def test_an_indoor_tour_is_clear_and_has_no_jump(scene):
    drive = Drive(scene(rng()))
    grid, places = drive.grid(0.1), (drive.truth_at_stamps() @ drive.T_base_sensor)[:, :2, 3]
    room = ndimage.distance_transform_edt(grid.values == FREE) * grid.resolution
    assert room[tuple(((places - grid.origin) // 0.1).astype(int).T[::-1])].min() > 0.5
    assert np.linalg.norm(np.diff(places, axis=0), axis=1).max() < 0.3


def test_beams_that_point_too_high_make_a_bowl_of_flat_ground():
    drive = Drive.through("plane", columns=8, noise=0, distorted=False, elevation_error=0.004)
    points = se3.transform(drive.T_base_sensor, drive.frame(0).points)
    ranges = np.hypot(points[:, 0] - 0.5, points[:, 1])
    np.testing.assert_allclose(points[:, 2], -0.004 * ranges, rtol=0.01)


def test_leaving_out_far_solids_changes_no_range_within_reach():
    drive = Drive.through("figure-eight")
    seconds = np.linspace(20, 20.1, 256)
    cast = drive.truth(seconds) @ drive.T_base_sensor, seconds, spinning(8, 256)
    whole, near = (drive.scene.world.cast(*cast, reach)[..., 0] for reach in (np.inf, 30))
    np.testing.assert_array_equal(whole.clip(max=30), near.clip(max=30))
    assert (whole != near).any()


def test_each_day_moves_a_share_of_the_pallets_of_the_day_before():
    first, second, third = (set(warehouse_on(day, rng(), 0.2).world.solids) for day in range(3))
    assert len(first) == len(second) == len(third)
    assert 0 < len(first - second) == len(second - third) < len(first - third)

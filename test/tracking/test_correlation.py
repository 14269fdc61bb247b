"""The kernels of the coarse search, against their plain numpy twins."""

import numpy as np
import pytest
from scipy import ndimage

from gcvo_ros.geometry.voxels import SHIFT
from gcvo_ros.search import correlation
from gcvo_ros.search.place_index import occupancy_of


def test_the_field_is_high_near_upright_cells_and_lower_in_clutter():
    upright = np.random.default_rng(0).random((40, 53)) < np.linspace(0, 0.4, 53)
    padded = np.pad(upright, 6).astype(float)
    near = ndimage.grey_dilation(padded, structure=correlation._NEAR - 1).clip(0)
    expected = 20 * (near - 0.5 * ndimage.uniform_filter(near, 9) + 0.5)[6:-6, 6:-6]
    field = correlation.likelihood_field(upright)[: upright.size]
    np.testing.assert_allclose(field, expected.ravel(), atol=0.501)
    assert correlation.GROUP * int(field.max()) < 256


@pytest.mark.parametrize("width", [7, 131])
def test_the_best_poses_are_the_highest_peaks_of_each_sector(width):
    rng, stride = np.random.default_rng(0), width + 30
    field, cells = rng.integers(0, 31, (44, stride), "u1"), rng.integers(0, 30, (16, 200, 2))
    sums = [sum(field[x : x + 9, y : y + width].astype(int) for x, y in row) for row in cells]
    best = (np.array(sums) << 16 | np.arange(16)[:, None, None]).reshape(8, 2, 9, width).max(axis=1)
    peaks = np.sort(best[best == ndimage.maximum_filter(best, (1, 5, 5))])[::-1][:12]
    scores, headings, places = correlation.best_poses(
        field.ravel(), stride, cells @ [stride, 1], np.array([9, width]), 12
    )
    np.testing.assert_allclose(scores, (peaks >> 16) / (20 * 200))
    np.testing.assert_array_equal(best[headings // 2, places[:, 0], places[:, 1]], peaks)


def test_the_occupancy_has_each_filled_cell_once_and_knows_which_stand():
    points, origin = np.random.default_rng(0).uniform(-4, 4, (700, 3)).astype("f4"), (4e6, -64.0)
    occupancy, centroids = occupancy_of(points, 1.0, False, origin)
    absolute = points + np.array([*origin, 0])
    cells = np.floor((absolute + SHIFT) * [1, 1, 2])
    filled = set(map(tuple, cells))
    assert sorted(map(tuple, occupancy.cells)) == sorted(filled)
    stands = [bool({(x, y, z + 2), (x, y, z + 3)} & filled) for x, y, z in occupancy.cells]
    assert occupancy.stands.tolist() == stands
    means = [absolute[(cells == cell).all(axis=1)].mean(axis=0) for cell in occupancy.cells]
    np.testing.assert_allclose(centroids, means, atol=1e-6, rtol=0)

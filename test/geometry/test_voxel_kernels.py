"""Each kernel on the voxel hash against its plain numpy twin."""

import numpy as np
import pytest
from scipy.spatial import cKDTree

from gcvo_ros.geometry import se3
from gcvo_ros.geometry.neighbours import PointIndex, in_voxels
from gcvo_ros.geometry.pyramid import Pyramid
from gcvo_ros.geometry.shapes import BLOB, PLANE, POLE, axes, means
from gcvo_ros.geometry.surfels import Surfels
from gcvo_ros.geometry.thinning import centroids, thin_sweep
from gcvo_ros.sim.vehicle import Drive

POINTS = np.random.default_rng(0).uniform(-4, 4, (6000, 4))


def groups(points, voxel):
    _, labels = np.unique(np.floor((points[:, :3] + 1 / 3) / voxel), axis=0, return_inverse=True)
    return [points[labels.ravel() == k] for k in range(labels.max() + 1)]


def covariances(g):
    return np.array([[g["".join(sorted(a + b))] for a in "xyz"] for b in "xyz"]).transpose(2, 0, 1)


def assert_same_rows(a, b, tolerance):
    assert a.shape == b.shape
    assert cKDTree(a).query(b)[0].max() < tolerance


def assert_surfels_of(surfels, points):
    g, parts = surfels.gaussians[surfels.gaussians["n"] > 0], groups(points[:, :3], surfels.voxel)
    twin = [[len(p), *p.mean(axis=0), *np.cov(p.T, bias=True).ravel()] for p in parts]
    assert_same_rows(np.c_[g["n"], means(g), covariances(g).reshape(-1, 9)], np.array(twin), 1e-5)


@pytest.mark.parametrize("origin", [0, 5e6])
def test_centroids_are_voxel_means_even_in_utm(origin):
    points = POINTS + [origin, origin, 0, 0]
    assert_same_rows(
        centroids(points, 1.0), np.array([p.mean(0) for p in groups(points, 1.0)]), 1e-5
    )


def test_a_sweep_loses_misses_and_what_is_out_of_range_and_keeps_mean_times():
    points, T = POINTS.astype("f4"), se3.from_euler(1, 2, 3, 0.4)
    points[:3, 0], points[3] = [np.nan, np.inf, -np.inf], 0
    times = np.linspace(0, 0.03, len(points), dtype="f4")
    ranges = np.linalg.norm(points[:, :3], axis=1)
    twin = np.array(
        [p.mean(0) for p in groups(np.c_[points, times][(ranges > 1) & (ranges < 5)], 2.0)]
    )
    assert_same_rows(
        np.c_[thin_sweep(points, times, 2.0, (1, 5), T, 1)], se3.transform(T, twin), 1e-4
    )


def test_thinning_does_not_depend_on_the_number_of_threads():
    frame = Drive.through("town", beams=128, columns=2048).frame(0)
    one, four = (
        np.c_[thin_sweep(frame.points, frame.times, 0.25, (2, 100), np.eye(4), n)] for n in (1, 4)
    )
    np.testing.assert_array_equal(one, four)


def test_most_dust_is_dropped_and_clear_air_loses_nothing():
    dusty, clear = (Drive.through("plane", dust=dust).frame(0).points for dust in (0.6, 0.0))
    thinned = [thin_sweep(p, None, 0.25, (0, 200), np.eye(4), 1)[0] for p in (dusty, clear)]
    assert np.sum(thinned[0][:, 2] > -1.3) < 0.5 * np.sum(centroids(dusty, 0.25)[:, 2] > -1.3)
    assert len(thinned[1]) == pytest.approx(len(centroids(clear, 0.25)), abs=3)


@pytest.mark.parametrize("origin", [0, 5e6])
def test_surfels_hold_means_and_covariances_through_growth_removal_and_merging(origin):
    points, surfels = POINTS + [origin, origin, 0, 0], Surfels(1.0, shaped=False, room=4)
    surfels.add(points)
    assert_surfels_of(surfels, points)
    assert_surfels_of(surfels.coarser(), points)
    surfels.subtract(points[:2000])
    assert_surfels_of(surfels, points[2000:])
    surfels.clear_square((origin, origin), 32.0)
    left = points[2000:][~(points[2000:, :2] + 1 / 3 >= origin).all(axis=1)]
    surfels.add(left)  # finds each surfel again, although the table has been rearranged
    assert_surfels_of(surfels, np.vstack([left, left]))


def test_adding_sparingly_takes_one_point_for_each_quarter_voxel():
    surfels = Surfels(2.0, shaped=False)
    assert surfels.add(POINTS, sparingly=True).sum() == len(groups(POINTS, 0.5))
    assert not surfels.add(POINTS, sparingly=True).any()


@pytest.mark.parametrize(
    ("spread", "kind"),
    [((0.4, 0.4, 0.01), PLANE), ((0.03, 0.03, 0.4), POLE), ((0.4, 0.4, 0.4), BLOB)],
)
def test_a_surfels_kind_and_axis_follow_from_its_eigenvectors(spread, kind):
    points = np.random.default_rng(0).uniform(-1, 1, (60, 3)) * spread
    points = se3.transform(se3.from_euler(1 / 6, 1 / 6, 1 / 6, 0, 0.1, 0.05), points)
    (surfels := Surfels(1.0, shaped=True)).add(points)
    assert surfels.gaussians["kind"].tolist() == [kind]
    if kind != BLOB:
        twin = np.linalg.eigh(np.cov(points.T))[1][:, 0 if kind == PLANE else 2]
        assert abs(axes(surfels.gaussians)[0] @ twin) == pytest.approx(1, abs=1e-5)


def test_the_eight_voxels_around_a_point_are_found():
    (surfels := Surfels(1.0, shaped=False)).add(POINTS[:400])
    g, T = surfels.gaussians, se3.from_euler(0.3, 0.1, 0, 0.2)
    cells = np.floor(means(g) + 1 / 3)
    found = in_voxels((surfels.keys, surfels.slots), 1.0, g, T)
    for row, point in zip(found, se3.transform(T, means(g)), strict=True):
        twin = np.flatnonzero((np.abs(cells + 0.5 - (point + 1 / 3)) < 1).all(axis=1))
        assert sorted(row[row >= 0]) == twin.tolist()


def test_nearest_neighbours_are_those_of_a_kd_tree():
    queries = POINTS[:300] * 1.1
    distance, twin = cKDTree(POINTS[:, :3]).query(queries[:, :3], 5, distance_upper_bound=0.5)
    found, _ = PointIndex(POINTS, 0.5).nearest(queries, 5)
    np.testing.assert_array_equal(found, np.where(np.isfinite(distance), twin, -1))


def test_every_level_of_a_pyramid_follows_its_changes_however_seldom_it_is_asked_for():
    pyramid = Pyramid(Surfels(0.5, shaped=False, room=4))
    kept = POINTS[:4000][pyramid.add(POINTS[:4000], sparingly=True)]
    coarsest = pyramid.at(2)
    for part in np.split(POINTS[4000:], 10):
        kept = np.vstack([kept, part[pyramid.add(part, sparingly=True)]])
        pyramid.subtract(kept[:20])
        pyramid.drop(kept[20:40])
        assert_surfels_of(pyramid.at(2), kept := kept[40:])
    assert pyramid.at(2) is coarsest
    assert_surfels_of(pyramid.at(1), kept)
    pyramid.add(POINTS)  # more than is worth catching up with
    assert_surfels_of(pyramid.at(2), kept := np.vstack([kept, POINTS]))
    pyramid.clear_square((0.5, 0.5), 32.0)
    assert_surfels_of(pyramid.at(2), kept[~(kept[:, :2] + 1 / 3 >= 0.5).all(axis=1)])

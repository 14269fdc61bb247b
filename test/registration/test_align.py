import numpy as np
import pytest
from helpers.scenes import off, still_pair

from benchmarks import methods
from benchmarks.data import recorded
from gcvo_ros import Config, InputError, absolute_orientation, align
from gcvo_ros.config import METHODS
from gcvo_ros.geometry import se3

GUESS = se3.from_euler(0.25, 0.15, 0, 0.017)


def limit(settings):
    return 0.15 if settings.get("method") in ("cvo", "icp") else 0.05


@pytest.fixture(scope="module")
def kitti_pair(data):
    return methods.consecutive(*recorded("kitti-00"), 40)


@pytest.mark.parametrize("name", methods.VARIANTS)
def test_every_method_aligns_real_scans(kitti_pair, name):
    settings, (source, target, T) = methods.VARIANTS[name], methods.lidar_pair()
    result = align(source, target, config=Config(**settings))
    assert result.converged
    assert off(result.T_target_source, T) < limit(settings)
    assert np.linalg.eigvalsh(result.covariance).min() > 0
    assert methods.miss(kitti_pair, 0.3, 1, 0.7, **settings)[0] < limit(settings)


@pytest.mark.parametrize("name", ["gicp", "vgicp"])
def test_our_baselines_agree_with_small_gicp(kitti_pair, name):
    import small_gicp

    source, target = (np.ascontiguousarray(p[:, :3], float) for p in kitti_pair[:2])
    guess = kitti_pair[2] @ GUESS
    theirs = small_gicp.align(target, source, guess, name.upper(), 1.0, 0.25).T_target_source
    apart = se3.difference(align(source, target, guess, name).T_target_source, theirs)
    assert np.linalg.norm(apart[:3]) < 0.01
    assert np.linalg.norm(apart[3:]) < 0.001


@pytest.mark.parametrize("method", METHODS)
def test_order_and_a_motion_of_both_clouds_change_little(method):
    source, target, T = still_pair()
    rng, motion = np.random.default_rng(0), se3.from_euler(7.3, -4.1, 0.4, 1.1, 0.03, -0.02)
    plain = align(source, target, T @ GUESS, method).T_target_source
    shuffled = align(rng.permutation(source), rng.permutation(target), T @ GUESS, method)
    clouds = (se3.transform(motion, points) for points in (source, target))
    moved = align(*clouds, motion @ T @ GUESS @ se3.inverse(motion), method).T_target_source
    assert off(shuffled.T_target_source, plain) < 0.005
    assert off(se3.inverse(motion) @ moved @ motion, plain) < limit({"method": method}) / 2


@pytest.mark.parametrize("method", METHODS)
def test_clouds_that_cannot_be_aligned_give_a_reason_and_no_confidence(method):
    source, target, _ = still_pair()
    noise = np.random.default_rng(0).uniform(-20, 20, (3000, 4))
    for other in (
        source + [500, 0, 0, 0],
        source[:5],
        source[:0],
        source * np.nan,
        np.ones((99, 3)),
        noise,
    ):
        result = align(other, target, method=method)
        assert not result.converged
        assert result.reason
        assert result.covariance[0, 0] > 100


def test_clouds_in_utm_align_as_well_as_near_the_origin():
    source, target, T = still_pair()
    shift = se3.from_euler(5e5, 5e6, 300, 0)
    result = align(
        se3.transform(shift, source),
        se3.transform(shift, target),
        shift @ T @ GUESS @ se3.inverse(shift),
    )
    assert off(se3.inverse(shift) @ result.T_target_source @ shift, T) < 0.02


@pytest.mark.parametrize("channels", [1, 3, 5])
def test_features_of_any_dimension_align_a_plane_that_geometry_cannot(channels):
    rng, T = np.random.default_rng(0), se3.from_euler(0.2, -0.1, 0, 0.01)
    angles = rng.uniform(0, np.pi, channels)
    waves = np.array([np.cos(angles), np.sin(angles)])  # 1 rad/m
    waves = waves, waves[::-1] * [[1], [-1]]  # at right angles, so that both directions show

    def patch():
        place = rng.uniform(-12, 12, (40000, 2))
        return np.c_[
            place, np.full(len(place), -1.0), np.sin(place @ waves[0]) * np.sin(place @ waves[1])
        ]

    source, target = se3.transform(se3.inverse(T), patch()), patch()
    assert not align(source[:, :3], target[:, :3]).converged
    assert off(align(source, target).T_target_source, T) < 0.03


def test_absolute_orientation_is_exact_never_a_reflection_and_refuses_lines():
    points, T = np.random.default_rng(0).normal(size=(9, 3)), se3.from_euler(1, 2, 3, 2, 1, 0.5)
    np.testing.assert_allclose(
        absolute_orientation(points, se3.transform(T, points)), T, atol=1e-12
    )
    assert np.linalg.det(absolute_orientation(points, points * [1, 1, -1])) == pytest.approx(1)
    for bad in (points[:2], points[:, :1] * [1, 2, 3], points * np.nan, points * 0):
        with pytest.raises(InputError):
            absolute_orientation(bad, bad)


def test_rgbd_tracks_motion_capture_and_better_with_colour(data):
    coloured, plain = (methods.rgbd(appearance=appearance) for appearance in (True, False))
    assert coloured["ate_m"] < min(0.05, plain["ate_m"])
    assert max(coloured["end_deg"], plain["end_deg"]) < 2

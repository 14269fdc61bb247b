import numpy as np
import pytest
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

from gcvo_ros.geometry import se3

TWISTS = [
    np.random.default_rng(k).normal(size=6) * size
    for k, size in enumerate([0, 1e-9, 1e-3, 0.02, 0.3, 1])
]


def twin_exp(twist):
    generator = np.zeros((4, 4))
    generator[:3, :3], generator[:3, 3] = se3.hat(twist[3:]), twist[:3]
    return expm(generator)


@pytest.mark.parametrize("twist", TWISTS)
def test_exp_is_the_matrix_exponential_and_log_undoes_it(twist):
    np.testing.assert_allclose(se3.exp(twist), twin_exp(twist), atol=1e-12)
    np.testing.assert_allclose(se3.log(se3.exp(twist)), twist, atol=1e-10)


def test_quaternions_agree_with_scipy_up_to_half_turns():
    turns = [*Rotation.random(50, random_state=1), *Rotation.from_rotvec(np.pi * np.eye(3))]
    for turn in turns:
        T = se3.from_quaternion([1, 2, 3], 2 * turn.as_quat())
        np.testing.assert_allclose(T[:3, :3], turn.as_matrix(), atol=1e-12)
        assert abs(np.dot(se3.quaternion(T), turn.as_quat())) == pytest.approx(1)


def test_a_nudge_turns_about_the_poses_own_origin_along_the_parents_axes():
    T, twist = se3.from_euler(5e5, 4e6, 3, 1, 0.2, 0.1), TWISTS[4]
    moved = se3.nudged(T, twist)
    np.testing.assert_allclose(moved[:3, :3], twin_exp(twist)[:3, :3] @ T[:3, :3], atol=1e-12)
    np.testing.assert_allclose(
        se3.difference(moved, T), [*twin_exp(twist)[:3, 3], *twist[3:]], atol=1e-8
    )


def test_deskew_moves_each_point_by_the_motion_up_to_its_time():
    rng = np.random.default_rng(0)
    points, seconds = rng.normal(0, 20, (30, 4)), rng.uniform(-0.1, 0.1, 30)
    twin = [twin_exp(t * TWISTS[5]) @ [*p[:3], 1] for p, t in zip(points, seconds, strict=True)]
    moved = se3.deskew(points, seconds, TWISTS[5])
    np.testing.assert_allclose(moved, np.c_[np.array(twin)[:, :3], points[:, 3]], atol=1e-10)

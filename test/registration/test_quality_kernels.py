"""Selection, observability and the quality, against numpy twins."""

import numpy as np
import pytest
from helpers.scenes import still_pair
from scipy.linalg import eigh

from gcvo_ros.geometry import se3
from gcvo_ros.geometry.cloud import Cloud
from gcvo_ros.geometry.shapes import BLOB, means
from gcvo_ros.geometry.thinning import centroids
from gcvo_ros.registration.fit import register
from gcvo_ros.registration.methods import DEFAULT
from gcvo_ros.registration.pairs import STAGES
from gcvo_ros.registration.selection import chosen
from gcvo_ros.registration.solver import Prior


@pytest.fixture(scope="module")
def fitted():
    *points, T = still_pair()
    source, target = (Cloud(centroids(p, 0.25), 1.0) for p in points)
    fit = register(DEFAULT, source, target, T, Prior(T), STAGES[-1:])
    return source, fit, fit.pairs.points @ fit.T[:3, :3].T


def test_selection_keeps_to_its_budget_and_favours_what_stands(fitted):
    everything, few = (chosen(fitted[0], 0, budget) for budget in (10**6, 600))
    assert len(few) == pytest.approx(600, rel=0.15)
    assert np.mean(few["zz"] > 0.15**2) > np.mean(everything["zz"] > 0.15**2)


def test_the_least_share_is_a_generalized_eigenvalue_over_sharp_pairs(fitted):
    _, fit, y = fitted
    across, whole = np.zeros((2, 6, 6))
    for point, pull in zip(y, fit.system.pulls, strict=True):
        if pull["kind"] != BLOB:
            W = np.array([[pull["".join(sorted(a + b))] for a in "xyz"] for b in "xyz"], float)
            J, matched = np.c_[np.eye(3), -se3.hat(point)], pull["mass"] / (pull["mass"] + 0.1)
            across, whole = across + matched * J.T @ W @ J / W.trace(), whole + matched * J.T @ J
    assert fit.seen.least == pytest.approx(eigh(across, whole)[0][0], rel=1e-3)


def test_the_quality_counts_matches_and_sums_gradients_by_sector(fitted):
    source, fit, y = fitted
    forces = means(fit.system.pulls)
    sides = [
        y[:, 0] > 0,
        y[:, 1] > 0,
        abs(y[:, 0]) > abs(y[:, 1]),
        np.linalg.norm(y, axis=1) > 0.8 * source.radius,
    ]
    sums = np.zeros((16, 6))
    np.add.at(sums, [1, 2, 4, 8] @ np.array(sides), np.c_[forces, np.cross(y, forces)])
    np.testing.assert_allclose(fit.quality.scatter, sums.T @ sums, rtol=1e-6)
    assert fit.quality.overlap == pytest.approx(np.mean(fit.system.pulls["mass"] > 0.2))


def test_the_compiled_steps_are_those_of_the_solvers_own_loop():
    *points, T = still_pair()
    source, target = (Cloud(centroids(p, 0.25), 1.0) for p in points)
    start = se3.nudged(T, np.array([0.2, -0.1, 0.05, 0, 0, 0.01]))
    methods = DEFAULT, DEFAULT._replace(compiled=None)
    a, b = (
        register(m, source, target, start, Prior(start, 50 * np.eye(6)), STAGES) for m in methods
    )
    np.testing.assert_allclose(a.T, b.T, atol=1e-7)
    assert a.iterations == b.iterations

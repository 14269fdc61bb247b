"""The criterion and its derivatives, against numpy twins and finite differences."""

import numpy as np
import pytest

from gcvo_ros.geometry import se3
from gcvo_ros.geometry.cloud import Cloud
from gcvo_ros.geometry.shapes import GAUSSIAN, means
from gcvo_ros.registration.appearance import _field
from gcvo_ros.registration.criterion import MIXTURE, OUTLIER, SQUARES, SUM, connection, linearize
from gcvo_ros.registration.gcvo1 import quartic
from gcvo_ros.registration.neighbourhoods import Neighbourhood, as_gaussians
from gcvo_ros.registration.pairs import CUTOFF, WEIGHT, Weighting, narrowed, pair_up
from gcvo_ros.registration.solver import newton_step

RNG = np.random.default_rng(0)
T = se3.from_euler(3, -2, 1, 0.5, 0.2, -0.1)
NAMES = [["".join(sorted(a + b)) for a in "xyz"] for b in "xyz"]


def matrices(records):
    return np.array([[records[name] for name in row] for row in NAMES], float).transpose(2, 0, 1)


def gaussians(points):
    g, roots = np.zeros(len(points), GAUSSIAN), RNG.normal(0, 0.2, (len(points), 3, 3))
    (g["x"], g["y"], g["z"]), g["n"] = points.T, 9
    for a, b in np.ndindex(3, 3):
        g[NAMES[a][b]] = (roots @ roots.transpose(0, 2, 1))[:, a, b]
    return g


SOURCE = gaussians(RNG.normal(0, 3, (40, 3)))
TARGET = gaussians(se3.transform(T, means(SOURCE)).repeat(3, axis=0) + RNG.normal(0, 0.3, (120, 3)))
FEATURES = RNG.uniform(size=(40, 2)), RNG.uniform(size=(120, 2))
NEIGHBOURS = np.arange(120, dtype="i4").reshape(40, 3)
PAIRS = pair_up(SOURCE, TARGET, NEIGHBOURS, T, Weighting(0.2, contrast=0.7), FEATURES)


def columns(pairs):
    """The targets, the kernels and the weights."""
    kernels = pairs.table[6:12][[[0, 1, 2], [1, 3, 4], [2, 4, 5]]].transpose(2, 0, 1)
    return pairs.table[3:6].T, kernels, pairs.table[WEIGHT]


TARGETS, KERNELS, WEIGHTS = columns(PAIRS)


def twin(twist, loss):
    """The value, and the Gauss-Newton matrix, after a step."""
    y = se3.transform(se3.exp(twist), PAIRS.points @ T[:3, :3].T).repeat(3, axis=0)
    r, W, c = TARGETS - y, KERNELS, WEIGHTS
    squares = np.einsum("ka,kab,kb->k", r, W, r)
    w = c if loss == SQUARES else c * np.exp(-squares / 2)
    mass = w.reshape(40, 3).sum(axis=1)
    value = {SQUARES: -c @ squares / 2, SUM: w.sum(), MIXTURE: np.log1p(mass / OUTLIER).sum()}[loss]
    w = w / (mass + OUTLIER).repeat(3) if loss == MIXTURE else w
    J = np.array([np.c_[np.eye(3), -se3.hat(point)] for point in y])
    return value, np.einsum("k,kai,kab,kbj->ij", w, J, W, J)


def derivative(system, loss):
    """Of the gradient: the solver's matrix, and the terms that Gauss-Newton leaves out."""
    y = (PAIRS.points @ T[:3, :3].T).repeat(3, axis=0)
    r = TARGETS - y
    u = np.einsum("kab,kb->ka", KERNELS, r)
    w = system.pulls["scale"].repeat(3) * WEIGHTS * np.exp(-np.sum(r * u, axis=1) / 2)
    s = np.c_[u, np.cross(y, u)]
    each = (w[:, None] * s).reshape(40, 3, 6).sum(axis=1)
    D = (w * s.T) @ s - (loss == MIXTURE) * each.T @ each - system.matrix
    for force, place in zip(means(system.pulls), y[::3], strict=True):
        D[3:, 3:] += se3.hat(force) @ se3.hat(place)
    D[3:, :3] -= se3.hat(system.gradient[:3])
    return D


def test_a_pairs_kernel_is_the_inverse_of_both_covariances_and_the_blur():
    turned = (T[:3, :3] @ matrices(SOURCE) @ T[:3, :3].T).repeat(3, axis=0)
    np.testing.assert_allclose(
        KERNELS, np.linalg.inv(matrices(TARGET) + turned + 0.04 * np.eye(3)), atol=1e-4
    )
    apart = np.sum((FEATURES[0].repeat(3, axis=0) - FEATURES[1]) ** 2, axis=1)
    np.testing.assert_allclose(WEIGHTS, np.exp(-0.7 * apart), rtol=1e-5)


def test_narrowed_pairs_are_those_that_a_smaller_blur_would_have_made():
    how = Weighting(0.05, cutoff=CUTOFF, contrast=0.7)
    made = pair_up(SOURCE, TARGET, NEIGHBOURS, T, how, FEATURES)
    found = narrowed(PAIRS, T, 0.2, 0.05)
    assert np.count_nonzero(columns(found)[2]) < np.count_nonzero(WEIGHTS)
    np.testing.assert_allclose(found.table, made.table, atol=1e-6)


@pytest.mark.parametrize("loss", [MIXTURE, SUM, SQUARES])
def test_value_gradient_and_matrix_agree_with_the_twin(loss):
    system, (value, matrix) = linearize(PAIRS, T, loss), twin(np.zeros(6), loss)
    slopes = [(twin(step, loss)[0] - twin(-step, loss)[0]) / 2e-6 for step in 1e-6 * np.eye(6)]
    assert system.value == pytest.approx(value, rel=1e-6)
    np.testing.assert_allclose(system.gradient, slopes, rtol=1e-4, atol=1e-4)
    np.testing.assert_allclose(system.matrix, matrix, rtol=1e-4, atol=1e-3)


def test_each_pull_has_the_strongest_pair_of_its_point():
    r = TARGETS - (PAIRS.points @ T[:3, :3].T).repeat(3, axis=0)
    w = WEIGHTS * np.exp(-np.einsum("ka,kab,kb->k", r, KERNELS, r) / 2)
    best, pulls = (
        3 * np.arange(40) + w.reshape(40, 3).argmax(axis=1),
        linearize(PAIRS, T, SUM).pulls,
    )
    np.testing.assert_array_equal(matrices(pulls), KERNELS[best])
    np.testing.assert_array_equal(np.c_[pulls["tx"], pulls["ty"], pulls["tz"]], TARGETS[best])


@pytest.mark.parametrize("loss", [MIXTURE, SUM])
def test_the_riemannian_hessian_is_symmetric_only_with_the_connection(loss):
    system = linearize(PAIRS, T, loss)
    plain, h = derivative(system, loss), 1e-4
    H = plain + connection(system.gradient)
    np.testing.assert_allclose(H, H.T, atol=1e-8)
    assert np.abs(plain - plain.T).max() > 1

    def geodesic(twist):  # its inverse moves along a straight line while it turns
        step = se3.exp(np.r_[0, 0, 0, twist[3:]])
        step[:3, 3] = step[:3, :3] @ twist[:3]
        return twin(se3.log(step), loss)[0]

    for twist in np.random.default_rng(1).normal(size=(25, 6)):
        curvature = (geodesic(h * twist) - 2 * geodesic(0 * twist) + geodesic(-h * twist)) / h**2
        assert twist @ H @ twist == pytest.approx(curvature, rel=1e-3)


@pytest.mark.parametrize("loss", [MIXTURE, SUM])
def test_the_line_searchs_remainder_is_of_fifth_order(loss):
    twist = np.array([0.5, -0.3, 0.2, 0.1, -0.08, 0.12])
    series = [
        *quartic(PAIRS, T, loss, linearize(PAIRS, T, loss), twist)[::-1],
        twin(0 * twist, loss)[0],
    ]
    far, near = (abs(twin(t * twist, loss)[0] - np.polyval(series, t)) for t in (0.02, 0.01))
    assert np.log2(far / near) == pytest.approx(5, abs=0.35)


@pytest.mark.parametrize("free", [se3.SPACE, se3.PLANE])
def test_the_step_solves_for_the_free_components_only(free):
    _, g, A, _ = linearize(PAIRS, T, SUM)
    expected = np.zeros(6)
    expected[free] = np.linalg.solve((A - connection(g))[np.ix_(free, free)], g[free])
    np.testing.assert_allclose(newton_step(g, A - connection(g), free), expected, atol=1e-8)


def test_neighbourhood_covariances_have_their_eigenvalues_clamped():
    points = np.random.default_rng(0).normal(size=(50, 3)) * [0.1, 0.05, 0.01]
    found = matrices(as_gaussians(Cloud(points, 1.0), Neighbourhood(12, (1e-3, 1.0), (2e-3, 1.0))))
    for point, S in zip(points, found, strict=True):
        near = points[np.argsort(np.linalg.norm(points - point, axis=1))[:12]]
        values, vectors = np.linalg.eigh(np.cov(near.T, bias=True))
        np.testing.assert_allclose(
            S, vectors * values.clip([1e-3, 2e-3, 2e-3]) @ vectors.T, atol=1e-7
        )


def test_the_appearance_fields_slope_is_its_derivative():
    points = np.random.default_rng(0).uniform(size=(20, 4))
    queries = 0.5 + np.vstack([np.zeros(3), 1e-6 * np.eye(3)])
    values, slopes = np.empty(4), np.empty((4, 3))
    _field(points, 3, queries, np.tile(np.arange(20, dtype="i4"), (4, 1)), 0.4, (values, slopes))
    weights = np.exp(-np.sum((points[:, :3] - 0.5) ** 2, axis=1) / 0.32)
    assert values[0] == pytest.approx(np.average(points[:, 3], weights=weights))
    np.testing.assert_allclose(slopes[0], (values[1:] - values[0]) / 1e-6, atol=1e-5)

"""Gauss-Newton on the pose graph, with its marginals, and the test that removes a wrong closure."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.spatial.transform import Rotation

from ..estimation.prediction import GATE
from ..geometry import se3
from ..geometry.compiled import Array
from .false_fixes import believed
from .graph import CLOSURE, Graph, hats, levers, turns

UNDERSTATED = 3.0  # times its sigma, that the error of a drive may be
_ITERATIONS, _SETTLED = 20, 1e-2  # at most; the chi-square of a step that ends them
_ROBUST = 2.0  # sigmas, from which a fix or a vertical counts less
_CONVEX = 3  # iterations with Huber's loss on those, before Cauchy's
_MEDIANS = np.array([1.39, 1.39, 0.45])  # of chi-square, in the plane and in height
_ALIKE = 0.3  # the most that the fixes may differ from the path, of its size
_SUSPECTS = 8  # closures that are tested at a time
# Of the map's pose on the Earth, where the fixes leave it open: it is about level.
_LEVEL = np.array([1e4, 1e4, 1e4, 0.1, 0.1, 10.0]) ** -2.0
_FIXED = 1e14  # the information that holds a variable


class _Factors(NamedTuple):
    """Whitened residuals, and their Jacobians by the two variables of each."""

    residuals: Array  # M x D
    variables: Array  # M x 2
    jacobians: Array  # M x 2 x D x 6

    def jacobian(self, variables: int) -> sparse.csr_matrix:
        count, _, size, _ = shape = self.jacobians.shape
        rows = np.broadcast_to(np.arange(count * size).reshape(count, 1, size, 1), shape)
        columns = np.broadcast_to(6 * self.variables[:, :, None, None] + np.arange(6), shape)
        entries = self.jacobians.ravel(), (rows.ravel(), columns.ravel())
        return sparse.csr_matrix(entries, (count * size, 6 * variables))


class Solution:
    """The optimum of `graph`. The map's pose on the Earth is one more variable, unless `known`.

    Without a `T_crs_map` to start from, the fixes are left out and only its tilt is estimated.
    A `planar` graph keeps its heights, rolls and pitches.
    """

    def __init__(
        self, graph: Graph, planar: bool, T_crs_map: Array | None = None, known: bool = False
    ) -> None:
        self.graph, self.located = graph, T_crs_map is not None and len(graph.fixes) > 0
        self.T_crs_map = start = np.eye(4) if T_crs_map is None else T_crs_map
        self._held = np.zeros((len(graph.poses) + 1, 6))
        self._held[:, 2:5] = _FIXED * planar
        self._held[0], self._held[-1] = _FIXED, np.maximum(self._held[-1], _FIXED * known + _LEVEL)
        self._held[-1, 2] = _FIXED * known + _LEVEL[2]
        self.believed = np.ones(len(graph.fixes), bool)  # of its fixes
        if self.located:
            self.believed = believed(graph, _errors(graph, start))
        self._optimize()
        while (wrong := self._wrong_closure()) is not None:
            self.graph = replace(graph, edges=np.delete(self.graph.edges, wrong))
            self.T_crs_map = start
            self._optimize()

    def marginal(self, keyframe: int) -> Array:
        """The covariance of a keyframe against the first."""
        unit = np.zeros((self._held.size, 6))
        unit[6 * keyframe : 6 * keyframe + 6] = np.eye(6)
        covariance: Array = self._factor.solve(unit)[6 * keyframe : 6 * keyframe + 6]
        return (covariance + covariance.T) / 2

    def _optimize(self) -> None:
        for iteration in range(_ITERATIONS):
            factors, pull = [_edges(self.graph)], np.zeros(self._held.shape)
            if len(self.graph.verticals):
                factors.append(_verticals(self.graph, self.T_crs_map, iteration < _CONVEX))
            if self.located:
                factors.append(
                    _fixes(self.graph, self.T_crs_map, iteration < _CONVEX, self.believed)
                )
            if not len(self.graph.verticals):
                pull[-1, 3:5] = _LEVEL[3:5] * self.T_crs_map[1::-1, 2] * [-1, 1]
            J = sparse.vstack([part.jacobian(len(self._held)) for part in factors])
            gradient = J.T @ np.concatenate([part.residuals.ravel() for part in factors])
            hessian = (J.T @ J + sparse.diags(self._held.ravel())).tocsc()
            self._factor = splu(hessian, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0)
            step = -self._factor.solve(gradient := gradient + pull.ravel())
            self._move(step.reshape(-1, 6) * (self._held < _FIXED))
            if -step @ gradient < _SETTLED and (len(factors) == 1 or iteration >= _CONVEX):
                break

    def _move(self, steps: Array) -> None:
        """Along screws. Along tangents, a turn of the whole map would stretch it."""
        poses, screws = self.graph.poses.copy(), np.array([se3.exp(step) for step in steps])
        poses[:, :3, :3] = screws[:-1, :3, :3] @ poses[:, :3, :3]
        poses[:, :3, 3] += screws[:-1, :3, 3]
        centre = _antennas(self.graph).mean(axis=0) if self.located else self.graph.places[0]
        pivot = se3.from_quaternion(centre, (0, 0, 0, 1))
        step = np.r_[screws[-1, :3, 3], steps[-1, 3:]]
        self.T_crs_map = se3.nudged(self.T_crs_map @ pivot, step) @ se3.inverse(pivot)
        self.graph = replace(self.graph, poses=poses)

    def _wrong_closure(self) -> int | None:
        """The one that all else contradicts most, if beyond doubt.

        Its own residual says little, since a long drive bends to meet it. So that is studentized:
        it is weighed as if the closure had been left out.
        """
        closures = np.flatnonzero(self.graph.edges["kind"] == CLOSURE)
        edges, worst, wrong = _edges(self.graph), UNDERSTATED**2 * GATE, None
        order = np.argsort(-np.square(edges.residuals[closures]).sum(axis=1), kind="stable")
        for k in closures[order[:_SUSPECTS]]:
            J = _Factors(*(part[k : k + 1] for part in edges)).jacobian(len(self._held)).toarray()
            left = (1 + 1e-9) * np.eye(6) - J @ self._factor.solve(J.T)
            chi_square = edges.residuals[k] @ np.linalg.solve(left, edges.residuals[k])
            if chi_square > worst:
                worst, wrong = chi_square, int(k)
        return wrong


def _edges(graph: Graph) -> _Factors:
    first, second = graph.edges["first"], graph.edges["second"]
    expected, found = graph.poses[first] @ graph.edges["T"], graph.poses[second]
    errors = np.zeros((len(first), 6))
    errors[:, :3] = found[:, :3, 3] - expected[:, :3, 3]
    if len(first):
        turned = found[:, :3, :3] @ expected[:, :3, :3].transpose(0, 2, 1)
        errors[:, 3:] = Rotation.from_matrix(turned).as_rotvec()
    roots = np.linalg.cholesky(graph.edges["covariance"])
    whiten = np.linalg.solve(roots, turns(expected).transpose(0, 2, 1))
    by_first = -whiten @ levers(expected[:, :3, 3] - graph.places[first])
    residuals = (whiten @ errors[..., None])[..., 0]
    return _Factors(residuals, np.column_stack([first, second]), np.stack([by_first, whiten], 1))


def _weights(squares: Array, convex: bool) -> Array:
    squares = squares / _ROBUST**2
    weights: Array = 1 / (np.sqrt(squares).clip(min=1) if convex else 1 + squares)
    return weights


def _verticals(graph: Graph, T_crs_map: Array, convex: bool) -> _Factors:
    keyframes, R = graph.verticals["keyframe"], T_crs_map[:3, :3]
    whiten = graph.verticals["whiten"] @ graph.poses[keyframes, :3, :3].transpose(0, 2, 1)
    whiten *= np.sqrt(_weights(np.square(whiten @ R[2]).sum(axis=1), convex))[:, None, None]
    jacobians = np.zeros((len(keyframes), 2, 3, 6))
    jacobians[:, 0, :, 3:] = whiten @ se3.hat(R[2])
    jacobians[:, 1, :, 3:] = whiten @ se3.hat(R[2]) @ R.T
    variables = np.column_stack([keyframes, np.full(len(keyframes), len(graph.poses))])
    return _Factors(whiten @ R[2], variables, jacobians)


def _antennas(graph: Graph) -> Array:
    poses = graph.poses[graph.fixes["keyframe"]]
    return (poses[:, :3, :3] @ graph.fixes["antenna"][..., None])[..., 0] + poses[:, :3, 3]


def _errors(graph: Graph, T_crs_map: Array) -> Array:
    return se3.transform(T_crs_map, _antennas(graph)) - graph.fixes["position"]


def _fixes(graph: Graph, T_crs_map: Array, convex: bool, counts: Array) -> _Factors:
    fixes, antennas, R = graph.fixes, _antennas(graph), T_crs_map[:3, :3]
    errors = _errors(graph, T_crs_map)
    squares = np.square(errors) / fixes["variances"]
    squares[:, :2] = squares[:, :2].sum(axis=1, keepdims=True)  # a height may be wrong alone
    # Receivers understate their errors, so those are scaled to what most of the fixes show.
    scales = np.maximum(np.median(squares[counts], axis=0) / _MEDIANS, 1.0)
    whiten = np.sqrt(_weights(squares / scales, convex) / (scales * fixes["variances"]))
    whiten *= counts[:, None]
    by_keyframe = R @ levers(antennas - graph.places[fixes["keyframe"]])[:, :3]
    by_map = np.tile(np.eye(3, 6), (len(fixes), 1, 1))
    by_map[:, :, 3:] = -hats((antennas - antennas.mean(axis=0)) @ R.T)
    variables = np.column_stack([fixes["keyframe"], np.full(len(fixes), len(graph.poses))])
    jacobians = whiten[:, None, :, None] * np.stack([by_keyframe, by_map], 1)
    return _Factors(whiten * errors, variables, jacobians)


def fitted_to_fixes(graph: Graph) -> tuple[Array, float]:
    """A level `T_crs_map` to start from, robustly, and the sigma of its heading."""
    fixes = graph.fixes[graph.pieces[graph.fixes["keyframe"]] == graph.pieces[0]]
    if len(fixes) < 3:
        return np.eye(4), np.inf
    antennas, variances = _antennas(replace(graph, fixes=fixes)), fixes["variances"][:, :2].mean(1)
    own, theirs = antennas[:, :2] @ [1, 1j], fixes["position"][:, :2] @ [1, 1j]
    weights = 1 / variances
    for _ in range(_ITERATIONS):
        a, b = (np.average(places, weights=weights) for places in (own, theirs))
        turn = np.exp(1j * np.angle(weights @ ((theirs - b) * np.conj(own - a))))
        squares = np.abs(turn * (own - a) + b - theirs) ** 2
        weights = 1 / (variances + squares / _ROBUST**2)
    shift, heights = b - turn * a, fixes["position"][:, 2] - antennas[:, 2]
    height = np.median(heights[fixes["variances"][:, 2] <= np.median(fixes["variances"][:, 2])])
    T = se3.from_euler(shift.real, shift.imag, float(height), float(np.angle(turn)))
    if np.median(squares) > _ALIKE**2 * np.median(np.abs(own - a) ** 2):  # as a stuck receiver's
        return T, np.inf
    return T, float(weights @ np.abs(own - a) ** 2 + 1e-12) ** -0.5

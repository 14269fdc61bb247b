"""The pose graph alone, on a ring of keyframes whose truth is known."""

import json
from dataclasses import replace

import numpy as np
import pytest

from gcvo_ros.geometry import se3
from gcvo_ros.geometry.shapes import GAUSSIAN, PLANE
from gcvo_ros.mapping.tiles import Tiles
from gcvo_ros.slam.graph import CLOSURE, DRIVEN, FIX, GAP, Graph
from gcvo_ros.slam.solver import Solution, fitted_to_fixes
from gcvo_ros.slam.stored import described, restored
from gcvo_ros.slam.submaps import Submaps
from gcvo_ros.slam.verticals import vertical

COUNT = 40
ANGLES = 2 * np.pi * np.arange(COUNT) / COUNT
TRUTH = np.array([se3.from_euler(60 * np.sin(a), 60 - 60 * np.cos(a), 0, 0) for a in ANGLES])
NOISE = np.diag([0.03, 0.03, 0.03, 0.002, 0.002, 0.002]) ** 2


def driven(seed):
    rng, graph = np.random.default_rng(seed), Graph(TRUTH[:1])
    for k in range(1, COUNT):
        step = se3.inverse(TRUTH[k - 1]) @ TRUTH[k]
        T = se3.nudged(graph.poses[-1] @ step, rng.multivariate_normal(np.zeros(6), NOISE))
        graph = replace(graph, poses=np.r_[graph.poses, [T]])
        graph = graph.joined(k - 1, k, DRIVEN, NOISE, T[:3, 3])
    return graph


def closed(graph, first, second, error=(0, 0, 0, 0)):
    T = graph.poses[first] @ se3.inverse(TRUTH[first]) @ TRUTH[second] @ se3.from_euler(*error)
    return graph.joined(first, second, CLOSURE, NOISE / 100, T[:3, 3], T)


def test_the_marginals_of_a_closed_loop_are_those_of_its_errors():
    squares = []
    for seed in range(30):
        solution = Solution(closed(driven(seed), 0, COUNT - 1), planar=False)
        error = se3.difference(solution.graph.poses[20], TRUTH[20])
        squares.append(error @ np.linalg.solve(solution.marginal(20), error))
    assert 4.5 < np.mean(squares) < 7.5
    assert solution.marginal(COUNT - 1).trace() < solution.marginal(20).trace() / 100


def test_along_a_chain_the_summed_covariance_is_the_marginal():
    graph = driven(0)
    summed = graph.relative_covariances(30, graph.places[30], placeless=False)[0]
    np.testing.assert_allclose(summed, Solution(graph, planar=False).marginal(30), atol=1e-8)


@pytest.mark.parametrize(("first", "second"), [(1, COUNT - 2), (5, 12)])
def test_a_wrong_closure_is_removed_and_bends_nothing(first, second):
    right = closed(closed(driven(0), 0, COUNT - 1), 2, COUNT - 1)
    solution = Solution(closed(right, first, second, (3.5, 0, 0, 0)), planar=False)
    assert len(solution.graph.edges) == len(right.edges)
    np.testing.assert_allclose(solution.graph.poses, Solution(right, False).graph.poses, atol=0.01)


def test_tracking_sees_across_a_closure_and_never_across_a_gap():
    graph = driven(0)
    graph.edges["kind"][1] = GAP
    assert graph.within(0, 25, placeless=False).tolist() == [0, 1]
    assert closed(graph, 0, 39).within(0, 25, placeless=False).tolist() == [0, 1, 38, 39]


def test_fixes_give_the_maps_place_and_bound_its_drift_despite_jumps():
    rng, T_crs_map = np.random.default_rng(1), se3.from_euler(300, -200, 90, 2.5)
    fixes = np.zeros(COUNT, FIX)
    fixes["keyframe"], fixes["variances"] = np.arange(COUNT), 0.1**2
    fixes["position"] = (T_crs_map @ TRUTH)[:, :3, 3] + rng.normal(0, 0.1, (COUNT, 3))
    fixes["position"][10:15, 0] += 30
    graph = replace(driven(2), fixes=fixes)
    solution = Solution(graph, False, fitted_to_fixes(graph)[0])
    errors = (solution.T_crs_map @ solution.graph.poses - T_crs_map @ TRUTH)[:, :3, 3]
    assert np.abs(errors).max() < 0.25 < np.abs(graph.poses - TRUTH).max() / 3


@pytest.mark.parametrize("iterations", [1, 20])
def test_no_step_stretches_a_long_map_that_hangs_on_one_unsure_heading(iterations, monkeypatch):
    places, graph = np.outer(12.0 * np.arange(90), [1, 0, 0]), Graph(np.eye(4)[None])
    loose = np.diag([1.5, 1.5, 0.1, 0.01, 0.01, 0.3]) ** 2
    for k in range(1, len(places)):
        noise = loose if k == 1 else 4 * NOISE
        graph = graph.extended(places[k]).joined(k - 1, k, DRIVEN, noise, places[k])
    measured = places + np.random.default_rng(0).normal(0, 2.0, places.shape)
    rows = [(k, np.zeros(3), place, np.full(3, 12.0)) for k, place in enumerate(measured)]
    poses = np.r_[graph.poses[:1], se3.from_euler(0, 0, 0, 0.4) @ graph.poses[1:]]
    graph = replace(graph, poses=poses, fixes=np.array(rows, FIX))
    start = fitted_to_fixes(graph)[0]
    monkeypatch.setattr("gcvo_ros.slam.solver._ITERATIONS", iterations)
    solved = Solution(graph, False, start).graph
    assert np.linalg.norm(solved.places[-1] - solved.places[1]) == pytest.approx(88 * 12, abs=1)


def test_a_stuck_receiver_gives_no_georeference_and_a_boastful_one_bends_nothing():
    fixes = np.zeros(COUNT, FIX)
    fixes["keyframe"], fixes["variances"] = np.arange(COUNT), 0.02**2
    graph = replace(closed(driven(2), 0, COUNT - 1), fixes=fixes)
    assert fitted_to_fixes(graph)[1] == np.inf
    fixes["position"] = TRUTH[:, :3, 3] + np.random.default_rng(0).normal(0, 3, (COUNT, 3))
    with_fixes, without = Solution(graph, False, fitted_to_fixes(graph)[0]), Solution(graph, False)
    assert np.abs(with_fixes.graph.poses - without.graph.poses).max() < 0.2


def test_walls_tell_which_way_is_up_and_rocks_do_not():
    rng, tilt = np.random.default_rng(0), se3.from_euler(0, 0, 0, 0, 0.08, -0.05)[:3, :3]
    surfels, up = np.zeros(300, GAUSSIAN), np.array([0, 0, 1.0])
    surfels["kind"] = PLANE
    for spread, built in ((0.02, True), (1.0, False)):
        normals = rng.normal(0, [1, 1, spread], (300, 3)) @ tilt.T
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        surfels["ax"], surfels["ay"], surfels["az"] = normals.T
        whiten = vertical(surfels, np.zeros(3), 1.0, up)
        assert (whiten is not None) == built
        assert not built or np.linalg.norm(whiten @ tilt @ up) < 1 < 10 < np.linalg.norm(
            whiten @ up
        )


def stored_map():
    graph, submaps, rng = closed(driven(0), 0, COUNT - 1), Submaps(), np.random.default_rng(0)
    submaps.place(graph.poses)
    for keyframe in range(COUNT):
        submaps.focus(keyframe, None)
        submaps.add(graph.places[keyframe] + rng.uniform(-30, 30, (50, 3)))
    kept = submaps.history, submaps.fans
    submaps.describe = lambda: lambda runs: described(graph, False, *kept, runs)
    snapshot = submaps.snapshot()
    tiles = Tiles.of(snapshot.chunks())
    tiles.stored_graph = json.loads(json.dumps(snapshot.graph()))
    return graph, submaps, tiles


def test_a_stored_graph_comes_back_with_each_point_on_its_keyframe():
    graph, submaps, tiles = stored_map()
    loaded, again = restored(tiles)
    for name in graph.edges.dtype.names:
        np.testing.assert_allclose(loaded.edges[name], graph.edges[name], atol=1e-9)
    for keyframe in range(COUNT):
        before, after = (next(s.parts().chunks([keyframe])) for s in (submaps, again))
        np.testing.assert_allclose(np.sort(after, axis=0), np.sort(before, axis=0), atol=1e-4)


@pytest.mark.parametrize("name", ["keyframes", "edges", "runs"])
def test_a_map_whose_graph_does_not_fit_it_opens_whole_and_fixed(name, caplog):
    _, _, tiles = stored_map()
    del tiles.stored_graph[name][10:]
    graph, submaps = restored(tiles)
    assert (len(graph.poses), submaps.fixed, len(submaps)) == (1, True, 50 * COUNT)
    assert "held fixed" in caplog.text

"""The pose graph as a saved map holds it. docs/maps.md specifies it."""

import logging
from typing import Any

import numpy as np

from ..geometry import se3
from ..geometry.compiled import Array
from ..mapping.fans import Fans
from ..mapping.history import History
from ..mapping.tiles import Tiles
from .graph import EDGE, FIX, GAP, VERTICAL, Graph
from .submaps import Runs, Submaps

_UPPER = np.triu_indices(6)
_MALFORMED = ValueError, TypeError, LookupError, ArithmeticError, np.linalg.LinAlgError
_log = logging.getLogger(__name__)


def described(
    graph: Graph, fixed: bool, history: History, fans: Fans, runs: Runs
) -> dict[str, Any]:
    edges = [
        [*edge.item()[:3], *_numbers(edge["T"]), *edge["covariance"][_UPPER].tolist()]
        for edge in graph.edges
    ]
    fixes = [
        [int(fix["keyframe"]), *np.concatenate(fix.item()[1:]).tolist()] for fix in graph.fixes
    ]
    verticals = [[int(v["keyframe"]), *v["whiten"].ravel().tolist()] for v in graph.verticals]
    return {
        "keyframes": [_numbers(T) for T in graph.poses], "edges": edges, "fixes": fixes,
        "verticals": verticals, "fixed": fixed, "history": history.rows(), "runs": runs,
        "free": fans.described(),
    }  # fmt: skip


def attach(tiles: Tiles, stored: dict[str, Any] | None) -> None:
    """Give a loaded map what was saved with it. It is all that a map that is only read needs."""
    tiles.stored_graph = stored
    try:
        tiles.history = History((stored or {}).get("history", ()))
    except _MALFORMED as error:
        _log.warning("the map's history of changes is damaged (%s), and begins again", error)
    attach_fans(tiles, stored)


def attach_fans(tiles: Tiles, stored: dict[str, Any] | None) -> None:
    try:
        if stored and "free" in stored:
            poses = np.array([_pose(np.array(row, float)) for row in stored["keyframes"]])
            if not np.isfinite(poses).all():
                raise ValueError("a number is not finite")
            tiles.fans = Fans.restored(stored["free"], poses)
    except _MALFORMED as error:
        _log.warning("the map's record of free space is damaged (%s), and begins again", error)


def restored(tiles: Tiles) -> tuple[Graph, Submaps]:
    """A loaded map, ready to be changed. One with no sound graph is held fixed."""
    try:
        if stored := tiles.stored_graph:
            graph = _graph(stored)
            return graph, _split(graph, stored, tiles)
    except _MALFORMED as error:
        _log.warning("the map's pose graph is damaged (%s), so the map is held fixed", error)
    return Graph.at(np.zeros(3)), Submaps(tiles)


def _numbers(T: Array) -> list[float]:
    return [*T[:3, 3].tolist(), *se3.quaternion(T)]


def _pose(numbers: Array) -> Array:
    return se3.from_quaternion(numbers[:3], numbers[3:7].tolist())


def _graph(stored: dict[str, Any]) -> Graph:
    poses, rows, marks, walls = (
        np.array(stored[name], float).reshape(len(stored[name]), width)
        for name, width in (("keyframes", 7), ("edges", 31), ("fixes", 10), ("verticals", 10))
    )
    edges, fixes = np.zeros(len(rows), EDGE), np.zeros(len(marks), FIX)
    if not all(np.isfinite(part).all() for part in (poses, rows, marks, walls)):
        raise ValueError("a number is not finite")
    edges["first"], edges["second"], edges["kind"] = rows[:, :3].T
    edges["T"] = np.reshape([_pose(row[3:10]) for row in rows], (-1, 4, 4))
    edges["covariance"][:, _UPPER[0], _UPPER[1]] = rows[:, 10:]
    edges["covariance"][:, _UPPER[1], _UPPER[0]] = rows[:, 10:]
    np.linalg.cholesky(edges["covariance"])
    fixes["keyframe"] = marks[:, 0]
    fixes["antenna"], fixes["position"], fixes["variances"] = np.split(marks[:, 1:], 3, axis=1)
    verticals = np.array([(row[0], row[1:].reshape(3, 3)) for row in walls], VERTICAL)
    graph = Graph(np.array([_pose(row) for row in poses]), edges, fixes, verticals)
    tied = np.r_[fixes["keyframe"], verticals["keyframe"], edges["first"], edges["second"]]
    valid = np.isin(tied, np.arange(len(poses))).all() and (marks[:, 7:] > 0).all()
    if not (valid and (edges["kind"] <= GAP).all() and graph.is_connected):
        raise ValueError("its edges or fixes do not fit its keyframes")
    return graph


def _split(graph: Graph, stored: dict[str, Any], tiles: Tiles) -> Submaps:
    keyframes, counts = np.array(stored["runs"], int).T
    if counts.sum() != len(tiles) or not np.isin(keyframes, np.arange(len(graph.poses))).all():
        raise ValueError(f"it describes {counts.sum()} points, and the map has {len(tiles)}")
    submaps, ends, first = Submaps(), np.cumsum(counts), 0
    submaps.fixed, submaps.surveyed = bool(stored["fixed"]), True
    submaps.revisited = True
    submaps.reference, submaps.history = tiles.reference, tiles.history
    submaps.lineage, submaps.fans = tiles.lineage, tiles.fans
    submaps.place(graph.poses)
    for points in tiles.snapshot().chunks():
        runs = np.arange(*ends.searchsorted([first, first + len(points) - 1], "right") + [0, 1])
        for run, part in zip(runs, np.split(points, ends[runs[:-1]] - first), strict=True):
            submaps.anchor = int(keyframes[run])
            for key in submaps.add(part):
                submaps.release(key)
        first += len(points)
    return submaps

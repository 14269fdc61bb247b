"""The graph and its optimum. Closures and optimizations run beside tracking, one at a time."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor, Future
from dataclasses import replace
from functools import partial
from threading import Event
from typing import Any, NamedTuple

import numpy as np

from ..config import Config
from ..geometry import se3
from ..geometry.compiled import Array
from ..geometry.geodesy import Georeference
from ..search.coarse import REACH
from ..hypotheses.searcher import started
from ..tracking.step import Step
from .closures import Proposal, Scan, carried_on, closed
from .gnss import Fix, with_fix
from .graph import CLOSURE, Graph
from .solver import Solution, fitted_to_fixes
from .stored import described
from .submaps import Runs, Submaps
from .verticals import common_up

_NEW_TIES = 40  # fixes and verticals, after which the graph is optimized
_FIRST_FIXES = 8  # or so many, until the map has a georeference
_HEADING = 0.05  # rad, one sigma, from which the fixes give a georeference


class _Done(NamedTuple):
    solution: Solution | None
    closed: Proposal | None = None


class Backend:
    """Jobs run on `executor`. With none they are waited for, and so repeat exactly."""

    def __init__(self, graph: Graph, submaps: Submaps, executor: Executor | None) -> None:
        self.graph, self.planar = graph, False
        self._submaps, self._executor = submaps, executor
        submaps.place(graph.poses)
        submaps.describe = self._describe
        self._known = bool(submaps.reference and submaps.fixed and not len(graph.fixes))
        self._crs = submaps.reference  # that the fixes are projected into
        self._solution: Solution | None = None
        self._marginals, self._solved_ties = {0: np.zeros((6, 6))}, graph.ties
        self._job: tuple[Graph, Future[_Done]] | None = None
        self._closed: tuple[int, Proposal] | None = None  # from when the graph had so many poses
        self._stop = Event()

    @property
    def busy(self) -> bool:
        return self._job is not None

    @property
    def up(self) -> Array:
        solution = self._solution
        up = solution.T_crs_map[2, :3] if solution else np.array([0, 0, 1.0])
        return up if solution and len(solution.graph.verticals) else common_up(self.graph, up)

    @property
    def false_fixes(self) -> float:
        """The share of the fixes that are switched off."""
        believed = self._solution.believed if self._solution else ()
        return 1 - float(np.sum(believed)) / len(believed) if len(believed) else 0.0

    def covariance(self, keyframe: int, place: Array) -> Array:
        """Of a frame at `place` that moves with a keyframe, against the first."""
        if keyframe not in self._marginals:
            self._solution = self._solution or self._solved(self.graph)
            self._marginals[keyframe] = self._solution.marginal(keyframe)
        return se3.levered(self._marginals[keyframe], place - self.graph.places[keyframe])

    def closures(self) -> Array:
        graph = self.graph
        edges = graph.edges[graph.edges["kind"] == CLOSURE]
        ends = graph.places[np.column_stack([edges["first"], edges["second"]])]
        if self._submaps.fixed:
            ends[edges["first"] == 0, 0] = ends[edges["first"] == 0, 1]
        return ends

    def add_keyframe(self, parent: int, place: Array, kind: int, covariance: Array) -> int:
        new = len(self.graph.poses)
        self._marginals[new] = self.covariance(parent, place) + covariance
        self.graph = self.graph.extended(place).joined(parent, new, kind, covariance, place)
        self._submaps.place(self.graph.poses)
        return new

    def move(self, T: Array) -> None:
        """All keyframes, while no job runs."""
        self.graph, self._solution = replace(self.graph, poses=T @ self.graph.poses), None
        self._marginals = {0: np.zeros((6, 6))}
        self._submaps.place(self.graph.poses)

    def add_fix(self, keyframe: int, fix: Fix, step: Step, seconds: float, spacing: float) -> None:
        """One that was taken `seconds` after the scan. Another tool's heights are not GNSS's."""
        if not (self._known and keyframe == 0):
            self._crs = self._crs or Georeference.around(fix.latitude, fix.longitude)
            self.graph = with_fix(
                self.graph, keyframe, fix, self._crs, step.output, seconds, spacing, not self._known
            )

    def begin(self, proposals: Sequence[Proposal], scans: Sequence[Scan], config: Config) -> None:
        """Try to close a loop, or else optimize if that is due."""
        graph, unlocated = self.graph, len(self.graph.fixes) and not self._submaps.reference
        is_due = graph.ties >= self._solved_ties + (_FIRST_FIXES if unlocated else _NEW_TIES)
        if not (proposals or is_due):
            return
        place, reach = scans[-1].pose(graph)[:3, 3], REACH * scans[-1].voxel
        parts, stop = self._submaps.parts(), self._stop
        near = [self._submaps.keys(p.keyframes, place, p.radius + reach) for p in proposals]

        def job() -> _Done:
            for keys, proposal in zip(near, proposals, strict=True):
                keys = [key for key in keys if key in parts.contents]
                if keys and (new := closed(graph, parts, keys, proposal, scans, config, stop)):
                    solution = self._solved(new)
                    stands = len(solution.graph.edges) > len(graph.edges)
                    return _Done(solution, proposal if stands else None)
            return _Done(self._solved(graph) if is_due else None)

        self._job = graph, started(job, self._executor)

    def collect(self, wait: bool) -> bool:
        """Take up a job that has ended. Says whether the graph's poses have changed."""
        if not (self._job and (wait or self._job[1].done())):
            return False
        (before, future), self._job = self._job, None
        solution, proposal = future.result()
        self._closed = proposal and (len(before.poses), proposal)
        if solution:
            self._adopt(before, solution)
        return solution is not None

    def catch_up(self, scans: Sequence[Scan], late: float) -> bool:
        """Carry a closure that was just collected on to a vehicle that is `late` keyframes on.

        Else the old keyframes around the vehicle would be too far along the graph to be tracked on,
        and each lap would be mapped anew. As a job, this could be late again; so it is waited for.
        """
        closure, self._closed, graph = self._closed, None, self.graph
        if not closure:
            return False
        count, proposal = closure
        piece = graph.pieces[proposal.keyframes[0]]
        scans = [s for s in scans if s.keyframe >= count and graph.pieces[s.keyframe] == piece]
        if len({scan.keyframe for scan in scans}) < late:
            return False
        places = np.array([scan.pose(graph)[:3, 3] for scan in scans])
        radius = np.linalg.norm(np.ptp(places, axis=0)) / 2 + REACH * scans[0].voxel
        parts, centre = self._submaps.parts(), (places.min(axis=0) + places.max(axis=0)) / 2
        keys = self._submaps.keys(proposal.keyframes, centre, float(radius))
        keys = [key for key in keys if key in parts.contents]
        if new := keys and carried_on(graph, parts, keys, proposal, scans):
            self._adopt(new, self._solved(new))
        return bool(new)

    def finish(self) -> bool:
        """Like `collect`, but with all that has been measured."""
        changed, is_due = self.collect(wait=True), self.graph.ties > self._solved_ties
        if is_due:
            self._adopt(self.graph, self._solved(self.graph))
        return changed or is_due

    def close(self) -> None:
        stop, self._stop = self._stop, Event()
        stop.set()

    def _describe(self) -> Callable[[Runs], dict[str, Any]]:
        own = self._submaps
        return partial(described, self.graph, own.fixed, own.history.copy(), own.fans.copy())

    def _solved(self, graph: Graph) -> Solution:
        reference = self._submaps.reference
        T_crs_map = reference.T_crs_map if reference else None
        if not reference and (fitted := fitted_to_fixes(graph))[1] < _HEADING:
            T_crs_map = fitted[0]
        return Solution(graph, self.planar, T_crs_map, self._known)

    def _adopt(self, before: Graph, solution: Solution) -> None:
        """Keyframes that were added meanwhile move with those that they were driven from."""
        graph, solved = self.graph, solution.graph
        poses = np.concatenate([solved.poses, graph.poses[len(before.poses) :]])
        later, marginals = graph.edges[len(before.edges) :], dict[int, Array]()
        for first, second, _, T, covariance in later.tolist():
            if second == len(before.poses) + len(marginals):
                poses[second] = poses[first] @ T
                marginal = marginals[first] if first in marginals else solution.marginal(first)
                arm = poses[second, :3, 3] - poses[first, :3, 3]
                marginals[second] = se3.levered(marginal, arm) + covariance
        self.graph = replace(graph, poses=poses, edges=np.concatenate([solved.edges, later]))
        self._solution, self._solved_ties, self._marginals = solution, before.ties, marginals
        if self._crs and solution.located:
            self._submaps.reference = replace(self._crs, T_crs_map=solution.T_crs_map)

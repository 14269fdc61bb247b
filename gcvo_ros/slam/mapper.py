"""Keep the graph up with the tracker: keyframes, pieces, and the jump when it was optimized."""

import math
from collections import deque
from collections.abc import Callable
from concurrent.futures import Executor, Future
from dataclasses import replace
from functools import partial
from threading import Event
from typing import Any

import numpy as np

from ..config import Config
from ..geometry import se3
from ..geometry.compiled import Array
from ..geometry.geodesy import Georeference
from ..mapping.visibility import HIDDEN, View
from ..result import Anchor
from ..search.coarse import REACH
from ..search.finder import started
from ..tracking.sweep import Sweep
from ..tracking.tracker import ANYWHERE, Step, Tracker
from .closures import Scan, closed, proposals
from .gnss import Fix, with_fix
from .graph import CLOSURE, DRIVEN, GAP, VERTICAL, Graph
from .solver import Solution, fitted_to_fixes
from .stored import described
from .submaps import Runs, Submaps
from .verticals import vertical

# Voxels.
_SPACING = 10.0  # between keyframes
_LOCAL = 150.0  # along the graph: over this far, drift stays within what registration forgives
_SCAN_SPACING = 5.0  # between the scans that are kept for closing loops
_CONE = 7.0  # beams that are off by an angle bend the map by that angle over this far
_LASTING = 100.0  # over which the error that is left in that angle stays the same
_KEPT = 48  # scans
_HEADROOM = 1.5  # m in height, beyond which a keyframe may be on another floor
_ON_THE_MAP = 0.5  # the share of a scan that must lie on a fixed map, for that to hold the pose
# The drift that the filter cannot know of: voxels and rad, each over the root of voxels driven.
_DRIFT = np.array([1e-3, 1e-3, 1e-3, 3e-5, 3e-5, 3e-5])
_UNTRACKED = np.diag([0.3, 0.3, 0.1, 0.02, 0.02, 0.05]) ** 2  # a gap, beyond what the filter says
_NARROW = 15.0  # of a search window: for each so many, it is tried one kept scan later
_SELDOM = 6  # kept scans between two searches, at most
_NEW_TIES = 40  # fixes and verticals, after which the graph is optimized
_FIRST_FIXES = 8  # or so many, until the map has a georeference
_HEADING = 0.05  # rad, one sigma, from which the fixes give a georeference
UNJOINED = "the pose was lost; a new piece of the map is being made, and joined when it is found"


class Mapper:
    """Closures run on `executor`. With none they are waited for, and so repeat exactly."""

    def __init__(self, graph: Graph, submaps: Submaps, executor: Executor | None) -> None:
        self.graph, self.submaps, self._executor = graph, submaps, executor
        submaps.place(graph.poses)
        submaps.describe = self._describe
        self._known = bool(submaps.reference and submaps.fixed and not len(graph.fixes))
        self._crs = submaps.reference  # that the fixes are projected into
        self._solution: Solution | None = None
        self._marginals = {0: np.zeros((6, 6))}
        self._scans: deque[Scan] = deque(maxlen=_KEPT)
        self._job: tuple[Graph, Future[Solution | None]] | None = None
        self._stop, self._planar, self._voxel = Event(), False, 1.0
        self._entered = graph.places[0]  # where the vehicle last came to the anchor
        self._tried, self._solved_ties, self._unjoined = 0, graph.ties, 0.0

    @property
    def unjoined(self) -> bool:
        """Whether the vehicle was carried, and the old map is still being searched for it."""
        return self._unjoined > 0

    def anchor(self, T: Array) -> Anchor:
        keyframe = self.submaps.anchor
        return Anchor(keyframe, se3.inverse(self.graph.poses[keyframe]) @ T)

    def covariance(self, place: Array) -> Array:
        """Of the map around the anchor, at `place`, against the map's origin."""
        if self.submaps.local is None:
            return np.zeros((6, 6))
        anchor = self.submaps.anchor
        if anchor not in self._marginals:
            if not self._solution or anchor >= len(self._solution.graph.poses):
                self._solution = self._solved(self.graph)
            self._marginals[anchor] = self._solution.marginal(anchor)
        return se3.levered(self._marginals[anchor], place - self.graph.places[anchor])

    def closures(self) -> Array:
        graph = self.graph
        edges = graph.edges[graph.edges["kind"] == CLOSURE]
        ends = graph.places[np.column_stack([edges["first"], edges["second"]])]
        if self.submaps.fixed:
            ends[edges["first"] == 0, 0] = ends[edges["first"] == 0, 1]
        return ends

    def leave(self) -> None:
        """The pose is being searched for, or the map only read: all of it is in view."""
        if self.submaps.local is not None:
            self.submaps.focus(self.submaps.anchor, None)
            self._scans.clear()
            self._unjoined = 0.0

    def follow(self, tracker: Tracker, step: Step, sweep: Sweep, config: Config) -> None:
        """After a scan that was tracked."""
        self._planar, self._voxel = config.planar or sweep.flat, sweep.voxel
        place, anchor, spacing = (
            step.T_cloud[:3, 3],
            self.submaps.anchor,
            _SCAN_SPACING * sweep.voxel,
        )
        centre = self._entered if self._is_on_fixed else self.graph.places[anchor]
        if self.submaps.local is None:
            self._enter(self._nearest(np.arange(len(self.graph.poses)), step, sweep, True), place)
        elif math.dist(place, centre) > _SPACING * sweep.voxel:
            self._move_on(tracker, step, sweep)
        if not self._scans or math.dist(place, self._scans[-1].place(self.graph)) > spacing:
            cloud, origin = step.cloud, sweep.T_base_sensor[:3, 3]
            scan = Scan(*self.anchor(step.T_cloud), cloud.points, cloud.voxel, cloud.flat, origin)
            self._scans.append(scan)
            self._unjoined -= _SCAN_SPACING
            self._begin_job(config)

    def add_fix(self, fix: Fix, step: Step, stamp_ns: int) -> None:
        if self._known and self._is_on_fixed:
            return
        self._crs = self._crs or Georeference.around(fix.latitude, fix.longitude)
        self.graph = with_fix(
            self.graph, self.submaps.anchor, fix, self._crs, step.output,
            (fix.stamp_ns - stamp_ns) * 1e-9, _SPACING * self._voxel, heights=not self._known,
        )  # fmt: skip

    def begin_piece(self, place: Array, covariance: Array, carried: bool) -> None:
        """What is mapped from here on is only tied to the rest by a gap."""
        covariance = covariance + (ANYWHERE if carried else _UNTRACKED)
        self._enter(self._added(place, GAP, covariance), place)
        self._scans.clear()
        self._tried, self._unjoined = 0, _LOCAL * carried

    def collect(self, tracker: Tracker | None, wait: bool = False) -> None:
        """Take up an optimization that has ended."""
        if self._job and (wait or self._job[1].done()):
            (before, future), self._job = self._job, None
            if solution := future.result():
                self._adopt(before, solution, tracker)

    def finish(self, tracker: Tracker | None) -> bool:
        """Says whether the keyframes have moved."""
        before = self.graph
        self.collect(tracker, wait=True)
        if self.graph.ties > self._solved_ties:
            self._adopt(self.graph, self._solved(self.graph), tracker)
        return self.graph is not before

    def close(self) -> None:
        stop, self._stop = self._stop, Event()
        stop.set()

    @property
    def _is_on_fixed(self) -> bool:
        return self.submaps.fixed and self.submaps.anchor == 0

    def _describe(self) -> Callable[[Runs], dict[str, Any]]:
        return partial(described, self.graph, self.submaps.fixed, self.submaps.history.copy())

    def _enter(self, anchor: int, place: Array) -> None:
        local = self.graph.within(anchor, _LOCAL * self._voxel, self.submaps.fixed)
        self.submaps.focus(anchor, local)
        self._entered = place

    def _move_on(self, tracker: Tracker, step: Step, sweep: Sweep) -> None:
        """To a keyframe that is here already, or else to a new one."""
        assert self.submaps.local is not None
        place, last = step.T_cloud[:3, 3], self.submaps.anchor
        driven = math.dist(place, self._entered) / sweep.voxel + 1
        covariance = tracker.filter.take_drift()
        covariance += np.diag(driven * (_DRIFT * np.repeat([sweep.voxel, 1], 3)) ** 2)
        if not self._planar:
            across = np.r_[0, 0, 0, np.cross([0, 0, 1], place - self._entered)] / sweep.voxel
            bend = tracker.elevations[sweep.epoch.sensor].doubt / _CONE
            covariance += np.outer(across, across) * bend**2 * _LASTING / driven
        anchor = self._nearest(self.submaps.local, step, sweep, anywhere=False)
        if anchor < 0:
            anchor = self._added(place, DRIVEN, covariance)
            self._add_vertical(anchor, tracker)
        elif anchor != last and not self.graph.are_joined(last, anchor):
            first, second = sorted((last, anchor))
            self.graph = self.graph.joined(first, second, DRIVEN, covariance, place)
        self._enter(anchor, place)

    def _add_vertical(self, keyframe: int, tracker: Tracker) -> None:
        if tracker.map and not self._planar:
            up = self._solution.T_crs_map[2, :3] if self._solution else np.array([0, 0, 1.0])
            surfels, place = tracker.map.surfels(0), self.graph.places[keyframe]
            if (whiten := vertical(surfels.gaussians, place, surfels.voxel, up)) is not None:
                row = np.array([(keyframe, whiten)], VERTICAL)
                self.graph = replace(self.graph, verticals=np.r_[self.graph.verticals, row])

    def _nearest(self, keyframes: Array, step: Step, sweep: Sweep, anywhere: bool) -> int:
        """The one whose ground the vehicle is on, not behind a wall or on another floor; or -1."""
        T, fixed = step.T_cloud, self.submaps.fixed
        if fixed and 0 in keyframes:
            points = se3.transform(T, step.cloud.points[:: len(step.cloud.points) // 200 + 1])
            if self.submaps.share_on_fixed(points) > _ON_THE_MAP:
                return 0
            keyframes = keyframes[keyframes > 0]
        places = self.graph.places[keyframes]
        distances = np.linalg.norm(places - T[:3, 3], axis=1)
        near = (distances < 0.8 * _SPACING * sweep.voxel) & (
            abs(places[:, 2] - T[2, 3]) < _HEADROOM
        )
        if near.any():
            view = View(step.cloud.points, sweep.T_base_sensor, sweep.voxel, sweep.flat)
            sensors = places + T[:3, :3] @ sweep.T_base_sensor[:3, 3]
            near &= view.sights(sensors, se3.inverse(T)) != HIDDEN
        if near.any() or (anywhere and len(keyframes)):
            return int(keyframes[np.lexsort((distances, ~near))[0]])
        return 0 if anywhere else -1

    def _added(self, place: Array, kind: int, covariance: Array) -> int:
        new = len(self.graph.poses)
        self._marginals[new] = self.covariance(place) + covariance
        self.graph = self.graph.extended(place).joined(
            self.submaps.anchor, new, kind, covariance, place
        )
        self.submaps.place(self.graph.poses)
        return new

    def _begin_job(self, config: Config) -> None:
        if self._job:
            return
        assert self.submaps.local is not None
        graph, scans, tasks = self.graph, list(self._scans), []
        place, voxel = scans[-1].place(graph), scans[-1].voxel
        for proposal in proposals(graph, self.submaps.local, self.submaps.fixed, scans[-1]):
            if self._tried % min(1 + int(proposal.radius / (_NARROW * voxel)), _SELDOM) == 0:
                radius = proposal.radius + REACH * voxel
                tasks.append((self.submaps.keys(proposal.keyframes, place, radius), proposal))
        self._tried += 1
        unlocated = len(graph.fixes) and not self.submaps.reference
        is_due = graph.ties >= self._solved_ties + (_FIRST_FIXES if unlocated else _NEW_TIES)
        if not (tasks or is_due):
            return
        parts, stop = self.submaps.parts(), self._stop

        def job() -> Solution | None:
            for keys, proposal in tasks:
                keys = [key for key in keys if key in parts.contents]
                if keys and (new := closed(graph, parts, keys, proposal, scans, config, stop)):
                    return self._solved(new)
            return self._solved(graph) if is_due else None

        self._job = graph, started(job, self._executor)

    def _solved(self, graph: Graph) -> Solution:
        reference = self.submaps.reference
        T_crs_map = reference.T_crs_map if reference else None
        if not reference and (fitted := fitted_to_fixes(graph))[1] < _HEADING:
            T_crs_map = fitted[0]
        return Solution(graph, self._planar, T_crs_map, self._known)

    def _adopt(self, before: Graph, solution: Solution, tracker: Tracker | None) -> None:
        """Keyframes that were added meanwhile move with those that they were driven from."""
        graph, solved, anchor = self.graph, solution.graph, self.submaps.anchor
        poses = np.concatenate([solved.poses, graph.poses[len(before.poses) :]])
        later, marginals = graph.edges[len(before.edges) :], dict[int, Array]()
        for first, second, _, T, covariance in later.tolist():
            if second == len(before.poses) + len(marginals):
                poses[second] = poses[first] @ T
                marginal = marginals[first] if first in marginals else solution.marginal(first)
                arm = poses[second, :3, 3] - poses[first, :3, 3]
                marginals[second] = se3.levered(marginal, arm) + covariance
        jump = poses[anchor] @ se3.inverse(graph.poses[anchor])
        self.graph = replace(graph, poses=poses, edges=np.concatenate([solved.edges, later]))
        self._solution, self._solved_ties, self._marginals = solution, before.ties, marginals
        if tracker:
            tracker.move(jump)
        self.submaps.place(poses)
        if self._crs and solution.located:
            self.submaps.reference = replace(self._crs, T_crs_map=solution.T_crs_map)
        if self.graph.pieces[anchor] == self.graph.pieces[0]:
            self._unjoined = 0.0
        if self.submaps.local is not None:
            self._enter(anchor, (jump @ np.r_[self._entered, 1])[:3])

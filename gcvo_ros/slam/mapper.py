"""Keep the graph up with the odometry: keyframes, pieces, and the jump when it was optimized."""

import math
from collections import deque
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from ..config import Config
from ..geometry import se3
from ..geometry.compiled import Array
from ..mapping.fans import Fans
from ..mapping.visibility import HIDDEN, RangeImage
from ..result import Anchor
from ..tracking.sweep import Sweep
from ..tracking.odometry import Odometry
from ..tracking.step import Step
from .backend import Backend
from .closures import Proposal, Scan, proposals
from .gnss import Fix
from .graph import DRIVEN, GAP, VERTICAL, Graph
from .recorder import Recorder
from .submaps import Submaps
from .verticals import vertical

# Voxels.
_SPACING = 10.0  # between keyframes
_REUSED = 8.0  # from an old one, within which no new one is made
_LOCAL = 150.0  # along the graph: over this far, drift stays within what registration forgives
_LATE = _LOCAL / 4  # past a closure. From half, the way there and back is no longer local
_SCAN_SPACING = 5.0  # between the scans that are kept for closing loops
_CONE = 7.0  # beams that are off by an angle bend the map by that angle over this far
_LASTING = 100.0  # over which the error that is left in that angle stays the same
_KEPT = 48  # scans
_HEADROOM = 1.5  # m in height, beyond which a keyframe may be on another floor
_ON_THE_MAP = 0.5  # the share of a scan that must lie on a fixed map, for that to hold the pose
# The drift that the filter cannot know of: voxels and rad, each over the root of voxels driven.
_DRIFT = np.array([1e-3, 1e-3, 1e-3, 3e-5, 3e-5, 3e-5])
_UNTRACKED = np.diag([0.3, 0.3, 0.1, 0.02, 0.02, 0.05]) ** 2  # a gap, beyond what the filter says
_SIGMAS = 2.0  # of a gap
_OFF_LEVEL = 0.1  # rad
_NARROW = 15.0  # of a search window: for each so many, it is tried one kept scan later
_SELDOM = 6  # kept scans between two searches, at most
ANYWHERE = np.diag([100.0, 100.0, 10.0, 0.1, 0.1, 1.0]) ** 2
UNJOINED = "the pose was lost; a new piece of the map is being made, and joined when it is found"


class Mapper:
    def __init__(self, graph: Graph, submaps: Submaps, executor: Executor | None) -> None:
        self.backend, self.submaps = Backend(graph, submaps, executor), submaps
        self._recorder = Recorder(submaps)
        self._scans: deque[Scan] = deque(maxlen=_KEPT)
        self._entered = graph.places[0]  # where the vehicle last came to the anchor
        self._loaded = len(graph.poses) if submaps.surveyed else 0  # keyframes
        self._voxel, self._tried, self._unjoined = 1.0, 0, 0.0

    @property
    def graph(self) -> Graph:
        return self.backend.graph

    @property
    def unjoined(self) -> bool:
        """Whether the vehicle's place on the old map is unknown, and still being searched for."""
        return self._unjoined > 0

    @property
    def is_on_loaded_ground(self) -> bool:
        return self.submaps.local is None or self.submaps.anchor < self._loaded

    def anchor(self, T: Array) -> Anchor:
        keyframe = self.submaps.anchor
        return Anchor(keyframe, se3.relative(self.graph.poses[keyframe], T))

    def covariance(self, place: Array) -> Array:
        """Of the local map, at `place`, against the map's origin."""
        if self.submaps.local is None:
            return np.zeros((6, 6))
        return self.backend.covariance(self.submaps.anchor, place)

    def leave(self) -> None:
        """The pose is being searched for, or the map only read: all of it is in view."""
        if self.submaps.local is not None:
            self.submaps.focus(self.submaps.anchor, None)
            self._scans.clear()
            self._unjoined = 0.0

    def follow(self, odometry: Odometry, step: Step, sweep: Sweep, config: Config) -> None:
        """After a scan that was tracked."""
        self.backend.planar, self._voxel = config.planar or sweep.flat, sweep.voxel
        place, anchor = step.T_cloud[:3, 3], self.submaps.anchor
        centre = self._entered if self.submaps.fixed and not anchor else self.graph.places[anchor]
        if self.submaps.local is None:
            self._enter(self._nearest(np.arange(len(self.graph.poses)), step, sweep, True), place)
        elif math.dist(place.tolist(), centre.tolist()) > _SPACING * sweep.voxel:
            self._move_on(odometry, step, sweep)
        self._recorder.observe(step, sweep)
        last = self._scans[-1].pose(self.graph) if self._scans else None
        if last is None or se3.distance(last, step.T_cloud) > _SCAN_SPACING * sweep.voxel:
            cloud, origin = step.cloud, sweep.T_base_sensor[:3, 3]
            scan = Scan(*self.anchor(step.T_cloud), cloud.points, cloud.voxel, cloud.flat, origin)
            self._scans.append(scan)
            self._unjoined -= _SCAN_SPACING
            self._look_for_loops(config)

    def add_fix(self, fix: Fix, step: Step, stamp_ns: int) -> None:
        seconds = (fix.stamp_ns - stamp_ns) * 1e-9
        self.backend.add_fix(self.submaps.anchor, fix, step, seconds, _SPACING * self._voxel)

    def begin_piece(self, place: Array, covariance: Array, carried: bool) -> None:
        """What is mapped from here on is only tied to the rest by a gap.

        It is unjoined unless the gap tells its place to within the spacing of keyframes.
        """
        covariance = covariance + (ANYWHERE if carried else _UNTRACKED)
        self._enter(self.backend.add_keyframe(self.submaps.anchor, place, GAP, covariance), place)
        self._scans.clear()
        is_placed = _SIGMAS * math.sqrt(covariance[:3, :3].trace()) < _SPACING * self._voxel
        self._tried, self._unjoined = 0, 0.0 if is_placed else _LOCAL

    def collect(self, odometry: Odometry | None, finish: bool = False) -> bool:
        """Move the map and the vehicle if the graph has been optimized. Says whether it has."""
        if not (self.backend.finish() if finish else self.backend.collect(wait=False)):
            return False
        self._jump(odometry)
        if self.backend.catch_up(self._scans, _LATE / _SPACING):
            self._jump(odometry)
        return True

    def turn(self, odometry: Odometry, T: Array) -> None:
        """Turn the whole map, and the vehicle with it, about the first keyframe."""
        self.collect(odometry, finish=True)
        pivot = se3.from_quaternion(self.graph.places[0], (0, 0, 0, 1))
        odometry.move(T := pivot @ T @ se3.inverse(pivot))
        self.backend.move(T)
        if T[2, 2] < math.cos(_OFF_LEVEL):  # the fans so far have taken a slope for level
            self.submaps.fans = Fans(self.graph.poses, whole=False)
        self._entered = (T @ np.r_[self._entered, 1])[:3]

    def _jump(self, odometry: Odometry | None) -> None:
        anchor = self.submaps.anchor
        jump = self.graph.poses[anchor] @ se3.inverse(self.submaps.poses[anchor])
        if odometry:
            odometry.move(jump)
        self.submaps.place(self.graph.poses)
        if self.graph.pieces[anchor] == self.graph.pieces[0]:
            self._unjoined = 0.0
        if self.submaps.local is not None:
            self._enter(anchor, (jump @ np.r_[self._entered, 1])[:3])

    def _enter(self, anchor: int, place: Array) -> None:
        local = self.graph.within(anchor, _LOCAL * self._voxel, self.submaps.fixed)
        self.submaps.focus(anchor, local)
        self._entered = place

    def _move_on(self, odometry: Odometry, step: Step, sweep: Sweep) -> None:
        """To a keyframe that is here already, or else to a new one."""
        assert self.submaps.local is not None
        place, last = step.T_cloud[:3, 3], self.submaps.anchor
        driven = math.dist(place, self._entered) / sweep.voxel + 1
        covariance = odometry.filter.take_drift()
        covariance += np.diag(driven * (_DRIFT * np.repeat([sweep.voxel, 1], 3)) ** 2)
        if not self.backend.planar:
            x, y, _ = (place - self._entered) / sweep.voxel
            across = np.array([0, 0, 0, -y, x, 0])
            bend = odometry.lidars[sweep.epoch.sensor].elevation.rms_error / _CONE
            covariance += np.outer(across, across) * bend**2 * _LASTING / driven
        anchor = self._nearest(self.submaps.local, step, sweep, anywhere=False)
        if anchor < 0:
            anchor = self.backend.add_keyframe(last, place, DRIVEN, covariance)
            self._add_vertical(anchor, odometry)
        elif anchor != last and not self.graph.are_joined(last, anchor):
            first, second = sorted((last, anchor))
            self.backend.graph = self.graph.joined(first, second, DRIVEN, covariance, place)
        self._enter(anchor, place)

    def _add_vertical(self, keyframe: int, odometry: Odometry) -> None:
        if odometry.map and not self.backend.planar:
            surfels, graph = odometry.map.surfels(0), self.graph
            place = graph.places[keyframe]
            whiten = vertical(surfels.gaussians, place, surfels.voxel, self.backend.up)
            if whiten is not None:
                row = np.array([(keyframe, whiten)], VERTICAL)
                self.backend.graph = replace(graph, verticals=np.r_[graph.verticals, row])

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
        near = distances < _REUSED * sweep.voxel
        near &= abs(places[:, 2] - T[2, 3]) < _HEADROOM
        if near.any():
            view = RangeImage(step.cloud.points, sweep.T_base_sensor, sweep.voxel, sweep.flat)
            sensors = places + T[:3, :3] @ sweep.T_base_sensor[:3, 3]
            near &= view.visibility(sensors, se3.inverse(T)) != HIDDEN
        if near.any() or (anywhere and len(keyframes)):
            return int(keyframes[np.lexsort((distances, ~near))[0]])
        return 0 if anywhere else -1

    def _look_for_loops(self, config: Config) -> None:
        assert self.submaps.local is not None
        if self.backend.busy:
            return
        found = proposals(self.graph, self.submaps.local, self.submaps.fixed, self._scans[-1])
        due = [proposal for proposal in found if self.unjoined or self._is_due(proposal)]
        self._tried += 1
        self.backend.begin(due, list(self._scans), config)

    def _is_due(self, proposal: Proposal) -> bool:
        return self._tried % min(1 + int(proposal.radius / (_NARROW * self._voxel)), _SELDOM) == 0

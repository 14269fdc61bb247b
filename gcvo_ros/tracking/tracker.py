"""Follow the vehicle from a known pose: predict, register, judge, update the filter and the map."""

import copy
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ..config import Config
from ..estimation.filter import Estimate, Filter, Prediction
from ..estimation.kalman import PoseMeasurement
from ..estimation.output import Output, at_stamp
from ..estimation.state import GRAVITY
from ..geometry import se3
from ..geometry.cloud import Cloud
from ..geometry.compiled import Array
from ..mapping.surfel_map import SurfelMap
from ..mapping.tiles import Tiles
from ..mapping.visibility import View
from ..registration.fit import Fit
from .beam_order import BeamOrder
from .judge import LOST, TRACKING, Evidence, Judge
from .map_updater import MapUpdater, covers
from .matcher import Match, Matcher, rematched
from .sweep import Sweep, skew

_NEW_GROUND = 5  # scans that match nothing and contradict nothing, before they are mapped
_DRIFT = 4.0  # a pose's error goes into the map this many times the share of new points
# Beams that point a little too high or low bend a map. New points are tilted against that by a
# share of what gravity shows, up to about the error of such beams.
_STEERING, _MOST_STEERING = 0.5, 0.005
_LINEAR = 0.05  # voxels; an update that changes the deskew by less is not iterated
_LOST = np.diag([100.0, 100.0, 10.0, 0.1, 0.1, 1.0]) ** 2


class Step(NamedTuple):
    output: Output  # at the stamp
    shared: Array  # the part of its covariance that is not the filter's
    cloud: Cloud
    T_cloud: Array
    fit: Fit | None = None
    evidence: Evidence | None = None


class Tracker:
    def __init__(self, tiles: Tiles, filter: Filter) -> None:
        self.tiles, self.filter, self.judge = tiles, filter, Judge()
        self.beam_orders = defaultdict[str, BeamOrder](BeamOrder)  # by sensor
        self.map: SurfelMap | None = None
        self._matchers = defaultdict[str, Matcher](Matcher)
        self._updaters = defaultdict[str, MapUpdater](MapUpdater)
        self._frame: Cloud | None = None  # the last scan, for frame-to-frame tracking
        self._shared = np.zeros((6, 6))  # the error that the last scan shares with the next

    def fork(self, tiles: Tiles, filter: Filter) -> "Tracker":
        """Another tracker, with what this one has learnt of the sensors."""
        other = Tracker(tiles, filter)
        other.beam_orders = copy.deepcopy(self.beam_orders)
        return other

    def step(self, sweep: Sweep, config: Config, mapping: bool) -> Step:
        sweep = self._in_order(sweep, config)
        prediction = self.filter.predict(sweep.epoch, config.planar or sweep.flat)
        surfels = self._surfels(sweep, prediction.pose(prediction.likeliest))
        if not sweep.usable:
            self.judge.skip("the scan has no usable points")
            return self._coast(sweep, prediction)
        if mapping and not self.tiles.tiles:
            return self._found(sweep, prediction, config)
        matcher, target = self._matchers[sweep.epoch.sensor], self._frame or surfels
        # In a map of our own, intensity's rings would match themselves and hold the vehicle still.
        painted = config.appearance and (self.tiles.surveyed or sweep.points.shape[1] > 4)
        match = matcher.match(config, sweep, target, prediction, painted)
        if sweep.laser and sweep.times is not None and config.beam_order == "auto":
            order = self.beam_orders[sweep.epoch.sensor]
            match = order.observe(sweep, match, target, _moved(match))
            sweep = self._in_order(sweep, config)
        estimate, scan, shared = self._update(prediction, match)
        path = sweep.path(estimate)
        if skew(path, match.path, match.cloud.radius) > _LINEAR * sweep.voxel:
            other = rematched(match, sweep, path, target, painted)
            if other.fit.system.value > match.fit.system.value:  # else it was a jump, not motion
                match, (estimate, scan, shared) = other, self._update(prediction, other)
        evidence = self._examine(match, sweep, surfels)
        if not self.judge.weigh(evidence, _jumps(match, prediction)):
            fresh = mapping and self._is_new_ground(sweep, evidence)
            step = (
                self._found(sweep, prediction, config) if fresh else self._coast(sweep, prediction)
            )
            return step._replace(fit=match.fit, evidence=evidence)
        self.filter.accept(prediction, estimate, scan)
        matcher.remember(match)
        T, self._shared = prediction.pose(estimate), shared
        if mapping:
            new = self._update_map(
                match.cloud, T, sweep, config, covers(match.fit, matcher.inlier_ratio)
            )
            if new:
                self.filter.anchor(new, _DRIFT * new * (shared))
        return Step(
            at_stamp(self.filter, estimate, shared), shared, match.cloud, T, match.fit, evidence
        )

    def close(self) -> None:
        if self.map:
            self.map.close()

    def _in_order(self, sweep: Sweep, config: Config) -> Sweep:
        if not sweep.laser or sweep.times is None:
            return sweep
        learnt = config.beam_order == "auto" and self.beam_orders[sweep.epoch.sensor].reversed
        wanted = learnt or config.beam_order == "reversed"
        return sweep if wanted == sweep.is_reversed else sweep.reversed()

    def _surfels(self, sweep: Sweep, T: Array) -> SurfelMap:
        height = float(T[2, 3] + sweep.T_base_sensor[2, 3]) if sweep.flat else None
        wanted = sweep.voxel, not sweep.flat
        if not self.map or (self.map.voxel, self.map.height is None) != wanted:
            self.close()
            self.map = SurfelMap(self.tiles, sweep.voxel, height)
        self.map.follow(T[:3, 3], sweep.reach)
        return self.map

    def _update(
        self, prediction: Prediction, match: Match
    ) -> tuple[Estimate, PoseMeasurement, Array]:
        information, shared = match.fit.errors(match.cloud, match.prior, _moved(match))
        if match.ambiguity is not None:
            information = np.linalg.solve(np.eye(6) + information @ match.ambiguity, information)
        scan = PoseMeasurement(match.fit.unbiased(match.prior), information)
        return prediction.update(scan), scan, shared

    def _examine(self, match: Match, sweep: Sweep, surfels: SurfelMap) -> Evidence:
        """Rays are cast only when the overlap leaves room for doubt."""
        fit, usual = match.fit, self._matchers[sweep.epoch.sensor].inlier_ratio
        sure = self.judge.state == TRACKING and fit.tally.upright > max(0.7, 0.9 * usual)
        if sure or self._frame:  # frame to frame, the map is only a record, and proves nothing
            return Evidence.of(fit, 0.0)
        view = View(match.cloud.points, sweep.T_base_sensor, sweep.voxel, sweep.flat)
        return Evidence.of(fit, view.conflict(surfels.surfels(0).gaussians, fit.T))

    def _coast(self, sweep: Sweep, prediction: Prediction) -> Step:
        estimate = prediction.likeliest
        self.filter.accept(prediction, estimate, None)
        shared = self._shared + _LOST * (self.judge.state == LOST)
        return Step(
            at_stamp(self.filter, estimate, shared),
            shared,
            sweep.cloud(sweep.path(estimate)),
            prediction.pose(estimate),
        )

    def _found(self, sweep: Sweep, prediction: Prediction, config: Config) -> Step:
        """Start a map, or a new piece of it, at the predicted pose."""
        self.judge, self._updaters[sweep.epoch.sensor].keyframe = Judge(), None
        step = self._coast(sweep, prediction)
        self._update_map(step.cloud, step.T_cloud, sweep, config, covered=False)
        self.filter.anchor(1.0, np.zeros((6, 6)))
        return step

    def _is_new_ground(self, sweep: Sweep, evidence: Evidence) -> bool:
        """Whether a scan that fits nowhere is better mapped than coasted over."""
        blank = not evidence.contradicted and self.judge.state != LOST
        unheard = self._updaters[sweep.epoch.sensor].keyframe is None and not self.tiles.surveyed
        return blank and (unheard or self.judge.unused >= _NEW_GROUND)

    def _update_map(
        self, cloud: Cloud, T: Array, sweep: Sweep, config: Config, covered: bool
    ) -> float:
        assert self.map
        if config.target == "frame":
            self._frame = Cloud(se3.transform(T, cloud.points), cloud.voxel, cloud.flat)
        updater = self._updaters[sweep.epoch.sensor]
        if self.filter.state.x[GRAVITY].any() and not (self.filter.floor or self.tiles.surveyed):
            T = se3.nudged(
                T, (_STEERING * self.filter.levelling()).clip(-_MOST_STEERING, _MOST_STEERING)
            )
        return updater.update(self.map, cloud, T, sweep.T_base_sensor, covered)


def _moved(match: Match) -> float:
    """How far the sweep's motion moved its points."""
    poses = match.path.poses
    return se3.displacement(se3.difference(poses[-1], poses[0]), match.cloud.radius)


def _jumps(match: Match, prediction: Prediction) -> bool:
    """Whether the fit is far from all that the wheels allow."""
    return "wheels" in prediction.likeliest.sources and match.prior.penalty(match.fit.T) > 50.0

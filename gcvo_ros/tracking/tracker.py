"""Follow the vehicle from a known pose: predict, register, weigh, update the filter and the map."""

import math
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
from ..registration.fit import Fit
from .floors import Floors
from .hypothesis import CERTAIN, LOST, REFUTED, Hypothesis, Motion
from .lidar import Lidar
from .likelihood import Evidence, novelty
from .map_updater import covers
from .matcher import Match, rematched
from .sweep import Sweep, skew
from .validation import is_doubtful_jump

LEAST_INLIERS = 0.1  # the share of a scan's upright surfels that must lie on the map
_FIRST_INLIERS = 0.3  # and of a further LiDAR's first, which may look elsewhere
_RETRY = 5  # scans: when none has fitted for so long, only each such is tried from many guesses
_NEW_GROUND = 5  # scans that match nothing and contradict nothing, before they are mapped
# A pose's shared error goes into the map this many times the share of new points. Most of a 2D
# laser's is the tilt of its slice, which leaves no drift.
_DRIFT, _DRIFT_IN_2D = 4.0, 0.3
# Beams that point a little too high or low bend a map. New points are tilted against that by a
# share of what gravity shows, up to about the error of such beams.
_STEERING, _MOST_STEERING = 0.5, 0.005
_LINEAR = 0.05  # voxels; an update that changes the deskew by less is not iterated
ANYWHERE = np.diag([100.0, 100.0, 10.0, 0.1, 0.1, 1.0]) ** 2
_OFF_THE_LIFT = np.diag([0.1, 0.1, 0.1, 0.01, 0.01, 0.02]) ** 2  # of the pose on another floor


class Step(NamedTuple):
    output: Output  # at the stamp
    shared: Array  # the part of its covariance that is not the filter's
    cloud: Cloud
    T_cloud: Array
    fit: Fit | None = None
    evidence: Evidence | None = None


class _Update(NamedTuple):
    match: Match
    scan: PoseMeasurement
    shared: Array
    estimate: Estimate


class Tracker:
    def __init__(self, tiles: Tiles, filter: Filter, log_odds: float = CERTAIN) -> None:
        self.tiles, self.filter, self.hypothesis = tiles, filter, Hypothesis(log_odds)
        self.lidars = defaultdict[str, Lidar](Lidar)  # by sensor
        self.map: SurfelMap | None = None
        self._frame: Cloud | None = None  # the last scan, for frame-to-frame tracking
        self._shared = np.zeros((6, 6))  # the error that the last scan shares with the next
        self._odometer: Tracker | None = None  # on a map of its own, while this one is of no use
        self._floors = Floors()

    def fork(self, tiles: Tiles, filter: Filter, log_odds: float = CERTAIN) -> "Tracker":
        """Another tracker, with what this one has learnt of the sensors."""
        other = Tracker(tiles, filter, log_odds)
        other.lidars.update({name: lidar.calibration() for name, lidar in self.lidars.items()})
        return other

    def step(self, sweep: Sweep, config: Config, mapping: bool) -> Step:
        lidar = self._lidar(sweep)
        sweep = lidar.in_order(sweep, config)
        if not self.tiles.foreign:
            sweep = lidar.elevation.corrected(sweep)
        prediction = self.filter.predict(sweep.epoch, config.planar or sweep.flat)
        surfels = self._surfels(sweep, T := prediction.pose(prediction.likeliest))
        whole, sweep = sweep, lidar.crowd.removed(sweep, T)
        if not sweep.usable:
            self.hypothesis.skip("the scan has no usable points")
            self._odometer = None
            return self._coast(sweep, prediction)
        if mapping and self.tiles.blank:
            return self._seed_map(sweep, prediction, config)
        update = self._register(sweep, config, prediction, surfels)
        match, expected = update.match, update.estimate.expected
        evidence = lidar.validator.evidence(sweep, match, expected, surfels, self._frame or surfels)
        if (weight := self.hypothesis.weight(sweep.epoch.sensor, evidence)) < 1:
            scan = update.scan._replace(information=weight * update.scan.information)
            update = update._replace(scan=scan, estimate=prediction.update(scan))
        rise = self._other_floor(sweep, prediction, match, evidence)
        if self._weigh(sweep, prediction, update, evidence):
            step = self._accept(sweep, config, prediction, update, mapping)
            lidar.crowd.observe(whole, step.T_cloud)
        elif mapping and self._is_new_ground(sweep, evidence):
            step = self._seed_map(sweep, prediction, config)
        elif mapping or self.hypothesis.state == LOST:
            step = self._coast(sweep, prediction)
        else:
            step = self._by_scan_odometry(sweep, config)
        lidar.validator.continuity.remember(step.cloud, sweep.T_base_sensor, step.T_cloud)
        if rise:
            T = se3.nudged(self.filter.state.T, np.array([0, 0, rise, 0, 0, 0]))
            self.filter, self.hypothesis = self.filter.placed(T, _OFF_THE_LIFT), Hypothesis(CERTAIN)
            self.hypothesis.skip("it is on another floor")
            self._odometer = None
            for each in self.lidars.values():
                each.validator.continuity.last = None
        return step._replace(fit=match.fit, evidence=evidence)

    def move(self, T: Array) -> None:
        """The map is about to be changed, and the part nearby moved by `T`."""
        self.close()
        self.filter.move(T)
        for lidar in self.lidars.values():
            lidar.move(T)
        if frame := self._frame:
            self._frame = Cloud(se3.transform(T, frame.points), frame.voxel, frame.flat)

    def begin_piece(self, step: Step, sweep: Sweep, config: Config) -> None:
        """Start a map, or a new piece of it, from a scan where it was predicted."""
        self.hypothesis, self._lidar(sweep).updater.keyframe = Hypothesis(CERTAIN), None
        self._lidar(sweep).elevation.begin_map()
        self._surfels(sweep, step.T_cloud)
        self._update_map(step.cloud, step.T_cloud, sweep, config, covered=False)

    def close(self) -> None:
        if self.map:
            self.map.close()
        self.map = None

    def _lidar(self, sweep: Sweep) -> Lidar:
        return self.lidars[sweep.epoch.sensor]

    def _surfels(self, sweep: Sweep, T: Array) -> SurfelMap:
        height = float(T[2, 3] + sweep.T_base_sensor[2, 3]) if sweep.flat else None
        wanted = sweep.voxel, not sweep.flat
        if not self.map or (self.map.voxel, self.map.height is None) != wanted:
            self.close()
            self.map = SurfelMap(self.tiles, sweep.voxel, height)
        self.map.follow(T[:3, 3], sweep.reach)
        return self.map

    def _register(
        self, sweep: Sweep, config: Config, prediction: Prediction, surfels: SurfelMap
    ) -> _Update:
        """The iterated update: if it changes the deskew, the scan is registered once more."""
        target = self._frame or surfels
        # In a map of our own, intensity's rings would match themselves and hold the vehicle still.
        appearance = config.appearance and (self.tiles.surveyed or sweep.points.shape[1] > 4)
        matcher, unused = self._lidar(sweep).matcher, self.hypothesis.unused
        brief = unused > _RETRY and unused % _RETRY > 0
        match = matcher.match(config, sweep, target, prediction, appearance, brief)
        if sweep.laser and sweep.times is not None and config.beam_order == "auto":
            match = self._lidar(sweep).beam_order.observe(sweep, match, target)
            sweep = self._lidar(sweep).in_order(sweep, config)
        update = _update(prediction, match)
        if sweep.times is None:
            return update
        path = sweep.path(update.estimate)
        if skew(path, match.path, match.cloud.radius) < _LINEAR * sweep.voxel:
            return update
        other = rematched(match, sweep, path, target, appearance)
        moved = other.fit.system.value > match.fit.system.value  # else the pose has jumped
        return _update(prediction, other) if moved else update

    def _other_floor(
        self, sweep: Sweep, prediction: Prediction, match: Match, evidence: Evidence
    ) -> float:
        if sweep.flat or not (self.map and self.tiles.surveyed):
            return 0.0
        speed = math.hypot(*prediction.likeliest.state.twist[:2])
        if not self._floors.due(speed, min(abs(prediction.seconds), 1.0)):
            return 0.0
        origin = sweep.T_base_sensor[:3, 3]
        return self._floors.look(match.cloud, self.map.surfels(0), match.fit.T, origin, evidence)

    def _weigh(
        self, sweep: Sweep, prediction: Prediction, update: _Update, evidence: Evidence
    ) -> bool:
        assert self.map
        lidar, match, predicted = self._lidar(sweep), update.match, prediction.likeliest.state.T
        expected, inliers, objection = update.estimate.expected, match.fit.quality.inlier_ratio, ""
        supported = not expected and lidar.validator.is_supported(
            sweep, match, evidence, self.map, self.hypothesis.broken
        )
        surprising = self.tiles.surveyed and not expected
        if inliers < (_FIRST_INLIERS if self._is_unmapped(sweep) else LEAST_INLIERS):
            objection = f"only {inliers:.0%} of the scan lies on the map"
        elif not supported and is_doubtful_jump(match, evidence, prediction, surprising):
            objection = "the fit is too doubtful to overrule the prediction"
        elif self._floors.lead:
            objection = "another floor fits better"
        usual = not lidar.matcher.has_lost_inliers(match.fit)
        broken = lidar.validator.is_broken(match, evidence, predicted, expected, usual)
        new = novelty(predicted, self.filter.state.T, sweep.voxel)
        motion = Motion(new, abs(prediction.seconds), expected or supported, broken)
        return self.hypothesis.weigh(sweep.epoch.sensor, evidence, motion, objection)

    def _accept(
        self, sweep: Sweep, config: Config, prediction: Prediction, update: _Update, mapping: bool
    ) -> Step:
        match, scan, self._shared, estimate = update
        matcher, self._odometer = self._lidar(sweep).matcher, None
        self.filter.accept(prediction, estimate, scan)
        matcher.remember(match)
        if not self.tiles.foreign:
            self._lidar(sweep).elevation.observe(sweep, match.fit)
        T, covered = prediction.pose(estimate), covers(match.fit, matcher.inlier_ratio)
        if mapping and (new := self._update_map(match.cloud, T, sweep, config, covered)):
            self.filter.anchor(new, (_DRIFT_IN_2D if sweep.flat else _DRIFT) * new * self._shared)
        return Step(at_stamp(self.filter, estimate, self._shared), self._shared, match.cloud, T)

    def _coast(self, sweep: Sweep, prediction: Prediction) -> Step:
        estimate = prediction.likeliest
        self.filter.accept(prediction, estimate, None)
        shared = self._shared + ANYWHERE * (self.hypothesis.state == LOST)
        cloud = sweep.cloud(sweep.path(estimate))
        return Step(
            at_stamp(self.filter, estimate, shared), shared, cloud, prediction.pose(estimate)
        )

    def _by_scan_odometry(self, sweep: Sweep, config: Config) -> Step:
        """Off a map that may not be changed, the scans are matched to each other."""
        if not (odometer := self._odometer):
            odometer = self._odometer = self.fork(Tiles(), self.filter.copy())
            last = self._lidar(sweep).validator.continuity.last
            if last and not self.hypothesis.broken:
                odometer.tiles.add(se3.transform(last[1], last[0].points))
        step = odometer.step(sweep, for_odometry(config), mapping=True)
        self.filter = odometer.filter.unanchored()
        if odometer.hypothesis.interrupted:
            self.hypothesis.interrupted, self._odometer = True, None
        elif step.fit:
            self.hypothesis.reason += "; carrying on by scan odometry"
        output = step.output._replace(covariance=step.output.covariance + self._shared)
        return step._replace(output=output, shared=step.shared + self._shared)

    def _seed_map(self, sweep: Sweep, prediction: Prediction, config: Config) -> Step:
        self.hypothesis = Hypothesis(CERTAIN)
        self.begin_piece(step := self._coast(sweep, prediction), sweep, config)
        self.filter.anchor(1.0, np.zeros((6, 6)))
        return step

    def _is_new_ground(self, sweep: Sweep, evidence: Evidence) -> bool:
        """Whether a scan that fits nowhere is better mapped than coasted over."""
        blank = evidence.gone > REFUTED and self.hypothesis.state != LOST
        return blank and (self._is_unmapped(sweep) or self.hypothesis.unused >= _NEW_GROUND)

    def _is_unmapped(self, sweep: Sweep) -> bool:
        """Whether this LiDAR has yet to add to a map of our own."""
        return self._lidar(sweep).updater.keyframe is None and not self.tiles.surveyed

    def _update_map(
        self, cloud: Cloud, T: Array, sweep: Sweep, config: Config, covered: bool
    ) -> float:
        assert self.map
        if config.target == "frame":
            self._frame = Cloud(se3.transform(T, cloud.points), cloud.voxel, cloud.flat)
        if self.filter.state.x[GRAVITY].any() and not (self.filter.floor or self.tiles.surveyed):
            tilt = _STEERING * self.filter.levelling()
            T = se3.nudged(T, tilt.clip(-_MOST_STEERING, _MOST_STEERING))
        lidar, mount = self._lidar(sweep), sweep.T_base_sensor
        return lidar.updater.update(self.map, cloud, T, mount, covered, lidar.crowd.reach)


def for_odometry(config: Config) -> Config:
    """The settings of a tracker that only serves another."""
    plain = config.method == "gcvo" and config.target == "map"
    return config if plain else config.updated({"method": "gcvo", "target": "map"})


def _update(prediction: Prediction, match: Match) -> _Update:
    information, shared = match.fit.errors(match.cloud, match.prior, match.swept)
    if match.ambiguity is not None:
        information = np.linalg.solve(np.eye(6) + information @ match.ambiguity, information)
    scan = PoseMeasurement(match.fit.unbiased(match.prior), information)
    return _Update(match, scan, shared, prediction.update(scan))

"""How the vehicle has moved: predict, register, find the odd one out, and update.

It always runs. Its map is its own recent past, or while mapping the part of the map nearby. A
prior map may be lent to it, and is used where it holds a scan nearly whole, or better than its own.
"""

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..config import Config
from ..estimation.filter import Filter
from ..estimation.prediction import ODOMETRY, SMOOTH, Estimate, Prediction
from ..estimation.kalman import PoseMeasurement
from ..estimation.output import at_stamp
from ..estimation.smooth import LONGEST
from ..geometry import se3
from ..geometry.cloud import Cloud
from ..geometry.compiled import Array
from ..mapping.surfel_map import SurfelMap
from ..mapping.tiles import Tiles
from ..registration.pairs import Target
from .crowd import CrowdFilter
from .free_space import Sighting, contradiction
from .lidar import Lidar
from .map_updater import COVERED, holds, keyframe_distance
from .matcher import Match, rematched
from .odd_one_out import MOVED, overruling
from .step import Loan, Step, Travel
from .sweep import Sweep, skew

NO_POINTS = "the scan has no usable points"
CONTRADICTED = "the scan contradicts the one before it"
_GAP = "the scans have paused, and the vehicle has driven on"
_UNRESOLVED = "the motion is too unsure for a poor fit to tell it"
_IMPLAUSIBLE = "the scan fits only after a step that the vehicle cannot have made"

LEAST_INLIERS = 0.1  # the share of a scan's upright surfels that must lie on the map
_ALONE_INLIERS = 0.3  # and of a further LiDAR's first, or of a laser's with no other sensor
_JOLT = 5  # scans in a row that may be of no use, as after a kerb, before the map is given up
_WHOLLY = 0.9  # the overlap with a prior map, from which no fit is overruled
_IN_RESERVE = 5.0  # voxels between two changes of its own map, while a lent one serves
_OUT_OF_SIGHT = 10.0  # voxels of driving after which little of a scan is in view
# A pose's shared error goes into the map this many times the share of new points. Most of a 2D
# laser's is the tilt of its slice, which leaves no drift.
_DRIFT = 4.0
_DRIFT_IN_2D = 0.3
# Beams that point a little too high or low bend a map. New points are tilted against that by a
# share of what gravity shows, up to about the error of such beams.
_STEERING = 0.5
_MOST_STEERING = 0.005  # rad
_LINEAR = 0.05  # voxels; an update that changes the deskew by less is not iterated
_BUT_FOR_THE_TILT = np.diag([1e4, 1e4, 0, 0, 0, 1e4])  # and the height, which wheels do not tell
_EXACT = np.zeros((6, 6))


class _Update(NamedTuple):
    match: Match
    scan: PoseMeasurement
    shared: Array
    estimate: Estimate
    whole: Match  # `match` is of its far half, if the rest has moved
    contested: bool = False  # and the things that moved speak against the wheels


class Odometry:
    def __init__(self, tiles: Tiles, filter: Filter) -> None:
        self.tiles, self.filter = tiles, filter
        self.lidars = defaultdict[str, Lidar](Lidar)  # by sensor
        self.map: SurfelMap | None = None
        self._frame: Cloud | None = None  # the last scan, for frame-to-frame tracking
        self._shared: Array = _EXACT  # the error that the last scan shares with the next
        self._unused = 0  # scans in a row
        self.travel = Travel(np.eye(4), False, ())
        self.estimate: Estimate | None = None  # of the last step
        self._upkeep: list[Callable[[], None]] = []  # that it has left

    def step(self, sweep: Sweep, config: Config, loan: Loan | None = None) -> Step:
        self.keep_up()
        lidar = self._lidar(sweep)
        sweep = lidar.in_order(sweep, config)
        if not self.tiles.foreign:
            sweep = lidar.elevation.corrected(sweep)
        prediction = self.filter.predict(sweep.epoch, config.planar or sweep.flat)
        T = prediction.pose(prediction.likeliest)
        surfels = self._surfels(sweep, T)
        unfiltered, sweep = sweep, lidar.crowd.removed(sweep, T)
        if not sweep.usable:
            return self._coast(sweep, prediction, NO_POINTS)
        if self.tiles.blank:
            return self._seed_map(self._coast(sweep, prediction, ""), sweep, config)
        if self._has_left_its_map(sweep, prediction):
            return self._coast(sweep, prediction, _GAP)._replace(broken=True)

        update = lent = self._borrowed(sweep, prediction, loan) if loan else None
        if lent and lent.whole.ambiguity is not None and not len(lent.whole.fit.seen.weak):
            # After a blind stretch, it is for the hypotheses to find the place again.
            return self._seed_map(self._coast(sweep, prediction, ""), sweep, config)
        if not (update and holds(update.whole.fit, COVERED)):
            own = self._register(sweep, config, prediction, surfels)
            update = max(own, lent or own, key=_merit)
        borrowed, reason = update is lent, self._objection(sweep, prediction, update)
        if reason == CONTRADICTED and update.match is not update.whole:
            update = _update(prediction, update.whole)  # free space speaks against the wheels too
            reason = self._objection(sweep, prediction, update) and CONTRADICTED
        if reason:
            return self._refuse(sweep, config, prediction, reason)._replace(fit=update.whole.fit)
        step = self._accept(sweep, config, prediction, update, borrowed)
        self._upkeep.append(partial(lidar.crowd.observe, unfiltered, step.T_cloud))
        return step

    def keep_up(self) -> None:
        """Let the last scan change the map, unless it has."""
        jobs, self._upkeep = self._upkeep, []
        for job in jobs:
            job()

    def prepare_map(self, T: Array, sweep: Sweep) -> None:
        """Do what the next scan would have to, if it were another `sweep` at `T`."""
        self._surfels(sweep, T).prepare()

    def restart(self, filter: Filter) -> None:
        """From `filter` on an empty map, with only what was learnt of the sensors."""
        self.use(self.tiles)
        self.tiles.clear()
        for lidar in self.lidars.values():
            lidar.crowd = CrowdFilter()
        self.filter, self._shared = filter, _EXACT

    def use(self, tiles: Tiles) -> None:
        """Go on with another map, in the same frame."""
        self.close()
        self.tiles, self._frame, self._unused = tiles, None, 0
        self.lidars.update({name: each.for_another_map() for name, each in self.lidars.items()})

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
        for each in self.lidars.values() if step.broken else ():
            each.updater.keyframe = each.last = None
        lidar, self._unused = self._lidar(sweep), 0
        lidar.updater.keyframe = None
        lidar.last = Sighting(step.cloud, step.T_cloud, sweep.T_base_sensor)
        lidar.elevation.begin_map()
        self._surfels(sweep, step.T_cloud)
        self._update_map(step.cloud, step.T_cloud, sweep, config, 0.0)

    def close(self) -> None:
        self.keep_up()
        if self.map:
            self.map.close()
        self.map = None

    def _lidar(self, sweep: Sweep) -> Lidar:
        return self.lidars[sweep.epoch.sensor]

    def _surfels(self, sweep: Sweep, T: Array) -> SurfelMap:
        self.tiles.advance(T[:3, 3], sweep.voxel)
        self.map = sweep.surfels_of(self.tiles, self.map, T)
        return self.map

    def _has_left_its_map(self, sweep: Sweep, prediction: Prediction) -> bool:
        """After a pause, a fit could only slide back to where more of the scan overlaps."""
        if abs(prediction.seconds) <= LONGEST:
            return False
        moved = se3.distance(prediction.likeliest.state.T, self.filter.state.T)
        return moved > _OUT_OF_SIGHT * sweep.voxel

    def _borrowed(self, sweep: Sweep, prediction: Prediction, loan: Loan) -> _Update | None:
        """Along what it holds only faintly, a prior map must not drag against the wheels."""
        surfels = loan.surfels(sweep, prediction.pose(prediction.likeliest))
        update = self._register(sweep, loan.config, prediction, surfels)
        fit, has_wheels = update.whole.fit, ODOMETRY in prediction.likeliest.sources
        return None if has_wheels and not holds(fit, 0.0) else update

    def _register(
        self, sweep: Sweep, config: Config, prediction: Prediction, surfels: SurfelMap
    ) -> _Update:
        """By all of the scan, unless its near half is the odd one out."""
        target, lidar = self._frame or surfels, self._lidar(sweep)
        # In a map of our own, intensity's rings would match themselves and hold the vehicle still.
        appearance = config.appearance and (surfels.tiles.surveyed or sweep.points.shape[1] > 4)
        update = self._iterated(sweep, config, prediction, target, appearance)
        has_a_witness = ODOMETRY in prediction.likeliest.sources or lidar.matcher.is_settled
        lasts = surfels.tiles.surveyed and holds(update.match.fit, _WHOLLY)  # so it has not moved
        if update.estimate.expected or lasts or not has_a_witness:
            return update
        if not (overruled := overruling(update.match, prediction, target)):
            return update
        held = _update(prediction, far := overruled.far)
        if not held.estimate.expected and ODOMETRY in prediction.likeliest.sources:
            held = _update(prediction, far._replace(ambiguity=_BUT_FOR_THE_TILT))._replace(
                match=far
            )
        return held._replace(whole=update.match, contested=overruled.contested)

    def _iterated(
        self, sweep: Sweep, config: Config, prediction: Prediction, target: Target, appearance: bool
    ) -> _Update:
        """If the update changes the deskew, the scan is registered once more."""
        lidar = self._lidar(sweep)
        match = lidar.matcher.match(config, sweep, target, prediction, appearance)
        if sweep.laser and sweep.times is not None and config.beam_order == "auto":
            match = lidar.beam_order.observe(sweep, match, target)
            sweep = lidar.in_order(sweep, config)
        update = _update(prediction, match)
        if sweep.times is None:
            return update
        path = sweep.path(update.estimate)
        if skew(path, match.path, match.cloud.radius) < _LINEAR * sweep.voxel:
            return update
        other = rematched(match, sweep, path, target, appearance)
        moved = other.fit.system.value > match.fit.system.value  # else the pose has jumped
        return _update(prediction, other) if moved else update

    def _objection(self, sweep: Sweep, prediction: Prediction, update: _Update) -> str:
        lidar, (fit, _, cloud, *_) = self._lidar(sweep), update.match
        now = Sighting(cloud, fit.T, sweep.T_base_sensor)
        if _is_upsetting(update, lidar) and lidar.last and contradiction(now, lidar.last) > MOVED:
            return CONTRADICTED
        if update.match.ambiguity is not None and lidar.matcher.is_chance(fit):
            return _UNRESOLVED
        if self._is_new(lidar) and ODOMETRY not in prediction.likeliest.sources:
            unsure = prediction.likeliest.state.position_variance > sweep.voxel**2
            if unsure and not holds(fit, COVERED):
                return _UNRESOLVED  # it may look elsewhere, so another LiDAR must tell the motion
        alone = self._is_new(lidar) or (sweep.flat and prediction.likeliest.sources == (SMOOTH,))
        if fit.quality.inlier_ratio < (_ALONE_INLIERS if alone else LEAST_INLIERS):
            return f"only {fit.quality.inlier_ratio:.0%} of the scan lies on the map"
        overruled = update.match is not update.whole and not update.estimate.expected
        if overruled and ODOMETRY not in prediction.likeliest.sources:
            return _IMPLAUSIBLE
        return ""

    def _accept(
        self, sweep: Sweep, config: Config, prediction: Prediction, update: _Update, borrowed: bool
    ) -> Step:
        (match, scan, self._shared, estimate, whole, _), lidar = update, self._lidar(sweep)
        upset = match is not whole or _is_upsetting(update, lidar)
        self._advance(prediction, estimate, scan)
        if update.contested and ODOMETRY in estimate.sources:
            self.filter.health[ODOMETRY].observe(contradicted=True)
        if match is whole:
            lidar.matcher.remember(match)
        T = prediction.pose(estimate)
        distance = keyframe_distance(match.fit, lidar.matcher.inlier_ratio)
        distance = _IN_RESERVE if borrowed and holds(match.fit, COVERED) else distance
        before, self._unused = lidar.last, 0
        lidar.last = Sighting(whole.cloud, T, sweep.T_base_sensor)

        def update_map() -> None:
            if match is whole and not self.tiles.foreign:
                lidar.elevation.observe(sweep, match.fit)
            new = self._update_map(match.cloud, T, sweep, config, distance, before)
            if new and not borrowed:
                drift = (_DRIFT_IN_2D if sweep.flat else _DRIFT) * new * self._shared
                self.filter.anchor(new, drift)

        self._upkeep.append(update_map)
        output = at_stamp(self.filter, estimate, self._shared)
        return Step(
            output, self._shared, whole.cloud, T, estimate, self.filter.drift, whole.swept,
            match.fit, borrowed=borrowed, upset=upset,
        )  # fmt: skip

    def _refuse(self, sweep: Sweep, config: Config, prediction: Prediction, reason: str) -> Step:
        """Coast. If that goes on, the scans are of new ground, or of another place altogether."""
        step, self._unused = self._coast(sweep, prediction, reason), self._unused + 1
        if reason in (CONTRADICTED, _UNRESOLVED):
            return step._replace(broken=self._unused >= _JOLT)
        if self._is_new(self._lidar(sweep)):
            return self._seed_map(step._replace(reason=""), sweep, config)
        return self._seed_map(step, sweep, config) if self._unused >= _JOLT else step

    def _coast(self, sweep: Sweep, prediction: Prediction, reason: str) -> Step:
        self._advance(prediction, estimate := prediction.likeliest, None)
        output, cloud = (
            at_stamp(self.filter, estimate, self._shared),
            sweep.cloud(sweep.path(estimate)),
        )
        T = prediction.pose(estimate)
        return Step(output, self._shared, cloud, T, estimate, self.filter.drift, reason=reason)

    def _advance(
        self, prediction: Prediction, estimate: Estimate, scan: PoseMeasurement | None
    ) -> None:
        motion = se3.relative(self.filter.state.T, estimate.state.T)
        self.travel = Travel(motion, scan is not None, estimate.sources)
        self.filter.accept(prediction, estimate, scan)
        self.estimate = estimate

    def _seed_map(self, step: Step, sweep: Sweep, config: Config) -> Step:
        self.begin_piece(step, sweep, config)
        self.filter.anchor(1.0, _EXACT)
        return step

    def _is_new(self, lidar: Lidar) -> bool:
        """Whether this LiDAR has yet to add to a map of our own."""
        return lidar.updater.keyframe is None and not self.tiles.surveyed

    def _update_map(
        self, cloud: Cloud, T: Array, sweep: Sweep, config: Config, distance: float,
        before: Sighting | None = None,
    ) -> float:  # fmt: skip
        assert self.map
        if config.target == "frame":
            self._frame = Cloud(se3.transform(T, cloud.points), cloud.voxel, cloud.flat)
        if not (self.filter.floor or self.tiles.surveyed) and self.filter.state.has_gravity:
            tilt = _STEERING * self.filter.levelling()
            T = se3.nudged(T, tilt.clip(-_MOST_STEERING, _MOST_STEERING))
        lidar, now = self._lidar(sweep), Sighting(cloud, T, sweep.T_base_sensor)
        return lidar.updater.update(self.map, now, before, distance, lidar.crowd.reach)


def _is_upsetting(update: _Update, lidar: Lidar) -> bool:
    return lidar.matcher.has_lost_inliers(update.match.fit) or not update.estimate.expected


def _merit(update: _Update) -> tuple[bool, float]:
    """A whole scan that agrees with the prediction comes first."""
    return (
        update.match is update.whole and update.estimate.expected,
        update.whole.fit.quality.overlap,
    )


def _update(prediction: Prediction, match: Match) -> _Update:
    T, information, shared = match.fit.measured(match.cloud, match.prior, match.swept)
    if match.ambiguity is not None:
        information = np.linalg.solve(np.eye(6) + information @ match.ambiguity, information)
    scan = PoseMeasurement(T, information)
    return _Update(match, scan, shared, prediction.update(scan), match)

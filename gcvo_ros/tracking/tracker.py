"""Follow the vehicle from a known pose: predict, register, judge, and update the map."""

import dataclasses
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ..config import Config
from ..geometry import se3
from ..geometry.cloud import Cloud
from ..geometry.compiled import Array
from ..mapping.surfel_map import SurfelMap
from ..mapping.tiles import Tiles
from ..mapping.visibility import View
from ..registration.fit import Fit
from ..registration.uncertainty import fuse
from .attempts import Attempt, Attempts
from .judge import LOST, TRACKING, Evidence, Judge
from .motion import Guess, Motion
from .sweep import Sweep

# Voxels that the scan's points must move before the map changes again. Each insertion bakes a
# pose's error into the map, so while the map covers the scan, fewer of them make it drift less.
_KEYFRAME, _EAGER_KEYFRAME = 2.0, 0.25
_COVERED = 0.7  # overlap
_NEW_GROUND = 5  # scans that match nothing and contradict nothing, before they are mapped
_DRIFT = 4.0  # a pose's error goes into the map this many times the share of new points
_SETTLED = 4  # fits, after which a map is worth keeping
_MISJUDGED = np.diag([10.0, 10.0, 0.1, 0.01, 0.01, 0.05]) ** 2
_LOST = np.diag([100.0, 100.0, 10.0, 0.1, 0.1, 1.0]) ** 2


class Step(NamedTuple):
    T: Array  # at the stamp
    covariance: Array
    cloud: Cloud
    T_cloud: Array
    fit: Fit | None = None
    evidence: Evidence | None = None


class _Sensor:
    """What is remembered of each LiDAR."""

    def __init__(self) -> None:
        self.attempts = Attempts()
        self.keyframe: Array | None = None  # where it last changed the map
        self.inserts = False  # it takes turns to insert and to carve


class Tracker:
    """`surveyed` says that the tiles came from elsewhere, and not from this drive."""

    def __init__(self, tiles: Tiles, T: Array, covariance: Array, surveyed: bool) -> None:
        self.tiles, self._surveyed = tiles, surveyed
        self.motion, self.judge = Motion(T, covariance), Judge()
        self._fits = _SETTLED * bool(tiles.tiles)
        self._sensors = defaultdict[str, _Sensor](_Sensor)
        self.map: SurfelMap | None = None
        self._frame: Cloud | None = None  # the last scan, for frame-to-frame tracking
        self._opening: tuple[Sweep, Array, Array] | None = None
        self._weak, self._reopened = 0, False

    def step(self, sweep: Sweep, config: Config, mapping: bool) -> Step:
        motion, settled = self.motion, self.motion.belief.local
        motion.predict(sweep, config.planar or sweep.flat)
        guess = motion.guesses[0]
        surfels = self._surfels(sweep, guess.T)
        if not sweep.usable:
            self.judge.skip("the scan has no usable points")
            return self._coast(sweep)
        if mapping and not self.tiles.tiles:
            return self._found(sweep, config)
        sensor = self._sensors[sweep.sensor]
        # In a map of our own, intensity's rings would match themselves and hold the vehicle still.
        painted = config.appearance and (self._surveyed or sweep.points.shape[1] > 4)
        attempt = sensor.attempts.best(config, sweep, self._frame or surfels, motion, painted)
        evidence, view = self._examine(attempt, sweep, surfels)
        if not self.judge.weigh(evidence, self._jumps(attempt)):
            young = self._fits < _SETTLED and not motion.on_wheels
            if mapping and young and evidence.contradicted:
                return self._false_start(sweep, config)
            blank = not evidence.contradicted and self.judge.state != LOST
            unheard = sensor.keyframe is None and not self._surveyed
            if mapping and blank and (unheard or self.judge.unused >= _NEW_GROUND):
                motion.belief.bake(motion.belief.local)
                return self._found(sweep, config)
            return self._coast(sweep)._replace(fit=attempt.fit, evidence=evidence)
        fit, cloud, added = attempt.fit, attempt.cloud, self._correct(attempt, sweep, settled)
        sensor.attempts.remember(attempt)
        if self._opening and motion.velocity is not None:
            return self._reopen(sweep, config, motion.velocity - attempt.guess.velocity)
        if mapping:
            covered = (
                evidence.overlap > _COVERED and evidence.upright > 0.93 * sensor.attempts.upright
            )
            new = self._update_map(cloud, fit.T, sweep, config, view, covered)
            motion.belief.bake(_DRIFT * new * added)
        T, covariance = motion.at_stamp(sweep, fit.T, attempt.velocity)
        return Step(T, covariance, cloud, fit.T, fit, evidence)

    def close(self) -> None:
        if self.map:
            self.map.close()

    def _surfels(self, sweep: Sweep, T: Array) -> SurfelMap:
        height = float(T[2, 3] + sweep.T_base_sensor[2, 3]) if sweep.flat else None
        suits = self.map and (self.map.voxel, self.map.height is not None) == (
            sweep.voxel,
            sweep.flat,
        )
        if not (self.map and suits):
            self.close()
            self.map = SurfelMap(self.tiles, sweep.voxel, height)
        self.map.follow(T[:3, 3], sweep.reach)
        return self.map

    def _examine(
        self, attempt: Attempt, sweep: Sweep, surfels: SurfelMap
    ) -> tuple[Evidence, View | None]:
        """Rays are cast only when the overlap leaves room for doubt."""
        upright, usual = attempt.fit.tally.upright, self._sensors[sweep.sensor].attempts.upright
        if self.judge.state == TRACKING and upright > max(0.7, 0.9 * usual):
            return Evidence.of(attempt.fit, 0.0), None
        view = View(attempt.cloud.points, sweep.T_base_sensor, sweep.voxel, sweep.flat)
        return Evidence.of(
            attempt.fit, view.conflict(surfels.surfels(0).gaussians, attempt.fit.T)
        ), view

    def _correct(self, attempt: Attempt, sweep: Sweep, before: Array) -> Array:
        """Take the fit into the belief. Returns the covariance that the scan added."""
        fit, radius, belief = attempt.fit, attempt.cloud.radius, self.motion.belief
        moving = se3.displacement(attempt.velocity, radius) * (sweep.duration or 0.1)
        prior = dataclasses.replace(attempt.prior, visible=fit.seen.visible)
        gain, added = fuse(fit.system, fit.tally, prior, attempt.cloud, moving)
        if len(fit.seen.weak) < self._weak and not self._surveyed:
            belief.bake(gain @ before @ gain.T)  # it fits a map that is as wrong as it was
        belief.correct(gain, added)
        self._fits += 1
        self._weak = len(fit.seen.weak)
        teach = self._weak == 0 and attempt.guess is self.motion.guesses[0]
        self.motion.settle(sweep, attempt.guess, fit.T, teach)
        return added

    def _jumps(self, attempt: Attempt) -> bool:
        """Whether the fit is far from all that the wheels allow."""
        error = se3.difference(attempt.fit.T, attempt.guess.T)
        return self.motion.on_wheels and bool(error @ attempt.prior.information @ error > 10.0**2)

    def _coast(self, sweep: Sweep) -> Step:
        guess = self.motion.guesses[0]
        self.motion.settle(sweep, guess, None)
        step = self._at(guess, sweep)
        return step._replace(covariance=step.covariance + _LOST * (self.judge.state == LOST))

    def _found(self, sweep: Sweep, config: Config) -> Step:
        """Start a map, or a new piece of it, at the predicted pose."""
        guess, self.judge = self.motion.guesses[0], Judge()
        self._sensors[sweep.sensor].keyframe = None
        self.motion.settle(sweep, guess, guess.T)
        step = self._at(guess, sweep)
        if sweep.times is not None and not self.tiles.tiles and not self._reopened:
            self._opening = sweep, step.T, self.motion.belief.covariance
        self._update_map(step.cloud, guess.T, sweep, config, None, False)
        return step

    def _at(self, guess: Guess, sweep: Sweep) -> Step:
        T = guess.T @ se3.exp(-guess.velocity * sweep.lead)
        return Step(T, self.motion.belief.covariance, sweep.cloud(guess.velocity), guess.T)

    def _false_start(self, sweep: Sweep, config: Config) -> Step:
        """With no wheels, the first speed was misjudged. A map of a few scans is no loss."""
        T, covariance = self.motion.guesses[0].T, self.motion.belief.covariance
        self._forget(Motion(T, drift=covariance + _MISJUDGED))
        self._reopened = False
        return self.step(sweep, config, True)

    def _forget(self, motion: Motion) -> None:
        self.tiles.clear()
        self._sensors.clear()
        self.map, self.motion, self._opening, self._fits = None, motion, None, 0

    def _reopen(self, sweep: Sweep, config: Config, error: Array) -> Step:
        """The first scan went into the map skewed by an `error` in velocity. Start again."""
        assert self._opening
        (first, T, covariance), self._reopened = self._opening, True
        self._forget(Motion(T, drift=covariance))
        self.motion.velocity = error + (0 if first.velocity is None else first.velocity)
        first = dataclasses.replace(first, velocity=None)
        self.step(first, config, True)
        return self.step(sweep, config, True)

    def _update_map(
        self,
        cloud: Cloud,
        T: Array,
        sweep: Sweep,
        config: Config,
        view: View | None,
        covered: bool,
    ) -> float:
        """Returns the share of the scan that was new."""
        assert self.map
        if config.target == "frame":
            self._frame = Cloud(se3.transform(T, cloud.points), cloud.voxel, cloud.flat)
        sensor = self._sensors[sweep.sensor]
        if sensor.keyframe is not None:
            moved = se3.difference(T, sensor.keyframe)
            least = _KEYFRAME if covered else _EAGER_KEYFRAME
            if se3.displacement(moved, cloud.radius / 4) < least * cloud.voxel:
                return 0.0
        sensor.keyframe, sensor.inserts = T, not sensor.inserts
        if not sensor.inserts and config.target == "map":
            self.map.carve(
                view or View(cloud.points, sweep.T_base_sensor, sweep.voxel, sweep.flat), T
            )
            if covered:
                return 0.0
        return self.map.insert(cloud.points, T) / len(cloud.points)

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
from .upkeep import Upkeep, covers

_NEW_GROUND = 5  # scans that match nothing and contradict nothing, before they are mapped
_DRIFT = 4.0  # a pose's error goes into the map this many times the share of new points
_JITTER = 0.03  # m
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


def _steadied(attempt: Attempt, surveyed: bool) -> Attempt:
    """On still wheels, fits are averaged, unless one shows that the vehicle is being pushed.

    A map of our own was made from these very poses, and has nothing to add.
    """
    moved = se3.difference(attempt.fit.T, attempt.guess.T)
    if se3.displacement(moved, attempt.cloud.radius / 4) > _JITTER:
        return attempt
    T = se3.nudged(attempt.guess.T, 0.1 * surveyed * moved)
    return attempt._replace(fit=dataclasses.replace(attempt.fit, T=T))


class Tracker:
    def __init__(self, tiles: Tiles, T: Array, covariance: Array) -> None:
        self.tiles = tiles
        self.motion, self.judge = Motion(T, covariance), Judge()
        self._fits = _SETTLED * bool(tiles.tiles)
        self._attempts = defaultdict[str, Attempts](Attempts)  # by sensor
        self._upkeep = defaultdict[str, Upkeep](Upkeep)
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
        attempts = self._attempts[sweep.sensor]
        # In a map of our own, intensity's rings would match themselves and hold the vehicle still.
        painted = config.appearance and (self.tiles.surveyed or sweep.points.shape[1] > 4)
        attempt = attempts.best(config, sweep, self._frame or surfels, motion, painted)
        evidence = self._examine(attempt, sweep, surfels)
        if not self.judge.weigh(evidence, self._jumps(attempt)):
            fresh = self._start_afresh(sweep, config, evidence) if mapping else None
            return fresh or self._coast(sweep)._replace(fit=attempt.fit, evidence=evidence)
        attempt = _steadied(attempt, self.tiles.surveyed) if motion.parked else attempt
        fit, cloud, added = attempt.fit, attempt.cloud, self._correct(attempt, sweep, settled)
        attempts.remember(attempt)
        if self._opening and motion.velocity is not None and self._fits < _SETTLED:
            return self._reopen(sweep, config, motion.velocity - attempt.guess.velocity)
        if mapping:
            new = self._update_map(cloud, fit.T, sweep, config, covers(evidence, attempts.upright))
            motion.belief.bake(_DRIFT * new * added)
        T, covariance = motion.at_stamp(sweep, fit.T, attempt.velocity)
        return Step(T, covariance, cloud, fit.T, fit, evidence)

    def close(self) -> None:
        if self.map:
            self.map.close()

    def _surfels(self, sweep: Sweep, T: Array) -> SurfelMap:
        height = float(T[2, 3] + sweep.T_base_sensor[2, 3]) if sweep.flat else None
        wanted = sweep.voxel, not sweep.flat
        if not self.map or (self.map.voxel, self.map.height is None) != wanted:
            self.close()
            self.map = SurfelMap(self.tiles, sweep.voxel, height)
        self.map.follow(T[:3, 3], sweep.reach)
        return self.map

    def _examine(self, attempt: Attempt, sweep: Sweep, surfels: SurfelMap) -> Evidence:
        """Rays are cast only when the overlap leaves room for doubt."""
        fit, usual = attempt.fit, self._attempts[sweep.sensor].upright
        sure = self.judge.state == TRACKING and fit.tally.upright > max(0.7, 0.9 * usual)
        if sure or self._frame:  # frame to frame, the map is only a record, and proves nothing
            return Evidence.of(fit, 0.0)
        view = View(attempt.cloud.points, sweep.T_base_sensor, sweep.voxel, sweep.flat)
        return Evidence.of(fit, view.conflict(surfels.surfels(0).gaussians, fit.T))

    def _correct(self, attempt: Attempt, sweep: Sweep, before: Array) -> Array:
        """Take the fit into the belief. Returns the covariance that the scan added."""
        fit, radius, belief = attempt.fit, attempt.cloud.radius, self.motion.belief
        moving = se3.displacement(attempt.velocity, radius) * (sweep.duration or 0.1)
        prior = dataclasses.replace(attempt.prior, visible=fit.seen.visible)
        gain, added = fuse(fit.system, fit.tally, prior, attempt.cloud, moving)
        if len(fit.seen.weak) < self._weak and not self.tiles.surveyed:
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
        self._upkeep[sweep.sensor].keyframe = None
        self.motion.settle(sweep, guess, guess.T)
        step = self._at(guess, sweep)
        if sweep.times is not None and not self.tiles.tiles and not self._reopened:
            self._opening = sweep, step.T, self.motion.belief.covariance
        self._update_map(step.cloud, guess.T, sweep, config, covered=False)
        return step

    def _at(self, guess: Guess, sweep: Sweep) -> Step:
        T = guess.T @ se3.exp(-guess.velocity * sweep.lead)
        return Step(T, self.motion.belief.covariance, sweep.cloud(guess.velocity), guess.T)

    def _start_afresh(self, sweep: Sweep, config: Config, evidence: Evidence) -> Step | None:
        """Where a scan that fits nowhere is better mapped than coasted over."""
        motion = self.motion
        if evidence.contradicted and self._fits < _SETTLED and not motion.on_wheels:
            # The first speed was misjudged, and a map of a few scans is no loss.
            self._forget(Motion(motion.guesses[0].T, drift=motion.belief.covariance + _MISJUDGED))
            self._reopened = False
            return self.step(sweep, config, True)
        blank = not evidence.contradicted and self.judge.state != LOST
        unheard = self._upkeep[sweep.sensor].keyframe is None and not self.tiles.surveyed
        if blank and (unheard or self.judge.unused >= _NEW_GROUND):
            motion.belief.bake(motion.belief.local)
            return self._found(sweep, config)
        return None

    def _forget(self, motion: Motion) -> None:
        self.tiles.clear()
        self._attempts.clear()
        self._upkeep.clear()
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
        self, cloud: Cloud, T: Array, sweep: Sweep, config: Config, covered: bool
    ) -> float:
        assert self.map
        if config.target == "frame":
            self._frame = Cloud(se3.transform(T, cloud.points), cloud.voxel, cloud.flat)
        return self._upkeep[sweep.sensor].update(self.map, cloud, T, sweep.T_base_sensor, covered)

"""Register one sweep: quickly when the prediction holds, and from further guesses when not."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..config import Config
from ..geometry import se3
from ..geometry.cloud import Cloud
from ..geometry.compiled import Array
from ..registration.fit import Fit, finish, register
from ..registration.methods import method_for
from ..registration.pairs import STAGES, Stage, Target
from ..registration.solver import Prior
from .motion import Guess, Motion
from .sweep import Sweep

# Added to the prior in the solve, so that it yields to a scan that is sure: wheels slip.
_SLACK = np.diag(np.array([0.1, 0.1, 0.1, 0.03, 0.03, 0.03]) ** 2)
_CLEARLY = 1.1  # a further guess must score this many times better, or the pose would jump about
_STRICTLY = 0.25  # of the usual slack, when wheels and constant velocity disagree
_AGREED = 1.7  # and when a wider kernel has come to the same pose
_TOP_START = 50.0  # m/s
_STARTS = (1.2, 2.4, 3.6, 4.8, 6.5, 8.5, 11, 14)  # voxels from the last pose
_TOP_TURN = 2.0  # rad/s that a prediction may miss
_TURNS = (0.35, -0.35, 0.7, -0.7)  # rad


class Attempt(NamedTuple):
    fit: Fit
    guess: Guess
    prior: Prior
    cloud: Cloud
    velocity: Array  # the best estimate of it during the sweep


def stages_for(error: float, voxel: float) -> Sequence[Stage]:
    """From the finest stage whose kernel still reaches over `error` metres."""
    reaching = [k for k, stage in enumerate(STAGES) if 2 * stage.blur * voxel >= error]
    return STAGES[max(reaching, default=0) :]


class Attempts:
    """Remembers how good fits and predictions usually are, to notice when one is not."""

    def __init__(self) -> None:
        self.upright, self._least = 0.7, 0.0
        self._surprise: float | None = None  # m, RMS, by which fits move the prediction

    def best(
        self, config: Config, sweep: Sweep, target: Target, motion: Motion, painted: bool
    ) -> Attempt:
        main, method, local = motion.guesses[0], method_for(config), motion.belief.local
        free = se3.PLANE if config.planar or sweep.flat else se3.SPACE
        information, first = np.linalg.inv(local + _SLACK), sweep.cloud(main.velocity)

        def attempt(guess: Guess, T: Array, stages: Sequence[Stage], velocity: Array) -> Attempt:
            same = sweep.times is None or velocity is main.velocity
            cloud = first if same else sweep.cloud(velocity)
            prior = Prior(guess.T, information, free)
            fit = register(method, cloud, target, T, prior, stages)
            return Attempt(fit, guess, prior, cloud, velocity)

        def unproven(fit: Fit) -> bool:
            """At an unknown speed, a scan also fits fairly well where the last one was taken."""
            return motion.clueless and fit.tally.upright < 0.8

        def confirms(other: Attempt, best: Attempt) -> bool:
            return _agree(other, best) and not unproven(best.fit) and self._usual(best.fit, _AGREED)

        error = sweep.voxel if self._surprise is None else 1.5 * self._surprise
        best = attempt(main, main.T, stages_for(error, sweep.voxel), main.velocity)
        for guess, T, stages, suspect in _further(sweep, motion, first.radius):
            if not unproven(best.fit) and self._usual(best.fit, _STRICTLY if suspect else 1.0):
                break
            other = attempt(guess, T, stages, guess.velocity)
            if _beats(other.fit, best.fit) or (motion.clueless and _pins(other.fit, best.fit)):
                best = other
            elif confirms(other, best) and not suspect:
                break
        fit = finish(best.fit, best.cloud, target, best.prior, painted)
        if motion.clueless and _beats(best.fit, fit):  # a weak direction was left to a wrong guess
            best = best._replace(prior=dataclasses.replace(best.prior, T=best.fit.T))
            fit = finish(best.fit, best.cloud, target, best.prior, painted)
        best = best._replace(fit=fit)
        if sweep.times is None:
            return best
        velocity = motion.velocity_if(sweep, best.guess, fit.T)
        skew = se3.displacement(velocity - best.velocity, first.radius) * sweep.duration
        if skew < 0.1 * sweep.voxel:
            return best._replace(velocity=velocity)
        guess = best.guess._replace(T=fit.T) if motion.clueless else best.guess
        other = attempt(guess, fit.T, STAGES[-2:], velocity)  # was it motion, or a jump?
        fit = finish(other.fit, other.cloud, target, other.prior, painted)
        deskewed = other._replace(fit=fit, guess=best.guess)
        return deskewed if fit.system.value > best.fit.system.value else best

    def remember(self, attempt: Attempt) -> None:
        """Take note of an attempt that was used."""
        fit = attempt.fit
        self.upright += 0.1 * (fit.tally.upright - self.upright)
        self._least += 0.2 * (fit.seen.least - self._least)
        moved = se3.displacement(se3.difference(fit.T, attempt.guess.T), attempt.cloud.radius)
        before = 0.15 * attempt.cloud.voxel if self._surprise is None else self._surprise
        self._surprise = math.sqrt(0.8 * before**2 + 0.2 * min(moved, 3 * before + 0.02) ** 2)

    def _usual(self, fit: Fit, slack: float) -> bool:
        """A slide along a street keeps the facades matched, but loses what faces along it."""
        matched = fit.tally.upright > (1 - 0.13 * slack) * self.upright
        faced = fit.seen.least > (1 - 0.4 * slack) * self._least - 0.002 * slack
        return matched and faced and fit.converged


def _beats(a: Fit, b: Fit) -> bool:
    return a.tally.score > _CLEARLY * b.tally.score + 0.5


def _pins(a: Fit, b: Fit) -> bool:
    """As good, and held in more directions: rails and rings also fit a vehicle that stands."""
    return len(a.seen.weak) < len(b.seen.weak) and a.tally.score >= b.tally.score


def _agree(a: Attempt, b: Attempt) -> bool:
    return se3.displacement(se3.difference(a.fit.T, b.fit.T), a.cloud.radius) < 0.05 * a.cloud.voxel


def _further(
    sweep: Sweep, motion: Motion, radius: float
) -> Iterator[tuple[Guess, Array, Sequence[Stage], bool]]:
    """A guess, a start, the stages, and whether the wheels are under suspicion."""
    main, *others = motion.guesses
    for other in others:
        if se3.displacement(se3.difference(other.T, main.T), radius / 4) > 0.4 * sweep.voxel:
            yield other, other.T, STAGES[-2:], True
    yield main, main.T, STAGES[-2:], False
    yield main, main.T, STAGES[1:], False
    if motion.clueless:
        farthest = _TOP_START * min(motion.seconds, 0.5)
        for metres in (m * sweep.voxel for m in _STARTS if m * sweep.voxel <= farthest):
            for x, y in ((metres, 0), (0, metres), (-metres, 0), (0, -metres)):
                yield main, main.T @ se3.from_euler(x, y, 0, 0), STAGES[2:], False
    for turn in _TURNS:
        if abs(turn) < _TOP_TURN * max(motion.seconds, 0.2 * sweep.flat):
            yield main, main.T @ se3.from_euler(0, 0, 0, turn), STAGES[1:], False

"""Register one sweep against the map, from as many initial guesses as the prediction calls for."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..config import Config
from ..estimation.prediction import SMOOTH, UNSEEN, Estimate, Prediction
from ..estimation.state import axes_of
from ..geometry import se3
from ..geometry.cloud import Cloud
from ..geometry.compiled import Array
from ..geometry.linear import inverse_of_sum
from ..geometry.trajectories import Trajectory
from ..registration.fit import Fit, coarse_score, finish, held, register
from ..registration.methods import method_for
from ..registration.observability import Observability
from ..registration.pairs import STAGES, Stage, Target
from ..registration.solver import Prior, solve
from .sweep import Sweep

_SCORE_SHARE, _SCORE_NOISE = 0.02, 0.3  # by how much the scores of equally good fits differ
_FAR, _HELD = 4.0, 2.0  # log odds: against a fit that the prior rules out; for one that is held
_NEGLIGIBLE = 0.01  # odds
_LOOSER = np.diag(UNSEEN)
_SIGMAS = 3.0  # of the prediction, that the guesses cover
_SHIFTS = (1.2, 2.4, 3.6, 4.8, 6.5, 8.5, 11, 14)  # voxels; each is within a kernel of the last
_LEAPS = range(18, 90, 4)  # likewise, along the one direction that has been blind for long
_LOOK_EVERY = 8  # scans
_TURNS = (0.35, 0.7)  # rad, likewise
_TOP_TURN = 2.0  # rad/s that a prediction may miss
# How far a fit may fall short of the usual, as shares of its inliers and of its least constraint:
_CLOSE, _USUAL, _AGREED = 0.25, 1.0, 1.7  # when sensors disagree; else; when two guesses meet
_INLIER_SPREAD, _CONSTRAINT_SPREAD, _CONSTRAINT_NOISE = 0.13, 0.4, 0.002
_SLOW, _FAST = 0.1, 0.2  # the weight of one fit in the usual inlier ratio, and in the other means
_FIRST_CORRECTION, _RANGE_NOISE = 0.15, 0.02  # voxels, before any is known; m
_MARGIN = 1.5  # of the usual correction, that the first kernel must reach over
_SAME, _BEYOND_THE_KERNEL = 0.05, 0.4  # voxels between two fits; between two guesses
_PAUSE = 1.0  # s between two scans, from which the prediction itself may be that unsure
_JITTER = 0.2  # s by which the stamps of old lasers are off
_PROMISING = 0.7  # of the best fit's coarse score, that a guess must reach to be refined
_EXCELLENT = 0.92  # the inlier ratio that counts as usual before there has been a fit


class Match(NamedTuple):
    fit: Fit
    prior: Prior
    cloud: Cloud
    path: Trajectory  # along which it was deskewed
    ambiguity: Array | None = None  # the covariance that other places, which fit too, add

    @property
    def swept(self) -> float:
        """How far the motion during the sweep moved its points."""
        poses = self.path.poses
        return se3.apart(poses[-1], poses[0], self.cloud.radius) if len(poses) > 1 else 0.0


class _Guess(NamedTuple):
    estimate: Estimate
    T: Array
    stages: Sequence[Stage]
    tolerance: float = _USUAL  # a fit this near the usual one makes it needless


def stages_for(error: float, voxel: float) -> Sequence[Stage]:
    """From the finest stage whose kernel still reaches over `error` metres."""
    reaching = [k for k, stage in enumerate(STAGES) if 2 * stage.blur * voxel >= error]
    return STAGES[max(reaching, default=0) :]


class _Registration:
    """Of one sweep, from any initial guess. `seen` has the directions that were faint before."""

    def __init__(
        self, config: Config, sweep: Sweep, target: Target, prediction: Prediction,
        seen: Observability | None,
    ) -> None:  # fmt: skip
        self._sweep, self._target, self._prediction = sweep, target, prediction
        self._method, self._seen = method_for(config), seen
        self._free = se3.PLANE if config.planar or sweep.laser else se3.SPACE
        self._problems: dict[tuple[str, ...], tuple[Prior, Cloud, Trajectory]] = {}

    def match(self, guess: _Guess) -> Match:
        prior, cloud, path = self._problem(guess.estimate)
        fit = register(self._method, cloud, self._target, guess.T, prior, guess.stages)
        return Match(fit, prior, cloud, path)

    def screened(self, guess: _Guess, best: Match) -> _Guess | None:
        """The guess after its coarse stages, unless it then fits far worse than `best`."""
        if not (coarse := [stage for stage in guess.stages if stage.level]):
            return guess
        (prior, cloud, _), target = self._problem(guess.estimate), self._target
        T = solve(self._method, cloud, target, guess.T, prior, coarse).T
        if coarse_score(cloud, target, T) < _PROMISING * coarse_score(cloud, target, best.fit.T):
            return None
        return guess._replace(T=T, stages=guess.stages[len(coarse) :])

    def _problem(self, estimate: Estimate) -> tuple[Prior, Cloud, Trajectory]:
        if estimate.sources not in self._problems:
            # Looser than the filter's, so that it yields to a scan that is sure.
            information = inverse_of_sum(estimate.state.P, _LOOSER)
            prior = Prior(self._prediction.pose(estimate), information, self._free)
            if self._seen and self._method.weighs:
                prior = held(prior, self._seen, self._method)
            path = self._sweep.path(estimate)
            self._problems[estimate.sources] = prior, self._sweep.cloud(path), path
        return self._problems[estimate.sources]


class Matcher:
    """One for each LiDAR. It knows how good fits usually are, to notice when one is not."""

    def __init__(self) -> None:
        self.inlier_ratio, self._least, self._fits = _EXCELLENT, 0.0, 0
        self._correction: float | None = None  # m, RMS, by which fits move the prediction
        self._seen: Observability | None = None  # faint directions last, so they are expected

    def match(
        self, config: Config, sweep: Sweep, target: Target, prediction: Prediction,
        appearance: bool,
    ) -> Match:  # fmt: skip
        """`appearance` may hold what geometry cannot."""
        main = prediction.likeliest
        registration = _Registration(config, sweep, target, prediction, self._seen)
        error = sweep.voxel if self._correction is None else _MARGIN * self._correction
        first = _Guess(main, prediction.pose(main), stages_for(error, sweep.voxel))
        best = registration.match(first)
        tried, thorough = [best], self._is_unresolved(prediction, best.fit, sweep.voxel)
        disputed = prediction.is_disputed and main.sources != (SMOOTH,)
        if thorough or disputed or not self._is_usual(best.fit, _CLOSE):
            for guess in _further_guesses(sweep, prediction, best.cloud.radius):
                needed = thorough or (disputed and guess.estimate is not main)
                if not needed and self._is_usual(best.fit, guess.tolerance):
                    break
                screened = not thorough and main.sources != (SMOOTH,)
                if not (start := registration.screened(guess, best) if screened else guess):
                    continue
                tried.append(other := registration.match(start))
                if _lead(other, best) > 1:
                    best = other
                elif guess.estimate is main and not thorough and self._confirms(other, best):
                    break
        ambiguity = _ambiguity(best, tried) if thorough else None
        fit = finish(best.fit, best.cloud, target, best.prior, appearance)
        return Match(fit, best.prior, best.cloud, best.path, ambiguity)

    def remember(self, match: Match) -> None:
        """Take note of a match that was used."""
        fit, self._fits = match.fit, self._fits + 1
        weight = max(_SLOW, 1 / self._fits)
        self.inlier_ratio += weight * (fit.quality.inlier_ratio - self.inlier_ratio)
        self._least += _FAST * (fit.seen.least - self._least)
        self._seen = fit.seen if len(fit.seen.faint) else None
        moved = se3.apart(fit.T, match.prior.T, match.cloud.radius)
        before = self._correction or _FIRST_CORRECTION * match.cloud.voxel
        moved = min(moved, _SIGMAS * before + _RANGE_NOISE)
        self._correction = math.sqrt(before**2 + _FAST * (moved**2 - before**2))

    @property
    def is_settled(self) -> bool:
        """Whether there have been fits enough to know what is usual."""
        return self._fits * _SLOW >= 1

    def has_lost_inliers(self, fit: Fit) -> bool:
        return fit.quality.inlier_ratio < (1 - _INLIER_SPREAD * _AGREED) * self.inlier_ratio

    def is_chance(self, fit: Fit) -> bool:
        """Whether the best of many guesses may be so good anywhere. The first has no usual."""
        return bool(self._fits) and self.has_lost_inliers(fit)

    def _is_unresolved(self, prediction: Prediction, fit: Fit, voxel: float) -> bool:
        """Whether the last pose was unsure by more than a kernel, along what this scan may see.

        A blind direction is searched now and then, for what has come into view beyond the kernel.
        """
        covariance = prediction.last_covariance
        if abs(prediction.seconds) > _PAUSE:
            covariance = prediction.likeliest.state.local_covariance
        if self._fits % _LOOK_EVERY and (visible := fit.seen.without(fit.seen.weak)) is not None:
            covariance = visible @ covariance @ visible.T
        return _SIGMAS**2 * sum(covariance.diagonal()[:3].tolist()) > (_SHIFTS[1] * voxel) ** 2

    def _is_usual(self, fit: Fit, tolerance: float) -> bool:
        """A slide along a street keeps the facades matched, but loses what faces along it."""
        matched = fit.quality.inlier_ratio > (1 - _INLIER_SPREAD * tolerance) * self.inlier_ratio
        least = (1 - _CONSTRAINT_SPREAD * tolerance) * self._least - _CONSTRAINT_NOISE * tolerance
        return matched and fit.seen.least > least and fit.converged

    def _confirms(self, other: Match, best: Match) -> bool:
        apart = se3.apart(other.fit.T, best.fit.T, best.cloud.radius)
        met = apart < _SAME * best.cloud.voxel
        return met and self._is_usual(best.fit, _AGREED if self._fits else _USUAL)


def rematched(
    match: Match, sweep: Sweep, path: Trajectory, target: Target, appearance: bool
) -> Match:
    """The same match, with the sweep deskewed along another path."""
    cloud, fit = sweep.cloud(path), match.fit
    prior = Prior(match.prior.T, match.prior.information, match.prior.free)
    prior = held(prior, fit.seen, fit.method) if fit.method.weighs else prior
    fit = register(fit.method, cloud, target, fit.T, prior, STAGES[-2:])
    return Match(
        finish(fit, cloud, target, prior, appearance), match.prior, cloud, path, match.ambiguity
    )


def _lead(a: Match, b: Match) -> float:
    """The log odds of one match over another, by their scores and their priors."""
    penalty = min(a.prior.penalty(a.fit.T), _FAR) - min(b.prior.penalty(b.fit.T), _FAR)
    # Rails and rings also fit a vehicle that stands, so being held in more directions counts.
    held_better = _HELD if len(a.fit.seen.weak) < len(b.fit.seen.weak) else 0.0
    ours, theirs = a.fit.quality.score, b.fit.quality.score
    return (ours - theirs) / (_SCORE_SHARE * theirs + _SCORE_NOISE) - penalty + held_better


def _ambiguity(best: Match, tried: list[Match]) -> Array:
    """The covariance about the best of all places that were found, each by its odds."""
    apart = np.array([se3.difference(other.fit.T, best.fit.T) for other in tried])
    if (visible := best.fit.seen.without(best.fit.seen.weak)) is not None:
        apart = apart @ visible.T
    odds = np.exp(np.minimum([_lead(other, best) for other in tried], 0.0))
    odds[odds < _NEGLIGIBLE] = 0.0
    return (apart.T * odds) @ apart / odds.sum()


def _further_guesses(sweep: Sweep, prediction: Prediction, radius: float) -> Iterator[_Guess]:
    """Those of the other sensors; wider kernels; then a cover of the predicted covariance."""
    main = prediction.likeliest
    T = prediction.pose(main)
    for other in prediction.others:
        start = prediction.pose(other)
        apart = se3.apart(start, T, radius / 4)
        if apart > _BEYOND_THE_KERNEL * sweep.voxel:
            yield _Guess(other, start, STAGES[-2:], _CLOSE)
    yield _Guess(main, T, STAGES[-2:])
    yield _Guess(main, T, STAGES[1:])
    axes = axes_of(T)
    reach = _SIGMAS * np.sqrt((axes.T @ main.state.local_covariance @ axes).diagonal() + UNSEEN)
    for metres in (shift * sweep.voxel for shift in _SHIFTS):
        for x, y in ((metres, 0), (0, metres), (-metres, 0), (0, -metres)):
            if abs(x) < reach[0] + 1e-9 and abs(y) < reach[1] + 1e-9:
                yield _Guess(main, T @ se3.from_euler(x, y, 0, 0), STAGES[2:])
    variances, directions = np.linalg.eigh(prediction.last_covariance[:3, :3])
    for metres in (leap * sweep.voxel for leap in _LEAPS):
        for sign in (1, -1) if metres**2 < _SIGMAS**2 * variances[-1] else ():
            shift = np.r_[sign * metres * directions[:, -1], 0, 0, 0]
            yield _Guess(main, se3.nudged(T, shift), STAGES[1:])
    seconds = max(abs(prediction.seconds), _JITTER if sweep.flat else 0.0)
    for turn in (sign * turn for turn in _TURNS if turn < _TOP_TURN * seconds for sign in (1, -1)):
        yield _Guess(main, T @ se3.from_euler(0, 0, 0, turn), STAGES[1:])

"""Register a scan and find out how good the result is. All methods are judged alike."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..geometry.cloud import Cloud
from ..geometry.compiled import Array, formula
from ..geometry.rigid import difference_of, nudged_by, set_pose, split_twist
from ..geometry.vectors import split_pose
from .appearance import Shifts, appearance_pairs, has_colour, shared_channels
from .criterion import MIXTURE, System, linearize
from .gcvo import blur_of, surfel_pairs, surfels_at
from .methods import DEFAULT
from .observability import Observability, observe, still_weak
from .pairs import FINE, STAGES, Pairs, Stage, Target, narrowed
from .solver import Method, Prior, Scales, Solution, descend, eliminate, solve
from .uncertainty import Quality, scan_errors, quality_of, score_of

_LEFT = 0.2  # of the prior, which keeps a blind direction in place
_SHARP = 0.005  # m; the surfels' own thickness holds the sensor's noise


class Measured(NamedTuple):
    """What a fit tells a filter, which has a prior of its own."""

    T: Array  # with most of the prior's pull taken out
    information: Array  # of the error that is new with each scan; zero in blind directions
    shared: Array  # the covariance of the error that the next scan will have too


class Fit(NamedTuple):
    T: Array
    converged: bool
    iterations: int
    pairs: Pairs
    system: System
    seen: Observability
    quality: Quality
    method: Method

    def measured(self, source: Cloud, prior: Prior, sweep: float = 0.0) -> Measured:
        """`sweep` is how far the sensor moved the scan's points while it measured them."""
        system, T = self.seen.weighed(self.pairs, self.system, self.T), self.T.copy()
        if prior.information is not None:
            _release(T, prior.T, system.matrix, prior.information, prior.free, np.zeros((2, 7, 6)))
        return Measured(T, *scan_errors(system, self.quality, self.seen, prior.free, source, sweep))


@formula
def _release(T: Array, mean: Array, matrix: Array, held: Array, free: Array, work: Array) -> None:
    """Takes most of the prior's pull out of `T`."""
    v, omega = difference_of(split_pose(T), split_pose(mean))
    error, system, pull = v + omega, work[0], work[0, 6]
    for a in range(6):
        for b in range(6):
            system[a, b] = matrix[a, b] + _LEFT * held[a, b]
            pull[a] += held[a, b] * error[b]
    eliminate(pull, system, free, 1e-9, work[1])
    set_pose(T, nudged_by(split_pose(T), split_twist(work[1, 6])))


def register(
    method: Method, source: Cloud, target: Target, T: Array, prior: Prior, stages: Sequence[Stage]
) -> Fit:
    solution = solve(method, source, target, T, prior, stages)
    if method.pair not in (surfel_pairs, _joint_pairs) or method.loss != MIXTURE:
        pairs = surfel_pairs(source, target, solution.T, FINE)
        solution = solution._replace(pairs=pairs, T_before=solution.T)
    return _judged(solution, method, source, prior)


def coarse_score(source: Cloud, target: Target, T: Array) -> float:
    """A fit's score at `T`, under the kernels of the last coarse stage."""
    pairs = surfel_pairs(source, target, T, STAGES[2])
    return score_of(source, surfels_at(source, STAGES[2]), linearize(pairs, T, MIXTURE))


def finish(fit: Fit, source: Cloud, target: Target, prior: Prior, appearance: bool) -> Fit:
    """The last steps, for the one fit that is kept."""
    return _sharpened(settle_weak(fit, source, target, prior, appearance), source, prior)


def _sharpened(fit: Fit, source: Cloud, prior: Prior) -> Fit:
    """A wide kernel blurs a thin wall until a bush pulls as hard, and a bush's mean is biased.

    So the pose settles under narrow kernels. The judgement stays that of the wide ones, which
    forgive a rough map or a skewed scan.
    """
    if not fit.method.sharpens or source.flat:  # a 2D laser's kernels are narrow already
        return fit
    pairs = narrowed(fit.pairs, fit.T, blur_of(source, FINE), _SHARP)
    method, blur = fit.method, FINE.blur * source.voxel
    scales = Scales(source.radius, blur, method.settled * blur)
    T, _, steps, _ = descend(method, pairs, fit.T, held(prior, fit.seen, method), scales)
    return fit._replace(T=T, iterations=fit.iterations + steps)


def settle_weak(fit: Fit, source: Cloud, target: Target, prior: Prior, appearance: bool) -> Fit:
    """Leave to appearance, or else to the prior, the directions that geometry cannot see.

    Colour is used even where none is weak: unlike intensity, it is the same from every side.
    """
    weak = len(fit.seen.weak)
    foreseen = len(prior.seen.faint) if prior.seen else 0
    if len(fit.seen.faint if fit.method.weighs else fit.seen.weak) != foreseen:
        fit = _holding(fit, source, target, prior)
    coloured = has_colour(source) and fit.method.pair is surfel_pairs
    if not (appearance and (weak or coloured) and shared_channels(source, target.cloud)):
        return fit
    prior = prior._replace(visible=None, seen=None)
    shifts = Shifts(source, target, fit.T)
    if not coloured and shifts.pointless(fit.seen.weak):
        return fit
    stages = (FINE,) if shifts.matches and not coloured else (STAGES[2], FINE)
    solution = solve(_JOINT, source, target, fit.T, prior, stages)
    solution = solution._replace(iterations=fit.iterations + solution.iterations)
    joint = _judged(solution, _JOINT, source, prior)
    if not weak:
        return joint
    proof = Shifts(source, target, joint.T).shows
    seen = still_weak(joint.pairs, joint.system, joint.T, fit.seen, proof)
    if len(seen.weak) == weak:
        return fit
    joint = joint._replace(seen=seen)
    return _holding(joint, source, target, prior) if len(seen.weak) else joint


def _holding(fit: Fit, source: Cloud, target: Target, prior: Prior) -> Fit:
    """The fit again, with its faint directions left to their support and the prior."""
    prior = held(prior, fit.seen, fit.method)
    again = register(fit.method, source, target, fit.T, prior, STAGES[-1:])
    return again._replace(seen=fit.seen, iterations=fit.iterations + again.iterations)


def _joint_pairs(source: Cloud, target: Target, T: Array, stage: Stage) -> Pairs:
    return surfel_pairs(source, target, T, FINE).joined(appearance_pairs(source, target, T, stage))


_JOINT = DEFAULT._replace(pair=_joint_pairs, stale=0.5, pairings=6, sharpens=False)


def held(prior: Prior, seen: Observability, method: Method) -> Prior:
    """A prior that decides the weak directions. With none, just enough to keep the guess."""
    information = 1e-2 * np.eye(6) if prior.information is None else prior.information
    if method.weighs:
        return Prior(prior.T, information, prior.free, seen=seen)
    return Prior(prior.T, information, prior.free, visible=seen.without(seen.weak))


def _judged(solution: Solution, method: Method, source: Cloud, prior: Prior) -> Fit:
    T, converged, iterations, pairs, before = solution
    system = linearize(pairs, before, MIXTURE)
    seen = observe(pairs, system, T, prior.free)
    quality = quality_of(source, pairs, system, T)
    return Fit(T, converged, iterations, pairs, system, seen, quality, method)

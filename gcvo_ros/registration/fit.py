"""Register a scan and find out how good the result is. All methods are judged alike."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..geometry.cloud import Cloud
from ..geometry.compiled import Array
from .appearance import appearance_pairs, has_colour, shared_channels
from .criterion import MIXTURE, System, linearize
from .gcvo import surfel_pairs
from .methods import DEFAULT
from .observability import Observability, observe
from .pairs import FINE, STAGES, Pairs, Stage, Target
from .solver import Method, Prior, Solution, solve
from .uncertainty import Tally, tally


@dataclass(frozen=True)
class Fit:
    T: Array
    converged: bool
    iterations: int
    pairs: Pairs
    system: System
    seen: Observability
    tally: Tally


def register(
    method: Method, source: Cloud, target: Target, T: Array, prior: Prior, stages: Sequence[Stage]
) -> Fit:
    solution = solve(method, source, target, T, prior, stages)
    if (method.pair, method.loss) != (surfel_pairs, MIXTURE):
        pairs = surfel_pairs(source, target, solution.T, FINE)
        solution = solution._replace(pairs=pairs, system=linearize(pairs, solution.T, MIXTURE))
    return _judged(solution, source, prior)


def settle_weak(
    fit: Fit, method: Method, source: Cloud, target: Target, prior: Prior, appearance: bool
) -> Fit:
    """Leave to appearance, or else to the prior, the directions that geometry cannot see.

    Colour is used even where none is weak: unlike intensity, it is the same from every side.
    """
    weak, blind = len(fit.seen.weak), dataclasses.replace(prior, information=_firm(prior))
    if weak:
        held = dataclasses.replace(blind, visible=fit.seen.visible)
        again = register(method, source, target, fit.T, held, STAGES[-1:])
        fit = dataclasses.replace(
            again, seen=fit.seen, iterations=fit.iterations + again.iterations
        )
    coloured = has_colour(source) and method.pair is surfel_pairs
    if not (appearance and (weak or coloured) and shared_channels(source, target.cloud)):
        return fit
    better = _judged(
        solve(_PAINTED, source, target, fit.T, prior, (STAGES[2], FINE)), source, prior
    )
    if len(better.seen.weak) >= weak + coloured:
        return fit
    if better.seen.visible is not None:
        held = dataclasses.replace(blind, visible=better.seen.visible)
        solution = solve(_PAINTED, source, target, better.T, held, STAGES[-1:])
        better = dataclasses.replace(_judged(solution, source, prior), seen=better.seen)
    return dataclasses.replace(better, iterations=fit.iterations + better.iterations)


def _painted_pairs(source: Cloud, target: Target, T: Array, stage: Stage) -> Pairs:
    return surfel_pairs(source, target, T, FINE).joined(appearance_pairs(source, target, T, stage))


_PAINTED = dataclasses.replace(DEFAULT, pair=_painted_pairs, stale=0.5, pairings=6)


def _firm(prior: Prior) -> Array:
    """With no prior, just enough of one to keep weak directions at the guess."""
    return 1e-2 * np.eye(6) if prior.information is None else prior.information


def _judged(solution: Solution, source: Cloud, prior: Prior) -> Fit:
    T, _, _, pairs, system = solution
    seen = observe(pairs, system, T, prior.free)
    return Fit(*solution, seen, tally(source, pairs, system, T))

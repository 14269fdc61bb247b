"""The solver that all methods share: pair, step until settled, and go from coarse to fine."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..geometry import se3
from ..geometry.cloud import Cloud
from ..geometry.compiled import Array, kernel
from .criterion import System, linearize
from .observability import Observability
from .pairs import FINE, STAGES, Pairs, Stage, Target


class Prior(NamedTuple):
    """What is believed before the scan: a Gaussian about `T`, and what the scan may change."""

    T: Array
    information: Array | None = None
    free: Array = se3.SPACE  # the twist components solved for
    visible: Array | None = None  # projects out the directions that the scan cannot see
    seen: Observability | None = None  # or else: has those that only their support may move

    def posterior(self, T: Array, gradient: Array, matrix: Array) -> tuple[Array, Array]:
        """The scan's gradient and matrix with the prior's added."""
        if self.visible is not None:
            gradient, matrix = gradient @ self.visible, self.visible.T @ matrix @ self.visible
        if self.information is None:
            return gradient, matrix
        return gradient - self.information @ se3.difference(T, self.T), matrix + self.information

    def at(self, stage: Stage) -> "Prior":
        """Weakened as the scan is by a wider kernel, or it would hold a coarse stage back."""
        if stage == FINE or self.information is None:
            return self
        information = self.information * (FINE.blur / stage.blur) ** 2
        return Prior(self.T, information, self.free, self.visible, self.seen)

    def penalty(self, T: Array) -> float:
        error = se3.difference(T, self.T)
        return 0.0 if self.information is None else 0.5 * float(error @ self.information @ error)


class Iterate(NamedTuple):
    """All that a step rule may look at."""

    T: Array
    pairs: Pairs
    loss: int
    system: System
    prior: Prior
    radius: float  # of the scan, m
    blur: float  # m


class Scales(NamedTuple):
    """In metres."""

    radius: float  # of the scan
    blur: float
    tolerance: float  # a step that moves the scan by less is the last


class Descent(NamedTuple):
    T: Array
    T_before: Array  # the last step
    steps: int
    converged: bool


Pairing = Callable[[Cloud, Target, Array, Stage], Pairs]


class Method(NamedTuple):
    pair: Pairing
    loss: int
    step: Callable[[Iterate], Array]  # gives a twist
    steps: int = 8  # at most, on one set of pairs
    pairings: int = 4  # at most, in one stage
    stale: float = 1.0  # pairs serve until the scan has moved this many length scales
    settled: float = 0.03  # a step of fewer length scales is the last
    sharpens: bool = False  # narrower kernels will follow, so the finest stages may stop sooner
    weighs: bool = False  # its steps can be taken on a system that `Observability` has weighed
    compiled: Callable[..., Descent] | None = None  # does what `descend` does, with no weighing


class Solution(NamedTuple):
    T: Array
    converged: bool
    iterations: int
    pairs: Pairs
    T_before: Array  # the last step


def solve(
    method: Method, source: Cloud, target: Target, T: Array, prior: Prior, stages: Sequence[Stage]
) -> Solution:
    """Align `source` to `target`, starting at `T`."""
    iterations, radius = 0, source.radius
    for stage in stages:
        blur = stage.blur * source.voxel
        tolerance = method.settled * blur * (4 if method.sharpens and stage.level == 0 else 1)
        belief, scales = prior.at(stage), Scales(radius, blur, tolerance)
        # Pairs favour the pose they were made at. From afar, that stops a solve on its way.
        pairings, stale = (10, 0.1) if stage == STAGES[0] else (0, method.stale)
        for _ in range(max(pairings, method.pairings)):
            pairs = method.pair(source, target, T, stage)
            T, before, steps, converged = descend(method, pairs, T, belief, scales)
            iterations += steps
            moved = se3.apart(T, pairs.T, radius)
            if converged and moved < stale * blur:
                break
    return Solution(
        T, converged and bool(np.count_nonzero(pairs.paired)), iterations, pairs, before
    )


def descend(method: Method, pairs: Pairs, T: Array, prior: Prior, scales: Scales) -> Descent:
    """Step on one set of pairs until settled."""
    if method.compiled and prior.visible is None and not (prior.seen and len(prior.seen.faint)):
        return method.compiled(method, pairs, T, prior, scales)
    steps, converged = 0, False
    while steps < method.steps and not converged:
        system = linearize(pairs, T, method.loss)
        weighed = prior.seen.weighed(pairs, system, T) if prior.seen else system
        twist = method.step(Iterate(T, pairs, method.loss, weighed, prior, *scales[:2]))
        T, before, steps = se3.nudged(T, twist), T, steps + 1
        converged = se3.displacement(twist, scales.radius) < scales.tolerance
    return Descent(T, before, steps, converged)


@kernel
def eliminate(gradient: Array, matrix: Array, free: Array, damping: float, work: Array) -> None:
    """Gauss-Jordan on the free components, in the transposed `work`, whose last row is the step."""
    for a in free:
        for b in free:
            work[b, a] = matrix[a, b] + (a == b) * (damping * matrix[a, a] + 1e-9)
        work[6, a] = gradient[a]
    for pivot in free:
        for a in free:
            factor = work[pivot, a] / work[pivot, pivot]
            for column in range(7):
                work[column, a] -= (a != pivot) * factor * work[column, pivot]
    for a in free:
        work[6, a] /= work[a, a]


def newton_step(gradient: Array, matrix: Array, free: Array, damping: float = 1e-9) -> Array:
    """Solve for the `free` components. A direction with no information gets no step."""
    work = np.zeros((7, 6))  # numpy's solver has ten times the overhead
    eliminate(gradient, matrix, free, damping, work)
    return work[6]


def gauss_newton(at: Iterate) -> Array:
    gradient, matrix = at.prior.posterior(at.T, at.system.gradient, at.system.matrix)
    return newton_step(gradient, matrix, at.prior.free)

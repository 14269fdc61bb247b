"""G-CVO's second-order steps on one set of pairs, in a single kernel.

It does what the solver's own loop does with `second_order`, in half the time.
"""

import math

import numpy as np

from ..geometry.compiled import Array, kernel
from ..geometry.se3 import _difference, _nudge
from .criterion import PULL, System, _connection, _linearize
from .pairs import Pairs
from .solver import Descent, Method, Prior, Scales, eliminate

_NO_INFORMATION = np.zeros((6, 6))


@kernel
def _steps(
    pairs: tuple[Array, Array, Array], loss: int, T: Array, prior: tuple[Array, Array, Array],
    limits: tuple[int, float, float], out: tuple[Array, Array, Array], work: Array,
) -> tuple[int, bool, float]:  # fmt: skip
    """`T` and the prior's mean are relative to the pairs' origin. `work` is zero, and 3 x 7 x 6."""
    (mean, information, free), (most, radius, tolerance) = prior, limits
    connection, posterior, solved = work[0], work[1], work[2]
    steps, converged, value = 0, False, 0.0
    while steps < most and not converged:
        value = _linearize(pairs[0], pairs[1], pairs[2], T, loss, out)
        _connection(out[0], connection)
        error = _difference(T, mean)
        for a in range(6):
            posterior[6, a] = out[0][a]
            for b in range(6):
                posterior[a, b] = out[1][a, b] - connection[a, b] + information[a, b]
                posterior[6, a] -= information[a, b] * error[b]
        eliminate(posterior[6], posterior, free, 1e-9, solved)
        x = solved[6]
        _nudge(T, x)
        turn = math.sqrt(x[3] * x[3] + x[4] * x[4] + x[5] * x[5])
        converged = math.sqrt(x[0] * x[0] + x[1] * x[1] + x[2] * x[2]) + radius * turn < tolerance
        steps += 1
    return steps, converged, value


def second_order_steps(
    method: Method, pairs: Pairs, T: Array, prior: Prior, scales: Scales
) -> Descent:
    information = _NO_INFORMATION if prior.information is None else prior.information
    T, out = pairs.relative(T), (np.empty(6), np.empty((6, 6)), np.empty(len(pairs.points), PULL))
    steps, converged, value = _steps(
        (pairs.points, pairs.starts, pairs.rows), method.loss, T,
        (pairs.relative(prior.T), np.ascontiguousarray(information), prior.free),
        (method.steps, scales.radius, scales.tolerance), out, np.zeros((3, 7, 6)),
    )  # fmt: skip
    T[:3, 3] += pairs.T[:3, 3]
    return T, steps, converged, System(value, *out)

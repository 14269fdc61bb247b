"""G-CVO's second-order steps on one set of pairs, in a single kernel.

It does what the solver's own loop does with `second_order`, without the time spent in Python.
"""

import numpy as np

from ..geometry.compiled import Array, kernel
from ..geometry.rigid import difference_of, displacement_of, nudged_by, set_pose, split_twist
from ..geometry.vectors import split_pose
from .criterion import _connection, normal_equations, workspace
from .pairs import Pairs
from .solver import Descent, Method, Prior, Scales, eliminate

_NO_INFORMATION = np.zeros((6, 6))


@kernel
def _steps(
    pairs: tuple[Array, Array, Array], loss: int, prior: tuple[Array, Array, Array],
    limits: tuple[int, float, float], poses: Array, work: tuple[Array, Array],
) -> tuple[int, bool]:  # fmt: skip
    """Moves `poses[0]`, and leaves in `poses[1]` where it was before the last step."""
    (table, owners, origin), (mean, information, free) = pairs, prior
    most, radius, tolerance = limits
    T, before, relative = poses[0], poses[1], poses[2]
    system, connection, solved = work[1][0], work[1][1], work[1][2]
    gradient, steps, converged = system[6], 0, False
    while steps < most and not converged:
        for a in range(4):
            for b in range(4):
                before[a, b], relative[a, b] = T[a, b], T[a, b] - (b == 3) * origin[a, 3]
        normal_equations(table, owners, relative, loss, work[0], (gradient, system))
        _connection(gradient, connection)
        v, omega = difference_of(split_pose(T), split_pose(mean))
        error = v + omega
        for a in range(6):
            for b in range(6):
                system[a, b] += information[a, b] - connection[a, b]
                gradient[a] -= information[a, b] * error[b]
        eliminate(gradient, system, free, 1e-9, solved)
        set_pose(T, nudged_by(split_pose(T), split_twist(solved[6])))
        converged = displacement_of(split_twist(solved[6]), radius) < tolerance
        steps += 1
    return steps, converged


def second_order_steps(
    method: Method, pairs: Pairs, T: Array, prior: Prior, scales: Scales
) -> Descent:
    information = _NO_INFORMATION if prior.information is None else prior.information
    (poses := np.empty((3, 4, 4)))[0] = T
    steps, converged = _steps(
        (pairs.table, pairs.owners, pairs.T), method.loss,
        (np.ascontiguousarray(prior.T), np.ascontiguousarray(information), prior.free),
        (method.steps, scales.radius, scales.tolerance), poses,
        (workspace(pairs), np.zeros((3, 7, 6))),
    )  # fmt: skip
    return Descent(poses[0], poses[1], steps, converged)

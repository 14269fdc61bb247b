"""The two halves of a Kalman filter, on the error state (Sola, arXiv 1711.02508)."""

from typing import NamedTuple

import numpy as np

from ..geometry import se3
from ..geometry.compiled import Array, formula, helper, routine
from ..geometry.linear import add_diagonal, congruent, multiply, solve_in_place
from ..geometry.rigid import (
    add_to_column, levered_twist, nudged_by, set_pose, split_twist, unit_twist,
)  # fmt: skip
from ..geometry.vectors import Vec, split_pose
from .state import CLOCKS, DRIFT, MOTION, POSE, State

_DRIFT, _MOTION = DRIFT.start, MOTION.stop


class Transition(NamedTuple):
    """One step of a motion model: the new mean, its Jacobian, and the noise that it adds."""

    T: Array
    x: Array
    F: Array
    Q: Array

    @classmethod
    def blank(cls, state: State) -> "Transition":
        """For a model to fill in, beginning with `move_rigidly`."""
        shape = state.P.shape
        return cls(state.T.copy(), state.x.copy(), np.zeros(shape), np.zeros(shape))


@routine
def move_rigidly(F: Array, arm: Vec) -> None:
    """Makes `F`, from zeros, the Jacobian of a move by `arm`."""
    add_diagonal(F, 1.0)
    for k in range(3, 6):
        swing = levered_twist(unit_twist(k), arm)[0], (0.0, 0.0, 0.0)
        add_to_column(F, 0, k, swing, 1.0)
        add_to_column(F, _DRIFT, _DRIFT + k, swing, 1.0)


@helper
def _inject(T: Array, x: Array) -> None:
    """Moves into `T` the error that has been added to `x` at the pose."""
    set_pose(T, nudged_by(split_pose(T), split_twist(x)))
    for a in range(6):
        x[a] = x[_DRIFT + a] = 0.0


@formula
def _propagate(before: Array, F: Array, T: Array, x: Array, P: Array, work: Array) -> None:
    """`before` is the last x. `T` and `x` are the step's, and `P` becomes F P F'."""
    for a in range(_MOTION):
        for k in range(CLOCKS, len(x)):
            x[a] += F[a, k] * before[k]
    _inject(T, x)
    congruent(F, P, work, P)


def propagate(state: State, step: Transition) -> State:
    """The models read their sensors at fixed time offsets. The state's are added to first order."""
    T, x, P = step.T.copy(), step.x.copy(), state.P.copy()
    _propagate(state.x, step.F, T, x, P, np.empty((2, *P.shape)))
    P += step.Q
    return State(T, x, P)


@formula
def _innovate(
    residual: Array, predicted: Array, measured: Array, out: Array
) -> tuple[float, float]:
    """`out` gets the information, from a copy of `measured`."""
    spread, information, chi_square = out[1], out[0], 0.0
    multiply(measured, predicted, spread)
    add_diagonal(spread, 1.0)
    log_determinant = solve_in_place(spread, information)
    for a in range(6):
        for b in range(6):
            chi_square += residual[a] * information[a, b] * residual[b]
    return log_determinant / 2, chi_square


class Innovation(NamedTuple):
    """A six-dimensional measurement less its prediction."""

    residual: Array
    information: Array  # the inverse of its covariance; singular where the measurement is blind
    log_volume: float  # half the log determinant of that covariance, over the measurement's own
    chi_square: float

    @classmethod
    def of(cls, residual: Array, predicted: Array, measured: Array) -> "Innovation":
        """From the measurement's information, and a matrix that begins with the prediction's P."""
        (out := np.empty((2, 6, 6)))[0] = measured
        predicted, measured = np.ascontiguousarray(predicted), np.ascontiguousarray(measured)
        return cls(residual, out[0], *_innovate(residual, predicted, measured, out))

    @property
    def log_likelihood(self) -> float:
        """Up to a constant of the measurement."""
        return -0.5 * self.chi_square - self.log_volume


@formula
def _correct(
    cross: Array, information: Array, residual: Array, T: Array, x: Array, P: Array, gain: Array
) -> None:
    multiply(information, cross, gain)
    for a in range(len(x)):
        for k in range(6):
            x[a] += gain[k, a] * residual[k]
        for b in range(a + 1):
            value = (P[a, b] + P[b, a]) / 2
            if not (b >= _DRIFT and a < _DRIFT + 6):
                for k in range(6):
                    value -= gain[k, a] * cross[k, b]
            P[a, b] = P[b, a] = value
    _inject(T, x)


def correct(state: State, innovation: Innovation, cross: Array) -> State:
    """`cross` is the covariance of the predicted measurement with the state, 6 x N.

    The map's drift is a consider state (Schmidt, 1966): the map does not move, so neither may it.
    """
    T, x, P = state.T.copy(), state.x.copy(), state.P.copy()
    _correct(cross, innovation.information, innovation.residual, T, x, P, np.empty(cross.shape))
    return State(T, x, P)


class PoseMeasurement(NamedTuple):
    """A pose against the map nearby, as registration gives it."""

    T: Array
    information: Array

    def innovation(self, state: State) -> Innovation:
        return Innovation.of(se3.difference(self.T, state.T), state.P, self.information)

    def applied_to(self, state: State) -> State:
        return correct(state, self.innovation(state), state.P[POSE])

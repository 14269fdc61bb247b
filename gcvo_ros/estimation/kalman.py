"""The two halves of a Kalman filter, on the error state (Sola, arXiv 1711.02508)."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgesv  # solve and the determinant, without numpy's overhead

from ..geometry import se3
from ..geometry.compiled import Array
from .state import CLOCKS, DRIFT, MOTION, POSE, State

_IDENTITY = np.eye(6)
_identity = cache(np.eye)


class Transition(NamedTuple):
    """One step of a motion model: the new mean, its Jacobian, and the noise that it adds."""

    T: Array
    x: Array
    F: Array
    Q: Array

    @classmethod
    def to(cls, state: State, T: Array) -> "Transition":
        """A rigid move to `T` with no noise, for a model to fill in."""
        F = _identity(len(state.x)).copy()
        F[POSE, POSE] = F[DRIFT, DRIFT] = se3.lever(T[:3, 3] - state.T[:3, 3])
        return cls(T, state.x.copy(), F, np.zeros(F.shape))


def propagate(state: State, step: Transition) -> State:
    """The models read their sensors at fixed time offsets. The state's are added to first order."""
    shift = np.zeros(len(state.x))
    shift[MOTION] = step.F[MOTION, CLOCKS:] @ state.x[CLOCKS:]
    return State(step.T, step.x, step.F @ state.P @ step.F.T + step.Q).plus(shift)


class Innovation(NamedTuple):
    """A six-dimensional measurement less its prediction."""

    residual: Array
    information: Array  # the inverse of its covariance; singular where the measurement is blind
    log_volume: float  # half the log determinant of that covariance, over the measurement's own

    @classmethod
    def of(cls, residual: Array, predicted: Array, measured: Array) -> "Innovation":
        """From the prediction's covariance and the measurement's information."""
        factors, _, information, _ = dgesv(_IDENTITY + measured @ predicted, measured)
        determinant = abs(math.prod(factors.diagonal().tolist()))
        return cls(residual, information, 0.5 * math.log(determinant))

    @property
    def chi_square(self) -> float:
        return float(self.residual @ self.information @ self.residual)

    @property
    def log_likelihood(self) -> float:
        """Up to a constant of the measurement."""
        return -0.5 * self.chi_square - self.log_volume


def correct(state: State, innovation: Innovation, cross: Array) -> State:
    """`cross` is the covariance of the state with the predicted measurement.

    The map's drift is a consider state (Schmidt, 1966): the map does not move, so neither may it.
    """
    gain = cross @ innovation.information
    P = state.P - gain @ cross.T
    P[DRIFT, DRIFT] = state.P[DRIFT, DRIFT]
    return state.plus(gain @ innovation.residual, (P + P.T) / 2)


class PoseMeasurement(NamedTuple):
    """A pose against the map nearby, as registration gives it."""

    T: Array
    information: Array

    def innovation(self, state: State) -> Innovation:
        residual = se3.difference(self.T, state.T)
        return Innovation.of(residual, state.local_covariance, self.information)

    def applied_to(self, state: State) -> State:
        return correct(state, self.innovation(state), state.P[:, POSE])

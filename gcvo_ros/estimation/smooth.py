"""Motion with no sensor: a constant twist in the base frame, under white-noise acceleration."""

import math

import numpy as np

from ..geometry.compiled import Array, formula
from ..geometry.linear import solve_in_place
from ..geometry.rigid import (
    add_to_column, composed, exp_of, levered_twist, scaled_twist, set_pose, split_twist,
    turned_twist, unit_twist,
)  # fmt: skip
from ..geometry.trajectories import screws
from ..geometry.vectors import scaled, split_pose, sub
from .epoch import Interval
from .kalman import Transition, move_rigidly
from .state import POSE, TWIST, State, axes_of

ACCELERATION = np.array([1.0, 1.0, 0.5, 0.2, 0.2, 0.3]) ** 2  # (m/s)^2 and (rad/s)^2, each second
ANY_TWIST = np.array([20.0, 20.0, 0.5, 0.1, 0.1, 0.3]) ** 2  # before one has been measured
LONGEST = 3.0  # s; over a longer gap in the data, the last twist says nothing about the way
_CALM = 0.1**2  # the least variance of a twist about zero
_SEEN = np.array([0.3, 0.3, 0.3, 0.1, 0.1, 0.1])  # m and rad: a scan that is less sure is blind
_MEMORY = 10.0  # s
_MEAN_SQUARE, _BLIND, _UNKNOWN = range(3)  # the rows of `TwistStatistics.rows`


@formula
def _observe(
    T: Array, x: Array, information: Array, seconds: float, rows: Array, work: Array
) -> None:
    """`work` is two matrices of zeros."""
    held, left, is_blind = work[0], work[1], True
    for a in range(6):
        held[a, a] = left[a, a] = 1.0
        for b in range(6):
            is_blind &= information[a, b] == 0
            for i in range(3):
                for j in range(3):
                    along = T[i, a % 3] * information[a - a % 3 + i, b - b % 3 + j] * T[j, b % 3]
                    held[a, b] += _SEEN[a] * along * _SEEN[b]
    solve_in_place(held, left)
    for k in range(6):
        rows[_BLIND, k] = blind = left[k, k] ** 2
        faded = math.exp(-(1 - blind) * abs(seconds) / _MEMORY) * rows[_MEAN_SQUARE, k]
        rows[_MEAN_SQUARE, k] = max((1 - blind) * x[6 + k] ** 2, faded)
        rows[_UNKNOWN, k] *= 1.0 if is_blind else 0.25


class TwistStatistics:
    """How fast the vehicle usually moves along each of its axes, and which of them scans see."""

    def __init__(self) -> None:
        self.rows = np.zeros((3, 6))
        self.rows[_UNKNOWN] = ANY_TWIST  # until there have been a few scans

    def observe(self, state: State, information: Array, seconds: float) -> None:
        """`information` is that of a scan about the pose."""
        rows, information = self.rows.copy(), np.ascontiguousarray(information)
        _observe(state.T, state.x, information, seconds, rows, np.zeros((2, 6, 6)))
        self.rows = rows


@formula
def _coast(
    seconds: float, noise: Array, rows: Array, T: Array, x: Array, F: Array, Q: Array, work: Array
) -> None:
    """A twist fades at the rate that keeps it within the usual, against `noise`."""
    kept, travel, way = work[0], work[1], work[2]
    for k in range(6):
        usual = 4 * rows[_MEAN_SQUARE, k] + rows[_UNKNOWN, k] + _CALM
        kept[k] = math.exp(-abs(seconds) * rows[_BLIND, k] * noise[k] / (2 * usual))
        travel[k] = seconds / 2 * (1 + kept[k])
        way[k], x[6 + k] = x[6 + k] * travel[k], x[6 + k] * kept[k]
    start, half = split_pose(T), exp_of(scaled_twist(split_twist(way), 0.5))
    halfway = composed(start, half)
    end = composed(halfway, half)
    arm = sub(end[1], start[1])
    set_pose(T, end)
    move_rigidly(F, arm)
    for k in range(6):
        axis, variance = turned_twist(halfway[0], unit_twist(k)), noise[k] * abs(seconds)
        F[6 + k, 6 + k], Q[6 + k, 6 + k] = kept[k], variance
        add_to_column(F, 0, 6 + k, levered_twist(axis, scaled(arm, 0.5)), travel[k])
        for a in range(6):
            share = axis[a // 3][a % 3] * variance * seconds
            Q[a, 6 + k] = Q[6 + k, a] = share / 2
            add_to_column(Q, 0, a, axis, share * seconds / 3)


class Smooth:
    """Where scans do not see it, the twist is an Ornstein-Uhlenbeck process.

    So a car keeps its speed in a tunnel, while a height that nothing holds does not run away.
    """

    def __init__(self, interval: Interval, twists: TwistStatistics) -> None:
        self._interval, self._twists = interval, twists

    def transition(self, state: State, scale: Array) -> Transition:
        """`scale` multiplies the noise along each axis."""
        seconds, noise = self._interval.seconds, scale * ACCELERATION
        step = Transition.blank(state)
        if abs(seconds) > LONGEST:  # also when a clock was set, which is not years of driving
            np.fill_diagonal(step.F, 1.0)
            lost = (state.twist**2 + noise * LONGEST) * LONGEST**2
            step.Q[POSE, POSE] = (axes_of(state.T) * lost) @ axes_of(state.T).T
            reached = state.twist**2 + 4 * ACCELERATION * abs(seconds)
            step.Q[TWIST, TWIST] = np.diag(np.minimum(reached, ANY_TWIST))
            return step
        _coast(seconds, noise, self._twists.rows, *step, np.empty((3, 6)))
        if self._interval.clocks[0].column != self._interval.clocks[1].column:
            self._interval.add_clocks(
                step.F, axes_of(state.T) @ state.twist, axes_of(step.T) @ state.twist
            )
        return step

    def path(self, state: State, seconds: Array) -> Array:
        """The base at `seconds` from now, in its present frame."""
        return screws(state.twist, seconds)

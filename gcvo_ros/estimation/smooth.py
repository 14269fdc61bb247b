"""Motion with no sensor: a constant twist in the base frame, under white-noise acceleration."""

import numpy as np

from ..geometry import se3
from ..geometry.compiled import Array
from ..geometry.trajectories import screws
from .epoch import Interval
from .kalman import Transition
from .state import ANGULAR, MOTION, POSE, POSITION, TWIST, State, axes_of

ACCELERATION = np.array([1.0, 1.0, 0.5, 0.2, 0.2, 0.3]) ** 2  # (m/s)^2 and (rad/s)^2, each second
ANY_TWIST = np.array([15.0, 15.0, 0.5, 0.1, 0.1, 0.3]) ** 2  # before one has been measured
LONGEST = 3.0  # s; over a longer gap in the data, the last twist says nothing about the way
_CALM = 0.1**2  # the least variance of a twist about zero
_SEEN = np.array([0.3, 0.3, 0.3, 0.1, 0.1, 0.1])  # m and rad: a scan that is less sure is blind
_MEMORY = 10.0  # s


class Habits:
    """How fast the vehicle usually moves along each of its axes, and which of them scans see."""

    def __init__(self) -> None:
        self._mean_square, self._blind = np.zeros(6), np.zeros(6)
        self._unknown = ANY_TWIST  # until there have been a few scans

    def observe(self, state: State, information: Array, seconds: float) -> None:
        """`information` is that of a scan about the pose."""
        axes = axes_of(state.T) * _SEEN
        self._blind = np.linalg.inv(np.eye(6) + axes.T @ information @ axes).diagonal() ** 2
        seen = (1 - self._blind) * state.twist**2
        fading = np.exp(-(1 - self._blind) * abs(seconds) / _MEMORY)
        self._unknown = self._unknown * (0.25 if information.any() else 1.0)
        self._mean_square = np.maximum(seen, fading * self._mean_square)

    def damping(self, noise: Array) -> Array:
        """The rate at which a twist must fade, for `noise` to keep it within the usual."""
        return self._blind * noise / (2 * (4 * self._mean_square + self._unknown + _CALM))


class Smooth:
    """Where scans do not see it, the twist is an Ornstein-Uhlenbeck process.

    So a car keeps its speed in a tunnel, while a height that nothing holds does not run away.
    """

    def __init__(self, interval: Interval, habits: Habits) -> None:
        self._interval, self._habits = interval, habits

    def transition(self, state: State, scale: Array) -> Transition:
        """`scale` multiplies the noise along each axis."""
        seconds, noise = self._interval.seconds, scale * ACCELERATION
        if abs(seconds) > LONGEST:  # also when a clock was set, which is not years of driving
            step = Transition.to(state, state.T)
            lost = (state.twist**2 + noise * LONGEST) * LONGEST**2
            step.Q[POSE, POSE] = (axes_of(state.T) * lost) @ axes_of(state.T).T
            step.Q[TWIST, TWIST] = np.diag(ANY_TWIST)
            return step
        kept = np.exp(-abs(seconds) * self._habits.damping(noise))
        travel = seconds * (1 + kept) / 2
        halfway, T = state.T @ screws(state.twist * travel, np.array([0.5, 1.0]))
        step, axes = Transition.to(state, T), axes_of(halfway)
        step.x[TWIST] *= kept
        step.F[TWIST, TWIST], step.F[POSE, TWIST] = np.diag(kept), axes * travel
        swing = se3.hat((state.T[:3, 3] - T[:3, 3]) / 2)
        step.F[POSITION, ANGULAR] = swing @ axes[:3, :3] * travel[3:]
        self._interval.add_clocks(step.F, axes_of(state.T) @ state.twist, axes_of(T) @ state.twist)
        # The integral of white noise and its own integral, from two independent unit normals.
        root, G = np.sqrt(noise * abs(seconds)), np.zeros((12, 12))
        G[TWIST, :6], G[POSE, :6] = np.diag(root), axes * (root * seconds / 2)
        G[POSE, 6:] = axes * (root * seconds / 12**0.5)
        step.Q[MOTION, MOTION] = G @ G.T
        return step

    def path(self, state: State, seconds: Array) -> Array:
        """The base at `seconds` from now, in its present frame."""
        return screws(state.twist, seconds)

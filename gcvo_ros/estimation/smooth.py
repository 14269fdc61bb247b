"""Motion with no sensor: a constant twist in the base frame, under white-noise acceleration."""

import numpy as np

from ..geometry.compiled import Array, kernel
from ..geometry.linear import solved
from ..geometry.vectors import cross
from ..geometry.trajectories import HALF_AND_WHOLE, screws
from .epoch import Interval
from .kalman import Transition
from .state import POSE, TWIST, State, axes_of

ACCELERATION = np.array([1.0, 1.0, 0.5, 0.2, 0.2, 0.3]) ** 2  # (m/s)^2 and (rad/s)^2, each second
ANY_TWIST = np.array([20.0, 20.0, 0.5, 0.1, 0.1, 0.3]) ** 2  # before one has been measured
LONGEST = 3.0  # s; over a longer gap in the data, the last twist says nothing about the way
_CALM = 0.1**2  # the least variance of a twist about zero
_SEEN = np.array([0.3, 0.3, 0.3, 0.1, 0.1, 0.1])  # m and rad: a scan that is less sure is blind
_IDENTITY = np.eye(6)
_MEMORY = 10.0  # s


@kernel
def _fill(
    halfway: Array, moved: Array, by_axis: tuple[Array, Array, Array], seconds: float, F: Array,
    Q: Array,
) -> None:  # fmt: skip
    """The Jacobian by the twist, and the covariance of white noise in it, and in the pose."""
    kept, travel, variance = by_axis
    for k in range(6):
        first, axis = k - k % 3, (halfway[0, k % 3], halfway[1, k % 3], halfway[2, k % 3])
        swing = cross(axis, (moved[0] / 2, moved[1] / 2, moved[2] / 2))
        F[6 + k, 6 + k], Q[6 + k, 6 + k] = kept[k], variance[k]
        for a in range(3):
            F[a, 6 + k] = swing[a] * travel[k]  # of a turn; a shift's is written over it
            F[first + a, 6 + k] = axis[a] * travel[k]
            Q[first + a, 6 + k] = Q[6 + k, first + a] = axis[a] * variance[k] * seconds / 2
            for b in range(3):
                Q[first + a, first + b] += axis[a] * axis[b] * variance[k] * seconds**2 / 3


class TwistStatistics:
    """How fast the vehicle usually moves along each of its axes, and which of them scans see."""

    def __init__(self) -> None:
        self._mean_square, self._blind = np.zeros(6), np.zeros(6)
        self._unknown = ANY_TWIST  # until there have been a few scans

    def observe(self, state: State, information: Array, seconds: float) -> None:
        """`information` is that of a scan about the pose."""
        axes = axes_of(state.T) * _SEEN
        self._blind = solved(_IDENTITY + axes.T @ information @ axes, _IDENTITY).diagonal() ** 2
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

    def __init__(self, interval: Interval, twists: TwistStatistics) -> None:
        self._interval, self._twists = interval, twists

    def transition(self, state: State, scale: Array) -> Transition:
        """`scale` multiplies the noise along each axis."""
        seconds, noise = self._interval.seconds, scale * ACCELERATION
        if abs(seconds) > LONGEST:  # also when a clock was set, which is not years of driving
            step = Transition.to(state, state.T)
            lost = (state.twist**2 + noise * LONGEST) * LONGEST**2
            step.Q[POSE, POSE] = (axes_of(state.T) * lost) @ axes_of(state.T).T
            reached = state.twist**2 + 4 * ACCELERATION * abs(seconds)
            step.Q[TWIST, TWIST] = np.diag(np.minimum(reached, ANY_TWIST))
            return step
        kept = np.exp(-abs(seconds) * self._twists.damping(noise))
        travel = seconds / 2 * (1 + kept)
        halfway, T = state.T @ screws(state.twist * travel, HALF_AND_WHOLE)
        step = Transition.to(state, T)
        step.x[TWIST] *= kept
        _fill(
            halfway,
            T[:3, 3] - state.T[:3, 3],
            (kept, travel, noise * abs(seconds)),
            seconds,
            step.F,
            step.Q,
        )
        if self._interval.clocks[0].column != self._interval.clocks[1].column:
            self._interval.add_clocks(
                step.F, axes_of(state.T) @ state.twist, axes_of(T) @ state.twist
            )
        return step

    def path(self, state: State, seconds: Array) -> Array:
        """The base at `seconds` from now, in its present frame."""
        return screws(state.twist, seconds)

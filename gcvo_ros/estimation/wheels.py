"""Motion by wheel odometry. It propagates the filter, or updates it where an IMU does that."""

import math

import numpy as np

from ..geometry import se3
from ..geometry.compiled import Array
from ..geometry.trajectories import HALF_AND_WHOLE, Trajectory, screws
from .epoch import Clock, Epoch, Interval
from .kalman import Innovation, Transition, correct
from .state import CLOCKS, MOTION, POSE, TWIST, WHEELS, State, axes_of

UNCALIBRATED = np.diag([0.03, 0.03, 0.005, 0.007]) ** 2  # two shares, rad/m, and a share per m/s^2
_WEAR = np.diag([3e-4, 3e-4, 5e-5, 1e-5]) ** 2  # what tyres and load change, for each metre
_PER_METRE = np.array([0.01, 0.01, 0.02, 0.005, 0.005, 0.003]) ** 2
_PER_RADIAN = np.array([0.01, 0.01, 0.002, 0.002, 0.002, 0.02]) ** 2
_PER_SECOND = np.array([3e-4, 3e-4, 3e-4, 3e-5, 3e-5, 3e-5]) ** 2  # a standing vehicle sways
_TOP_SPEED, _TOP_TURN = 120.0, 6.0  # m/s and rad/s
_TOP_ACCELERATION = 12.0  # m/s^2
_HALF_WINDOW = 0.05  # s either way, over which a twist is taken
_SIGMAS = 2.0  # of a time offset
_REAL = 2.5  # sigmas, from which a change of the twist is not noise
_LONGEST_GAP = 3600.0  # s; beyond it, a clock was set
_ON_THE_FLOOR = np.array([1.0, 1.0, 0.0, 0.0, 0.0, 1.0])


def possible(twist: Array, seconds: float, speed: float = _TOP_SPEED) -> bool:
    """Could wheels have moved so far, even spinning, on a vehicle no faster than `speed`?

    If not, the odometry was reset.
    """
    seconds = max(abs(seconds), 0.1) if abs(seconds) < _LONGEST_GAP else 0.1  # stamps jitter
    far, turned = math.hypot(*twist[:3]), math.hypot(*twist[3:])
    limit = min(4 * speed + 10, _TOP_SPEED + speed)
    return far < 1.0 + limit * seconds and turned < 0.5 + _TOP_TURN * seconds


class _Reading:
    """The odometry at an epoch, read at a clock's offset.

    While that is unsure, `rate` and `bend` linearize over its range, as sigma points would.
    """

    def __init__(self, epoch: Epoch, clock: Clock) -> None:
        offset, reach = clock.offset, max(_SIGMAS * clock.sigma, 2 * _HALF_WINDOW)
        self.reach = reach
        assert epoch.odometry is not None
        assert epoch.T_odom_base is not None
        self.now, (seconds, poses) = epoch.middle + offset, epoch.odometry
        last = epoch.span[1] + max(offset, 0.0)  # later samples come by chance
        count = seconds.searchsorted(last - 1e-4) + 1
        self.trajectory = Trajectory(seconds[:count], poses[:count])
        times = self.now + np.array([-reach, -_HALF_WINDOW, 0, _HALF_WINDOW, reach, -self.now])
        first, earlier, now, later, final, at_stamp = self.trajectory.at(times)
        self.inverse = se3.inverse(now)
        self.T_odom_base = epoch.T_odom_base @ se3.inverse(at_stamp) @ now
        self.twist = se3.log(se3.inverse(earlier) @ later) / (2 * _HALF_WINDOW)
        back, ahead = se3.log(self.inverse @ first), se3.log(self.inverse @ final)
        self.rate, self.bend = (
            (ahead - back) / (2 * reach),
            (ahead + back) * (clock.sigma / reach) ** 2,
        )
        self.has_twist = len(self.trajectory.seconds) > 1


class Wheels:
    """The wheels' increment over an interval. `planar` leaves out height, roll and pitch."""

    def __init__(self, interval: Interval, planar: bool) -> None:
        self._interval, self._mask = interval, _ON_THE_FLOOR if planar else 1.0
        self._before = _Reading(interval.before, interval.clocks[0])
        self._after = _Reading(interval.after, interval.clocks[1])
        self.increment = se3.log(se3.inverse(self._before.T_odom_base) @ self._after.T_odom_base)
        self.twist = self._after.twist if self._after.has_twist else None

    def transition(self, state: State, scale: Array) -> Transition:
        """`scale` multiplies the noise along each axis."""
        raw, seconds = self.increment * self._mask, min(abs(self._interval.seconds), _LONGEST_GAP)
        metres = math.hypot(*raw[:3])
        noise = scale * (_PER_METRE * metres + _PER_RADIAN * abs(raw[5])) + _PER_SECOND * seconds
        twist = self._after.rate * self._mask
        change, doubtful = self._change_of_rate(noise)
        noise, J = noise + doubtful, _by_calibration(raw)
        # Tyres slip in proportion to the acceleration, which looks just like a time offset.
        J[0, 3] = -abs(twist[0]) * change[0]
        halfway, T = state.T @ screws(raw + J @ state.x[WHEELS], HALF_AND_WHOLE)
        step, axes = Transition.to(state, T), axes_of(T)
        swing = se3.lever((T[:3, 3] - state.T[:3, 3]) / 2)
        step.F[POSE, WHEELS] = swing @ axes_of(halfway) @ J
        # But for `change`, both ends move as one body. Else the increment's own noise would pass
        # for a change of the twist, and would drive the offset away on a straight road.
        after = axes @ _calibrated(twist, state)
        before = se3.lever(state.T[:3, 3] - T[:3, 3]) @ after
        before -= axes_of(state.T) @ _calibrated(change, state)
        self._interval.add_clocks(step.F, before, after)
        step.Q[WHEELS, WHEELS] = _WEAR * metres
        if self.twist is None:
            step.Q[POSE, POSE] = (axes * noise) @ axes.T
            return step
        step.x[TWIST], step.F[TWIST, TWIST] = _calibrated(self.twist * self._mask, state), 0.0
        step.F[TWIST, WHEELS] = _by_calibration(self._after.twist * self._mask)
        step.Q[MOTION, MOTION] = unseen_motion(axes, noise, self._interval.seconds)
        return step

    def _change_of_rate(self, noise: Array) -> tuple[Array, Array]:
        """What a time offset acts on; and the variance of what it may do besides.

        A change within the wheels' own noise would only confirm whatever offset they are read at.
        """
        before, after, sigma = self._before, self._after, self._interval.clocks[1].sigma
        change = (after.rate - before.rate) * self._mask
        if math.hypot(*change[:3]) > _TOP_ACCELERATION * max(abs(self._interval.seconds), 0.1):
            return np.zeros(6), np.zeros(6)  # the wheels spun or locked
        real = np.square(change * after.reach) > _REAL**2 * noise
        bend = (after.bend - before.bend) * self._mask
        return change * real, np.square(change * ~real * sigma) + np.square(bend)

    def update(
        self, before: State, step: Transition, after: State, scale: Array
    ) -> tuple[State, Innovation, Array]:
        """Correct `after`, to which an IMU's `step` took `before`, in all but roll and pitch.

        Both poses enter, as in stochastic cloning (Roumeliotis and Burdick, 2002). Also returns
        the innovation, and the wheels' share of its covariance.
        """
        own, axes = self.transition(before, scale), axes_of(after.T)
        H = step.F[POSE] - own.F[POSE]  # by the earlier state
        noise = own.Q[POSE, POSE]
        shift = own.F[POSE, CLOCKS:] @ before.x[CLOCKS:]
        residual = se3.difference(se3.nudged(own.T, shift), after.T)
        spread = before.P @ H.T
        variance = (axes.T @ noise @ axes).diagonal()
        measured = (axes * (np.array([1, 1, 1, 0, 0, 1]) / (variance + 1e-12))) @ axes.T
        innovation = Innovation.of(residual, H @ spread + step.Q[POSE, POSE], measured)
        after = after.widened(WHEELS, own.Q[WHEELS, WHEELS])
        return correct(after, innovation, step.F @ spread + step.Q[:, POSE]), innovation, noise

    def path(self, state: State, seconds: Array) -> Array:
        """The base at `seconds` from now, in its present frame.

        The wheels give the shape. What the filter knows of the twist beyond them holds only
        within the sweep.
        """
        after = self._after
        poses = after.inverse @ after.trajectory.at(after.now + seconds)
        own = self._interval.after
        within = seconds.clip(min(own.span[0], 0) - own.middle, max(own.span[1], 0) - own.middle)
        return poses @ screws(state.twist - after.twist, within)


def unseen_motion(axes: Array, variance: Array, seconds: float) -> Array:
    """The covariance of pose and twist from a motion that a sensor missed over `seconds`.

    The twist is off by the mean rate of that motion, and by as much again that the pose hides.
    """
    rate = 1 / math.copysign(max(abs(seconds), 2 * _HALF_WINDOW), seconds)
    Q = np.zeros((12, 12))
    Q[POSE, POSE], Q[POSE, TWIST] = (axes * variance) @ axes.T, axes * (variance * rate)
    Q[TWIST, POSE], Q[TWIST, TWIST] = Q[POSE, TWIST].T, np.diag(2 * variance * rate**2)
    return Q


def _by_calibration(twist: Array) -> Array:
    J = np.zeros((6, 4))
    J[:3, 0], J[5, 1], J[5, 2] = twist[:3], twist[5], twist[0]
    return J


def _calibrated(twist: Array, state: State) -> Array:
    return twist + _by_calibration(twist) @ state.x[WHEELS]

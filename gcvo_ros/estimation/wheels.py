"""Motion by wheel odometry. It propagates the filter, or updates it where an IMU does that."""

import math

import numpy as np

from ..geometry import se3
from ..geometry.compiled import Array, formula, helper, routine
from ..geometry.rigid import (
    Twist, add_to_column, between, composed, exp_of, levered_twist, log_of, scaled_twist, set_pose,
    set_twist, split_twist, turned_twist, unit_twist,
)  # fmt: skip
from ..geometry.trajectories import pose_at
from ..geometry.vectors import ZERO, Mat, scaled, split_pose, sub
from .epoch import Clock, Epoch, Interval
from .kalman import Innovation, Transition, correct, move_rigidly
from .smooth import LONGEST
from .state import CLOCKS, POSE, TWIST, WHEELS, State, axes_of

UNCALIBRATED = np.diag([0.03, 0.03, 0.005, 0.007]) ** 2  # two shares, rad/m, and a share per m/s^2
_WEAR = np.array([3e-4, 3e-4, 5e-5, 1e-5]) ** 2  # what tyres and load change, for each metre
_PER_METRE = np.array([0.01, 0.01, 0.02, 0.005, 0.005, 0.003]) ** 2
_PER_RADIAN = np.array([0.01, 0.01, 0.002, 0.002, 0.002, 0.02]) ** 2
_PER_SECOND = np.array([3e-4, 3e-4, 3e-4, 3e-5, 3e-5, 3e-5]) ** 2  # a standing vehicle sways
_TOP_SPEED, _TOP_TURN = 120.0, 6.0  # m/s and rad/s
_TOP_ACCELERATION = 12.0  # m/s^2
_LEAST_JUMP = 1.0  # m; a shorter one is left for the scans to refute
_HALF_WINDOW = 0.05  # s either way, over which a twist is taken
_SIGMAS = 2.0  # of a time offset
_REAL = 2.5  # sigmas, from which a change of the twist is not noise
_LONGEST_GAP = 3600.0  # s; beyond it, a clock was set
_ON_THE_FLOOR, _IN_SPACE = np.array([1.0, 1.0, 0.0, 0.0, 0.0, 1.0]), np.ones(6)
_BUT_FOR_THE_TILT = np.array([1.0, 1.0, 1.0, 0.0, 0.0, 1.0])
_TWIST, _WHEELS = TWIST.start, WHEELS.start
_AT_ONCE, _RATE, _BEND = range(3)  # the rows of a reading's `twists`
_RAW, _MEAN_RATE, _LAST_TWIST, _CHANGE, _NOISE = range(5)  # and of an increment's terms


def possible(twist: Array, seconds: float, speed: float = _TOP_SPEED) -> bool:
    """Could wheels have moved so far, even spinning, on a vehicle no faster than `speed`?

    If not, the odometry was reset.
    """
    seconds = max(abs(seconds), 0.1) if abs(seconds) < _LONGEST_GAP else 0.1  # stamps jitter
    x, y, z, *turn = twist.tolist()
    far, turned = math.hypot(x, y, z), math.hypot(*turn)
    limit = min(4 * speed + 10, _TOP_SPEED + speed)
    return far < _LEAST_JUMP + limit * seconds and turned < 0.5 + _TOP_TURN * seconds


def is_reset(before: Array, after: Array, seconds: float) -> bool:
    """Between two samples in a row. After a silence any step is possible, but a driver that has
    started again is near its origin."""
    step = se3.difference(after, before)
    if seconds > LONGEST and math.hypot(*step[:2]) > _LEAST_JUMP + 2 * math.hypot(*after[:2, 3]):
        return True
    return not possible(step, seconds)


@formula
def _read(
    knots: Array, poses: Array, now: float, reach: float, sigma: float, T: Array, twists: Array
) -> None:
    """`T` comes as the base at the stamp, and leaves as the base `now`."""
    here = pose_at(knots, poses, now)
    set_pose(T, composed(split_pose(T), between(pose_at(knots, poses, 0.0), here)))
    earlier = pose_at(knots, poses, now - _HALF_WINDOW)
    set_twist(twists[_AT_ONCE], log_of(between(earlier, pose_at(knots, poses, now + _HALF_WINDOW))))
    for row, second in ((_RATE, now + reach), (_BEND, now - reach)):
        set_twist(twists[row], log_of(between(here, pose_at(knots, poses, second))))
    for k in range(6):
        ahead, back = twists[_RATE, k], twists[_BEND, k]
        twists[_AT_ONCE, k] /= 2 * _HALF_WINDOW
        twists[_RATE, k] = (ahead - back) / (2 * reach)
        twists[_BEND, k] = (ahead + back) * (sigma / reach) ** 2


class _Reading:
    """The odometry at an epoch, read at a clock's offset.

    While that is unsure, the rate and the bend linearize over its range, as sigma points would.
    """

    def __init__(self, epoch: Epoch, clock: Clock) -> None:
        assert epoch.odometry is not None
        assert epoch.T_odom_base is not None
        self.reach = max(_SIGMAS * clock.sigma, 2 * _HALF_WINDOW)
        self.now, (seconds, poses) = epoch.middle + clock.offset, epoch.odometry
        last = epoch.span[1] + max(clock.offset, 0.0)  # later samples come by chance
        self.knots, self.poses = seconds[: seconds.searchsorted(last - 1e-4) + 1], poses
        self.T, self.twists = epoch.T_odom_base.copy(), np.empty((3, 6))
        _read(self.knots, poses, self.now, self.reach, clock.sigma, self.T, self.twists)


@formula
def _terms(
    increment: Array, before: Array, after: Array, mask: Array, scale: Array, seconds: float,
    reach: float, sigma: float, out: Array,
) -> None:  # fmt: skip
    """The change of the rate is what a time offset acts on; what it may do besides is noise.

    A change within the wheels' own noise would only confirm whatever offset they are read at.
    """
    for k in range(6):
        out[_RAW, k], out[_MEAN_RATE, k] = increment[k] * mask[k], after[_RATE, k] * mask[k]
        out[_LAST_TWIST, k] = after[_AT_ONCE, k] * mask[k]
        out[_CHANGE, k] = (after[_RATE, k] - before[_RATE, k]) * mask[k]
    metres, radians, seconds = (
        _length(out[_RAW]),
        abs(out[_RAW, 5]),
        min(abs(seconds), _LONGEST_GAP),
    )
    has_spun = _length(out[_CHANGE]) > _TOP_ACCELERATION * max(seconds, 0.1)  # or locked
    for k in range(6):
        noise = scale[k] * (_PER_METRE[k] * metres + _PER_RADIAN[k] * radians)
        noise, change = noise + _PER_SECOND[k] * seconds, out[_CHANGE, k]
        is_real = (change * reach) ** 2 > _REAL**2 * noise
        doubtful = ((after[_BEND, k] - before[_BEND, k]) * mask[k]) ** 2
        doubtful += 0.0 if is_real else (change * sigma) ** 2
        out[_CHANGE, k] = change if is_real and not has_spun else 0.0
        out[_NOISE, k] = noise if has_spun else noise + doubtful


@helper
def _length(twist: Array) -> float:
    return math.sqrt(twist[0] ** 2 + twist[1] ** 2 + twist[2] ** 2)


@routine
def _by_calibration(twist: Array, slip: float, k: int) -> Twist:
    """The derivative of a twist by the k-th of the state's errors of the wheels."""
    if k == 0:
        return split_twist(twist)[0], ZERO
    return ((slip, 0.0, 0.0), ZERO) if k == 3 else (ZERO, (0.0, 0.0, twist[5 if k == 1 else 0]))


@routine
def _calibrated(twist: Array, slip: float, x: Array) -> Twist:
    (vx, vy, vz), yaw = scaled(split_twist(twist)[0], 1 + x[_WHEELS]), twist[5]
    yaw += yaw * x[_WHEELS + 1] + twist[0] * x[_WHEELS + 2]
    return (vx + slip * x[_WHEELS + 3], vy, vz), (twist[3], twist[4], yaw)


@routine
def _add_unseen(Q: Array, R: Mat, variances: Array, rate: float) -> None:
    for k in range(6):
        axis = turned_twist(R, unit_twist(k))
        Q[_TWIST + k, _TWIST + k] += 2 * variances[k] * rate**2
        for a in range(6):
            share = axis[a // 3][a % 3] * variances[k]
            Q[a, _TWIST + k] = Q[_TWIST + k, a] = share * rate
            add_to_column(Q, 0, a, axis, share)


@formula
def _roll(
    terms: Array, rate: float, first: int, last: int, T: Array, x: Array, F: Array, Q: Array
) -> None:
    """`first` and `last` are the clocks' columns. With a `rate` of 0, the twist is not known."""
    # Tyres slip in proportion to the acceleration, which looks just like a time offset.
    raw, slip = terms[_RAW], -abs(terms[_MEAN_RATE, 0]) * terms[_CHANGE, 0]
    start, half = split_pose(T), exp_of(scaled_twist(_calibrated(raw, slip, x), 0.5))
    halfway = composed(start, half)
    end = composed(halfway, half)
    arm = sub(end[1], start[1])
    set_pose(T, end)
    move_rigidly(F, arm)
    for k in range(4):
        turned = turned_twist(halfway[0], _by_calibration(raw, slip, k))
        add_to_column(F, 0, _WHEELS + k, levered_twist(turned, scaled(arm, 0.5)), 1.0)
        Q[_WHEELS + k, _WHEELS + k] = _WEAR[k] * _length(raw)
    # But for the change, both ends move as one body. Else the increment's own noise would pass
    # for a change of the twist, and would drive the offset away on a straight road.
    moving = turned_twist(end[0], _calibrated(terms[_MEAN_RATE], 0.0, x))
    change = turned_twist(start[0], _calibrated(terms[_CHANGE], 0.0, x))
    add_to_column(F, 0, last, moving, 1.0)
    add_to_column(F, 0, first, moving, -1.0)
    add_to_column(F, 0, first, levered_twist(change, arm), 1.0)
    _add_unseen(Q, end[0], terms[_NOISE], rate)
    if rate:
        set_twist(x[_TWIST:], _calibrated(terms[_LAST_TWIST], 0.0, x))
        for k in range(6):
            F[_TWIST + k, _TWIST + k] = 0.0
        for k in range(3):
            add_to_column(F, _TWIST, _WHEELS + k, _by_calibration(terms[_LAST_TWIST], 0.0, k), 1.0)


@formula
def _path(
    knots: Array, poses: Array, now: float, beyond: Array, seconds: Array, first: float,
    last: float, out: Array,
) -> None:  # fmt: skip
    here = pose_at(knots, poses, now)
    for i in range(len(seconds)):
        missed = exp_of(scaled_twist(split_twist(beyond), min(max(seconds[i], first), last)))
        set_pose(out[i], composed(between(here, pose_at(knots, poses, now + seconds[i])), missed))


class Wheels:
    """The wheels' increment over an interval. `planar` leaves out height, roll and pitch."""

    def __init__(self, interval: Interval, planar: bool) -> None:
        self._interval, self._mask = interval, _ON_THE_FLOOR if planar else _IN_SPACE
        self._before = _Reading(interval.before, interval.clocks[0])
        self._after = _Reading(interval.after, interval.clocks[1])
        self.increment = se3.log(se3.relative(self._before.T, self._after.T))
        self.metres = math.hypot(*self.increment[:3].tolist())
        self.twist = self._after.twists[_AT_ONCE] if len(self._after.knots) > 1 else None

    def transition(self, state: State, scale: Array) -> Transition:
        """`scale` multiplies the noise along each axis."""
        (first, last), seconds, after = self._interval.clocks, self._interval.seconds, self._after
        _terms(
            self.increment, self._before.twists, after.twists, self._mask, scale, seconds,
            after.reach, last.sigma, terms := np.empty((5, 6)),
        )  # fmt: skip
        step, rate = Transition.blank(state), 0.0 if self.twist is None else _rate(seconds)
        _roll(terms, rate, first.column, last.column, *step)
        return step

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
        spread = H @ before.P
        variance = (axes.T @ noise @ axes).diagonal()
        measured = (axes * (_BUT_FOR_THE_TILT / (variance + 1e-12))) @ axes.T
        innovation = Innovation.of(residual, spread @ H.T + step.Q[POSE, POSE], measured)
        after = after.widened(WHEELS, own.Q[WHEELS, WHEELS])
        return correct(after, innovation, spread @ step.F.T + step.Q[POSE]), innovation, noise

    def path(self, state: State, seconds: Array) -> Array:
        """The base at `seconds` from now, in its present frame.

        The wheels give the shape. What the filter knows of the twist beyond them holds only
        within the sweep.
        """
        after, own, out = self._after, self._interval.after, np.empty((len(seconds), 4, 4))
        first, last = min(own.span[0], 0.0) - own.middle, max(own.span[1], 0.0) - own.middle
        beyond = state.twist - after.twists[_AT_ONCE]
        _path(after.knots, after.poses, after.now, beyond, seconds, first, last, out)
        return out


def _rate(seconds: float) -> float:
    return 1 / math.copysign(max(abs(seconds), 2 * _HALF_WINDOW), seconds)


@formula
def _unseen(T: Array, variances: Array, rate: float, Q: Array) -> None:
    _add_unseen(Q, split_pose(T)[0], variances, rate)


def unseen_motion(T: Array, variances: Array, seconds: float) -> Array:
    """The covariance of pose and twist from a motion at `T` that a sensor missed over `seconds`.

    The twist is off by the mean rate of that motion, and by as much again that the pose hides.
    """
    _unseen(T, variances, _rate(seconds), Q := np.zeros((12, 12)))
    return Q

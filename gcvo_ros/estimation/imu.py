"""Motion by an IMU: its samples are integrated over an interval, as by Forster et al. (2017)."""

import math

import numpy as np

from ..geometry import se3
from ..geometry.compiled import Array
from ..geometry.trajectories import screws
from .epoch import ImuSamples, Interval
from .kalman import Transition
from .preintegration import G, Integral, by_biases, exposure, integrate, longest_gap
from .smooth import LONGEST
from .state import (
    ACCEL_BIAS, ANGULAR, GRAVITY, GYRO_BIAS, INERTIAL, LEVEL, LINEAR, MOTION, POSITION, ROTATION,
    State,
)  # fmt: skip

# Pairs are for the gyroscope and the accelerometer, in rad/s and m/s^2: those of a cheap MEMS unit.
_NOISE = np.array([4e-4, 1e-2]) ** 2  # times s
_SCALE_ERROR = 0.01**2 * 0.1  # s; of the reading less gravity, from the gains and the mount
_UNSAMPLED = np.array([1.0, 10.0]) ** 2  # by how much the true values wander in a gap, each second
_BIAS, _BIAS_WALK = np.array([0.02, 0.15]) ** 2, np.array([1e-4, 2e-3]) ** 2
_ANY_TILT = 0.15  # rad: a vehicle may accelerate by this share of gravity while the IMU starts
_MAP_TILT = 4e-4**2  # rad^2 for each metre: a map is not equally level everywhere
_LONGEST_GAP = 0.25  # s without a sample, from which the IMU has stopped
_HALF_WINDOW = 0.02  # s either way, over which vibration is averaged out of a rate
_WINDOW, _MEAN = _HALF_WINDOW * np.linspace(-1, 1, 9), np.full(9, 1 / 9)
_I3, _I12 = np.eye(3), np.eye(12)
_WALKS = np.diag([*np.repeat(_BIAS_WALK, 3), 0, 0, 0])
_START = 0.5  # s of samples from which gravity is first guessed


def _between(imu: ImuSamples, earlier: float, later: float) -> Array:
    return imu.seconds[imu.seconds.searchsorted(earlier) : imu.seconds.searchsorted(later)]


def through(imu: ImuSamples, first: float, last: float) -> Array:
    """`first`, the times of the samples on the way, and `last`."""
    between = _between(imu, first, last) if first < last else _between(imu, last, first)[::-1]
    return np.concatenate([[first], between, [last]])


class Imu:
    """The IMU's samples over an interval."""

    def __init__(self, interval: Interval) -> None:
        before, after, clocks = interval
        self._interval, later = interval, after if interval.seconds >= 0 else before
        assert later.imu is not None
        self._now = (after.stamp_ns - later.stamp_ns) * 1e-9 + after.middle + clocks[1].offset
        self._then = self._now - interval.seconds
        end = later.span[1] + clocks[later is after].offset
        count = later.imu.seconds.searchsorted(end) + 1  # later ones come by chance
        self._imu = later.imu._replace(
            seconds=later.imu.seconds[:count],
            values=later.imu.values[:count],
            saturation=later.imu.saturation[:count],
        )
        self._nodes = through(self._imu, self._then, self._now)

    @property
    def covers(self) -> bool:
        gap = longest_gap(self._imu.seconds, self._nodes)
        return abs(self._now - self._then) < LONGEST and gap < _LONGEST_GAP

    def started(self, state: State, twist: Array | None) -> State:
        """`state` with fresh biases, and gravity as if the twist had lately been constant.

        `twist` is that of the wheels.
        """
        if twist is not None:
            state = state.reset(LINEAR, state.P[LINEAR, LINEAR], twist[:3])
        imu, end = self._imu, self._imu.seconds[-1]
        first = min(max(imu.seconds[0], end - _START), end - 1e-3)
        back = integrate(imu, through(imu, self._then, first), np.zeros(6))
        ahead = integrate(imu, through(imu, self._then, end), np.zeros(6))
        up = ahead.velocity[-1] - back.velocity[-1]
        unexplained = [
            _steered(part.R[-1], up) @ state.x[LINEAR]
            + part.R[-1] @ np.cross(part.turning[-1], imu.position)
            - part.velocity[-1]
            for part in (back, ahead)
        ]
        down = state.T[:3, :3] @ (unexplained[1] - unexplained[0])
        state = uncalibrated(state, down)
        if not state.x[LEVEL].any():
            state = state.cloned(GRAVITY, LEVEL)
        return state.reset(ANGULAR, _BIAS[0] * np.eye(3), ahead.turning[0])

    def transition(self, state: State, scale: Array) -> Transition:
        """`scale` multiplies the noise of position and of rotation, along each axis."""
        imu, seconds, gravity = self._imu, self._now - self._then, state.x[GRAVITY]
        part = integrate(imu, self._nodes, _biases(state))
        R, arm, omega = state.T[:3, :3], imu.position, part.turning[-1]
        turned, speed = R @ part.R[-1], R @ _at_the_imu(state, arm)
        gained, travelled = R @ part.velocity[-1], R @ part.position[-1]
        velocity = speed + gravity * seconds + gained
        T = np.eye(4)
        T[:3, :3], T[:3, 3] = turned, state.T[:3, 3] + (R - turned) @ arm
        T[:3, 3] += speed * seconds + gravity * (seconds**2 / 2) + travelled
        step = Transition.to(state, T)
        step.x[LINEAR], step.x[ANGULAR] = velocity @ turned - se3.hat(omega) @ arm, omega

        # The errors of the IMU's own position and velocity, in the map, take the places of the
        # base's while the samples are integrated.
        into = np.eye(12, len(state.x))
        into[POSITION, ROTATION], into[LINEAR, ROTATION] = -se3.hat(R @ arm), -se3.hat(speed)
        into[LINEAR, LINEAR], into[LINEAR, ANGULAR] = R, -R @ se3.hat(arm)
        out = _I12.copy()
        out[POSITION, ROTATION] = se3.hat(turned @ arm)
        out[LINEAR, ROTATION] = turned.T @ se3.hat(velocity)
        out[LINEAR, LINEAR], out[LINEAR, ANGULAR] = turned.T, se3.hat(arm)
        along = _I12.copy()
        along[POSITION, ROTATION], along[LINEAR, ROTATION] = -se3.hat(travelled), -se3.hat(gained)
        along[POSITION, LINEAR], along[ANGULAR, ANGULAR] = seconds * _I3, 0.0
        F = along @ into
        F[:, INERTIAL] = _by_inertial(part, R)
        before = self._rates(state, self._then, R, speed)
        after = self._rates(state, self._now, turned, velocity)
        F[:, self._interval.clocks[0].column] -= along @ before
        F[:, self._interval.clocks[1].column] += after
        step.F[MOTION] = out @ F
        step.Q[MOTION, MOTION] = out @ self._noise(part, turned, scale) @ out.T
        level = _I3 - gravity[:, None] * gravity / (gravity @ gravity)
        step.Q[INERTIAL, INERTIAL] = _WALKS * abs(seconds)
        step.Q[GRAVITY, GRAVITY] = level * (G**2 * _MAP_TILT * math.hypot(*speed) * abs(seconds))
        return step

    def path(self, state: State, seconds: Array) -> Array:
        """The base at `seconds` from now, in its present frame."""
        imu, wanted = self._imu, self._now + seconds
        ends = [*wanted.tolist(), self._now]
        nodes = np.concatenate([_between(imu, min(ends), max(ends)), ends])
        nodes.sort()
        part, now = integrate(imu, nodes, _biases(state)), nodes.searchsorted(self._now)
        rows, R, times = nodes.searchsorted(wanted), part.R[now], seconds[:, None]
        travelled = part.position[rows] - part.position[now] - part.velocity[now] * times
        falling = state.x[GRAVITY] @ state.T[:3, :3] * times**2 / 2
        (missed := np.zeros(6))[3:] = state.x[ANGULAR] - part.turning[now]
        poses = screws(missed, seconds)
        poses[:, :3, :3] = R.T @ part.R[rows] @ poses[:, :3, :3]
        poses[:, :3, 3] = _at_the_imu(state, imu.position) * times + falling + travelled @ R
        poses[:, :3, 3] += imu.position - poses[:, :3, :3] @ imu.position
        return poses

    def _rates(self, state: State, second: float, R: Array, velocity: Array) -> Array:
        """The derivatives in time of the IMU's pose and velocity in the map, and of its turning."""
        near = integrate(self._imu, second + _WINDOW, _biases(state))
        accelerating = R @ (_MEAN @ near.force) + state.x[GRAVITY]
        turning = (near.turning[-1] - near.turning[0]) / (2 * _HALF_WINDOW)
        return np.concatenate([velocity, R @ (_MEAN @ near.turning), accelerating, turning])

    def _noise(self, part: Integral, R: Array, scale: Array) -> Array:
        """The covariance that the interval adds to the IMU's position, rotation and twist."""
        seconds = self._now - self._then
        turning, pushed, gaps, saturated = exposure(self._imu, part)
        usual = _NOISE * abs(seconds) + (_SCALE_ERROR * turning, _SCALE_ERROR * pushed)
        missed = _UNSAMPLED * (gaps / 12) + np.multiply(saturated, abs(seconds))
        turn, push = usual[0] * scale[3:] + missed[0], usual[1] * scale[:3] + missed[1]
        rate = 1 / math.copysign(max(abs(seconds), 0.05), seconds)
        Q, pushing = np.zeros((12, 12)), (R * push) @ R.T
        Q[POSITION, POSITION], Q[LINEAR, LINEAR] = pushing * (seconds**2 / 3), pushing
        Q[POSITION, LINEAR] = Q[LINEAR, POSITION] = pushing * (seconds / 2)
        Q[ROTATION, ROTATION], Q[ANGULAR, ANGULAR] = (R * turn) @ R.T, _I3 * (2 * turn * rate**2)
        Q[ROTATION, ANGULAR] = R * (turn * rate)
        Q[ANGULAR, ROTATION] = Q[ROTATION, ANGULAR].T
        return Q


def uncalibrated(state: State, down: Array) -> State:
    """`state` with unknown biases, and gravity roughly along `down`."""
    down = down / (np.linalg.norm(down) + 1e-12)
    covariance = np.diag([*np.repeat(_BIAS, 3), 0, 0, 0])
    covariance[6:, 6:] = (G * _ANY_TILT) ** 2 * (np.eye(3) - np.outer(down, down))
    return state.reset(INERTIAL, covariance, np.r_[np.zeros(6), G * down])


def _biases(state: State) -> Array:
    return state.x[GYRO_BIAS.start : ACCEL_BIAS.stop]


def _steered(R: Array, up: Array) -> Array:
    """The part of a small turn that is about `up`: a velocity does not follow the rocking."""
    T, up = np.eye(4), up / (np.linalg.norm(up) + 1e-12)
    T[:3, :3] = R
    return se3.exp(np.r_[0, 0, 0, up * (up @ se3.log(T)[3:])])[:3, :3]


def _at_the_imu(state: State, arm: Array) -> Array:
    """The velocity of the IMU, along the base's axes."""
    return state.x[LINEAR] + se3.hat(state.x[ANGULAR]) @ arm


def _by_inertial(part: Integral, R: Array) -> Array:
    """The Jacobian of the IMU's position, rotation and twist by the two biases and gravity."""
    seconds, J = part.seconds[-1] - part.seconds[0], np.zeros((12, 9))
    turned, J[POSITION, 3:6], J[LINEAR, :3], J[POSITION, :3] = R @ by_biases(part)
    J[ROTATION, :3], J[LINEAR, 3:6], J[ANGULAR, :3] = turned, turned, -_I3
    J[POSITION, 6:], J[LINEAR, 6:] = seconds**2 / 2 * _I3, seconds * _I3
    return J

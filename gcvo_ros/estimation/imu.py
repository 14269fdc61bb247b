"""Motion by an IMU: its samples are integrated over an interval, as by Forster et al. (2017)."""

from typing import NamedTuple

import numpy as np

from ..geometry import se3
from ..geometry.compiled import Array
from ..geometry.trajectories import chained, screws
from .epoch import ImuSamples, Interval
from .kalman import Transition
from .smooth import LONGEST
from .state import (
    ACCEL_BIAS, ANGULAR, GRAVITY, GYRO_BIAS, INERTIAL, LEVEL, LINEAR, MOTION, POSITION, ROTATION,
    State,
)  # fmt: skip

G = 9.80665  # m/s^2
# Pairs are for the gyroscope and the accelerometer, in rad/s and m/s^2: those of a cheap MEMS unit.
_NOISE = np.array([4e-4, 1e-2]) ** 2  # times s
_SCALE_ERROR = 0.01**2 * 0.1  # s; of the reading less gravity, from the gains and the mount
_UNSAMPLED = np.array([1.0, 10.0]) ** 2  # by how much the true values wander in a gap, each second
_BIAS, _BIAS_WALK = np.array([0.02, 0.15]) ** 2, np.array([1e-4, 2e-3]) ** 2
_ANY_TILT = 0.15  # rad: a vehicle may accelerate by this share of gravity while the IMU starts
_MAP_TILT = 4e-4**2  # rad^2 for each metre: a map is not equally level everywhere
_LONGEST_GAP = 0.25  # s without a sample, from which the IMU has stopped
_HALF_WINDOW = 0.02  # s either way, over which vibration is averaged out of a rate
_START = 0.5  # s of samples from which gravity is first guessed


class _Integral(NamedTuple):
    """From zero position and velocity at one time, along the base's axes then, with no gravity."""

    seconds: Array
    values: Array
    R: Array
    velocity: Array
    position: Array


def _running(values: Array, steps: Array) -> Array:
    """The integral from the first sample to each, by trapezoids."""
    out = np.zeros_like(values)
    halves = (values[1:] + values[:-1]) * (steps / 2).reshape(-1, *[1] * (values.ndim - 1))
    halves.cumsum(axis=0, out=out[1:])
    return out


def _sampled(imu: ImuSamples, seconds: Array) -> Array:
    place = np.interp(seconds, imu.seconds, np.arange(len(imu.seconds)))
    before = place.astype(int)
    after, share = np.minimum(before + 1, len(imu.seconds) - 1), (place - before)[:, None]
    return imu.values[before] * (1 - share) + imu.values[after] * share


def _integrate(imu: ImuSamples, seconds: Array, biases: Array) -> _Integral:
    """Through `seconds`, which run from the start in either direction."""
    values, steps = _sampled(imu, seconds) - biases, np.diff(seconds)
    R = chained((values[1:, :3] + values[:-1, :3]) * (steps[:, None] / 2))
    velocity = _running((R @ values[:, 3:, None])[..., 0], steps)
    return _Integral(seconds, values, R, velocity, _running(velocity, steps))


def _through(imu: ImuSamples, first: float, last: float) -> Array:
    """`first`, the times of the samples on the way, and `last`."""
    low, high = imu.seconds.searchsorted(sorted([first, last]))
    between = imu.seconds[low:high]
    return np.concatenate([[first], between if first < last else between[::-1], [last]])


def _hats(vectors: Array) -> Array:
    out = np.zeros((len(vectors), 3, 3))
    out[:, [2, 0, 1], [1, 2, 0]], out[:, [1, 2, 0], [2, 0, 1]] = vectors, -vectors
    return out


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
        seconds, values, doubt, position, unit = later.imu
        self._imu = ImuSamples(seconds[:count], values[:count], doubt[:count], position, unit)

    @property
    def covers(self) -> bool:
        seconds = _through(self._imu, self._then, self._now)
        return abs(self._now - self._then) < LONGEST and self._gaps(seconds).max() < _LONGEST_GAP

    def started(self, state: State, twist: Array | None) -> State:
        """`state` with fresh biases, and gravity as if the twist had lately been constant.

        `twist` is that of the wheels.
        """
        if twist is not None:
            state = state.reset(LINEAR, state.P[LINEAR, LINEAR], twist[:3])
        imu, end = self._imu, self._imu.seconds[-1]
        first = min(max(imu.seconds[0], end - _START), end - 1e-3)
        back = _integrate(imu, _through(imu, self._then, first), np.zeros(6))
        ahead = _integrate(imu, _through(imu, self._then, end), np.zeros(6))
        up = ahead.velocity[-1] - back.velocity[-1]
        unexplained = [
            _steered(part.R[-1], up) @ state.x[LINEAR]
            + part.R[-1] @ np.cross(part.values[-1, :3], imu.position)
            - part.velocity[-1]
            for part in (back, ahead)
        ]
        down = state.T[:3, :3] @ (unexplained[1] - unexplained[0])
        state = uncalibrated(state, down)
        if not state.x[LEVEL].any():
            state = state.cloned(GRAVITY, LEVEL)
        return state.reset(ANGULAR, _BIAS[0] * np.eye(3), ahead.values[0, :3])

    def transition(self, state: State, scale: Array) -> Transition:
        """`scale` multiplies the noise of position and of rotation, along each axis."""
        imu, seconds, gravity = self._imu, self._now - self._then, state.x[GRAVITY]
        part = _integrate(imu, _through(imu, self._then, self._now), _biases(state))
        R, arm, omega = state.T[:3, :3], imu.position, part.values[-1, :3]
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
        out = np.eye(12)
        out[POSITION, ROTATION] = se3.hat(turned @ arm)
        out[LINEAR, ROTATION] = turned.T @ se3.hat(velocity)
        out[LINEAR, LINEAR], out[LINEAR, ANGULAR] = turned.T, se3.hat(arm)
        along = np.eye(12)
        along[POSITION, ROTATION], along[LINEAR, ROTATION] = -se3.hat(travelled), -se3.hat(gained)
        along[POSITION, LINEAR], along[ANGULAR, ANGULAR] = seconds * np.eye(3), 0.0
        F = along @ into
        F[:, INERTIAL] = _by_inertial(part, R)
        before = self._rates(state, self._then, R, speed)
        after = self._rates(state, self._now, turned, velocity)
        F[:, self._interval.clocks[0].column] -= along @ before
        F[:, self._interval.clocks[1].column] += after
        step.F[MOTION] = out @ F
        step.Q[MOTION, MOTION] = out @ self._noise(part, turned, scale) @ out.T
        level = np.eye(3) - np.outer(gravity, gravity) / (gravity @ gravity)
        step.Q[INERTIAL, INERTIAL] = np.diag([*np.repeat(_BIAS_WALK, 3), 0, 0, 0]) * abs(seconds)
        step.Q[GRAVITY, GRAVITY] = level * (G**2 * _MAP_TILT * np.linalg.norm(speed * seconds))
        return step

    def path(self, state: State, seconds: Array) -> Array:
        """The base at `seconds` from now, in its present frame."""
        imu, wanted = self._imu, self._now + seconds
        nodes = _through(imu, min(wanted.min(), self._now), max(wanted.max(), self._now))
        nodes = np.unique(np.concatenate([nodes, wanted, [self._now]]))
        part, now = _integrate(imu, nodes, _biases(state)), nodes.searchsorted(self._now)
        rows, R, times = nodes.searchsorted(wanted), part.R[now], seconds[:, None]
        travelled = part.position[rows] - part.position[now] - part.velocity[now] * times
        falling = state.x[GRAVITY] @ state.T[:3, :3] * times**2 / 2
        missed = np.r_[0, 0, 0, state.x[ANGULAR] - part.values[now, :3]]
        poses = screws(missed, seconds)
        poses[:, :3, :3] = R.T @ part.R[rows] @ poses[:, :3, :3]
        poses[:, :3, 3] = _at_the_imu(state, imu.position) * times + falling + travelled @ R
        poses[:, :3, 3] += imu.position - poses[:, :3, :3] @ imu.position
        return poses

    def _gaps(self, seconds: Array) -> Array:
        """How far apart the samples are around each step; twice the way beyond the last one."""
        known, middles = self._imu.seconds, (seconds[1:] + seconds[:-1]) / 2
        ends = np.concatenate([[3 * seconds.min() - 2 * known[0]], known])
        ends = np.append(ends, 3 * seconds.max() - 2 * known[-1])
        after = known.searchsorted(middles)
        return np.abs(ends[after + 1] - ends[after])

    def _rates(self, state: State, second: float, R: Array, velocity: Array) -> Array:
        """The derivatives in time of the IMU's pose and velocity in the map, and of its turning."""
        samples = _sampled(self._imu, second + _HALF_WINDOW * np.linspace(-1, 1, 9))
        values = samples.mean(axis=0) - _biases(state)
        accelerating = R @ values[3:] + state.x[GRAVITY]
        turning = (samples[-1, :3] - samples[0, :3]) / (2 * _HALF_WINDOW)
        return np.concatenate([velocity, R @ values[:3], accelerating, turning])

    def _noise(self, part: _Integral, R: Array, scale: Array) -> Array:
        """The covariance that the interval adds to the IMU's position, rotation and twist."""
        imu, steps, seconds = self._imu, np.abs(np.diff(part.seconds)), self._now - self._then
        gaps, rows = self._gaps(part.seconds), imu.seconds.searchsorted(part.seconds[1:])
        rows = rows.clip(max=len(imu.seconds) - 1)
        turning = np.square(part.values[1:, :3]).sum(axis=1)
        pushed = np.square(np.linalg.norm(part.values[1:, 3:], axis=1) - G)
        usual = _NOISE * steps.sum() + _SCALE_ERROR * np.array([turning @ steps, pushed @ steps])
        missed = _UNSAMPLED * (gaps**2 @ steps / 12) + steps @ imu.doubt[rows] * abs(seconds)
        turn, push = usual[0] * scale[3:] + missed[0], usual[1] * scale[:3] + missed[1]
        rate = 1 / np.copysign(max(abs(seconds), 0.05), seconds)
        Q, pushing = np.zeros((12, 12)), (R * push) @ R.T
        Q[POSITION, POSITION], Q[LINEAR, LINEAR] = pushing * (seconds**2 / 3), pushing
        Q[POSITION, LINEAR] = Q[LINEAR, POSITION] = pushing * (seconds / 2)
        Q[ROTATION, ROTATION], Q[ANGULAR, ANGULAR] = (R * turn) @ R.T, np.diag(2 * turn * rate**2)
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


def _by_inertial(part: _Integral, R: Array) -> Array:
    """The Jacobian of the IMU's position, rotation and twist by the two biases and gravity."""
    steps, seconds = np.diff(part.seconds), part.seconds[-1] - part.seconds[0]
    turned = _running(part.R, steps)
    forces = (part.R @ part.values[:, 3:, None])[..., 0]
    tipped = _running(_hats(forces) @ turned, steps)
    J = np.zeros((12, 9))
    J[POSITION, :3] = R @ _running(tipped, steps)[-1]
    J[POSITION, 3:6] = -R @ _running(turned, steps)[-1]
    J[ROTATION, :3] = J[LINEAR, 3:6] = -R @ turned[-1]
    J[LINEAR, :3], J[ANGULAR, :3] = R @ tipped[-1], -np.eye(3)
    J[POSITION, 6:], J[LINEAR, 6:] = seconds**2 / 2 * np.eye(3), seconds * np.eye(3)
    return J

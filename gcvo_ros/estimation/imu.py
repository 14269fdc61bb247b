"""Motion by an IMU: its samples are integrated over an interval, as by Forster et al. (2017)."""

import numpy as np

from ..geometry import se3
from ..geometry.compiled import Array
from .epoch import ImuSamples, Interval
from .kalman import Transition
from .preintegration import TURNING, VELOCITY, G, Exposure, exposure, integrate, longest_gap
from .smooth import LONGEST
from .state import ACCEL_BIAS, ANGULAR, GRAVITY, GYRO_BIAS, INERTIAL, LEVEL, LINEAR, State
from .strapdown import carry, path_of

# Pairs are for the gyroscope and the accelerometer, in rad/s and m/s^2: those of a cheap MEMS unit.
_NOISE = 4e-4**2, 1e-2**2  # times s
_SCALE_ERROR = 0.01**2 * 0.1  # s; of the reading less gravity, from the gains and the mount
_UNSAMPLED = 1.0**2, 10.0**2  # by how much the true values wander in a gap, each second
_BIAS = 0.02**2, 0.15**2
_ANY_TILT = 0.15  # rad: a vehicle may accelerate by this share of gravity while the IMU starts
_LONGEST_GAP = 0.25  # s without a sample, from which the IMU has stopped
_WINDOW = np.linspace(-0.02, 0.02, 9)  # s, over which vibration is averaged out of a rate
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
        up = ahead.vectors[-1, VELOCITY] - back.vectors[-1, VELOCITY]
        unexplained = [
            _steered(part.R[-1], up) @ state.x[LINEAR]
            + part.R[-1] @ np.cross(part.vectors[-1, TURNING], imu.position)
            - part.vectors[-1, VELOCITY]
            for part in (back, ahead)
        ]
        down = state.T[:3, :3] @ (unexplained[1] - unexplained[0])
        state = uncalibrated(state, down)
        if not state.x[LEVEL].any():
            state = state.cloned(GRAVITY, LEVEL)
        return state.reset(ANGULAR, _BIAS[0] * np.eye(3), ahead.vectors[0, TURNING])

    def transition(self, state: State, scale: Array) -> Transition:
        """`scale` multiplies the noise of position and of rotation, along each axis."""
        imu, biases, clocks = self._imu, _biases(state), self._interval.clocks
        part, step = integrate(imu, self._nodes, biases), Transition.blank(state)
        noise = _noise(exposure(imu, part), abs(self._now - self._then), scale)
        ends = [integrate(imu, second + _WINDOW, biases) for second in (self._then, self._now)]
        carry(state, imu.position, part, ends, noise, (clocks[0].column, clocks[1].column), step)
        return step

    def path(self, state: State, seconds: Array) -> Array:
        """The base at `seconds` from now, in its present frame."""
        imu, wanted = self._imu, self._now + seconds
        ends = [*wanted.tolist(), self._now]
        nodes = np.concatenate([_between(imu, min(ends), max(ends)), ends])
        nodes.sort()
        return path_of(
            state, imu.position, integrate(imu, nodes, _biases(state)), self._now, wanted
        )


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


def _noise(exposed: Exposure, seconds: float, scale: Array) -> Array:
    """The variances that an interval adds to the velocity and the rotation, along each axis."""
    turn, push = (
        (density * seconds + _SCALE_ERROR * read, wander * exposed.gaps / 12 + saturated * seconds)
        for density, read, wander, saturated in zip(
            _NOISE, exposed[:2], _UNSAMPLED, exposed.saturated, strict=True
        )
    )
    parts = zip([push] * 3 + [turn] * 3, scale.tolist(), strict=True)
    return np.array([usual * factor + missed for (usual, missed), factor in parts])

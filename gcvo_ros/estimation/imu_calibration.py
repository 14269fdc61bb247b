"""The IMU's rotation on the base and its gyroscope's unit, from how the scans say that it moved.

Turn rates and accelerations are pairs of vectors, as in Wahba's problem. Turns about the vertical
show the IMU's tilt, and the accelerations show its heading. Compare LI-Init (Zhu et al., 2022).
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from ..geometry import se3
from ..geometry.compiled import Array
from .epoch import ImuCalibration, ImuSamples
from .imu import through
from .preintegration import POSITION, TURNING, G, integrate, longest_gap

DEGREE = math.radians(1)
_SPACING = 0.39  # s between two poses, over which their noise is small beside a turn's acceleration
_LONGEST = 1.5  # s between two poses, or two samples times ten
_WINDOWS = 200  # that are kept
_FEWEST = 2
_RATE_NOISE = 0.005  # rad/s, at least, in one window
_FORCE_NOISE = 0.03  # m/s^2, likewise
_GYRO_BIAS = 0.02  # rad/s, one sigma
_RATE_ERROR = 0.2  # the share by which a window's mean rate may differ from its turn
_PLUMB = 1.5 * DEGREE  # one sigma of a vertical that the walls or the wheels tell
_PLUMB_WINDOWS = 75  # after which the odometry may have drifted off that vertical
_PRIOR = (10 * DEGREE) ** -2  # the information that holds an axis which nothing shows
_LEAST_TURN = 3 * DEGREE  # a mount is commonly off by less, and the filter's noise covers that
_SURE = 50.0  # a chi-square of three degrees of freedom, besides what the windows leave unexplained
_BETTER = 0.5  # and from which a rotation that is known to be wrong is refined
_TELLING = 9.0  # chi-square by which one window favours one unit
_MAJORITY = 0.8  # of the windows that tell
_NO_BIASES = np.zeros(6)


class _Window(NamedTuple):
    """Means over a stretch of the drive, along the base's axes."""

    gyro: Array  # as the IMU and TF have it, before any turn
    force: Array
    reading: Array | float  # the size of the former, in the gyroscope's own unit
    rate: Array  # as the scans have it
    acceleration: Array
    R: Array  # the base in the calibrator's own frame


class Calibrator:
    def __init__(self) -> None:
        self._T = np.eye(4)  # the base, in a frame that no loop closure moves
        self._poses: deque[tuple[int, Array]] = deque(maxlen=3)  # with their times in ns
        self._windows: deque[_Window] = deque(maxlen=_WINDOWS)
        self._count = 0  # of all windows
        self._vertical: Array | None = None  # as it is known without the IMU
        self._up: Array | None = None  # as the last fit has it

    @property
    def up(self) -> Array | None:
        """Along the base's present axes."""
        return None if self._up is None else self._up @ self._T[:3, :3]

    def plumb(self, up: Array) -> None:
        """`up` is known to be vertical, along the base's present axes."""
        self._vertical, self._count = self._T[:3, :3] @ up, 0

    def observe(
        self, motion: Array, used: bool, stamp_ns: int, middle: float, imu: ImuSamples
    ) -> ImuCalibration | None:
        """The base has made `motion` until `middle`, by a scan if `used`. Returns any new fit."""
        self._T, now = se3.normalized(self._T @ motion), stamp_ns + round(middle * 1e9)
        since = (now - self._poses[-1][0]) * 1e-9 if self._poses else math.inf
        if not used or abs(since) > _LONGEST:
            self._poses.clear()
        if not used or abs(since) < _SPACING:
            return None
        self._poses.append((now, self._T))
        if len(self._poses) < 3 or not (window := self._window(stamp_ns, imu)):
            return None
        self._windows.append(window)
        self._count += 1
        is_due = len(self._windows) >= _FEWEST and (self._count < 20 or self._count % 5 == 0)
        return self._fitted(imu.calibration) if is_due else None

    def _window(self, stamp_ns: int, imu: ImuSamples) -> _Window | None:
        times = np.array([(time - stamp_ns) * 1e-9 for time, _ in self._poses])
        ways = [through(imu, times[1], end) for end in times[::2]]
        if max(longest_gap(imu.seconds, way) for way in ways) > _LONGEST / 10:
            return None
        (first, before, now), steps = (T for _, T in self._poses), times[1:] - times[:-1]
        back, ahead = (integrate(imu, way, _NO_BIASES) for way in ways)
        came, went = (se3.relative(before, T) for T in (first, now))
        moved = [T[:3, 3] + T[:3, :3] @ imu.position - imu.position for T in (came, went)]
        felt = back.vectors[-1, POSITION], ahead.vectors[-1, POSITION]
        acceleration, force = 2 / (steps * (steps[0] + steps[1])) @ np.array([moved, felt])
        turn, gyro_unit, _ = imu.calibration
        gyro, rate = _rotation_vector(ahead.R[-1]) @ turn / steps[1], se3.log(went)[3:] / steps[1]
        reading = math.hypot(*ahead.vectors[:, TURNING].sum(axis=0)) / (len(ahead.R) * gyro_unit)
        return _Window(gyro, force @ turn, reading, rate, acceleration, before[:3, :3])

    def _fitted(self, known: ImuCalibration) -> ImuCalibration:
        windows = _Window(*map(np.array, zip(*self._windows, strict=True)))
        if (unit := _gyro_unit(windows, known.gyro_unit)) != known.gyro_unit:
            self._up = None
            self._windows.clear()  # they were integrated in the wrong unit
            return known._replace(gyro_unit=unit, turn=np.eye(3))
        vertical = self._vertical if self._count < _PLUMB_WINDOWS else None
        turn, information = _rotation(windows, known, vertical)
        change = _rotation_vector(turn @ known.turn.T)
        chi_square, is_large = change @ information @ change, np.linalg.norm(change) > _LEAST_TURN
        if (chi_square > _SURE + 3 * len(windows.R) and is_large) or (
            chi_square > _BETTER and known.is_turned
        ):
            known = known._replace(turn=turn)
        self._up = _up(windows, known.turn) if known.force_unit else None
        return known


def _rotation_vector(R: Array) -> Array:
    (T := np.eye(4))[:3, :3] = R
    return se3.log(T)[3:]


def _gyro_unit(windows: _Window, unit: float) -> float:
    """By the sizes of the rates alone, which no rotation changes."""
    rates, readings = np.linalg.norm(windows.rate, axis=1), windows.reading
    variances, other = (2.5 * _GYRO_BIAS) ** 2 + (_RATE_ERROR * rates) ** 2, DEGREE / unit
    gains = ((rates - unit * readings) ** 2 - (rates - other * readings) ** 2) / variances
    gains = gains[np.abs(gains) > _TELLING]
    return other if len(gains) >= _FEWEST and np.mean(gains > 0) > _MAJORITY else unit


def _rotation(
    windows: _Window, known: ImuCalibration, vertical: Array | None
) -> tuple[Array, Array]:
    """From the IMU's axes to the true ones, and its information. The biases fall out as means."""
    turn, noises = known.turn, (_RATE_NOISE, _FORCE_NOISE)
    for _ in range(4):
        up = _up(windows, turn) if vertical is None else vertical
        forces = windows.acceleration + G * up @ windows.R
        pairs = [(windows.rate, windows.gyro), (forces, windows.force)][
            : 1 + bool(known.force_unit)
        ]
        means = [(true.mean(axis=0), read.mean(axis=0)) for true, read in pairs]
        pairs = [(true - a, read - b) for (true, read), (a, b) in zip(pairs, means, strict=True)]
        profile = sum(true.T @ read / s**2 for (true, read), s in zip(pairs, noises, strict=False))
        profile += np.outer(*means[0]) / (_GYRO_BIAS**2 + noises[0] ** 2)
        if vertical is not None and known.force_unit:
            profile += np.outer(*means[1]) / (G * _PLUMB) ** 2
        U, _, Vt = np.linalg.svd(profile + _PRIOR / 2 * known.turn)
        turn = U @ np.diag([1, 1, np.linalg.det(U @ Vt)]) @ Vt
        left = [np.square(true - read @ turn.T).sum() / (3 * len(true) - 3) for true, read in pairs]
        noises = max(left[0] ** 0.5, _RATE_NOISE), max(left[-1] ** 0.5, _FORCE_NOISE)
    aligned = profile @ turn.T
    return turn, aligned.trace() * np.eye(3) - (aligned + aligned.T) / 2


def _up(windows: _Window, turn: Array) -> Array:
    up: Array = np.einsum("nij,nj->i", windows.R, windows.force @ turn.T - windows.acceleration)
    return up / (np.linalg.norm(up) + 1e-12)

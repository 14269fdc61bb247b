"""Where the vehicle should be now: by the wheels, or at constant velocity."""

import math
from typing import NamedTuple

import numpy as np

from ..geometry import se3
from ..geometry.compiled import Array
from .belief import Belief, along_map
from .sweep import Sweep
from .wheels import Calibration, planar, possible

# Variances that a step adds at least: for each metre and radian on wheels, else for each second.
_WHEEL_NOISE = np.array([0.01, 0.01, 0.02, 0.005, 0.005, 0.003]) ** 2
_TURN_NOISE = np.array([0.01, 0.01, 0.0, 0.0, 0.0, 0.03]) ** 2
_FREE_NOISE = np.array([0.2, 0.2, 0.1, 0.03, 0.03, 0.05]) ** 2
_VELOCITY_SIGMA = np.array([1.0, 0.5, 0.1, 0.02, 0.02, 0.1])  # of a velocity that is not measured
_ANY_SPEED = np.array([15.0, 15.0, 0.0, 0.0, 0.0, 0.3])  # before the first velocity is measured
_UNSEEN = 0.4  # of the change in velocity from sweep to sweep: its error within one
_EXACT = np.zeros((6, 6))
_BASELINE = 0.03  # s; over less time, two poses give no velocity
_LONGEST_COAST = 3.0  # s; over a longer gap in the data, the last velocity means nothing
_LONGEST_GAP = 3600.0  # s; beyond it, a clock was set


class Guess(NamedTuple):
    T: Array  # at the middle of the sweep
    velocity: Array  # during it


class Motion:
    """Keeps the pose at the middle of the last sweep, where deskew errors do not move it."""

    def __init__(self, T: Array, covariance: Array = _EXACT, drift: Array = _EXACT) -> None:
        """`covariance` is against the map; `drift` is that of the map itself."""
        self.belief, self.calibration = Belief(covariance), Calibration()
        self.belief.bake(drift)
        self.velocity: Array | None = None  # as the scans measure it
        self._last = Guess(T, np.zeros(6))
        self._sweep: Sweep | None = None
        self._fix: tuple[Array, Sweep] | None = None  # the last pose that a scan gave
        self._raw: Array | None = None  # the wheels' latest increment
        self._roughness = np.zeros(6)  # the variance of the surprises, for each metre
        self._swept: Array | None = None  # the velocity of the last sweep
        self._unrest = np.zeros(6)  # the mean square of its changes
        self.seconds = 0.0  # since the last sweep
        self.guesses: list[Guess] = []  # at the present pose, the likeliest first

    def predict(self, sweep: Sweep, flat: bool) -> None:
        """Begin a step: grow the covariance and make the guesses."""
        self.guesses = self._guess(sweep, flat)

    def _guess(self, sweep: Sweep, flat: bool) -> list[Guess]:
        last, before = self._last, self._sweep
        velocity = np.zeros(6) if self.velocity is None else self.velocity
        by_wheels = self._wheel_velocity(sweep.velocity, flat)
        if before is None:
            velocity = velocity if by_wheels is None else by_wheels
            return [Guess(last.T @ se3.exp(velocity * sweep.lead), velocity)]
        self.seconds = seconds = _between(before, sweep)
        coasted = seconds if abs(seconds) < _LONGEST_COAST else 0.0
        steady = Guess(last.T @ se3.exp(velocity * coasted), velocity)
        self._raw = raw = self._increment(before, sweep, flat)
        if raw is None:
            sigma = _VELOCITY_SIGMA + 0.1 * np.abs(velocity) + _ANY_SPEED * (self.velocity is None)
            seconds = min(abs(seconds), _LONGEST_COAST)  # a clock that is set is not years of drift
            self.belief.move(last.T, steady.T, _FREE_NOISE * seconds, sigma * seconds)
            return [steady]
        step = self.calibration.corrected(raw)
        if by_wheels is None:
            by_wheels = step / seconds if seconds > _BASELINE else last.velocity
        T = last.T
        if before.lead or sweep.lead:
            T = T @ se3.exp(-last.velocity * before.lead) @ se3.exp(step)
            T = T @ se3.exp(by_wheels * sweep.lead)
        else:
            T = T @ se3.exp(step)
        metres = math.hypot(*step[:3])
        variance = np.maximum(_WHEEL_NOISE, self._roughness) * metres + _TURN_NOISE * abs(step[5])
        bias = self.calibration.sigma * math.copysign(metres, step[0])
        self.belief.move(last.T, T, variance, bias)
        return [Guess(T, by_wheels)] + ([] if self.velocity is None else [steady])

    @property
    def on_wheels(self) -> bool:
        return self._raw is not None

    @property
    def clueless(self) -> bool:
        """Neither wheels nor earlier scans tell the speed."""
        return self.velocity is None and not self.on_wheels

    @property
    def parked(self) -> bool:
        return self._raw is not None and se3.displacement(self._raw, 10.0) < 1e-5

    def velocity_if(self, sweep: Sweep, guess: Guess, T: Array) -> Array:
        """The velocity during the sweep, given that the scan moved `guess` to `T`."""
        if self._sweep is None:
            seconds = sweep.lead if sweep.velocity is None else 0.0
        else:
            recent = self._fix is not None and self._fix[1] is self._sweep
            seconds = self.seconds if recent and self.seconds > sweep.duration / 2 else 0.0
        if abs(seconds) < _BASELINE:
            return guess.velocity
        return guess.velocity + se3.log(se3.inverse(guess.T) @ T) / seconds

    def settle(self, sweep: Sweep, guess: Guess, T: Array | None, teach: bool = False) -> None:
        """End the step at `T`, or at the guess if the scan was not used."""
        if T is not None:
            T, fix = se3.normalized(T), self._fix
            if teach and self._raw is not None and fix and fix[1] is self._sweep:
                self._learn(self._raw, se3.log(se3.inverse(guess.T) @ T))
            seconds = _between(fix[1], sweep) if fix else math.inf
            if fix and _BASELINE < seconds < _LONGEST_COAST:
                self.velocity = se3.log(se3.inverse(fix[0]) @ T) / seconds
            if abs(seconds) > _BASELINE:
                self._fix = T, sweep
        elif self._raw is not None and self.seconds > _BASELINE:
            self.velocity = guess.velocity
        self._last, self._sweep = Guess(guess.T if T is None else T, guess.velocity), sweep

    def at_stamp(self, sweep: Sweep, T: Array, velocity: Array) -> tuple[Array, Array]:
        """From the middle of the sweep to its stamp, over a velocity that may have changed."""
        if not sweep.lead:
            return T, self.belief.covariance
        change = (velocity - (velocity if self._swept is None else self._swept)) ** 2
        self._swept, self._unrest = velocity, 0.8 * self._unrest + 0.2 * change
        variance = np.maximum(self._unrest, change) * (_UNSEEN * sweep.lead) ** 2
        return T @ se3.exp(-velocity * sweep.lead), self.belief.covariance + along_map(T, variance)

    def _wheel_velocity(self, twist: Array | None, flat: bool) -> Array | None:
        if twist is None or not possible(twist / 10, 0.1, self._speed):
            return None
        return self.calibration.corrected(planar(twist) if flat else twist)

    def _increment(self, before: Sweep, sweep: Sweep, flat: bool) -> Array | None:
        if before.T_odom_base is None or sweep.T_odom_base is None:
            return None
        raw = se3.log(se3.inverse(before.T_odom_base) @ sweep.T_odom_base)
        seconds = self.seconds if abs(self.seconds) < _LONGEST_GAP else 0.0
        if not possible(raw, seconds, self._speed):  # the odometry was reset
            return None
        return planar(raw) if flat else raw

    @property
    def _speed(self) -> float | None:
        return None if self.velocity is None else math.hypot(*self.velocity[:3])

    def _learn(self, raw: Array, surprise: Array) -> None:
        self.calibration.learn(raw, surprise)
        metres = math.hypot(*raw[:3]) + abs(raw[5])
        if metres > 0.01:
            sample = np.minimum(surprise**2 / metres, 100 * _WHEEL_NOISE)  # one slip is not a habit
            self._roughness += 0.05 * (sample - self._roughness)


def _between(before: Sweep, after: Sweep) -> float:
    return (after.stamp_ns - before.stamp_ns) * 1e-9 + after.lead - before.lead

"""The filter: predict with the best sensors there are, update with a scan, and learn from it."""

import math
from typing import TypeVar

import numpy as np

from ..geometry import se3
from ..geometry.compiled import Array
from . import wheels
from .clocks import Clocks
from .epoch import Epoch
from .floor import Floor
from .kalman import Innovation, PoseMeasurement
from .monitor import AdaptiveNoise, Health
from .prediction import FIT_NOISE, GATE, IMU, ODOMETRY, SMOOTH, UNSEEN, Estimate, Prediction
from .preintegration import G
from .smooth import ANY_TWIST, TwistStatistics
from .state import (
    CLOCKS,
    DRIFT,
    GRAVITY,
    LEVEL,
    POSE,
    TWIST,
    WHEELS,
    State,
    axes_of,
)

_LIKELY = 7.8  # chi-square of three degrees of freedom, at a probability of 0.05
_SAME_WAY = math.cos(math.radians(60))
_CREEPING = 1e-3  # m between two scans
_MEASURED = {ODOMETRY: se3.PLANE, IMU: np.arange(3, 6)}  # the axes on which each must prove itself
_BLIND = np.zeros((6, 6))
Part = TypeVar("Part")


class Filter:
    """Each scan takes a `predict` and an `accept`, and any number of `update`s between them."""

    def __init__(self, T: Array, covariance: Array) -> None:
        state = State(T, np.zeros(CLOCKS), np.zeros((CLOCKS, CLOCKS))).reset(POSE, covariance)
        self.state = state.reset(TWIST, np.diag(ANY_TWIST)).reset(WHEELS, wheels.UNCALIBRATED)
        self.epoch: Epoch | None = None  # of the state; before the first, it is at the stamp
        self.floor: Floor | None = None
        self._missed = np.zeros(6)  # the direction of the last motion that was not expected
        self._has_wheels = False  # at the last epoch
        self.clocks, self.health = Clocks(), {IMU: Health(True), ODOMETRY: Health(False)}
        self.twists, self.noise = TwistStatistics(), {
            SMOOTH: AdaptiveNoise(0.15, np.repeat([10.0, 300.0], 3)),  # up to 1 g
            IMU: AdaptiveNoise(1.0, np.repeat([1e4, 100.0], 3)),
            ODOMETRY: AdaptiveNoise(0.25, np.array([100, 100, 1e3, 1e3, 1e3, 100])),
        }  # fmt: skip

    def copy(self) -> "Filter":
        """The parts replace their arrays and never change them, so those are shared."""
        other = _shallow(self)
        other.clocks, other.twists = self.clocks.copy(), _shallow(self.twists)
        other.health = {source: _shallow(part) for source, part in self.health.items()}
        other.noise = {source: _shallow(part) for source, part in self.noise.items()}
        return other

    def restarted(self) -> "Filter":
        """A filter at the origin of a new map, that knows only the sensors' calibration."""
        other = self.placed(np.eye(4), np.zeros((6, 6)))
        other.state = other.state.reset(TWIST, np.diag(ANY_TWIST), 0.0).reset(
            GRAVITY, _BLIND[:3, :3], 0.0
        )
        other.state, other.epoch = other.state.cloned(GRAVITY, LEVEL), None
        return other

    def restart_imu(self) -> None:
        """Forget all that was learnt from an IMU whose calibration has changed."""
        self.state = self.state.reset(GRAVITY, _BLIND[:3, :3], 0.0).cloned(GRAVITY, LEVEL)
        self.health[IMU], self.noise[IMU].scale = Health(True), np.ones(6)
        self.state = self.clocks.forgetting(self.state, IMU)

    def placed(self, T: Array, covariance: Array) -> "Filter":
        """A copy at pose `T` of another map, with all that it knows of motion and sensors."""
        other, state = (
            self.copy(),
            self.state.reset(POSE, covariance).reset(DRIFT, np.zeros((6, 6))),
        )
        turn = np.eye(len(state.x))
        turn[GRAVITY, GRAVITY] = T[:3, :3] @ state.T[:3, :3].T
        state = State(T, turn @ state.x, turn @ state.P @ turn.T)
        tipped = se3.hat(state.x[GRAVITY])
        other.state = state.widened(GRAVITY, tipped @ covariance[3:, 3:] @ tipped.T)
        other.state = other.state.cloned(GRAVITY, LEVEL)
        other.floor = None
        return other

    def predict(self, epoch: Epoch, planar: bool) -> Prediction:
        if planar != bool(self.floor):
            self.floor = Floor(self.state.T) if planar else None
        self.state = self.clocks.including(self.state, ODOMETRY, epoch.sensor)
        if epoch.imu is not None:
            self.state = self.clocks.including(self.state, IMU, epoch.sensor)
        prediction = Prediction(self, epoch)
        returned, self._has_wheels = not self._has_wheels, ODOMETRY in prediction.models
        if returned and self._has_wheels:  # they must tell of the motion that is under way
            rolled, smooth = prediction.by((ODOMETRY,)), prediction.by((SMOOTH,))
            if 2 * prediction.penalty(prediction.pose(rolled), smooth, FIT_NOISE) > _LIKELY:
                self.health[ODOMETRY].observe(contradicted=True)
                self.health[ODOMETRY].trusted = False
                return Prediction(self, epoch)
        return prediction

    def accept(
        self, prediction: Prediction, estimate: Estimate, scan: PoseMeasurement | None
    ) -> None:
        """End the step at `estimate`: an update by `scan`, or else the prediction."""
        state, epoch = estimate.state, prediction.epoch
        if scan:
            self._learn(prediction, estimate, scan)
        if prediction.imu_is_tilted:
            self.health[IMU].observe(contradicted=True)
        self.twists.observe(state, scan.information if scan else _BLIND, prediction.seconds)
        self.clocks.note(epoch.sensor, epoch.stamp_ns)
        for source in estimate.sources:
            state = self.clocks.relinearized(state, source, epoch.sensor, prediction.seconds)
        if IMU in estimate.sources:  # its length is known, and only its direction is estimated
            state = State(state.T, state.x.copy(), state.P)
            state.x[GRAVITY] *= G / math.hypot(*state.x[GRAVITY])
        elif self.floor:
            state = self.floor.holding(state)
        if not self.health[IMU].trusted:
            state = state.reset(GRAVITY, _BLIND[:3, :3], 0.0)
        self.state, self.epoch = State(se3.normalized(state.T), state.x, state.P), epoch

    def levelling(self) -> Array:
        """The turn that would take the map nearby back to the level at which it began.

        It is zero as far as the two may be the same.
        """
        x, P = self.state.x, self.state.P
        turn = se3.hat(x[GRAVITY]) @ x[LEVEL] / G**2
        variance = (P[GRAVITY, GRAVITY] + P[LEVEL, LEVEL] - 2 * P[GRAVITY, LEVEL]).trace() / G**2
        share = max(1 - math.sqrt(max(variance, 0) / (turn @ turn + 1e-18)), 0)
        return np.concatenate([np.zeros(3), share * turn])

    def anchor(self, share: float, error: Array) -> None:
        """A `share` of the map nearby was just made at this pose, and has its `error` besides."""
        F = np.eye(len(self.state.x))
        F[POSE, POSE], F[DRIFT, POSE] = (1 - share) * np.eye(6), share * np.eye(6)
        P = F @ self.state.P @ F.T
        P[DRIFT, DRIFT] += error
        self.state = State(self.state.T, self.state.x, P)

    def take_drift(self) -> Array:
        """The covariance of the map nearby since this was last called, for a graph's edge."""
        drift = self.state.P[DRIFT, DRIFT]
        self.state = self.state.reset(DRIFT, np.zeros((6, 6)))
        return (drift + drift.T) / 2

    def move(self, T: Array) -> None:
        """The map nearby has been moved by `T`, and the vehicle with it."""
        state, turn = self.state, np.eye(len(self.state.x))
        turn[POSE, POSE] = turn[DRIFT, DRIFT] = axes_of(T)
        turn[GRAVITY, GRAVITY] = T[:3, :3]
        self.state = State(T @ state.T, turn @ state.x, turn @ state.P @ turn.T)
        self.floor = self.floor and Floor(T @ self.floor.pose(state.T))

    @property
    def drift(self) -> Array:
        """The covariance of the pose against the map's origin."""
        both = self.state.P[POSE] + self.state.P[DRIFT]
        return both[:, POSE] + both[:, DRIFT]

    def _learn(self, prediction: Prediction, estimate: Estimate, scan: PoseMeasurement) -> None:
        assert estimate.innovation
        predicted, T = estimate.predicted, estimate.state.T
        added = predicted.local_covariance - self.state.local_covariance
        self.noise[estimate.sources[0]].observe(estimate.innovation, added, T)
        if estimate.wheel_update:
            self.noise[ODOMETRY].observe(*estimate.wheel_update, T)
        rolled = prediction.models.get(ODOMETRY)
        rolls = isinstance(rolled, wheels.Wheels) and rolled.metres > _CREEPING
        self.health[ODOMETRY].proven |= rolls
        slips = not estimate.expected and self._slips_on(estimate.innovation.residual)
        for source, health in self.health.items():
            if source not in prediction.models:
                continue
            if health.trusted:
                unused = source not in estimate.sources
                slipped = source == ODOMETRY and (slips or not (estimate.expected or health.proven))
                health.observe((unused or slipped) and prediction.is_contradicted(source, scan))
            elif (rolls and source == ODOMETRY) or self._has_moved(scan, _MEASURED[source]):
                # Not at rest, where frozen wheels are right too.
                health.observe(prediction.is_contradicted(source, scan))

    def _slips_on(self, missed: Array) -> bool:
        """Whether a motion that was missed goes the way of the last. Jitter goes either way."""
        before, self._missed = self._missed, missed / np.sqrt(UNSEEN)
        self._missed /= np.linalg.norm(self._missed) + 1e-12
        return bool(self._missed[:3] @ before[:3] > _SAME_WAY)

    def _has_moved(self, scan: PoseMeasurement, axes: Array) -> bool:
        """Whether the scan shows a motion since the last, along these axes."""
        moved = np.zeros(6)
        moved[axes] = se3.difference(scan.T, self.state.T)[axes]
        return Innovation.of(moved, self.state.local_covariance, scan.information).chi_square > GATE


def _shallow(part: Part) -> Part:
    """`copy.copy`, without its overhead."""
    other = object.__new__(type(part))
    other.__dict__.update(part.__dict__)
    return other

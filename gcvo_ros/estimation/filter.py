"""The filter: predict with the best sensors there are, update with a scan, and learn from it.

A prediction is heavy-tailed. Besides its nominal Gaussian, the vehicle may have moved unseen, or
a sensor may be wrong. When a scan is far from the nominal one, the likeliest of these is updated.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from ..geometry import se3
from ..geometry.compiled import Array
from . import wheels
from .clocks import Clocks
from .epoch import Epoch, Interval
from .floor import Floor
from .imu import Imu
from .kalman import Innovation, PoseMeasurement, Transition, correct, propagate
from .monitor import FAULT, AdaptiveNoise, Health
from .preintegration import G
from .smooth import ANY_TWIST, TwistStatistics, Smooth
from .state import (
    CLOCKS,
    DRIFT,
    GRAVITY,
    LEVEL,
    LINEAR,
    MOTION,
    POSE,
    TWIST,
    WHEELS,
    State,
    axes_of,
)

IMU, ODOMETRY, SMOOTH = "imu", "wheels", "smooth"
UNSEEN = np.array([0.1, 0.1, 0.1, 0.03, 0.03, 0.03]) ** 2  # the motion of a slip or a bump
FIT_NOISE = 0.01  # the variance of a good fit, as a share of that

GATE = 22.5  # chi-square of six degrees of freedom, at a probability of 0.001
_LIKELY = 7.8  # of three, at 0.05
_TAILS = {1.0: 1e-2, 100.0: 1e-4}  # multiples of UNSEEN, with their probabilities
_SAME_WAY = math.cos(math.radians(60))
_CREEPING = 1e-3  # m between two scans
_UPRIGHT = math.cos(math.radians(50))  # gravity is nearer than this to the odometry's down
_MEASURED = {ODOMETRY: se3.PLANE, IMU: np.arange(3, 6)}  # the axes on which each must prove itself
# m and rad, one sigma: wheels are not blamed for the rocking that they cannot measure.
_EXCUSED = {ODOMETRY: np.diag([0, 0, 1.0, 1.0, 1.0, 0]), IMU: np.zeros((6, 6))}
_BLIND = np.zeros((6, 6))
Part = TypeVar("Part")


class Model(Protocol):
    def transition(self, state: State, scale: Array) -> Transition: ...

    def path(self, state: State, seconds: Array) -> Array: ...


class Estimate(NamedTuple):
    """The state at an epoch, and how it was reached."""

    state: State
    sources: tuple[str, ...]  # the one that propagated it, and any that updated it
    model: Model
    predicted: State  # before the scan, without the tails
    wheel_update: tuple[Innovation, Array] | None = None
    innovation: Innovation | None = None  # of the scan against `predicted`
    expected: bool = True  # the scan was within the likeliest prediction's gate

    def path(self, seconds: Array) -> Array:
        return self.model.path(self.state, seconds)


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
        self._twists, self._noise = TwistStatistics(), {
            SMOOTH: AdaptiveNoise(0.15, np.repeat([10.0, 300.0], 3)),  # up to 1 g
            IMU: AdaptiveNoise(1.0, np.repeat([1e4, 100.0], 3)),
            ODOMETRY: AdaptiveNoise(0.25, np.array([100, 100, 1e3, 1e3, 1e3, 100])),
        }  # fmt: skip

    def copy(self) -> "Filter":
        """The parts replace their arrays and never change them, so those are shared."""
        other = _shallow(self)
        other.clocks, other._twists = self.clocks.copy(), _shallow(self._twists)
        other.health = {source: _shallow(part) for source, part in self.health.items()}
        other._noise = {source: _shallow(part) for source, part in self._noise.items()}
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
        self.health[IMU], self._noise[IMU].scale = Health(True), np.ones(6)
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

    def predict(self, epoch: Epoch, planar: bool) -> "Prediction":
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
        self, prediction: "Prediction", estimate: Estimate, scan: PoseMeasurement | None
    ) -> None:
        """End the step at `estimate`: an update by `scan`, or else the prediction."""
        state, epoch = estimate.state, prediction.epoch
        if scan:
            self._learn(prediction, estimate, scan)
        if prediction.imu_is_tilted:
            self.health[IMU].observe(contradicted=True)
        self._twists.observe(state, scan.information if scan else _BLIND, prediction.seconds)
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

    def _learn(self, prediction: "Prediction", estimate: Estimate, scan: PoseMeasurement) -> None:
        assert estimate.innovation
        predicted, T = estimate.predicted, estimate.state.T
        added = predicted.local_covariance - self.state.local_covariance
        self._noise[estimate.sources[0]].observe(estimate.innovation, added, T)
        if estimate.wheel_update:
            self._noise[ODOMETRY].observe(*estimate.wheel_update, T)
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


def tail_cost(penalty: float) -> float:
    """Minus the log odds of a motion that went unseen, against the likeliest such motion.

    `penalty` is half its chi-square under UNSEEN. A wider tail is thinner, in three dimensions.
    """
    likeliest = max(_TAILS.values())
    costs = (penalty / s + 1.5 * math.log(s) + math.log(likeliest / p) for s, p in _TAILS.items())
    return min(costs)


def _shallow(part: Part) -> Part:
    """`copy.copy`, without its overhead."""
    other = object.__new__(type(part))
    other.__dict__.update(part.__dict__)
    return other


class Prediction:
    """The filter carried to an epoch, by each set of sensors."""

    def __init__(self, start: Filter, epoch: Epoch) -> None:
        self.epoch, self._filter, self._state = epoch, start, start.state
        self.last_covariance = start.state.local_covariance
        before = start.epoch or epoch.at_stamp()

        def interval(source: str) -> Interval:
            clocks = start.clocks.of(source, before.sensor), start.clocks.of(source, epoch.sensor)
            return Interval(before, epoch, clocks)

        between = interval(ODOMETRY)
        self.seconds, self.imu_is_tilted = between.seconds, False
        self.models: dict[str, Model] = {SMOOTH: Smooth(between, start._twists)}
        if before.odometry and epoch.odometry:
            rolled = wheels.Wheels(between, bool(start.floor))
            speed = (
                math.hypot(*self._state.x[LINEAR].tolist()) + 3 * self._state.P.item(6, 6) ** 0.5
            )
            if wheels.possible(rolled.increment, self.seconds, speed):
                self.models[ODOMETRY] = rolled
        if epoch.imu and (before.imu or self.seconds >= 0) and (imu := Imu(interval(IMU))).covers:
            self._add_imu(imu)
        self._choices = self._ranked()
        self.likeliest = self.by(self._choices[0])

    @cached_property
    def others(self) -> list[Estimate]:
        """By fewer sensors, or by one that is set aside."""
        return [self.by(sources) for sources in self._choices[1:]]

    @property
    def is_disputed(self) -> bool:
        """Whether a sensor has lately been contradicted."""
        return bool(self._filter.health[IMU].doubt or self._filter.health[ODOMETRY].doubt)

    def odds_against(self, T: Array) -> float:
        """The log odds of the likeliest prediction over a pose `T`, before any scan.

        Either its sensors have missed a motion, or they are wrong and the vehicle has gone on as
        it was going.
        """
        health, sources, smooth = self._filter.health, self.likeliest.sources, self.by((SMOOTH,))
        sound = sum(health[s].soundness if s in health else -math.log(FAULT) for s in sources)
        ours, theirs = (self.penalty(U, smooth, FIT_NOISE) for U in (self.pose(self.likeliest), T))
        return sound + min(tail_cost(self.penalty(T, self.likeliest)), max(theirs - ours, -sound))

    def penalty(self, T: Array, estimate: Estimate, share: float = 1.0) -> float:
        """Half the planar chi-square of a pose under an estimate and a `share` of UNSEEN."""
        apart, P = se3.difference(T, self.pose(estimate)), estimate.state.local_covariance
        apart, P = apart[se3.PLANE], (P + share * np.diag(UNSEEN))[np.ix_(se3.PLANE, se3.PLANE)]
        return float(apart @ np.linalg.solve(P, apart)) / 2

    def pose(self, estimate: Estimate) -> Array:
        """Its pose as the map has it: on the floor, if there is one."""
        floor = self._filter.floor
        return floor.pose(estimate.state.T) if floor else estimate.state.T

    def by(self, sources: tuple[str, ...]) -> Estimate:
        noise, floor = self._filter._noise, self._filter.floor
        model, before = self.models[sources[0]], self._state
        before = self._inertial if sources[0] == IMU else before
        step = model.transition(before, noise[sources[0]].scale)
        state, wheel_update = propagate(before, step), None
        if ODOMETRY in sources[1:]:
            rolled = self.models[ODOMETRY]
            assert isinstance(rolled, wheels.Wheels)
            rolling, innovation, added = rolled.update(before, step, state, noise[ODOMETRY].scale)
            wheel_update = innovation, added
            state, sources = (rolling, sources) if innovation.chi_square < GATE else (state, (IMU,))
        if floor and sources[0] == IMU:
            state = floor.guiding(state)
        return Estimate(state, sources, model, state, wheel_update)

    def update(self, scan: PoseMeasurement) -> Estimate:
        best = self.likeliest
        innovation = scan.innovation(best.state)
        expected = innovation.chi_square < GATE
        if not expected:
            weighed = ((chance, scan.innovation(e.state), e) for chance, e in self._mixture())
            _, innovation, best = max(weighed, key=lambda w: math.log(w[0]) + w[1].log_likelihood)
        state = correct(best.state, innovation, best.state.P[POSE])
        nominal = innovation if best.state is best.predicted else scan.innovation(best.predicted)
        return Estimate(state, *best[1:5], nominal, expected)

    def is_contradicted(self, source: str, scan: PoseMeasurement) -> bool:
        """Whether the scan is beyond the gate of what one sensor alone predicts."""
        state = self.by((source,)).state.widened(POSE, _EXCUSED[source])
        return scan.innovation(state).chi_square > GATE

    def _mixture(self) -> Iterator[tuple[float, Estimate]]:
        for estimate in (self.likeliest, *self.others):
            chance = 1.0 if estimate is self.likeliest else FAULT
            yield chance, estimate
            for size, tail in _TAILS.items():
                Q = wheels.unseen_motion(estimate.state.T, size * UNSEEN, self.seconds)
                yield chance * tail, estimate._replace(state=estimate.state.widened(MOTION, Q))

    def _ranked(self) -> list[tuple[str, ...]]:
        """The sets of sensors that may predict, the likeliest first."""
        trusted: list[tuple[str, ...]] = []
        aside: list[tuple[str, ...]] = []
        for source in (IMU, ODOMETRY):
            if source in self.models:
                (trusted if self._filter.health[source].trusted else aside).append((source,))
        together = [(IMU, ODOMETRY)] if len(trusted) > 1 else []
        return [*together, *trusted, (SMOOTH,), *aside]

    def _add_imu(self, imu: Imu) -> None:
        state = self._state
        if not state.has_gravity:  # it has just begun, or was set aside
            rolled = self.models.get(ODOMETRY)
            state = imu.started(state, rolled.twist if isinstance(rolled, wheels.Wheels) else None)
            if self.epoch.T_odom_base is not None:
                down = self.epoch.T_odom_base[:3, :3] @ (state.x[GRAVITY] @ state.T[:3, :3])
                self.imu_is_tilted = -down[2] < _UPRIGHT * G
        if not self.imu_is_tilted:
            self.models[IMU], self._inertial = imu, state

"""The filter carried to a scan's time by each set of sensors, and updated by that scan.

A prediction is heavy-tailed. Besides its nominal Gaussian, the vehicle may have moved unseen, or
a sensor may be wrong. When a scan is far from the nominal one, the likeliest of these is updated.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple, Protocol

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
from .smooth import TwistStatistics, Smooth
from .state import (
    GRAVITY,
    LINEAR,
    MOTION,
    POSE,
    State,
)

IMU, ODOMETRY, SMOOTH = "imu", "wheels", "smooth"
UNSEEN = np.array([0.1, 0.1, 0.1, 0.03, 0.03, 0.03]) ** 2  # the motion of a slip or a bump
FIT_NOISE = 0.01  # the variance of a good fit, as a share of that

GATE = 22.5  # chi-square of six degrees of freedom, at a probability of 0.001
_TAILS = {1.0: 1e-2, 100.0: 1e-4}  # multiples of UNSEEN, with their probabilities
_UPRIGHT = math.cos(math.radians(50))  # gravity is nearer than this to the odometry's down
# m and rad, one sigma: wheels are not blamed for the rocking that they cannot measure.
_EXCUSED = {ODOMETRY: np.diag([0, 0, 1.0, 1.0, 1.0, 0]), IMU: np.zeros((6, 6))}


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


class Start(Protocol):
    """What a prediction reads of the filter."""

    state: State
    epoch: Epoch | None
    floor: Floor | None
    clocks: Clocks
    health: dict[str, Health]
    twists: TwistStatistics
    noise: dict[str, AdaptiveNoise]


def tail_cost(penalty: float) -> float:
    """Minus the log odds of a motion that went unseen, against the likeliest such motion.

    `penalty` is half its chi-square under UNSEEN. A wider tail is thinner, in three dimensions.
    """
    likeliest = max(_TAILS.values())
    costs = (penalty / s + 1.5 * math.log(s) + math.log(likeliest / p) for s, p in _TAILS.items())
    return min(costs)


class Prediction:
    """The filter carried to an epoch, by each set of sensors."""

    def __init__(self, start: Start, epoch: Epoch) -> None:
        self.epoch, self._filter, self._state = epoch, start, start.state
        self.last_covariance = start.state.local_covariance
        before = start.epoch or epoch.at_stamp()

        def interval(source: str) -> Interval:
            clocks = start.clocks.of(source, before.sensor), start.clocks.of(source, epoch.sensor)
            return Interval(before, epoch, clocks)

        between = interval(ODOMETRY)
        self.seconds, self.imu_is_tilted = between.seconds, False
        self.models: dict[str, Model] = {SMOOTH: Smooth(between, start.twists)}
        if before.odometry and epoch.odometry and not epoch.is_reset_since(before):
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
        noise, floor = self._filter.noise, self._filter.floor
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

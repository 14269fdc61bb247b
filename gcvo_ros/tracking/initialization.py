"""The start of a new map, when the first sweeps were deskewed at a guessed velocity and tilt.

They are kept. Whenever later scans tell the state at the first of them better, the map is made
again from there. With an IMU that also levels it.
"""

import math

import numpy as np

from ..config import Config
from ..estimation.epoch import Epoch
from ..estimation.filter import Filter
from ..estimation.prediction import IMU, Estimate
from ..estimation.imu import uncalibrated
from ..estimation.preintegration import G
from ..estimation.state import ACCEL_BIAS, DRIFT, GRAVITY, LEVEL, LINEAR, TWIST, WHEELS, State
from ..geometry import se3
from ..geometry.compiled import Array
from .odometry import CONTRADICTED, Odometry
from .step import Step
from .sweep import Sweep, skew

_SECONDS, _SWEEPS, _REPLAYS = 2.0, 25, 6  # after any of these, the start stands
_SKEW = 0.01  # voxels in the first sweep that are worth a replay
_LOOSE = 0.1  # and one sigma of the origin
LEVEL_ENOUGH = math.radians(0.7)  # likewise; the bias of a cheap accelerometer tilts it as much
_FALSE_TILT = 0.01  # the probability of turning a map that is level
_SPEED = 0.3**2  # (m/s)^2 that a replay leaves open, for gravity to be found again
_UNSETTLED = 4  # sweeps, within which a contradicted map is the one that is wrong
_MISJUDGED = np.diag([10.0, 10.0, 0.1, 0.01, 0.01, 0.05]) ** 2


class Initialization:
    """Steps an odometry that has no map yet. `level` lets gravity set the map's roll and pitch."""

    def __init__(self, odometry: Odometry, level: bool) -> None:
        self.odometry, self.done = odometry, False
        self._start, self._level = odometry.filter.copy(), level
        self._given = odometry.filter.state.T  # the first pose, before gravity has turned it
        self._sweeps: list[Sweep] = []
        self._variance, self._replays = math.inf, 0
        self._radius = 0.0

    @property
    def levels(self) -> bool:
        return self._level and not self.odometry.filter.floor

    def step(self, sweep: Sweep, config: Config) -> Step:
        if self.done or not (self._sweeps or sweep.usable):
            return self.odometry.step(sweep, config)
        if not self._sweeps and self.odometry.filter.epoch:  # it has driven blind until now
            T = self._carried(self.odometry.filter, sweep.epoch.at_stamp(), sweep, config).state.T
            self._start = self._start.placed(T, np.zeros((6, 6)))
        self._sweeps.append(sweep)
        step = self._replay(config) if len(self._sweeps) == 1 else self._next(sweep, config)
        last = abs(sweep.epoch.since(self._sweeps[0].epoch)) > _SECONDS
        last = last or len(self._sweeps) == _SWEEPS
        while self._replays < _REPLAYS and not self.done and self._revise(config, last):
            step, self._replays = self._replay(config), self._replays + 1
        health = self.odometry.filter.health[IMU]
        if self.levels and (not health.trusted or (self.done and health.doubt)):
            step = self._unlevelled(config)
        self.done = self.done or last
        state = self.odometry.filter.state
        if self.done or not (self.levels and state.x[GRAVITY].any()):
            return step
        tilting = np.diag([0, 0, 0, 1, 1, 0]) * _tilt_variance(state)  # the map may yet be turned
        tilting = se3.levered(tilting, state.T[:3, 3] - self._start.state.T[:3, 3])
        return step._replace(
            output=step.output._replace(covariance=step.output.covariance + tilting)
        )

    def _next(self, sweep: Sweep, config: Config) -> Step:
        step = self.odometry.step(sweep, config)
        if step.reason != CONTRADICTED or len(self._sweeps) > _UNSETTLED or sweep.epoch.odometry:
            return step
        # The first speed was misjudged, and a map of a few scans is no loss.
        self._start = Filter(step.output.T, np.zeros((6, 6)))
        self._start.state = self._start.state.reset(DRIFT, step.output.covariance + _MISJUDGED)
        self._sweeps, self._variance = [sweep], math.inf
        return self._replay(config)

    def _unlevelled(self, config: Config) -> Step:
        """Start again without an IMU that the scans have contradicted."""
        self._start.state, self._level = self._start.state._replace(T=self._given), False
        self._start.restart_imu()
        self._start.health[IMU] = self.odometry.filter.health[IMU]  # it must prove itself anew
        self._sweeps = [s._replace(epoch=s.epoch._replace(imu=None)) for s in self._sweeps]
        return self._replay(config)

    def _replay(self, config: Config) -> Step:
        self.odometry.restart(self._start.copy())
        steps = [self.odometry.step(sweep, config) for sweep in self._sweeps]
        self._radius = steps[0].cloud.radius
        return steps[-1]

    @staticmethod
    def _carried(filter: Filter, epoch: Epoch, sweep: Sweep, config: Config) -> Estimate:
        return filter.copy().predict(epoch, config.planar or sweep.flat).likeliest

    def _revise(self, config: Config, last: bool) -> bool:
        """Carry the filter back to the first stamp, and start from there if that matters."""
        first, revised = self._sweeps[0], self._start.copy()
        back = self._carried(self.odometry.filter, first.epoch.at_stamp(), first, config)
        inertial, variance = IMU in back.sources, back.state.P[LINEAR, LINEAR].trace()
        seen = self.odometry.estimate
        if inertial and not (seen and seen.expected and IMU in seen.sources):
            return False  # an IMU that has just missed a scan would carry it anywhere
        better, self._variance = variance < 1.5 * self._variance, min(variance, self._variance)
        self.done = len(self._sweeps) > _UNSETTLED and not inertial
        tilt = self._tilt(back.state, last) if inertial and self.levels else np.zeros(6)
        if not (
            tilt.any()
            or (better and len(self._sweeps) > 1 and (inertial or len(self._sweeps) == 2))
        ):
            return False
        revised.state = _restarted(self._start.state, back.state, tilt, inertial)
        new, old = (
            first.path(self._carried(f, first.epoch, first, config)) for f in (revised, self._start)
        )
        # Until the first speed is known, the origin is unsure by the first sweep's travel.
        unsure = self._start.state.P[LINEAR, LINEAR].trace()
        is_surer = unsure * first.epoch.middle**2 > (_LOOSE * first.voxel) ** 2 and unsure > 4 * (
            revised.state.P[LINEAR, LINEAR].trace()
        )
        if not (tilt.any() or is_surer or skew(new, old, self._radius) > _SKEW * first.voxel):
            return False
        self._start = revised
        return True

    def _tilt(self, state: State, last: bool) -> Array:
        """The turn that would level the map, if it is surely not level.

        It is tested at every sweep, so all but the `last` test share one probability of error.
        """
        turn = se3.log(se3.turn_between(state.x[GRAVITY] / G, np.array([0, 0, -1.0])))
        gate = -2 * math.log(_FALSE_TILT / (1 if last else _SWEEPS))  # chi-square, in the plane
        sure = len(self._sweeps) == 1 or turn @ turn > gate * _tilt_variance(state)
        return turn * (sure and turn @ turn > LEVEL_ENOUGH**2)


def _tilt_variance(state: State) -> float:
    """Of gravity less the accelerometer's bias, since only turning tells the two apart."""
    J = np.zeros((2, len(state.x)))
    J[:, GRAVITY], J[:, ACCEL_BIAS] = np.eye(2, 3), -state.T[:2, :3]
    return float((J @ state.P @ J.T).trace() / (2 * G**2))


def _restarted(start: State, back: State, tilt: Array, inertial: bool) -> State:
    """`start` with what `back` knows. The sensors' parts are as unsure as ever: the scans recur."""
    state = State(se3.nudged(start.T, tilt), start.x, start.P)
    state = state.reset(TWIST, back.P[TWIST, TWIST], back.twist)
    state.x[WHEELS] = back.x[WHEELS]
    if not inertial:
        return state
    gravity = se3.exp(tilt)[:3, :3] @ back.x[GRAVITY]
    return uncalibrated(state.widened(LINEAR, _SPEED * np.eye(3)), gravity).cloned(GRAVITY, LEVEL)

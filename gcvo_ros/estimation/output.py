"""The filter's estimate at a scan's stamp, on the odometry's clock."""

from typing import NamedTuple

import numpy as np

from ..geometry.compiled import Array, formula
from ..geometry.linear import multiply
from ..geometry.rigid import add_to_column, levered_twist, split_twist, turned_twist, unit_twist
from ..geometry.vectors import split_pose, sub
from .epoch import Clock
from .filter import Filter
from .prediction import IMU, ODOMETRY, Estimate
from .floor import on_the_floor
from .state import DRIFT, TWIST, axes_of

_TWIST, _DRIFT = TWIST.start, DRIFT.start
_SUSPECT = 3.0  # sigmas, from which a time offset that is not yet applied counts as an error


class Output(NamedTuple):
    T: Array
    covariance: Array  # against the map's origin
    twist: Array  # in the base frame
    twist_covariance: Array


def _source(filter: Filter, inertial: bool) -> str:
    return IMU if inertial and not (filter.epoch and filter.epoch.odometry) else ODOMETRY


def published_clock(filter: Filter, inertial: bool) -> Clock:
    """The odometry's, or with no odometry the IMU's. Where neither counts, the scan's."""
    epoch = filter.epoch
    assert epoch
    clock = filter.clocks.of(source := _source(filter, inertial), epoch.sensor)
    runs = inertial or bool(epoch.odometry and filter.health[source].trusted)
    return clock if runs and clock.confirmed and not epoch.paired else Clock(0.0, *clock[1:])


@formula
def _covariance(
    T: Array, later: Array, x: Array, P: Array, seconds: float, clock: int, J: Array, out: Array
) -> None:
    """Of the pose `later`, `seconds` after `T`. `clock` is the column of its offset, or 0."""
    R, t = split_pose(later)
    for k in range(6):
        swing = levered_twist(unit_twist(k), sub(t, split_pose(T)[1]))
        add_to_column(J[0], 0, k, swing, 1.0)
        add_to_column(J[0], 0, _DRIFT + k, swing, 1.0)
        add_to_column(J[0], 0, _TWIST + k, turned_twist(R, unit_twist(k)), seconds)
    if clock:
        add_to_column(J[0], 0, clock, turned_twist(R, split_twist(x[_TWIST:])), -1.0)
    multiply(J[0], P, J[1])
    for a in range(6):
        for b in range(a + 1):
            value = (out[a, b] + out[b, a]) / 2
            for k in range(len(x)):
                value += J[1, a, k] * J[0, b, k]
            out[a, b] = out[b, a] = value


def at_stamp(filter: Filter, estimate: Estimate, shared: Array) -> Output:
    """After `filter` has accepted `estimate`. `shared` is the error that it takes for the map's."""
    (now, x, P), epoch, inertial = filter.state, filter.epoch, IMU in estimate.sources
    assert epoch
    clock, covariance = published_clock(filter, inertial), shared.copy()
    seconds = -epoch.middle - clock.offset
    T = now @ estimate.path(np.array([seconds]))[0] if seconds else now
    late = filter.clocks.of(_source(filter, inertial), epoch.sensor).offset + x.item(clock.column)
    is_suspect = late**2 > _SUSPECT**2 * P.item(clock.column, clock.column)
    if is_suspect and not (clock.offset or epoch.paired):
        covariance += np.outer(*[axes_of(T) @ x[TWIST] * late] * 2)
    column = clock.column if clock.offset else 0
    _covariance(now, T, x, P, seconds, column, np.zeros((2, 6, len(x))), covariance)
    if filter.floor:
        T, covariance = filter.floor.pose(T), on_the_floor(covariance)
    return Output(T, covariance, x[TWIST], P[TWIST, TWIST])

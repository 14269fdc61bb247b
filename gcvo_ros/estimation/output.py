"""The filter's estimate at a scan's stamp, on the odometry's clock."""

from typing import NamedTuple

import numpy as np

from ..geometry import se3
from ..geometry.compiled import Array
from .epoch import Clock
from .filter import IMU, ODOMETRY, Estimate, Filter
from .floor import on_the_floor
from .state import DRIFT, POSE, TWIST, axes_of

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
    return clock if runs and clock.confirmed and not epoch.paired else clock._replace(offset=0.0)


def at_stamp(filter: Filter, estimate: Estimate, shared: Array) -> Output:
    """After `filter` has accepted `estimate`. `shared` is the error that it takes for the map's."""
    state, epoch = filter.state, filter.epoch
    assert epoch
    clock = published_clock(filter, inertial=IMU in estimate.sources)
    seconds, T = -epoch.middle - clock.offset, state.T
    if seconds:
        T = T @ estimate.path(np.array([seconds]))[0]
    J, axes = np.zeros((6, len(state.x))), axes_of(T)
    J[:, POSE] = J[:, DRIFT] = se3.lever(T[:3, 3] - state.T[:3, 3])
    J[:, TWIST] = axes * seconds
    read_at = filter.clocks.of(_source(filter, IMU in estimate.sources), epoch.sensor).offset
    late, variance = read_at + state.x[clock.column], state.P[clock.column, clock.column]
    if clock.offset:
        J[:, clock.column] = -axes @ state.twist
    elif late**2 > _SUSPECT**2 * variance and not epoch.paired:
        shared = shared + np.outer(*[axes @ state.twist * late] * 2)
    covariance = J @ state.P @ J.T + shared
    covariance = (covariance + covariance.T) / 2
    if filter.floor:
        T, covariance = filter.floor.pose(T), on_the_floor(covariance)
    return Output(T, covariance, state.twist, state.P[TWIST, TWIST])

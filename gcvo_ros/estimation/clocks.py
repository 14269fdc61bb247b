"""The time offsets of each LiDAR against the wheels and the IMU (Li and Mourikis, 2014).

Most clocks agree, and an offset shows only while the twist changes. So a sensor is read at the
scans' own stamps, and the pose is published for them, until the filter is sure of an offset.
"""

import math
from typing import NamedTuple

import numpy as np

from ..config import JUMP_NS
from .epoch import Clock
from .state import State

_ANY_OFFSET = 0.1  # s, one sigma
_LARGEST = 0.35  # s; the streams keep samples for no more
_SURE = 3.0  # sigmas
_LEAST = 0.01  # s; a smaller offset is within the jitter of drivers' stamps
_TELLING, _SHRINKS = 4, 0.9  # scans that must each shrink its variance so, lest one slip passes
_WANDER = 1e-2**2, 3e-4**2  # s^2 each second: until an offset is confirmed, and from then on
_FADING = 0.999  # for each scan, of the largest error that a LiDAR's stamps have shown
_QUICKEST = 0.005  # s; no LiDAR sweeps again so soon
_MOST = 32  # clocks; further LiDARs share the last


class _Stamps(NamedTuple):
    newest_ns: int
    step: float  # s from the one before
    disorder: float  # s


class Clocks:
    def __init__(self) -> None:
        self.known: dict[tuple[str, str], Clock] = {}  # by the source and the LiDAR
        self._told: dict[int, tuple[float, int]] = {}  # a variance, and how often it has shrunk
        self._stamps: dict[str, _Stamps] = {}  # by the LiDAR

    def copy(self) -> "Clocks":
        other = Clocks()
        other.known, other._told = self.known.copy(), self._told.copy()
        other._stamps = self._stamps.copy()
        return other

    def note(self, lidar: str, stamp_ns: int) -> None:
        """Stamps that step back or bunch up, as a busy logger's do, show no smaller offset."""
        last = self._stamps.get(lidar) or _Stamps(stamp_ns, 0.0, 0.0)
        step, error = (stamp_ns - last.newest_ns) * 1e-9, 0.0
        if -JUMP_NS * 1e-9 < step < 0:
            error = -step
        elif 0 < step < _QUICKEST:  # the one before was held up, and caught up with
            error = min(last.step / 2, _LARGEST)
        self._stamps[lidar] = _Stamps(stamp_ns, step, max(last.disorder * _FADING, error))

    def including(self, state: State, source: str, lidar: str) -> State:
        """`state`, with a time offset for this pair."""
        if (source, lidar) in self.known or len(self.known) == _MOST:
            return state
        self.known[source, lidar] = Clock(0.0, len(state.x), _ANY_OFFSET)
        return state.extended(_ANY_OFFSET**2)

    def forgetting(self, state: State, source: str) -> State:
        """`state`, with the time offsets of this source unknown again."""
        for pair, (_, index, *_) in self.known.items():
            if pair[0] == source:
                self.known[pair] = Clock(0.0, index, _ANY_OFFSET)
                self._told.pop(index, None)
                state = state.reset(slice(index, index + 1), np.array([[_ANY_OFFSET**2]]), 0.0)
        return state

    def of(self, source: str, lidar: str) -> Clock:
        return self.known.get((source, lidar)) or [*self.known.values()][-1]

    def relinearized(self, state: State, source: str, lidar: str, seconds: float) -> State:
        """Read the source at the state's offset from now on, if that is certain."""
        if (source, lidar) not in self.known:
            return state
        offset, index, *_ = self.known[source, lidar]
        total = min(max(offset + state.x.item(index), -_LARGEST), _LARGEST)
        sigma = math.sqrt(state.P.item(index, index))
        margin = max(_SURE * sigma, _LEAST) / (2 if offset else 1)
        margin = max(margin, self._stamps[lidar].disorder)
        variance, scans = self._told.get(index, (_ANY_OFFSET**2, 0))
        if sigma**2 < _SHRINKS * variance:
            self._told[index] = sigma**2, scans + 1
        offset = total if abs(total) > margin else 0.0
        confirmed = bool(offset) and scans >= _TELLING
        self.known[source, lidar] = Clock(offset, index, sigma, confirmed)
        x, P = state.x.copy(), state.P.copy()
        x[index] = total - offset
        P[index, index] = min(sigma**2 + _WANDER[confirmed] * abs(seconds), _ANY_OFFSET**2)
        return State(state.T, x, P)

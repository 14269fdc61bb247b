"""Search until the vehicle is found, while scan odometry carries each answer to the present."""

import math
from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, Future
from threading import Event
from typing import NamedTuple, TypeVar

import numpy as np

from ..config import Config
from ..estimation.filter import Filter
from ..estimation.state import LINEAR
from ..geometry import se3
from ..geometry.compiled import Array
from ..mapping.tiles import Tiles
from ..tracking.hypothesis import FOUND, LOST, TRACKING
from ..tracking.initialization import Initialization
from ..tracking.sweep import Sweep
from ..tracking.tracker import Step, Tracker, for_odometry
from .coarse import Window
from .place_index import IndexCache, PlaceIndex
from .places import Keyframe, Relocalization, Search

BEGUN, CONFIRMING = "the search has begun", "a place is being confirmed"
UPSIDE_DOWN = (
    "the map is upside down, as the SLAM of an upside-down LiDAR leaves it, or else the LiDAR's "
    "mount is: the scan fits it only with z down. Turn the map by 180 degrees about x"
)
_KEYFRAMES = 12  # that a search uses
_APART = 4.0  # voxels between them
_CONFIRMATIONS = 3  # later scans that must agree with an unaided search
_LONGEST_PAUSE = 40  # scans between searches
_FLIP_EVERY = 3  # failed searches
R = TypeVar("R")
_Answer = tuple[Relocalization, bool]  # and whether it rests on a trusted hint


class Hint(NamedTuple):
    """Where to look first. A `trusted` one is the user's word, and needs no margin."""

    T: Array
    covariance: Array
    trusted: bool

    def window(self, T: Array) -> Window:
        sigma = np.sqrt(np.diag(self.covariance))
        return Window(T, max(3 * max(sigma[:2]), 4.0), max(3 * sigma[5], math.radians(40)))


class Finder:
    """Searches run on `executor`. With none, `step` waits for them, and so repeats exactly.

    What the `last` tracker has learnt of the sensors is handed on to the next.
    """

    def __init__(
        self, tiles: Tiles, indexes: IndexCache, hint: Hint | None, executor: Executor | None,
        last: Tracker | None,
    ) -> None:  # fmt: skip
        self.reason, self._upside_down, self._indexes = BEGUN, False, indexes
        self.tiles, self._hint, self._executor, self._last = tiles, hint, executor, last
        self._index: PlaceIndex | None = None
        self._T_map_odometer: Array | None = None  # by the hint
        self._stop, self._searches, self._pause, self._waited = Event(), 0, 0, 0
        self.restart()

    def close(self) -> None:
        self._stop.set()

    def narrow(self, hint: Hint) -> None:
        """To where GNSS puts the vehicle now, unless the user has said where it is."""
        if not (self._hint and self._hint.trusted):
            self._hint, self._T_map_odometer = hint, None

    def step(self, sweep: Sweep, config: Config) -> tuple[Tracker, Step] | None:
        """A tracker that has taken this sweep, once the place is certain."""
        if not sweep.usable:
            self.reason = "the scan has no usable points"
            return None
        if self._odometer.tracker.hypothesis.state == LOST:
            self.restart()
        here = self._odometer.step(sweep, for_odometry(config))
        now, sensor = (
            Keyframe(here.cloud, here.T_cloud, sweep.T_base_sensor[:3, 3]),
            sweep.epoch.sensor,
        )
        self._remember(sensor, now)
        if self._hint and self._T_map_odometer is None:
            self._T_map_odometer = self._hint.T @ se3.inverse(here.output.T)
        speed_variance = self._odometer.tracker.filter.state.P[LINEAR, LINEAR].trace()
        if sweep.epoch.duration**2 * speed_variance > sweep.voxel**2:
            return None  # it cannot be deskewed before the next scan shows the speed
        self._waited += 1
        # A map may suit only one of several LiDARs, so they take turns.
        turn = (
            sensor != self._searched_with or self._waited > self._pause + len(self._keyframes) - 1
        )
        if not (self._pending or self._trial) and self._waited > self._pause and turn:
            self._begin(sensor, now, config)
        if self._pending and self._pending.done():
            self._try(here)
        return self._confirm(sweep, config) if self._trial else None

    def restart(self) -> None:
        odometer = Tracker(Tiles(), Filter(np.eye(4), np.zeros((6, 6))))
        if self._last:
            odometer = self._last.fork(Tiles(), self._last.filter.restarted())
        self._odometer = Initialization(odometer, level=False)
        self._keyframes = defaultdict[str, deque[Keyframe]](lambda: deque(maxlen=_KEYFRAMES - 1))
        self._pending: Future[_Answer] | None = None
        self._trial: Tracker | None = None
        self._rivals: Sequence[Array] = ()
        self._unconfirmed, self._searched_with = 0, ""
        if self._T_map_odometer is not None:
            self._hint = None

    def _remember(self, sensor: str, new: Keyframe) -> None:
        if keyframes := self._keyframes[sensor]:
            moved = se3.difference(new.T, keyframes[-1].T)
            if se3.displacement(moved, 8 * new.cloud.voxel) < _APART * new.cloud.voxel:
                return
        keyframes.append(new)

    def _begin(self, sensor: str, now: Keyframe, config: Config) -> None:
        keyframes = [*list(self._keyframes[sensor])[:-1], now]
        flat = now.cloud.flat and self.tiles.flat
        if not self._index or (self._index.cell, self._index.flat) != (now.cloud.voxel, flat):
            self._index = self._indexes.of(self.tiles, now.cloud.voxel, flat)
        index, hint, rivals = self._index, self._hint, self._rivals
        first = self._searches == 0
        window = hint.window(self._T_map_odometer @ now.T) if hint else None  # type: ignore[operator]
        trusted = bool(hint and hint.trusted)
        flip = self.tiles.surveyed and not self._last and self._searches % _FLIP_EVERY == 1

        def job() -> _Answer:
            search = Search(index, keyframes, config, self._stop)
            if hint and window:
                near = search.hinted(window, hint.covariance) if trusted else search.unaided(window)
                if near.T is not None or (trusted and first):
                    return near, trusted
            anywhere = search.unaided(None, rivals)
            if anywhere.T is None and flip:
                flipped = Search(index, [k.flipped() for k in keyframes], config, self._stop)
                self._upside_down = flipped.unaided(None).T is not None
            return anywhere, False

        self._pending = started(job, None if trusted and first else self._executor)
        self._searches, self._waited, self._searched_with = self._searches + 1, 0, sensor
        self._pause = min(self._searches**2 // 2, _LONGEST_PAUSE)

    def _try(self, here: Step) -> None:
        assert self._pending
        pending, self._pending = self._pending, None
        (T, reason, covariance, rival, self._rivals, _), trusted = pending.result()
        if rival and self._last:
            self._last.hypothesis.compare(rival)
        self.reason = UPSIDE_DOWN if reason and self._upside_down else reason or CONFIRMING
        if T is not None:
            odometer = self._odometer.tracker
            filter = odometer.filter.placed(T @ here.T_cloud, covariance)
            self._trial = odometer.fork(self.tiles, filter, FOUND)
            self._unconfirmed = 0 if trusted else _CONFIRMATIONS

    def _confirm(self, sweep: Sweep, config: Config) -> tuple[Tracker, Step] | None:
        assert self._trial
        step = self._trial.step(sweep, config, mapping=False)
        if sweep.epoch.sensor != self._searched_with:
            return None
        if self._trial.hypothesis.state != TRACKING:
            self._trial, self.reason = None, "later scans did not confirm the place"
            return None
        self._unconfirmed -= 1
        return (self._trial, step) if self._unconfirmed < 0 else None


def started(job: Callable[[], R], executor: Executor | None) -> Future[R]:
    """With no executor, it is run at once."""
    if executor:
        return executor.submit(job)
    done: Future[R] = Future()
    done.set_result(job())
    return done

"""Search until the vehicle is found, while scan odometry carries each answer to the present."""

import dataclasses
import math
from collections import deque
from collections.abc import Callable
from concurrent.futures import Executor, Future
from threading import Event
from typing import NamedTuple

import numpy as np

from ..config import Config
from ..estimation.filter import Filter
from ..estimation.state import LINEAR
from ..geometry import se3
from ..geometry.compiled import Array
from ..mapping.tiles import Tiles
from ..tracking.initialization import Initialization
from ..tracking.judge import LOST, TRACKING
from ..tracking.sweep import Sweep
from ..tracking.tracker import Step, Tracker
from .coarse import Window
from .outline import Atlas
from .verdict import Glimpse, Search, Verdict

BEGUN, CONFIRMING = "the search has begun", "a place is being confirmed"
_GLIMPSES, _ENOUGH = 12, 5000  # scans that a search uses, and points after which it needs no more
_APART = 4.0  # voxels between them
_CONFIRMATIONS = 3  # later scans that must agree with an unaided search
_LONGEST_PAUSE = 40  # scans between searches
_FOUND = np.diag([0.1, 0.1, 0.1, 0.03, 0.03, 0.03]) ** 2
_Answer = tuple[Verdict, bool]  # and whether it rests on a trusted hint


class Hint(NamedTuple):
    """Where to look first. A `trusted` one is the user's word, and needs no margin."""

    T: Array
    covariance: Array
    trusted: bool

    def window(self, T: Array) -> Window:
        sigma = np.sqrt(np.diag(self.covariance))
        return Window(T, max(3 * max(sigma[:2]), 4.0), max(3 * sigma[5], math.radians(40)))


class Finder:
    """Searches run on `executor`. With none, `step` waits for them, and so repeats exactly."""

    def __init__(
        self, tiles: Tiles, hint: Hint | None, executor: Executor | None, last: Tracker | None
    ) -> None:
        self.reason, self._last = BEGUN, last
        self._tiles, self._hint, self._executor = tiles, hint, executor
        self._atlas: Atlas | None = None
        self._T_map_scout: Array | None = None  # by the hint
        self._stop = Event()
        self._restart()

    def close(self) -> None:
        self._stop.set()

    def step(self, sweep: Sweep, config: Config) -> tuple[Tracker, Step] | None:
        """A tracker that has taken this sweep, once the place is certain."""
        if not sweep.usable:
            self.reason = "the scan has no usable points"
            return None
        if self._scout.judge.state == LOST:
            self._restart()
        if self._opening.done:
            here = self._scout.step(sweep, _for_scouting(config), mapping=True)
        else:
            here = self._opening.step(sweep, _for_scouting(config))
        now = Glimpse(here.cloud, here.T_cloud, sweep.T_base_sensor)
        self._remember(now)
        if self._hint and self._T_map_scout is None:
            self._T_map_scout = self._hint.T @ se3.inverse(here.output.T)
        if (
            sweep.epoch.duration**2 * self._scout.filter.state.P[LINEAR, LINEAR].trace()
            > sweep.voxel**2
        ):
            return None  # it cannot be deskewed before the next scan shows the speed
        self._waited += 1
        if not (self._pending or self._trial) and self._waited > self._pause:
            self._begin(now, config)
        if self._pending and self._pending.done():
            self._try(here)
        return self._confirm(sweep, config) if self._trial else None

    @property
    def _scout(self) -> Tracker:
        return self._opening.tracker

    def _restart(self) -> None:
        scout = Tracker(Tiles(), Filter(np.eye(4), np.zeros((6, 6))))
        if self._last:
            scout = self._last.fork(Tiles(), self._last.filter.restarted())
        self._opening = Initialization(scout, level=False)
        self._glimpses: deque[Glimpse] = deque(maxlen=_GLIMPSES - 1)
        self._pending: Future[_Answer] | None = None
        self._trial: Tracker | None = None
        self._waited = self._pause = self._doubts = self._searches = 0
        if self._T_map_scout is not None:
            self._hint = None

    def _remember(self, new: Glimpse) -> None:
        if self._glimpses:
            moved = se3.difference(new.T, self._glimpses[-1].T)
            if se3.displacement(moved, 8 * new.cloud.voxel) < _APART * new.cloud.voxel:
                return
        self._glimpses.append(new)

    def _begin(self, now: Glimpse, config: Config) -> None:
        glimpses = [now]
        for earlier in list(self._glimpses)[-2::-1]:
            if sum(len(glimpse.cloud.points) for glimpse in glimpses) < _ENOUGH:
                glimpses.insert(0, earlier)
        flat = now.cloud.flat and self._tiles.flat
        if not self._atlas or (self._atlas.cell, self._atlas.flat) != (now.cloud.voxel, flat):
            self._atlas = Atlas(self._tiles.snapshot(), now.cloud.voxel, flat)
        atlas, hint, first = self._atlas, self._hint, self._searches == 0
        window = hint.window(self._T_map_scout @ now.T) if hint else None  # type: ignore[operator]
        trusted = bool(hint and hint.trusted)

        def job() -> _Answer:
            search = Search(atlas, glimpses, config, self._stop)
            if window:
                near = search.hinted(window) if trusted else search.unaided(window)
                if near.T is not None or (trusted and first):
                    return near, trusted
            return search.unaided(None), False

        self._pending = _start(job, None if trusted and first else self._executor)
        self._searches, self._waited = self._searches + 1, 0
        self._pause = min(self._searches**2 // 2, _LONGEST_PAUSE)

    def _try(self, here: Step) -> None:
        assert self._pending
        pending, self._pending = self._pending, None
        verdict, trusted = pending.result()
        self.reason = verdict.reason or CONFIRMING
        if verdict.T is not None:
            covariance = self._hint.covariance if trusted and self._hint else _FOUND
            filter = self._scout.filter
            filter = filter.placed(verdict.T @ here.T_cloud, covariance)
            self._trial = self._scout.fork(self._tiles, filter)
            self._doubts = 0 if trusted else _CONFIRMATIONS

    def _confirm(self, sweep: Sweep, config: Config) -> tuple[Tracker, Step] | None:
        assert self._trial
        step = self._trial.step(sweep, config, mapping=False)
        if not (self._trial.judge.state == TRACKING and step.evidence and step.evidence.convincing):
            self._trial, self.reason = None, "later scans did not confirm the place"
            return None
        self._doubts -= 1
        return (self._trial, step) if self._doubts < 0 else None


def _for_scouting(config: Config) -> Config:
    plain = config.method == "gcvo" and config.target == "map"
    return config if plain else dataclasses.replace(config, method="gcvo", target="map")


def _start(job: Callable[[], _Answer], executor: Executor | None) -> Future[_Answer]:
    if executor:
        return executor.submit(job)
    done: Future[_Answer] = Future()
    done.set_result(job())
    return done

"""Searches of the map, which run beside the scans: first around a hint, and then everywhere."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, Future
from threading import Event
from typing import NamedTuple, TypeVar

import numpy as np

from ..geometry import se3
from ..geometry.compiled import Array
from .field import Field
from .indexes import Indexes
from .proposals import Hint, Search
from .view import View
from .weighted_set import NONE, Hypotheses

FOUND = 0.99  # the probability from which a place is taken up
_LONGEST_PAUSE = 40  # scans between searches
_FLIP_EVERY = 3  # searches
R = TypeVar("R")


class _Answer(NamedTuple):
    found: Hypotheses
    views: Sequence[View]  # they hold at the last
    decided: bool  # they and the known ones leave one place probable
    upside_down: bool = False  # the views fit the map only so


class Searcher:
    """Searches run on `executor`. With none they are waited for, and so repeat exactly."""

    def __init__(self, indexes: Indexes, executor: Executor | None) -> None:
        self._indexes, self._executor, self._stop = indexes, executor, Event()
        self._pending: Future[_Answer] | None = None
        self._unbound: Hint | None = None  # of the base at the next scan
        self._hint: Hint | None = None  # of the odometry's origin
        self.height = 0.0  # of the floor in the map, for a 2D laser
        self.count = self._waited = 0
        self.upside_down = False
        self.has_confirmed = False  # the last search has left one place probable
        self.has_just_given = False  # the user's word, which needs no margin

    @property
    def busy(self) -> bool:
        return self._pending is not None

    def close(self) -> None:
        self._stop.set()

    def propose(self, hint: Hint) -> None:
        """The user's word is not replaced by another's."""
        if hint.odds:
            self._unbound, self.height = hint, float(hint.T[2, 3])
        elif not any(own and own.odds for own in (self._unbound, self._hint)):
            self._unbound = hint

    def bind(self, T_odometry_base: Array) -> None:
        """From here on, a hint moves along with the odometry."""
        if hint := self._unbound:
            self._hint, self._unbound = hint._replace(T=hint.T @ se3.inverse(T_odometry_base)), None

    def rest(self) -> None:
        """Whatever was being searched for no longer matters."""
        if self._pending:
            self._stop.set()
            self._stop, self._pending = Event(), None
        self._hint, self.count, self._waited = None, 0, 0
        self.has_just_given = self.has_confirmed = self.upside_down = False

    def is_due(self) -> bool:
        """Called for each scan that wants a search. The pauses grow while searches fail."""
        self._waited += 1
        return self._waited > min(self.count**2 // 2, _LONGEST_PAUSE)

    def weighed(self, hypotheses: Hypotheses, view: View) -> Hypotheses:
        """With the word of a hint against the places that lie outside it."""
        if not (hint := self._hint):
            return hypotheses
        apart = np.linalg.norm(hypotheses.poses[:, :2, 3] - (hint.T @ view.T)[:2, 3], axis=1)
        against = math.log(hint.elsewhere) * (apart > math.sqrt(2) * hint.window.radius)
        return hypotheses._replace(gathered=hypotheses.gathered + against)

    def begin(
        self, field: Field, views: Sequence[View], known: Hypotheses, threads: int, flip: bool
    ) -> None:
        if self.busy:
            return
        hint = self._hint and self._hint._replace(T=self._hint.T @ views[-1].T)
        given, flip = (
            bool(hint and hint.odds and not self.count),
            flip and self.count % _FLIP_EVERY == 1,
        )
        index, stop, height = self._indexes.places(views[-1].cloud), self._stop, self.height

        def job() -> _Answer:
            search = Search(index, field, views, threads, stop, height)
            found = search.around(hint) if hint else NONE
            if (decided := is_decided(found)) or given:
                return _Answer(found, views, decided)
            found = found.joined(search.anywhere(known))
            decided = is_decided(known.joined(found).pruned(0))
            if decided or not flip:
                return _Answer(found, views, decided, self.upside_down and not decided)
            flipped = [View([s.flipped() for s in v.scans], v.drift, v.novelty) for v in views]
            other = Search(index, field, flipped, threads, stop, height).anywhere()
            best = known.joined(found).log_odds.max(initial=0.0)
            other = other._replace(gathered=other.gathered - best)
            return _Answer(found, views, False, is_decided(other))

        self._pending, self.has_just_given = started(job, None if given else self._executor), given
        self.count, self._waited = self.count + 1, 0

    def collect(self, field: Field, views: Sequence[View]) -> Hypotheses | None:
        """Those of a search that has ended, carried on to the last of `views`."""
        if not (self._pending and self._pending.done()):
            self.has_just_given = False
            return None
        (found, searched, self.has_confirmed, self.upside_down), self._pending = (
            self._pending.result(),
            None,
        )
        at = searched[-1]
        for view in self._since(searched, views) if found.size else ():
            found, at = found.moved(at, view), view
            found = found._replace(gathered=found.gathered - view.leak).updated(field, view)
        return found

    @staticmethod
    def _since(searched: Sequence[View], views: Sequence[View]) -> Sequence[View]:
        known = set(map(id, searched))
        last = max((k for k, view in enumerate(views) if id(view) in known), default=-1)
        return views[last + 1 :]


def is_decided(found: Hypotheses) -> bool:
    return bool(found.size) and found.place(int(found.log_odds.argmax()))[0] > FOUND


def started(job: Callable[[], R], executor: Executor | None) -> Future[R]:
    """With no executor, it is run at once."""
    if executor:
        return executor.submit(job)
    done: Future[R] = Future()
    done.set_result(job())
    return done

"""New hypotheses, from a coarse search of the whole map or around a hint.

Each is carried back through the views that are remembered, so that it comes with all the evidence
that an older one has gathered.
"""

import math
from collections.abc import Sequence
from functools import partial
from threading import Event
from typing import NamedTuple

import numpy as np

from ..estimation.state import axes_of
from ..geometry import se3
from ..geometry.cloud import Cloud
from ..geometry.compiled import Array, run_jobs
from ..search.coarse import Candidate, Query, Window, candidates, heights, squares
from ..search.place_index import PlaceIndex
from .field import Field
from .kidnaps import KIDNAP
from .view import View
from .weighted_set import NEGLIGIBLE, NONE, OVERTAKEN, Hypotheses

ON_THE_MAP = 20.0  # the odds that a vehicle with no hint is somewhere on the map that it was given
_FEWEST, _MOST = 16, 200  # candidates of the coarse search that are weighed
_TIE = 0.85  # of the best coarse score, that those beyond the fewest must reach
_ENOUGH = 5000  # points, after which no more views go into the coarse search
_QUERIED = 12  # views, at most
_SIGMAS = 3.0  # of a hint, that are searched
_COVERED = 16.3  # chi-square in the plane, at a probability of 0.001
_PLANE = np.ix_(se3.PLANE, se3.PLANE)
_OTHER_HEIGHT = 0.1  # the odds of a height that was not given, as RViz gives none
_BASIN = 4.0  # cells, one sigma, within which a hint is a hypothesis by itself


class Hint(NamedTuple):
    """Where the newest view may have been taken, and the odds of that against "nowhere"."""

    T: Array
    covariance: Array  # along the map's axes
    odds: float
    rough_odds: float = 0.0  # that it is anywhere within `least` instead
    least: tuple[float, float] = (0.0, 0.0)  # m and rad that are searched in any case
    elsewhere: float = 1.0  # the factor that it puts on the odds of any place beyond that

    @property
    def window(self) -> Window:
        sigmas = _SIGMAS * np.sqrt(self.covariance.diagonal())
        return Window(self.T, max(*sigmas[:2], self.least[0]), max(sigmas[5], self.least[1]))

    def squares(self, poses: Array) -> Array:
        """The chi-square of each pose, in x, y and yaw."""
        errors = np.reshape([se3.difference(T, self.T)[se3.PLANE] for T in poses], (-1, 3))
        return (errors @ np.linalg.inv(self.covariance[_PLANE]) * errors).sum(axis=1)

    def density(self, poses: Array) -> Array:
        """Of the odds, over x, y and yaw."""
        covariance, window, squares = self.covariance[_PLANE], self.window, self.squares(poses)
        bell = np.exp(-squares / 2) / math.sqrt(np.linalg.det(math.tau * covariance))
        return self.odds * bell + self.rough_odds / (
            8 * window.radius**2 * min(window.turn, math.pi)
        )


class Search:
    """Of a map, for `views` whose last is the newest. `height` is a 2D robot's, in the map."""

    def __init__(
        self, index: PlaceIndex, field: Field, views: Sequence[View], threads: int, stop: Event,
        height: float = 0.0,
    ) -> None:  # fmt: skip
        self._index, self._field, self._views = index, field, views
        self._threads, self._stop, self._height = threads, stop, height
        back, parts = se3.inverse(views[-1].T), list[Array]()
        for scan in (scan for view in views[::-1][:_QUERIED] for scan in view.scans):
            if sum(map(len, parts)) < _ENOUGH:
                parts.append(se3.transform(back @ scan.T, scan.cloud.points[:, :3]))
        self._cloud = Cloud(np.concatenate(parts), index.cell, views[-1].cloud.flat)
        self._query = Query(self._cloud.points, index.cell, self._cloud.flat)
        sigmas = [0.8 * index.cell] * 2 + [0.3 * index.cell, 0.015, 0.015, 0.6 * self._query.step]
        self._covariance = np.diag(np.square(sigmas))  # of a candidate
        self._volume = math.sqrt(np.prod(math.tau * self._covariance.diagonal()[se3.PLANE]))

    def anywhere(self, known: Hypotheses = NONE) -> Hypotheses:
        """Those that are not `known` already."""
        return self.replayed(self.unweighed(known))

    def unweighed(self, known: Hypotheses = NONE) -> Hypotheses:
        area = np.prod(np.ptp(self._index.snapshot.bounds[:, :2], axis=0) + self._index.cell)
        log_odds = math.log(ON_THE_MAP * self._volume / (math.tau * area))
        poses = self._candidates(None)
        alive = known.poses[known.log_odds > 0]
        return Hypotheses.of(
            poses[~self._near(poses, alive, 1.0).any(axis=1)], self._covariance, log_odds
        )

    def around(self, hint: Hint) -> Hypotheses:
        sigma = math.sqrt(hint.covariance.diagonal()[:2].max())
        own, window = NONE, hint.window
        if hint.odds and sigma < _BASIN * self._index.cell:
            poses = np.array([hint.T, *heights(self._index, self._query, hint.T)])
            poses = poses[:1] if self._cloud.flat else poses
            axes = axes_of(hint.T)
            odds = hint.odds * np.r_[1, np.full(len(poses) - 1, _OTHER_HEIGHT)]
            own = Hypotheses.of(poses, axes.T @ hint.covariance @ axes, np.log(odds))
        if own.size and window.radius + window.turn * self._cloud.radius / 2 < 2 * self._index.cell:
            return self.replayed(own)
        poses, own = self._candidates(window), self.replayed(own)
        odds = np.minimum(hint.density(poses) * self._volume, hint.odds + hint.rough_odds)
        found = self.replayed(Hypotheses.of(poses, self._covariance, np.log(odds + 1e-300)))
        if own.size:  # which stands for all that the hint covers, unless it has missed the best
            covered = hint.squares(found.poses) < _COVERED
            found = found.taken(~covered | (found.latest > own.latest.max() + OVERTAKEN))
        return own.joined(found).pruned(0)

    def replayed(self, new: Hypotheses) -> Hypotheses:
        """Fitted to the newest view, with the evidence of the others.

        A place may have been true from the oldest view on, or only since a kidnap before any other.
        """
        if not new.size or self._stop.is_set():
            return NONE
        field, views = self._field, self._views
        new = new.fitted(field, views[-1], 1.0).looking(field, views[-1]).pruned(0)
        best, back, later = np.full(new.size, -np.inf), new, views[-1]
        rows: Array = np.arange(new.size)
        for view in views[::-1]:
            if view is later:
                back = back._replace(gathered=back.gathered + view.novelty * back.latest)
            else:
                back = back.moved(later, view)._replace(gathered=back.gathered - later.leak)
                back = back.updated(field, view)
            fresh = 1.0 if view is views[0] else KIDNAP - math.expm1(-view.leak)
            best[rows], later = np.maximum(best[rows], back.gathered + math.log(fresh)), view
            odds = back.gathered + new.latest[rows]
            alive = np.flatnonzero(odds > odds.max() - NEGLIGIBLE)
            rows, back = rows[alive], back.taken(alive)
        return new._replace(gathered=best).pruned(0)

    def _candidates(self, window: Window | None) -> Array:
        blocks = squares(self._index, window)

        def search(square: tuple[Array, Array]) -> list[Candidate]:
            if self._stop.is_set():
                return []
            return candidates(self._index, self._query, window, square, len(blocks))

        parts = run_jobs([partial(search, square) for square in blocks], self._threads)
        found = sorted((c for part in parts for c in part), key=lambda c: -c.score)[: 3 * _MOST]
        poses = np.reshape([c.T for c in found], (-1, 4, 4))
        if self._cloud.flat:
            poses[:, 2, 3] = self._height
        rows = np.flatnonzero(~np.tril(self._near(poses, poses, 2.0), -1).any(axis=1))[:_MOST]
        ties = sum(found[k].score >= _TIE * found[0].score for k in rows)
        return poses[rows[: max(ties, _FEWEST)]]

    def _near(self, a: Array, b: Array, cells: float) -> Array:
        """For each two poses, whether they put the view's points within so many cells."""
        shifts = np.linalg.norm(a[:, None, :3, 3] - b[:, :3, 3], axis=2)
        turns = np.linalg.norm(a[:, None, :3, 0] - b[:, :3, 0], axis=2)
        return shifts + turns * self._cloud.radius / 2 < cells * self._index.cell

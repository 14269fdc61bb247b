"""One search: refine the best candidates, and name a place only if it clearly beats all others."""

from collections.abc import Sequence
from functools import partial
from threading import Event
from typing import NamedTuple

import numpy as np

from ..config import Config
from ..geometry import se3
from ..geometry.cloud import Cloud
from ..geometry.compiled import Array, run_jobs
from ..mapping.surfel_map import SurfelMap
from ..mapping.tiles import Tiles
from ..mapping.visibility import View
from ..registration.fit import Fit, register, settle_weak
from ..registration.methods import DEFAULT
from ..registration.pairs import STAGES
from ..registration.solver import Prior
from ..tracking.judge import Evidence
from .coarse import REACH, Candidate, Query, Window, candidates, heights, squares
from .outline import Atlas

_REFINED = 16
_DISTINCT = 1.5  # voxels that the scan's points must move for a place to be another
_ANYWHERE, _NEARBY = 13.0, 5.0  # surfels that fit by chance, in a whole map and around a hint
_MARGIN = 0.15  # of quality
_TIE = 0.9  # among places that score this share of the best, a user's hint decides


class Glimpse(NamedTuple):
    """A scan, and where it was taken in a frame of the caller's choice."""

    cloud: Cloud
    T: Array
    T_base_sensor: Array


class Place(NamedTuple):
    fit: Fit
    evidence: Evidence

    def __str__(self) -> str:
        return f"({self.fit.T[0, 3]:.1f}, {self.fit.T[1, 3]:.1f})"

    def beats_chance(self, chance: float) -> bool:
        """A scan with few surfels fits some place in any building."""
        least = 0.5 + chance / max(self.fit.tally.score, 1.0)
        return self.evidence.convincing and self.evidence.quality > least


class Verdict(NamedTuple):
    T: Array | None  # from the glimpses' frame to the map
    reason: str = ""


class Search:
    """Where on the map were `glimpses` taken? The last is the newest."""

    def __init__(self, atlas: Atlas, glimpses: Sequence[Glimpse], config: Config, stop: Event):
        self._atlas, self._config, self._stop = atlas, config, stop
        self._T_frame_base, flat = glimpses[-1].T, glimpses[-1].cloud.flat
        poses = [se3.inverse(self._T_frame_base) @ glimpse.T for glimpse in glimpses]
        self._views = [
            (View(g.cloud.points, g.T_base_sensor, atlas.cell, flat), T)
            for g, T in zip(glimpses, poses, strict=True)
        ]
        columns = min(g.cloud.points.shape[1] for g in glimpses)
        moved = (se3.transform(T, g.cloud.points) for g, T in zip(glimpses, poses, strict=True))
        self._cloud = Cloud(np.concatenate([p[:, :columns] for p in moved]), atlas.cell, flat)
        self._query = Query(self._cloud.points, atlas.cell, flat)
        self._height = float(self._cloud.points[0, 2]) if flat else None
        self._base_height = 0.0

    def unaided(self, window: Window | None) -> Verdict:
        places = self._refined(self._candidates(window))
        if not places:
            return Verdict(None, "the scan has nothing upright in common with the map")
        best = max(places, key=lambda place: place.evidence.quality)
        if not best.beats_chance(_ANYWHERE):
            return Verdict(None, _poor(best))
        if len(best.fit.seen.weak):
            return Verdict(None, "the scan could slide along this place; drive on")
        quality = best.evidence.quality
        for other in places:
            close = other.evidence.quality > quality - max(_MARGIN, 1 - quality)
            if close and self._apart(best.fit.T, other.fit.T):
                return Verdict(None, f"the places at {best} and {other} look alike; drive on")
        return self._verdict(best)

    def hinted(self, window: Window) -> Verdict:
        """The user says that it is here, so places need not be told apart by the scan."""
        own = [window.T, *heights(self._atlas, self._query, window.T)]
        self._base_height = float(window.T[2, 3])
        places = self._refined(own + self._candidates(window)[: _REFINED // 2])
        good = [place for place in places if place.beats_chance(_NEARBY)]
        if not good:
            best = max(places, key=lambda place: place.evidence.quality)
            return Verdict(None, f"near the given pose, {_poor(best)}")
        best = max(good, key=lambda place: place.fit.tally.score)
        ties = [p for p in good if p.fit.tally.score >= _TIE * best.fit.tally.score]
        nearest = min(ties, key=lambda p: self._moved(p.fit.T, window.T))
        slides = len(nearest.fit.seen.weak) or self._apart(best.fit.T, nearest.fit.T, 4.0)
        return self._verdict(nearest if slides else best)

    def _verdict(self, place: Place) -> Verdict:
        T = place.fit.T
        if self._config.planar:
            T = se3.from_euler(T[0, 3], T[1, 3], T[2, 3], se3.yaw_of(T))
        return Verdict(T @ se3.inverse(self._T_frame_base))

    def _candidates(self, window: Window | None) -> list[Array]:
        def search(square: tuple[Array, Array]) -> list[Candidate]:
            stopped = self._stop.is_set()
            return [] if stopped else candidates(self._atlas, self._query, window, square)

        jobs = [partial(search, square) for square in squares(self._atlas, window)]
        found = [c for part in run_jobs(jobs, self._config.threads) for c in part]
        kept: list[Array] = []
        for _, T in sorted(found, key=lambda c: -c.score):
            if self._cloud.flat:
                T[2, 3] = self._base_height
            if all(self._apart(T, other, 3.0) for other in kept):
                kept.append(T)
            if len(kept) == _REFINED:
                break
        return kept

    def _refined(self, poses: list[Array]) -> list[Place]:
        cloud, voxel = self._cloud, self._atlas.cell
        height = None if self._height is None else self._height + self._base_height
        target = SurfelMap(Tiles.frozen(self._atlas.snapshot), voxel, height)
        for T in poses:
            target.include(T[:3, 3], 1.5 * REACH * voxel)
        loose = np.diag(np.repeat([1 / voxel**2, 100.0], 3))
        places = []
        for T in poses:
            prior = Prior(T, loose, se3.PLANE if cloud.flat else se3.SPACE)
            fit = register(DEFAULT, cloud, target, T, prior, STAGES[2:])
            fit = settle_weak(fit, cloud, target, prior, appearance=False)
            walls = target.surfels(0).gaussians
            conflict = np.mean([view.conflict(walls, fit.T @ at) for view, at in self._views])
            places.append(Place(fit, Evidence.of(fit, float(conflict))))
        return places

    def _moved(self, A: Array, B: Array) -> float:
        return se3.displacement(se3.difference(A, B), self._cloud.radius / 2)

    def _apart(self, A: Array, B: Array, voxels: float = _DISTINCT) -> bool:
        return self._moved(A, B) > voxels * self._atlas.cell


def _poor(place: Place) -> str:
    return (
        f"the best place matches {place.evidence.upright:.0%} of the scan, "
        f"which passes through {place.evidence.conflict:.0%} of its walls"
    )

"""One search: refine the best candidates, and weigh them against each other and "nowhere"."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import islice, pairwise
from threading import Event
from typing import NamedTuple, TypeVar

import numpy as np

from ..config import Config
from ..geometry import se3
from ..geometry.cloud import Cloud
from ..geometry.compiled import Array, run_jobs
from ..mapping.surfel_map import SurfelMap
from ..mapping.tiles import Tiles
from ..registration.fit import Fit, register, settle_weak
from ..registration.methods import DEFAULT
from ..registration.pairs import STAGES
from ..registration.solver import Prior
from ..tracking.beams import cast
from ..tracking.likelihood import Evidence, novelty
from ..tracking.tracker import LEAST_INLIERS
from .coarse import REACH, Candidate, Query, Window, candidates, heights, squares
from .place_index import PlaceIndex

_REFINED = 16
_ALIKE, _TIE = 64, 0.9  # the most that are refined; of the best coarse score, that those must reach
_ENOUGH = 5000  # points, after which no more keyframes are registered
_DISTINCT = 1.5  # voxels that the scan's points must move for a place to be another
_BASIN = 3.0  # and for two candidates to be refined apart
_SIGMAS = 3.0  # of a covariance, that are searched
# Log odds.
_NOWHERE = 6.0  # against the best place of a whole map, since some place always fits by chance
_FAIR, _OUTSTANDING = 1.5, 4.5  # or else for each view: of the best, and over the second
_RIVAL = 3.0  # by which the best must beat those in any case
_NO_GROUND = 7.0  # against a place with no ground, where one above or below it has all of it
_OFF_THE_HINT = 4.0  # the most that a place loses by being far from where the user said
_BELIEVED = -0.5  # a scan that says nothing, as on an open pad, leaves the user's word standing
_ON_THE_HINT = 1.5  # for a fit that ends just there, as one by chance seldom does
_JUST_THERE = 0.15  # m that the scan's points move
_FOUND = np.diag([0.1, 0.1, 0.1, 0.03, 0.03, 0.03]) ** 2
V = TypeVar("V")


class Keyframe(NamedTuple):
    """A scan, and where it was taken in a frame of the caller's choice."""

    cloud: Cloud
    T: Array
    origin: Array  # of the sensor, on the base

    def flipped(self) -> "Keyframe":
        """As in a frame whose z points down."""
        turn, cloud = np.diag([1.0, -1.0, -1.0, 1.0]), self.cloud
        points = se3.transform(turn, cloud.points)
        return Keyframe(
            Cloud(points, cloud.voxel, cloud.flat), turn @ self.T @ turn, turn[:3, :3] @ self.origin
        )


class Place(NamedTuple):
    fit: Fit
    latest: Evidence
    log_ratio: float  # of all keyframes

    def __str__(self) -> str:
        return f"({self.fit.T[0, 3]:.1f}, {self.fit.T[1, 3]:.1f})"


class Relocalization(NamedTuple):
    T: Array | None  # from the keyframes' frame to the map
    reason: str = ""
    covariance: Array = _FOUND
    evidence: Evidence | None = None  # of the best place, where it looks like others
    rivals: Sequence[Array] = ()  # those places, each as `T`, for the next search to weigh again
    has_twin: bool = False  # a second place would have been good enough by itself


class Search:
    """Where on the map were `keyframes` taken? The last is the newest."""

    def __init__(
        self, index: PlaceIndex, keyframes: Sequence[Keyframe], config: Config, stop: Event
    ):
        self._index, self._config, self._stop = index, config, stop
        self._T_frame_base, flat = keyframes[-1].T, keyframes[-1].cloud.flat
        back = se3.inverse(self._T_frame_base)
        self._keyframes = [keyframe._replace(T=back @ keyframe.T) for keyframe in keyframes[::-1]]
        columns, parts = min(k.cloud.points.shape[1] for k in keyframes), list[Array]()
        for cloud, T, _ in self._keyframes:
            if sum(map(len, parts)) < _ENOUGH:
                parts.append(se3.transform(T, cloud.points)[:, :columns])
        self._cloud = Cloud(np.concatenate(parts), index.cell, flat)
        self._query = Query(self._cloud.points, index.cell, flat)
        self._height = float(self._cloud.points[0, 2]) if flat else None
        self._base_height, self._target = 0.0, dict[float | None, SurfelMap]()

    def unaided(self, window: Window | None, rivals: Sequence[Array] = ()) -> Relocalization:
        poses = [T @ self._T_frame_base for T in rivals]
        return self._among(poses, self._candidates(window), lambda _: True)

    def within(self, covariance: Array) -> Relocalization:
        """Where the keyframes' own frame says, to within `covariance`.

        A place up to twice as far is never given, but is a rival: the covariance may be too small.
        Where there is a twin, the true place may be unmapped, so the best must be twice as near.
        """
        T, sigmas = self._T_frame_base, np.sqrt(covariance.diagonal())
        window = Window(T, _SIGMAS * max(sigmas[:2]), _SIGMAS * sigmas[5])
        spread = window.radius + window.turn * self._cloud.radius / 2
        information, self._base_height = np.linalg.inv(covariance), float(T[2, 3])

        def sigmas_off(pose: Array) -> float:
            error = se3.difference(pose, T)
            return float(error @ information @ error) ** 0.5

        found = self._candidates(window) if spread > _BASIN * self._index.cell else []
        answer = self._among([T], found, lambda pose: sigmas_off(pose) < 2 * _SIGMAS)
        if answer.T is not None and sigmas_off(answer.T @ T) > _SIGMAS / (1 + answer.has_twin):
            return Relocalization(None, "the best place is too far from where it should be")
        return answer

    def _among(
        self, poses: list[Array], found: list[Candidate], is_possible: Callable[[Array], bool]
    ) -> Relocalization:
        """A place is only given once all that the coarse search cannot tell from it are weighed."""
        poses = poses + [c.T for c in found[:_REFINED]]
        places = self._refined(list(self._distinct(poses, lambda T: T)))
        answer = self._decided([place for place in places if is_possible(place.fit.T)])
        if answer.T is None:
            return answer
        places += self._refined([c.T for c in found[_REFINED:]])
        return self._decided([place for place in places if is_possible(place.fit.T)])

    def _decided(self, places: list[Place]) -> Relocalization:
        places = sorted(self._grounded(places), key=lambda p: -p.log_ratio)
        if not places:
            return Relocalization(None, "the scan has nothing upright in common with the map")
        best, *rivals = distinct = list(self._distinct(places, lambda place: place.fit.T))
        chance = np.logaddexp.reduce([-np.inf, *(rival.log_ratio for rival in rivals)])
        # The rivals show how well these scans fit a wrong place of this map.
        views, second = self._novelties().sum(), rivals[0].log_ratio if rivals else np.inf
        stands_out = best.log_ratio > max(_FAIR * views, second + _OUTSTANDING * views)
        if best.log_ratio < _NOWHERE and not stands_out:
            return Relocalization(None, f"the best place {best.latest}")
        if len(best.fit.seen.weak):
            return Relocalization(None, "the scan could slide along this place; drive on")
        if best.log_ratio < chance + (margin := _RIVAL * views**0.5):
            reason = f"the places at {best} and {rivals[0]} look alike; drive on"
            alike = [p for p in distinct[:_ALIKE] if p.log_ratio > best.log_ratio - margin]
            poses = [p.fit.T @ se3.inverse(self._T_frame_base) for p in alike]
            return Relocalization(None, reason, evidence=best.latest, rivals=poses)
        has_twin = any(rival.log_ratio > _NOWHERE for rival in rivals)
        return self._at(best, _FOUND)._replace(has_twin=has_twin)

    def hinted(self, window: Window, covariance: Array) -> Relocalization:
        """The user says that it is here, which is as good as even odds before any scan."""
        own = [window.T, *heights(self._index, self._query, window.T)]
        self._base_height = float(window.T[2, 3])
        places = self._refined(own + [c.T for c in self._candidates(window, _REFINED // 2)])
        sigma = np.sqrt(covariance.diagonal()[se3.PLANE])

        def log_odds(place: Place) -> float:
            error = se3.difference(place.fit.T, window.T) * [1, 1, 0, 0, 0, 1]  # at any height
            prior = -min(np.square(error[se3.PLANE] / sigma).sum() / 2, _OFF_THE_HINT)
            exact = se3.displacement(error, self._cloud.radius / 2) < _JUST_THERE
            exact = exact and not len(place.fit.seen.weak)
            fits = place.fit.quality.inlier_ratio > 2 * LEAST_INLIERS
            return place.log_ratio + prior + _ON_THE_HINT * exact if fits else -np.inf

        best = max(self._grounded(places), key=log_odds)
        if log_odds(best) < _BELIEVED:
            return Relocalization(None, f"near the given pose, the best place {best.latest}")
        visible = best.fit.seen.without(best.fit.seen.weak)
        blind = np.zeros((6, 6)) if visible is None else np.eye(6) - visible
        return self._at(best, _FOUND + blind @ covariance @ blind.T)

    def _grounded(self, places: list[Place]) -> Iterator[Place]:
        """Beams count only upright things, which may look the same a shelf higher."""
        spots = np.array([place.fit.T[:2, 3] for place in places])
        grounds = np.array([place.fit.quality.ground for place in places])
        for place, spot, ground in zip(places, spots, grounds, strict=True):
            stacked = np.linalg.norm(spots - spot, axis=1) < _DISTINCT * self._index.cell
            missing = float(grounds[stacked].max() - ground)
            yield place._replace(log_ratio=place.log_ratio - _NO_GROUND * missing)

    def _at(self, place: Place, covariance: Array) -> Relocalization:
        T = place.fit.T
        if self._config.planar:
            T = se3.from_euler(T[0, 3], T[1, 3], T[2, 3], se3.yaw_of(T))
        return Relocalization(T @ se3.inverse(self._T_frame_base), "", covariance)

    def _candidates(self, window: Window | None, most: int = _ALIKE) -> list[Candidate]:
        blocks = squares(self._index, window)

        def search(square: tuple[Array, Array]) -> list[Candidate]:
            if self._stop.is_set():
                return []
            return candidates(self._index, self._query, window, square, len(blocks))

        jobs = [partial(search, square) for square in blocks]
        found = [c for part in run_jobs(jobs, self._config.threads) for c in part]
        found.sort(key=lambda c: -c.score)
        for candidate in found if self._cloud.flat else ():
            candidate.T[2, 3] = self._base_height
        kept = list(islice(self._distinct(found, lambda c: c.T, _BASIN), most))
        return kept[:_REFINED] + [c for c in kept[_REFINED:] if c.score >= _TIE * kept[0].score]

    def _distinct(
        self, items: Iterable[V], pose_of: Callable[[V], Array], voxels: float = _DISTINCT
    ) -> Iterator[V]:
        """Those that move the scan's points by more than `voxels` from each earlier one."""
        kept, least, radius = list[Array](), voxels * self._index.cell, self._cloud.radius / 2
        for item in items:
            T = pose_of(item)
            if all(se3.displacement(se3.difference(T, other), radius) > least for other in kept):
                kept.append(T)
                yield item

    def _refined(self, poses: list[Array]) -> list[Place]:
        cloud, voxel = self._cloud, self._index.cell
        height = None if self._height is None else self._height + self._base_height
        if height not in self._target:
            self._target[height] = SurfelMap(Tiles.frozen(self._index.snapshot), voxel, height)
        target = self._target[height]
        for T in poses:
            target.include(T[:3, 3], 1.5 * REACH * voxel)
        loose = np.diag(np.repeat([1 / voxel**2, 100.0], 3))
        places, weights, history = [], self._novelties(), self._index.snapshot.history
        for T in poses:
            prior = Prior(T, loose, se3.PLANE if cloud.flat else se3.SPACE)
            fit = register(DEFAULT, cloud, target, T, prior, STAGES[2:])
            fit = settle_weak(fit, cloud, target, prior, appearance=False)
            beams = (
                cast(k.cloud, target.surfels(0), fit.T @ k.T, k.origin, history)
                for k in self._keyframes
            )
            evidence = [Evidence.of(part) for part in beams]
            places.append(Place(fit, evidence[0], float(weights @ [e.log_ratio for e in evidence])))
        return places

    def _novelties(self) -> Array:
        """The share of each keyframe's view that the next one lacks; all of the newest."""
        poses = [keyframe.T for keyframe in self._keyframes]
        return np.array([1.0, *(novelty(a, b, self._index.cell) for a, b in pairwise(poses))])

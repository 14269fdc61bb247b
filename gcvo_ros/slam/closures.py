"""Loop closure: find the latest scans among the keyframes that tracking does not see."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from threading import Event
from typing import Any, NamedTuple

import numpy as np

from ..config import Config
from ..geometry import se3
from ..geometry.cloud import Cloud
from ..geometry.compiled import Array
from ..mapping.surfel_map import SurfelMap
from ..mapping.tiles import Tiles
from ..registration.fit import finish, register
from ..registration.methods import DEFAULT
from ..registration.pairs import STAGES
from ..registration.solver import Prior
from ..search.coarse import REACH
from ..hypotheses import view
from ..hypotheses.field import Field
from ..hypotheses.indexes import Indexes
from ..hypotheses.likelihood import log_ratios
from ..hypotheses.proposals import Hint, Search
from ..hypotheses.searcher import is_decided
from ..hypotheses.view import View, novelty
from ..hypotheses.weighted_set import Hypotheses
from .graph import CLOSURE, Graph
from .solver import UNDERSTATED
from .submaps import Parts

_SEARCHED = 5  # of the latest scans
_LOOP = 0.02  # the odds that they are of a place that has been mapped, if it may be near
_SIGMAS = 3.0  # of the graph's uncertainty, beyond which no loop is closed
_OVERLAP = 15.0  # voxels from a keyframe within which a scan overlaps its points, however small
_SLACK = 0.3, 0.01  # voxels and rad, one sigma, that no graph is surer of
_AGREES = 1.0  # voxels: the most that a scan's fit may differ from the next one's and the odometry
_MISSES = 2  # keyframes in a row that do not fit, which end a chain of closures
_EXACT = np.zeros((6, 6))
_BLIND = np.diag(np.repeat([10.0, 0.3], 3) ** -2.0)  # the information where a scan has none


class Scan(NamedTuple):
    """One that is kept for closing loops."""

    keyframe: int
    T: Array  # in that keyframe
    points: Array
    voxel: float
    flat: bool
    origin: Array  # of the sensor, on the base

    def pose(self, graph: Graph) -> Array:
        return graph.poses[self.keyframe] @ self.T

    def placed(self, graph: Graph) -> view.Scan:
        cloud = Cloud(self.points, self.voxel, self.flat)
        return view.Scan(cloud, self.pose(graph), self.origin)


class Proposal(NamedTuple):
    """A piece of the map that the vehicle may be on."""

    keyframes: Array
    covariance: Array  # of the vehicle against them

    @property
    def radius(self) -> float:
        return 3 * math.sqrt(np.linalg.eigvalsh(self.covariance[:2, :2])[-1])


def proposals(graph: Graph, local: Array, fixed: bool, scan: Scan) -> Iterator[Proposal]:
    """Each piece with keyframes that are near by the graph's uncertainty, but not `local`."""
    if len(local) == len(graph.poses):
        return
    others = np.delete(np.arange(len(graph.poses)), local)
    place = scan.pose(graph)[:3, 3]
    covariances = UNDERSTATED**2 * graph.relative_covariances(scan.keyframe, place, fixed)[others]
    covariances += np.diag(np.repeat([_SLACK[0] * scan.voxel, _SLACK[1]], 3) ** 2)
    distances = np.linalg.norm(graph.places[others, :2] - place[:2], axis=1)
    distances[(others == 0) & fixed] = 0.0
    depth = np.sqrt(np.square(scan.points[::16, :2]).sum(axis=1).mean())
    sigmas = np.sqrt(covariances[:, 0, 0] + covariances[:, 1, 1])
    near = distances < max(depth, _OVERLAP * scan.voxel) + 2 * sigmas
    for piece in np.unique(graph.pieces[others[near]]):
        members = graph.pieces[others] == piece
        nearest = np.flatnonzero(members & near)[distances[members & near].argmin()]
        yield Proposal(others[members], covariances[nearest])


def closed(
    graph: Graph, parts: Parts, keys: list[Any], proposal: Proposal, scans: Sequence[Scan],
    config: Config, stop: Event,
) -> Graph | None:  # fmt: skip
    """With the closures to the points of `keys`, if the likelihood finds the last scans there."""
    old, last = Tiles.of(parts.chunks(keys)), scans[-1].placed(graph)
    cloud, T, indexes = last.cloud, last.T, Indexes(old.snapshot())
    field = indexes.field(cloud, float(T[2, 3]))
    anywhere = proposal.radius > np.linalg.norm(np.ptp(indexes.snapshot.bounds, axis=0))

    def place_of(searched: Sequence[Scan]) -> Array | None:
        recent = [scan.placed(graph) for scan in searched]
        steps = [float(anywhere), *(novelty(a.T, b.T, cloud.voxel) for a, b in pairwise(recent))]
        views = [View([scan], _EXACT, step) for scan, step in zip(recent, steps, strict=True)]
        search = Search(indexes.places(cloud), field, views, config.threads, stop, float(T[2, 3]))
        found = search.anywhere() if anywhere else search.around(_hint(T, proposal.covariance))
        return _place(found, recent[-1].T, proposal.covariance)

    is_adrift = anywhere and proposal.radius > _SIGMAS * UNDERSTATED * REACH * cloud.voxel
    T_old_map = _confirmed(place_of, scans, T) if is_adrift else place_of(scans[-_SEARCHED:])
    if T_old_map is None:
        return None
    chain = _chain(graph, scans[::-1], old, field, T_old_map)
    new = _joined(graph, chain, keys, proposal)
    return new and _met(new, graph, T_old_map)


def carried_on(
    graph: Graph, parts: Parts, keys: list[Any], proposal: Proposal, scans: Sequence[Scan]
) -> Graph | None:
    """With closures for the scans that came after one that is in the graph. It takes no search."""
    old, first = Tiles.of(parts.chunks(keys)), scans[0].placed(graph)
    field = Indexes(old.snapshot()).field(first.cloud, float(first.T[2, 3]))
    return _joined(graph, _chain(graph, scans, old, field, np.eye(4)), keys, proposal)


def _joined(
    graph: Graph, chain: Iterable[tuple[Scan, Array, Array]], keys: list[Any], proposal: Proposal
) -> Graph | None:
    before, fixed = graph, any(not isinstance(key, int) for key in keys)
    for scan, T_scan, covariance in chain:
        distances = np.linalg.norm(graph.places[proposal.keyframes] - T_scan[:3, 3], axis=1)
        nearest = 0 if fixed else int(proposal.keyframes[distances.argmin()])
        T_keyframe = T_scan @ se3.inverse(scan.T)
        graph = graph.joined(nearest, scan.keyframe, CLOSURE, covariance, T_scan[:3, 3], T_keyframe)
    return None if graph is before else graph


def _hint(T: Array, covariance: Array) -> Hint:
    """It is searched twice as far as a closure may be, since the covariance may be too small."""
    return Hint(T, covariance, _LOOP, _LOOP / 10, Hint(T, 4 * covariance, 0).window[1:])


def _place(found: Hypotheses, T: Array, covariance: Array) -> Array | None:
    """What moves the last scans from `T` onto the old points, if one place is probable enough."""
    if not is_decided(found):
        return None
    best = found.poses[found.log_odds.argmax()]
    error = se3.difference(best, T)
    is_near = error @ np.linalg.solve(covariance, error) < _SIGMAS**2
    return best @ se3.inverse(T) if is_near else None


def _confirmed(
    place_of: Callable[[Sequence[Scan]], Array | None], scans: Sequence[Scan], T: Array
) -> Array | None:
    """The place that two stretches of the drive each find by themselves.

    A vehicle that may be out of sight of the map can be where it is only built alike. No rival
    then shows that, but the next stretch fits best elsewhere.
    """
    count = min(len(scans) // 2, _SEARCHED)
    if not count or (later := place_of(scans[-count:])) is None:
        return None
    if (earlier := place_of(scans[-2 * count : -count])) is None:
        return None
    apart = se3.apart(earlier @ T, later @ T, _OVERLAP * scans[-1].voxel)
    return later if apart < 2 * _AGREES * scans[-1].voxel else None


def _chain(
    graph: Graph, scans: Sequence[Scan], old: Tiles, field: Field, T_old_map: Array
) -> Iterator[tuple[Scan, Array, Array]]:
    """The first scan of each keyframe, for as long as they fit, with its pose and covariance."""
    first, firsts = scans[0], {scan.keyframe: scan for scan in reversed(scans)}
    height = float(first.pose(graph)[2, 3] + first.origin[2]) if first.flat else None
    misses, target = 0, SurfelMap(old, first.voxel, height)
    for scan in (s for s in scans if firsts[s.keyframe] is s):
        T = (placed := scan.placed(graph)).T
        cloud, guess = Cloud(scan.points, target.voxel, scan.flat), T_old_map @ T
        target.include(guess[:3, 3], 1.5 * REACH * cloud.voxel)
        loose = np.diag(np.repeat([1 / cloud.voxel**2, 100.0], 3))
        prior = Prior(guess, loose, se3.PLANE if cloud.flat else se3.SPACE)
        fit = register(DEFAULT, cloud, target, guess, prior, STAGES[2:])
        fit = finish(fit, cloud, target, prior, appearance=False)
        apart = se3.apart(fit.T, guess, cloud.radius / 2)
        if scan is first and len(fit.seen.weak):
            return  # it could slide
        if (
            apart < _AGREES * cloud.voxel
            and log_ratios(field, View([placed], _EXACT), fit.T[None]) > 0
        ):
            _, information, shared = fit.measured(cloud, prior)
            yield scan, fit.T, np.linalg.inv(information + _BLIND) + 2 * shared  # the map's as well
            misses, T_old_map = 0, fit.T @ se3.inverse(T)
        elif (misses := misses + 1) == _MISSES:
            return


def _met(graph: Graph, before: Graph, T_old_map: Array) -> Graph:
    """Two pieces may be any turn apart, so one is moved as a whole before they are optimized."""
    old, own = (before.pieces[graph.edges[end][-1]] for end in ("first", "second"))
    if old == own:
        return graph
    moved, T = (old, se3.inverse(T_old_map)) if own == before.pieces[0] else (own, T_old_map)
    poses = graph.poses.copy()
    poses[before.pieces == moved] = T @ poses[before.pieces == moved]
    return replace(graph, poses=poses)

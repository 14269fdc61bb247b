"""Where the odometry lies on the map. The state and the confidence are read off the hypotheses."""

import math
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from ..config import Config
from ..estimation.prediction import ODOMETRY
from ..estimation.state import axes_of
from ..geometry import se3
from ..geometry.compiled import Array
from ..mapping.tiles import Tiles
from ..registration.fit import Fit
from ..tracking.map_updater import COVERED, holds
from ..tracking.odometry import CONTRADICTED, LEAST_INLIERS, NO_POINTS
from ..tracking.step import Loan, Step
from ..tracking.sweep import Sweep
from .aiding import Aid, aided
from .field import Field
from .floors import rises
from .indexes import Indexes
from .kidnaps import CARRIED, KIDNAP, Kidnaps
from .likelihood import described
from .memory import Memory
from .proposals import Hint
from .refiner import Refiner
from .searcher import FOUND, Searcher
from .view import Scan, View, novelty
from .weighted_set import NONE, OVERTAKEN, Hypotheses

SEARCHING, TRACKING, COASTING, LOST = "searching", "tracking", "coasting", "lost"
BEGUN, CONFIRMING = "the search has begun", "a place is being confirmed"
UPSIDE_DOWN = (
    "the map is upside down, as the SLAM of an upside-down LiDAR leaves it, or else the LiDAR's "
    "mount is: the scan fits it only with z down. Turn the map by 180 degrees about x"
)
# Probabilities.
TRACKS = 0.9  # down to which a place stays `tracking`
_LOST = 0.01
_LIFT = 0.01  # that a vehicle that stands still is being taken to another floor

_CONFIRMATIONS = 3  # later scans that must agree with a search
_RIDE = 2 * 10**9  # ns that the shortest ride in a lift takes
_PARKED = 0.02  # the novelty within which the vehicle stands still
_MISSED = np.diag([0.3, 0.3, 0.1, 0.03, 0.03, 0.15]) ** 2  # the motion that a broken odometry hides
_UNREFINED = np.diag([0.1, 0.1, 0.1, 0, 0, 0]) ** 2  # what a hundred beams may be off by
_PLACED = np.diag([0.02, 0.02, 0.02, 0.003, 0.003, 0.003]) ** 2  # of a pose that was mapping
_DISPUTED = 0.05  # m between the wheels and a scan, beyond the noise of either
_EXACT = np.zeros((6, 6))


class Location(NamedTuple):
    state: str
    reason: str = ""
    weight: float = 0.0  # of the place, among the hypotheses
    T_map_odometry: Array | None = None
    covariance: Array = _EXACT  # of the base, along the map's axes
    shared: Array = _EXACT  # and the map's own error
    fit: Fit | None = None


class Locator:
    """The hypothesis that is followed, once there is one, is the first."""

    def __init__(self, tiles: Tiles, indexes: Indexes, executor: Executor | None) -> None:
        self.hypotheses, self.location = NONE, Location(SEARCHING, BEGUN)
        self.aid: Aid | None = None  # for the next scan
        self._indexes, self._memory = indexes, Memory()
        self._searcher = Searcher(indexes, executor)
        self._refiner = Refiner(tiles, indexes.least_voxel)
        self._view: View | None = None  # at which the hypotheses hold
        self._follows = False
        self._sure = False  # of the place that it follows
        self._agreed = 0  # scans in a row on which the best place was probable enough
        self._fits: dict[str, Fit] = {}  # the last of each LiDAR
        self._kidnaps = Kidnaps()
        self._T_views_odometry = np.eye(4)  # the views stay where they are when the odometry moves
        self._shared: Array = _EXACT
        self._parked: tuple[int, Array] = 0, np.eye(4)  # since when, and where

    def close(self) -> None:
        self._searcher.close()
        self._refiner.close()

    def propose(self, hint: Hint) -> None:
        """The vehicle may be there at the next scan."""
        self._searcher.propose(hint)

    def follow(self, step: Step, sweep: Sweep, log_odds: float) -> None:
        """The odometry is in the map's frame, with those odds."""
        self._view = View([Scan(step.cloud, step.T_cloud, sweep.origin)], step.drift)
        self.hypotheses = Hypotheses.of(step.T_cloud[None], _PLACED, log_odds)
        self._follows, self._sure = True, log_odds > 0
        self._searcher.height = float(step.T_cloud[2, 3])

    def loan(self, step: Step, sweep: Sweep, config: Config) -> Loan | None:
        """The map, if it holds the scan nearly whole, or better than the odometry's own does."""
        if config.target != "map" or sweep.voxel < self._indexes.least_voxel:
            return None
        overlap = min(step.fit.quality.overlap, COVERED) if step.fit else 0.0
        fit = self._fits.get(sweep.epoch.sensor)
        serves = step.borrowed or (fit and holds(fit, overlap))
        return Loan(self._refiner.surfels, config) if serves else None

    def moved(self, T: Array) -> None:
        """The odometry has been moved by `T`."""
        self._T_views_odometry = se3.normalized(self._T_views_odometry @ se3.inverse(T))
        if (before := self.location.T_map_odometry) is not None:
            self.location = self.location._replace(T_map_odometry=before @ se3.inverse(T))

    def step(self, step: Step, sweep: Sweep, config: Config) -> Location:
        """After the odometry's `step`: predict, refine, weigh, propose, and choose."""
        seen = self._among_the_views(step)
        if step.borrowed and step.fit:
            self._fits[sweep.epoch.sensor] = step.fit
            self._watch_for_kidnaps(step, sweep)
        is_calm = self.location.state == TRACKING and self._sure and not (step.reason or self.aid)
        if not self._memory.takes_in(seen, sweep) and is_calm and not _needs_a_view(step):
            return self.location._replace(fit=step.fit) if step.borrowed else self.location
        view = self._memory.view_of(seen, sweep)
        self._predict(view, step)
        self._searcher.bind(self._T_views_odometry @ step.output.T)
        if step.reason == NO_POINTS:
            return self._located(view, NO_POINTS)
        if sweep.epoch.duration**2 * step.output.twist_covariance[:3, :3].trace() > sweep.voxel**2:
            return self._located(view, BEGUN)  # it cannot be deskewed until the speed is known
        field = self._indexes.field(view.cloud, self._searcher.height)
        if step.borrowed:
            self._adopt(step)
        elif step.reason == CONTRADICTED:
            self._kidnaps.suspect()
        elif self._follows:
            self._refine(field, view, step, sweep, config)
            self._watch_for_kidnaps(step, sweep)
        view = self._weigh(field, view, step)
        self._propose_floors(view, sweep)
        self._search(field, view, config)
        if self._choose(field, view):
            self._refine(field, view, step, sweep, config)
        return self._located(view, self._doubt(field, view, step))

    def _among_the_views(self, step: Step) -> Step:
        T, axes = self._T_views_odometry, axes_of(self._T_views_odometry)
        T_cloud = se3.normalized(T @ step.T_cloud)
        return step._replace(T_cloud=T_cloud, drift=axes @ step.drift @ axes.T)

    def _predict(self, view: View, step: Step) -> None:
        if self._view and self.hypotheses.size:
            self.hypotheses = self.hypotheses.moved(self._view, view)
        self._view = view
        if step.broken:
            self._memory.views.clear()
        if step.broken and step.reason == CONTRADICTED:
            self._kidnapped(CARRIED)

    def _kidnapped(self, chance: float) -> None:
        """With that chance, so the views before it say little, and the place is sought again."""
        left = self.hypotheses.leaked(chance)[0]
        self.hypotheses = left._replace(covariances=left.covariances + chance * _MISSED)
        self._sure = False
        self._memory.views.clear()
        self._searcher.rest()

    def _refine(self, field: Field, view: View, step: Step, sweep: Sweep, config: Config) -> None:
        T, covariance, shared, self._fits[sweep.epoch.sensor] = self._refiner.refined(
            self.hypotheses.taken([0]), view, sweep, config, field, step.swept, not self._fits
        )
        self._place(T, covariance, shared)

    def _adopt(self, step: Step) -> None:
        """The odometry has itself registered the scan to the map."""
        axes = axes_of(step.T_cloud)
        self._place(step.T_cloud, axes.T @ step.estimate.state.local_covariance @ axes, step.shared)

    def _place(self, T: Array, covariance: Array, shared: Array) -> None:
        poses, covariances = self.hypotheses.poses.copy(), self.hypotheses.covariances.copy()
        poses[0], covariances[0], self._shared = T, covariance, shared
        self.hypotheses = self.hypotheses._replace(poses=poses, covariances=covariances)

    def _watch_for_kidnaps(self, step: Step, sweep: Sweep) -> None:
        """After the scan's fit to the map."""
        fit = self._best_fit if self._sure else None
        turning = math.sqrt(step.output.twist_covariance[3:, 3:].trace())
        blur = turning * sweep.epoch.duration * step.cloud.radius / sweep.voxel
        blur *= step.estimate.expected and not step.reason  # else the upset itself has made it
        if fit and (chance := self._kidnaps.chance(fit, step.upset, blur)) > 1 - TRACKS:
            self._kidnapped(chance)

    @property
    def _best_fit(self) -> Fit | None:
        """That of the LiDAR which suits the map best."""
        return max(self._fits.values(), key=lambda fit: fit.quality.overlap, default=None)

    def _weigh(self, field: Field, view: View, step: Step) -> View:
        hypotheses = self.hypotheses
        if view.novelty and step.reason != CONTRADICTED:
            hypotheses, leak = hypotheses.leaked(KIDNAP)
            view = self._view = self._memory.remember(view, leak)
            hypotheses = hypotheses.updated(field, view, self._sure) if hypotheses.size else NONE
            self.hypotheses = hypotheses.pruned(self._follows)
        elif hypotheses.size:
            self.hypotheses = hypotheses.looking(field, view, self._sure)
        return view

    def _propose_floors(self, view: View, sweep: Sweep) -> None:
        now, (since, place) = sweep.epoch.stamp_ns, self._parked
        if not since or novelty(view.T, place, sweep.voxel) > _PARKED:
            self._parked = now, view.T
        elif (
            abs(now - since) > _RIDE
            and self._sure
            and (map := self._refiner.map)
            and not sweep.flat
        ):
            self._parked, followed = (now, view.T), self.hypotheses.taken([0])
            sensor = (followed.poses[0] @ sweep.T_base_sensor)[:3, 3]
            heights = rises(map.surfels(0).gaussians, sensor)
            others = followed.taken([0] * len(heights))
            others.poses[:, 2, 3] += heights
            others.gathered[:] += math.log(_LIFT / max(len(heights), 1))
            others.covariances[:] += _MISSED / 9
            self.hypotheses = self.hypotheses.joined(others).pruned(1)

    def _search(self, field: Field, view: View, config: Config) -> None:
        """While no place is probable. One that has become so is held against a fresh search."""
        views, searcher = self._memory.up_to(view), self._searcher
        if self._sure and self.hypotheses.place(0)[0] >= TRACKS:
            searcher.rest()
            return
        if (not searcher.has_confirmed) if self._agreed else searcher.is_due():
            searcher.begin(field, views, self.hypotheses, config.threads, flip=not self._follows)
        if (found := searcher.collect(field, views)) is not None:
            joined = searcher.weighed(self.hypotheses.joined(found), view)
            self.hypotheses = joined.pruned(self._follows)

    def _choose(self, field: Field, view: View) -> bool:
        """Follow the best hypothesis, once it is probable enough. Says if that is another."""
        hypotheses, searcher = self.hypotheses, self._searcher
        if not hypotheses.size:
            return False
        best, log_odds = int(hypotheses.log_odds.argmax()), hypotheses.log_odds
        self._sure = self._sure and hypotheses.place(0)[0] >= TRACKS
        if self._follows and log_odds[best] < log_odds[0] + OVERTAKEN:
            best = 0
        if not self._sure:
            given = searcher.has_just_given
            probable = hypotheses.place(best)[0] > (TRACKS if given else FOUND)
            if probable and not (given or self._follows):  # the map may be of another site
                probable = hypotheses.agrees(best, field, self._memory.up_to(view))
            self._agreed = self._agreed + 1 if probable else 0
            searcher.has_confirmed &= probable
            confirmed = self._agreed > _CONFIRMATIONS and searcher.has_confirmed
            if not (confirmed or (probable and given)):
                return False
        is_another = best > 0 or not self._follows
        if is_another or not self._sure:
            self._kidnaps = Kidnaps()
        self._follows, self._sure, self._agreed = True, True, 0
        if is_another:
            self.hypotheses = hypotheses.taken([best, *np.delete(np.arange(hypotheses.size), best)])
            self.hypotheses.covariances[0] += _UNREFINED
            self._fits.clear()
        return is_another

    def _doubt(self, field: Field, view: View, step: Step) -> str:
        """Why the state is not `tracking`, if it is not."""
        if step.reason == CONTRADICTED:
            return CONTRADICTED
        if self._sure:
            if step.reason and not any(holds(fit, COVERED) for fit in self._fits.values()):
                return step.reason
            inliers = max((fit.quality.inlier_ratio for fit in self._fits.values()), default=0.0)
            off = f"only {inliers:.0%} of the scan lies on the map; carrying on by scan odometry"
            return off if inliers < LEAST_INLIERS else ""
        if self._agreed:
            return CONFIRMING
        if self._searcher.upside_down:
            return UPSIDE_DOWN
        poses, log_odds = self.hypotheses.poses, self.hypotheses.log_odds
        if not len(order := np.argsort(-log_odds)):
            begun = self._searcher.busy or not self._searcher.count
            return BEGUN if begun else "the scan has nothing upright in common with the map"
        places = poses[order, :2, 3]
        rivals = np.flatnonzero(np.linalg.norm(poses[order] - poses[order[0]], axis=(1, 2)) > 1)
        if len(rivals) and log_odds[order[rivals[0]]] > 0:
            first, second = (f"({x:.1f}, {y:.1f})" for x, y in places[[0, rivals[0]]])
            return f"the places at {first} and {second} look alike; drive on"
        return f"the best place {described(field, view, poses[order[0]])}"

    def _located(self, view: View, doubt: str) -> Location:
        if not self._follows:
            self.location = Location(SEARCHING, doubt)
            return self.location
        if self.aid:
            poses, covariances, *_ = self.hypotheses
            self._place(*aided(poses[0], covariances[0], self.aid), self._shared)
        (weight, covariance), T = self.hypotheses.place(0), self.hypotheses.poses[0]
        state = LOST if weight < _LOST else COASTING if doubt else TRACKING
        T_map_odometry, axes = T @ se3.inverse(view.T) @ self._T_views_odometry, axes_of(T)
        covariance = axes @ covariance @ axes.T
        self.location = Location(
            state, doubt, weight, T_map_odometry, covariance, self._shared, self._best_fit
        )
        return self.location


def _needs_a_view(step: Step) -> bool:
    """Along a faint direction, the covariance grows from scan to scan. And where the odometry has
    followed a scan against the wheels, the map must check it at once."""
    if step.borrowed:
        return bool(step.fit and len(step.fit.seen.faint))
    innovation = step.estimate.innovation
    if not (innovation and ODOMETRY in step.estimate.sources):
        return False
    return math.hypot(*innovation.residual[:2]) >= _DISPUTED

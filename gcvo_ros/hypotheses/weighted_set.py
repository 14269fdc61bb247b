"""Gaussians about poses of the base in the map, each with its log odds against "nowhere".

It is a Gaussian-sum filter: `moved` predicts, `updated` corrects and weighs, `pruned` thins.
A view counts only as far as it is new, or standing still would make anything certain. But the
latest counts in full, for as long as it is the latest.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ..estimation.state import axes_of
from ..geometry import se3
from ..geometry.compiled import Array
from .beams import HIT, NEW, NO_GROUND
from .field import Field
from .likelihood import outcomes, posteriors, ratios_of, weight_of
from .view import View

NEGLIGIBLE = 16.0  # log odds behind the best, from which a hypothesis is dropped
OVERTAKEN = math.log(10.0)  # and ahead, from which one takes over from another at its place
_MOST = 200  # hypotheses
# The shares of hits that most sites which are only built alike stay under: among the beams that the
# map can judge, small new things aside, and among all.
_ALIKE = 0.85, 2 / 3
_CHECKED = 6  # views, over which the odometry's drift is within a hit
_SAME_PLACE = np.diag([0.15, 0.15, 0.15, 0.05, 0.05, 0.05]) ** 2  # m and rad, a third of the most
_SAME_PLACE_GATE = 9.0
# The least drift, and the bend of a map: in voxels and rad, over the root of a voxel.
_DRIFT = np.array([4e-3, 4e-3, 4e-3, 4e-4, 4e-4, 4e-4])
_IN_THE_PLANE = np.isin(np.arange(6), se3.PLANE)
_APART_FROM_THE_PLANE = np.equal.outer(_IN_THE_PLANE, _IN_THE_PLANE)  # a laser corrects that alone


class Hypotheses(NamedTuple):
    poses: Array  # N x 4 x 4
    covariances: Array  # N x 6 x 6, along the base's own axes
    gathered: Array  # the log odds that the drive has given
    latest: Array  # the log likelihood ratio of the latest view

    @classmethod
    def of(cls, poses: Array, covariance: Array, log_odds: Array | float) -> "Hypotheses":
        count = len(poses)
        covariances = np.broadcast_to(covariance, (count, 6, 6)).copy()
        return cls(poses, covariances, np.zeros(count) + log_odds, np.zeros(count))

    @property
    def size(self) -> int:
        return len(self.poses)

    @property
    def log_odds(self) -> Array:
        return self.gathered + self.latest

    def moved(self, before: View, after: View) -> "Hypotheses":
        """Carried along the odometry, forwards or backwards."""
        T, growth = se3.inverse(before.T) @ after.T, _growth(before, after)
        F = axes_of(T).T @ se3.lever(T[:3, 3])
        covariances = F @ self.covariances @ F.T + growth
        covariances = covariances * _APART_FROM_THE_PLANE if after.cloud.flat else covariances
        return self._replace(poses=self.poses @ T, covariances=covariances)

    def leaked(self, chance: float) -> tuple["Hypotheses", float]:
        """With that `chance` the vehicle is now anywhere. Also returns the fall in log odds."""
        fall = np.logaddexp.reduce(self.gathered + math.log(chance), initial=0.0) - math.log1p(
            -chance
        )
        return self._replace(gathered=self.gathered - fall), float(fall)

    def updated(self, field: Field, view: View, followed: bool = False) -> "Hypotheses":
        """Fitted to a view and weighed by it, as far as it is new."""
        fitted = self.fitted(field, view, view.novelty).looking(field, view, followed)
        return fitted._replace(gathered=fitted.gathered + view.novelty * fitted.latest)

    def looking(self, field: Field, view: View, followed: bool = False) -> "Hypotheses":
        """If the first is `followed`, a rival gains only by as many beams as that one can judge.

        Else a place at the map's edge would lose to any twin that lies wholly on the map.
        """
        shares = outcomes(field, view, self.poses)
        ratios, judged = ratios_of(shares), shares[:, :NO_GROUND].sum(axis=1)
        if followed:
            ratios = np.minimum(
                ratios, ratios * np.minimum((judged[0] + 1e-9) / (judged + 1e-9), 1)
            )
        return self._replace(latest=ratios)

    def fitted(self, field: Field, view: View, power: float) -> "Hypotheses":
        """Each at its posterior under that `power` of the likelihood, and charged for the move.

        The axes are those along which both the prior and the view's surfaces are independent.
        """
        free = se3.PLANE if view.cloud.flat else se3.SPACE
        block = np.ix_(free, free)
        roots = np.linalg.cholesky(
            self.covariances[:, block[0], block[1]] + 1e-12 * np.eye(len(free))
        )
        turns = np.linalg.eigh(roots.swapaxes(1, 2) @ view.information[block] @ roots)[1]
        axes = np.zeros((self.size, len(free), 6))
        axes[..., free] = (roots @ turns[..., ::-1]).swapaxes(1, 2)
        modes, variances, evidence = np.moveaxis(
            posteriors(field, view, self.poses, axes, power), 2, 0
        )
        poses = self.poses @ _motions(np.einsum("nk,nka->na", modes, axes))
        covariances = self.covariances + np.einsum("nk,nka,nkb->nab", variances - 1, axes, axes)
        squares = np.square(axes * np.repeat([1.0, view.cloud.radius / 2], 3))
        level = squares[..., se3.PLANE].sum(axis=2) / squares.sum(
            axis=2
        )  # "nowhere" has ground too
        charge = (level * evidence).sum(axis=1)
        return Hypotheses(poses, covariances, self.gathered + charge, self.latest)

    def agrees(self, k: int, field: Field, views: Sequence[View]) -> bool:
        """Whether the last views hit the map at `k` better than a site that is only built alike."""
        T_map_views = self.poses[k] @ se3.inverse(views[-1].T)
        last = views[-_CHECKED:]
        shares = np.sum([outcomes(field, v, (T_map_views @ v.T)[None])[0] for v in last], axis=0)
        totals = shares[:NO_GROUND].sum() - shares[NEW], sum(weight_of(v.beams) for v in last)
        return bool((shares[HIT] > np.multiply(_ALIKE, totals)).all())

    def taken(self, rows: Array | list[int]) -> "Hypotheses":
        return Hypotheses(*(part[rows] for part in self))

    def joined(self, other: "Hypotheses") -> "Hypotheses":
        return Hypotheses(*map(np.concatenate, zip(self, other, strict=True)))

    def pruned(self, protected: int) -> "Hypotheses":
        """Without the negligible, and `distinct`. The first `protected` stay where they are."""
        if self.size <= protected:
            return self
        kept = self.log_odds > self.log_odds.max() - NEGLIGIBLE
        kept[:protected] = True
        return self.taken(np.flatnonzero(kept)).distinct(protected)

    def distinct(self, protected: int) -> "Hypotheses":
        """The likeliest first, and only one of those that have met."""
        order = protected + np.argsort(-self.log_odds[protected:], kind="stable")
        order = np.r_[np.arange(protected), order[:_MOST]].astype(int)
        places, headings = self.poses[order, :3, 3], self.poses[order, :3, 0]
        apart = np.square(places - places[:, None]).sum(axis=2) / _SAME_PLACE[0, 0]
        apart += np.square(headings - headings[:, None]).sum(axis=2) / _SAME_PLACE[5, 5]
        met, gathered = np.triu(apart < 1, 1), self.gathered.copy()
        for k in range(protected):  # it takes the odds of a twin that was proposed anew
            gathered[k] += (self.log_odds[order[met[k]]] - self.log_odds[k]).max(initial=0.0)
        return self._replace(gathered=gathered).taken(order[~met.any(axis=0)])

    def place(self, k: int) -> tuple[float, Array]:
        """The probability of the place of hypothesis `k`, and the covariance of all there."""
        weights = np.exp(self.log_odds - np.logaddexp.reduce(self.log_odds, initial=0.0))
        if self.size == 1:
            return float(weights[0]), self.covariances[0]
        apart = se3.inverse(self.poses[k]) @ self.poses
        errors = np.hstack([apart[:, :3, 3], Rotation.from_matrix(apart[:, :3, :3]).as_rotvec()])
        squares = (errors @ np.linalg.inv(self.covariances[k] + _SAME_PLACE) * errors).sum(axis=1)
        weights *= squares < _SAME_PLACE_GATE
        spread = (errors.T * weights) @ errors / max(weights.sum(), 1e-300)
        return float(weights.sum()), self.covariances[k] + spread


NONE = Hypotheses.of(np.zeros((0, 4, 4)), np.zeros((6, 6)), 0.0)


def _growth(before: View, after: View) -> Array:
    """The covariance of the odometry's motion, along the axes of the base at its end."""
    arm = after.T[:3, 3] - before.T[:3, 3]
    grown = after.drift - se3.levered(before.drift, arm)
    values, vectors = np.linalg.eigh(grown if grown.trace() >= 0 else -grown)
    axes, voxel = axes_of(after.T).T @ vectors, after.cloud.voxel
    voxels = se3.apart(after.T, before.T, 4 * voxel) / voxel
    least = voxels * (_DRIFT * np.repeat([voxel, 1.0], 3)) ** 2
    return (axes * values.clip(min=0)) @ axes.T + np.diag(least)


def _motions(twists: Array) -> Array:
    T = np.tile(np.eye(4), (len(twists), 1, 1))
    T[:, :3, :3], T[:, :3, 3] = Rotation.from_rotvec(twists[:, 3:]).as_matrix(), twists[:, :3]
    return T

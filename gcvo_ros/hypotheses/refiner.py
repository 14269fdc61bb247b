"""The precise pose of the hypothesis that is followed: each scan, registered to the map."""

import math
from typing import NamedTuple

import numpy as np

from ..config import Config
from ..estimation.prediction import GATE, UNSEEN, tail_cost
from ..estimation.kalman import Innovation
from ..estimation.state import axes_of
from ..geometry import se3
from ..geometry.cloud import Cloud
from ..geometry.compiled import Array
from ..geometry.linear import inverse_of_sum
from ..mapping.surfel_map import SurfelMap
from ..mapping.tiles import Tiles
from ..registration.fit import Fit, finish, held, register
from ..registration.methods import method_for
from ..registration.observability import Observability
from ..registration.solver import Prior
from ..tracking.matcher import stages_for
from ..tracking.odometry import LEAST_INLIERS
from ..tracking.sweep import Sweep
from .field import Field
from .likelihood import log_ratios
from .view import View
from .weighted_set import Hypotheses

_LOOSER, _IDENTITY = np.diag(UNSEEN), np.eye(6)
_SHIFTS = np.diag([1.0, 1.0, 1.0, 0.0, 0.0, 0.0])
_UNTOLD = 10.0  # m; what holds a faint direction recurs in every scan, and is left to the views


class Refined(NamedTuple):
    T: Array
    covariance: Array  # along the base's axes
    shared: Array  # the map's own error, along the map's axes
    fit: Fit


class Refiner:
    """`least_voxel` is the finest that the map's points allow."""

    def __init__(self, tiles: Tiles, least_voxel: float) -> None:
        self._tiles, self._least_voxel = tiles, least_voxel
        self._seen: dict[str, Observability | None] = {}  # the faint directions, by sensor
        self._correction = 0.0  # m by which the last fit has moved the scan
        self.map: SurfelMap | None = None

    def close(self) -> None:
        if self.map:
            self.map.close()
        self.map = None

    def surfels(self, sweep: Sweep, T: Array) -> SurfelMap:
        coarse = sweep._replace(voxel=max(sweep.voxel, self._least_voxel))
        self.map = coarse.surfels_of(self._tiles, self.map, T)
        return self.map

    def refined(
        self, followed: Hypotheses, view: View, sweep: Sweep, config: Config, field: Field,
        swept: float, is_new: bool,
    ) -> Refined:  # fmt: skip
        """A Kalman update by the fit. One that moves far must be likelier than the odometry's word.

        A pose that `is_new` was fitted to this view's beams, so those cannot judge between the two.
        """
        T, covariance, cloud = followed.poses[0], followed.covariances[0], view.cloud
        axes, beyond_a_kernel = axes_of(T), covariance[:3, :3].trace() > (cloud.voxel / 2) ** 2
        start = followed.fitted(field, view, 1.0).poses[0] if beyond_a_kernel else T
        if cloud.voxel < self._least_voxel:
            cloud = Cloud(cloud.points, self._least_voxel, cloud.flat)
        self.surfels(sweep, T)
        P, free = (
            axes @ covariance @ axes.T,
            se3.PLANE if config.planar or sweep.laser else se3.SPACE,
        )
        prior = Prior(T, inverse_of_sum(P, _LOOSER), free)
        fit = self._fit(cloud, start, prior, P, config, sweep.epoch.sensor)
        T_fit, information, shared = fit.measured(cloud, prior, swept)
        if fit.quality.inlier_ratio < LEAST_INLIERS:
            return Refined(T, covariance, shared, fit)
        noise = _mismatch(fit, cloud)
        averages = not cloud.flat and cloud is view.cloud  # each surfel, over the map's points
        variance = field.roughness**2 + (0 if averages else field.spacing**2 / 12)
        shared = shared + noise + variance * _SHIFTS
        if is_new:  # its sweep may be skewed, so the fit counts only as far as it lies on the map
            noise[3:, 3:] += P[3:, 3:] * (1 - fit.quality.overlap)
        noise += fit.seen.faint.T @ fit.seen.faint * _UNTOLD**2
        information = np.linalg.solve(_IDENTITY + information @ noise, information)
        information = fit.seen.constrained(information, P)
        residual = se3.difference(T_fit, T)
        unexpected = Innovation.of(residual, P, information).chi_square > GATE
        moves = unexpected or se3.displacement(residual, cloud.radius / 2) > 2 * field.sigma
        if moves and not is_new:
            ratios = log_ratios(field, view, np.array([fit.T, T]))
            log_odds = ratios[0] - ratios[1] - unexpected * tail_cost(prior.penalty(fit.T))
            log_odds += 2 * math.log(fit.quality.inlier_ratio)  # a few surfels fit by chance
            if log_odds < -1:
                doubt = np.outer(residual, residual) / (1 + np.exp(min(-log_odds, 50)))
                return Refined(T, covariance, shared + doubt, fit)
            P = P + unexpected * np.outer(residual, residual)
        gain = P @ Innovation.of(residual, P, information).information
        T, P = se3.normalized(se3.nudged(T, gain @ residual)), P - gain @ P
        return Refined(T, axes_of(T).T @ (P + P.T) / 2 @ axes_of(T), shared, fit)

    def _fit(
        self, cloud: Cloud, start: Array, prior: Prior, P: Array, config: Config, sensor: str
    ) -> Fit:
        assert self.map
        method, seen = method_for(config), self._seen.get(sensor)
        if seen and (visible := seen.without(seen.weak)) is not None:
            P = visible @ P @ visible.T
        unsure = se3.displacement(np.sqrt(P.diagonal().clip(min=0)), cloud.radius)
        stages = stages_for(min(max(unsure, self._correction), cloud.voxel), cloud.voxel)
        prior = held(prior, seen, method) if seen and method.weighs else prior
        fit = register(method, cloud, self.map, start, prior, stages)
        fit = finish(fit, cloud, self.map, prior, config.appearance and self._tiles.surveyed)
        self._seen[sensor] = fit.seen if len(fit.seen.faint) else None
        self._correction = 1.5 * se3.apart(fit.T, prior.T, cloud.radius)
        return fit


def _mismatch(fit: Fit, cloud: Cloud) -> Array:
    """The covariance from matches to the wrong thing. As many may be so as there are misses."""
    share = fit.quality.inlier_ratio
    variance = ((1 - share) * cloud.voxel) ** 2 / max(share * len(fit.pairs.points), 1.0) / 3
    return np.diag(np.repeat([variance, variance / cloud.radius**2], 3))

"""Check a fit against the map, the prediction and the last scan, for the hypothesis to weigh."""

import math

from ..estimation.filter import SMOOTH, Prediction
from ..geometry import se3
from ..geometry.compiled import Array
from ..mapping.surfel_map import SurfelMap
from ..registration.pairs import Target
from .beams import cast
from .crowd import CROWD_RADIUS
from .continuity import Continuity
from .hypothesis import CERTAIN, FOUND, REFUTED
from .likelihood import Evidence
from .matcher import Match
from .sweep import Sweep

_WITHIN_TAILS, _JUMP = 6.0, 2.0  # log odds: that a prior's tails cost; the most that a jump needs
_BESIDE = 4.0  # voxels within which a fit is the same place as the prediction
_RECAST, _STEADY = 4, 0.04  # scans for which clear evidence stands, while inliers fall by no more


class Validator:
    """One for each LiDAR. A fit is `expected` if it is within the prediction's gate."""

    def __init__(self) -> None:
        self.continuity = Continuity()
        self._cast: tuple[Evidence | None, float, int] = None, 1.0, 0  # with its inliers and age

    def evidence(
        self, sweep: Sweep, match: Match, expected: bool, map: SurfelMap, target: Target
    ) -> Evidence:
        """The beams are cast again unless the fit is expected, and as good as ever."""
        (evidence, inliers, age), now = self._cast, match.fit.quality.inlier_ratio
        steady = expected and now > inliers - _STEADY
        if not (evidence and steady and age < _RECAST and evidence.log_ratio > CERTAIN / 2):
            evidence, inliers, age = _cast(sweep, match, match.fit.T, map, target), now, 0
        self._cast = evidence, inliers, age + 1
        return evidence

    def is_supported(
        self, sweep: Sweep, match: Match, evidence: Evidence, map: SurfelMap, broken: bool
    ) -> bool:
        """Whether a surprising fit with no clear evidence is right, and the prediction wrong.

        Scan odometry may say so, or the map may contradict the prediction close beside the fit.
        """
        fit, prior, cloud, *_ = match
        if evidence.log_ratio >= FOUND:
            return False
        if self.continuity.supports(cloud, prior, fit.T):
            return True
        apart = se3.displacement(se3.difference(fit.T, prior.T), cloud.radius)
        if broken or apart > _BESIDE * sweep.voxel or evidence.gone < 0:
            return False
        return evidence.log_ratio > _cast(sweep, match, prior.T, map, map).log_ratio + _JUMP / 2

    def is_broken(
        self, match: Match, evidence: Evidence, predicted: Array, expected: bool, usual: bool
    ) -> bool:
        """Whether the last scan contradicts this one. It is only asked if there is a doubt.

        If that is just a loss of the `usual` inliers, people may have come near, and are left out.
        """
        refuted = evidence.gone < REFUTED
        if not refuted and (evidence.log_ratio >= FOUND or (expected and usual)):
            return False
        nearest = CROWD_RADIUS if expected and not refuted else 0.0
        return self.continuity.is_broken(match.cloud, predicted, match.fit.T, nearest)


def is_doubtful_jump(
    match: Match, evidence: Evidence, prediction: Prediction, always: bool
) -> bool:
    """Whether a fit lacks the evidence to overrule the prediction. It needs some if `always`."""
    needed = min(match.prior.penalty(match.fit.T) - _WITHIN_TAILS, _JUMP)
    needed = -math.inf if prediction.likeliest.sources == (SMOOTH,) else needed
    needed = max(needed, 0.0) if always else needed
    return needed >= 0 and evidence.log_ratio < needed


def _cast(sweep: Sweep, match: Match, T: Array, map: SurfelMap, target: Target) -> Evidence:
    origin, history = sweep.T_base_sensor[:3, 3], map.tiles.history.table
    return Evidence.of(cast(match.cloud, target.surfels(0), T, origin, history))

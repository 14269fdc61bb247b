"""The chance that the vehicle was moved between two scans, from how much of its match it has lost.

While it drives, the share of a scan that lies on the map changes little from scan to scan, by a
Laplace distribution whose scale is learnt. After a kidnap, any loss is as likely as another.
"""

import math

from scipy.special import expit

from ..registration.fit import Fit

KIDNAP = 1e-5  # the probability, for each view, that the vehicle is moved unseen by the odometry
CARRIED = 0.99  # the most that one scan can make of it
_UPSET = 1e-3  # the same on a scan that has upset the odometry, as one in a hundred does
_SUSPECTED = 0.1  # and after a scan that has contradicted the one before it
_LEAST_CHANGE = 0.02  # of that share, between two scans
_FEW = 30  # surfels: a scan of so few counts half
_FEWEST_HITS = 0.1  # a loss is measured against this share of the scan, besides what has matched
_RATE = 0.1  # the weight of one scan in the usual change


class Kidnaps:
    def __init__(self) -> None:
        self._hits: float | None = None
        self._usual, self._prior, self._blur = _LEAST_CHANGE, 0.0, 0.0

    def suspect(self) -> None:
        self._prior = _SUSPECTED

    def chance(self, fit: Fit, upset: bool, blur: float) -> float:
        """After a scan's `fit` to the map, at the place that is followed.

        Its deskew is unsure by `blur` voxels. As that grows, so may the loss, as when an IMU stops.
        """
        growth, self._blur = blur - self._blur, blur
        count = len(fit.pairs.points)
        hits = min(fit.quality.inlier_ratio, fit.quality.overlap) * count / (count + _FEW)
        before, self._hits = self._hits, hits
        prior, self._prior = max(self._prior, _UPSET * upset), 0.0
        if before is None:
            return 0.0
        loss, scale = (before - hits) / (before + _FEWEST_HITS), max(self._usual, _LEAST_CHANGE)
        self._usual += _RATE * (min(abs(loss), 4 * scale) - self._usual)
        scale = max(scale, growth / 4)
        log_odds = math.log(prior * 2 * scale) + loss / scale if prior else -math.inf
        return min(float(expit(log_odds)), CARRIED)

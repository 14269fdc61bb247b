"""The chance that the vehicle was moved between two scans, from how much of its match it has lost.

While it drives, the share of the beams that hit the map changes little from scan to scan, by a
Laplace distribution whose scale is learnt. After a kidnap, any loss is as likely as another.
"""

import math

from scipy.special import expit

KIDNAP = 1e-5  # the probability, for each view, that the vehicle is moved unseen by the odometry
CARRIED = 0.99  # the most that one scan can make of it
_SUSPECTED = 0.1  # and after a scan that has contradicted the one before it
_LEAST_CHANGE = 0.02  # of the hits, between two scans
_FEWEST_HITS = 0.1  # a loss is measured against this share of the beams, besides those that hit
_RATE = 0.1  # the weight of one scan in the usual change


class Kidnaps:
    """One for each LiDAR."""

    def __init__(self) -> None:
        self._hits: float | None = None
        self._usual, self._prior = _LEAST_CHANGE, KIDNAP

    def suspect(self) -> None:
        self._prior = _SUSPECTED

    def chance(self, hits: float) -> float:
        """`hits` is the share at the place that is followed, after the scan was fitted to it."""
        before, self._hits = self._hits, hits
        prior, self._prior = self._prior, KIDNAP
        if before is None:
            return 0.0
        loss, scale = (before - hits) / (before + _FEWEST_HITS), max(self._usual, _LEAST_CHANGE)
        self._usual += _RATE * (min(abs(loss), 4 * scale) - self._usual)
        return min(float(expit(math.log(prior * 2 * scale) + loss / scale)), CARRIED)

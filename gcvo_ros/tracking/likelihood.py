"""How much likelier a scan is at the right place than at a wrong one, on a site that changes.

Two shares describe a scan: of the map's surfaces that it tests, those that have gone; and of its
own surfaces, those that are new. Neither is known, so each is summed over a few levels. At the
right place the levels are those of sites that change. At a wrong one they are those that
registration leaves where it has made the best of it. docs/states.md has the method.
"""

import math
from typing import NamedTuple

import numpy as np

from ..geometry import se3
from ..geometry.compiled import Array
from .beams import Beams

LEVELS = np.array([0.01, 0.04, 0.1, 0.2, 0.35, 0.6, 0.85])
# The probability of each level, of what has gone and of what is new.
_RIGHT = np.array([
    [0.55, 0.28, 0.13, 0.035, 0.004, 1e-4, 1e-6],
    [0.25, 0.2, 0.2, 0.15, 0.1, 0.06, 0.04],
])  # fmt: skip
_WRONG_NEW = np.array([1e-4, 0.01, 0.15, 0.35, 0.3, 0.14, 0.05])
_WRONG_GONE = np.array([1e-4, 0.01, 0.12, 0.3, 0.35, 0.2, 0.02])
_LARGER_ROOM = np.array(
    [0.15, 0.17, 0.2, 0.2, 0.17, 0.09, 0.02]
)  # where much is new, little need be gone
_WRONG = _WRONG_NEW * np.where(LEVELS > 0.3, _LARGER_ROOM[:, None], _WRONG_GONE[:, None])
_INDEPENDENT, _MOST = (
    0.6,
    60.0,
)  # neighbouring beams share a fate: the share that counts, up to so many
_SUDDEN = np.array([2e-3, 0.1])  # the chance that a level changes from one scan to the next
_LEARNING = 0.3  # for each scan
_VIEW = 10.0  # voxels that the vehicle must move for a view to be new; turning counts a third
_LOGS = np.log([LEVELS, 1 - LEVELS])


class Evidence(NamedTuple):
    """Natural logarithms of the likelihood at the right place over that at a wrong one."""

    beams: Beams
    log_ratio: float
    gone: float  # the same, by what has gone alone

    @classmethod
    def of(cls, beams: Beams) -> "Evidence":
        gone, new = fits = _by_level(beams)
        right = (fits * _RIGHT).sum(axis=1)
        return cls(
            beams,
            math.log(right.prod() / (gone @ _WRONG @ new)),
            math.log(right[0] / (gone @ _WRONG_GONE)),
        )

    def __str__(self) -> str:
        hit, gone, _ = self.beams
        return (
            f"matches {hit / self.beams.total:.0%} of the scan, "
            f"which passes through {gone / max(gone + hit, 1):.0%} of its walls"
        )


class SiteChange:
    """The levels as one LiDAR has lately found them."""

    def __init__(self) -> None:
        self._levels = self._posterior = _RIGHT
        self._last: Evidence | None = None

    def observe(self, evidence: Evidence) -> float:
        """Returns the log of how much less likely the scan is after the last ones than alone."""
        surprise = 0.0
        if evidence is not self._last:
            fits, self._last = _by_level(evidence.beams), evidence
            ratios = (fits * self._levels).sum(axis=1) / (fits * _RIGHT).sum(axis=1)
            surprise = math.log(np.minimum(ratios + _SUDDEN, 1.0).prod())
            posterior = fits * (self._levels + _RIGHT)
            self._posterior = posterior / posterior.sum(axis=1, keepdims=True)
        self._levels = self._levels + _LEARNING * (self._posterior - self._levels)
        return surprise


def novelty(A: Array, B: Array, voxel: float) -> float:
    """The share of the view from pose `A` that the one from `B` lacks."""
    view = _VIEW * voxel
    return min(se3.displacement(se3.difference(A, B), view / 3) / view, 1.0)


def _by_level(beams: Beams) -> Array:
    """The binomial likelihood of each level, for both shares, up to a factor."""
    weight = min(_INDEPENDENT, _MOST / beams.total)
    logs = weight * np.array([[beams.gone, beams.hit], [beams.new, beams.hit]]) @ _LOGS
    return np.exp(logs - logs.max(axis=1, keepdims=True))

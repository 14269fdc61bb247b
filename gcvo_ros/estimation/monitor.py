"""What the filter learns of a motion model from its innovations: its noise, and its health."""

import math

import numpy as np

from ..geometry.compiled import Array, kernel
from .kalman import Innovation

FAULT = 1e-2  # the probability that a trusted sensor is wrong on one scan
_RATE = 0.1  # of the ascent, for each scan
_OUTLIER = 8.0  # variances; one bump must not set the noise for long
# The chance that the other sensors contradict a sound sensor on one scan, and a faulty one.
_IF_SOUND, _IF_FAULTY = 0.03, 0.5
_SET_ASIDE, _MOST_DOUBT = math.log(1e4), math.log(1e6)  # odds of a fault


@kernel
def _slopes(residual: Array, information: Array, added: Array, axes: Array, out: Array) -> None:
    """Of the likelihood, by the logarithm of the noise along each axis."""
    for k in range(6):
        pull = expected = share = 0.0
        for a in range(6):
            for b in range(6):
                pull += axes[a, k] * information[a, b] * residual[b]
                expected += axes[a, k] * information[a, b] * axes[b, k]
                share += axes[a, k] * added[a, b] * axes[b, k]
        out[k] = min((pull * pull - expected) * max(share, 0.0), _OUTLIER)


class AdaptiveNoise:
    """Factors on a model's process noise along the base's axes, by ascent on the likelihood."""

    def __init__(self, least: Array | float, most: Array | float) -> None:
        self.scale, self._least, self._most = np.ones(6), least, most

    def observe(self, innovation: Innovation, added: Array, axes: Array) -> None:
        """`added` is what the model has put into the innovation's covariance."""
        information, added = map(np.ascontiguousarray, (innovation.information, added))
        _slopes(innovation.residual, information, added, axes, slopes := np.empty(6))
        scale = self.scale * np.exp(_RATE * slopes)
        self.scale = np.minimum(np.maximum(scale, self._least), self._most)


class Health:
    """A sequential test (Page's CUSUM) of whether a sensor has failed, or has recovered."""

    def __init__(self, proven: bool) -> None:
        self.trusted, self.doubt = True, 0.0  # log odds
        self.proven = proven  # wheels may be frozen, until they have told of a motion

    @property
    def soundness(self) -> float:
        """The log odds that it is right on the next scan."""
        return max(-math.log(FAULT) - self.doubt, 0.0) * self.proven

    def observe(self, contradicted: bool) -> None:
        faulty, sound = (_IF_FAULTY, _IF_SOUND) if contradicted else (1 - _IF_FAULTY, 1 - _IF_SOUND)
        self.doubt = min(max(self.doubt + math.log(faulty / sound), 0.0), _MOST_DOUBT)
        self.trusted = self.doubt < _SET_ASIDE if self.trusted else self.doubt == 0

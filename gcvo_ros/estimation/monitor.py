"""What the filter learns of a motion model from its innovations: its noise, and its health."""

import math

import numpy as np

from ..geometry.compiled import Array, formula
from .kalman import Innovation

FAULT = 1e-2  # the probability that a trusted sensor is wrong on one scan
_RATE = 0.1  # of the ascent, for each scan
_OUTLIER = 8.0  # variances; one bump must not set the noise for long
# The chance that the other sensors contradict a sound sensor on one scan, and a faulty one.
_IF_SOUND, _IF_FAULTY = 0.03, 0.5
_SET_ASIDE, _MOST_DOUBT = math.log(1e4), math.log(1e6)  # odds of a fault


@formula
def _ascend(
    residual: Array, information: Array, added: Array, T: Array, limits: Array, scale: Array
) -> None:
    """On the likelihood, by the logarithm of the noise along each of the base's axes."""
    for k in range(6):
        pull = expected = share = 0.0
        first, column = k - k % 3, k % 3
        for a in range(3):
            for b in range(6):
                pull += T[a, column] * information[first + a, b] * residual[b]
            for b in range(3):
                expected += T[a, column] * information[first + a, first + b] * T[b, column]
                share += T[a, column] * added[first + a, first + b] * T[b, column]
        slope = min((pull * pull - expected) * max(share, 0.0), _OUTLIER)
        scale[k] = min(max(scale[k] * math.exp(_RATE * slope), limits[0, k]), limits[1, k])


class AdaptiveNoise:
    """Factors on a model's process noise along the base's axes, by ascent on the likelihood."""

    def __init__(self, least: float, most: Array) -> None:
        self.scale, self._limits = np.ones(6), np.array([np.full(6, least), most])

    def observe(self, innovation: Innovation, added: Array, T: Array) -> None:
        """`added` is what the model has put into the innovation's covariance, at pose `T`."""
        residual, information, scale = (
            innovation.residual,
            innovation.information,
            self.scale.copy(),
        )
        _ascend(residual, information, np.ascontiguousarray(added), T, self._limits, scale)
        self.scale = scale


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

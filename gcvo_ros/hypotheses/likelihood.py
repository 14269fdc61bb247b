"""How much likelier a view is at a pose of the map than nowhere on it. See docs/method.md."""

import math

import numpy as np

from ..geometry.compiled import Array
from .beams import GONE, GONE_LASTING, HIT, NO_GROUND, OUTCOMES, SAMPLES, climb, count_outcomes
from .field import Field
from .view import Beams, View, reach_of

# The log likelihood ratio of a view all of whose beams have one outcome, in the order of those.
# They are fitted by `python -m benchmarks.fit_likelihood`.
WEIGHTS = np.array([24.5, 0.0, -20.4, 0.0, -14.8, -17.4])
_HIDDEN = 1e-5  # the probability that a view at the right place has none of the map
_GLIMPSE = 0.125  # the share of hits by which that has faded to a third
_FEW = 60.0  # beams: a view of so few says half as much


def outcomes(field: Field, view: View, poses: Array) -> Array:
    """For each pose, the share of the beams that have each outcome, in the layer that fits best."""
    cells = field.around(poses[:, :3, 3], reach_of(view.cloud))
    shares = np.zeros((len(view.layers), len(poses), OUTCOMES))
    for beams, counts in zip(view.layers, shares, strict=True):
        count_outcomes(cells, beams, np.ascontiguousarray(poses), counts)
        counts /= _beams_in(beams)
    if len(shares) == 1:
        return shares[0]
    return shares[ratios_of(shares).argmax(axis=0), np.arange(len(poses))]


def features(shares: Array) -> tuple[Array, Array]:
    """What the weights multiply, and the log ratio besides, of a view that finds none of the map.

    Half of a view hits at many wrong places, so the hits count in full only where all hit.
    """
    judged = shares[..., :NO_GROUND].sum(axis=-1)
    hits, weighed = shares[..., HIT] / (judged + 1e-9), shares.copy()
    weighed[..., HIT] *= hits**2
    return weighed, math.log(_HIDDEN) * judged * (1 - hits) ** (1 / _GLIMPSE)


def ratios_of(shares: Array) -> Array:
    weighed, besides = features(shares)
    return weighed @ WEIGHTS + besides


def log_ratios(field: Field, view: View, poses: Array) -> Array:
    return ratios_of(outcomes(field, view, poses))


def posteriors(field: Field, view: View, poses: Array, axes: Array, power: float) -> Array:
    """Along each axis of each pose: the mode and the variance in sigmas, and the log evidence."""
    cells, out = field.around(poses[:, :3, 3], reach_of(view.cloud)), np.zeros((*axes.shape[:2], 3))
    out[..., 1] = 1.0
    per_hit = WEIGHTS[HIT] / _beams_in(view.beams)
    poses, axes = np.ascontiguousarray(poses), np.ascontiguousarray(axes)
    how = per_hit, power, view.cloud.radius / 2
    climb(cells, view.beams.ends, poses, axes, how, np.empty(SAMPLES), out)
    return out


def described(field: Field, view: View, T: Array) -> str:
    shares = outcomes(field, view, T[None])[0]
    shares *= _beams_in(view.beams) / max(view.beams.upright.sum(), 1)
    gone = shares[GONE] + shares[GONE_LASTING]
    return (
        f"matches {shares[HIT]:.0%} of the scan, and {gone:.0%} of the beams pass through the map"
    )


def weight_of(beams: Beams) -> float:
    """What the shares of its upright beams add up to, with those that have no outcome."""
    return 1 - _FEW / _beams_in(beams)


def _beams_in(beams: Beams) -> float:
    return float(np.count_nonzero(beams.upright)) + _FEW

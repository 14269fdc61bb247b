"""From the weight of a place among the hypotheses to the probability that it is right.

The weights know only the places that were proposed, and "nowhere". A place that is built alike
and that no search can propose, on another site or off the map, gains nearly as much from each view.
"""

from typing import NamedTuple

_SUREST = 0.9975  # no scan can rule out a place that looks just the same


class Calibration(NamedTuple):
    twin: float  # the odds of such a place against "nowhere", before any view
    telling: float  # the share of the log odds that tells the true place from it
    jolted: float  # the probability that a scan which contradicts the last is of the same place


FITTED = Calibration(0.44, 0.15, 0.14)  # by `python -m benchmarks.fit_confidence`


def confidence_of(weight: float, contradicted: bool, fitted: Calibration = FITTED) -> float:
    twin = fitted.twin * weight ** (1 - fitted.telling) * max(1 - weight, 0.0) ** fitted.telling
    return float(min(weight / (1 + twin), _SUREST)) * (fitted.jolted if contradicted else 1.0)

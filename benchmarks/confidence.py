"""What `match_confidence` claims, beside how often the place is right."""

from itertools import pairwise

import numpy as np

from gcvo_ros.geometry.compiled import Array

from .runs import Run
from .scorecard.model import Outcome

BINS = {f"{a:g} to {b:g}": (a, b) for a, b in pairwise((0, 0.1, 0.5, 0.9, 0.99, 1))}
_SAME_PLACE = 0.5  # m


def claims(run: Run, wrong_map: bool) -> tuple[Array, Array]:
    """For each scan with a true pose: the confidence, and whether the place was right."""
    claimed = np.array([run.results[k].match_confidence for k in run.known])
    return claimed, (run.distances < _SAME_PLACE) & (not wrong_map) if len(claimed) else claimed


def binned(run: Run, wrong_map: bool = False) -> Outcome:
    (claimed, placed), figures = claims(run.posed(), wrong_map), {}
    for label, (low, high) in BINS.items():
        if (chosen := (claimed >= low) & (claimed < high)).any():
            figures[label] = {
                "claimed": 100 * claimed[chosen].mean(), "placed": 100 * placed[chosen].mean(),
            }  # fmt: skip
    return figures

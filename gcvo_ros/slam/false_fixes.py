"""Runs of GNSS fixes that are off together, as after a false RTK fix or beside a tall building.

Fix by fix, a long drive bends to meet them. But such a run begins or ends with a step that the
LiDAR has not seen, and the side of a step that has fewer fixes is switched off.
"""

import numpy as np

from ..geometry.compiled import Array
from .graph import Graph

_STEP = 13.8  # chi-square in the plane, at a probability of 0.001
_MEDIAN = 1.39  # of the same
_TIMED = 1.0  # m^2 of a fix's variance, at most, are from the clocks; the receiver's own may jump
_FRESH = 0.1  # the least share of the former that the fix before does not have too
_DRIFT = 0.005  # one sigma of the LiDAR's, as a share of the way


def believed(graph: Graph, errors: Array) -> Array:
    """Which of the graph's fixes count, given how far each lies from its antenna."""
    keyframes, variances = graph.fixes["keyframe"], graph.fixes["variances"][:, :2].mean(axis=1)
    variances = variances - (1 - _FRESH) * variances.clip(max=_TIMED)
    driven = np.r_[0, np.cumsum(np.linalg.norm(np.diff(graph.places, axis=0), axis=1))][keyframes]
    pieces = graph.pieces[keyframes]

    def squares(a: Array | int, b: Array | int) -> Array:
        variance = variances[a] + variances[b] + _FRESH * (_DRIFT * (driven[a] - driven[b])) ** 2
        apart = np.square(errors[a, :2] - errors[b, :2]).sum(axis=-1)
        return np.asarray(apart / variance * (pieces[a] == pieces[b]))

    steps = squares(rows := np.arange(1, len(errors)), rows - 1)
    gate = _STEP * max(float(np.median(steps)) / _MEDIAN if len(steps) else 0.0, 1.0)
    runs = np.split(np.arange(len(errors)), rows[steps > gate])

    def bridges(k: int) -> bool:
        return 0 < k < len(runs) - 1 and bool(squares(runs[k - 1][-1], runs[k + 1][0]) < gate)

    def standing(k: int) -> tuple[bool, float]:
        """Least for a short excursion between two that agree, and then by its neighbours' size."""
        others = [len(runs[j]) for j in (k - 1, k + 1) if 0 <= j < len(runs)]
        return not (bridges(k) and len(runs[k]) < sum(others)), len(runs[k]) / max(others)

    while len(runs) > 1:
        if bridges(k := min(range(len(runs)), key=standing)):
            runs[k - 1 : k + 2] = [np.r_[runs[k - 1], runs[k + 1]]]
        else:
            del runs[k]
    if not len(kept := runs[0]):
        return np.zeros(0, bool)
    # Between two bad runs, a good one may have gone with them.
    fixes = np.arange(len(errors))
    return squares(fixes, kept[np.searchsorted(kept, fixes).clip(max=len(kept) - 1)]) < gate

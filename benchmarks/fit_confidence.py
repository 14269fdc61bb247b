"""Fit the calibration of gcvo_ros/hypotheses/confidence.py by maximum likelihood, and print it.

The data are draws of the scorecard's kinds that have a map, on seeds that it never takes. Each run
counts once, and once more if it has scans that contradict the last.
"""

import argparse
import logging
import multiprocessing
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
from scipy.optimize import minimize

from gcvo_ros.geometry.compiled import Array, cores
from gcvo_ros.hypotheses.confidence import FITTED, Calibration, confidence_of
from gcvo_ros.tracking.odometry import CONTRADICTED

from .confidence import claims
from .situations.kinds import KINDS
from .situations.measures import written
from .situations.trial import tried

_FIRST_SEED, _DRAWS, _MIXED_DRAWS = 500, 20, 200
_NEVER = 1e-6  # the least probability that is charged for


class Scans(NamedTuple):
    weights: Array
    right: Array
    contradicted: bool


def _of_draw(name: str, seed: int) -> list[Scans]:
    uncalibrated = mock.patch("gcvo_ros.localizer.confidence_of", lambda weight, _: weight)
    with tempfile.TemporaryDirectory() as folder, uncalibrated:
        if not (setup := written(name, seed, Path(folder))).map:
            return []
        run = tried(setup).run.posed()
    weights, right = claims(run, setup.wrong_map)
    jolts = np.array([run.results[k].reason == CONTRADICTED for k in run.known])
    return [Scans(weights[jolts == j], right[jolts == j], j) for j in set(jolts.tolist())]


def surprise(parameters: Sequence[float], runs: Sequence[Scans]) -> float:
    fitted, total = Calibration(*parameters), 0.0
    for weights, right, contradicted in runs:
        claimed = np.array([confidence_of(w, contradicted, fitted) for w in weights.tolist()])
        total -= np.log(np.where(right, claimed, 1 - claimed) + _NEVER).mean()
    return total


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    logging.getLogger("gcvo_ros").addHandler(logging.NullHandler())
    counts = dict.fromkeys(KINDS, _DRAWS) | {"mixed": _MIXED_DRAWS}
    draws = [(name, _FIRST_SEED + k) for name, count in counts.items() for k in range(count)]
    with multiprocessing.Pool(cores()) as pool:
        runs = [scans for part in pool.starmap(_of_draw, draws, 2) for scans in part]
    fit = minimize(surprise, FITTED, (runs,), bounds=[(0, None), (0.01, 1), (0.01, 1)])
    print(f"the surprise is {surprise([0, 1, 1], runs):.1f} with the weights as they are,")
    print(f"{surprise(FITTED, runs):.1f} with FITTED, and {fit.fun:.1f} with {fit.x.round(2)}")


if __name__ == "__main__":
    main()

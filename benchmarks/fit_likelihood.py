"""Fit the weights of gcvo_ros/hypotheses/likelihood.py, and print them.

The model is the one that runs: the candidates of a search, each carried back through the views,
against "nowhere". The weights make the truth likeliest among them, by conditional logistic
regression. The data are the draws of KINDS on seeds that the scorecard never takes, and random
starts in the two 2D logs: on their own maps, on spoilt grids, and on each other's maps.
"""

import argparse
import logging
import multiprocessing
import tempfile
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from threading import Event
from typing import NamedTuple
from unittest import mock

import numpy as np
from scipy.optimize import minimize

from gcvo_ros import Config, Localizer
from gcvo_ros.cli.run import open_recording
from gcvo_ros.geometry import se3
from gcvo_ros.geometry.compiled import Array, cores
from gcvo_ros.hypotheses.indexes import Indexes
from gcvo_ros.hypotheses.likelihood import WEIGHTS, features, outcomes
from gcvo_ros.hypotheses.locator import SEARCHING, Location, Locator
from gcvo_ros.hypotheses.memory import Memory
from gcvo_ros.hypotheses.proposals import ON_THE_MAP, Search
from gcvo_ros.hypotheses.view import View
from gcvo_ros.mapping.storage import least_voxel
from gcvo_ros.sensors.reading import Reading

from .data import LOGS, inputs, recorded, with_reference
from .grids import spoilt
from .situations.measures import written

KINDS = {  # and the draws of each
    "no-pose": 60, "wrong-map": 50, "emptied-car-park": 16, "restocked": 6, "old-corridor": 10,
    "dense-crowd": 6, "depth-camera": 6, "coarse-map": 8,
}  # fmt: skip
_STARTS, _LOG_SCANS = 8, 300  # in each log, on each map
_FIRST_SEED = 500  # the scorecard's are under 100, or over 1000
_AFTER = 1, 3, 6, 10  # views, after each of which the map is searched
_HEIGHTS = 0, -1.5, 1.5  # m by which rivals are above the truth, as on other floors
_SPREAD = 10.0  # of the weights, one sigma, before any data
_SAME_PLACE = 0.5  # m


class Choice(NamedTuple):
    """One search."""

    shares: Array  # for each hypothesis: those of its views, summed as their log ratios are
    offsets: Array  # its log odds besides
    right: Array  # none is, on a wrong map


def _views(readings: Sequence[Reading], localizer: Localizer) -> Iterator[tuple[int, list[View]]]:
    """The number of each scan that is remembered, with the views so far."""
    memory = Memory()

    def remember(_, step, sweep, _config) -> Location:
        memory.takes_in(step, sweep)
        if sweep.usable and (view := memory.view_of(step, sweep)).novelty:
            memory.remember(view, 0.0)
        return Location(SEARCHING)

    with mock.patch.object(Locator, "step", remember):
        for k, reading in enumerate(readings):
            before = len(memory.views)
            reading.apply(localizer)
            if len(memory.views) > before:
                yield k, list(memory.views)


def _choices(readings: Sequence[Reading], truth: Array | None, map: object) -> list[Choice]:
    """`truth` is None on a wrong map, and NaN for a scan that has none."""
    localizer, choices = Localizer(map=map), []
    indexes = Indexes(localizer.tiles.snapshot(), least_voxel(localizer.tiles))
    for k, views in _views(readings, localizer):
        if len(views) > _AFTER[-1]:
            break
        if len(views) in _AFTER:
            T = None if truth is None else _true_pose(readings, truth, k)
            choices.append(_choice(indexes, views, T))
    return choices


def _true_pose(readings: Sequence[Reading], truth: Array, k: int) -> Array:
    """From the nearest scan that has one, by the wheels."""
    known = np.flatnonzero(np.isfinite(truth[:, 0, 0]))
    near = known[np.abs(known - k).argmin()]
    return truth[near] @ se3.inverse(readings[near].T_odom_base) @ readings[k].T_odom_base


def _choice(indexes: Indexes, views: list[View], truth: Array | None) -> Choice:
    cloud = views[-1].cloud
    field = indexes.field(cloud, 0.0)
    found = Search(indexes.places(cloud), field, views, 1, Event()).unweighed()
    if truth is not None and found.size:
        poses = [se3.from_euler(0, 0, z, 0) @ truth for z in ((0,) if cloud.flat else _HEIGHTS)]
        found = found.joined(found.taken([0] * len(poses))._replace(poses=np.array(poses)))
    found = found.fitted(field, views[-1], 1.0).looking(field, views[-1]).distinct(0)
    weighed, besides = features(outcomes(field, views[-1], found.poses))
    shares, offsets = (1 + views[-1].novelty) * weighed, (1 + views[-1].novelty) * besides
    back = found
    for later, view in zip(views[:0:-1], views[-2::-1], strict=True):
        back = back.moved(later, view).fitted(field, view, view.novelty)
        weighed, besides = features(outcomes(field, view, back.poses))
        shares, offsets = shares + view.novelty * weighed, offsets + view.novelty * besides
    right = np.zeros(found.size, bool)
    if truth is not None:
        right = np.linalg.norm(found.poses - truth, axis=(1, 2)) < _SAME_PLACE
    return Choice(shares, back.gathered + offsets, right)


def _of_draw(name: str, seed: int) -> list[Choice]:
    with tempfile.TemporaryDirectory() as folder:
        setup = written(name, seed, Path(folder))
        readings = open_recording(setup.recording, Config()).readings
        readings, truth = with_reference(readings, setup.folder / "reference.tum")
        return _choices(readings, None if setup.wrong_map else truth, setup.map)


@cache
def _log(name: str) -> tuple[list[Reading], Array, list[object]]:
    (other,) = set(LOGS) - {name}
    return *recorded(name), [inputs(name) / "map.pcd", spoilt(name), inputs(other) / "map.pcd"]


def _of_log(name: str, seed: int) -> list[Choice]:
    readings, truth, (*own, wrong) = _log(name)
    first = int(np.random.default_rng(seed).integers(len(readings) - _LOG_SCANS))
    part = slice(first, first + _LOG_SCANS)
    choices = [choice for map in own for choice in _choices(readings[part], truth[part], map)]
    return choices + _choices(readings[part], None, wrong)


def surprise(weights: Array, choices: Sequence[Choice]) -> float:
    """Minus the log probability of the truths. Wrong maps count as often as a search expects."""
    right, wrong = list[float](), list[float]()
    for shares, offsets, is_right in choices:
        log_odds = shares @ weights + offsets
        total = np.logaddexp.reduce(log_odds, initial=0.0)
        if is_right.any():
            right.append(total - np.logaddexp.reduce(log_odds[is_right]))
        else:
            wrong.append(total)
    prior = weights @ weights / (2 * _SPREAD**2)
    return sum(right) + np.mean(wrong) * len(right) / ON_THE_MAP + prior


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    logging.getLogger("gcvo_ros").addHandler(logging.NullHandler())
    draws = [(name, _FIRST_SEED + k) for name, count in KINDS.items() for k in range(count)]
    starts = [(name, _FIRST_SEED + k) for name in LOGS for k in range(_STARTS)]
    with multiprocessing.Pool(cores()) as pool:
        parts = pool.starmap(_of_log, starts, _STARTS) + pool.starmap(_of_draw, draws, 4)
    choices = [choice for part in parts for choice in part if len(choice.right)]
    fit = minimize(surprise, WEIGHTS, (choices,), bounds=[(0, None)] + [(None, 0)] * 5)
    print(f"{len(choices)} searches; the surprise is {surprise(WEIGHTS, choices):.0f} as it is")
    print(f"and {fit.fun:.0f} with WEIGHTS = {fit.x.round(1).tolist()}")


if __name__ == "__main__":
    main()

"""The scorecard's figures of a fresh draw, and of a reported case."""

import math
import tempfile
import zlib
from pathlib import Path

import numpy as np

from gcvo_ros.cli.main import main

from ..confidence import binned
from ..scorecard.model import Outcome
from .cases import case
from .kinds import KINDS, Kind
from .trial import Setup, Trial, tried


def written(name: str, seed: int, folder: Path) -> Setup:
    return Kind.draw(name)(np.random.default_rng([seed, zlib.crc32(name.encode())])).write(folder)


def of_draw(name: str, seed: int) -> Outcome:
    with tempfile.TemporaryDirectory() as folder:
        return _figures(name, tried(written(name, seed, Path(folder))))


def of_case(name: str, draw: int) -> Outcome:
    return _figures(name, case(name, draw))


def report(name: str, seed: int, folder: Path) -> int:
    folder.mkdir(parents=True, exist_ok=True)
    setup = written(name, seed, folder)
    figures, arguments = (
        _figures(name, tried(setup)),
        [*setup.arguments(), "--out", str(folder / "run")],
    )
    print("gcvo run", *arguments)
    main(["run", *arguments])
    print(f"right: {figures['right']} ({KINDS[name].right}); ever wrong: {figures['wrong']}")
    return int(not figures["right"])


def _figures(name: str, trial: Trial) -> Outcome:
    setup, tracked = trial.setup, trial.run.distances[trial.tracks[trial.run.known]]
    searched = setup.map and not (setup.start or setup.wrong_map)
    right = not trial.wrong and (setup.wrong_map or KINDS[name].is_right(trial))
    figures = {
        "right": bool(right), "wrong": trial.wrong, "tracking": 100 * trial.tracking,
        "first_fix_m": trial.driven[trial.fix] if searched else math.nan,
        "error_cm": 100 * np.median(tracked) if len(tracked) and not setup.wrong_map else math.nan,
    }  # fmt: skip
    return figures | (binned(trial.run, setup.wrong_map) if setup.map else {})

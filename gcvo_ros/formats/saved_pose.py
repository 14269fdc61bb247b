"""The last pose, kept for the next start."""

import json
from pathlib import Path

import numpy as np

from ..geometry.compiled import Array
from .files import check_version, naming, read_text, write_text

VERSION = 1


def save_pose(path: Path, T_map_base: Array) -> None:
    content = {"format": "gcvo_ros pose", "version": VERSION, "T_map_base": T_map_base.tolist()}
    write_text(path, json.dumps(content) + "\n")


def load_pose(path: Path) -> Array:
    with naming(path, ValueError, TypeError, LookupError, RecursionError, OverflowError):
        content = json.loads(read_text(path))
        check_version(content["version"], VERSION, "the saved pose")
        return np.array(content["T_map_base"], float)

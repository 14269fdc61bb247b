"""Keep the last pose, and try it first at the next start."""

import logging
from pathlib import Path

from .config import Config
from .errors import InputError
from .geometry.compiled import Array
from .formats.files import naming
from .formats.saved_pose import load_pose, save_pose
from .tracking.checks import checked_pose


def remember_pose(config: Config, T_map_base: Array) -> None:
    if config.pose_path:
        save_pose(Path(config.pose_path).expanduser(), T_map_base)


def last_pose(config: Config) -> Array | None:
    """A file that cannot be used costs a search, and must not keep the vehicle from starting."""
    path = Path(config.pose_path).expanduser()
    if not (config.pose_path and path.exists()):
        return None
    try:
        with naming(path):
            return checked_pose(load_pose(path), "T_map_base")
    except InputError as error:
        logging.getLogger(__name__).warning("%s; searching the whole map", error)
        return None

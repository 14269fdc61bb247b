"""Folders as recordings: plain scans, KITTI odometry, and TUM or ETH3D RGB-D."""

import logging
import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from ..config import Config
from ..errors import InputError
from ..geometry import se3
from ..geometry.compiled import Array
from ..sensors.feed import Reading
from ..formats.files import by_number, naming
from ..sensors.messages import Scan
from ..formats.point_files import READERS, read_points
from .recording import Recording
from ..formats.trajectory import nanoseconds, table, words

_PERIOD_NS = 100_000_000  # where nothing gives the times
_DEPTH_UNITS = 5000.0  # for each metre
_KINECTS = {  # fx fy cx cy of TUM's cameras, by the name of the sequence
    "freiburg1": (517.3, 516.5, 318.6, 255.3),
    "freiburg2": (520.9, 521.0, 325.1, 249.7),
    "freiburg3": (535.4, 539.2, 320.1, 247.6),
}
_log = logging.getLogger(__name__)


def folder_recording(folder: Path, config: Config) -> Recording:
    if (folder / "depth.txt").exists():
        return _rgbd(folder, config)
    for place in (folder / "velodyne", folder / "scans", folder):
        if files := sorted(_scans_in(place), key=by_number):
            break
    else:
        raise InputError(f"{folder} holds no bag, and no scans ({', '.join(READERS)})")
    recording = _recording(_stamps(files), [partial(read_points, file) for file in files], config)
    calibration = place.parent / "calib.txt"
    if place.name == "velodyne" and calibration.exists():
        with naming(calibration, ValueError):
            for name, *values in words(calibration):
                if name == "Tr:":
                    recording.T_camera_lidar = np.array([*values, 0, 0, 0, 1], float).reshape(4, 4)
    return recording


def _scans_in(folder: Path) -> list[Path]:
    return [file for file in folder.glob("[!.]*") if file.suffix.lower() in READERS]


def _named(files: list[Path], pattern: str) -> bool:
    return all(re.fullmatch(pattern, file.stem, re.ASCII) for file in files)


def _stamps(files: list[Path]) -> list[int]:
    for times in (files[0].parent / "times.txt", files[0].absolute().parent.parent / "times.txt"):
        if times.exists():
            with naming(times):
                stamps = [nanoseconds(time) for (time,) in words(times, 1)]
                if len(stamps) == len(files):
                    return stamps
                if _named(files, r"\d+") and int(files[-1].stem) < len(stamps):  # part of a drive
                    return [stamps[int(file.stem)] for file in files]
                raise InputError(f"it has {len(stamps)} times, for {len(files)} scans")
    if _named(files, r"\d{1,10}\.\d+"):
        return [nanoseconds(file.stem) for file in files]
    if _named(files, r"\d{19}"):
        return [int(file.stem) for file in files]
    _log.info("no times.txt beside the scans; taking them to be 0.1 s apart")
    return [k * _PERIOD_NS for k in range(len(files))]


def _recording(
    stamps: Sequence[int], loaders: Sequence[Callable[[], Array]], config: Config
) -> Recording:
    mount = se3.from_euler(*config.mount) if config.mount else None

    def readings() -> Iterator[Reading]:
        failures = 0
        for stamp, load in zip(stamps, loaders, strict=True):
            try:
                points = load()
            except InputError as error:
                if (failures := failures + 1) == len(stamps):
                    raise
                _log.warning("%s; going on without that scan", error)
                points = np.zeros((0, 3))
            yield Reading("", Scan(stamp, "", points), mount)

    return Recording(readings(), len(stamps))


def _rgbd(folder: Path, config: Config) -> Recording:
    if (folder / "calibration.txt").exists():
        camera = tuple(table(folder / "calibration.txt", (4,))[0])
    else:
        name = next((name for name in _KINECTS if name in folder.resolve().name), "freiburg1")
        _log.info("no calibration.txt (fx fy cx cy); using TUM's %s camera", name)
        camera = _KINECTS[name]
    depths = _listed(folder / "depth.txt")
    colours = _listed(folder / "rgb.txt") if (folder / "rgb.txt").exists() else {}

    def load(stamp: int) -> Array:
        nearest = min(colours, key=lambda other: abs(other - stamp), default=0)
        return _unprojected(depths[stamp], colours.get(nearest), camera)

    return _recording([*depths], [partial(load, stamp) for stamp in depths], config)


def _listed(path: Path) -> dict[int, Path]:
    with naming(path):
        return {nanoseconds(stamp): path.parent / name for stamp, name in words(path, 2)}


def _unprojected(depth: Path, colour: Path | None, camera: tuple[float, ...]) -> Array:
    """In the optical frame, with red, green and blue."""
    from PIL import Image

    with naming(depth, ValueError, SyntaxError), Image.open(depth) as image:
        z = np.asarray(image) / _DEPTH_UNITS
        v, u = np.nonzero(z)
    fx, fy, cx, cy = camera
    columns = [(u - cx) / fx * z[v, u], (v - cy) / fy * z[v, u], z[v, u]]
    if colour:
        with naming(colour, IndexError, SyntaxError), Image.open(colour) as image:
            columns.append(np.asarray(image.convert("RGB"))[v, u])
    return np.column_stack(columns)

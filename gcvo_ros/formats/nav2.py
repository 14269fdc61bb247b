"""Nav2's occupancy maps: a YAML file and an image."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
import yaml

from ..errors import InputError
from ..geometry.compiled import Array
from .files import existing, naming, read_yaml, replacing, write_text

FREE, OCCUPIED, UNKNOWN = 0, 100, -1  # as in OccupancyGrid
_MAX_PIXELS = 400_000_000


class Grid(NamedTuple):
    values: Array  # rows along y, columns along x
    origin: Array  # x and y of the corner of values[0, 0]
    resolution: float


def read_nav2(path: Path) -> Array:
    """Records of the centres of the occupied pixels."""
    about = read_yaml(path)
    if missing := [key for key in ("image", "resolution", "origin") if key not in about]:
        raise InputError(f"a Nav2 map needs {' and '.join(missing)}")
    resolution, (x, y, yaw) = float(about["resolution"]), map(float, about["origin"])
    if not (0 < resolution < 100 and math.isfinite(x + y + yaw)):
        raise InputError("resolution must be above 0, and origin finite")
    grey, opaque = _pixels(existing(path.parent / str(about["image"])))
    shades, threshold = np.arange(256), float(about.get("occupied_thresh", 0.65))
    if about.get("mode") == "raw":
        occupied = (shades >= 100 * threshold) & (shades <= 100)
    else:
        occupied = (shades if int(about.get("negate", 0)) else 255 - shades) / 255 > threshold
    rows, columns = np.argwhere((occupied[grey] & opaque)[::-1]).T
    places = complex(x, y) + (columns + 0.5 + 1j * (rows + 0.5)) * resolution * np.exp(1j * yaw)
    axes = [places.real, places.imag, np.zeros(len(places))]
    return np.rec.fromarrays(axes, dtype=[(axis, float) for axis in "xyz"])


def _pixels(path: Path) -> tuple[Array, Array]:
    from PIL import Image

    Image.MAX_IMAGE_PIXELS = _MAX_PIXELS // 2  # Pillow refuses twice this
    faults = ValueError, SyntaxError, Image.DecompressionBombError
    with naming(path, *faults), Image.open(path) as image:
        deep, clear = image.mode.startswith("I"), "A" in image.mode
        grey = np.asarray(image) // 257 if deep else np.asarray(image.convert("L"))
        return grey, np.asarray(image.getchannel("A") if clear else 255) == 255


def write_nav2(path: Path, grid: Grid) -> None:
    shades = np.full(grid.values.shape, 205, np.uint8)
    shades[grid.values == FREE], shades[grid.values == OCCUPIED] = 254, 0
    with replacing(path.with_suffix(".pgm")) as file:
        file.write("P5\n{1} {0}\n255\n".format(*shades.shape).encode())
        file.write(shades[::-1].tobytes())
    about = {
        "image": path.with_suffix(".pgm").name, "mode": "trinary", "resolution": grid.resolution,
        "origin": [*grid.origin.round(6).tolist(), 0.0], "negate": 0, "occupied_thresh": 0.65,
        "free_thresh": 0.196,
    }  # fmt: skip
    write_text(path, yaml.safe_dump(about, sort_keys=False, default_flow_style=None))

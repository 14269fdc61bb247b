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
_KEYS = "image", "resolution", "origin", "mode", "negate", "free_thresh", "occupied_thresh"
_MAX_PIXELS = 400_000_000
_GREY = 205  # the shade that map_saver gives to unknown cells
_FREE_THRESH, _OCCUPIED_THRESH = 0.196, 0.65  # the former is just below that grey's occupancy


class Grid(NamedTuple):
    values: Array  # rows along y, columns along x
    origin: Array  # x and y of the corner of values[0, 0]
    resolution: float
    yaw: float = 0.0  # of the grid's axes, about that corner
    least_occupied: int = OCCUPIED  # modes `scale` and `raw` also have values in between
    unexplored: Array | None = None  # cells of the unknown grey that free_thresh has made FREE

    @property
    def occupied(self) -> Array:
        return self.values >= self.least_occupied

    @property
    def free(self) -> Array:
        """The cells that were seen to be free."""
        free = self.values == FREE
        return free if self.unexplored is None else free & ~self.unexplored

    def centres(self, cells: Array) -> Array:
        """x y z of the cells that a mask marks."""
        rows, columns = np.nonzero(cells)
        places = (columns + 0.5 + 1j * (rows + 0.5)) * self.resolution * np.exp(1j * self.yaw)
        return np.column_stack([places.real, places.imag, 0.0 * rows]) + [*self.origin, 0]

    def coordinates(self, points: Array) -> Array:
        """The column and row of each point, with their fractions. They may lie outside."""
        places = (points[:, :2] - self.origin) @ [1, 1j] * np.exp(-1j * self.yaw) / self.resolution
        return np.column_stack([places.real, places.imag])


def nav2_yaml(path: Path) -> Path | None:
    """The YAML file of a Nav2 map that is named by it or by its image; None for another file."""
    if path.suffix.lower() in (".pgm", ".png") and path.with_suffix(".yaml").exists():
        return path.with_suffix(".yaml")
    return path if path.suffix.lower() in (".yaml", ".yml") and not path.is_dir() else None


def read_nav2(path: Path) -> Grid:
    """The cells as Nav2's map_server reads them."""
    with naming(path, ValueError, TypeError, ArithmeticError):
        return _grid(path)


def image_of(path: Path) -> Path:
    """The image that a Nav2 map's YAML file names."""
    return path.parent / str(read_yaml(path).get("image", ""))


def _grid(path: Path) -> Grid:
    about = read_yaml(path)
    if missing := [key for key in ("image", "resolution", "origin") if key not in about]:
        raise InputError(f"a Nav2 map needs {' and '.join(missing)}")
    if empty := [key for key in _KEYS if key in about and about[key] in (None, "")]:
        raise InputError(f"it gives no value for {' and '.join(empty)}")
    resolution, (x, y, yaw) = float(about["resolution"]), map(float, about["origin"])
    if not (0 < resolution < 100 and math.isfinite(x + y + yaw)):
        raise InputError("resolution must be above 0, and origin finite")
    grey, opaque = _pixels(existing(image_of(path)))
    mode = str(about.get("mode", "trinary")).lower()
    low = float(about.get("free_thresh", _FREE_THRESH))
    high = float(about.get("occupied_thresh", _OCCUPIED_THRESH))
    table = _values_of_shades(mode, bool(int(about.get("negate", 0))), low, high)
    values = np.where(opaque, table[grey], np.int8(UNKNOWN))[::-1]
    grid = Grid(np.ascontiguousarray(values), np.array([x, y]), resolution, yaw)
    if mode == "raw":
        return grid._replace(least_occupied=max(math.ceil(round(100 * high, 6)), 1))
    if mode != "scale" and table[_GREY] == FREE:  # as with map_saver's free_thresh of 0.25
        unexplored = (grey == _GREY)[::-1] & grid.free
        if 0 < unexplored.sum() < grid.free.sum():
            return grid._replace(unexplored=unexplored)
    return grid


def _values_of_shades(mode: str, negate: bool, low: float, high: float) -> Array:
    shades = np.arange(256)
    if mode == "raw":
        return np.where(shades <= OCCUPIED, shades, UNKNOWN).astype(np.int8)
    occupancy = shades / 255 if negate else 1 - shades / 255
    scaled = np.rint((occupancy - low) / max(high - low, 1e-9) * 100)
    between = scaled if mode == "scale" else UNKNOWN
    return np.select([occupancy > high, occupancy < low], [OCCUPIED, FREE], between).astype(np.int8)


def _pixels(path: Path) -> tuple[Array, Array]:
    from PIL import Image

    Image.MAX_IMAGE_PIXELS = _MAX_PIXELS // 2  # Pillow refuses twice this
    faults = ValueError, SyntaxError, Image.DecompressionBombError
    with naming(path, *faults), Image.open(path) as image:
        deep, clear = image.mode.startswith("I"), "A" in image.mode
        grey = np.asarray(image) // 257 if deep else np.asarray(image.convert("L"))
        return grey, np.asarray(image.getchannel("A") if clear else 255) == 255


def write_nav2(path: Path, grid: Grid) -> None:
    """Trinary, or raw if the grid has other values. `read_nav2` gives the same cells back."""
    raw = bool(((grid.values > FREE) & (grid.values < OCCUPIED)).any())
    high, low = grid.least_occupied / 100 if raw else _OCCUPIED_THRESH, _FREE_THRESH
    shades = grid.values.astype(np.uint8)
    if not raw:
        shades[:] = _GREY
        if grid.unexplored is not None:  # these keep the grey, so unknown cells need a darker one
            shades[grid.values == UNKNOWN], low = 128, 0.25
        shades[grid.free], shades[grid.occupied] = 254, 0
    with replacing(path.with_suffix(".pgm")) as file:
        file.write("P5\n{1} {0}\n255\n".format(*shades.shape).encode())
        file.write(shades[::-1].tobytes())
    about = {
        "image": path.with_suffix(".pgm").name, "mode": "raw" if raw else "trinary",
        "resolution": grid.resolution, "origin": [*grid.origin.tolist(), grid.yaw], "negate": 0,
        "occupied_thresh": high, "free_thresh": low,
    }  # fmt: skip
    write_text(path, yaml.safe_dump(about, sort_keys=False, default_flow_style=None))

"""`gcvo map info`, `tile` and `export`"""

import json
import logging
from argparse import Namespace
from typing import Any

import numpy as np

from ..errors import InputError
from ..formats.files import naming
from ..formats.metadata import reference_fields
from ..formats.point_files import feature_names
from ..formats.trajectory import read_trajectory
from ..geometry.compiled import Array
from ..geometry.geodesy import Georeference
from ..mapping.exports import export
from ..mapping.storage import (
    OCCUPANCY, load_map, map_chunks, save_tiles, saved_graph, saved_reference, transferable_graph,
)  # fmt: skip
from ..slam.stored import attach_fans

_FAR_ORIGIN = 10_000.0  # m from the points: it is a projection's, and not where a drive began
_REFERENCE = """\
reference the {of} is at latitude {latitude:.7f}, longitude {longitude:.7f}, height {height:.2f} m
heading   x points {heading:.2f} degrees clockwise from north
UTM zone  {utm_zone}"""


def info(arguments: Namespace) -> int:
    count, columns, low, high = 0, 3, np.full(3, np.inf), np.full(3, -np.inf)
    for points in map_chunks(arguments.path):
        count, columns = count + len(points), points.shape[1]
        low = np.minimum(low, [axis.min(initial=np.inf) for axis in points.T[:3]])
        high = np.maximum(high, [axis.max(initial=-np.inf) for axis in points.T[:3]])
    if count == 0:
        raise InputError(f"{arguments.path}: it has no finite point")
    reference, graph = saved_reference(arguments.path), saved_graph(arguments.path) or {}
    with naming(arguments.path):
        place = _described(reference, low, high) if reference else None
    keyframes = len(graph.get("keyframes", ()))
    if arguments.json:
        bounds = {"min": low.tolist(), "max": high.tolist()}
        facts = {"points": count, "bounds": bounds, "features": feature_names(columns)}
        print(json.dumps(facts | {"keyframes": keyframes, "reference": place}))
        return 0
    print(f"points    {count:,}\nfeatures  {', '.join(feature_names(columns)) or 'none'}")
    for axis, first, last in zip("xyz", low, high, strict=True):
        print(f"{axis:<10}{first:.3f} to {last:.3f}  ({last - first:.3f} m)")
    print(f"keyframes {keyframes:,}")
    print(_REFERENCE.format(**place) if place else "reference none")
    return 0


def _described(reference: Georeference, low: Array, high: Array) -> dict[str, Any]:
    """Where the map's origin is on the Earth, or its centre if the origin is far away."""
    centre, far = (low + high) / 2, np.linalg.norm(np.clip(0, low, high)) > _FAR_ORIGIN
    location = reference.location(centre if far else np.zeros(3))._asdict()
    place = {"of": "centre" if far else "origin", **location, "utm_zone": reference.utm(centre)[1]}
    return place | reference_fields(reference)


def tile(arguments: Namespace) -> int:
    tiles = load_map(arguments.path)
    snapshot = tiles.snapshot()
    save_tiles(snapshot, arguments.folder, transferable_graph(arguments.path, snapshot))
    print(f"{arguments.folder}: {len(tiles):,} points in {len(tiles.tiles)} tiles")
    return 0


def export_map(arguments: Namespace) -> int:
    if not 0 <= arguments.resolution < 1000:
        raise InputError(f"--resolution is {arguments.resolution}; it must be from 0 to 1000 m")
    trajectory, grid = arguments.trajectory, arguments.out.suffix.lower() in OCCUPANCY
    visited = read_trajectory(trajectory).poses[:, :2, 3] if trajectory and grid else None
    tiles = load_map(arguments.path)
    if grid:
        attach_fans(tiles, saved_graph(arguments.path))
        if tiles.flat and not (tiles.fans or tiles.grid or trajectory):
            text = "%s has no record of free space, so no cell is free. Give a --trajectory"
            logging.getLogger(__name__).warning(text, arguments.path)
    snapshot = tiles.snapshot()
    graph = transferable_graph(arguments.path, snapshot)
    export(snapshot, arguments.out, arguments.surfels, arguments.resolution, visited, graph)
    print(f"wrote {arguments.out}")
    return 0

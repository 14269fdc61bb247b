"""`gcvo map info`, `tile` and `export`"""

import json
from argparse import Namespace

import numpy as np

from ..errors import InputError
from ..formats.point_files import feature_names
from ..formats.trajectory import read_trajectory
from ..mapping.exports import OCCUPANCY, export
from ..mapping.storage import load_map, map_chunks
from ..mapping.tile_folder import write_folder


def info(arguments: Namespace) -> int:
    count, columns, low, high = 0, 3, np.full(3, np.inf), np.full(3, -np.inf)
    for points in map_chunks(arguments.path):
        count, columns = count + len(points), points.shape[1]
        low = np.minimum(low, [axis.min(initial=np.inf) for axis in points.T[:3]])
        high = np.maximum(high, [axis.max(initial=-np.inf) for axis in points.T[:3]])
    if count == 0:
        raise InputError(f"{arguments.path}: it has no finite point")
    if arguments.json:
        bounds = {"min": low.tolist(), "max": high.tolist()}
        print(json.dumps({"points": count, "bounds": bounds, "features": feature_names(columns)}))
    else:
        print(f"points    {count:,}\nfeatures  {', '.join(feature_names(columns)) or 'none'}")
        for axis, first, last in zip("xyz", low, high, strict=True):
            print(f"{axis:<10}{first:.3f} to {last:.3f}  ({last - first:.3f} m)")
    return 0


def tile(arguments: Namespace) -> int:
    tiles = load_map(arguments.path)
    write_folder(tiles.snapshot(), arguments.folder)
    print(f"{arguments.folder}: {len(tiles):,} points in {len(tiles.tiles)} tiles")
    return 0


def export_map(arguments: Namespace) -> int:
    if not 0 <= arguments.resolution < 1000:
        raise InputError(f"--resolution is {arguments.resolution}; it must be from 0 to 1000 m")
    trajectory, beside = arguments.trajectory, arguments.path.parent / "trajectory.tum"
    if not trajectory and arguments.path.name == "map.pcd" and beside.exists():  # from `gcvo run`
        trajectory = beside
    grid = arguments.out.suffix.lower() in OCCUPANCY
    visited = read_trajectory(trajectory).poses[:, :2, 3] if trajectory and grid else None
    tiles = load_map(arguments.path)
    export(tiles.snapshot(), arguments.out, arguments.surfels, arguments.resolution, visited)
    print(f"wrote {arguments.out}")
    return 0

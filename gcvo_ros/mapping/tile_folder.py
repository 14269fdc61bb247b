"""The project's own map format: an index and raw tiles. docs/maps.md specifies it."""

import hashlib
import json
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..formats.files import check_version, naming, read_text, replacing, write_text
from ..formats.metadata import (
    Graph,
    graph_of,
    packed,
    reference_fields,
    reference_of,
    unless_damaged,
)
from ..geometry.geodesy import Georeference
from .tile import TILE, TileFile, read
from .snapshot import Snapshot

VERSION = 2
INDEX = "gcvo_map.json"
_NAME = re.compile(r"-?\d+_-?\d+_[0-9a-f]{16}\.f32")
_MALFORMED = ValueError, TypeError, LookupError, RecursionError, OverflowError


def _read_index(folder: Path) -> Any:
    with naming(folder / INDEX, *_MALFORMED):
        index = json.loads(read_text(folder / INDEX))
        check_version(index["version"], VERSION, "the map")
        return index


def folder_reference(folder: Path) -> Georeference | None:
    if (fields := _read_index(folder).get("reference")) is None:
        return None
    return unless_damaged(lambda: reference_of(fields), "georeference", folder / INDEX)


def folder_graph(folder: Path) -> Graph | None:
    if (text := _read_index(folder).get("graph")) is None:
        return None
    return unless_damaged(lambda: graph_of(text), "pose graph", folder / INDEX)


def read_folder(folder: Path) -> Snapshot:
    """Only the index is read; tiles load when they are needed."""
    index = _read_index(folder)
    with naming(folder / INDEX, *_MALFORMED):
        columns, bounds = int(index["columns"]), np.array(index["bounds"], float).reshape(2, 3)
        if index["tile_size"] != TILE or columns < 3 or not np.isfinite(bounds).all():
            raise InputError("its tile_size, columns or bounds are not valid")
        tiles = {}
        for tile in index["tiles"]:
            file = TileFile(folder.resolve() / tile["file"], (int(tile["points"]), columns))
            whole = _NAME.fullmatch(tile["file"]) and file.path.is_file()
            if not whole or file.path.stat().st_size != 4 * file.shape[0] * columns:
                raise InputError(f"its tile {tile['file']} is missing or cut short")
            tiles[int(tile["x"]), int(tile["y"])] = file
        return Snapshot(dict(tiles), columns, bounds)


def write_folder(snapshot: Snapshot, folder: Path, graph: Graph | None) -> None:
    """Tiles are named by their content, so the old map is whole until the new index replaces it."""
    if folder.is_file():
        raise InputError(f"{folder} is a file, but tiles need a folder")
    tiles, added = [], []
    try:
        for (x, y), content in sorted(snapshot.tiles.items()):
            if isinstance(content, TileFile) and content.path.parent == folder.resolve():
                name = content.path.name
            else:
                data = read(content).astype("<f4").tobytes()
                name = f"{x}_{y}_{hashlib.sha256(data).hexdigest()[:16]}.f32"
                if not (folder / name).exists() or (folder / name).stat().st_size != len(data):
                    added.append(folder / name)
                    with replacing(folder / name) as file:
                        file.write(data)
            tiles.append({"x": x, "y": y, "points": content.shape[0], "file": name})
        index = {"format": "gcvo_ros map", "version": VERSION, "tile_size": TILE}
        index |= {"columns": snapshot.columns, "bounds": snapshot.bounds.tolist(), "tiles": tiles}
        if snapshot.reference:
            index["reference"] = reference_fields(snapshot.reference)
        if graph is not None:
            index["graph"] = packed(graph)
        write_text(folder / INDEX, json.dumps(index, indent=1) + "\n")
    except InputError:
        _remove(added)  # give a full disk its room back
        raise
    kept = {tile["file"] for tile in tiles}
    _remove([path for path in tile_files(folder) if path.name not in kept])


def tile_files(folder: Path) -> list[Path]:
    return [path for path in folder.iterdir() if _NAME.fullmatch(path.name)]


def _remove(paths: list[Path]) -> None:
    for path in paths:
        with suppress(OSError):
            path.unlink()

"""What a map stores beside its points: its georeference and its pose graph.

Either may be damaged. That costs a warning, and never the points.
"""

import base64
import json
import logging
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ..errors import InputError
from ..geometry.geodesy import Georeference

T = TypeVar("T")
Graph = dict[str, Any]

_MOST_BYTES = 1 << 28  # of unpacked JSON
_RIGID = 1e-6  # how far a stored rotation may be from orthonormal
_DAMAGE = (InputError, ValueError, TypeError, LookupError, RuntimeError, OverflowError, zlib.error)


def packed(content: Any) -> str:
    """JSON in zlib, whose checksum shows damage, in base64."""
    text = json.dumps(content, separators=(",", ":"))
    return base64.b64encode(zlib.compress(text.encode())).decode()


def unpacked(text: str) -> Any:
    stream = zlib.decompressobj()
    data = stream.decompress(base64.b64decode(text, validate=True), _MOST_BYTES)
    if not stream.eof:
        raise InputError("it is cut short")
    return json.loads(data)


def reference_fields(reference: Georeference) -> dict[str, Any]:
    return {"crs": reference.crs, "T_crs_map": reference.T_crs_map.tolist()}


def reference_of(fields: Any) -> Georeference:
    import pyproj

    T = np.array(fields["T_crs_map"], float).reshape(4, 4)
    if not np.isfinite(T).all() or np.abs(T[:3, :3] @ T[:3, :3].T - np.eye(3)).max() > _RIGID:
        raise InputError("T_crs_map is not a pose")
    if not pyproj.CRS(crs := str(fields["crs"])).is_projected:
        raise InputError("its CRS is not a projected one")
    return Georeference(crs, T)


def graph_of(text: str) -> Graph:
    if not isinstance(graph := unpacked(text), dict):
        raise InputError("it is not a JSON object")
    return graph


def unless_damaged(read: Callable[[], T | None], what: str, path: Path) -> T | None:
    try:
        return read()
    except _DAMAGE as error:
        logging.getLogger(__name__).warning(
            "%s: its %s cannot be used (%.200s); the points load without it", path, what, error
        )
        return None

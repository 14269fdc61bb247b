"""Nav2's `load_map`, with which a robot changes floors."""

import logging
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from ..errors import InputError

try:
    from nav2_msgs.srv import LoadMap
except ImportError:  # no Nav2
    LoadMap = None


def serve_load_map(node: Any, load: Callable[[str], Any]) -> None:
    if LoadMap:
        node.create_service(LoadMap, "map_server/load_map", partial(answer_load_map, load))


def path_of(url: str) -> Path:
    """Of the forms that LoadMap allows, and of a plain path."""
    scheme, _, rest = url.partition("://")
    if scheme == "package":
        from ament_index_python.packages import get_package_share_directory

        package, _, inside = rest.partition("/")
        try:
            return Path(get_package_share_directory(package), inside)
        except (KeyError, ValueError) as error:
            raise InputError(f"{url}: there is no package {package!r}") from error
    return Path(rest if scheme == "file" else url).expanduser()


def answer_load_map(load: Callable[[str], Any], request: Any, response: Any) -> Any:
    """`load` takes a path, and returns the new map's OccupancyGrid."""
    response.result = response.RESULT_MAP_DOES_NOT_EXIST
    try:
        if not (request.map_url and (path := path_of(request.map_url)).exists()):
            raise InputError(f"{request.map_url!r}: no such map")
        response.result = response.RESULT_INVALID_MAP_DATA
        response.map = load(str(path))
        response.result = response.RESULT_SUCCESS
    except InputError as error:
        logging.getLogger(__name__).warning("load_map is refused, and the map stays: %s", error)
    return response

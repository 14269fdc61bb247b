"""The coordinate system of a LAS file, and what turns its numbers into true metres."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..geometry.compiled import Array
from ..geometry.geodesy import WGS84, Georeference, utm_at

_MODEL, _PROJECTION, _HORIZONTAL_UNIT, _VERTICAL_UNIT = 1024, 3072, 3076, 4099  # GeoTIFF's keys
_PROJECTED, _USER_DEFINED = 1, 32767  # and two of their values
_TRUE_TO_SCALE = 0.002  # UTM is within half of this, well beyond its zone


class Frame(NamedTuple):
    crs: str | None = None  # of the points once they are converted
    source: str | None = None  # that they are projected from, if they are
    scale: tuple[float, float, float] = (1.0, 1.0, 1.0)
    unknown: str = ""  # what could not be understood

    def converted(self, points: Array) -> Array:
        points = points * self.scale
        return (
            Georeference(self.source).in_crs(points, self.crs)
            if self.source and self.crs
            else points
        )


def frame_of(crs: Any, keys: Mapping[int, int], centre: Array) -> Frame:
    """From pyproj's reading of the file, its GeoTIFF `keys`, and the middle of its points.

    What is not in metres that are true there, such as feet or Web Mercator, goes to UTM.
    """
    across, up = (_metres(keys.get(key)) for key in (_HORIZONTAL_UNIT, _VERTICAL_UNIT))
    is_own = keys.get(_MODEL) == _PROJECTED or keys.get(_PROJECTION) == _USER_DEFINED
    if crs is None or (is_own and not crs.is_projected):  # laspy then gives only the datum
        across = across or 1.0
        unknown = "its projection is user-defined" if is_own else ""
        return Frame(scale=(across, across, up or across), unknown=unknown)
    horizontal = crs.sub_crs_list[0] if crs.is_compound else crs
    if not (horizontal.is_projected or horizontal.is_geographic):
        return Frame(unknown=f"{crs.name[:70]} is neither projected nor geographic")
    own = horizontal.axis_info[0].unit_conversion_factor if horizontal.is_projected else 1.0
    up = up or (
        crs.axis_info[2].unit_conversion_factor if len(crs.axis_info) > 2 else across or own
    )
    stretch = (
        across / own if across and horizontal.is_projected else 1.0
    )  # the keys have the last word
    code = (horizontal.source_crs if horizontal.is_bound else horizontal).to_epsg()
    name, scale = f"EPSG:{code}" if code else str(horizontal.to_wkt()), (stretch, stretch, up)
    longitude, latitude, _ = Georeference(name).in_crs(centre[None] * scale, WGS84)[0]
    if not (abs(latitude) <= 90 and abs(longitude) <= 360):
        return Frame(unknown=f"its points lie outside the area of {crs.name[:70]}")
    if horizontal.is_projected and own == 1 and _is_true_to_scale(horizontal, longitude, latitude):
        return Frame(name, None, scale)
    return Frame(utm_at(latitude, longitude)[0], name, scale)


def _metres(code: int | None) -> float | None:
    """Of a unit of length, by its EPSG code."""
    if code is None or code in (0, _USER_DEFINED):
        return None
    from pyproj.database import get_units_map

    for unit in get_units_map("EPSG", "linear", allow_deprecated=True).values():
        if unit.code == str(code):
            return float(unit.conv_factor)
    raise InputError(f"its unit of length, EPSG:{code}, is unknown")


def _is_true_to_scale(crs: Any, longitude: float, latitude: float) -> bool:
    import pyproj

    factors = pyproj.Proj(crs).get_factors(longitude, latitude)
    scales = np.array([factors.meridional_scale, factors.parallel_scale])
    return bool(np.abs(scales - 1).max() < _TRUE_TO_SCALE)

"""Where a map lies on the Earth."""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from . import se3
from .compiled import Array

WGS84 = "EPSG:4326"
_UTM_NORTH, _UTM_SOUTH = 32600, 32700  # plus the zone: the EPSG codes of UTM on WGS 84


class Location(NamedTuple):
    latitude: float  # degrees
    longitude: float
    height: float  # m
    heading: float  # of the map's x axis, in degrees clockwise from true north


@lru_cache(8)
def _transformer(source: str, target: str) -> Any:
    import pyproj  # slow to import, and most runs have no GNSS

    return pyproj.Transformer.from_crs(source, target, always_xy=True)


@dataclass(frozen=True)
class Georeference:
    """A projected coordinate system, and the map's pose in it. Heights are the receiver's."""

    crs: str  # as pyproj reads it
    T_crs_map: Array = field(default_factory=lambda: np.eye(4))

    @classmethod
    def around(cls, latitude: float, longitude: float) -> "Georeference":
        """East and north from a place. Unlike in UTM, a metre there is a metre."""
        return cls(f"+proj=tmerc +lat_0={latitude:.6f} +lon_0={longitude:.6f} +k=1 +datum=WGS84")

    def projected(self, latitude: float, longitude: float, altitude: float) -> Array:
        return np.array([*_transformer(WGS84, self.crs).transform(longitude, latitude), altitude])

    def in_map(self, latitude: float, longitude: float, altitude: float) -> Array:
        place = self.projected(latitude, longitude, altitude)
        position: Array = se3.transform(se3.inverse(self.T_crs_map), place[None])[0]
        return position

    def in_crs(self, positions: Array, crs: str) -> Array:
        """N x 3 positions in the map, in any coordinate system. Heights keep their datum."""
        places: Array = positions @ self.T_crs_map[:3, :3].T + self.T_crs_map[:3, 3]
        if crs != self.crs:
            x, y = places[:, :2].T.tolist()
            places[:, 0], places[:, 1] = _transformer(self.crs, crs).transform(x, y)
        return places

    def location(self, position: Array) -> Location:
        """Of a position in the map."""
        import pyproj

        here, ahead = self.in_crs(position + np.array([[0.0, 0, 0], [1, 0, 0]]), WGS84).tolist()
        azimuth = pyproj.Geod(ellps="WGS84").inv(*here[:2], *ahead[:2])[0]
        if not np.isfinite([*here, azimuth]).all():
            raise InputError("the map lies outside the area of its coordinate system")
        return Location(here[1], here[0], here[2], azimuth % 360)

    def utm(self, position: Array) -> tuple[str, str]:
        """The CRS and the name of the UTM zone around a position. A map in UTM keeps its own."""
        import pyproj

        own = pyproj.CRS(self.crs)
        if own.utm_zone and own.to_epsg():
            return self.crs, own.utm_zone
        return utm_at(*self.location(position)[:2])


def utm_at(latitude: float, longitude: float) -> tuple[str, str]:
    """The CRS and the name of the zone."""
    zone, south = int((longitude + 180) // 6) % 60 + 1, bool(latitude < 0)
    return f"EPSG:{(_UTM_SOUTH if south else _UTM_NORTH) + zone}", f"{zone}{'NS'[south]}"

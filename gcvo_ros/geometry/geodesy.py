"""Where a map lies on the Earth."""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from . import se3
from .compiled import Array

WGS84 = "EPSG:4326"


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

"""The other floors of a building, as rivals of the tracked pose after the vehicle has stood still.

A lift moves it up or down, and neither the wheels nor the scans see that.
"""

import numpy as np

from ..geometry.cloud import Cloud
from ..geometry.compiled import Array
from ..geometry.shapes import PLANE
from ..geometry.surfels import Surfels
from .beams import cast
from .likelihood import Evidence

_STILL, _RIDE = 0.05, 2.0  # m/s, and the seconds that the shortest ride takes
_LOBBY = 8.0  # m after a stop, within which the floors must be told apart
_STOREY, _NEAR, _BIN = 2.0, 10.0, 0.25  # m: the least height of one; around the vehicle; of heights
_SLAB = 0.6  # m from a ceiling to the floor on top of it, at most
_LEVELS = 12  # the most that are tried
_PERIOD = 0.25  # s between two looks
_SUSPECT, _SURE = 2.0, 9.0  # log odds for another floor: of one look, and of those in a row


class Floors:
    def __init__(self) -> None:
        self.lead = 0.0  # of another floor, over the looks in a row that it has won
        self._stood, self._driven, self._waited = 0.0, np.inf, 0.0

    def due(self, speed: float, seconds: float) -> bool:
        """Whether to look now."""
        self._stood = self._stood + seconds if speed < _STILL else 0.0
        self._driven = 0.0 if self._stood > _RIDE else self._driven + speed * seconds
        self._waited += seconds
        if self._driven > _LOBBY:
            self.lead = 0.0
        return self._driven <= _LOBBY and self._waited >= _PERIOD

    def look(self, cloud: Cloud, map: Surfels, T: Array, origin: Array, own: Evidence) -> float:
        """The height to go up by, once another floor has won; else 0."""
        self._waited, best, rise = 0.0, own.log_ratio + _SUSPECT, 0.0
        for height in _rises(map.gaussians, T[:3, 3] + T[:3, :3] @ origin):
            there = T.copy()
            there[2, 3] += height
            if (ratio := Evidence.of(cast(cloud, map, there, origin)).log_ratio) > best:
                best, rise = ratio, height
        self.lead = self.lead + best - own.log_ratio if rise else 0.0
        if self.lead < _SURE:
            return 0.0
        self.lead = 0.0
        return rise


def _rises(gaussians: Array, sensor: Array) -> list[float]:
    """From the level surface under the sensor to each of the others around it."""
    near = np.hypot(gaussians["x"] - sensor[0], gaussians["y"] - sensor[1]) < _NEAR
    heights = gaussians["z"][near & (gaussians["kind"] == PLANE) & (np.abs(gaussians["az"]) > 0.95)]
    _, members, counts = np.unique(
        np.round(heights / _BIN), return_inverse=True, return_counts=True
    )
    means = np.bincount(members, heights) / counts
    levels = means[[k for k in np.argsort(-counts)[:_LEVELS] if counts[k] > counts.max() / 10]]
    above = levels - levels[:, None]
    levels = levels[~((above > 0) & (above < _SLAB)).any(axis=1)]  # a ceiling is no floor
    below = levels[levels < sensor[2]]
    rises = levels - below.max() if len(below) else below
    return [float(rise) for rise in rises if abs(rise) > _STOREY]

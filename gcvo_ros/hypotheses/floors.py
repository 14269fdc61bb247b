"""The other floors of a building, which a lift reaches unseen by the wheels and the scans."""

import numpy as np

from ..geometry.compiled import Array
from ..geometry.shapes import PLANE

_STOREY = 2.0  # m: the least height of one
_NEAR = 10.0  # m around the vehicle
_BIN = 0.25  # m, of heights
_SLAB = 0.6  # m from a ceiling to the floor on top of it, at most
_LEVELS = 12  # the most that are tried


def rises(gaussians: Array, sensor: Array) -> list[float]:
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

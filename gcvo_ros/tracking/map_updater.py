"""When a tracked scan changes the map: by turns it adds what is new and removes what has gone."""

import numpy as np

from ..geometry import se3
from ..geometry.compiled import Array
from ..mapping.surfel_map import SurfelMap
from ..mapping.visibility import RangeImage
from ..registration.fit import Fit
from .free_space import Sighting, seen_twice

# Voxels that the scan's points must move before the map changes again. Each insertion puts a
# pose's error into the map, so while the map covers the scan, fewer of them make it drift less.
_KEYFRAME, _EAGER_KEYFRAME = 2.0, 0.25
_FIRM = 0.015  # the share across surfaces in the worst direction; a corridor needs every door frame
COVERED, _USUAL = 0.7, 0.93  # the overlap; the share of the usual inlier ratio
_REVEALED = 0.5  # the overlap below which a vehicle maps at rest too, as when a lorry has left


def holds(fit: Fit, overlap: float) -> bool:
    """Whether the map has that much of the scan, and in enough detail to hold every direction."""
    detailed = fit.quality.overlap - fit.pairs.coarse / max(len(fit.pairs.points), 1)
    return fit.seen.least > _FIRM and detailed > overlap


def keyframe_distance(fit: Fit, usual_inlier_ratio: float) -> float:
    """In voxels."""
    if fit.quality.overlap < _REVEALED:
        return 0.0
    usual = fit.quality.inlier_ratio > _USUAL * usual_inlier_ratio
    return _KEYFRAME if usual and holds(fit, COVERED) else _EAGER_KEYFRAME


class MapUpdater:
    """One for each LiDAR."""

    def __init__(self) -> None:
        self.keyframe: Array | None = None  # where it last changed the map
        self._inserts = False

    def move(self, T: Array) -> None:
        self.keyframe = None if self.keyframe is None else T @ self.keyframe

    def update(
        self, surfels: SurfelMap, now: Sighting, before: Sighting | None, distance: float,
        nearest: float,
    ) -> float:  # fmt: skip
        """Returns the share of the scan that was new. Points within `nearest` are not added."""
        cloud, T, mount = now
        if self.keyframe is not None:
            moved = se3.apart(T, self.keyframe, cloud.radius / 4)
            if moved < distance * cloud.voxel:
                return 0.0
        self.keyframe, self._inserts = T, not self._inserts
        if not self._inserts:
            surfels.carve(RangeImage(cloud.points, mount, cloud.voxel, cloud.flat), T)
            if distance == _KEYFRAME:
                return 0.0
        points = seen_twice(now, before) if before and cloud.flat else cloud.points
        points = points[np.hypot(points[:, 0], points[:, 1]) > nearest] if nearest else points
        return surfels.insert(points, T) / len(cloud.points)

"""Whether a scan follows on from the last, whatever the map says. If not, it was carried."""

import numpy as np

from ..geometry import se3
from ..geometry.cloud import Cloud
from ..geometry.compiled import Array
from ..geometry.shapes import means
from ..mapping.visibility import SEEN, THROUGH, View
from .beams import ends_of

_STRIDE = 0.35  # m that people come nearer between two scans
_MOVED, _FEWEST = 0.2, 15  # the share of a scene that can move between two scans; beams to tell


class Continuity:
    """One for each LiDAR."""

    def __init__(self) -> None:
        self._last: tuple[Cloud, Array, Array] | None = None

    def is_broken(self, cloud: Cloud, predicted: Array, fitted: Array) -> bool:
        """Whether, at both poses, the scan stands where the last one saw nothing."""
        if not self._last:
            return False
        last, T_last, last_mount = self._last
        view, ends = View(last.points, last_mount, last.voxel, last.flat), means(ends_of(cloud))
        ends *= 1 + _STRIDE / np.linalg.norm(ends, axis=1, keepdims=True).clip(min=_STRIDE)
        for T in (fitted, predicted):
            counts = np.bincount(view.sights(ends, se3.inverse(T_last) @ T), minlength=THROUGH + 1)
            if counts[THROUGH] < _MOVED * (counts[THROUGH] + counts[SEEN] + _FEWEST):
                return False
        return True

    def remember(self, cloud: Cloud, mount: Array, T: Array) -> None:
        self._last = cloud, T, mount

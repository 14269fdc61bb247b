"""Whether a scan follows on from the last, whatever the map says. If not, it was carried."""

import numpy as np

from ..geometry import se3
from ..geometry.cloud import Cloud
from ..geometry.compiled import Array
from ..geometry.shapes import means
from ..mapping.visibility import SEEN, THROUGH, RangeImage
from ..registration.fit import register, settle_weak
from ..registration.methods import DEFAULT
from ..registration.pairs import STAGES
from ..registration.solver import Prior
from .beams import ends_of

_STRIDE = 0.35  # m that people come nearer between two scans
_MOVED, _FEWEST = 0.2, 15  # the share of a scene that can move between two scans; beams to tell
_OVERLAP = 0.45  # the inlier ratio of two scans that follow each other
_NEARER = 0.6  # the most that scan odometry may be from a fit, of its way to the prediction
_TURN = 0.1  # rad, one sigma of a prediction that only holds what two scans cannot


class Continuity:
    """One for each LiDAR."""

    def __init__(self) -> None:
        self.last: tuple[Cloud, Array, Array] | None = None  # with its pose and its mount

    def is_broken(self, cloud: Cloud, predicted: Array, fitted: Array, nearest: float) -> bool:
        """Whether at both poses the scan, beyond `nearest`, is where the last saw nothing."""
        if not self.last:
            return False
        last, T_last, last_mount = self.last
        view = RangeImage(last.points, last_mount, last.voxel, last.flat)
        ends = means(ends_of(cloud))
        ends = ends[np.hypot(ends[:, 0], ends[:, 1]) >= nearest]
        ends *= 1 + _STRIDE / np.linalg.norm(ends, axis=1, keepdims=True).clip(min=_STRIDE)
        for T in (fitted, predicted):
            visibility = view.visibility(ends, se3.inverse(T_last) @ T)
            counts = np.bincount(visibility, minlength=THROUGH + 1)
            if counts[THROUGH] < _MOVED * (counts[THROUGH] + counts[SEEN] + _FEWEST):
                return False
        return True

    def supports(self, cloud: Cloud, prior: Prior, fitted: Array) -> bool:
        """Whether scan odometry says that it has moved as it was fitted, not as predicted."""
        if not self.last:
            return False
        last, T_last, _ = self.last
        back, loose = se3.inverse(T_last), np.diag(np.repeat([cloud.voxel**-2, _TURN**-2], 3))
        free = se3.PLANE if cloud.flat else se3.SPACE
        prior = Prior(back @ prior.T, loose, free)
        fit = register(DEFAULT, cloud, last, back @ fitted, prior, STAGES[-2:])
        T = T_last @ settle_weak(fit, cloud, last, prior, appearance=False).T
        near, far = (
            se3.displacement(se3.difference(T, other), cloud.radius)
            for other in (fitted, T_last @ prior.T)
        )
        return fit.quality.inlier_ratio > _OVERLAP and near < _NEARER * far

    def move(self, T: Array) -> None:
        self.last = self.last and (self.last[0], T @ self.last[1], self.last[2])

    def remember(self, cloud: Cloud, mount: Array, T: Array) -> None:
        self.last = cloud, T, mount

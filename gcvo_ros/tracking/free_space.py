"""Whether two scans can be of the same place: neither may lie where the other saw nothing."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..geometry import se3
from ..geometry.cloud import Cloud
from ..geometry.compiled import Array
from ..geometry.shapes import means
from ..mapping.visibility import SEEN, THROUGH, RangeImage
from ..registration.gcvo import surfels_at
from ..registration.pairs import FINE
from ..registration.selection import least_upright
from .odd_one_out import beyond, middle_range

_BEAM_SPACING = 0.02  # rad, of a coarse laser
_FOLLOWS = 2.0  # voxels of motion, within which two scans see the same
_FEWEST = 15  # surfels that two scans must share, for a share of them to tell


class Sighting(NamedTuple):
    cloud: Cloud
    T: Array
    T_base_sensor: Array


def contradiction(a: Sighting, b: Sighting) -> float:
    """The share of the far, upright surfels of one scan that the other sees through."""
    return max(_seen_through(a, b), _seen_through(b, a))


def seen_twice(now: Sighting, before: Sighting) -> Array:
    """The points that the scan before has too. A rocking laser strikes new ground in each."""
    points, voxel = now.cloud.points, now.cloud.voxel
    if se3.apart(now.T, before.T, now.cloud.radius / 4) > _FOLLOWS * voxel:
        return points
    then = se3.transform(se3.inverse(now.T) @ before.T, before.cloud.points[:, :3])
    apart = KDTree(then[:, :2]).query(points[:, :2])[0]
    return points[apart < voxel / 2 + _BEAM_SPACING * np.hypot(points[:, 0], points[:, 1])]


def _seen_through(scan: Sighting, viewer: Sighting) -> float:
    own, cloud = surfels_at(scan.cloud, FINE), viewer.cloud
    ends = beyond(means(own[own["zz"] >= least_upright(scan.cloud)]), middle_range(scan.cloud) / 2)
    view = RangeImage(cloud.points, viewer.T_base_sensor, cloud.voxel, cloud.flat)
    counts = np.bincount(
        view.visibility(ends, se3.inverse(viewer.T) @ scan.T), minlength=THROUGH + 1
    )
    return float(counts[THROUGH] / (counts[THROUGH] + counts[SEEN] + _FEWEST))

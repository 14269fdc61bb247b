"""What the vehicle sees from one pose of the odometry: about a hundred beams of all its LiDARs."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..geometry import se3
from ..geometry.cloud import Cloud
from ..geometry.compiled import Array
from ..geometry.shapes import PLANE, axes, means
from ..geometry.thinning import centroids
from ..registration.selection import SURFELS, chosen, least_upright
from .sizes import TALL, lasting_by_length

REACH = 80.0, 40.0  # voxels within which beams count: of a 2D laser, and in 3D
_BEAMS = 128  # at most, that end on something upright
_GROUND_BEAMS = 32  # and on the ground or a ceiling
_LAYER = 0.2  # m in height, within which two lasers see the same things
_NEW_VIEW = 10.0  # voxels that the vehicle must move for a view to be new; turning counts a third


class Beams(NamedTuple):
    """In the base frame."""

    starts: Array
    ends: Array
    lasting: Array  # from 0 to 1: how likely a thing of that size is to stay
    upright: Array  # the others end on the ground, which matches anywhere


@dataclass(frozen=True)
class Scan:
    cloud: Cloud
    T: Array  # of the base, in the odometry's frame
    origin: Array  # of the sensor, on the base

    @cached_property
    def beams(self) -> Beams:
        cloud = self.cloud
        if cloud.flat:
            ends = _within(centroids(cloud.points[:, :3], cloud.voxel / 2), reach_of(cloud))
            lasting, upright = lasting_by_length(ends, cloud.voxel), np.ones(len(ends), bool)
            rows = _spread(np.arange(len(ends)), _BEAMS)
        else:
            own = chosen(cloud, 0, SURFELS)
            own = own[np.hypot(own["x"], own["y"]) < reach_of(cloud)]
            ends, upright = means(own), own["zz"] >= least_upright(cloud)
            lasting = np.interp(ends[:, 2], TALL, (0, 1))
            parts = (np.flatnonzero(upright), _BEAMS), (np.flatnonzero(~upright), _GROUND_BEAMS)
            rows = np.concatenate([_spread(*part) for part in parts])
        return Beams(np.tile(self.origin, (len(rows), 1)), ends[rows], lasting[rows], upright[rows])

    def flipped(self) -> "Scan":
        """As in a frame whose z points down."""
        turn, cloud = np.diag([1.0, -1.0, -1.0, 1.0]), self.cloud
        cloud = Cloud(se3.transform(turn, cloud.points), cloud.voxel, cloud.flat)
        return Scan(cloud, turn @ self.T @ turn, turn[:3, :3] @ self.origin)


@dataclass(frozen=True)
class View:
    scans: Sequence[Scan]  # the latest of each LiDAR, the newest first
    drift: Array  # the covariance of its pose, against the odometry's origin
    novelty: float = 0.0  # the share of it that the view before it lacks
    leak: float = 0.0  # by which all log odds were lowered just before it, for "nowhere"

    @property
    def T(self) -> Array:
        return self.scans[0].T

    @property
    def cloud(self) -> Cloud:
        return self.scans[0].cloud

    @cached_property
    def beams(self) -> Beams:
        return self._joined(self.scans)

    @cached_property
    def layers(self) -> list[Beams]:
        """The beams of 2D lasers, by their height. A grid was made at only one."""
        layers: dict[float, list[Scan]] = {}
        for scan in self.scans:
            z = scan.origin[2] * scan.cloud.flat
            layers.setdefault(next((at for at in layers if abs(at - z) < _LAYER), z), []).append(
                scan
            )
        return [*map(self._joined, layers.values())] if len(layers) > 1 else [self.beams]

    @cached_property
    def information(self) -> Array:
        """Up to a factor, how well its surfaces hold each motion of the base."""
        surfels = self.cloud.surfels(0).gaussians
        planes = surfels[surfels["kind"] == PLANE]
        rows = np.hstack([axes(planes), np.cross(means(planes), axes(planes))])
        return rows.T @ rows

    def _joined(self, scans: Sequence[Scan]) -> Beams:
        if len(self.scans) == 1:
            return scans[0].beams
        moved = []
        for scan in scans:
            T, (starts, ends, *rest) = se3.inverse(self.T) @ scan.T, scan.beams
            moved.append((se3.transform(T, starts), se3.transform(T, ends), *rest))
        return Beams(*map(np.concatenate, zip(*moved, strict=True)))


def reach_of(cloud: Cloud) -> float:
    return REACH[not cloud.flat] * cloud.voxel


def novelty(A: Array, B: Array, voxel: float) -> float:
    """The share of the view from pose `A` that the one from `B` lacks."""
    view = _NEW_VIEW * voxel
    return min(se3.apart(A, B, view / 3) / view, 1.0)


def _within(points: Array, metres: float) -> Array:
    return points[np.hypot(points[:, 0], points[:, 1]) < metres]


def _spread(rows: Array, most: int) -> Array:
    return rows if len(rows) <= most else rows[np.arange(most) * len(rows) // most]

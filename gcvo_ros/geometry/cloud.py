"""A thinned cloud, and the views of it that registration methods ask for."""

import math
from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from ..errors import InputError
from .compiled import Array, formula, kernel
from .neighbours import PointIndex
from .vectors import dot, row_of, vec_of
from .surfels import SPLIT, Surfels
from .thinning import centroids

V = TypeVar("V")

_DEEP = 24.0  # m: a scene this deep gets voxels of 1 m
_LASER = -2.0  # log2: for a 2D laser, whose few points need the detail


def checked_points(points: Array, name: str = "points") -> Array:
    array = np.asarray(points)
    if array.size == 0 and array.ndim < 2:
        return np.zeros((0, 3))
    if array.ndim != 2 or array.shape[1] < 3 or array.dtype.kind not in "fiu":
        shape = f"{array.dtype} of shape {array.shape}"
        raise InputError(f"{name} must be N x 3 numbers, or have more columns; got {shape}")
    return array


@formula
def _ranges(points: Array, limit: float, out: Array) -> tuple[int, bool]:
    """Lists those of the returns within `limit`. Returns how many, and whether all have z = 0."""
    count, is_flat = 0, True
    for i in range(len(points)):
        out[count] = math.sqrt(dot(row_of(points, i), row_of(points, i)))
        if 0 < out[count] < limit:
            count, is_flat = count + 1, is_flat and points[i, 2] == 0
    return count, is_flat


def wanted_voxel(points: Array, max_range: float = np.inf) -> float | None:
    """log2 of the voxel size that suits a scan, from the range that 90 % of returns lie within.

    It shrinks more slowly than the scene, since range noise does not shrink at all, and a plane
    must stand out from it. It grows beyond 1 m only where all is far away, as from a drone.
    """
    sample = np.ascontiguousarray(points[:: len(points) // 500 | 1, :3], float)
    count, is_flat = _ranges(sample, float(max_range), ranges := np.empty(len(sample)))
    if count < 10:
        return None
    ranges[:count].sort()
    depth, clearance = (math.log2(ranges[count * tenths // 10] / _DEEP) for tenths in (9, 1))
    if is_flat:
        return min(max(depth - 1.5, _LASER), 0.0)
    return max(min(max(0.65 * depth, -4.0), 0.0), min(clearance, 3.0) if clearance > 0 else -4.0)


@kernel
def _rms_range(gaussians: Array) -> float:
    total = 0.0
    for g in gaussians:
        total += dot(vec_of(g), vec_of(g))
    return math.sqrt(total / max(len(gaussians), 1))


class Cloud:
    """N x (3 + features) float64 points, about a quarter of `voxel` apart. Views are cached."""

    def __init__(self, points: Array, voxel: float, flat: bool = False) -> None:
        self.points, self.voxel, self.flat = points, voxel, flat
        self._views: dict[Hashable, Any] = {}

    def view(self, name: Hashable, build: Callable[[], V]) -> V:
        view: V | None = self._views.get(name)
        if view is None:
            view = self._views[name] = build()
        return view

    def drop_views(self) -> None:
        """They take ten times the memory of the points. Any thread may still ask for them."""
        self._views = {}

    @property
    def cloud(self) -> "Cloud":
        return self

    @cached_property
    def radius(self) -> float:
        """The RMS distance of the surfels from the origin: what turns radians into metres."""
        return max(_rms_range(self.surfels(0, shaped=False).gaussians), self.voxel)

    def surfels(self, level: int, shaped: bool = True) -> Surfels:
        """Surfels of size `voxel` 2^level."""

        def build() -> Surfels:
            if level:
                return self.surfels(level - 1, shaped).coarser()
            if shaped:
                return self.surfels(0, shaped=False).with_shapes()
            surfels = Surfels(self.voxel, False, self.flat, min(len(self.points) + 1, 8192))
            surfels.add(self.points)
            return surfels

        return self.view(("surfels", level, shaped), build)

    def coarser(self, level: int) -> "Cloud":
        """The cloud at 2^level times its spacing."""
        voxel = self.voxel * 2**level
        if level == 0:
            return self
        return self.view(
            level, lambda: Cloud(centroids(self.points, voxel / SPLIT), voxel, self.flat)
        )

    def index(self, radius: float) -> PointIndex:
        return self.view(("index", radius), lambda: PointIndex(self.points, radius))

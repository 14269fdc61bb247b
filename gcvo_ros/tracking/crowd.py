"""People who go along with the vehicle. In its frame they stand still, and would hold it back."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..geometry import se3
from ..geometry.compiled import Array, formula
from ..geometry.vectors import ZERO, Vec
from ..mapping.visibility import HIDDEN, THROUGH, RangeImage
from .sweep import Sweep

_NEAR = 3.5  # m, within which they are looked for
CROWD_RADIUS = 2.5  # m, within which most of them are
_BASELINE = 0.8  # m between two views, so that a person has left the place where they were
_WANDER = 0.5  # m that they stray from their place beside the vehicle
_SURROUNDED = 0.15  # the share of a scan that must be near, for them to matter
_SAMPLE = 50  # points, by which that is judged
_CROWD = 0.12  # the share of the near points that stand where an earlier view saw nothing
_MEMORY = 1.0  # m over which that share is averaged
_ONE_VIEW = 0.2  # the most that a single view counts in that mean
_VIEWS = 4  # that are kept
_WARY = 3.0  # m for which a crowd is taken to stay


class _Earlier(NamedTuple):
    T: Array
    place: Vec
    near: Array  # of its points
    sweep: Sweep


class CrowdFilter:
    """One for each LiDAR.

    Only fitted poses can show a crowd: from a wrong prediction, walls seem to have moved too.
    """

    def __init__(self) -> None:
        self._earlier = deque[_Earlier](maxlen=_VIEWS)
        self._view: tuple[Sweep, RangeImage] | None = None
        self._moving, self._place, self._since_crowd = 0.0, ZERO, math.inf

    @property
    def reach(self) -> float:
        """Within this range, what `removed` has left is still too likely a person to be mapped."""
        return CROWD_RADIUS if self._since_crowd <= _WARY else 0.0

    def observe(self, sweep: Sweep, T: Array) -> None:
        """Take note of a whole sweep, at the pose that it was fitted to."""
        place = se3.place(T)
        driven, self._place = math.dist(place, self._place), place
        self._since_crowd += driven
        stride = len(sweep.points) // _SAMPLE | 1
        if len(near_rows(sweep.points, stride)) < _SURROUNDED * math.ceil(
            len(sweep.points) / stride
        ):
            return
        points = sweep.points.take(near_rows(sweep.points), axis=0)
        if before := self._reference(place):
            visibility = self._view_of(before.sweep).visibility(points, se3.relative(before.T, T))
            moving = np.count_nonzero(visibility == THROUGH) / len(points)
            self._moving += min(driven / _MEMORY, _ONE_VIEW) * (moving - self._moving)
            self._since_crowd = 0.0 if self._moving > _CROWD else self._since_crowd
        if not self._earlier or math.dist(self._earlier[-1].place, place) > _BASELINE / 2:
            self._earlier.append(_Earlier(T, place, points[:, :3], sweep))

    def removed(self, sweep: Sweep, T: Array) -> Sweep:
        """In a crowd, `sweep` without what is near and has moved. `T` is its predicted pose."""
        if not self.reach or not (before := self._reference(se3.place(T))):
            return sweep
        (T_then, _, points_then, then), near = before, near_rows(sweep.points)
        points, T_then_now = sweep.points[near, :3], se3.inverse(T_then) @ T
        visibility = self._view_of(then).visibility(points, T_then_now)
        moved = visibility == THROUGH
        hidden = np.flatnonzero(visibility == HIDDEN)  # those ahead walk into their own shadow
        moved[hidden] = _beside(points[hidden], points_then)
        moved[hidden] |= _beside(points[hidden] @ T_then_now[:3, :3].T, points_then)
        kept = np.delete(np.arange(len(sweep.points)), near[moved])
        times = None if sweep.times is None else sweep.times[kept]
        return sweep._replace(points=sweep.points[kept], times=times)

    def move(self, T: Array) -> None:
        moved = (_Earlier(T @ e.T, se3.place(T @ e.T), *e[2:]) for e in self._earlier)
        self._earlier = deque(moved, _VIEWS)
        self._place = se3.place(T @ se3.from_quaternion(self._place, (0, 0, 0, 1)))

    def _reference(self, place: Vec) -> _Earlier | None:
        for earlier in reversed(self._earlier):
            if math.dist(earlier.place, place) > _BASELINE:
                return earlier
        return None

    def _view_of(self, sweep: Sweep) -> RangeImage:
        if not self._view or self._view[0] is not sweep:
            image = RangeImage(sweep.points, sweep.T_base_sensor, sweep.voxel, sweep.flat)
            self._view = sweep, image
        return self._view[1]


@formula
def _list_near(points: Array, stride: int, out: Array) -> int:
    count = 0
    for i in range(0, len(points), stride):
        out[count] = i
        count += points[i, 0] ** 2 + points[i, 1] ** 2 < _NEAR**2
    return count


def near_rows(points: Array, stride: int = 1) -> Array:
    """The indices of those that may be people beside the vehicle."""
    out = np.empty(len(points), np.intp)
    return out[: _list_near(points, stride, out)]


def _beside(points: Array, others: Array) -> Array:
    return np.isfinite(KDTree(others).query(points, distance_upper_bound=_WANDER)[0])

"""Appearance: intensity, colour or any other features, in the columns after x y z.

Where geometry is blind, each scan point is compared with the map's appearance at its place:
the mean of the features around it, under a spatial kernel. Dividing by the kernel's sum takes
out the density of the map, so a uniform surface pulls nowhere, whatever rings it was scanned in.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..geometry import se3
from ..geometry.cloud import Cloud
from ..geometry.compiled import Array, kernel
from ..geometry.shapes import PLANE
from ..geometry.vectors import ZERO, add, dot, row_of, scaled, set_row, sub
from ..geometry.surfels import SPLIT
from ..geometry.voxels import EMPTY
from .pairs import FIELDS, Pairs, Stage, Target

_MOST_POINTS = 6000
_NEIGHBOURS = 20
_LEAST_CORRELATION = 0.4  # between the scan's features and the map's; noise gives about 0.03
_SPOILT, _FAINT = 1.3, 0.004  # a misfit has grown if it is this many times, and this much, larger
_LEAST_SLOPE = 0.1  # standard deviations for each length scale


def has_colour(cloud: Cloud) -> bool:
    """Or a user's features: anything more than one channel of intensity."""
    return bool(cloud.points.shape[1] > 4)


def _varies(cloud: Cloud) -> Array:
    return cloud.view("varies", lambda: np.ptp(cloud.points[:, 3:], axis=0) > 0)


def shared_channels(a: Cloud, b: Cloud) -> list[int]:
    """The features that both clouds have, and that vary in both."""
    widths = {a.points.shape[1], b.points.shape[1]}
    if not (len(widths) == 1 or widths == {4, 7}) or not (len(a.points) and len(b.points)):
        return []  # four columns end in intensity, and seven in intensity and colour
    own, theirs = _varies(a), _varies(b)
    return np.flatnonzero(own[: len(theirs)] & theirs[: len(own)]).tolist()


def levelled(cloud: Cloud) -> Array:
    """The features with their 1st and 99th percentiles at 0 and 1, whatever the driver's scale."""

    def build() -> Array:
        features = cloud.points[:, 3:]
        low, high = np.percentile(features, [1, 99], axis=0)
        span = np.where(high > low, high - low, np.maximum(np.ptp(features, axis=0), 1e-30))
        return (features - low) / span

    return cloud.view("levelled", build)


@kernel
def _field(
    points: Array,
    channel: int,
    queries: Array,
    neighbours: Array,
    blur: float,
    out: tuple[Array, Array],
) -> None:
    """The smoothed feature at each query, NaN where the map is too sparse, and its gradient."""
    values, slopes = out
    for j in range(len(queries)):
        mass, total, centre, moment = 1e-12, 0.0, ZERO, ZERO
        for k in range(neighbours.shape[1]):
            i = neighbours[j, k]
            if i != EMPTY:
                d = sub(row_of(points, i), row_of(queries, j))
                w = math.exp(-0.5 * dot(d, d) / (blur * blur))
                mass, total = mass + w, total + w * points[i, channel]
                centre, moment = add(centre, d, w), add(moment, d, w * points[i, channel])
        values[j] = total / mass if mass > 1.0 else math.nan
        set_row(slopes, j, scaled(add(moment, centre, -total / mass), 1.0 / (mass * blur * blur)))


class _Reading(NamedTuple):
    """One feature at the scan's points, in standard deviations: so scale cannot matter."""

    points: Array
    seen: Array
    expected: Array  # by the map
    slopes: Array  # of that, for each length scale
    blur: float

    @property
    def correlation(self) -> float:
        return float(np.mean(self.seen * self.expected))


def _readings(source: Cloud, target: Target, T: Array, level: int, most: int) -> Iterator[_Reading]:
    own, theirs = source.coarser(level), target.cloud.coarser(level)
    points = own.points[:: len(own.points) // most + 1]
    moved, blur = se3.transform(T, points), 0.8 * theirs.voxel / SPLIT
    neighbours, _ = theirs.index(2.5 * blur).nearest(moved, _NEIGHBOURS)
    for channel in (3 + c for c in shared_channels(own, theirs)):
        expected, slopes = np.empty(len(points)), np.empty((len(points), 3))
        _field(theirs.points, channel, moved, neighbours, blur, (expected, slopes))
        known = np.flatnonzero(np.isfinite(expected))
        seen, expected = points[known, channel], expected[known]
        if len(known) >= 30 and seen.std() > 0 and (spread := expected.std()) > 0:
            seen, expected = ((v - v.mean()) / v.std() for v in (seen, expected))
            yield _Reading(points[known, :3], seen, expected, slopes[known] * blur / spread, blur)


class Shifts:
    """Whether a twist, which moves the scan by 1 m, spoils the match of appearance at `T`.

    The slopes cannot tell: on the edge of a straight line, their noise seems to face along it.
    """

    def __init__(self, source: Cloud, target: Target, T: Array) -> None:
        self._source, self._target, self._T = source, target, T
        self._misfit = self._after(np.zeros(6))
        self.matches = self._misfit < 0.4

    def shows(self, twist: Array) -> bool:
        return self._after(twist) > _SPOILT * self._misfit + _FAINT

    def pointless(self, twists: Array) -> bool:
        """It matches already, and would after any of these: a bare tunnel needs no solve."""
        changes = (abs(self._after(twist) - self._misfit) for twist in twists)
        return self.matches and all(change < 0.1 * self._misfit + _FAINT for change in changes)

    def _after(self, twist: Array) -> float:
        T = se3.nudged(self._T, 0.7 * self._source.voxel * twist)
        readings = _readings(self._source, self._target, T, 0, _MOST_POINTS // 2)
        telling = [r.correlation for r in readings if r.correlation > _LEAST_CORRELATION]
        return 1 - sum(telling) / max(len(telling), 1)


def appearance_pairs(source: Cloud, target: Target, T: Array, stage: Stage) -> Pairs:
    """A pair for each point and feature on a slope of the map's appearance.

    W is such that the pair's weight is the appearance kernel exp(-(a_scan - a_map)^2 / 2 lc^2).
    """
    parts = [np.zeros((0, FIELDS))]
    for reading in _readings(source, target, T, stage.level, _MOST_POINTS):
        if reading.correlation < _LEAST_CORRELATION:
            continue
        steepness = np.linalg.norm(reading.slopes, axis=1)
        steep = steepness > max(_LEAST_SLOPE, 0.3 * np.percentile(steepness, 99))
        slopes = reading.slopes[steep] / reading.blur
        residual = (reading.seen - reading.expected)[steep]
        goal = reading.points[steep] @ T[:3, :3].T
        goal += slopes * (residual / np.einsum("ij,ij->i", slopes, slopes))[:, None]
        lc = 2 * np.sqrt(np.mean(residual**2)) + 0.05 if len(residual) else 1.0
        first, second = np.triu_indices(3)
        W = slopes[:, first] * slopes[:, second] / lc**2
        parts.append(np.column_stack([reading.points[steep], goal, W, np.ones(len(goal))]))
    rows = np.concatenate(parts)
    paired, owners = np.ones(len(rows), bool), np.arange(len(rows), dtype=np.uint32)
    kinds = np.full(len(rows), PLANE, np.int8)  # each holds one direction
    return Pairs(rows[:, :3].copy(), paired, rows.T.copy(), owners, kinds, T)

"""Pairs: what every method hands to the solver, each choosing and weighing them its own way."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ..geometry.cloud import Cloud
from ..geometry.compiled import Array, helper, kernel
from ..geometry.shapes import BLOB, EDGE, PLANE, POLE, is_wall
from ..geometry.small import (
    IDENTITY, SYM, VEC, Vec, add, add_sym, dot, fields, inverse, rotate, row_of, sandwich, set_row,
    set_sym, set_vec, split_pose, sub, sym_of, times, vec_of,
)  # fmt: skip
from ..geometry.surfels import Surfels
from ..geometry.voxels import EMPTY

# The target point, from the source's origin along the target's axes; the kernel's inverse
# covariance W; the pair's weight c; and the kind of shape that W stands for, 0 for a blob.
PAIR = np.dtype([*fields(f"{VEC} {SYM} c", "f4"), ("sharp", "i4")])
_RAW = np.dtype((np.void, PAIR.itemsize))  # numpy copies records field by field
CUTOFF = 20.0  # on r'Wr: a weight of 5e-5
_PARALLEL, _STRAIGHT_AHEAD = 0.95, 0.5  # the cosine, and its square
_ROUNDING = 2e-7  # of float32: a wide plane's thickness must not come out negative
_DENSE = 13.0  # windows; farther off, a ring that crosses a corner passes for an edge
_CLEAR = 2.5  # standard deviations of each face, between which a wall is hollow
_NO_FEATURES = np.zeros((0, 0))


class Target(Protocol):
    """What a scan can be aligned to: a Cloud, or the part of a map in use."""

    @property
    def cloud(self) -> Cloud: ...

    def surfels(self, level: int) -> Surfels: ...


class Stage(NamedTuple):
    """One rung from coarse to fine."""

    level: int  # voxels are 2^level times their normal size
    blur: float  # the kernel's length scale l, in normal voxels


STAGES = (Stage(3, 2.4), Stage(2, 1.2), Stage(1, 0.6), Stage(0, 0.25), Stage(0, 0.07))
FINE = STAGES[-1]


class Weighting(NamedTuple):
    """W = (S_target + `source_share` R S_source R' + `blur`^2 I)^-1, and which pairs to keep."""

    blur: float
    source_share: float = 1.0
    window: float = math.inf  # c falls to zero as the two means get this far apart
    cutoff: float = math.inf  # on r'Wr
    contrast: float = 0.0  # 1 / (2 lc^2) of the appearance kernel
    planes_only: bool = False
    wall: float = 0.0  # m: a plane this far behind another is a far face, and is not paired


@dataclass(frozen=True)
class Pairs:
    """`rows[starts[j]:starts[j + 1]]` are the pairs of source point j, made at pose `T`."""

    points: Array
    starts: Array
    rows: Array
    T: Array
    coarse: int = 0  # how many points are paired at a coarser level than was asked for

    def relative(self, T: Array) -> Array:
        """What moves `points` into the frame of `rows` when the source is at `T`."""
        out = T.copy()
        out[:3, 3] -= self.T[:3, 3]
        return out

    def filled(self, alone: Array, other: "Pairs") -> "Pairs":
        """With the pairs of `other`, whose points are those at `alone`, which had none."""
        counts, more = np.diff(self.starts), np.diff(other.starts)
        rows = np.insert(
            self.rows.view(_RAW), np.repeat(self.starts[alone], more), other.rows.view(_RAW)
        )
        counts[alone] = more
        starts = np.concatenate([[0], counts.cumsum()]).astype(np.int32)
        return Pairs(
            self.points, starts, rows.view(PAIR), self.T, self.coarse + int(np.count_nonzero(more))
        )

    def joined(self, other: "Pairs") -> "Pairs":
        starts = np.concatenate([self.starts, self.starts[-1] + other.starts[1:]])
        points = np.concatenate([self.points, other.points])
        return Pairs(points, starts, np.concatenate([self.rows, other.rows]), self.T)


@helper
def _beside_a_wall(target: Array, neighbours: Array, j: int) -> bool:
    walls = 0
    for k in range(neighbours.shape[1]):
        walls += neighbours[j, k] != EMPTY and is_wall(target[neighbours[j, k]])
    return walls > 0


@helper
def _is_far_face(
    target: Array, neighbours: Array, j: int, i: int, sensor: Vec, wall: float
) -> bool:
    """Whether a parallel plane covers plane `i`, between it and the sensor."""
    face = target[i]
    normal, covered = (face.ax + 0.0, face.ay + 0.0, face.az + 0.0), False
    side = math.copysign(1.0, dot(normal, sub(sensor, vec_of(face))))
    for k in range(neighbours.shape[1]):
        if neighbours[j, k] == EMPTY:
            break
        other = target[neighbours[j, k]]
        apart = sub(vec_of(other), vec_of(face))
        before = side * dot(normal, apart)
        axis = other.ax + 0.0, other.ay + 0.0, other.az + 0.0
        if other.kind != PLANE or before < wall or abs(dot(normal, axis)) < _PARALLEL:
            continue
        own = math.sqrt(max(dot(normal, times(sym_of(face), normal)), 0.0))
        thickness = math.sqrt(max(dot(axis, times(sym_of(other), axis)), 0.0)) + own
        ahead = before > wall + _CLEAR * thickness  # and not two layers of one ragged wall
        ahead &= before * before > _STRAIGHT_AHEAD * dot(apart, apart)
        covered |= ahead
    return covered


@kernel
def _weigh(
    source: Array, target: Array, neighbours: Array, features: tuple[Array, Array], T: Array,
    how: tuple[float, float, float, float, float, bool, float], out: tuple[Array, Array, Array],
) -> int:  # fmt: skip
    blur, source_share, window, cutoff, contrast, planes_only, wall = how
    (points, starts, rows), (own, theirs) = out, features
    R, t = split_pose(T)
    count = 0
    for j in range(len(source)):
        starts[j] = count
        set_row(points, j, vec_of(source[j]))
        y = rotate(R, vec_of(source[j]))
        turned = sandwich(R, sym_of(source[j]))
        for k in range(neighbours.shape[1]):
            i = neighbours[j, k]
            if i == EMPTY:
                break
            x = sub(vec_of(target[i]), t)
            r = sub(x, y)
            closeness = 1.0 - dot(r, r) / (window * window)
            if closeness <= 0.15 or target[i].n < 0.5:
                continue
            if target[i].kind == POLE and _beside_a_wall(target, neighbours, j):
                continue  # a strip of that wall, cut off by the voxel's border
            if planes_only and target[i].kind != PLANE:
                continue
            if wall > 0 and is_wall(target[i]) and _is_far_face(target, neighbours, j, i, t, wall):
                continue
            S = add_sym(sym_of(target[i]), turned, source_share)
            W = inverse(add_sym(S, IDENTITY, blur * blur))
            c = closeness * closeness
            if own.shape[1]:
                apart = 0.0
                for channel in range(own.shape[1]):
                    apart += (own[j, channel] - theirs[i, channel]) ** 2
                c *= math.exp(-contrast * apart)
            row = rows[count]
            set_vec(row, x)
            set_sym(row, W)
            row.c, row.sharp = c, target[i].kind
            if target[i].kind == EDGE and dot(y, y) > (_DENSE * window) ** 2:
                row.sharp = BLOB
            count += dot(r, times(W, r)) < cutoff and c > 1e-3
    starts[len(source)] = count
    return count


def pair_up(
    source: Array, target: Array, neighbours: Array, T: Array, how: Weighting,
    features: tuple[Array, Array] | None = None,
) -> Pairs:  # fmt: skip
    """Pairs of Gaussians, from a table of each source Gaussian's neighbours in the target."""
    points, starts = np.empty((len(source), 3)), np.empty(len(source) + 1, np.int32)
    rows = np.empty(neighbours.size, PAIR)
    features = features or (_NO_FEATURES, _NO_FEATURES)
    count = _weigh(source, target, neighbours, features, T, (*how,), (points, starts, rows))
    return Pairs(points, starts, rows[:count], T)


@kernel
def _narrow(
    points: Array,
    starts: Array,
    rows: Array,
    T: Array,
    squares: tuple[float, float],
    out: tuple[Array, Array],
) -> int:
    old, new = squares
    (new_starts, new_rows), (R, t), count = out, split_pose(T), 0
    for j in range(len(points)):
        new_starts[j], y = count, add(rotate(R, row_of(points, j)), t, 1.0)
        for k in range(starts[j], starts[j + 1]):
            S = inverse(sym_of(rows[k]))
            W = inverse(add_sym(S, IDENTITY, max(new, _ROUNDING * (S[0] + S[3] + S[5])) - old))
            r, new_rows[count] = sub(vec_of(rows[k]), y), rows[k]
            set_sym(new_rows[count], W)
            count += dot(r, times(W, r)) < CUTOFF
    new_starts[len(points)] = count
    return count


def narrowed(pairs: Pairs, T: Array, blur: float, to: float) -> Pairs:
    """Pairs that were made with `blur`, with a smaller one. Only those that count at `T` stay."""
    starts, rows = np.empty_like(pairs.starts), np.empty_like(pairs.rows)
    moved, squares = pairs.relative(T), (blur**2, to**2)
    count = _narrow(pairs.points, pairs.starts, pairs.rows, moved, squares, (starts, rows))
    return Pairs(pairs.points, starts, rows[:count], pairs.T)

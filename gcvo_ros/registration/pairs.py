"""Pairs: what every method hands to the solver, each choosing and weighing them its own way."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from ..geometry.cloud import Cloud
from ..geometry.compiled import Array, helper, kernel
from ..geometry.shapes import BLOB, EDGE, PLANE, POLE, is_wall
from ..geometry.vectors import (
    IDENTITY, NOTHING, Mat, Sym, Vec, add, add_sym, adjugate, dot, inverse, rotate, rows, sandwich,
    set_row, split_pose, sub, sym_of, times, vec_of,
)  # fmt: skip
from ..geometry.surfels import Surfels
from ..geometry.voxels import EMPTY

# A table has a column for each pair, so that loops over pairs compile to SIMD. Its rows, from:
SOURCE = 0  # the scan's point
TARGET = 3  # the target's, from the source's origin along the target's axes
KERNEL = 6  # the kernel's inverse covariance W
WEIGHT = 12  # the factor c; 0 for a pair that is beyond the cutoff
FIELDS = 13
CUTOFF = 20.0  # on r'Wr: a weight of 5e-5
_PARALLEL, _STRAIGHT_AHEAD = 0.95, 0.5  # the cosine, and its square
_ROUNDING = 2e-7  # of float32: a wide plane's thickness must not come out negative
_DENSE = 13.0  # windows; farther off, a ring that crosses a corner passes for an edge
_CLEAR = 2.5  # standard deviations of each face, between which a wall is hollow
_FAINTEST, _LEAST_WEIGHT = 0.15, 1e-3  # of a pair's closeness in the window, and of its c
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


class Pairs(NamedTuple):
    """Of the source's `points` with the target, made at pose `T`."""

    points: Array
    paired: Array  # for each point, whether it has a pair that counts
    table: Array
    owners: Array  # for each pair, its point
    kinds: Array  # and the shape that its kernel stands for
    T: Array
    coarse: int = 0  # how many points are paired at a coarser level than was asked for

    def relative(self, T: Array) -> Array:
        """What moves `points` into the frame of the targets when the source is at `T`."""
        out = T.copy()
        out[:3, 3] -= self.T[:3, 3]
        return out

    def filled(self, alone: Array, other: "Pairs") -> "Pairs":
        """With the pairs of `other`, whose points are those at `alone`, which had none."""
        if not (coarse := int(np.count_nonzero(other.paired))):
            return self
        (paired := self.paired.copy())[alone] = other.paired
        coarse += self.coarse
        return Pairs(self.points, paired, *self._with(other, alone[other.owners]), self.T, coarse)

    def joined(self, other: "Pairs") -> "Pairs":
        points, paired = (np.concatenate(parts) for parts in zip(self[:2], other[:2], strict=True))
        return Pairs(points, paired, *self._with(other, other.owners + len(self.points)), self.T)

    def _with(self, other: "Pairs", owners: Array) -> tuple[Array, Array, Array]:
        return (
            np.concatenate([self.table, other.table], axis=1),
            np.concatenate([self.owners, owners.astype(np.uint32)]),
            np.concatenate([self.kinds, other.kinds]),
        )


@helper
def point_of(table: Array, first: int, k: int | np.uint32) -> Vec:
    return table[first, k], table[first + 1, k], table[first + 2, k]


@helper
def _set_point(table: Array, first: int, k: int, p: Vec) -> None:
    table[first, k], table[first + 1, k], table[first + 2, k] = p


@helper
def kernel_of(table: Array, k: int | np.uint32) -> Sym:
    return point_of(table, KERNEL, k) + point_of(table, KERNEL + 3, k)


@helper
def _set_kernel(table: Array, k: int, W: Sym) -> None:
    _set_point(table, KERNEL, k, (W[0], W[1], W[2]))
    _set_point(table, KERNEL + 3, k, (W[3], W[4], W[5]))


@helper
def residual_of(table: Array, k: int, pose: tuple[Mat, Vec]) -> tuple[Vec, Vec]:
    """A pair's scan point y, turned as by the pose, and the way r from it to its target."""
    y = rotate(pose[0], point_of(table, SOURCE, k))
    return y, sub(sub(point_of(table, TARGET, k), pose[1]), y)


@helper
def _is_far_face(
    target: Array, neighbours: Array, j: int, i: np.uint32, sensor: Vec, wall: float
) -> bool:
    """Whether a parallel plane covers plane `i`, between it and the sensor."""
    face = target[i]
    normal, covered = (face.ax + 0.0, face.ay + 0.0, face.az + 0.0), False
    side = math.copysign(1.0, dot(normal, sub(sensor, vec_of(face))))
    for k in range(neighbours.shape[1]):
        if neighbours[j, k] == EMPTY:
            break
        other = target[np.uint32(neighbours[j, k])]
        apart = sub(vec_of(other), vec_of(face))
        before = side * dot(normal, apart)
        axis = other.ax + 0.0, other.ay + 0.0, other.az + 0.0
        if (other.kind != PLANE) | (before < wall) | (abs(dot(normal, axis)) < _PARALLEL):
            continue
        own = math.sqrt(max(dot(normal, times(sym_of(face), normal)), 0.0))
        thickness = math.sqrt(max(dot(axis, times(sym_of(other), axis)), 0.0)) + own
        ahead = before > wall + _CLEAR * thickness  # and not two layers of one ragged wall
        ahead &= before * before > _STRAIGHT_AHEAD * dot(apart, apart)
        covered |= ahead
    return covered


@kernel
def _select(
    source: Array, target: Array, neighbours: Array, T: Array, how: tuple[float, bool, float],
    out: tuple[Array, Array, Array],
) -> int:  # fmt: skip
    """Lists the neighbours that may be paired."""
    (window, planes_only, wall), (points, owners, partners) = how, out
    (R, t), reach, count = split_pose(T), (1 - _FAINTEST) * window * window, 0
    for j in range(len(source)):
        set_row(points, j, vec_of(source[j]))
        y, first, walls = add(rotate(R, vec_of(source[j])), t, 1.0), count, 0
        for k in range(neighbours.shape[1]):
            if neighbours[j, k] == EMPTY:
                break
            i, at = np.uint32(neighbours[j, k]), np.uint32(count)
            g, owners[at], partners[at] = target[i], j, i
            r = sub(vec_of(g), y)
            wanted = (g.n >= 0.5) & ((g.kind == PLANE) | (not planes_only))
            count, walls = count + (wanted & (dot(r, r) < reach)), walls + is_wall(g)
        if walls:
            last, count = count, first
            for k in range(first, last):
                i = partners[np.uint32(count)] = partners[np.uint32(k)]
                hidden = target[i].kind == POLE  # a strip of that wall, cut off by a voxel's border
                if (wall > 0) & (walls > 1) & is_wall(target[i]):
                    hidden = _is_far_face(target, neighbours, j, i, t, wall)
                count += not hidden
    return count


@kernel
def _weigh(
    source: Array, target: Array, partners: Array, features: tuple[Array, Array], T: Array,
    how: tuple[float, float, float, float, float], out: tuple[Array, Array, Array, Array],
) -> None:  # fmt: skip
    blur, source_share, window, cutoff, contrast = how
    (paired, table, owners, kinds), (own, theirs), (R, t) = out, features, split_pose(T)
    for k in range(len(owners)):
        a, b = source[owners[k]], target[partners[k]]
        _set_point(table, SOURCE, k, vec_of(a))
        _set_point(table, TARGET, k, sub(vec_of(b), t))
        _set_kernel(table, k, add_sym(sym_of(b), sandwich(R, sym_of(a)), source_share))
        far = dot(vec_of(a), vec_of(a)) > (_DENSE * window) ** 2
        kinds[k], table[WEIGHT, k] = BLOB if (b.kind == EDGE) & far else b.kind, 1.0
    for channel in range(own.shape[1]):
        for k in range(len(owners)):
            apart = own[owners[k], channel] - theirs[partners[k], channel]
            table[WEIGHT, k] *= math.exp(-contrast * apart * apart)
    for k in range(len(owners)):
        _, r = residual_of(table, k, (R, (0.0, 0.0, 0.0)))
        W = inverse(add_sym(kernel_of(table, k), IDENTITY, blur * blur))
        c = table[WEIGHT, k] * (1.0 - dot(r, r) / (window * window)) ** 2
        _set_kernel(table, k, W)
        table[WEIGHT, k] = c if (dot(r, times(W, r)) < cutoff) & (c > _LEAST_WEIGHT) else 0.0
    for k in range(len(owners)):
        paired[owners[k]] |= table[WEIGHT, k] > 0


def pair_up(
    source: Array, target: Array, neighbours: Array, T: Array, how: Weighting,
    features: tuple[Array, Array] | None = None,
) -> Pairs:  # fmt: skip
    """Pairs of Gaussians, from a table of each source Gaussian's neighbours in the target."""
    points, room = np.empty((len(source), 3)), neighbours.size
    owners, partners = np.empty(room, np.uint32), np.empty(room, np.uint32)
    rules = how.window, how.planes_only, how.wall
    count = _select(source, target, neighbours, T, rules, (points, owners, partners))
    paired, kinds = np.zeros(len(source), bool), np.empty(count, np.int8)
    out = paired, np.empty((FIELDS, count)), owners[:count], kinds
    _weigh(source, target, partners, features or (_NO_FEATURES, _NO_FEATURES), T, how[:5], out)
    return Pairs(points, *out, T)


@kernel
def _narrow(table: Array, T: Array, old: float, new: float) -> None:
    """(W^-1 + d I)^-1 is a rational function of d, whose terms come from W's adjugate."""
    pose = split_pose(T)
    for k in range(table.shape[1]):
        W, (_, r) = kernel_of(table, k), residual_of(table, k, pose)
        A = adjugate(W)
        trace, minors, volume = W[0] + W[3] + W[5], A[0] + A[3] + A[5], dot(rows(W)[0], rows(A)[0])
        d = max(new, _ROUNDING * minors / volume) - old
        above = add_sym(add_sym(W, A, -d), IDENTITY, d * (minors + d * volume))
        W = add_sym(NOTHING, above, 1.0 / (1.0 + d * (trace + d * (minors + d * volume))))
        _set_kernel(table, k, W)
        table[WEIGHT, k] *= dot(r, times(W, r)) < CUTOFF


def narrowed(pairs: Pairs, T: Array, blur: float, to: float) -> Pairs:
    """Pairs that were made with `blur`, with a smaller one. Only those that count at `T` stay."""
    _narrow(table := pairs.table.copy(), pairs.relative(T), blur**2, to**2)
    return pairs._replace(table=table)

"""What the beams of a scan find in the map: a surface that is there, one that has gone, or none."""

import math
from typing import NamedTuple

import numpy as np

from ..geometry.cloud import Cloud
from ..geometry.compiled import Array, Record, helper, kernel
from ..geometry.neighbours import in_voxels
from ..geometry.shapes import PLANE, UNBOUNDED, is_wall
from ..geometry.vectors import (
    IDENTITY, Vec, add, add_sym, dot, inverse, rotate, scaled, split_pose, sub, sym_of, times,
    vec_of,
)  # fmt: skip
from ..geometry.surfels import Surfels
from ..geometry.voxels import EMPTY, cell_of, key_of, probe
from ..mapping.history import NO_HISTORY, Table, persistence
from ..registration.selection import SURFELS, chosen, least_upright

_BEAMS = 200  # at most, of a scan
_FARTHEST = 200.0  # voxels that a beam is followed
# Pairs are in metres and in voxels, and add up.
_TOLERANCE = 0.03, 0.07  # one sigma of a hit, beyond the surface's own thickness
_BEYOND = 0.2, 0.25  # a beam that ends less far behind a surface has only grazed it
_LONG = 3.0, 7.0  # m: from the length of a small thing to that of a building's wall
_TALL = 1.5, 3.0  # m: and likewise from a vehicle's height to that of a post or a rack
_MOVABLE = 0.4  # what the loss of a small thing counts, against that of a fixed one
_Map = tuple[Array, Array, Array, float]  # keys, slots, Gaussians, voxel


class Beams(NamedTuple):
    """Counts of the beams that end on something upright. The ground matches anywhere."""

    hit: float  # they end on the map
    gone: float  # they pass through it, and end on nothing; each by how fixed that surface is
    new: float  # they end before they reach it, or where it has nothing

    @property
    def total(self) -> float:
        return max(self.hit + self.gone + self.new, 1.0)


@helper
def _surfel_at(map: _Map, p: Vec) -> int:
    keys, slots, gaussians, voxel = map
    x, y, z = cell_of(p, 1.0 / voxel)
    at = probe(keys, key_of(x, y, z))
    return int(slots[at]) if keys[at] != EMPTY and gaussians[slots[at]].n >= 0.5 else EMPTY


@helper
def _extent(map: _Map, start: Vec, direction: Vec, most: float) -> float:
    """How far filled voxels go on, both ways together."""
    steps, voxel = 0, map[3]
    for way in (voxel, -voxel):
        for k in range(1, int(most / voxel) + 1):
            if _surfel_at(map, add(start, direction, way * k)) == EMPTY:
                break
            steps += 1
    return steps * voxel


@helper
def _persistence_by_size(map: _Map, g: Record) -> float:
    """Large things stay put, and small ones come and go."""
    height, length = _extent(map, vec_of(g), (0.0, 0.0, 1.0), _TALL[1]), 0.0
    for turn in range(1 if is_wall(g) else 8 * (height == 0)):  # 2D has no heights to go by
        angle = math.atan2(g.ax, -g.ay) + turn * math.pi / 8
        along = math.cos(angle), math.sin(angle), 0.0
        length = max(length, _extent(map, vec_of(g), along, _LONG[1]))
    long, tall = (
        (length - _LONG[0]) / (_LONG[1] - _LONG[0]),
        (height - _TALL[0]) / (_TALL[1] - _TALL[0]),
    )
    return _MOVABLE + (1 - _MOVABLE) * min(max(long, tall, 0.0), 1.0)


@helper
def _crosses(g: Record, start: Vec, sight: Vec, reach: float, voxel: float) -> bool:
    """Whether a beam goes through a surfel, and well beyond it."""
    beyond, mean = _BEYOND[0] + _BEYOND[1] * voxel, sub(vec_of(g), start)
    if g.kind != PLANE:  # a corner, a post, or a wall whose two faces share the voxel
        along = dot(mean, sight)
        central = dot(mean, mean) - along * along < (0.3 * voxel) ** 2
        return central and reach - along > 2 * beyond
    normal = (g.ax + 0.0, g.ay + 0.0, g.az + 0.0)
    facing = dot(normal, sight)
    along = dot(normal, mean) / (facing + math.copysign(1e-9, facing))
    d = add(mean, sight, -along)
    spread = dot(d, times(sym_of(g), d)) - UNBOUNDED * voxel * voxel * dot(d, d)
    inside = dot(d, d) ** 2 < 2.5 * spread + 1e-9  # points that fill a span reach sqrt(3) sigma
    return bool(is_wall(g) and inside and along > 0 and (reach - along) * abs(facing) > beyond)


@helper
def _is_hit(gaussians: Array, neighbours: Array, j: int, end: Vec, voxel: float) -> bool:
    blur = _TOLERANCE[0] + _TOLERANCE[1] * voxel
    for k in range(neighbours.shape[1]):
        if neighbours[j, k] == EMPTY:
            break
        g = gaussians[neighbours[j, k]]
        r, W = sub(vec_of(g), end), inverse(add_sym(sym_of(g), IDENTITY, blur * blur))
        if g.n >= 0.5 and dot(r, r) < voxel * voxel and dot(r, times(W, r)) < 2.0**2:
            return True
    return False


@kernel
def _cast(
    map: _Map, history: Table, ends: Array, neighbours: Array, T: Array, origin: Vec
) -> tuple[float, float, float]:
    (R, t), (_, _, gaussians, voxel) = split_pose(T), map
    start, hit, gone, new = add(rotate(R, origin), t, 1.0), 0.0, 0.0, 0.0
    for j in range(len(ends)):
        end = add(rotate(R, vec_of(ends[j])), t, 1.0)
        if _is_hit(gaussians, neighbours, j, end, voxel):
            hit += 1
            continue
        reach = math.sqrt(dot(sub(end, start), sub(end, start))) + 1e-9
        sight, weight, last = scaled(sub(end, start), 1.0 / reach), 0.0, EMPTY
        for k in range(2, int(2 * (reach / voxel if reach < _FARTHEST * voxel else _FARTHEST))):
            i = _surfel_at(map, add(start, sight, 0.5 * k * voxel))
            if i not in (EMPTY, last) and _crosses(gaussians[i], start, sight, reach, voxel):
                prior = _persistence_by_size(map, gaussians[i])
                weight = max(weight, persistence(history, vec_of(gaussians[i]), prior))
                if weight == 1:
                    break
            last = i
        gone, new = gone + weight, new + (weight == 0)
    return hit, gone, new


def ends_of(source: Cloud) -> Array:
    """The Gaussians that the beams go to."""

    def upright() -> Array:
        own = chosen(source, 0, SURFELS)
        rows = np.flatnonzero(own["zz"] >= least_upright(source))
        return own.take(rows[:: len(rows) // _BEAMS + 1])

    return source.view("beams", upright)


def cast(
    source: Cloud, target: Surfels, T: Array, origin: Array, history: Table = NO_HISTORY
) -> Beams:
    """Of `source` at `T`, from a sensor at `origin` in its frame.

    A beam that ends on the map is a hit, whatever it went through: it shows that a thing has
    gone, and just as well that the place is right.
    """
    ends = ends_of(source)
    neighbours = in_voxels((target.keys, target.slots), target.voxel, ends, T)
    map, (x, y, z) = (target.keys, target.slots, target.gaussians, target.voxel), origin.tolist()
    return Beams(*_cast(map, history, ends, neighbours, T, (x, y, z)))

"""A world of simple solids on flat ground, and the rays cast into it."""

import math
from dataclasses import dataclass, field

import numpy as np

from ..geometry.compiled import Array, Record, helper, kernel
from ..geometry.vectors import (
    VEC, Vec, add, dot, fields, rotate, row_of, scaled, split_pose, sub, vec_of,
)  # fmt: skip

BOX, CYLINDER, BALL = 0, 1, 2
# Centre, half sizes, heading, velocity on the ground, and reflectivity.
SOLID = np.dtype([*fields(f"{VEC} hx hy hz yaw vx vy shade", "f8"), ("kind", "i8")])
Solid = tuple[float, ...]  # one record of that
_ASPHALT, _PAINT = 0.12, 0.8


def box(
    x: float, y: float, size: Vec, yaw: float = 0.0, z: float = 0.0, speed: float = 0.0
) -> Solid:
    """A box whose underside is at `z`, driving along its heading at `speed`."""
    velocity = speed * math.cos(yaw), speed * math.sin(yaw)
    return (x, y, z + size[2] / 2, size[0] / 2, size[1] / 2, size[2] / 2, yaw, *velocity, 0.4, BOX)


def cylinder(
    x: float, y: float, radius: float, height: float, yaw: float = 0.0, speed: float = 0.0
) -> Solid:
    """Open at the ends, so it is a pole from outside and a round room from inside."""
    velocity = speed * math.cos(yaw), speed * math.sin(yaw)
    return x, y, height / 2, radius, radius, height / 2, 0, *velocity, 0.5, CYLINDER


def ball(x: float, y: float, z: float, radius: float) -> Solid:
    return x, y, z, radius, radius, radius, 0, 0, 0, 0.25, BALL


@helper
def _hit(solid: Record, origin: Vec, ray: Vec) -> float:
    """The range to a solid, from an `origin` that is measured from its centre."""
    if solid.kind == BOX:
        c, s = math.cos(solid.yaw), math.sin(solid.yaw)
        turn = (c, s, 0.0), (-s, c, 0.0), (0.0, 0.0, 1.0)
        o, d, half = rotate(turn, origin), rotate(turn, ray), (solid.hx, solid.hy, solid.hz)
        enter, leave = -math.inf, math.inf
        for a in range(3):
            first, second = (-half[a] - o[a]) / (d[a] + 1e-30), (half[a] - o[a]) / (d[a] + 1e-30)
            enter, leave = max(enter, min(first, second)), min(leave, max(first, second))
        return enter if 0 < enter < leave else math.inf
    curved = 1.0 if solid.kind == BALL else 0.0
    o, d = (origin[0], origin[1], curved * origin[2]), (ray[0], ray[1], curved * ray[2])
    gap = dot(o, d) ** 2 - dot(d, d) * (dot(o, o) - solid.hx**2)
    if gap > 0:
        for sign in (-1.0, 1.0):
            distance = (sign * math.sqrt(gap) - dot(o, d)) / dot(d, d)
            if distance > 0 and abs(origin[2] + distance * ray[2]) <= solid.hz:
                return distance
    return math.inf


@helper
def _ground_shade(marks: Array, p: Vec) -> float:
    for k in range(len(marks)):
        mark = marks[k]
        d = sub(p, vec_of(mark))
        if dot(d, d) < mark.hx**2 + mark.hy**2:
            c, s = math.cos(mark.yaw), math.sin(mark.yaw)
            if abs(c * d[0] + s * d[1]) < mark.hx and abs(c * d[1] - s * d[0]) < mark.hy:
                return _PAINT
    return _ASPHALT


@kernel
def _cast(
    solids: Array, marks: Array, poses: Array, seconds: Array, rays: Array, out: Array
) -> None:
    for column in range(len(rays)):
        R, origin = split_pose(poses[column])
        beams, hits = rays[column], out[column]
        low, high = rotate(R, row_of(beams, 0)), rotate(R, row_of(beams, len(beams) - 1))
        ahead = (low[0] + high[0], low[1] + high[1], 0.0)
        ahead = scaled(ahead, 1.0 / math.sqrt(dot(ahead, ahead)))
        lean = 0.0  # how far the fan strays from the upright plane, for each metre along it
        for beam in range(len(beams)):
            ray = rotate(R, row_of(beams, beam))
            lean = max(
                lean, abs(ray[0] * ahead[1] - ray[1] * ahead[0]) / max(dot(ray, ahead), 1e-9)
            )
            hits[beam, 0] = -origin[2] / ray[2] if ray[2] < 0 else math.inf
            hits[beam, 1] = -1.0
        for k in range(len(solids)):
            solid = solids[k]
            offset = sub(origin, add(vec_of(solid), (solid.vx, solid.vy, 0.0), seconds[column]))
            along, aside = -dot(offset, ahead), offset[0] * ahead[1] - offset[1] * ahead[0]
            radius = math.sqrt(solid.hx**2 + solid.hy**2)
            reach = radius + lean * (abs(along) + radius)
            if along < -reach or abs(aside) > reach:
                continue
            for beam in range(len(beams)):
                distance = _hit(solid, offset, rotate(R, row_of(beams, beam)))
                if distance < hits[beam, 0]:
                    hits[beam, 0], hits[beam, 1] = distance, solid.shade
        for beam in range(len(beams)):
            if hits[beam, 1] < 0:
                ray = rotate(R, row_of(beams, beam))
                hits[beam, 1] = _ground_shade(marks, add(origin, ray, min(hits[beam, 0], 1e4)))


@dataclass
class World:
    """`marks` are boxes of no height: paint on the ground."""

    solids: list[Solid] = field(default_factory=list)
    marks: list[Solid] = field(default_factory=list)

    def cast(self, poses: Array, seconds: Array, rays: Array, reach: float = math.inf) -> Array:
        """Range and reflectivity of columns x beams `rays`; each column has a pose and a time.

        Solids that stand further away than `reach` may be missed.
        """
        out, solids = np.empty((*rays.shape[:2], 2)), np.array(self.solids, SOLID)
        places = poses[:, :2, 3]
        away = np.hypot(solids["x"] - places[0, 0], solids["y"] - places[0, 1])
        margin = np.hypot(solids["hx"], solids["hy"]) + np.ptp(places, axis=0).sum()
        near = (away < reach + margin) | (solids["vx"] != 0) | (solids["vy"] != 0)
        _cast(solids[near], np.array(self.marks, SOLID), poses, seconds, rays, out)
        return out

    def with_movers(self, movers: list[Solid], second: float) -> "World":
        """The world with more solids, which are given where they are at `second`."""
        records = np.array(movers, SOLID)
        records["x"] -= records["vx"] * second
        records["y"] -= records["vy"] * second
        return World(self.solids + records.tolist(), self.marks)

    def still(self) -> "World":
        """The world without what moves."""
        solids = np.array(self.solids, SOLID)
        return World(solids[(solids["vx"] == 0) & (solids["vy"] == 0)].tolist(), self.marks)

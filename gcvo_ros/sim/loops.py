"""Scenes for loop closure: long routes that come back to where they have been."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from .prior_maps import Site
from .scenes import Rng, Route, Scene, street
from .sites import aisles, twin_wings
from .world import SOLID, Solid, World, box

_REPEATED = 150.0  # m of a figure of eight's start that are driven again; at most an eighth of it
_ROAD = 3.0  # m to either side of the route that are kept free of solids
_RING = 70.0, 30.0  # m: the sides of the corridor loop, along its middle
_CORRIDOR = 3.0  # m wide
_LANE = 0.5  # m that a robot keeps to the right of the corridor's middle
_WALL = 1.0  # m thick, which leaves room for a recess
_CEILING = 2.8  # m


def figure_eight(rng: Rng, length: float = 3000.0) -> Scene:
    """Around two blocks of a town that meet at a crossing, and along the start again.

    `length` is that of the whole drive, in metres: 300 or more.
    """
    repeated = min(_REPEATED, length / 8)
    radius = min(20.0, length / 30)
    side = (length - repeated + (12 - 3 * math.pi) * radius) / 8
    straight, crossing = (side - 2 * radius, 0.0), (2 * (side - radius), 0.0)
    left, right = ((radius * math.pi / 2, sign * math.pi / 2) for sign in (1, -1))
    lap = [(crossing[0] - radius, 0.0), left, straight, left, straight, left, crossing]
    lap += [right, straight, right, straight, right, (radius, 0.0)]
    route = Route(*lap, (repeated + 10, 0.0), easing=radius / 10)
    solids = np.array(street(Route(*lap, easing=radius / 10), rng), SOLID)
    road = cKDTree(np.column_stack(route.at(np.arange(0, route.length, 1.0))[:2]))
    away = road.query(np.column_stack([solids["x"], solids["y"]]))[0]
    clear = away > _ROAD + np.hypot(solids["hx"], solids["hy"])
    return Scene(World(solids[clear].tolist()), route, 10.0, length / 10.0)


def door_wall(rng: Rng, centre: complex, along: complex, length: float) -> list[Solid]:
    """A wall whose face runs through `centre`, with doors and recesses. It stands on the right."""
    solids, start = [], -length / 2
    while start < length / 2:
        opening = rng.uniform([0.8, 0.1], [1.2, 0.2]) if rng.random() < 0.7 else (2.0, 0.6)
        for width, depth in ((rng.uniform(2, 7), 0.0), opening):
            if (width := min(width, length / 2 - start)) > 0:
                p = centre + along * complex(start + width / 2, -(_WALL + depth) / 2)
                size = width, _WALL - depth, _CEILING
                solids.append(box(p.real, p.imag, size, float(np.angle(along))))
                start += width
    return solids


def _ring_route(laps: float, back: float) -> Route:
    def pieces(count: float, first: int, radius: float, turn: float) -> list[tuple[float, float]]:
        """`count` laps, rounded to whole sides: from the middle of one to that of another."""
        halves = [(_RING[k % 2] / 2 - 2 * _LANE, 0.0) for k in (first, first + 1)]
        corner = radius * math.pi / 2, turn
        return [p for k in range(round(4 * count)) for p in (halves[k % 2], corner, halves[~k % 2])]

    out = pieces(laps, 0, 3 * _LANE, math.pi / 2)
    home = pieces(back, round(4 * laps), _LANE, -math.pi / 2)
    u_turn = [(math.pi * _LANE, math.pi)] if back else []
    return Route(*out, *u_turn, *home, (2.0, 0.0), easing=0.1)


def corridor_loop(rng: Rng, laps: float = 1.25, back: float = 0.0) -> Scene:
    """200 m of corridor around a block: `laps` to the left, then `back` laps the other way."""
    (long, short), middle = _RING, complex(0, _RING[1] / 2 + _LANE)
    solids = [box(0, middle.imag, (long + 5, short + 5, 0.2), z=_CEILING)]
    for k in range(4):
        along, length, away = 1j**k, _RING[k % 2], _RING[~k % 2] / 2
        outer, inner = (middle - 1j * along * (away + s * _CORRIDOR / 2) for s in (1, -1))
        solids += door_wall(rng, outer, along, length + _CORRIDOR + 2 * _WALL)
        solids += door_wall(rng, inner, -along, length - _CORRIDOR)
    route, world = _ring_route(laps, back), World(solids)
    site = Site(world, (-long / 2 - 3, -3.0, long / 2 + 3, short + 4))
    return Scene(world, route, 1.5, (route.length - 2) / 1.5, 0.6, site=site)


def aisles_tour(rng: Rng) -> Scene:
    """Four aisles that look alike, and then the first again."""
    scene = aisles(rng, 0.0, tour=True)
    return replace(scene, seconds=scene.seconds - 2)  # the route does not close


def twin_wings_tour(rng: Rng) -> Scene:
    """Into the twin wing, back to the first, and into the twin again."""
    scene = twin_wings(rng, 0.0)
    return replace(scene, seconds=1.5 * scene.seconds)


LOOPS: dict[str, Callable[[Rng], Scene]] = {
    scene.__name__.replace("_", "-"): scene
    for scene in (figure_eight, corridor_loop, aisles_tour, twin_wings_tour)
}

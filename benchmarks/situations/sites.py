"""The scenes that only some kinds of trouble need."""

import math
from dataclasses import replace

import numpy as np

from gcvo_ros.sim import scenes
from gcvo_ros.sim.loops import door_wall
from gcvo_ros.sim.prior_maps import Site
from gcvo_ros.sim.scenes import Rng, Route, Scene
from gcvo_ros.sim.world import Solid, World, ball, box, cylinder

_CEILING = 2.8  # m
_BEHIND = 4.0  # m of a corridor that lie behind the start


def _indoors(solids: list[Solid], length: float, width: float) -> Scene:
    solids = [*solids, box(length / 2, 0, (length + 2 * _BEHIND + 2, width + 2, 0.2), z=_CEILING)]
    bounds = -_BEHIND - 2, -width / 2 - 2, length + _BEHIND + 2, width / 2 + 2
    world = World(solids)
    return Scene(world, Route((length + 5, 0)), 1.0, length, 0.5, site=Site(world, bounds))


def door_corridor(rng: Rng, length: float = 60.0, bare: float = 0.0) -> Scene:
    """Shallow doors on both sides, but for `bare` metres in its middle, and closed ends."""
    width, whole = rng.uniform(2.0, 3.0), length + 2 * _BEHIND
    ends = (-_BEHIND - 0.5, length + _BEHIND + 0.5)
    solids = [box(x, 0, (1, width + 2, _CEILING)) for x in ends]
    for side in (1, -1):
        solids += door_wall(rng, complex(length / 2, -side * width / 2), side, whole)
        solids += [box(length / 2, side * (width / 2 + 0.5), (bare, 1, _CEILING))] if bare else []
    return _indoors(solids, length, width)


def dead_end(rng: Rng) -> Scene:
    """A bare corridor that ends in a thin wall. Its other end is open, so both faces are mapped."""
    width, length, thick = rng.uniform([2.0, 26, 0.12], [3.0, 36, 0.3])
    middle, whole = (length + 1.5 - _BEHIND) / 2, length + 1.5 + _BEHIND
    solids = [box(middle, y * (width + 0.4) / 2, (whole, 0.4, _CEILING)) for y in (1, -1)]
    solids.append(box(length + 1.5, 0, (thick, width + 0.8, _CEILING)))
    return _indoors(solids, length, width)


def yard_and_corridor(rng: Rng) -> Scene:
    """8 m of a yard with some clutter, and then a corridor with doors."""
    solids = [box(24, 0, (32, 5, 0.2), z=_CEILING), box(40.5, 0, (1, 5, _CEILING))]
    for side in (1, -1):
        solids += door_wall(rng, complex(24, -side * 1.1), side, 32)
        solids += [box(8.5, side * 7, (1, 10, 6)), box(0, side * rng.uniform(7, 11), (18, 1, 5))]
        places = rng.uniform([-6, 2.5, 0], [6, 6, math.pi], (3, 3))
        solids += [box(x, side * y, (1.5, 1, 1.6), yaw) for x, y, yaw in places]
    return Scene(World(solids), Route((45, 0)), 1.0, 30.0, 0.6)


def lawn(rng: Rng) -> Scene:
    """A few trees, bushes and sheds."""
    route, solids = scenes.loop(14, 6, 3, 0.5), []
    way = np.column_stack(route.at(np.arange(0, route.length, 0.5))[:2])
    for x, y, size, kind in rng.uniform([-22, -12, 0.2, 0], [22, 24, 1, 1], (36, 4)):
        if np.linalg.norm(way - [x, y], axis=1).min() > 1.5 + 2 * size:
            things = cylinder(x, y, size / 3, 4), ball(x, y, 0.4, size), box(x, y, (3 * size, 1, 2))
            solids.append(things[int(3 * kind)])
    return Scene(World(solids), route, 1.0, 25.0, 0.5)


def between_lorries(rng: Rng) -> Scene:
    """A car stops between two lorries and behind a bus. They pull away before it does."""
    beside, ahead = rng.uniform(2.8, 3.4, 2), rng.uniform(9, 11)
    places = (rng.uniform(-3, 3), beside[0]), (rng.uniform(-3, 3), -beside[1]), (ahead, 0.0)
    leaving, accelerations = (
        rng.uniform(3.5, 4.5) + rng.uniform(0, 0.6, 3),
        rng.uniform(0.5, 1.2, 3),
    )

    def traffic(second: float, _metres: float) -> list[Solid]:
        moving = np.maximum(second - leaving, 0)
        return [
            box(4.0 + x + a * t**2 / 2, y, (length, 2.5, 3.4), z=0.3, speed=a * t)
            for (x, y), a, t, length in zip(
                places, accelerations, moving, (16, 16, 12), strict=True
            )
        ]

    stops = ((1.0, rng.uniform(8.5, 10)),)
    return replace(scenes.town(rng), speed=3.0, seconds=13.0, stops=stops, movers=traffic)


def village_from_above(rng: Rng) -> Scene:
    route = Route((60, rng.uniform(-0.5, 0.5)))
    places = rng.uniform([-50, -50, 0, 0.4], [80, 50, math.pi, 1], (70, 4))
    solids = [box(x, y, (14 * s, 9 * s, 10 * s), yaw) for x, y, yaw, s in places[:30]]
    solids += [ball(x, y, 5 * s, 4 * s) for x, y, _, s in places[30:]]
    return Scene(World(solids), route, rng.uniform(3, 6), 6.0, rng.uniform(50, 70))

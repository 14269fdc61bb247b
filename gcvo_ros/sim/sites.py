"""Indoor scenes whose map is from another day: a share `change` of their movable things differ.

A seed fixes a site's walls and its map, whatever the change. Another seed is another site.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from .motion import BRAKING, ease
from .prior_maps import Site
from .scenes import Rng, Route, Scene, loop
from .world import Solid, World, box, cylinder

Bounds = tuple[float, float, float, float]  # least x and y, greatest x and y
Days = tuple[list[Solid], list[Solid]]  # on the day of the map, and on that of the drive

_WALL = 0.2  # m thick
_LIDAR = 0.6  # m high: below the tops of all that stands on the floor
_STEERING = 0.3  # m over which a robot eases into a turn
_STOREY = 3.2  # m
_BAY = 2.8  # m between a rack's uprights
_RACK = 2.4  # m deep: two pallets
_STOCKED = 0.7  # the share of a warehouse's slots that hold a pallet


def _block(bounds: Bounds, z: float, height: float) -> Solid:
    left, near, right, far = bounds
    return box((left + right) / 2, (near + far) / 2, (right - left, far - near, height), z=z)


def _walls(bounds: Bounds, height: float) -> list[Solid]:
    """Four walls around `bounds`, and a ceiling."""
    left, near, right, far = bounds
    sides = [(left - _WALL, y, right + _WALL, y + _WALL) for y in (near - _WALL, far)]
    sides += [(x, near, x + _WALL, far) for x in (left - _WALL, right)]
    return [*(_block(side, 0, height) for side in sides), _block(bounds, height, _WALL)]


def _two_days(
    rng: Rng, change: float, slots: Sequence[Callable[[], Solid]], filled: float = 1.0
) -> Days:
    """Each slot draws a thing. One that changes is filled, or emptied, or gets another thing."""
    then, now = [], []
    for slot, rank in zip(slots, rng.permutation(len(slots)), strict=True):
        old, new, was_there, emptied = slot(), slot(), rng.random() < filled, rng.random() < 0.5
        then += [old] if was_there else []
        if rank >= round(change * len(slots)):
            now += [old] if was_there else []
        elif not (was_there and emptied and filled < 1):
            now.append(new)
    return then, now


def _scene(fixed: list[Solid], days: Days, bounds: Bounds, route: Route, speed: float) -> Scene:
    """The usual drive is one lap."""
    left, near, right, far = bounds
    site = Site(World(fixed + days[0]), (left - 1, near - 1, right + 1, far + 1))
    return Scene(
        World(fixed + days[1]), route, speed, round(route.length / speed), _LIDAR, site=site
    )


def _furniture(rng: Rng, bounds: Bounds, route: Route, clear: float, z: float = 0.0) -> Solid:
    """A desk or a cabinet, anywhere that is `clear` metres from the route."""
    xs, ys, _ = route.at(np.arange(0, route.length, 0.25))
    while True:
        x, y = rng.uniform(bounds[:2], bounds[2:])
        length, depth, height = rng.uniform([0.5, 0.4, 0.75], [1.8, 0.9, 1.9])
        if np.hypot(xs - x, ys - y).min() > clear + math.hypot(length, depth) / 2:
            return box(x, y, (length, depth, height), rng.uniform(0, math.pi), z)


def _hall(rng: Rng, length: float, pitch: float, rows: range) -> tuple[Route, Bounds]:
    """Around rows of racks that lie between aisles `pitch` apart; a lap takes in two of them."""
    left, right = length / 2 + rng.uniform(4, 8, 2)
    near, far = rng.uniform(1.5, 3, 2)
    bounds = -left, rows.start * pitch - near, right, rows.stop * pitch + far
    return loop(length + 1, 2 * pitch - 3, 1.5, _STEERING), bounds


def _racks(rng: Rng) -> tuple[list[Solid], Sequence[Callable[[], Solid]], Bounds, Route]:
    """A hall with open racks, and the slots for pallets on their two levels."""
    bays, pitch, rows = int(rng.integers(6, 10)), _RACK + rng.uniform(2.8, 4), range(-1, 3)
    route, bounds = _hall(rng, bays * _BAY, pitch, rows)
    fixed, slots = _walls(bounds, 6), []

    def pallet(x: float, y: float, z: float) -> Solid:
        dx, dy, yaw = rng.uniform(-1, 1, 3) * [0.12, 0.15, 0.08]
        return box(x + dx, y + dy, (rng.uniform(0.8, 1), 1, rng.uniform(0.8, 1.5)), yaw, z)

    for row, side in product(rows, (-1, 1)):
        middle, uprights = (row + 0.5) * pitch, (np.arange(bays + 1) - bays / 2) * _BAY
        fixed += [box(x, middle + side * _RACK / 2, (0.1, 0.1, 4)) for x in uprights]
        fixed += [
            box(0, middle + side * _RACK / 2, (bays * _BAY, 0.1, 0.12), z=z) for z in (1.7, 3.5)
        ]
        for x, share, z in product(uprights[:-1], (0.27, 0.73), (0, 1.82)):
            slots.append(partial(pallet, x + share * _BAY, middle + side * _RACK / 4, z))
    return fixed, slots, bounds, route


def warehouse(rng: Rng, change: float) -> Scene:
    """Open racks, whose uprights and beams stay, with pallets on two levels."""
    fixed, slots, bounds, route = _racks(rng)
    return _scene(fixed, _two_days(rng, change, slots, _STOCKED), bounds, route, 1.5)


def warehouse_on(day: int, rng: Rng, change: float) -> Scene:
    """Each night, a share `change` of the pallets move to free slots. The map is of day 0."""
    fixed, slots, bounds, route = _racks(rng)
    pallets = {k: slot() for k, slot in enumerate(slots) if rng.random() < _STOCKED}
    first = list(pallets.values())
    for _ in range(day):
        count = round(change * len(pallets))
        for k in rng.choice(list(pallets), count, replace=False):
            del pallets[k]
        free = [k for k in range(len(slots)) if k not in pallets]
        pallets |= {k: slots[k]() for k in rng.choice(free, count, replace=False)}
    return _scene(fixed, (first, list(pallets.values())), bounds, route, 1.5)


def _serpentine(length: float, pitch: float) -> Route:
    """Through four aisles in turn, back across their ends, and through the first one again."""
    left, right = (0.75 * math.pi, math.pi / 2), (0.75 * math.pi, -math.pi / 2)
    pieces = [(length / 2, 0.0)]
    for corner, rows in ((left, 1), (right, 1), (left, 1), (left, 3)):
        pieces += [corner, (rows * pitch - 3, 0.0), corner, (length, 0.0)]
    return Route(*pieces, easing=_STEERING)


def aisles(rng: Rng, change: float, tour: bool = False) -> Scene:
    """Seven aisles of closed shelves, all alike. Only what lies beyond their ends differs.

    A lap takes in two of them, and a `tour` four.
    """
    length, pitch, rows = rng.uniform(24, 32), rng.uniform(3.2, 4), range(-3, 5)
    route, bounds = _hall(rng, length, pitch, rows)
    route = _serpentine(length + 1, pitch) if tour else route
    fixed = _walls(bounds, 4)
    for y in (np.array(rows) + 0.5) * pitch:
        fixed.append(box(0, y, (length, 1.2, 2.5)))
        fixed += [box(x, y, (0.15, 1.5, 2.5)) for x in np.linspace(-length / 2, length / 2, 9)]
    ends = (bounds[0], bounds[1], bounds[0] + 1.5, bounds[3]), (bounds[2] - 1.5, *bounds[1:])
    slots = [partial(_furniture, rng, end, route, 1.0) for end in ends * 6]
    return _scene(fixed, _two_days(rng, change, slots), bounds, route, 1.5)


def car_park(rng: Rng, change: float, every: int = 1) -> Scene:
    """A garage with pillars, and double rows of bays that were 80 % full."""
    count, width, pitch = (
        3 * int(rng.integers(4, 7)),
        rng.uniform(2.4, 2.8),
        rng.uniform(15.5, 17.5),
    )
    left, right = count * width / 2 + rng.uniform(6, 9, 2)
    bounds = -left, 0.3 - pitch / 2, right, 1.5 * pitch + rng.uniform(-0.3, 3)
    fixed, slots = _walls(bounds, 2.8), []

    def car(x: float, y: float) -> Solid:
        dx, dy, yaw = rng.uniform(-1, 1, 3) * [0.2, 0.35, 0.05]
        breadth, length, height = rng.uniform([1.6, 3.7, 1.2], [1.9, 4.8, 1.7])
        return box(x + dx, y + dy, (breadth, length, height), yaw, 0.2)

    edges = (np.arange(count + 1) - count / 2) * width
    for lane, side in product((0, pitch), (-1, 1)):
        fixed += [box(x, lane + side * (pitch / 2 - 4.4), (0.4, 0.5, 2.8)) for x in edges[::3]]
        slots += [partial(car, x + width / 2, lane + side * (pitch / 2 - 2.7)) for x in edges[:-1]]
    route = loop(count * width, pitch - 6, 3, _STEERING)
    then, now = _two_days(rng, change, slots, filled=0.8)
    return _scene(fixed, (then, now[::every]), bounds, route, 3.0)


def empty_car_park(rng: Rng, change: float) -> Scene:
    """Mapped as full as `car_park`, but only every twentieth car is there now."""
    return car_park(rng, change, every=20)


def _open_plan(rng: Rng, height: float) -> tuple[list[Solid], Route, Bounds]:
    """A room with partitions along its walls and columns in its middle, and a lap of it."""
    long, short = rng.uniform([15, 4], [19, 7])
    margins = rng.uniform(4, 6, 4)
    bounds = (
        -long / 2 - 1.5 - margins[0],
        -margins[1],
        long / 2 + 1.5 + margins[2],
        short + 3 + margins[3],
    )
    fixed = _walls(bounds, height)
    for y in (bounds[1] + 0.8, bounds[3] - 0.8):
        fixed += [box(x, y, (_WALL, 1.6, height)) for x in rng.uniform(bounds[0], bounds[2], 4)]
    fixed += [cylinder(x, short / 2 + 1.5, 0.25, height) for x in rng.uniform(-5, 5, 3)]
    return fixed, loop(long, short, 1.5, _STEERING), bounds


def office(rng: Rng, change: float, clear: float = 1.0) -> Scene:
    fixed, route, bounds = _open_plan(rng, 2.8)
    slots = [partial(_furniture, rng, bounds, route, clear)] * 36
    return _scene(fixed, _two_days(rng, change, slots), bounds, route, 1.0)


def crowd(rng: Rng, change: float) -> Scene:
    """Thirty people go along with the robot through an office."""
    return accompanied(office(rng, change, clear=2.3), rng, 30)


def accompanied(scene: Scene, rng: Rng, people: int) -> Scene:
    """With people who go along, from 1 to 3.5 m from a LiDAR that is 0.5 m ahead of the base."""
    lattice = [(x, y) for x in np.arange(-3, 3.1, 0.75) for y in np.arange(-1.8, 1.9, 0.6)]
    places = rng.permutation([place for place in lattice if math.hypot(*place) > 1.2])[:people]
    phases = rng.uniform(0, 2 * math.pi, (len(places), 2))

    def walkers(second: float, metres: float) -> list[Solid]:
        ahead, aside = (places + 0.1 * np.sin(phases + second * np.array([1.3, 0.9]))).T
        xs, ys, yaws = scene.route.at(metres + 0.5 + ahead, aside)
        return [
            cylinder(x, y, 0.2, 1.75, yaw, scene.speed)
            for x, y, yaw in zip(xs, ys, yaws, strict=True)
        ]

    return replace(scene, movers=walkers)


def lift(rng: Rng, change: float) -> Scene:
    """Through a lift to a floor with the same walls and other furniture.

    The robot is in it from 5.5 s. The doors close from 6 to 7.5 s, it rises from 8 to 13 s, and
    they open from 13.5 to 15 s. The robot drives on at 16 s.
    """
    fixed, route, bounds = _open_plan(rng, top := 2 * _STOREY - _WALL)
    (left, near, right, far), cabin, ride = bounds, (4.0, -1.0, 6.5, 1.0), (8.0, 13.0, _STOREY)
    fixed += [
        _block((cabin[0], y, cabin[2], y + _WALL), 0, top) for y in (cabin[1] - _WALL, cabin[3])
    ]
    around = [(left, near, cabin[0], far), (cabin[2], near, right, far)]
    around += [(cabin[0], near, cabin[2], cabin[1]), (cabin[0], cabin[3], cabin[2], far)]
    fixed += [_block(part, _STOREY - _WALL, _WALL) for part in around]
    slots = [partial(_furniture, rng, bounds, route, 1.3, z) for z in (0.0, _STOREY) * 36]
    scene = _scene(fixed, _two_days(rng, change, slots), bounds, route, 1.0)

    def moving_parts(second: float, _metres: float) -> list[Solid]:
        z = _STOREY * float(ease((second - ride[0]) / (ride[1] - ride[0])))
        shut = float(ease((second - 6) / 1.5) - ease((second - 13.5) / 1.5))
        leaves = product((cabin[0], cabin[2]), (-1, 1)) if shut else ()
        doors = [box(x, side * (1 - shut / 2), (0.05, shut, top)) for x, side in leaves]
        return [_block(cabin, z - _WALL, _WALL), _block(cabin, z + 2.3, _WALL), *doors]

    site = scene.site and replace(scene.site, floors=(0.0, _STOREY))
    stops = ((5 + BRAKING / 2, 16.0),)
    return replace(scene, site=site, movers=moving_parts, stops=stops, ride=ride, seconds=26.0)


def twin_wings(rng: Rng, change: float) -> Scene:
    """Into a wing 24 m on that is built alike, and back. The map ends at x = 13, between them."""
    apart, (near, far) = 24.0, rng.uniform([-6, 6], [-4, 8])
    u_turn = (1.2 * math.pi, math.pi)
    route = Route((28, 0), u_turn, (30, 0), u_turn, (2, 0), easing=_STEERING)
    bounds, posts = (-14.0, near, apart + 18, far), rng.uniform(-5, 9, (2, 3))
    fixed, slots = _walls(bounds, 2.8), []
    for x in (-apart, 0, apart):  # the passage after each wing
        for y, end in ((-1.0, near), (3.4, far)):
            fixed.append(_block((x + 10, min(y, end), x + 18, max(y, end)), 0, 2.8))
    for x in (0, apart):
        for y, row in zip((near + 0.5, far - 0.5), posts, strict=True):
            fixed += [box(x + post, y, (0.4, 1, 2.8)) for post in row]
        slots += [partial(_furniture, rng, (x - 6, near, x + 10, far), route, 1.0)] * 12
    return _scene(fixed, _two_days(rng, change, slots), (bounds[0], near, 12.0, far), route, 1.5)


SITES: dict[str, Callable[[Rng, float], Scene]] = {
    site.__name__.replace("_", "-"): site
    for site in (warehouse, aisles, car_park, empty_car_park, office, crowd, lift, twin_wings)
}

"""The scenes: a world, a route through it, and a speed."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d

from ..geometry.compiled import Array
from .prior_maps import Site
from .world import Solid, World, ball, box, cylinder

Rng = np.random.Generator
_STEP = 0.05  # m between the samples of a route


class Route:
    """A path from the origin along x, made of (length, turn) pieces. It repeats if it closes.

    The steering takes about `easing` metres to follow a change of curvature.
    """

    def __init__(self, *pieces: tuple[float, float], easing: float = 3.0) -> None:
        turns = [np.full(n := round(length / _STEP), turn / n) for length, turn in pieces]
        eased = gaussian_filter1d(np.concatenate(turns), easing / _STEP, mode="wrap")
        yaw = np.concatenate([[0], np.cumsum(eased)])
        middle = (yaw[1:] + yaw[:-1]) / 2
        x, y = (np.concatenate([[0], np.cumsum(f(middle)) * _STEP]) for f in (np.cos, np.sin))
        self._samples, self._metres = (x, y, yaw), _STEP * np.arange(len(yaw))
        self.length = float(self._metres[-1])

    def at(self, metres: Array | float, aside: Array | float = 0.0) -> tuple[Array, Array, Array]:
        """x, y and heading; `aside` is to the left."""
        x, y, yaw = (np.interp(metres % self.length, self._metres, s) for s in self._samples)
        return x - aside * np.sin(yaw), y + aside * np.cos(yaw), yaw

    def smoothly_at(self, metres: Array) -> tuple[Array, Array, Array]:
        """`at`, but with no corners between the samples, which an IMU would feel as knocks."""
        closes = math.hypot(self._samples[0][-1], self._samples[1][-1]) < _STEP
        x, y, yaw = self._spline(metres % self.length if closes else metres)
        return x, y, yaw

    @cached_property
    def _spline(self) -> CubicSpline:
        return CubicSpline(self._metres, self._samples, axis=1)

    def weaving(self, width: float, wavelength: float) -> "Route":
        """The same way, swinging out to the left by `width` and back, about every `wavelength`."""
        phase = math.tau * max(round(self.length / wavelength), 1) * self._metres / self.length
        x, y, yaw = self._samples
        places = x + 1j * y + 1j * np.exp(1j * yaw) * width * (1 - np.cos(phase)) / 2
        other, steps = Route((self.length, 0.0)), np.gradient(places)
        other._samples = places.real, places.imag, np.unwrap(np.angle(steps))
        other._metres = np.r_[0, np.abs(np.diff(places)).cumsum()]
        other.length = float(other._metres[-1])
        return other

    def beside(self, metres: float, aside: float) -> tuple[float, float, float]:
        x, y, yaw = self.at(metres, aside)
        return float(x), float(y), float(yaw)


@dataclass(frozen=True)
class Scene:
    world: World
    route: Route
    speed: float  # m/s
    seconds: float  # of the usual drive
    height: float = 1.8  # of the LiDAR
    dust: float = 0.0  # the share of the rear beams that end in dust
    needs_map: bool = False  # it cannot be mapped while driving, only localized in
    stops: tuple[tuple[float, float], ...] = ()  # s: at rest between these
    ride: tuple[float, float, float] | None = None  # in a lift: from and until which s, and m up
    movers: Callable[[float, float], list[Solid]] | None = None  # by the time, and the m driven
    site: Site | None = None  # as it was mapped, if that was on another day


def loop(long: float, short: float, radius: float, easing: float = 3.0) -> Route:
    corner = (radius * math.pi / 2, math.pi / 2)
    half = [(long / 2, 0.0), corner, (short, 0.0), corner, (long / 2, 0.0)]
    return Route(*half, *half, easing=easing)


def _roadside(
    route: Route, rng: Rng, gap: float, aside: tuple[float, float]
) -> list[tuple[float, float, float]]:
    """Places on both sides of a route, about `gap` apart."""
    return [
        route.beside(metres + rng.uniform(-gap, gap) / 3, side * rng.uniform(*aside))
        for side in (-1, 1)
        for metres in np.arange(0, route.length, gap)
    ]


def street(route: Route, rng: Rng) -> list[Solid]:
    """Houses, poles, trees and parked cars on both sides of a route."""
    solids = []
    for x, y, yaw in _roadside(route, rng, 19, (16, 23)):
        size = rng.uniform(8, 16), rng.uniform(7, 12), rng.uniform(4, 14)
        solids.append(box(x, y, size, yaw + rng.normal(0, 0.12)))
    for x, y, _ in _roadside(route, rng, 23, (7, 8.5)):
        solids.append(cylinder(x, y, rng.uniform(0.1, 0.25), 5))
        if rng.random() < 0.5:
            solids.append(ball(x, y, 5, rng.uniform(1.2, 2.2)))
    solids += [box(x, y, (4.4, 1.8, 1.5), yaw) for x, y, yaw in _roadside(route, rng, 37, (6, 6.5))]
    return solids


def town(rng: Rng) -> Scene:
    route = loop(110, 50, 25)
    return Scene(World(street(route, rng)), route, 15.0, 15.0)


def traffic(rng: Rng) -> Scene:
    """The town's first street, with oncoming and overtaking cars."""
    scene = town(rng)
    for lane, yaw in ((3.2, math.pi), (-3.2, 0.0)):
        for x in np.arange(-120, 160, 35):
            car = box(x + rng.uniform(-5, 5), lane, (4.4, 1.8, 1.3), yaw, 0.25, speed=11.0)
            scene.world.solids.append(car)
    return Scene(scene.world, scene.route, 5.0, 10.0)


def corridor(_: Rng) -> Scene:
    solids = [box(0, y, (900, 1, 3)) for y in (-2.3, 2.1)] + [box(0, 0, (900, 6, 1), z=3)]
    return Scene(World(solids), Route((400, 0)), 3.0, 15.0, height=1.0)


def round_room(_: Rng) -> Scene:
    solids = [cylinder(0, 4, 10, 4), box(0, 4, (22, 22, 1), z=4)]
    return Scene(World(solids), Route((8 * math.pi, 2 * math.pi)), 1.5, 15.0, height=1.0)


def plane(_: Rng) -> Scene:
    return Scene(World(), loop(110, 50, 25), 8.0, 15.0)


def dirt_track(rng: Rng) -> Scene:
    route = loop(70, 30, 22)
    mounds = _roadside(route, rng, 14, (8, 30))
    solids = [ball(x, y, -4.0, rng.uniform(4.5, 5.5)) for x, y, _ in mounds]
    bushes = _roadside(route, rng, 11, (5, 20))
    solids += [ball(x, y, 0.3, rng.uniform(0.5, 1.2)) for x, y, _ in bushes]
    solids += [cylinder(x, y, 0.2, 6) for x, y, _ in _roadside(route, rng, 25, (6, 25))]
    return Scene(World(solids), route, 10.0, 15.0, dust=0.6)


def race_track(rng: Rng) -> Scene:
    route = loop(400, 20, 120)
    solids = [cylinder(x, y, 0.2, 8) for x, y, _ in _roadside(route, rng, 50, (10, 14))]
    for x, y, yaw in _roadside(route, rng, 130, (16, 25)):
        solids.append(box(x, y, (rng.uniform(3, 12), 3, 4), yaw + rng.normal(0, 0.3)))
    for metres in np.arange(0, route.length, 10):
        x, y, yaw = route.beside(metres, -9)
        solids.append(box(x, y, (10.8, 0.4, 1), yaw))
    return Scene(World(solids), route, 45.0, 12.0)


def skid_pad(rng: Rng) -> Scene:
    places = rng.uniform([-45, -30, 0], [45, 60, math.pi], (160, 3))
    marks = [box(x, y, (rng.uniform(2, 6), 0.3, 0), yaw) for x, y, yaw in places]
    return Scene(World([], marks), Route((30 * math.pi, 2 * math.pi)), 8.0, 12.5, needs_map=True)


SCENES: dict[str, Callable[[Rng], Scene]] = {
    scene.__name__.replace("_", "-"): scene
    for scene in (town, traffic, corridor, round_room, plane, dirt_track, race_track, skid_pad)
}

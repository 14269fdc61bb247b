"""The same points as surfels of one size, of twice that size, and so on."""

from collections.abc import Callable
from dataclasses import dataclass, field
from operator import methodcaller

import numpy as np

from .compiled import Array
from .surfels import Surfels


@dataclass
class _Level:
    surfels: Surfels
    missed: list[Callable[[Surfels], object]] = field(default_factory=list)  # changes
    points: int = 0  # in those


class Pyramid:
    """Changes go to the finest level at once, and to a coarser one when it is next asked for."""

    def __init__(self, finest: Surfels) -> None:
        self.finest, self._coarser = finest, list[_Level]()

    def at(self, level: int) -> Surfels:
        if level == 0:
            return self.finest
        if level > len(self._coarser):
            finer = self.at(level - 1)
            self._coarser.append(_Level(finer.coarser()))
        wanted = self._coarser[level - 1]
        for change in wanted.missed:
            change(wanted.surfels)
        wanted.missed, wanted.points = [], 0
        return wanted.surfels

    def add(self, points: Array, sparingly: bool = False) -> Array:
        """As `Surfels.add`."""
        taken = self.finest.add(points, sparingly)
        if self._coarser:
            points = np.compress(taken, points, axis=0)
            self._pass_on(methodcaller("add", points), len(points))
        return taken

    def subtract(self, points: Array) -> None:
        self.finest.subtract(points)
        self._pass_on(methodcaller("subtract", points), len(points))

    def drop(self, points: Array) -> None:
        """Subtract them, and forget the surfels that are then empty."""
        self.subtract(points)
        self.finest.clear_empty()
        self._pass_on(Surfels.clear_empty, 1)

    def clear_square(self, corner: tuple[float, float], size: float) -> None:
        """Its border may cut through coarser voxels, so those are made anew."""
        self.finest.clear_square(corner, size)
        self._coarser.clear()

    def _pass_on(self, change: Callable[[Surfels], object], points: int) -> None:
        """A level that has missed more points than there are surfels is quicker to make anew."""
        for k, level in enumerate(self._coarser if points else ()):
            level.missed.append(change)
            level.points += points
            if level.points > len(self.finest):
                del self._coarser[k:]

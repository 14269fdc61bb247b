"""A site as it was on the day that it was mapped, and its maps: a cloud, or a Nav2 grid."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..formats.nav2 import FREE, OCCUPIED, UNKNOWN, Grid
from ..geometry import se3
from ..geometry.compiled import Array
from ..geometry.thinning import centroids
from .patterns import spinning
from .world import BOX, SOLID, World

_APART = 3.0  # m between the surveyor's stations
_CLEARANCE = 0.5  # m that a station needs around it
_COARSE = 0.2  # m: the cell of the grid that stations are chosen on
_NOISE = 0.01  # m, of the surveyor's ranges


@dataclass(frozen=True)
class Site:
    world: World
    bounds: tuple[float, float, float, float]  # of what was mapped: least x and y, greatest x and y
    floors: tuple[float, ...] = (0.0,)  # their heights

    def grid(
        self, height: float, resolution: float, filled: bool, rng: np.random.Generator
    ) -> Grid:
        """The cut at `height`. Free is what can be reached from the origin.

        As SLAM leaves it, the cells that a surface passes through are occupied, and those behind
        are unknown. `filled`, it is as if drawn: each cell whose centre is in a solid is occupied.
        """
        origin = np.array(self.bounds[:2]) - rng.uniform(0, resolution, 2)
        width, rows = np.ceil((self.bounds[2:] - origin) / resolution).astype(int)
        x, y = (origin[k] + (np.arange(n) + 0.5) * resolution for k, n in enumerate((width, rows)))
        solid, margin = np.zeros((rows, width), bool), 0.0 if filled else resolution / 2
        for thing in np.array(self.world.solids, SOLID).view(np.recarray):
            if abs(thing.z - height) < thing.hz:
                reach = (np.hypot(thing.hx, thing.hy) + resolution) * np.array([-1, 1])
                i, j = (
                    slice(*y.searchsorted(thing.y + reach)),
                    slice(*x.searchsorted(thing.x + reach)),
                )
                p = (x[j] - thing.x + 1j * (y[i, None] - thing.y)) * np.exp(-1j * thing.yaw)
                outside = np.maximum(abs(p.real) - thing.hx, abs(p.imag) - thing.hy)
                solid[i, j] |= (outside if thing.kind == BOX else abs(p) - thing.hx) < margin
        regions = ndimage.label(~solid)[0]
        free = regions == regions[y.searchsorted(0), x.searchsorted(0)]
        occupied = solid if filled else solid & ndimage.binary_dilation(free)
        values = np.select([free, occupied], [FREE, OCCUPIED], UNKNOWN)
        return Grid(values.astype(np.int8), origin, resolution)

    def cloud(self, height: float, flat: bool, spacing: float, rng: np.random.Generator) -> Array:
        """x y z intensity, by a scanner at `height` over each floor; a 2D one maps the first."""
        rays, clouds = spinning(1, 2048) if flat else spinning(24, 400), []
        for floor in self.floors[:1] if flat else self.floors:
            for x, y in self._stations(floor + height, rng):
                lean = 0.0 if flat else rng.uniform(-0.4, 0.4)  # rad: it then sees the ceiling
                T = se3.from_euler(x, y, floor + height, rng.uniform(-np.pi, np.pi), lean)
                hits = self.world.cast(np.tile(T, (len(rays), 1, 1)), np.zeros(len(rays)), rays)
                found = np.isfinite(hits[..., 0])
                ranges = hits[found, :1] + rng.normal(0, _NOISE, (found.sum(), 1))
                clouds.append(se3.transform(T, np.hstack([rays[found] * ranges, hits[found, 1:]])))
        points = np.concatenate(clouds)
        inside = (points[:, :2] > self.bounds[:2]) & (points[:, :2] < self.bounds[2:])
        return centroids(points[inside.all(axis=1)], spacing)

    def _stations(self, height: float, rng: np.random.Generator) -> Array:
        """In each square of the site, a place with room to stand."""
        grid = self.grid(height, _COARSE, False, rng)
        roomy = ndimage.distance_transform_edt(grid.values == FREE) * _COARSE > _CLEARANCE
        places = grid.origin + (rng.permutation(np.argwhere(roomy))[:, ::-1] + 0.5) * _COARSE
        return places[np.unique(places // _APART, axis=0, return_index=True)[1]]

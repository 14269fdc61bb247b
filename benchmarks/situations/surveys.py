"""A site's map as other tools make it: in a frame of its own, coarse, thick, bent, or in part."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import ndimage

from gcvo_ros import Localizer
from gcvo_ros.formats.nav2 import FREE, OCCUPIED, UNKNOWN, Grid, write_nav2
from gcvo_ros.geometry.compiled import Array
from gcvo_ros.sim.scenes import Rng
from gcvo_ros.sim.vehicle import Drive

_BEND = 60.0  # m: the wavelength of a bend
_WANDER = 4.0  # m: and that at which a wall wanders
_FINE = 0.03  # m: the cell in which surfaces are found


@dataclass(frozen=True)
class Survey:
    """How the map differs from the site. Lengths are in metres, and places in a plane complex."""

    seed: int
    resolution: float = 0.05  # a grid's cell, or the spacing of a cloud
    bend: float = 0.0  # how far the site is displaced, smoothly; the true poses follow
    wander: float = 0.0  # likewise of its walls, over short stretches; the poses do not
    blur: float = 0.0  # one sigma of the noise that has smeared the surfaces
    thickness: float = 0.0  # that a grid's walls have been grown by, away from free space
    hole: tuple[complex, float] = (0j, 0.0)  # the centre and radius of a part that is missing

    def placed(self, poses: Array) -> Array:
        """Poses on the site, in the map."""
        places = poses[:, :2, 3] @ [1, 1j]
        along = np.diff(self._moved(places + np.array([[0.0], [1.0]])), axis=0)[0]
        across = np.diff(self._moved(places + np.array([[0.0], [1j]])), axis=0)[0]
        turn, places = np.exp(1j * np.angle(along - 1j * across)), self._moved(places)
        rows, out = (poses[:, 0, :3] + 1j * poses[:, 1, :3]) * turn[:, None], poses.copy()
        out[:, 0, :3], out[:, 1, :3] = rows.real, rows.imag
        out[:, 0, 3], out[:, 1, 3] = places.real, places.imag
        return out

    def covers(self, places: Array) -> Array:
        return np.abs(places - self.hole[0]) >= self.hole[1]

    def write(self, drive: Drive, folder: Path) -> None:
        """As map.yaml for a 2D laser, and else as map.pcd."""
        rng = np.random.default_rng([self.seed, 1])
        if drive.laser:
            write_nav2(folder / "map.yaml", self._grid(drive.grid(_FINE), rng))
            return
        points = drive.survey(max(self.resolution, 0.1))
        points = points[self.covers(points[:, :2] @ [1, 1j])]
        places = self._drawn(points[:, :2] @ [1, 1j], rng)
        points[:, 0], points[:, 1] = places.real, places.imag
        Localizer(map=points).save_map(folder / "map.pcd")

    def _grid(self, fine: Grid, rng: Rng) -> Grid:
        surface = fine.centres(fine.occupied)[:, :2] @ [1, 1j]
        surface = self._drawn(surface[self.covers(surface)], rng)
        coordinates = np.column_stack([surface.real, surface.imag])
        origin = coordinates.min(axis=0) - 1 - self.thickness
        cells = ((coordinates - origin) / self.resolution).astype(int)
        width, height = cells.max(axis=0) + round((1 + self.thickness) / self.resolution)
        centres = np.arange(width) + 0.5 + 1j * (np.arange(height)[:, None] + 0.5)
        on_site = self._moved_back(complex(*origin) + self.resolution * centres)
        source = (on_site - complex(*fine.origin)) / fine.resolution - 0.5
        free = ndimage.map_coordinates(fine.free, [source.imag, source.real], order=0)
        values = np.where(free & self.covers(on_site), FREE, UNKNOWN).astype(np.int8)
        values[cells[:, 1], cells[:, 0]] = OCCUPIED
        if steps := round(self.thickness / self.resolution):
            grown = ndimage.binary_dilation(values == OCCUPIED, None, steps, values == UNKNOWN)
            values[grown] = OCCUPIED
        return Grid(values, origin, self.resolution)

    def _drawn(self, places: Array, rng: Rng) -> Array:
        """Surfaces on the site, where the map has them."""
        noise = rng.normal(0, self.blur, (len(places), 2)) @ [1, 1j]
        wander = sum(self._waves(places, _WANDER * k / 2, k) for k in (1, 2, 3)) / math.sqrt(3)
        return self._moved(places + noise + self.wander * wander)

    def _frame(self) -> tuple[complex, complex]:
        x, y, yaw = np.random.default_rng([self.seed, 0]).uniform(-1, 1, 3) * [30, 30, math.pi]
        return complex(x, y), np.exp(1j * yaw)

    def _moved(self, places: Array) -> Array:
        shift, turn = self._frame()
        return shift + turn * (places + self.bend * self._waves(places, _BEND, 0))

    def _moved_back(self, places: Array) -> Array:
        shift, turn = self._frame()
        places = (places - shift) / turn
        return places - self.bend * self._waves(places, _BEND, 0) if self.bend else places

    def _waves(self, places: Array, wavelength: float, number: int) -> Array:
        """Each axis is displaced by a sine of the other."""
        first, second = np.random.default_rng([self.seed, 2, number]).uniform(0, math.tau, 2)
        phases = places * (math.tau / wavelength)
        return np.sin(phases.imag + first) + 1j * np.sin(phases.real + second)


def exact(rng: Rng, resolution: float = 0.05) -> Survey:
    return Survey(int(rng.integers(2**31)), resolution)


def flawed(rng: Rng, drive: Drive) -> Survey:
    """Each flaw comes by itself, on about one map in three."""
    has = rng.random(5) < 0.3
    x, y, _ = drive.scene.route.beside(drive.start + rng.uniform(8, 25), rng.uniform(-5, 5))
    fine, coarse = (0.05, 0.1) if drive.laser else (0.1, rng.uniform(0.2, 0.4))
    return Survey(
        int(rng.integers(2**31)), coarse if has[0] else fine, bend=has[1] * rng.uniform(0.03, 0.1),
        blur=has[2] * rng.uniform(0.01, 0.04), thickness=has[3] * rng.uniform(0.1, 0.4),
        hole=(complex(x, y), has[4] * rng.uniform(3, 7)),
    )  # fmt: skip

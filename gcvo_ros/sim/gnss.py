"""A GNSS receiver without corrections: its error wanders, and is alike for many fixes in a row."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from ..geometry import se3
from ..geometry.compiled import Array
from ..geometry.geodesy import WGS84, Georeference


@dataclass(frozen=True)
class Gnss:
    """The error is a first-order Gauss-Markov process, plus any jumps."""

    rate: float = 1.0  # Hz
    sigma: tuple[float, float, float] = (1.0, 1.0, 2.0)  # m: east, north and up
    correlation_time: float = 30.0  # s
    outages: tuple[tuple[float, float], ...] = ()  # s: between these, there is no fix
    jumps: tuple[tuple[float, float, float], ...] = ()  # from and until which s, and m to the east
    antenna: tuple[float, float, float] = (-0.3, 0.0, 1.5)  # on the base
    origin: tuple[float, float, float] = (48.0, 11.0, 500.0)  # the scene's latitude, longitude, m
    yaw: float = 0.7  # rad from east to the scene's x axis

    @property
    def reference(self) -> Georeference:
        """Where the scene truly lies."""
        crs = Georeference.around(*self.origin[:2]).crs
        return Georeference(crs, se3.from_euler(0.0, 0.0, self.origin[2], self.yaw))

    @property
    def covariance(self) -> Array:
        """As it is reported, also during a jump."""
        return np.diag(np.square(self.sigma))

    def record(
        self, trajectory: Callable[[Array], Array], duration: float, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """The times, and rows of latitude, longitude and altitude."""
        seconds = np.arange(math.ceil(duration * self.rate)) / self.rate
        memory = math.exp(-1 / (self.rate * self.correlation_time))
        steps = rng.normal(0, self.sigma, (len(seconds), 3))
        steps[1:] *= math.sqrt(1 - memory**2)
        errors, kept = lfilter([1], [1, -memory], steps, axis=0), np.ones(len(seconds), bool)
        for first, last, metres in self.jumps:
            errors[(seconds >= first) & (seconds < last), 0] += metres
        for first, last in self.outages:
            kept &= (seconds < first) | (seconds >= last)
        reference = self.reference
        places = (reference.T_crs_map @ trajectory(seconds) @ [*self.antenna, 1])[:, :3] + errors
        return seconds[kept], Georeference(reference.crs).in_crs(places[kept], WGS84)[:, [1, 0, 2]]

"""A MEMS IMU. Its defaults are about those of a consumer chip, such as LiDARs have built in."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.constants import g
from scipy.spatial.transform import Rotation

from ..geometry import se3
from ..geometry.compiled import Array

_STEP = 2e-4  # s to either side, for the derivatives of the trajectory


@dataclass(frozen=True)
class Imu:
    """Each pair is the gyroscope's value, in rad/s, and the accelerometer's, in m/s^2."""

    rate: float = 200.0  # Hz
    mount: tuple[float, ...] = (0.2, -0.1, 0.3, 0.0)  # on the base: x y z yaw [pitch roll]
    noise: tuple[float, float] = (2e-4, 2e-3)  # density, for each sqrt(Hz)
    bias: tuple[float, float] = (5e-3, 5e-2)  # sigma of that at the start
    bias_walk: tuple[float, float] = (2e-5, 3e-4)  # for each sqrt(s)
    limits: tuple[float, float] = (math.radians(2000), 16 * g)  # it saturates here
    in_g: bool = False  # the acceleration is given in g, as Livox does
    gaps: tuple[tuple[float, float], ...] = ()  # s: between these, samples are lost

    @property
    def T_base_imu(self) -> Array:
        return se3.from_euler(*self.mount)

    def ideal(self) -> "Imu":
        """The same IMU with no noise and no bias."""
        return replace(self, noise=(0, 0), bias=(0, 0), bias_walk=(0, 0))

    def record(
        self, trajectory: Callable[[Array, float], Array], duration: float, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """The times, and rows of angular velocity and acceleration at those instants.

        `trajectory(seconds, shift)` gives T_map_base at seconds + shift.
        """
        seconds = np.arange(math.ceil(duration * self.rate) + 1) / self.rate
        before, now, after = (
            trajectory(seconds, shift) @ self.T_base_imu for shift in (-_STEP, 0.0, _STEP)
        )
        turn = Rotation.from_matrix(before[:, :3, :3].transpose(0, 2, 1) @ after[:, :3, :3])
        force = (before - 2 * now + after)[:, :3, 3] / _STEP**2 + [0, 0, g]
        values = np.hstack(
            [turn.as_rotvec() / (2 * _STEP), np.einsum("nji,nj->ni", now[:, :3, :3], force)]
        )
        noise, bias, walk, limit = np.repeat(
            [self.noise, self.bias, self.bias_walk, self.limits], 3, axis=1
        )
        values += bias * rng.normal(size=6)
        white, steps = rng.normal(size=(len(seconds), 2, 6)).transpose(1, 0, 2)
        values += noise * self.rate**0.5 * white + walk * self.rate**-0.5 * steps.cumsum(axis=0)
        values = values.clip(-limit, limit) / np.repeat([1, g if self.in_g else 1], 3)
        kept = np.ones(len(seconds), bool)
        for first, last in self.gaps:
            kept &= (seconds < first) | (seconds >= last)
        return seconds[kept], values[kept]

"""Where a LiDAR points during one sweep: unit rays, as instants x beams x 3."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..geometry.compiled import Array

_GOLDEN = (5**0.5 - 1) / 2  # steps of this share of a turn never repeat


def _rays(around: Array, up: Array) -> Array:
    parts = np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up) + 0 * around
    return np.stack(parts, axis=-1)


def raised(rays: Array, angle: float) -> Array:
    """The rays with `angle` added to their elevation."""
    return _rays(np.arctan2(rays[..., 1], rays[..., 0]), np.arcsin(rays[..., 2]) + angle)


def squeezed(rays: Array, view: float) -> Array:
    """The rays of a whole turn, spread over `view` radians around x instead."""
    return _rays(
        np.arctan2(rays[..., 1], rays[..., 0]) * view / (2 * np.pi), np.arcsin(rays[..., 2])
    )


def spinning(beams: int, columns: int, _second: float = 0.0) -> Array:
    """Rings from -25 to 15 degrees, clockwise from the rear; one beam is level."""
    up = np.radians(np.linspace(-25, 15, beams) if beams > 1 else [0.0])
    return _rays(np.linspace(np.pi, -np.pi, columns, endpoint=False)[:, None], up)


def mid360(beams: int, columns: int, second: float) -> Array:
    """All around and from -7 to 52 degrees, in waves that never repeat, like Livox's Mid-360."""
    sweeps = 10 * second + np.arange(columns)[:, None] / columns
    wave = np.sin(2 * np.pi * (sweeps * (29 + _GOLDEN) + np.arange(beams) / beams))
    return _rays(2 * np.pi * sweeps * (3 + _GOLDEN**2), np.radians(22.5 + 29.5 * wave))


def rosette(degrees: float, beams: int, columns: int, second: float) -> Array:
    """In a cone around x that is so wide, as two turning prisms draw it."""
    sweeps = 10 * second + np.arange(columns)[:, None] / columns
    outer, inner = (np.exp(2j * np.pi * sweeps * n) for n in (12 + _GOLDEN, -7 - _GOLDEN**3))
    aim = np.radians(degrees) / 4 * (outer + inner) * np.exp(2j * np.pi * np.arange(beams) / beams)
    return _rays(aim.real, aim.imag)


PATTERNS: dict[str, Callable[[int, int, float], Array]] = {
    "spinning": spinning,
    "mid360": mid360,
    "narrow": partial(rosette, 30.0),
    "wide": partial(rosette, 70.0),
}

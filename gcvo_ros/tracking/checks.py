"""Checks of the arrays that callers hand in."""

import math
import numbers

import numpy as np

from ..config import MAX_COORDINATE
from ..errors import InputError
from ..geometry import se3
from ..geometry.compiled import Array, formula


@formula
def _is_within(T: Array, limit: float) -> bool:
    within = True
    for row in range(4):
        for column in range(4):
            within &= abs(T[row, column]) <= limit
    return within


def checked_pose(T: Array, name: str) -> Array:
    T = _numbers(T, name)
    if T.shape != (4, 4) or not _is_within(T, MAX_COORDINATE):
        raise InputError(f"{name} must be a finite 4x4 matrix, within {MAX_COORDINATE:g} m")
    if not se3.normalize(rigid := T.copy()) <= 0.01:
        raise InputError(f"{name} is not a rigid motion: {T.round(3).tolist()}")
    return rigid


class MountCheck:
    """`checked_pose` of one that mostly stays the same."""

    def __init__(self, name: str) -> None:
        self._name, self._given, self._checked = name, b"", np.eye(4)

    def __call__(self, T: Array) -> Array:
        is_plain = isinstance(T, np.ndarray) and T.shape == (4, 4) and T.dtype == float
        if not (given := T.tobytes() if is_plain else b"") or given != self._given:
            self._checked, self._given = checked_pose(T, self._name), given
        return self._checked


def checked_stamp(stamp_ns: int) -> int:
    if not (isinstance(stamp_ns, (int, numbers.Real)) and abs(stamp_ns) < 2**63):
        raise InputError(f"stamp_ns is {stamp_ns!r}; it must be a number of nanoseconds")
    return int(stamp_ns)


def checked_twist(twist: Array | None, name: str) -> Array | None:
    if twist is not None:
        twist = _numbers(twist, name)
        if twist.shape != (6,) or not np.isfinite(twist).all():
            raise InputError(f"{name} must be six finite numbers: vx vy vz wx wy wz")
    return twist


def checked_vector(vector: Array, name: str) -> list[float]:
    is_plain = isinstance(vector, np.ndarray) and vector.dtype == float
    array = vector if is_plain else _numbers(vector, name)
    values: list[float] = array.tolist()
    if array.shape != (3,) or not math.hypot(*values) < MAX_COORDINATE:
        raise InputError(f"{name} must be three finite numbers")
    return values


def checked_covariance(covariance: Array) -> Array:
    """Its diagonal, within what a person's guess can mean."""
    covariance = _numbers(covariance, "covariance")
    if covariance.shape != (6, 6) or not np.isfinite(covariance).all():
        raise InputError("covariance must be a finite 6x6 matrix")
    return np.diag(np.diag(covariance).clip([0.01] * 3 + [1e-4] * 3, [1e6] * 3 + [10.0] * 3))


def checked_fix(
    place: tuple[float, float, float], covariance: Array | None
) -> tuple[tuple[float, float, float], Array | None]:
    """NaN is let through: it is how a receiver says that it has no fix."""
    values = _numbers(np.array(place, object), "a fix's latitude, longitude and altitude")
    if covariance is not None and (covariance := _numbers(covariance, "covariance")).size != 9:
        raise InputError("a fix's covariance must be a 3x3 matrix")
    if values.shape != (3,):
        raise InputError("a fix's latitude, longitude and altitude must be numbers")
    return tuple(values.tolist()), None if covariance is None else covariance.reshape(3, 3)


def _numbers(array: Array, name: str) -> Array:
    try:
        return np.array(array, float, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers") from error

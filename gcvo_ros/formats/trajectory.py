"""Poses as text: TUM's and KITTI's trajectories, and tables of numbers."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..geometry import se3
from ..geometry.compiled import Array
from .files import naming, read_text


class Trajectory(NamedTuple):
    seconds: Array | None  # KITTI's have none: there is a pose for each scan
    poses: Array


def words(path: Path, *widths: int) -> list[list[str]]:
    """Of each line that is not blank or a comment. With `widths`, all have the same one of them."""
    lines = (line.partition("#")[0] for line in read_text(path).splitlines())
    rows = [found for line in lines if (found := re.findall(r"[^\s,;]+", line))]
    if widths and (len({len(row) for row in rows}) != 1 or len(rows[0]) not in widths):
        raise InputError(f"{path}: expected {' or '.join(map(str, widths))} values on each line")
    return rows


def table(path: Path, widths: Sequence[int]) -> Array:
    with naming(path, ValueError):
        if not np.isfinite(values := np.array(words(path, *widths), float)).all():
            raise InputError("not all of its numbers are finite")
        return values


def nanoseconds(text: str) -> int:
    with suppress(ArithmeticError):
        if abs(value := Decimal(text)) < 9 * 10**9:
            return int(value * 10**9)
    raise InputError(f"{text!r} is not a time in seconds")


def seconds_text(stamp_ns: int) -> str:
    return f"{Decimal(stamp_ns).scaleb(-9):.9f}"


def read_trajectory(path: Path) -> Trajectory:
    rows = table(path, (8, 12))
    if rows.shape[1] == 12:
        last = np.broadcast_to([0.0, 0.0, 0.0, 1.0], (len(rows), 1, 4))
        return Trajectory(None, np.concatenate([rows.reshape(-1, 3, 4), last], axis=1))
    if not (np.abs(np.linalg.norm(rows[:, 4:].clip(-2, 2), axis=1) - 1) < 0.1).all():
        raise InputError(f"{path}: expected time x y z qx qy qz qw, with unit quaternions")
    rows = rows[np.argsort(rows[:, 0], kind="stable")]
    return Trajectory(rows[:, 0], np.array([se3.from_quaternion(r[1:4], r[4:]) for r in rows]))


def tum_text(stamps_ns: Iterable[int], poses: Iterable[Array]) -> str:
    line = "{} {:.6f} {:.6f} {:.6f} {:.9f} {:.9f} {:.9f} {:.9f}\n".format
    pairs = zip(stamps_ns, poses, strict=True)
    return "".join(line(seconds_text(stamp), *T[:3, 3], *se3.quaternion(T)) for stamp, T in pairs)


def kitti_text(poses: Iterable[Array]) -> str:
    return "".join(" ".join(f"{value:.9f}" for value in T[:3].ravel()) + "\n" for T in poses)

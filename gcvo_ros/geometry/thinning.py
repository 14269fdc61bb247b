"""Fewer points: one centroid for each voxel, or a random draw."""

import math
from functools import partial
from itertools import pairwise

import numpy as np

from . import se3
from .compiled import Array, helper, kernel, run_jobs
from .small import add, dot, rotate, row_of, set_row, split_pose
from .voxels import EMPTY, SHIFT, key_of, probe

_CHUNK = 32768  # points; the table of a chunk stays in the L2 cache
_PLENTY = 17_000  # returns that are read of a denser scan: more add time and no accuracy
_NO_TIMES = np.zeros(0, np.float32)
_SPECK, _VEIL = 0.35, 0.03  # of a solid's hits: the least for one or two points, and for more
_HAZY = 0.22  # the share of such voxels from which the air is not clear
_SEAM = 0.04  # s; the two ends of a sweep meet in space but must not share a centroid


@helper
def _label(flat: Array, columns: int, limits: tuple[float, float, float], labels: Array) -> None:
    """The voxel key of each point, EMPTY if it is out of range or NaN. This loop vectorizes."""
    per_metre, shift = np.float32(1.0 / limits[0]), np.float32(SHIFT)
    near, far = np.float32(limits[1] * abs(limits[1])), np.float32(limits[2] ** 2)
    for i in range(len(labels)):
        x, y, z = flat[columns * i], flat[columns * i + 1], flat[columns * i + 2]
        square = x * x + y * y + z * z
        a = np.int32(np.floor((x + shift) * per_metre))
        b = np.int32(np.floor((y + shift) * per_metre))
        c = np.int32(np.floor((z + shift) * per_metre))
        key = key_of(a, b, c)  # type: ignore[arg-type]
        labels[i] = key if (square > near) & (square < far) else EMPTY


@helper
def _add_row(flat: Array, columns: int, i: int, sums: Array, k: np.uint32) -> None:
    for column in range(columns):
        sums[k, column] += flat[np.uint64(columns * i + column)]
    sums[k, np.uint32(columns + 1)] += np.float32(1.0)


@kernel
def _sum_by_voxel(
    flat: Array, seconds: Array, limits: tuple[float, float, float],
    scratch: tuple[Array, Array, Array], sums: Array,
) -> int:  # fmt: skip
    """A row of `sums` gets the sums of all columns, then of the times, then the count."""
    (labels, keys, slots), columns = scratch, sums.shape[1] - 2
    if columns == 4:  # as constants, for the compiler
        _label(flat, 4, limits, labels)
    elif columns == 3:
        _label(flat, 3, limits, labels)
    else:
        _label(flat, columns, limits, labels)
    for i in range(len(seconds)):
        labels[i] ^= (int(seconds[i] / _SEAM) & 31) << 15 if labels[i] != EMPTY else 0
    runs, size = 1, 16
    for i in range(len(labels) - 1):
        runs += labels[i] != labels[i + 1]
    while size < 2 * runs:
        size *= 2
    keys, count, current, k = keys[:size], 0, EMPTY, np.uint32(0)
    keys[:], sums[:runs] = EMPTY, 0.0
    for i in range(len(labels)):
        if labels[i] != current:  # neighbours in a scan mostly share a voxel
            if labels[i] == EMPTY:
                continue
            current = labels[i]
            at = probe(keys, current)
            new = keys[at] == EMPTY
            k = np.uint32(count if new else slots[at])
            keys[at], slots[at], count = current, k, count + new
        elif current == EMPTY:
            continue
        if columns == 4:
            _add_row(flat, 4, i, sums, k)
        else:
            _add_row(flat, columns, i, sums, k)
        if len(seconds):
            sums[k, columns] += seconds[i]
    return count


@kernel
def _average(sums: Array, T: Array, points: Array, seconds: Array) -> None:
    R, t = split_pose(T)
    columns = points.shape[1]
    for k in range(len(sums)):
        share = 1.0 / sums[k, columns + 1]
        set_row(points, k, add(t, rotate(R, row_of(sums, k)), share))
        seconds[k] = share * sums[k, columns]
        for column in range(3, columns):
            points[k, column] = share * sums[k, column] if abs(sums[k, column]) < 1e30 else 0.0


def _read_only(array: Array) -> Array:
    """So that a kernel has one signature for all callers."""
    (view := array.view()).flags.writeable = False
    return view


def _sums(points: Array, seconds: Array, limits: tuple[float, float, float]) -> Array:
    flat, seconds, size = _read_only(points.reshape(-1)), _read_only(seconds), 4 * len(points) + 16
    scratch = np.empty(len(points), np.int64), np.empty(size, np.int64), np.empty(size, np.int32)
    sums = np.empty((len(points), points.shape[1] + 2), np.float32)
    return sums[: _sum_by_voxel(flat, seconds, limits, scratch, sums)]


@helper
def _is_haze(sums: Array, k: int, solid: float) -> bool:
    hits, total = sums[k, sums.shape[1] - 1], row_of(sums, k)
    return bool(dot(total, total) < solid * hits * (_SPECK if hits < 2.5 else _VEIL))


@kernel
def _drop_haze(sums: Array) -> int:
    """In dust, spray or snow, keep only voxels that stop a fair share of the beams they get.

    Hits times range squared is alike for all solid things. Edges look like haze too, and so
    are kept in clear air.
    """
    last, samples, logs, hazy, depth = sums.shape[1] - 1, 0, 0.0, 0, 0.0
    for k in range(0, len(sums), 23):
        if sums[k, last] > 2.5:
            samples, depth = samples + 1, depth + abs(sums[k, 2])
            logs += math.log(dot(row_of(sums, k), row_of(sums, k)) / sums[k, last])
    solid = math.exp(logs / max(samples, 1))
    for k in range(0, len(sums), 23):
        hazy += _is_haze(sums, k, solid)
    if samples < 20 or depth == 0 or 23 * hazy < _HAZY * len(sums):  # depth 0: a 2D laser
        return len(sums)
    count = 0
    for k in range(len(sums)):
        for column in range(last + 1):
            sums[count, column] = sums[k, column]
        count += not _is_haze(sums, count, 2 * solid)  # in haze, the doubtful go too
    return count


@kernel
def _gather(points: Array, seconds: Array, stride: int, out: Array, out_seconds: Array) -> None:
    """One point of each `stride`, at a scattered place in it, or whole beams would be skipped."""
    for i in range(len(out)):
        at = np.uint64(i * stride + ((i * 40503 & 65535) * stride >> 16))
        out[i, 0], out[i, 1], out[i, 2] = points[at, 0], points[at, 1], points[at, 2]
        if points.shape[1] > 3:
            out[i, 3] = points[at, 3]
            for column in range(4, points.shape[1]):
                out[i, column] = points[at, column]
        if len(seconds):
            out_seconds[i] = seconds[at]


def _clear_sums(
    points: Array, seconds: Array, stride: int, limits: tuple[float, float, float]
) -> Array:
    if stride > 1:
        whole = _read_only(points), _read_only(seconds)
        points, seconds = (np.empty_like(part[: len(part) // stride]) for part in whole)
        _gather(*whole, stride, points, seconds)
    sums = _sums(points, seconds, limits)
    return sums[: _drop_haze(sums)]


def _means(parts: list[Array], T: Array) -> tuple[Array, Array]:
    count, first = sum(map(len, parts)), 0
    points, seconds = np.empty((count, parts[0].shape[1] - 2)), np.empty(count)
    for sums in parts:
        _average(sums, T, points[first:], seconds[first:])
        first += len(sums)
    return points, seconds


def centroids(points: Array, voxel: float) -> Array:
    """One float64 centroid, features included, for each voxel of the finite `points`."""
    T = np.eye(4)  # to an origin among the points, from which float32 is enough
    T[:3, 3] = np.round(points[:1, :3].sum(axis=0) / voxel) * voxel
    local = se3.transform(se3.inverse(T), points).astype(np.float32)
    return _means([_sums(local, _NO_TIMES, (voxel, -1.0, np.inf))], T)[0]


def filled_voxel(points: Array, fill: float, voxel: float, largest: float) -> float:
    """`voxel`, doubled until it holds `fill` of the points on average, or reaches `largest`."""
    while voxel < largest and len(points) < fill * len(centroids(points, voxel)):
        voxel *= 2
    return voxel


def thin_sweep(
    points: Array, seconds: Array | None, voxel: float, ranges: tuple[float, float], T: Array,
    threads: int,
) -> tuple[Array, Array]:  # fmt: skip
    """Centroids, moved by `T`, and mean times of the float32 `points` within `ranges`.

    Chunks are thinned apart, so a voxel on the border of two appears twice. Their size is
    fixed: the result does not depend on `threads`.
    """
    seconds = _NO_TIMES if seconds is None else seconds
    sample = points[:: len(points) // 200 | 1, 0]
    returns = len(points) * int(np.sum(np.abs(sample) > 0)) // max(len(sample), 1)
    stride = max(returns // _PLENTY, 1) if points.shape[1] <= 4 else 1  # colour needs every pixel
    chunks = 2 * -(-len(points) // (2 * _CHUNK * stride)) if len(points) > _CHUNK else 1
    edges = pairwise(len(points) * k // chunks for k in range(chunks + 1))
    limits = voxel, *ranges
    jobs = [partial(_clear_sums, points[a:b], seconds[a:b], stride, limits) for a, b in edges]
    small = len(points) // stride < 2 * _CHUNK  # waking a thread would take longer than it saves
    return _means(run_jobs(jobs, 1 if small else threads), T)


def random_rows(
    points: Array, count: int, ranges: tuple[float, float], rng: np.random.Generator
) -> Array:
    """The indices of `count` points drawn from those within `ranges` of the sensor."""
    distance = np.linalg.norm(points[:, :3], axis=1)
    valid = np.flatnonzero((distance > ranges[0]) & (distance < ranges[1]))
    return np.sort(rng.choice(valid, min(count, len(valid)), replace=False))

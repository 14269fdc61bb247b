"""Fewer points: one centroid for each voxel, or a random draw."""

import math
from functools import partial
from itertools import pairwise

import numpy as np

from . import se3
from .compiled import Array, helper, kernel, run_jobs
from .vectors import add, dot, rotate, row_of, set_row, split_pose
from .voxels import SHIFT, claim, key_of

_CHUNK = 32768  # points, at most, in the job of one thread
_PLENTY = 17_000  # returns that are read of a denser scan: more add time and no accuracy
_OUTSIDE = 1 << 62  # the key of the points that are out of range or NaN; no voxel has it
_NO_TIMES = np.zeros(0, np.float32)
_SPECK, _VEIL = 0.35, 0.03  # of a solid's hits: the least for one or two points, and for more
_HAZY = 0.22  # the share of such voxels from which the air is not clear
_TIME_BIN = 0.04  # s; the two ends of a sweep meet in space but must not share a centroid


@kernel
def _gather(points: Array, seconds: Array, stride: int, out: Array) -> None:
    """One point of each `stride`, at a scattered place in it, or whole beams would be skipped.

    `out` gets a row for each of the points' columns, and one for the times.
    """
    columns = points.shape[1]
    for i in range(out.shape[1]):
        at = np.uint64(i * stride + ((i * 40503 & 65535) * stride >> 16))
        out[0, i], out[1, i], out[2, i] = points[at, 0], points[at, 1], points[at, 2]
        if columns > 3:
            out[3, i] = points[at, 3]
            for column in range(4, columns):
                out[column, i] = points[at, column]
        if len(seconds):
            out[columns, i] = seconds[at]


@helper
def _label(rows: Array, limits: tuple[float, float, float], labels: Array) -> None:
    """The voxel key of each point, or _OUTSIDE. This loop vectorizes."""
    per_metre, shift = np.float32(1.0 / limits[0]), np.float32(SHIFT)
    near, far = np.float32(limits[1] * abs(limits[1])), np.float32(limits[2] ** 2)
    for i in range(len(labels)):
        x, y, z = rows[0, i], rows[1, i], rows[2, i]
        square = x * x + y * y + z * z
        a = np.int32(np.floor((x + shift) * per_metre))
        b = np.int32(np.floor((y + shift) * per_metre))
        c = np.int32(np.floor((z + shift) * per_metre))
        key = key_of(a, b, c)  # type: ignore[arg-type]
        labels[i] = key if (square > near) & (square < far) else _OUTSIDE


@kernel
def _sum_by_voxel(
    rows: Array, limits: tuple[float, float, float], scratch: tuple[Array, Array, Array],
    sums: Array,
) -> int:  # fmt: skip
    """A row of `sums` gets a voxel's sums of the columns, then of the times, then the count.

    The first row takes what is out of range or NaN.
    """
    (labels, keys, slots), columns = scratch, sums.shape[1] - 2
    _label(rows, limits, labels)
    for i in range(len(labels) * (len(rows) > columns)):
        time_bin = (np.int32(rows[columns, i] * np.float32(1 / _TIME_BIN)) & 31) << 15
        labels[i] ^= time_bin if labels[i] != _OUTSIDE else 0
    size = 16
    while size < 2 * len(labels):
        size *= 2
    slots, count = slots[:size], 1
    slots[:] = 0
    for i in range(len(labels)):
        labels[i], count = claim(keys, slots, labels[i], count, labels[i] != _OUTSIDE)
    sums[:count] = 0.0
    for i in range(len(labels)):
        k = np.uint32(labels[i])
        for axis in range(3):
            sums[k, axis] += rows[axis, i]
        sums[k, np.uint32(columns + 1)] += np.float32(1.0)
        for column in range(3, len(rows)):
            sums[k, column] += rows[column, i]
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
        for k in range(len(sums)):
            mean = sums[k, column] / sums[k, columns + 1]
            points[k, column] = mean if abs(mean) < 1e30 else 0.0


def _read_only(array: Array) -> Array:
    """So that a kernel has one signature for all callers."""
    (view := array.view()).flags.writeable = False
    return view


def _sums(points: Array, seconds: Array, stride: int, limits: tuple[float, float, float]) -> Array:
    count, columns = len(points) // stride, points.shape[1]
    rows, size = np.empty((columns + bool(len(seconds)), count), np.float32), 4 * count + 16
    _gather(_read_only(points), _read_only(seconds), stride, rows)
    scratch = np.empty(count, np.int64), np.empty(count + 1, np.int64), np.empty(size, np.int32)
    sums = np.empty((count + 1, columns + 2), np.float32)
    return sums[1 : _sum_by_voxel(rows, limits, scratch, sums)]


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


def _clear_sums(
    points: Array, seconds: Array, stride: int, limits: tuple[float, float, float]
) -> Array:
    sums = _sums(points, seconds, stride, limits)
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
    return _means([_sums(local, _NO_TIMES, 1, (voxel, -1.0, np.inf))], T)[0]


def filled_voxel(points: Array, fill: float, voxel: float, largest: float) -> float:
    """`voxel`, doubled until it holds `fill` of the points on average, or reaches `largest`."""
    while voxel < largest and len(points) < fill * len(centroids(points, voxel)):
        voxel *= 2
    return voxel


def stride_for(points: Array) -> int:
    """Of each so many points of a scan, one is read. Colour needs every pixel."""
    if len(points) < 2 * _PLENTY or points.shape[1] > 4:
        return 1
    sample = points[:: len(points) // 200 | 1, 0]
    return max(len(points) * int(np.count_nonzero(np.abs(sample) > 0)) // len(sample) // _PLENTY, 1)


def thin_sweep(
    points: Array, seconds: Array | None, voxel: float, ranges: tuple[float, float], T: Array,
    threads: int,
) -> tuple[Array, Array]:  # fmt: skip
    """Centroids, moved by `T`, and mean times of the float32 `points` within `ranges`.

    Chunks are thinned apart, so a voxel on the border of two appears twice. Their size is
    fixed: the result does not depend on `threads`.
    """
    seconds = _NO_TIMES if seconds is None else seconds
    stride, limits = stride_for(points), (voxel, *ranges)
    if len(points) // stride <= 2 * _CHUNK:  # waking a thread would take longer than it saves
        return _means([_clear_sums(points, seconds, stride, limits)], T)
    chunks = 2 * math.ceil(len(points) / (2 * _CHUNK * stride))
    edges = pairwise(len(points) * k // chunks for k in range(chunks + 1))
    jobs = [partial(_clear_sums, points[a:b], seconds[a:b], stride, limits) for a, b in edges]
    return _means(run_jobs(jobs, threads), T)


def random_rows(
    points: Array, count: int, ranges: tuple[float, float], rng: np.random.Generator
) -> Array:
    """The indices of `count` points drawn from those within `ranges` of the sensor."""
    distance = np.linalg.norm(points[:, :3], axis=1)
    valid = np.flatnonzero((distance > ranges[0]) & (distance < ranges[1]))
    return np.sort(rng.choice(valid, min(count, len(valid)), replace=False))

"""Neighbour search on the voxel hash. Every search fills an N x k table, padded with EMPTY."""

import numpy as np

from .compiled import Array, kernel
from .vectors import add, dot, rotate, row_of, set_row, split_pose, sub, vec_of
from .voxels import EMPTY, cell_of, key_of, new_table, probe


@kernel
def _in_voxels(
    keys: Array, slots: Array, voxel: float, queries: Array, T: Array, out: Array
) -> None:
    R, t = split_pose(T)
    if out.shape[1] == 8:
        t = add(t, (voxel, voxel, voxel), -0.5)
    for j in range(len(queries)):
        x, y, z = cell_of(add(rotate(R, vec_of(queries[j])), t, 1.0), 1.0 / voxel)
        found = 0
        for corner in range(8):  # a constant, so that the loop is unrolled
            at = probe(keys, key_of(x + (corner >> 2), y + (corner >> 1 & 1), z + (corner & 1)))
            hit = keys[at] != EMPTY
            out[j, np.uint32(found)] = slots[at] | (hit - 1)  # EMPTY has all bits set
            found += hit
            if out.shape[1] == 1:
                break


def in_voxels(
    table: tuple[Array, Array], voxel: float, queries: Array, T: Array, k: int = 8
) -> Array:
    """For each Gaussian moved by `T`, the values of the 8 voxels around it, or (k = 1) its own."""
    (out := np.empty((len(queries), k), np.int32)).fill(EMPTY)
    _in_voxels(*table, voxel, queries, T, out)
    return out


@kernel
def _bucket(points: Array, voxel: float, keys: Array, slots: Array, buckets: Array) -> int:
    count = 0
    for i in range(len(points)):
        x, y, z = cell_of(row_of(points, i), 1.0 / voxel)
        at = probe(keys, key_of(x, y, z))
        if keys[at] == EMPTY:
            keys[at], slots[at] = key_of(x, y, z), count
            count += 1
        buckets[i] = slots[at]
    return count


@kernel
def _sort(points: Array, buckets: Array, cursor: Array, order: Array, packed: Array) -> None:
    for i in range(len(points)):
        at = cursor[buckets[i]]
        cursor[buckets[i]] += 1
        order[at] = i
        set_row(packed, at, row_of(points, i))


@kernel
def _nearest(
    index: tuple[Array, Array, Array, Array, Array], radius: float, queries: Array, out: Array,
    squares: Array,
) -> None:  # fmt: skip
    keys, slots, starts, order, packed = index
    last = out.shape[1] - 1
    for j in range(len(queries)):
        p = row_of(queries, j)
        x, y, z = cell_of(p, 1.0 / radius)
        for step in range(13, 40):  # the 27 voxels, from the query's own, which prunes the most
            cell = step % 27
            at = probe(keys, key_of(x + cell // 9 - 1, y + cell // 3 % 3 - 1, z + cell % 3 - 1))
            if keys[at] == EMPTY:
                continue
            for i in range(starts[slots[at]], starts[slots[at] + 1]):
                d = sub(row_of(packed, i), p)
                square, rank = dot(d, d), last
                if square < squares[j, last]:
                    while rank > 0 and squares[j, rank - 1] > square:
                        squares[j, rank], out[j, rank] = squares[j, rank - 1], out[j, rank - 1]
                        rank -= 1
                    squares[j, rank], out[j, rank] = square, order[i]


class PointIndex:
    """Points sorted into voxels, for exact nearest neighbours within one voxel's size."""

    def __init__(self, points: Array, radius: float) -> None:
        self.radius, self.table = radius, new_table(len(points))
        self.buckets = np.empty(len(points), np.int32)
        count = _bucket(points, radius, *self.table, self.buckets)
        starts = np.concatenate([[0], np.cumsum(np.bincount(self.buckets, minlength=count))])
        order, packed = np.empty(len(points), np.int32), np.empty((len(points), 3))
        _sort(points, self.buckets, starts.copy(), order, packed)
        self._index = (*self.table, starts, order, packed)

    def nearest(self, queries: Array, k: int) -> tuple[Array, Array]:
        """The `k` nearest points of each query, nearest first, and their squared distances."""
        out = np.full((len(queries), k), EMPTY, np.int32)
        squares = np.full((len(queries), k), self.radius**2)
        _nearest(self._index, self.radius, queries, out, squares)
        return out, squares

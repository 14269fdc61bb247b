"""Surfels: the mean and covariance of the points in each voxel, kept as running moments."""

import numpy as np

from .compiled import Array, Record, helper, kernel
from .shapes import GAUSSIAN, set_gaussian, shape_kernel
from .vectors import (
    NOTHING, SYM, VEC, ZERO, Sym, Vec, add, add_sym, fields, outer, row_of, scaled, set_sym,
    set_vec, sub, sym_of, vec_of,
)  # fmt: skip
from .voxels import EMPTY, SHIFT, cell_of, erase, key_of, new_table, probe

SPLIT = 4  # a voxel has 4 x 4 x 4 subcells, one for each bit of `filled`

# Sums of (p - origin) and of its square. The origin is the voxel's first point, so UTM-sized
# coordinates lose no digits.
MOMENTS = np.dtype(
    [*fields(f"n ox oy oz {VEC} {SYM}", "f8"), *fields("key filled", "i8"), ("stale", "?")],
    align=True,
)
_Grid = tuple[Array, Array, Array]  # keys, slots, moments


@helper
def _locate(p: Vec, voxel: float) -> tuple[int, int]:
    """The key of a point's voxel and the bit of its subcell."""
    x, y, z = cell_of(p, SPLIT / voxel)
    return key_of(x >> 2, y >> 2, z >> 2), 1 << ((x & 3) << 4 | (y & 3) << 2 | (z & 3))


@helper
def _start(m: Record, key: int, origin: Vec) -> None:
    m.key, m.filled, m.n, m.stale = key, 0, 0.0, False
    m.ox, m.oy, m.oz = origin
    set_vec(m, ZERO)
    set_sym(m, NOTHING)


@helper
def _absorb(m: Record, p: Vec, weight: float) -> None:
    d = sub(p, (m.ox, m.oy, m.oz))
    m.n += weight
    m.stale = True
    set_vec(m, add(vec_of(m), d, weight))
    set_sym(m, add_sym(sym_of(m), outer(d), weight))


@helper
def _statistics(m: Record) -> tuple[Vec, Sym]:
    mean = scaled(vec_of(m), 1.0 / m.n)
    covariance = add_sym(add_sym(NOTHING, sym_of(m), 1.0 / m.n), outer(mean), -1.0)
    return add((m.ox, m.oy, m.oz), mean, 1.0), covariance


@kernel
def _add(
    grid: _Grid, count: int, voxel: float, points: Array, first: int, sparingly: bool, taken: Array
) -> tuple[int, int]:
    """Returns the new count, and the point at which room ran out."""
    keys, slots, moments = grid
    for i in range(max(first, 0), len(points)):
        p = row_of(points, i)
        key, bit = _locate(p, voxel)
        at = probe(keys, key)
        if keys[at] == EMPTY:
            if count == len(moments):
                return count, i
            keys[at], slots[at] = key, count
            _start(moments[count], key, p)
            count += 1
        m = moments[np.uint32(slots[at])]
        taken[i] = not (sparingly and m.filled & bit)
        if taken[i]:
            m.filled |= bit
            _absorb(m, p, 1.0)
    return count, len(points)


@helper
def _is_filled(grid: _Grid, voxel: float, p: Vec) -> bool:
    key, bit = _locate(p, voxel)
    at = probe(grid[0], key)
    return bool(grid[0][at] != EMPTY and grid[2][np.uint32(grid[1][at])].filled & bit)


@kernel
def _mark_known(grid: _Grid, voxel: float, points: Array, known: Array) -> None:
    step = voxel / SPLIT
    for i in range(len(points)):
        for k in range(27):  # its own subcell first
            x, y, z = (k + 1) % 3 - 1, (k // 3 + 1) % 3 - 1, (k // 9 + 1) % 3 - 1
            if _is_filled(grid, voxel, add(row_of(points, i), (1.0 * x, 1.0 * y, 1.0 * z), step)):
                known[i] = True
                break


@kernel
def _subtract(grid: _Grid, voxel: float, points: Array) -> None:
    keys, slots, moments = grid
    for i in range(len(points)):
        key, bit = _locate(row_of(points, i), voxel)
        at = probe(keys, key)
        if keys[at] != EMPTY:
            m = moments[slots[at]]
            m.filled &= ~bit
            _absorb(m, row_of(points, i), -1.0)


@kernel
def _merge(grid: _Grid, voxel: float, finer: Array) -> int:
    keys, slots, moments = grid
    count = 0
    for part in finer:
        if part.n < 0.5:
            continue
        mean, covariance = _statistics(part)
        key, _ = _locate(mean, voxel)
        at = probe(keys, key)
        if keys[at] == EMPTY:
            keys[at], slots[at] = key, count
            _start(moments[count], key, mean)
            count += 1
        m = moments[slots[at]]
        _absorb(m, mean, part.n)
        set_sym(m, add_sym(sym_of(m), covariance, part.n))
    return count


@kernel
def _clear(
    grid: _Grid, gaussians: Array, count: int, corner: tuple[float, float], size: float
) -> int:
    keys, slots, moments = grid
    for k in range(count - 1, -1, -1):
        m = moments[k]
        inside = 0.0 <= m.ox + SHIFT - corner[0] < size and 0.0 <= m.oy + SHIFT - corner[1] < size
        if inside or abs(m.n) < 0.5:
            erase(keys, slots, probe(keys, m.key))
            count -= 1
            if k < count:  # the last surfel fills the gap
                moments[k], gaussians[k] = moments[count], gaussians[count]
                slots[probe(keys, moments[k].key)] = k
    return count


@kernel
def _rehash(keys: Array, slots: Array, moments: Array) -> None:
    for k in range(len(moments)):
        at = probe(keys, moments[k].key)
        keys[at], slots[at] = moments[k].key, k


@kernel
def _refresh(moments: Array, gaussians: Array, voxel: float, shaped: bool, flat: bool) -> None:
    for k in range(len(moments)):
        m = moments[k]
        if m.stale:
            m.stale = False
            mean, covariance = _statistics(m) if m.n > 0.5 else ((m.ox, m.oy, m.oz), NOTHING)
            set_gaussian(gaussians[k], mean, covariance, m.n)
            if shaped:
                shape_kernel(gaussians[k], voxel, flat)


class Surfels:
    """A growing hash of surfels.

    With `shaped`, each is classified and its covariance becomes a G-CVO kernel; without, it is
    the plain covariance. `flat` says that the points are a 2D laser's slice of upright surfaces.
    """

    def __init__(self, voxel: float, shaped: bool, flat: bool = False, room: int = 8192) -> None:
        self.voxel, self.shaped, self.flat = voxel, shaped, flat
        self._count, self._stale = 0, False
        self._moments, self._gaussians = np.empty(room, MOMENTS), np.empty(room, GAUSSIAN)
        self.keys, self.slots = new_table(room)

    def __len__(self) -> int:
        return self._count

    @property
    def gaussians(self) -> Array:
        """One GAUSSIAN for each surfel; `slots` points into them."""
        self.refresh()
        return self._gaussians[: self._count]

    def refresh(self) -> None:
        """Bring the Gaussians up to date with the points."""
        if self._stale:
            moments = self._moments[: self._count]
            _refresh(moments, self._gaussians, self.voxel, self.shaped, self.flat)
            self._stale = False

    def add(self, points: Array, sparingly: bool = False) -> Array:
        """Add `points`, or `sparingly` only those in an empty subcell. Says which were taken."""
        taken, done, self._stale = np.empty(len(points), bool), 0, True
        while True:
            self._count, done = _add(
                self._grid, self._count, self.voxel, points, done, sparingly, taken
            )
            if done == len(points):
                return taken
            self._grow()

    def knows(self, points: Array) -> Array:
        """For each point, whether its subcell or one beside it is filled."""
        known = np.zeros(len(points), bool)
        _mark_known(self._grid, self.voxel, points, known)
        return known

    def subtract(self, points: Array) -> None:
        """Take back points that were added."""
        _subtract(self._grid, self.voxel, points)
        self._stale = True

    def clear_square(self, corner: tuple[float, float], size: float) -> None:
        """Forget the surfels in a square of whole voxels, and all that are empty."""
        self._count = _clear(self._grid, self._gaussians, self._count, corner, size)

    def clear_empty(self) -> None:
        self.clear_square((0.0, 0.0), 0.0)

    def with_shapes(self) -> "Surfels":
        """A copy that is `shaped`."""
        out = Surfels(self.voxel, True, self.flat, max(1, self._count))
        out._take_over(self._moments[: self._count])
        out._moments["stale"] = out._stale = True
        return out

    def coarser(self) -> "Surfels":
        """The same points in voxels twice the size."""
        out = Surfels(2 * self.voxel, self.shaped, self.flat, max(1, self._count))
        out._count, out._stale = _merge(out._grid, out.voxel, self._moments[: self._count]), True
        return out

    @property
    def _grid(self) -> _Grid:
        return self.keys, self.slots, self._moments

    def _grow(self) -> None:
        moments, gaussians = self._moments, self._gaussians
        self._moments = np.empty(2 * len(moments), MOMENTS)
        self._gaussians = np.empty(2 * len(moments), GAUSSIAN)
        self.keys, self.slots = new_table(2 * len(moments))
        _copy(gaussians, self._gaussians)
        self._take_over(moments)

    def _take_over(self, moments: Array) -> None:
        """Into an empty table."""
        _copy(moments, self._moments)
        _rehash(self.keys, self.slots, moments)
        self._count = len(moments)


def _copy(records: Array, into: Array) -> None:
    into.view("u1")[: records.nbytes] = records.view("u1")  # numpy would go field by field

"""The voxel hash: open addressing with linear probing, over two flat arrays."""

import math

import numpy as np

from .compiled import Array, helper
from .vectors import Vec

Cell = tuple[int, int, int]

EMPTY = -1
# Floors and walls tend to lie at round coordinates, where noise would split them between two
# cells. A third of a metre is well inside a cell of any power-of-two size.
SHIFT = 1.0 / 3.0
_POSITIVE = (1 << 31) - 1  # lets the compiler drop the test for a negative index
_AXIS, _HEIGHT = (1 << 21) - 1, (1 << 20) - 1


def new_table(cells: int) -> tuple[Array, Array]:
    """The keys and values of a table that `cells` entries fill to at most a half."""
    size = 1 << max(4, (2 * cells - 1).bit_length())
    (keys := np.empty(size, np.int64)).fill(EMPTY)
    return keys, np.empty(size, np.int32)


@helper
def cell_of(p: Vec, per_metre: float) -> Cell:
    x, y, z = (p[0] + SHIFT) * per_metre, (p[1] + SHIFT) * per_metre, (p[2] + SHIFT) * per_metre
    return math.floor(x), math.floor(y), math.floor(z)


@helper
def key_of(x: int, y: int, z: int) -> int:
    """Keys are positive and repeat every million cells or two, so UTM needs no origin."""
    return (x & _AXIS) << 41 | (y & _AXIS) << 20 | (z & _HEIGHT)


@helper
def home_of(key: int, size: int) -> int:
    mixed = np.uint64(key ^ (key >> 31)) * np.uint64(0x2545F4914F6CDD1D)  # only unsigned may wrap
    return int(np.int64(mixed >> np.uint64(36))) & (size - 1) & _POSITIVE


@helper
def probe(keys: Array, key: int) -> int:
    """Where `key` is, or else the empty place where it belongs."""
    at = home_of(key, len(keys))
    while min(keys[at] ^ key, keys[at] + 1) > 0:  # neither `key` nor EMPTY, in one branch
        at = (at + 1) & (len(keys) - 1) & _POSITIVE
    return at


@helper
def claim(keys: Array, slots: Array, key: int, count: int, wanted: bool) -> tuple[int, int]:
    """The slot of `key`, which is `count` if it is new and `wanted`, and the count after that.

    This table is a third of the size: `keys` are listed by slot, and slot 0 is an empty place.
    It has no branch on whether the key is new, which a processor could not predict.
    """
    at, keys[0] = home_of(key, len(slots)), key
    while keys[np.uint32(slots[at])] != key:
        at = (at + 1) & (len(slots) - 1) & _POSITIVE
    new = (slots[at] == 0) & wanted
    slot = slots[at] = slots[at] + new * count
    keys[np.uint32(count)] = key
    return slot, count + new


@helper
def erase(keys: Array, values: Array, hole: int) -> None:
    """Empty one place, and move up the entries that had probed past it."""
    wrap = len(keys) - 1
    at = (hole + 1) & wrap
    while keys[at] != EMPTY:
        if (at - home_of(keys[at], len(keys))) & wrap >= (at - hole) & wrap:
            keys[hole], values[hole], hole = keys[at], values[at], at
        at = (at + 1) & wrap
    keys[hole] = EMPTY

"""What the runs that updated a saved map have shown: where things stay, and where they come and go.

Each run counts once for each patch that it visited, and once for each cell where it removed points.
"""

import copy
from collections import Counter
from collections.abc import Sequence

import numpy as np

from ..geometry.compiled import Array, helper, kernel
from ..geometry.vectors import Vec
from ..geometry.voxels import EMPTY, SHIFT, cell_of, key_of, new_table, probe

Table = tuple[Array, Array]  # a voxel hash of the counts
_CELL, _PATCH = 0.5, 4.0  # m, in the plane
_CHANGED, _VISITED = 0, 1
_FEWEST = 3  # points that must go from a cell at once; fewer are noise beside a surface
_PRIOR = 2.0  # runs that a guess by a thing's size counts for


@helper
def _count(table: Table, p: Vec, size: float, kind: int) -> int:
    x, y, _ = cell_of(p, 1.0 / size)
    at = probe(table[0], key_of(x, y, kind))
    return 0 if table[0][at] == EMPTY else int(table[1][at])


@helper
def persistence(table: Table, p: Vec, prior: float) -> float:
    """The probability that what is at `p` stays until the next run: a beta posterior's mean."""
    changed = max(_count(table, p, _CELL, _CHANGED), 0)
    stayed = max(_count(table, p, _PATCH, _VISITED) - changed, 0)
    return (_PRIOR * prior + stayed) / (_PRIOR + stayed + changed)


@kernel
def _fill(table: Table, rows: Array) -> None:
    for i in range(len(rows)):
        key = key_of(rows[i, 0], rows[i, 1], rows[i, 2])
        at = probe(table[0], key)
        table[0][at], table[1][at] = key, rows[i, 3]


class History:
    """`rows` are x, y, kind and count, as they were saved. This run's only count from the next."""

    def __init__(self, rows: Sequence[Sequence[int]] = ()) -> None:
        self._rows = np.array(rows, np.int64).reshape(len(rows), 4)
        self.table, self._today = new_table(len(rows)), set[tuple[int, ...]]()
        if len(rows):
            _fill(self.table, self._rows)

    def visit(self, place: Array) -> None:
        x, y = np.floor((place[:2] + SHIFT) / _PATCH).astype(int).tolist()
        self._today.update((x + i, y + j, _VISITED) for i in (-1, 0, 1) for j in (-1, 0, 1))

    def remove(self, points: Array) -> None:
        cells = Counter(map(tuple, np.floor((points[:, :2] + SHIFT) / _CELL).astype(int).tolist()))
        self._today.update((*cell, _CHANGED) for cell, count in cells.items() if count >= _FEWEST)

    def copy(self) -> "History":
        other = copy.copy(self)
        other._today = self._today.copy()
        return other

    def rows(self) -> list[list[int]]:
        """With this run's."""
        counts = Counter({tuple(row[:3]): row[3] for row in self._rows.tolist()})
        return [[*key, count] for key, count in sorted((counts + Counter(self._today)).items())]


NO_HISTORY = History().table

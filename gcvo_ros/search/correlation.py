"""Correlative scan matching: a likelihood field, summed under a scan at every pose."""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from ..geometry.compiled import Array, kernel

SECTORS = 8  # each keeps its own best heading, or a symmetric room would hide its rivals
GROUP = 8  # values of the field whose sum still fits a byte
_UNIT = 20  # steps of the field for a likelihood of 1; the field stays below 1.5
_STRIP = 128  # cells that are summed at once
_NEAR = np.array([[0.45, 0.65, 0.45], [0.65, 1.0, 0.65], [0.45, 0.65, 0.45]], np.float32)
_CLUTTER = 4  # cells to either side that count as a cell's surroundings
_APART = 2  # cells to either side, none of which is higher than a peak


@kernel
def _fill(upright: Array, near: Array, columns: Array, field: Array) -> None:
    """`near` and `columns` start as zeros, with a border of _CLUTTER + 1 cells."""
    (rows, width), span = upright.shape, 2 * _CLUTTER + 1
    for x in range(rows):
        for y in range(width):
            if upright[x, y]:
                for i in range(3):
                    for j in range(3):
                        at = x + _CLUTTER + i, y + _CLUTTER + j
                        near[at] = max(near[at], _NEAR[i, j])
    for x in range(-span + 1, rows):
        for y in range(len(columns)):  # each is the sum of the `span` rows around x
            columns[y] += near[x + span, y] - near[max(x, 0), y]
        if x >= 0:
            around = 0.0
            for y in range(span):
                around += columns[y]
            for y in range(width):
                around += columns[y + span] - columns[y]
                own = near[x + _CLUTTER + 1, y + _CLUTTER + 1]
                field[x * width + y] = int(_UNIT * (own - 0.5 * around / span**2 + 0.5) + 0.5)


def likelihood_field(upright: Array) -> Array:
    """High at and beside the upright cells, less their surroundings: in a thicket, any scan fits.

    It is returned row after row, with room for a last strip.
    """
    near = np.zeros(np.add(upright.shape, 2 * _CLUTTER + 2), np.float32)
    field = np.zeros(upright.size + _STRIP, np.uint8)
    _fill(upright, near, np.zeros_like(near[0]), field)
    return field


@intrinsic
def _sum_strip(_context: Any, field: Any, offsets: Any, sums: Any) -> Any:
    """sums[:_STRIP] = sum(field[offset : offset + _STRIP] for offset in offsets)

    Written as a loop, its sums go through memory and it takes four times as long. LLVM splits
    these vectors to suit the processor.
    """

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        typed = zip(signature.args, arguments, strict=True)
        values, starts, out = (context.make_array(t)(context, builder, a) for t, a in typed)
        narrow, wide = (ir.VectorType(ir.IntType(bits), _STRIP) for bits in (8, 16))
        total, count = cgutils.alloca_once_value(builder, wide(None)), starts.nitems
        with cgutils.for_range_slice(builder, count.type(0), count, count.type(GROUP)) as (k, _):
            part = narrow(None)
            for member in range(GROUP):
                start = builder.load(builder.gep(starts.data, [builder.add(k, k.type(member))]))
                strip = builder.bitcast(builder.gep(values.data, [start]), narrow.as_pointer())
                part = builder.add(part, builder.load(strip, align=1))
            builder.store(builder.add(builder.load(total), builder.zext(part, wide)), total)
        builder.store(builder.load(total), builder.bitcast(out.data, wide.as_pointer()), align=2)

    return numba.void(field, offsets, sums), build


@kernel
def _correlate(field: Array, stride: int, offsets: Array, sums: Array, best: Array) -> None:
    """`best` gets, for each sector and cell, the highest sum << 16 with its heading."""
    width = best.shape[2]
    for row in range(best.shape[1]):
        for heading in range(len(offsets)):
            for first in range(0, width, _STRIP):
                _sum_strip(field[row * stride + first :], offsets[heading], sums[first:])  # type: ignore[call-arg]
            kept = best[heading * SECTORS // len(offsets), row]
            for column in range(width):
                kept[column] = max(kept[column], np.uint32(sums[column] << 16 | heading))


@kernel
def _highest_peaks(best: Array, peaks: Array) -> None:
    """`peaks` starts as zeros, and gets rows of a value, its x and its y, the highest first."""
    least = 0
    for sector in best:
        for x in range(sector.shape[0]):
            for y in range(sector.shape[1]):
                value = sector[x, y]
                if value <= least:
                    continue
                higher = False
                for i in range(max(x - _APART, 0), min(x + _APART + 1, sector.shape[0])):
                    for j in range(max(y - _APART, 0), min(y + _APART + 1, sector.shape[1])):
                        higher |= sector[i, j] > value
                if not higher:
                    k = len(peaks) - 1
                    while k > 0 and peaks[k - 1, 0] < value:
                        for column in range(3):
                            peaks[k, column] = peaks[k - 1, column]
                        k -= 1
                    peaks[k, 0], peaks[k, 1], peaks[k, 2] = value, x, y
                    least = peaks[-1, 0]


def best_poses(
    field: Array, stride: int, offsets: Array, size: Array, count: int
) -> tuple[Array, Array, Array]:
    """The mean likelihood, the heading and the cell of up to `count` peaks, the highest first.

    The field has `stride` cells to a row. `offsets` into it are the scan's, for each heading, at
    the first of the `size` cells that are tried; their number is a multiple of GROUP.
    """
    best, peaks = np.zeros((SECTORS, *size), np.uint32), np.zeros((count, 3), np.int64)
    _correlate(field, stride, offsets, np.empty(size[1] + _STRIP, np.uint16), best)
    _highest_peaks(best, peaks)
    peaks = peaks[peaks[:, 0] > 0]
    return (peaks[:, 0] >> 16) / (_UNIT * offsets.shape[1]), peaks[:, 0] & 0xFFFF, peaks[:, 1:]

"""What the beams of a view find in the map, at many poses: the kernels of the likelihood."""

import math


from ..geometry.compiled import Array, helper, kernel
from ..geometry.vectors import Vec, add, cross, dot, rotate, row_of, scaled, split_pose, sub
from ..geometry.voxels import EMPTY, cell_of, key_of, probe
from ..mapping.history import persistence
from .field import SEEN, Cells
from .view import Beams

# What becomes of a beam. One that ends where the mapper has not looked is none of these.
HIT = 0  # it ends on the map, whatever it went through
GONE = 1  # it passes through something small, and ends on nothing
GONE_LASTING = 2  # or through something large
NEW = 3  # it ends on something small, where the map is free
NEW_LASTING = 4  # or on something large
NO_GROUND = 5  # it ends on level ground where the map has none
OUTCOMES = 6

_PEAK = 20.0  # a hit's density at the surface, over that of a stray return
_SKEW = 0.004  # rad: the error of a beam's direction, by the map's bend and by the mount
_BEYOND = 5.0  # sigmas; a beam that ends less far behind a surface has only missed it
_SPAN = 2.5  # sigmas of the prior that are sampled, either way
_MOST_SAMPLES = 300  # either way
_CONTRAST = 2.0  # in the log likelihood along an axis, below which it is the map's own noise
SAMPLES = 2 * _MOST_SAMPLES + 1


@helper
def _span(cells: Cells, x: int, y: int, z: int) -> tuple[int, int]:
    at = probe(cells.keys, key_of(x, y, z))
    if cells.keys[at] == EMPTY:
        return 0, 0
    return int(cells.spans[cells.slots[at], 0]), int(cells.spans[cells.slots[at], 1])


@helper
def _placed(cells: Cells, T: Array, p: Vec) -> Vec:
    R, t = split_pose(T)
    x, y, z = add(rotate(R, p), t, 1.0)
    return x, y, 0.0 if cells.flat else z


@helper
def _hit(cells: Cells, end: Vec, range_squared: float) -> float:
    """From 0 to 1: the likelihood field of Thrun, Burgard and Fox, as a share of its logarithm."""
    half, nearest = cells.size / 2, math.inf
    x, y, z = cell_of(sub(end, (half, half, 0.0 if cells.flat else half)), 1.0 / cells.size)
    for corner in range(4 if cells.flat else 8):
        first, last = _span(cells, x + (corner & 1), y + (corner >> 1 & 1), z + (corner >> 2))
        for i in range(first, last):
            apart = sub(row_of(cells.points, i), end)
            nearest = min(nearest, dot(apart, apart))
    along = cells.spacing**2 * (1 if cells.flat else 2) / 6  # between the points of the surface
    square = max(nearest - along, 0.0) / (cells.sigma**2 + _SKEW**2 * range_squared)
    return math.log1p(_PEAK * math.exp(-square / 2)) / math.log1p(_PEAK) if square < 20 else 0.0


@helper
def _crossed(cells: Cells, start: Vec, end: Vec) -> float:
    """How lasting the most lasting thing is that a beam passes through; -1 if there is none."""
    reach = math.sqrt(dot(sub(end, start), sub(end, start))) + 1e-9
    sight, clear = (
        scaled(sub(end, start), 1.0 / reach),
        reach - _BEYOND * cells.sigma - cells.spacing,
    )
    most, before = -1.0, (0, 0, SEEN)
    for step in range(1, int(3 * clear / cells.size) + 2):
        cell = cell_of(add(start, sight, step * cells.size / 3), 1.0 / cells.size)
        first, last = _span(cells, *cell) if cell != before else (0, 0)
        before = cell
        for i in range(first, last):
            point = row_of(cells.points, i)
            along = dot(sub(point, start), sight)
            aside = dot(sub(point, start), sub(point, start)) - along * along
            if 0 < along < clear and aside < (0.6 * cells.spacing) ** 2:
                most = max(most, persistence(cells.history, point, cells.lasting[i]))
    return most


@helper
def _was_seen(cells: Cells, p: Vec) -> bool:
    x, y, _ = cell_of(p, 1.0 / cells.size)
    return bool(cells.keys[probe(cells.keys, key_of(x, y, SEEN))] != EMPTY)


@kernel
def count_outcomes(cells: Cells, beams: Beams, poses: Array, counts: Array) -> None:
    """Adds to a row of `counts` for each pose."""
    for n in range(len(poses)):
        for j in range(len(beams.ends)):
            own, out = row_of(beams.ends, j), counts[n]
            end = _placed(cells, poses[n], own)
            hit = _hit(cells, end, dot(own, own))
            if not beams.upright[j]:
                out[NO_GROUND] += hit == 0 and _was_seen(cells, end)
                continue
            out[HIT] += hit
            if hit > 0.5:
                continue
            lasting = _crossed(cells, _placed(cells, poses[n], row_of(beams.starts, j)), end)
            if lasting >= 0:
                out[GONE] += 1 - lasting
                out[GONE_LASTING] += lasting
            elif _was_seen(cells, end):
                out[NEW] += 1 - beams.lasting[j]
                out[NEW_LASTING] += beams.lasting[j]


@helper
def _hits(cells: Cells, ends: Array, T: Array, v: Vec, omega: Vec) -> float:
    """Of the beams at `T`, after a small motion in the base frame."""
    total = 0.0
    for j in range(len(ends)):
        own = row_of(ends, j)
        moved = add(add(own, v, 1.0), cross(omega, own), 1.0)
        total += _hit(cells, _placed(cells, T, moved), dot(own, own))
    return total


@helper
def _posterior(logs: Array, count: int, step: float, power: float) -> Vec:
    """The mode, the variance about it, and the log of the evidence over the likelihood there.

    `logs` are log likelihoods, `step` sigmas of a unit prior apart, and are changed.
    """
    best = 0
    for s in range(2 * count + 1):
        logs[s] = power * logs[s] - 0.5 * ((s - count) * step) ** 2
        best = s if logs[s] > logs[best] else best
    mode = (best - count) * step
    if 0 < best < 2 * count:
        bend = 2 * logs[best] - logs[best - 1] - logs[best + 1]
        mode += step * (logs[best + 1] - logs[best - 1]) / (2 * bend + 1e-12)
    mass = spread = 0.0
    for s in range(2 * count + 1):
        weight = math.exp(logs[s] - logs[best])
        mass, spread = mass + weight, spread + weight * ((s - count) * step - mode) ** 2
    evidence = math.log(mass * step / math.sqrt(2 * math.pi)) - 0.5 * ((best - count) * step) ** 2
    return mode, max(spread / mass, step * step / 12), evidence


@kernel
def climb(
    cells: Cells, ends: Array, poses: Array, axes: Array, how: Vec, logs: Array, out: Array
) -> None:
    """Update a Gaussian about each pose by sampling along its `axes` in turn, each one sigma long.

    `how` is the log likelihood of a hit, the power on it, and the view's radius. `out` has a unit
    Gaussian for each axis, and gets `_posterior`. An axis along which nothing shows stays as it is.
    """
    per_hit, power, radius = how
    for n in range(len(poses)):
        v = omega = (0.0, 0.0, 0.0)
        for k in range(axes.shape[1]):
            shift, turn = row_of(axes[n], k), (axes[n, k, 3], axes[n, k, 4], axes[n, k, 5])
            metres = math.sqrt(dot(shift, shift)) + radius * math.sqrt(dot(turn, turn))
            if _SPAN * metres < cells.sigma:
                continue
            count = min(max(math.ceil(_SPAN * metres / (1.5 * cells.sigma)), 2), _MOST_SAMPLES)
            low, high, step = math.inf, -math.inf, _SPAN / count
            for s in range(2 * count + 1):
                at = (s - count) * step
                logs[s] = per_hit * _hits(
                    cells, ends, poses[n], add(v, shift, at), add(omega, turn, at)
                )
                low, high = min(low, logs[s]), max(high, logs[s])
            if high - low > _CONTRAST:
                out[n, k, 0], out[n, k, 1], out[n, k, 2] = _posterior(logs, count, step, power)
                v, omega = add(v, shift, out[n, k, 0]), add(omega, turn, out[n, k, 0])

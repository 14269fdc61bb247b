"""Small dense matrices, without the overhead of numpy's solvers, which is ten times the work."""

import math

import numpy as np

from .compiled import Array, formula, routine

_SWEEPS = 12  # of Jacobi's method, which takes about five


@routine
def multiply(A: Array, B: Array, out: Array) -> None:
    """out = A B, of as many rows and columns as `out` has. Zeros in `A` cost nothing."""
    for a in range(out.shape[0]):
        for b in range(out.shape[1]):
            out[a, b] = 0.0
        for k in range(min(A.shape[1], B.shape[0])):
            factor = A[a, k]
            if factor != 0.0:
                for b in range(out.shape[1]):
                    out[a, b] += factor * B[k, b]


@routine
def transpose(A: Array, out: Array) -> None:
    for a in range(out.shape[0]):
        for b in range(out.shape[1]):
            out[a, b] = A[b, a]


@routine
def add_scaled(A: Array, scale: float, out: Array) -> None:
    """out += scale A, of as many rows and columns as `out` has."""
    for a in range(out.shape[0]):
        for b in range(out.shape[1]):
            out[a, b] += scale * A[a, b]


@routine
def congruent(J: Array, S: Array, work: Array, out: Array) -> None:
    """out = J S J' for a symmetric `S`, which may be `out`. `work` is two matrices of its size."""
    multiply(J, S, work[0])
    transpose(work[0], work[1])
    multiply(J, work[1], out)


@routine
def add_diagonal(A: Array, value: float) -> None:
    for a in range(len(A)):
        A[a, a] += value


@routine
def solve_in_place(A: Array, B: Array) -> float:
    """Gauss-Jordan with pivoting: `B` becomes A^-1 B, and `A` is spent. Returns log |det A|."""
    determinant = 1.0
    for k in range(len(A)):
        best = k
        for a in range(k + 1, len(A)):
            best = a if abs(A[a, k]) > abs(A[best, k]) else best
        determinant, scale = determinant * abs(A[best, k]), 1.0 / A[best, k]
        for b in range(len(A)):
            A[best, b], A[k, b] = A[k, b], A[best, b] * scale
            B[best, b], B[k, b] = B[k, b], B[best, b] * scale
        for a in range(len(A)):
            factor = A[a, k] if a != k else 0.0
            for b in range(len(A)):
                A[a, b] -= factor * A[k, b]
                B[a, b] -= factor * B[k, b]
    return math.log(determinant)


@routine
def _combine(M: Array, p: int, q: int, c: float, s: float) -> None:
    """Turns rows `p` and `q` by an angle of cosine `c` and sine `s`."""
    for k in range(M.shape[1]):
        M[p, k], M[q, k] = c * M[p, k] - s * M[q, k], s * M[p, k] + c * M[q, k]


@routine
def form(S: Array, V: Array, p: int, q: int) -> float:
    """Of two rows of `V`: p' S q."""
    total = 0.0
    for a in range(len(S)):
        for b in range(len(S)):
            total += V[p, a] * S[a, b] * V[q, b]
    return total


@routine
def eigenvectors(A: Array, B: Array, V: Array, values: Array) -> None:
    """Of A v = value B v, among the combinations of the rows of `V`, which become them.

    They are orthonormal under `B`, and the least value is first.
    """
    for p in range(len(V)):  # Gram and Schmidt
        for q in range(p + 1):
            along = form(B, V, p, q)
            for k in range(V.shape[1]):
                V[p, k] = V[p, k] - along * V[q, k] if q < p else V[p, k] / math.sqrt(along)
        values[p] = form(A, V, p, p)
    for _ in range(_SWEEPS):
        turned = False
        for p in range(len(V)):
            for q in range(p + 1, len(V)):
                mixed, gap = form(A, V, p, q), values[q] - values[p]
                if gap < 0 or abs(mixed) > 1e-9 * (abs(values[p]) + abs(values[q])) + 1e-15:
                    angle, turned = math.atan2(2 * mixed, gap) / 2, True
                    _combine(V, p, q, math.cos(angle), math.sin(angle))
                    middle, half = values[p] + gap / 2, math.hypot(mixed, gap / 2)
                    values[p], values[q] = middle - half, middle + half
        if not turned:
            return


@formula
def _invert(A: Array, more: Array, work: Array) -> None:
    add_scaled(A, 1.0, work[0])
    add_scaled(more, 1.0, work[0])
    add_diagonal(work[1], 1.0)
    solve_in_place(work[0], work[1])


def inverse_of_sum(A: Array, more: Array) -> Array:
    """(A + more)^-1, of as many rows and columns as `more` has."""
    _invert(np.ascontiguousarray(A), more, work := np.zeros((2, *more.shape)))
    return work[1]

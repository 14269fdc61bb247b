"""Small dense systems, without the overhead of numpy's solvers, which is ten times the work."""

from scipy.linalg.lapack import dgesv

from .compiled import Array


def solved(A: Array, B: Array) -> Array:
    """A^-1 B"""
    solution: Array = dgesv(A, B)[2]
    return solution

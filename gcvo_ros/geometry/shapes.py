"""What a voxel's points look like, and the kernel that follows from it."""

import numpy as np

from .compiled import Array, Record, helper
from .vectors import (
    IDENTITY, NOTHING, SYM, VEC, ZERO, Sym, Vec, add_sym, eigenvalues, eigenvector, fields, outer,
    rows, sandwich, set_sym, set_vec, sym_of,
)  # fmt: skip

BLOB, PLANE, POLE, EDGE = 0, 1, 2, 3  # an edge is a well-sampled blob that is thin in one direction

# Mean, covariance, axis (a plane's normal, a pole's direction), number of points, and kind.
GAUSSIAN = np.dtype([*fields(VEC, "f8"), *fields(f"{SYM} ax ay az n", "f4"), ("kind", "i8")])

UNBOUNDED = 30.0  # voxels squared: the variance along a surface that goes on past the voxel
_ROUGHNESS = 0.04  # m: walls are this thick in a map made from many passes
_SAMPLED, _EDGE = 11, 0.35  # points, which one ring does not give; a share of _FULL
_FULL = 1.0 / 12.0  # voxels squared: the variance of points that fill a voxel evenly


def means(gaussians: Array) -> Array:
    return np.column_stack([gaussians[name] for name in VEC.split()])


def axes(gaussians: Array) -> Array:
    return np.column_stack([gaussians[name] for name in ("ax", "ay", "az")]).astype(float)


@helper
def set_gaussian(g: Record, mean: Vec, covariance: Sym, count: float) -> None:
    set_vec(g, mean)
    set_sym(g, covariance)
    g.n, g.kind = count, BLOB
    g.ax, g.ay, g.az = ZERO


@helper
def sharp_directions(g: Record) -> Sym:
    """The projector onto the directions in which a shape truly pins a point."""
    along = outer((g.ax + 0.0, g.ay + 0.0, g.az + 0.0))
    return add_sym(IDENTITY, along, -1.0) if g.kind == POLE else along


@helper
def is_wall(g: Record) -> bool:
    return bool((g.kind == PLANE) & (abs(g.az) < 0.7))


@helper
def shape_kernel(g: Record, voxel: float, flat: bool) -> None:
    """Classify `g` and widen its covariance wherever its mean says nothing about position.

    Along a surface, the mean is set by the voxel's borders and by where beams happened to fall.
    A kernel that pulls towards it holds the vehicle still on its own rings.
    """
    area, C = voxel * voxel, sym_of(g)
    if flat:
        C = add_sym(C, outer((0.0, 0.0, 1.0)), _FULL * area)
    thin, middle, long = eigenvalues(C)
    thickest = min(0.1 * middle + _ROUGHNESS**2 * (g.n >= (6 if flat else 16)), 0.4 * middle)
    if g.n >= (3 if flat else 5) and middle > 0.1 * _FULL * area and thin < thickest:
        g.kind = PLANE
        g.ax, g.ay, g.az = eigenvector(C, thin)
    elif g.n >= 6 and long > 0.4 * _FULL * area and middle < 0.25 * long:
        direction = eigenvector(C, long)
        if abs(direction[2]) > 0.9:  # a lying line is most often one ring of a spinning LiDAR
            g.kind = POLE
            g.ax, g.ay, g.az = direction
    if g.kind == BLOB:
        if g.n < (3 if flat else 8) or middle < 0.1 * _FULL * area:
            g.n = 0.0  # a ring or a few stray points: no shape at all, and so never paired
        stretch = add_sym(NOTHING, sandwich(rows(C), C), 10.0 / (_FULL * area) ** 2)
        set_sym(g, add_sym(add_sym(C, stretch, 1.0), IDENTITY, 0.2 * _FULL * area))
        if g.n >= _SAMPLED and thin < _EDGE * _FULL * area and not flat:
            g.kind = EDGE
    else:
        along = add_sym(IDENTITY, sharp_directions(g), -1.0)
        set_sym(g, add_sym(C, along, UNBOUNDED * area))
        if g.kind == PLANE and g.n < 8 and not flat:
            g.kind = BLOB  # it may pull, but proves nothing: a ring and a column also span a plane

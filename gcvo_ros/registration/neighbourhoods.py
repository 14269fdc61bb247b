"""Points as Gaussians: with no extent, or with the covariance of their nearest neighbours."""

from typing import NamedTuple

import numpy as np

from ..geometry.cloud import Cloud
from ..geometry.compiled import Array, kernel
from ..geometry.shapes import GAUSSIAN
from ..geometry.vectors import (
    IDENTITY, NOTHING, ZERO, add, add_sym, eigenvalues, eigenvector, outer, row_of, scaled, set_sym,
    sub,
)  # fmt: skip
from ..geometry.voxels import EMPTY


class Neighbourhood(NamedTuple):
    """Limits are in voxels squared."""

    size: int  # points
    thin: tuple[float, float]  # the limits of the smallest eigenvalue
    wide: tuple[float, float]  # and of the other two


@kernel
def _covariances(
    points: Array, chosen: Array, neighbours: Array, limits: Array, flat: bool, out: Array
) -> None:
    for j in range(len(chosen)):
        n, total, square = 0.0, ZERO, NOTHING
        for k in range(neighbours.shape[1]):
            if neighbours[j, k] != EMPTY:
                d = sub(row_of(points, neighbours[j, k]), row_of(points, chosen[j]))
                n, total, square = n + 1.0, add(total, d, 1.0), add_sym(square, outer(d), 1.0)
        C = add_sym(add_sym(NOTHING, square, 1.0 / n), outer(scaled(total, 1.0 / n)), -1.0)
        if flat:
            C = add_sym(C, outer((0.0, 0.0, 1.0)), limits[1, 1])
        thin, middle, long = eigenvalues(C)
        base = min(max(middle, limits[1, 0]), limits[1, 1])
        S = add_sym(NOTHING, IDENTITY, base)
        if n >= 4:
            across = min(max(thin, limits[0, 0]), limits[0, 1])
            along = min(max(long, limits[1, 0]), limits[1, 1])
            S = add_sym(S, outer(eigenvector(C, thin)), across - base)
            S = add_sym(S, outer(eigenvector(C, long)), along - base)
        set_sym(out[chosen[j]], S)


def as_gaussians(cloud: Cloud, shape: Neighbourhood | None, needed: Array | None = None) -> Array:
    """A Gaussian for each point. Covariances are found once, and only for those `needed`."""

    def build() -> tuple[Array, Array]:
        gaussians = np.zeros(len(cloud.points), GAUSSIAN)
        gaussians["x"], gaussians["y"], gaussians["z"] = cloud.points[:, :3].T
        gaussians["n"] = 1
        return gaussians, np.zeros(len(gaussians), bool)

    gaussians, known = cloud.view(("gaussians", shape), build)
    if shape:
        wanted = np.full(len(known), needed is None)
        if needed is not None:
            wanted[needed[needed != EMPTY]] = True
        chosen = np.flatnonzero(wanted & ~known)
        neighbours, _ = cloud.index(cloud.voxel).nearest(cloud.points[chosen], shape.size)
        limits = np.array([shape.thin, shape.wide]) * cloud.voxel**2
        _covariances(cloud.points, chosen, neighbours, limits, cloud.flat, gaussians)
        known[chosen] = True
    return gaussians

"""The scan's surfels that constrain the pose most. More would cost time and add no accuracy."""

import numpy as np

from ..geometry.cloud import Cloud
from ..geometry.compiled import Array, Record, helper, kernel
from ..geometry.vectors import vec_of
from ..geometry.voxels import cell_of, home_of, key_of

SURFELS = 1000
_UPRIGHT = 0.15  # voxels: the least vertical spread of what is not ground
_GROUND_SHARE = 0.35
_LONE = 0.15  # the chance of a single point, against that of a patch
_PATCH = 8.0  # points on the ground; fewer are one ring, where a young map has no surface


@helper
def _claim(g: Record, spread: float) -> tuple[int, float]:
    if g.zz >= spread:
        return 1, 1.0
    return 0, min(1.0, (g.n / _PATCH) ** 2 + _LONE)


@kernel
def _choose(gaussians: Array, voxel: float, spread: float, budget: int, out: Array) -> int:
    """Each has its budget, so a few poles are all kept.

    The random draw is by place, not by order. It changes with each scan,
    or its error would persist.
    """
    lying = standing = 1e-9
    for g in gaussians:
        stands, claim = _claim(g, spread)
        lying, standing = lying + (1 - stands) * claim, standing + stands * claim
    chances = (
        max(_GROUND_SHARE * budget, budget - standing) / lying,
        max((1 - _GROUND_SHARE) * budget, budget - lying) / standing,
    )
    count = 0
    for g in gaussians:
        stands, claim = _claim(g, spread)
        x, y, z = cell_of(vec_of(g), 1.0 / voxel)
        chance = 1.0 if len(gaussians) <= budget else claim * chances[stands]
        if home_of(key_of(x, y, z + len(gaussians)), 1024) < 1024 * chance:
            out[count], count = g, count + 1
    return count


def least_upright(source: Cloud) -> float:
    """The vertical variance from which a surfel is upright. All of a 2D laser's are."""
    return -1.0 if source.flat else (_UPRIGHT * source.voxel) ** 2


def chosen(source: Cloud, level: int, budget: int) -> Array:
    """About `budget` Gaussians, or all if there are fewer."""

    def build() -> Array:
        surfels = source.surfels(level, shaped=False)
        out = np.empty_like(surfels.gaussians)
        return out[: _choose(surfels.gaussians, surfels.voxel, least_upright(source), budget, out)]

    return source.view(("chosen", level, budget), build)

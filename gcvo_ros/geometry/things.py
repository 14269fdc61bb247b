"""Group points into things, as seen from above."""

import numpy as np
from scipy import ndimage

from .compiled import Array

FURNITURE = 3.0  # m: the length of a table or a pallet, and the width of a lorry
_AROUND = np.ones((3, 3), bool)


def things_in(points: Array, gap: float) -> tuple[Array, Array]:
    """Each point's thing, and each thing's length. Points within about `gap` are one thing."""
    if not len(points):
        return np.zeros(0, int), np.zeros(0)
    cells = ((points[:, :2] - points[:, :2].min(axis=0)) / gap).astype(int)
    filled = np.zeros(cells.max(axis=0) + 1, bool)
    filled[cells[:, 0], cells[:, 1]] = True
    labels = ndimage.label(filled, _AROUND)[0]
    boxes = [(x.stop - x.start, y.stop - y.start) for x, y in ndimage.find_objects(labels)]
    return labels[cells[:, 0], cells[:, 1]] - 1, gap * (np.max(boxes, axis=1) - 1)

"""GNSS holds the pose where the LiDAR does not, as on open ground or beyond the map's edge.

A receiver's error lasts, so many fixes are no better than one. A fix therefore only corrects the
directions in which the pose is less sure than it, and only until the two are equally sure.
"""

from typing import NamedTuple

import numpy as np

from ..geometry import se3
from ..geometry.compiled import Array

_FAR_OFF = 25.0  # chi-square in the plane, from which a fix is taken for a reflection's


class Aid(NamedTuple):
    position: Array  # x and y of the antenna, in the map
    variance: float  # of each
    antenna: Array  # at the time of the fix, in the base's frame at the middle of the sweep


def aided(T: Array, covariance: Array, aid: Aid) -> tuple[Array, Array]:
    """A pose, and its covariance along the base's axes, after the fix."""
    H = (T[:3, :3] @ np.hstack([np.eye(3), -se3.hat(aid.antenna)]))[:2]
    variances, directions = np.linalg.eigh(H @ covariance @ H.T)
    errors = (aid.position - (T[:3, :3] @ aid.antenna + T[:3, 3])[:2]) @ directions
    if (errors**2 / (variances + aid.variance)).sum() > _FAR_OFF:
        return T, covariance
    variances, spread = variances.clip(min=aid.variance), covariance @ H.T @ directions
    gain = spread * (1 - aid.variance / variances) / variances
    return T @ se3.exp(gain @ errors), covariance - gain @ spread.T

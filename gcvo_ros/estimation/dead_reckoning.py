"""The odometry in a frame of its own, in which it never jumps: REP-105's `odom`."""

import math

import numpy as np

from ..geometry import se3
from ..geometry.compiled import Array
from .filter import Filter


class DeadReckoning:
    """It sums the steps. Roll and pitch stay the filter's, so with an IMU the frame is level."""

    def __init__(self) -> None:
        self._T: Array | None = None  # the base, at the middle of the last sweep

    def advanced(self, filter: Filter, motion: Array) -> Filter:
        """A copy of the filter in that frame, after its step of `motion`."""
        T, now = filter.state.T, np.eye(4) if self._T is None else self._T @ motion
        R = now[:3, :3] @ T[:3, :3].T
        shift = se3.from_euler(0, 0, 0, math.atan2(R[1, 0] - R[0, 1], R[0, 0] + R[1, 1]))
        shift[:3, 3] = now[:3, 3] - shift[:3, :3] @ T[:3, 3]
        (filter := filter.copy()).move(shift)
        self._T = filter.state.T
        return filter

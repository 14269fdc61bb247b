"""Which scans go into the record of free space, and in what form."""

import math

import numpy as np

from ..geometry import se3
from ..geometry.compiled import Array
from ..geometry.surfels import SPLIT
from ..mapping.fans import DRIVEN, HIT, REACH, UNIT, Fan
from ..mapping.ground import ends_on_the_ground
from ..tracking.step import Step
from ..tracking.sweep import Sweep
from .submaps import Submaps

_APART, _APART_IN_3D = 1.0, 2.0  # voxels between two fans of a sensor
_TURN = math.radians(15)  # or this
_RANGE = 120.0  # voxels, of a laser's beams; beyond, a small error in heading blurs the walls


class Recorder:
    def __init__(self, submaps: Submaps) -> None:
        self._submaps = submaps
        self._last: dict[str, tuple[int, Array]] = {}  # each sensor's keyframe, and its pose there

    def observe(self, step: Step, sweep: Sweep) -> None:
        """A scan that was tracked."""
        keyframe, poses, T = self._submaps.anchor, self._submaps.poses, step.T_cloud
        apart, moved = sweep.voxel * (_APART if sweep.laser else _APART_IN_3D), math.inf
        if last := self._last.get(sweep.epoch.sensor):
            x, y, z, *turn = se3.difference(before := poses[last[0]] @ last[1], T).tolist()
            if (moved := math.hypot(x, y, z)) < apart and math.hypot(*turn) < _TURN:
                return
        T_sensor, came = T @ sweep.T_base_sensor, np.zeros((0, 3))
        if moved < 2 * apart:
            came = np.array([[*((before @ sweep.T_base_sensor) - T_sensor)[:2, 3], DRIVEN]])
        inverse, yaw = se3.inverse(poses[keyframe]), se3.yaw_of(poses[keyframe])
        self._last[sweep.epoch.sensor] = keyframe, inverse @ T
        (level := T.copy())[:3, 3] -= T_sensor[:3, 3]
        points = se3.transform(level, step.cloud.points)
        if sweep.laser:
            ends = _of_a_laser(points, sweep.voxel)
        else:
            ends = ends_on_the_ground(points, sweep.voxel / SPLIT)
        if len(ends):
            ends = se3.transform(se3.from_euler(0, 0, 0, -yaw), np.vstack([ends, came]))
            ends = (ends / [UNIT, UNIT, 1]).round().astype(np.int16)
            x, y, z = (inverse @ T_sensor[:, 3])[:3].round(3).tolist()
            heading = round(se3.yaw_of(T_sensor) - yaw, 3)
            self._submaps.fans.add(Fan(keyframe, (x, y, z), heading, sweep.voxel, ends))


def _of_a_laser(points: Array, voxel: float) -> Array:
    points = points[np.hypot(points[:, 0], points[:, 1]) < min(_RANGE * voxel, REACH)]
    points[:, 2] = HIT
    return points[np.arctan2(points[:, 1], points[:, 0]).argsort(), :3]

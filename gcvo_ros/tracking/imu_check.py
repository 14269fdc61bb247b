"""Holds the IMU against the other sensors. Gravity levels a map as far as it has earned that."""

import math
from typing import NamedTuple

import numpy as np

from ..estimation.epoch import Epoch, ImuCalibration, ImuSamples
from ..estimation.prediction import IMU
from ..estimation.imu_calibration import DEGREE, Calibrator
from ..estimation.preintegration import G
from ..estimation.streams import ImuStream
from ..geometry.cloud import Cloud
from ..geometry.compiled import Array
from ..geometry.shapes import PLANE, axes
from .odometry import Odometry
from .sweep import Sweep

_SUSPECT = 8 * DEGREE  # between gravity and the base's up; a vehicle's acceleration makes less
_STEEPEST = 20 * DEGREE  # of a slope that wheels drive on
_PLUMB = 4 * DEGREE  # within which a wall's surfels are upright, and a floor's level
_FEWEST = 10  # surfels that only one of the two verticals explains
_MATTERS = 1 * DEGREE  # a change of the rotation, from which the filter starts anew with the IMU
_FIRST_SAMPLES = 0.5  # s


class Change(NamedTuple):
    """The filter must start anew with the IMU."""

    up: Array | None  # along the base's axes, if the IMU can tell


class ImuCheck:
    def __init__(self, stream: ImuStream) -> None:
        self._stream, self._calibrator = stream, Calibrator()
        self._has_begun = self._withheld = False
        self._used: ImuCalibration | None = None  # by the filter, since it began with the IMU

    def admitted(self, sweep: Sweep) -> Sweep:
        """With no IMU, while the walls or the wheels dispute its gravity and no fit has decided."""
        if sweep.epoch.imu and sweep.usable and not self._has_begun:
            self._has_begun, self._used = True, sweep.epoch.imu.calibration
            if (up := _disputing(sweep, sweep.epoch.imu)) is not None:
                self._calibrator.plumb(up)
                self._withheld = True
        return sweep._replace(epoch=sweep.epoch._replace(imu=None)) if self._withheld else sweep

    def observe(self, odometry: Odometry, epoch: Epoch) -> Change | None:
        """After the odometry's step. `epoch` has the samples, even if they were withheld."""
        if not (epoch.imu and (used := self._used)):
            return None
        (motion, is_measured, _), clock = (
            odometry.travel,
            odometry.filter.clocks.known.get((IMU, epoch.sensor)),
        )
        middle = min(epoch.middle + (clock.offset if clock else 0.0), epoch.imu.seconds[-1])
        fit = self._calibrator.observe(motion, is_measured, epoch.stamp_ns, middle, epoch.imu)
        if fit is None:
            return None
        self._stream.calibration, up = fit, self._calibrator.up
        turned = np.linalg.norm(fit.turn - used.turn) / math.sqrt(2) > _MATTERS
        if not (self._withheld or turned or fit[1:] != used[1:]):
            return None
        self._used, self._withheld = fit, up is None and bool(fit.force_unit)
        return Change(up)


def _disputing(sweep: Sweep, imu: ImuSamples) -> Array | None:
    """The base's own up, if gravity is far from it and the walls or the wheels side with it."""
    wheels = sweep.epoch.T_odom_base
    up = np.array([0, 0, 1.0]) if wheels is None else wheels[2, :3]
    forces = imu.values[imu.seconds > imu.seconds[-1] - _FIRST_SAMPLES, 3:]
    thirds = np.array([part.mean(axis=0) for part in np.array_split(forces, 3) if len(part)])
    felt = thirds.mean(axis=0) / (np.linalg.norm(thirds.mean(axis=0)) + 1e-12)
    shaken = 3 * np.linalg.norm(thirds.std(axis=0)) / G  # rad; vibration averages out, bumps do not
    if felt @ up > math.cos(min(_SUSPECT + shaken, math.pi / 2)):
        return None
    if sweep.flat:
        return up
    cloud = Cloud(sweep.points, sweep.voxel)  # one sparse scan shows planes only in large voxels
    surfels = np.concatenate([cloud.surfels(level).gaussians for level in range(3)])
    cosines = np.abs(axes(surfels[surfels["kind"] == PLANE]) @ np.array([up, felt]).T)
    too_steep = felt @ up < math.cos(_STEEPEST)  # for a slope, so the ground is a witness too
    plumb = (cosines < math.sin(_PLUMB)) | (too_steep & (cosines > math.cos(_PLUMB)))
    for_base, for_imu = plumb[~plumb.all(axis=1)].sum(axis=0)
    by_the_wheels = too_steep and wheels is not None and for_base >= for_imu
    return up if by_the_wheels or for_base > 2 * for_imu + _FEWEST else None

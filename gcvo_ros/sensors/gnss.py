"""GNSS fixes, from sensor_msgs/NavSatFix."""

import math
from typing import Any

import numpy as np

from ..errors import InputError
from .messages import frame_of, stamp_of
from .odometry import Odometry
from .reading import FixSample

_NO_FIX = -1  # of NavSatStatus. From Jazzy on, a driver that never sets it sends -2, unknown
_COVARIANCE_UNKNOWN = 0  # of NavSatFix


def has_position(message: Any) -> bool:
    """Some drivers send NaN or zeros until they have one, whatever their status says."""
    degrees = message.latitude, message.longitude
    return message.status.status != _NO_FIX and math.isfinite(sum(degrees)) and any(degrees)


def fix_sample(message: Any, odometry: Odometry) -> FixSample:
    """Of a message that `has_position`."""
    latitude, longitude = float(message.latitude), float(message.longitude)
    if abs(latitude) > 90 or abs(longitude) > 360:
        raise InputError(f"latitude {latitude:g}, longitude {longitude:g} is no place in degrees")
    covariance = np.array(message.position_covariance, float).reshape(3, 3)
    known = message.position_covariance_type != _COVARIANCE_UNKNOWN
    usable = known and np.isfinite(covariance).all() and covariance.diagonal().min() >= 0
    stamp, frame = stamp_of(message.header), frame_of(message.header.frame_id)
    T_base_antenna = odometry.link(odometry.config.base_frame, frame, stamp) if frame else None
    return FixSample(
        stamp, latitude, longitude, float(message.altitude), covariance if usable else None,
        None if T_base_antenna is None else T_base_antenna[:3, 3],
    )  # fmt: skip

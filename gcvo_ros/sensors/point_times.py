"""What a cloud's time field means. Drivers differ in its name, its unit and its origin."""

from typing import NamedTuple

import numpy as np

from ..geometry.compiled import Array

NAMES = ("t", "time", "timestamp", "time_stamp", "offset_time", "time_offset", "timestamps", "ts")
UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
LONGEST_SWEEP = 2.0  # s that a sweep may last
_NEAR = 1.0  # s; a sweep that is farther from its header runs on another clock
_LATEST = 2.0**31  # s that a ROS stamp can hold


class PointTimes(NamedTuple):
    seconds: Array | None  # after the header's stamp
    meaning: str
    stamp_ns: int | None = None  # takes the place of a header's stamp of zero


def interpret(values: Array, stamp_ns: int, unit: str = "") -> PointTimes:
    """The unit follows from the span, unless it is given, and the origin from the header."""
    values = np.array(values, float)
    low, high = float(values.min(initial=np.inf)), float(values.max(initial=-np.inf))
    if not np.isfinite(high - low) or (low == 0 and _zeros_apart(values, high)):
        known = np.isfinite(values) & (values != 0)  # a miss carries NaN, or 0 beside a clock
        if not known.any():
            return PointTimes(None, "empty")
        low, high = float(values[known].min()), float(values[known].max())
        values[~known] = low
    if high == low:
        return PointTimes(None, "the same for all points")
    unit = unit or _unit(high - low)
    low, high = low * UNITS[unit], high * UNITS[unit]
    if high - low > LONGEST_SWEEP:
        return PointTimes(None, f"too long for one sweep, in {unit}")
    if stamp_ns == 0 and _NEAR <= low < _LATEST:
        seconds, meaning = values * UNITS[unit] - low, f"in {unit}, and gives the missing stamp"
        return PointTimes(seconds.astype(np.float32), meaning, round(low * 1e6) * 1000)
    origins = {"the header": 0.0, "the epoch": stamp_ns * 1e-9}
    gaps = {name: max(low - origin, origin - high, 0.0) for name, origin in origins.items()}
    nearest = min(gaps, key=gaps.__getitem__)
    meaning = nearest if gaps[nearest] < _NEAR else "the sensor's clock, which starts at the header"
    values *= UNITS[unit]
    values -= origins.get(meaning, low)
    return PointTimes(values.astype(np.float32), f"in {unit}, counted from {meaning}")


def _zeros_apart(values: Array, high: float) -> bool:
    sample = values[:: len(values) // 1000 | 1]
    return bool(high > LONGEST_SWEEP and sample[sample != 0].min(initial=high) > 0.9 * high)


def _unit(span: float) -> str:
    """Units are 1000 apart, so only one makes the span that of a sweep."""
    return "s" if span <= LONGEST_SWEEP else "ms" if span <= 600 else "us" if span <= 6e5 else "ns"

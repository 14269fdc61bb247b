"""A reference trajectory from a topic of the bags."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ..errors import InputError
from ..formats.trajectory import Trajectory
from ..sensors.messages import pose_of, stamp_of
from ..sensors.transforms import matrix
from .bag import Bag

_KINDS = "Odometry", "PoseStamped", "PoseWithCovarianceStamped", "TransformStamped"


def topic_reference(bags: Sequence[Bag], topic: str) -> Trajectory:
    found = sorted({name for bag in bags for name in bag.named(*_KINDS)})
    if topic not in found:
        others = f"poses are on {', '.join(found)}" if found else "no topic has poses"
        raise InputError(f"{topic}: no such file, and no such topic; {others}")
    rows = sorted((row for bag in bags for row in _poses(bag, topic)), key=lambda row: row[0])
    if not rows:
        raise InputError(f"{topic} has no valid pose")
    return Trajectory(*map(np.array, zip(*rows, strict=True)))


def _poses(bag: Bag, topic: str) -> Iterator[tuple[float, Any]]:
    for _, message in bag.messages([topic]):
        if link := getattr(message, "transform", None):
            parts = link.translation, link.rotation
        else:
            pose = getattr(message.pose, "pose", message.pose)
            parts = pose.position, pose.orientation
        with suppress(InputError):  # motion capture sends NaN while the markers are hidden
            yield stamp_of(message.header) * 1e-9, matrix(pose_of(*parts))

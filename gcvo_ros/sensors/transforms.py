"""A transform tree that needs no ROS. It answers as tf2 does, and never extrapolates."""

import bisect
from collections.abc import Callable
from typing import Protocol

import numpy as np

from ..geometry import se3
from ..geometry.compiled import Array
from .messages import Pose

_IDENTITY = np.eye(4)
_KEPT_NS = 10 * 10**9
_MOST_SAMPLES = 20_000  # of one link


class Transforms(Protocol):
    """What this tree and tf2's buffer have in common."""

    def add(self, parent: str, child: str, stamp_ns: int | None, pose: Pose) -> None:
        """A stamp of None makes it static."""

    def lookup(self, target: str, source: str, stamp_ns: int | None) -> Array | None:
        """T_target_source at the stamp, or the latest for None."""

    def clear(self) -> None:
        """Forget all that is not static."""


def matrix(pose: Pose) -> Array:
    return se3.from_quaternion(pose[:3], pose[3:])


def ancestry(frame: str, parent_of: Callable[[str], str | None]) -> list[str]:
    """A frame, its parent, and so on up to the root, or until a cycle closes."""
    chain = [frame]
    while (parent := parent_of(chain[-1])) is not None and parent not in chain:
        chain.append(parent)
    return chain


class _Link:
    def __init__(self, parent: str, static: bool) -> None:
        self.parent, self.static = parent, static
        self.stamps: list[int] = []
        self.poses: list[Pose] = []

    def add(self, stamp_ns: int, pose: Pose) -> None:
        at = bisect.bisect_left(self.stamps, stamp_ns)
        end = at + (self.stamps[at : at + 1] == [stamp_ns])
        self.stamps[at:end], self.poses[at:end] = [stamp_ns], [pose]
        old = bisect.bisect_left(self.stamps, self.stamps[-1] - _KEPT_NS)
        old = max(old, len(self.stamps) - _MOST_SAMPLES)
        del self.stamps[:old], self.poses[:old]

    def at(self, stamp_ns: int | None) -> Array | None:
        if self.static or stamp_ns is None:
            return matrix(self.poses[-1])
        if not self.stamps[0] <= stamp_ns <= self.stamps[-1]:
            return None
        k = bisect.bisect_left(self.stamps, stamp_ns)
        after = matrix(self.poses[k])
        if self.stamps[k] == stamp_ns:
            return after
        before = matrix(self.poses[k - 1])
        fraction = (stamp_ns - self.stamps[k - 1]) / (self.stamps[k] - self.stamps[k - 1])
        T = se3.interpolate(before, after, fraction)
        T[:3, 3] = before[:3, 3] + fraction * (after[:3, 3] - before[:3, 3])
        return T


class TransformTree:
    def __init__(self) -> None:
        self._links: dict[str, _Link] = {}  # by child

    def add(self, parent: str, child: str, stamp_ns: int | None, pose: Pose) -> None:
        link = self._links.get(child)
        if not link or (link.parent, link.static) != (parent, stamp_ns is None):
            link = self._links[child] = _Link(parent, stamp_ns is None)
        link.add(stamp_ns or 0, pose)

    def lookup(self, target: str, source: str, stamp_ns: int | None) -> Array | None:
        chains = ancestry(target, self._parent), ancestry(source, self._parent)
        common = next((frame for frame in chains[0] if frame in chains[1]), None)
        if common is None:
            return None
        poses = [_IDENTITY, _IDENTITY]
        for side, chain in enumerate(chains):
            for frame in chain[: chain.index(common)]:
                if (T := self._links[frame].at(stamp_ns)) is None:
                    return None
                poses[side] = T if poses[side] is _IDENTITY else T @ poses[side]
        return se3.relative(*poses)

    def clear(self) -> None:
        self._links = {child: link for child, link in self._links.items() if link.static}

    def _parent(self, frame: str) -> str | None:
        return self._links[frame].parent if frame in self._links else None

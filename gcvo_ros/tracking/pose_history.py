"""Where the vehicle was, by time: a bag that loops or seeks comes back to one of these."""

from collections import deque
from typing import NamedTuple

from ..config import JUMP_NS
from ..geometry.compiled import Array

_EVERY_NS = 200_000_000
_KEPT = 18_000  # an hour


class Revisit(NamedTuple):
    T: Array | None  # the pose at that moment; None if it was before the first fix


class PoseHistory:
    def __init__(self) -> None:
        self._poses: deque[tuple[int, Array]] = deque(maxlen=_KEPT)
        self._first: tuple[int, Array] | None = None
        self._last: int | None = None
        self._began: int | None = None  # the first stamp, which may be long before the first pose

    def add(self, stamp_ns: int, T: Array) -> None:
        if not self._poses or not -JUMP_NS < stamp_ns - self._poses[-1][0] < _EVERY_NS:
            self._poses.append((stamp_ns, T))
        self._first = self._first or (stamp_ns, T)

    def continues(self, stamp_ns: int) -> bool:
        return self._last is None or abs(stamp_ns - self._last) < JUMP_NS

    def replayed(self, stamp_ns: int) -> Revisit | None:
        """Whether time has jumped to a moment that was lived before."""
        last, self._last = self._last, stamp_ns
        self._began = stamp_ns if self._began is None else self._began
        if last is None or abs(stamp_ns - last) < JUMP_NS:
            return None
        fixed = self._first[0] if self._first else last
        if self._began - JUMP_NS // 2 < stamp_ns < fixed and self._began < fixed:
            return Revisit(None)
        if self._first is None:
            return None
        then, T = min([self._first, *self._poses], key=lambda pose: abs(pose[0] - stamp_ns))
        return Revisit(T) if abs(then - stamp_ns) < JUMP_NS // 2 else None

"""Where the vehicle was, by time: a bag that loops or seeks comes back to one of these."""

from collections import deque

from ..config import JUMP_NS
from ..geometry.compiled import Array

_EVERY_NS = 200_000_000
_KEPT = 18_000  # an hour


class Trail:
    def __init__(self) -> None:
        self._poses: deque[tuple[int, Array]] = deque(maxlen=_KEPT)
        self._first: tuple[int, Array] | None = None
        self._last: int | None = None

    def add(self, stamp_ns: int, T: Array) -> None:
        if not self._poses or not -JUMP_NS < stamp_ns - self._poses[-1][0] < _EVERY_NS:
            self._poses.append((stamp_ns, T))
        self._first = self._first or (stamp_ns, T)

    def replayed(self, stamp_ns: int) -> Array | None:
        """If time has jumped to a moment that was lived before, the pose at that moment."""
        last, self._last = self._last, stamp_ns
        if last is None or self._first is None or abs(stamp_ns - last) < JUMP_NS:
            return None
        then, T = min([self._first, *self._poses], key=lambda pose: abs(pose[0] - stamp_ns))
        return T if abs(then - stamp_ns) < JUMP_NS // 2 else None

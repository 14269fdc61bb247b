"""Scans that never arrived, by the gaps in their stamps."""

import statistics
from collections import deque
from itertools import pairwise

_WINDOW, _LEAST_STEPS = 50, 5  # scans
_LATER = 2  # scans after a gap, which show that it was not just one late stamp
_JITTER = 0.1  # of a period, within which a step counts as a whole number of periods
_STEADY_SHARE = 0.7  # of the steps must be such
_LEAST_SUPPORT = 3  # steps of the shortest length; fewer are late stamps catching up
_LONGEST = 50  # periods; a longer gap is a pause
_ALARM = 5  # scans missing in the window; drivers skip one now and then


class Gaps:
    """Of one topic. Most of its scans may be missing, but its stamps must be steady."""

    def __init__(self) -> None:
        self._stamps: deque[int] = deque(maxlen=_WINDOW)
        self._missed: deque[int] = deque(maxlen=_WINDOW)

    @property
    def frequent(self) -> bool:
        return sum(self._missed) >= _ALARM

    def add(self, stamp_ns: int) -> int:
        """The number of scans that are now known to be missing, and were not before."""
        self._stamps.append(stamp_ns)
        self._missed.append(self._in_judged_step())
        return self._missed[-1]

    def _in_judged_step(self) -> int:
        steps = [after - before for before, after in pairwise(self._stamps) if after != before]
        if len(steps) < _LEAST_STEPS or min(steps) < 0 or self._stamps[-1] == self._stamps[-2]:
            return 0
        limit = 1.5 * min(steps)
        shortest = [step for step in steps if step < limit]
        period = statistics.median(shortest)
        counts = [step / period for step in steps]
        whole = sum(abs(count - round(count)) < _JITTER and count < _LONGEST for count in counts)
        steady = whole > _STEADY_SHARE * len(steps) and len(shortest) >= _LEAST_SUPPORT
        judged = counts[-1 - _LATER]
        return round(judged) - 1 if steady and judged < _LONGEST else 0

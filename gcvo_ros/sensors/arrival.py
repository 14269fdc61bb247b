"""The clock of a sensor that has its own, from how its stamps lie against the scans' on arrival."""

import statistics
from collections import deque

_MESSAGES = 3  # in a row that must agree; a bag that loops, or a pause, makes one odd
_STEADY_NS = 150_000_000  # within which they do
_LEAP_SECONDS = 18, 37  # by which GPS time and TAI are ahead of UTC


class ArrivalClock:
    """A sensor's stamps may be `behind` the scans' or `ahead` by latency alone, in seconds."""

    def __init__(self, behind: float, ahead: float) -> None:
        self.offset_ns = 0  # to add to its stamps
        self._behind_ns, self._ahead_ns = 1e9 * behind, 1e9 * ahead
        self._lags: deque[int] = deque(maxlen=_MESSAGES)

    def observe(self, stamp_ns: int, first_ns: int, last_ns: int) -> bool:
        """A message came with the sweep from `first_ns` to `last_ns`. Says if that changes it."""
        if -self._behind_ns < stamp_ns + self.offset_ns - first_ns < self._ahead_ns:
            self._lags.clear()
            return False
        self._lags.append(last_ns - stamp_ns)
        if len(self._lags) < _MESSAGES or max(self._lags) - min(self._lags) > _STEADY_NS:
            return False
        lag = statistics.median_low(self._lags)
        exact = [0, *(sign * leap * 10**9 for leap in _LEAP_SECONDS for sign in (1, -1))]
        self.offset_ns = next((ns for ns in exact if abs(lag - ns) < 2 * _STEADY_NS), lag)
        self._lags.clear()
        return True

    def about(self, sensor: str) -> str:
        way = "behind" if self.offset_ns > 0 else "ahead of"
        return (
            f"{sensor}'s clock is {abs(self.offset_ns) * 1e-9:.2f} s {way} the scans', which is "
            "now allowed for, up to its latency. Have its driver stamp with the host's clock"
        )

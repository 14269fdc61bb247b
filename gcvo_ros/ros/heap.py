"""glibc keeps the memory that is freed between the map's arrays: tens of MB more each hour."""

import ctypes
import time

_PERIOD = 10.0  # s; it takes a few ms, and as long again to fetch the pages that are still needed


class Heap:
    def __init__(self) -> None:
        self._trim, self._due = getattr(ctypes.CDLL(None), "malloc_trim", None), 0.0

    def trim(self) -> None:
        """Give it back to the system, if that is due."""
        if self._trim and time.monotonic() > self._due:
            self._trim(0)
            self._due = time.monotonic() + _PERIOD

"""What glibc and Python's collector would do badly in a node that runs for hours."""

import ctypes
import gc
import time

_PERIOD = 10.0  # s; it takes a few ms, and as long again to fetch the pages that are still needed


class Heap:
    def __init__(self) -> None:
        self._trim, self._due = getattr(ctypes.CDLL(None), "malloc_trim", None), 0.0

    def trim(self) -> None:
        """Give back what was freed between the map's arrays, or tens of MB stay each hour."""
        if self._trim and time.monotonic() > self._due:
            self._trim(0)
            self._due = time.monotonic() + _PERIOD


def settle() -> None:
    """Have the collector pass over all that is alive now. Call it again when a map is let go.

    Each full collection would else go through numba's objects, and hold a scan up for 0.1 s.
    """
    gc.unfreeze()
    gc.collect()
    gc.freeze()

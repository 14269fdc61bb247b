"""The work after a scan that its pose does not wait for: updating the map, and the pose graph."""

import threading
import time
from collections.abc import Callable

from .geometry.compiled import run_soon

_HANDOVER = 0.002  # s; in a shorter pause, another core loses as much to its cold cache as it gains


class Upkeep:
    """One job at a time. It is done once, by the first thread that gets to it.

    Whoever needs what it changes calls `finish` first, so results do not depend on who that was.
    """

    def __init__(self) -> None:
        self.has_idle_owner = False  # who calls `finish` after each scan, and needs no other thread
        self._lock = threading.Lock()
        self._job: Callable[[], None] | None = None
        self._error: Exception | None = None
        self._begun, self._pause = 0.0, 0.0  # when the last job was, and how long until `check`

    def begin(self, job: Callable[[], None], beside: bool) -> None:
        """It runs `beside` the caller if that is allowed and pays. Else it waits for `finish`."""
        self._job, self._begun = job, time.monotonic()
        if beside and self._pause > _HANDOVER and not self.has_idle_owner:
            run_soon(self.finish)

    def finish(self) -> None:
        """It never raises: a map must still be saved after a fault."""
        with self._lock:
            job, self._job = self._job, None
            try:
                if job:
                    job()
            except Exception as error:
                self._error = error

    def check(self) -> None:
        """Finish, and raise what the job has raised."""
        self._pause = time.monotonic() - self._begun
        self.finish()
        error, self._error = self._error, None
        if error:
            raise error

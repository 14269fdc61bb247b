"""What is wrong at present. Each problem is logged once, however often it recurs."""

import logging
import math
import time

_PASSING = 5.0  # s that a single event is shown for
_QUIET = 60.0  # s before a problem that came back is logged again


class Problems:
    def __init__(self) -> None:
        self._open: dict[str, tuple[str, float]] = {}  # the text, and when it expires
        self._logged: dict[tuple[str, str], float] = {}

    def report(self, name: str, text: str, lasting: bool = True, cause: str = "") -> None:
        """A problem that is already open is logged again only for a new `cause`."""
        now, last = time.monotonic(), self._logged.get((name, cause))
        if last is None or (name not in self._open and now - last >= _QUIET):
            self._logged[name, cause] = now
            logging.getLogger(__name__).warning("%s", text)
        self._open[name] = text, math.inf if lasting else now + _PASSING

    def solved(self, name: str) -> None:
        self._open.pop(name, None)

    def current(self) -> list[str]:
        for name, (_, expires) in list(self._open.items()):
            if expires < time.monotonic():
                self.solved(name)
        return [text for text, _ in list(self._open.values())]

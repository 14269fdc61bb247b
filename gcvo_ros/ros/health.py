"""Counts, rates and faults. `diagnostics` turns them into a message."""

import logging
import statistics
import time
import traceback
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import Any

from ..config import Config
from ..errors import InputError
from ..sensors.messages import frame_of, stamp_of
from ..sensors.problems import Problems
from ..result import Result
from ..search.finder import BEGUN, CONFIRMING

_RECENT = 50  # scans


def _missed_before_last(stamps: Iterable[int]) -> int:
    """If nearly all steps are whole multiples of the shortest. Most scans may be missing."""
    steps = [after - before for before, after in pairwise(stamps)]
    if len(steps) < 5 or (shortest := min((s for s in steps if s > 0), default=0)) == 0:
        return 0
    period = statistics.median(step for step in steps if 0 < step < 1.5 * shortest)
    periods = [step / period for step in steps]
    steady = sum(0.5 < n < 50 and abs(n - round(n)) < 0.1 for n in periods) > 0.7 * len(steps)
    return round(periods[-1]) - 1 if steady and 1.6 < periods[-1] < 50 else 0


class Health:
    def __init__(self) -> None:
        self.problems, self.counts = Problems(), Counter[str]()
        self.result: Result | None = None
        self.last_heard: dict[str, float] = {}
        self.arrivals: deque[float] = deque(maxlen=_RECENT)
        self.answers: deque[tuple[float, float, float]] = deque(maxlen=_RECENT)  # when, delay, work
        self.own_stamps: deque[int] = deque(maxlen=2000)  # of our messages on /tf
        self._stamps = defaultdict[str, deque[int]](lambda: deque(maxlen=_RECENT))

    def guarded(self, callback: Callable[..., None]) -> Callable[..., None]:
        """No message may end the process."""

        def call(*arguments: Any) -> None:
            try:
                callback(*arguments)
            except Exception as error:
                self.failed(error)

        return call

    def failed(self, error: Exception) -> None:
        text = str(error)
        if not isinstance(error, InputError):
            place = traceback.extract_tb(error.__traceback__)[-1]
            text = f"survived an internal error in {place.name}, line {place.lineno}: {error!r}"
        self.problems.report("failure", text, lasting=False, cause=text[:40])

    def heard(self, topic: str, stamp_ns: int) -> None:
        self.counts["received"] += 1
        self.last_heard[topic] = time.monotonic()
        self.arrivals.append(self.last_heard[topic])
        (stamps := self._stamps[topic]).append(stamp_ns)
        if missed := _missed_before_last(stamps):
            self.counts["gaps"] += missed
            text = f"scans on {topic} go missing on their way here; see config/fastdds.xml"
            self.problems.report("gaps", text, lasting=False)

    def answered(self, result: Result, received: float, started: float) -> None:
        now, before = time.monotonic(), self.result
        self.counts["answered"] += 1
        self.answers.append((now, now - received, now - started))
        self.result = result
        known = before is not None and before.state in ("tracking", "coasting")
        if result.state in ("searching", "lost"):
            if result.reason not in (BEGUN, CONFIRMING):
                self.problems.report(result.state, f"{result.state}: {result.reason}")
        elif not known:
            self.problems.solved("searching")
            self.problems.solved("lost")
            logging.getLogger(__name__).info("%s", result.state)

    def check_rivals(self, message: Any, config: Config) -> None:
        for transform in message.transforms:
            ours = config.tf_broadcast and frame_of(transform.child_frame_id) == config.odom_frame
            if ours and stamp_of(transform.header) not in self.own_stamps:
                link = f"{frame_of(transform.header.frame_id)}->{config.odom_frame}"
                text = (
                    f"a second publisher of {link} is on /tf. Stop it (AMCL, a static "
                    "transform, or the bag's own), or set tf_broadcast to false"
                )
                self.problems.report("rival", text, lasting=False)

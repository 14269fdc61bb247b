"""Counts, rates and faults. `diagnostics` turns them into a message."""

import logging
import time
import traceback
from collections import Counter, defaultdict, deque
from collections.abc import Callable
from typing import Any

from ..config import Config
from ..errors import InputError
from ..sensors.messages import frame_of, stamp_of
from ..sensors.problems import Problems
from ..result import Result
from ..hypotheses.locator import BEGUN, CONFIRMING
from .gaps import Gaps

_RECENT = 50  # scans


class Health:
    def __init__(self) -> None:
        self.problems, self.counts, self.refused = Problems(), Counter[str](), Counter[str]()
        self.result: Result | None = None
        self.last_heard: dict[str, float] = {}
        self.arrivals: deque[float] = deque(maxlen=_RECENT)
        self.answers: deque[tuple[float, float, float]] = deque(maxlen=_RECENT)  # when, delay, work
        self.own_stamps: deque[int] = deque(maxlen=2000)  # of our messages on /tf
        self._gaps = defaultdict[str, Gaps](Gaps)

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

    def forget_stamps(self) -> None:
        """Scans that were not listened for are not missing."""
        self._gaps.clear()

    def heard(self, topic: str, stamp_ns: int | None) -> None:
        """The stamp is None for a scan that could not be read."""
        self.counts["received"] += 1
        self.last_heard[topic] = time.monotonic()
        self.arrivals.append(self.last_heard[topic])
        if stamp_ns is not None and (missed := self._gaps[topic].add(stamp_ns)):
            self.counts["gaps"] += missed
            if self._gaps[topic].frequent:
                text = (
                    f"scans on {topic} go missing. Its driver skips them or, if they are large, "
                    "they are lost on their way here; see config/fastdds.xml"
                )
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
            child = frame_of(transform.child_frame_id)
            setting = {config.odom_frame: "tf_broadcast", config.base_frame: "odom_broadcast"}.get(
                child
            )
            ours = setting and getattr(config, setting)
            if ours and stamp_of(transform.header) not in self.own_stamps:
                link = f"{frame_of(transform.header.frame_id)}->{child}"
                text = (
                    f"a second publisher of {link} is on /tf. Stop it (AMCL, a static "
                    f"transform, or the bag's own), or set {setting} to false"
                )
                self.problems.report("rival", text, lasting=False)

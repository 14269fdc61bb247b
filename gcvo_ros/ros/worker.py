"""The one thread that touches the localizer."""

import dataclasses
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

from ..sensors.odometry import MOST_SAMPLES
from ..sensors.reading import Reading
from .health import Health

R = TypeVar("R")
BACKLOG = 10  # scans


class Worker:
    """Commands go before scans. Of more scans than it can take, the oldest are dropped."""

    def __init__(self, process: Callable[[Reading], None], health: Health) -> None:
        self._process, self._health = process, health
        self.backlog = BACKLOG
        self._scans: deque[Reading] = deque()
        self._commands: deque[Callable[[], None]] = deque()
        self._wake, self._running = threading.Condition(), True
        self._thread = threading.Thread(target=self._run, name="gcvo-worker", daemon=True)
        self._thread.start()

    def put(self, reading: Reading) -> None:
        with self._wake:
            self._scans.append(reading)
            if len(self._scans) > self.backlog:
                dropped = self._scans.popleft()
                self._scans[0] = _with_samples_of(dropped, self._scans[0])
                self._health.counts["dropped"] += 1
                text = "scans come faster than they can be registered, so the oldest are dropped"
                self._health.problems.report("overload", text, lasting=False)
            self._wake.notify()

    def call(self, command: Callable[[], R]) -> Future[R]:
        future: Future[R] = Future()

        def run() -> None:
            try:
                future.set_result(command())
            except Exception as error:
                future.set_exception(error)

        with self._wake:
            self._commands.append(run)
            self._wake.notify()
        return future

    def drain(self) -> None:
        """Drop the scans that wait, and return when the one in hand is done."""
        with self._wake:
            self._health.counts["dropped"] += len(self._scans)
            self._scans.clear()
        self.call(lambda: None).result()

    def stop(self) -> None:
        with self._wake:
            self._running = False
            self._wake.notify()
        self._thread.join()

    def _run(self) -> None:
        while True:
            with self._wake:
                self._wake.wait_for(lambda: self._commands or self._scans or not self._running)
                if not (self._commands or self._running):
                    return
                job = self._commands.popleft() if self._commands else self._scans.popleft()
            if not isinstance(job, Reading):
                job()
                continue
            try:
                self._process(job)
            except Exception as error:
                self._health.counts["failed"] += 1
                self._health.failed(error)


def _with_samples_of(dropped: Reading, reading: Reading) -> Reading:
    """The other sensors must still cover the time of a scan that is dropped."""
    return dataclasses.replace(
        reading,
        imu=[*dropped.imu, *reading.imu][-MOST_SAMPLES:],
        odometry=[*dropped.odometry, *reading.odometry][-MOST_SAMPLES:],
        fixes=[*dropped.fixes, *reading.fixes][-MOST_SAMPLES:],
    )

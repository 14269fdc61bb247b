"""What `gcvo run` reads, whatever it is stored as."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from ..geometry.compiled import Array
from ..sensors.accounts import Accounts
from ..sensors.feed import Reading


@dataclass
class Recording:
    readings: Iterable[Reading]
    count: int
    refused: Counter[str] = field(default_factory=Counter)  # scans, by cause; grows as it is read
    T_camera_lidar: Array | None = None  # KITTI's poses are those of its camera
    accounts: Accounts = field(default_factory=Accounts)  # likewise kept as it is read
    skipped: int = 0  # scans before its start

    def cut(self, start: float, duration: float) -> None:
        """To the scans of `duration` seconds, from `start` seconds after the first."""

        def within(readings: Iterable[Reading]) -> Iterator[Reading]:
            first_ns = None
            for reading in readings:
                first_ns = reading.scan.stamp_ns if first_ns is None else first_ns
                seconds = (reading.scan.stamp_ns - first_ns) / 1e9
                if seconds >= start + duration:
                    return
                if seconds >= start:
                    yield reading
                else:
                    self.skipped += 1

        if start or duration < math.inf:
            self.readings, self.count = within(self.readings), 0  # which is then unknown

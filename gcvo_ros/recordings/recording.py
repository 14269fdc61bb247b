"""What `gcvo run` reads, whatever it is stored as."""

from collections import Counter
from collections.abc import Iterable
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

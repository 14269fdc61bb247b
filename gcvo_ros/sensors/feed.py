"""From messages to `Localizer.step`'s arguments: a scan waits here until odometry covers it.

The node and `gcvo run` share this, so a bag gives both the same answer.
"""

import dataclasses
import logging
import math
from collections import Counter, deque
from dataclasses import dataclass
from typing import Any

from ..config import JUMP_NS, Config
from ..errors import InputError
from ..geometry.compiled import Array
from .messages import Scan, decode, frame_of, stamp_of
from .odometry import TOPIC, Odometry
from .problems import Problems
from .transforms import Transforms

_WAIT_NS = 600_000_000  # a scan waits until the scans are this much further, by their stamps
_MOST_WAITING = 32
_OTHER_CLOCK = 5.0  # s between the stamps of scans and odometry
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Reading:
    """A scan, and all that goes with it."""

    topic: str
    scan: Scan
    T_base_sensor: Array | None = None
    T_odom_base: Array | None = None
    velocity: Array | None = None
    received: float = 0.0  # on the caller's clock

    def arguments(self) -> dict[str, Any]:
        return {
            "points": self.scan.points, "stamp_ns": self.scan.stamp_ns, "times": self.scan.times,
            "T_odom_base": self.T_odom_base, "T_base_sensor": self.T_base_sensor,
            "velocity": self.velocity, "sensor": self.topic,
        }  # fmt: skip


class Feed:
    """Every scan that is added either comes out of `take` or is counted in `refused`."""

    def __init__(self, config: Config, tf: Transforms, problems: Problems) -> None:
        self.config, self.odometry, self._problems = config, Odometry(config, tf), problems
        self.refused = Counter[str]()
        self._waiting: deque[tuple[Reading, int, int]] = deque()  # with the sweep's two ends
        self._ready: list[Reading] = []
        self._explained: set[tuple[str, str]] = set()
        self._given_up: dict[str, int] | None = None  # the odometry's stamps when it last failed
        self._pulse: dict[str, int] = {}  # and at the last scan
        self._stalled = False  # none came between the last two scans; else it is only catching up

    def __len__(self) -> int:
        return len(self._waiting) + len(self._ready)

    def add_scan(
        self, topic: str, message: Any, offset: float = 0.0, received: float = 0.0
    ) -> None:
        try:
            scan = decode(message, self.config.point_time)
        except InputError as error:
            self.refused["malformed"] += 1
            self._problems.report(f"scan {topic}", f"a scan on {topic} is refused: {error}", False)
            return
        if (topic, scan.timing) not in self._explained and len(scan.points):
            self._explained.add((topic, scan.timing))
            effect = "no deskew" if scan.times is None else "deskewing"
            _log.info("%s: %s, so %s (point_time overrides this)", topic, scan.timing, effect)
        scan = dataclasses.replace(scan, stamp_ns=scan.stamp_ns + round(offset * 1e9))
        times = scan.times
        ends = (times.min(), times.max()) if times is not None and len(times) else (0, 0)
        first, last = (scan.stamp_ns + round(float(end) * 1e6) * 1000 for end in ends)
        self._stalled, self._pulse = self._pulse == self.odometry.pulse, dict(self.odometry.pulse)
        self._waiting.append((Reading(topic, scan, received=received), first, last))

    def add_transforms(self, message: Any, static: bool) -> None:
        for transform in message.transforms:
            child = frame_of(transform.child_frame_id)
            if child != self.config.odom_frame:  # above odom is our own business
                self._add(child, transform, static)

    def add_odometry(self, message: Any) -> None:
        self._add(TOPIC, message, False)
        frame, expected = frame_of(message.header.frame_id), self.config.odom_frame
        if frame not in ("", expected) and expected not in self.odometry.frames:
            text = f"the Odometry topic is in frame {frame!r}, but odom_frame is {expected!r}"
            self._problems.report("odom frame", text, lasting=False)

    def take(self, before: float = -math.inf) -> list[Reading]:
        """The scans that are ready, in order. Those received `before` wait no longer."""
        while self._waiting:
            (reading, first, last), newest = self._waiting[0], self._waiting[-1][0].scan.stamp_ns
            overtaken = len(self._waiting) > 2 and abs(newest - reading.scan.stamp_ns) > _WAIT_NS
            expired = len(self._waiting) > _MOST_WAITING or reading.received < before
            late = expired or (overtaken and self._stalled)
            if not self._complete(reading, first, last, late):
                break
            self._waiting.popleft()
        ready, self._ready = self._ready, []
        return ready

    def no_mount(self, frame: str) -> str:
        known = ", ".join(sorted(self.odometry.frames)[:12]) or "no frames"
        return (
            f"TF has no link from {self.config.base_frame!r} to the scan's frame {frame!r} (it "
            f"has {known}). Publish a static transform, correct base_frame, or give the mount "
            "setting as x y z yaw"
        )

    def _add(self, child: str, message: Any, static: bool) -> None:
        stamp, newest = stamp_of(message.header), self.odometry.newest.get(child)
        if not static and newest is not None:
            if stamp == 0 and newest > JUMP_NS:
                return  # never filled in
            if stamp < newest - JUMP_NS:  # the bag has looped, or a clock was set
                self._ready = self.take(before=math.inf)
                self.odometry.clear()
        try:
            if child == TOPIC:
                self.odometry.add_message(message)
            else:
                self.odometry.add_transform(message, static)
        except InputError as error:
            what = "an Odometry message" if child == TOPIC else f"a transform to {child!r}"
            self._problems.report("bad pose", f"{what} is ignored: {error}", lasting=False)

    def _complete(self, reading: Reading, first: int, last: int, late: bool) -> bool:
        odometry, scan, config = self.odometry, reading.scan, self.config
        T = odometry.pose(scan.stamp_ns)
        covered = T is not None and (last <= scan.stamp_ns or odometry.pose(last) is not None)
        done = late or covered or self._given_up == odometry.pulse
        if not done and (config.wheels or odometry.pose(None) is not None):
            return False
        if (mount := odometry.mount(scan.frame, scan.stamp_ns)) is None:
            if late:
                self.refused["no mount"] += 1
                self._problems.report(f"mount {reading.topic}", self.no_mount(scan.frame))
            return late
        self._problems.solved(f"mount {reading.topic}")
        self._given_up = dict(odometry.pulse) if T is None else None
        if T is not None or not config.wheels:
            self._problems.solved("odometry")
        elif text := self._why_no_odometry(scan.stamp_ns):
            cause = text.partition(":")[0]
            self._problems.report("odometry", f"{text}. Predicting from the scans", cause=cause)
        spans = ((first, last), (2 * first - last, first), (last, 2 * last - first))
        twists = (odometry.velocity(*span) for span in spans if last > first)
        velocity = next((twist for twist in twists if twist is not None), None)
        self._ready.append(Reading(reading.topic, scan, mount, T, velocity, reading.received))
        return True

    def _why_no_odometry(self, stamp_ns: int) -> str:
        if self.odometry.pose(None) is None:
            return (
                f"no odometry: TF has no {self.config.odom_frame!r} -> {self.config.base_frame!r}, "
                "and the Odometry topic is silent. Correct odom_frame, base_frame or odom_topic, "
                "or set wheels to false"
            )
        stamps = self.odometry.pulse.values()
        lead = min(((stamp - stamp_ns) * 1e-9 for stamp in stamps), key=abs, default=0.0)
        if abs(lead) > _OTHER_CLOCK and stamp_ns:
            return (
                f"clock mismatch: odometry is stamped {lead:+.1f} s from the scans. Give all nodes "
                "the same use_sim_time, synchronize the LiDAR's clock, or set time_offsets"
            )
        if self.odometry.pose(stamp_ns + round(lead * 1e9)) is not None and lead > 0:
            return ""  # the first scans, from before the odometry began
        return "no odometry at the scans' stamps: it has stopped, or is late. Check its driver"

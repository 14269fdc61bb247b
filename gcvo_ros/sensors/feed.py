"""From messages to readings: a scan waits here until odometry, the IMU and TF cover it.

The node and `gcvo run` share this, so a bag gives both the same answer.
"""

import dataclasses
import logging
import math
from collections import Counter, deque
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from ..config import JUMP_NS, Config
from ..errors import InputError
from ..geometry.compiled import Array
from .accounts import GNSS, IMU, WHEELS, Accounts
from .arrival import ArrivalClock
from .gnss import fix_sample, has_position
from .imu import ImuBuffer
from .messages import Scan, decode, frame_of, stamp_of
from .odometry import MOST_SAMPLES, TOPIC, Odometry
from .problems import Problems
from .reading import FixSample, ImuSample, Reading
from .transforms import Transforms
from .waiting import Wait

_WAIT_NS = 600_000_000  # a scan waits until the scans are this much further, by their stamps
_MOST_WAITING = 32
_OTHER_CLOCK = 5.0  # s between the stamps of scans and odometry
_LATE_FIX = 2.0  # s, beyond the latency of any receiver
_log = logging.getLogger(__name__)


class _Queued(NamedTuple):
    topic: str
    scan: Scan
    received: float
    first: int  # the stamps of the sweep's two ends
    last: int


class Feed:
    """Every scan that is added either comes out of `take` or is counted in `refused`."""

    def __init__(self, config: Config, tf: Transforms, problems: Problems) -> None:
        self.config, self.odometry, self._problems = config, Odometry(config, tf), problems
        self.refused, self.accounts = Counter[str](), Accounts()
        self.odometry_topic = config.odom_topic or "odom"  # for its account
        self.heard_static = False  # whether anything has come on /tf_static
        self._imu = ImuBuffer(self.odometry)
        self._fixes: deque[FixSample] = deque(maxlen=MOST_SAMPLES)
        self._fix_clock = ArrivalClock(behind=_LATE_FIX, ahead=_OTHER_CLOCK)
        self._sweep: tuple[int, int] | None = None  # the two ends of the newest
        self._had_odometry = False  # at the stamp of any scan
        self._waiting: deque[_Queued] = deque()
        self._ready: list[Reading] = []
        self._explained: set[tuple[str, str]] = set()
        self._unstamped: set[str] = set()  # topics whose last scan was stamped 0
        self._given_up: dict[str, int] | None = None  # the odometry's stamps when it last failed
        self._at_last_scan: dict[str, int] = {}  # and at the last scan
        self._stalled = False  # none came between the last two scans; else it is only catching up
        self._imu_wait, self._mount_waits = Wait(), dict[str, Wait]()  # the latter by topic

    def __len__(self) -> int:
        return len(self._waiting) + len(self._ready)

    def add_scan(
        self, topic: str, message: Any, offset: float = 0.0, received: float = 0.0
    ) -> int | None:
        """Returns the scan's own stamp, or None if it is refused."""
        try:
            scan = decode(message, self.config.point_time)
        except InputError as error:
            self.refused["malformed"] += 1
            self._problems.report(f"scan {topic}", f"a scan on {topic} is refused: {error}", False)
            return None
        self._check_stamp(topic, own := scan.stamp_ns)
        if (topic, scan.timing) not in self._explained and len(scan.points):
            self._explained.add((topic, scan.timing))
            effect = "no deskew" if scan.times is None else "deskewing"
            _log.info("%s: %s, so %s (point_time overrides this)", topic, scan.timing, effect)
        self._imu.share_clock(scan.stamp_ns, offset_ns := round(offset * 1e9))
        scan = dataclasses.replace(scan, stamp_ns=scan.stamp_ns + offset_ns)
        times = scan.times
        ends = (times.min(), times.max()) if times is not None and len(times) else (0, 0)
        first, last = (scan.stamp_ns + round(float(end) * 1e6) * 1000 for end in ends)
        self._sweep, self.accounts.topics[topic] = (first, last), topic
        if self._imu.check_clock(first, last):
            self._tell_clock(IMU, "the IMU", self._imu.clock)
        stamps = dict(self.odometry.source_stamps)
        self._stalled, self._at_last_scan = self._at_last_scan == stamps, stamps
        self._mount_waits.setdefault(topic, Wait())
        self._waiting.append(queued := _Queued(topic, scan, received, first, last))
        for wait, newest in self._streams(queued):
            wait.note_scan(newest, last)
        return own

    def add_transforms(self, message: Any, static: bool) -> None:
        self.heard_static |= static
        for transform in message.transforms:
            child = frame_of(transform.child_frame_id)
            parent, odom = frame_of(transform.header.frame_id), self.config.odom_frame
            if child != odom and not (parent == odom and self.config.odom_broadcast):  # else ours
                self._add(child, transform, static)

    def add_odometry(self, message: Any) -> None:
        if self.config.odom_broadcast:
            return
        self._add(TOPIC, message, False)
        frame, expected = frame_of(message.header.frame_id), self.config.odom_frame
        if frame not in ("", expected) and expected not in self.odometry.frames:
            text = f"the Odometry topic is in frame {frame!r}, but odom_frame is {expected!r}"
            self._problems.report("odom frame", text, lasting=False)

    def add_imu(self, message: Any) -> ImuSample | None:
        """Returns the sample, unless it is ignored or no scan has given it a mount yet."""
        stamp, imu = stamp_of(message.header), self._imu
        if self.config.imu_topic == "off" or not self._admits(stamp, imu.newest, imu.clear):
            return None
        try:
            return imu.add(message)
        except InputError as error:
            self._problems.report("bad imu", f"an Imu message is ignored: {error}", lasting=False)
            return None

    def add_fix(self, message: Any) -> None:
        """It goes with the next scan, which never waits for one."""
        if self.config.fix_topic == "off":
            return
        if not has_position(message):
            self.accounts.remark(GNSS, "fix", "the receiver has no fix")
            return
        self.accounts.settled(GNSS, "fix")
        try:
            fix = fix_sample(message, self.odometry)
        except InputError as error:
            self._problems.report("bad fix", f"a NavSatFix is ignored: {error}", lasting=False)
            return
        if self._sweep and self._fix_clock.observe(fix.stamp_ns, *self._sweep):
            self._tell_clock(GNSS, "GNSS", self._fix_clock)
        self._fixes.append(fix._replace(stamp_ns=fix.stamp_ns + self._fix_clock.offset_ns))

    def take(self, before: float = -math.inf) -> list[Reading]:
        """The scans that are ready, in order. Those received `before` wait no longer."""
        while self._waiting:
            queued, newest = self._waiting[0], self._waiting[-1].scan.stamp_ns
            overtaken = len(self._waiting) > 2 and abs(newest - queued.scan.stamp_ns) > _WAIT_NS
            expired = len(self._waiting) > _MOST_WAITING or queued.received < before
            end, streams = max(queued.last, queued.scan.stamp_ns), self._streams(queued)
            held = [wait.holds(stamp, end, overtaken, expired) for wait, stamp in streams]
            if any(held) or not self._complete(queued, expired or (overtaken and self._stalled)):
                break
            self._waiting.popleft()
        ready, self._ready = self._ready, []
        return ready

    def no_mount(self, frame: str) -> str:
        known = ", ".join(sorted(self.odometry.frames)[:12]) or "no frames"
        cause = f"TF has no link from {self.config.base_frame!r} to the scan's frame {frame!r}"
        cause += f" (it has {known})"
        if not self.heard_static:
            cause += (
                ": nothing has come on /tf_static. It was not recorded or is not published, or "
                "`ros2 bag play --start-offset` has skipped it"
            )
        return (
            f"{cause}. Publish a static transform, correct base_frame, or give the mount setting "
            "as x y z yaw"
        )

    def _tell_clock(self, source: str, name: str, clock: ArrivalClock) -> None:
        if clock.offset_ns:
            self.accounts.corrected(source, "clock", clock.about(name))
        else:
            self.accounts.settled(source, "clock")

    def _check_stamp(self, topic: str, stamp_ns: int) -> None:
        """One stamp of zero may be the start of a simulator's clock; two are not."""
        if stamp_ns:
            self._unstamped.discard(topic)
            self._problems.solved(f"stamp {topic}")
        elif topic in self._unstamped:
            text = f"the scans on {topic} are stamped 0, and their points have no absolute times"
            self._problems.report(f"stamp {topic}", f"{text}. Have their driver set header.stamp")
        else:
            self._unstamped.add(topic)

    def _streams(self, queued: _Queued) -> list[tuple[Wait, int | None]]:
        """What a scan may wait for besides odometry, each with the stamp that it has reached."""
        imu = None if self._imu.newest is None else self._imu.newest + self._imu.offset_ns
        mount = None if self.config.mount else self.odometry.mount_stamp(queued.scan.frame)
        return [(self._imu_wait, imu), (self._mount_waits[queued.topic], mount)]

    def _admits(self, stamp: int, newest: int | None, clear: Callable[[], None]) -> bool:
        """Whether a stream's next stamp is real. If it jumps back, the stream starts anew."""
        if newest is not None and stamp == 0 and newest > JUMP_NS:
            return False  # never filled in
        if newest is not None and stamp < newest - JUMP_NS:  # the bag looped, or a clock was set
            self._ready = self.take(before=math.inf)
            clear()
        return True

    def _restart(self, stamp: int) -> None:
        """Forget the odometry, and the IMU unless it has already jumped back to `stamp`."""
        self.odometry.clear()
        if (self._imu.newest or 0) + self._imu.offset_ns > stamp + JUMP_NS:
            self._imu.clear()

    def _add(self, child: str, message: Any, static: bool) -> None:
        stamp, newest = stamp_of(message.header), self.odometry.newest.get(child)
        if not (static or self._admits(stamp, newest, partial(self._restart, stamp))):
            return
        try:
            if child == TOPIC:
                self.odometry.add_message(message)
            else:
                self.odometry.add_transform(message, static)
        except InputError as error:
            what = "an Odometry message" if child == TOPIC else f"a transform to {child!r}"
            self._problems.report("bad pose", f"{what} is ignored: {error}", lasting=False)

    def _complete(self, queued: _Queued, late: bool) -> bool:
        """Make the reading, or refuse the scan. False if it should wait for odometry or a mount."""
        odometry, config, (topic, scan, received, first, last) = self.odometry, self.config, queued
        T = odometry.pose(scan.stamp_ns)
        covered = T is not None and (last <= scan.stamp_ns or odometry.pose(last) is not None)
        done = late or covered or self._given_up == odometry.source_stamps
        if not done and (config.wheels or odometry.pose(None) is not None):
            return False
        if (mount := odometry.mount(scan.frame, scan.stamp_ns)) is None:
            if late:
                self.refused["no mount"] += 1
                self._problems.report(f"mount {topic}", self.no_mount(scan.frame))
            return late
        self._problems.solved(f"mount {topic}")
        self._given_up = dict(odometry.source_stamps) if T is None else None
        if T is not None and config.wheels:
            self._had_odometry = True
            self.accounts.topics[WHEELS] = "/tf" if odometry.is_on_tf else self.odometry_topic
        if T is not None or not config.wheels:
            self._problems.solved("odometry")
        elif text := self._why_no_odometry(scan.stamp_ns):
            cause = text.partition(":")[0]
            self._problems.report("odometry", f"{text}. Predicting from the scans", cause=cause)
        imu, updates = self._imu.take(scan.frame, mount), odometry.take()
        self._ready.append(Reading(
            topic, scan, mount, T, _during(odometry.velocity, first, last), received,
            _during(partial(odometry.mount_velocity, scan.frame), first, last), imu,
            updates if config.wheels else (), tuple(self._fixes),
        ))  # fmt: skip
        self._fixes.clear()
        return True

    def _why_no_odometry(self, stamp_ns: int) -> str:
        if self.odometry.pose(None) is None:
            return (
                f"no odometry: TF has no {self.config.odom_frame!r} -> {self.config.base_frame!r}, "
                "and the Odometry topic is silent. Correct odom_frame, base_frame or odom_topic, "
                "or if the robot has none, set odom_broadcast to true"
            )
        if stamp_ns == 0:
            return ""  # the fault is the scan's
        stamps = self.odometry.source_stamps.values()
        lead = min(((stamp - stamp_ns) * 1e-9 for stamp in stamps), key=abs, default=0.0)
        if abs(lead) > _OTHER_CLOCK and not self._had_odometry:
            return (
                f"clock mismatch: odometry is stamped {lead:+.1f} s from the scans. Give all nodes "
                "the same use_sim_time, synchronize the LiDAR's clock, or set time_offsets"
            )
        if self.odometry.pose(stamp_ns + round(lead * 1e9)) is not None and lead > 0:
            return ""  # the first scans, from before the odometry began
        if lead < 0 and self._waiting[-1].scan.stamp_ns - stamp_ns - lead * 1e9 < _WAIT_NS:
            return ""  # it keeps up with the scans: a recording has ended, or is paused
        return "no odometry at the scans' stamps: it has stopped, or is late. Check its driver"


def _during(twist: Callable[[int, int], Array | None], first: int, last: int) -> Array | None:
    """A twist over the sweep, or else over as long a time just before or after it."""
    spans = ((first, last), (2 * first - last, first), (last, 2 * last - first))
    twists = (twist(*span) for span in spans if last > first)
    return next((found for found in twists if found is not None), None)

"""A bag as a recording: find its topics and frames, then play it through the feed."""

import logging
import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any

from ..config import Config
from ..errors import InputError
from .bag import Bag
from .bag_files import rooted
from ..sensors.accounts import GNSS, IMU
from ..sensors.feed import Feed, Reading
from ..sensors.gnss import has_position
from ..sensors.imu import imu_values, looks_built_in
from ..sensors.messages import frame_of
from ..sensors.problems import Problems
from .recording import Recording
from ..sensors.topics import CLOUDS, LASERS, preferred_scans
from ..sensors.transforms import TransformTree, ancestry

_SAMPLE = 500  # messages of /tf that are looked through for frames
_IMU_SAMPLE = 20  # messages of an IMU among which one must be usable
_CHOSEN_BY = dict.fromkeys(CLOUDS + LASERS, "scan_topics") | {
    "Odometry": "odom_topic", "Imu": "imu_topic", "NavSatFix": "fix_topic",
}  # fmt: skip
_log = logging.getLogger(__name__)


def bag_recording(bag: Bag, config: Config) -> Recording:
    def first(topics: list[str], count: int) -> list[Any]:
        return [message for _, message in islice(bag.messages(topics), count)]

    scans, odometry = _scan_topics(bag, config), _odometry_topics(bag, config)
    tf = [name for name in bag.named("TFMessage") if name.endswith(("/tf", "/tf_static"))]
    static = first([name for name in tf if name.endswith("_static")], _SAMPLE)
    sample = static + first([name for name in tf if name.endswith("/tf")], _SAMPLE)
    transforms = (transform for message in sample for transform in message.transforms)
    links = {frame_of(t.child_frame_id): frame_of(t.header.frame_id) for t in transforms}
    sensors = [frame_of(message.header.frame_id) for name in scans for message in first([name], 1)]
    if not sensors:
        raise InputError(f"{bag.path}: no scan on {', '.join(scans)} can be read")
    config = _with_frames(config, links, first(odometry[:1], 1), sensors)
    if len(odometry) > 1 and config.wheels and config.odom_frame not in links.values():
        found = ", ".join(odometry)
        raise InputError(f"{bag.path} has odometry on {found}; choose with --set odom_topic=NAME")
    probe, feed = (Feed(config, TransformTree(), Problems()) for _ in range(2))
    for message in sample:
        probe.add_transforms(message, static=True)
    probe.heard_static = bool(static)
    for frame in sensors:
        if probe.odometry.mount(frame, 0) is None:
            raise InputError(f"{bag.path}: {probe.no_mount(frame)}, as in --set mount=0.5,0,1.8,0")
    for message in reversed(static):  # a recorder may have caught them late
        feed.add_transforms(message, static=True)
    offsets = dict(zip(scans, config.time_offsets or [0.0] * len(scans), strict=True))
    count = sum(count for topic, count in bag.counts.items() if topic.name in scans)
    imu = _imu_topic(bag, probe, dict(zip(scans, sensors, strict=False)))
    fixes, feed.odometry_topic = _fix_topic(bag, config), next(iter(odometry), "")
    feed.accounts.topics |= {kind: found[0] for kind, found in ((IMU, imu), (GNSS, fixes)) if found}
    others = [*tf, *odometry[:1], *imu, *fixes]
    for name in set(bag.named(*_CHOSEN_BY)) - {*scans, *others}:
        feed.accounts.topics[name] = name
        setting = next(text for kind, text in _CHOSEN_BY.items() if name in bag.named(kind))
        feed.accounts.remark(name, "choice", f"it was not chosen; see {setting}")
    return Recording(_play(bag, feed, offsets, others), count, feed.refused, accounts=feed.accounts)


def _play(bag: Bag, feed: Feed, offsets: dict[str, float], others: list[str]) -> Iterator[Reading]:
    for topic, message in bag.messages([*offsets, *others]):
        if topic.name in offsets:
            feed.add_scan(topic.name, message, offsets[topic.name])
        elif topic.kind == "Odometry":
            feed.add_odometry(message)
        elif topic.kind == "Imu":
            feed.add_imu(message)
        elif topic.kind == "NavSatFix":
            feed.add_fix(message)
        else:
            feed.add_transforms(message, topic.name.endswith("_static"))
        yield from feed.take()
    yield from feed.take(before=math.inf)


def _present(bag: Bag, wanted: Sequence[str], found: list[str], kind: str) -> list[str]:
    for name in map(rooted, wanted):
        if name not in found:
            instead = ", ".join(found) or "no topic"
            raise InputError(f"{bag.path} has no {kind} on {name}; it has them on {instead}")
    return [rooted(name) for name in wanted]


def _scan_topics(bag: Bag, config: Config) -> list[str]:
    clouds, lasers = bag.named(*CLOUDS), bag.named(*LASERS)
    found = sorted({*clouds, *lasers})
    if not found:
        topics = ", ".join(sorted(f"{topic.name} ({topic.kind})" for topic in bag.counts))
        raise InputError(
            f"{bag.path} has no PointCloud2, LaserScan or Livox CustomMsg; it has {topics}"
        )
    if config.scan_topics:
        return _present(bag, config.scan_topics, found, "scans")
    cloud = preferred_scans(["/points"] if found == ["/points", "/scan"] else clouds, found)
    if len(found) > 1 and len(cloud) == 1:
        others = ", ".join(name for name in found if name not in cloud)
        _log.info("using %s alone; to add %s, list all in scan_topics", cloud[0], others)
        return cloud
    if len(found) > 1:
        raise InputError(
            f"{bag.path} has scans on {', '.join(found)}; choose one or several, "
            f"as in --set scan_topics={','.join(found[:2])}"
        )
    return found


def _odometry_topics(bag: Bag, config: Config) -> list[str]:
    found = bag.named("Odometry")
    if config.odom_topic:
        return _present(bag, [config.odom_topic], found, "Odometry messages")
    return ["/odom"] if "/odom" in found else found


def _imu_topic(bag: Bag, probe: Feed, lidars: dict[str, str]) -> list[str]:
    """The one to use, if any. `lidars` has the frame of each scan topic."""
    config, found = probe.config, bag.named("Imu")
    if config.imu_topic == "off":
        return []
    if config.imu_topic:
        return _present(bag, [config.imu_topic], found, "Imu messages")
    frames = {name: frame for name in found if (frame := _imu_frame(bag, name)) is not None}
    namespaces = {topic.rpartition("/")[0] for topic in lidars} - {""}

    def preference(name: str) -> tuple[bool, ...]:
        frame, beside = frames[name], name.rpartition("/")[0] in namespaces
        mounted = probe.odometry.link(config.base_frame, frame, None) is not None
        return name == "/imu", beside, frame in lidars.values() or looks_built_in(frame), mounted

    if not frames:
        if found:
            _log.info("%s: no angular velocity with acceleration; using no IMU", ", ".join(found))
        return []
    best = max(frames, key=preference)
    _log.info("using the IMU on %s (imu_topic chooses another, or off)", best)
    return [best]


def _imu_frame(bag: Bag, topic: str) -> str | None:
    """None if the topic has no usable sample, as when it has only a gyroscope's."""
    for _, message in islice(bag.messages([topic]), _IMU_SAMPLE):
        with suppress(InputError):
            imu_values(message)
            return frame_of(message.header.frame_id)
    return None


def _fix_topic(bag: Bag, config: Config) -> list[str]:
    """The one to use, if any."""
    found = bag.named("NavSatFix")
    if config.fix_topic == "off":
        return []
    if config.fix_topic:
        return _present(bag, [config.fix_topic], found, "NavSatFix messages")
    for name in sorted(found, key=lambda name: (name != "/fix", not name.endswith("/fix"))):
        if len(found) == 1 or any(has_position(message) for _, message in bag.messages([name])):
            _log.info("using GNSS on %s (fix_topic chooses another, or off)", name)
            return [name]
    return []


def _with_frames(
    config: Config, links: dict[str, str], odometry: list[Any], sensors: list[str]
) -> Config:
    """Frames that the user left at their defaults, and the bag lacks, are taken from the bag."""
    default, chain = Config(), ancestry(sensors[0], links.get)
    odom, base, wheels = config.odom_frame, config.base_frame, config.wheels
    stated = [frame_of(name) for m in odometry for name in (m.header.frame_id, m.child_frame_id)]
    if odom == default.odom_frame and odom not in chain:
        named = [frame for frame in chain[1:] if frame in stated[:1] or "odom" in frame.lower()]
        odom = next(filter(None, named + stated[:1]), odom)
    below = chain[: chain.index(odom)] if odom in chain else chain
    if base == default.base_frame and base not in chain and base not in links:
        named = [frame for frame in below if frame in stated[1:] or frame.endswith("base_link")]
        base = next(iter(named), below[-1] if odom in chain and below else base)
    if odom not in links.values() and not odometry:
        wheels = False
        _log.info("the bag has no wheel odometry; predicting from the scans alone")
        if base == default.base_frame and base not in chain and not config.mount:
            _log.info("TF does not link %r to %r; the poses are the sensor's", base, chain[0])
            base = chain[0]
            if len(set(sensors)) == 1:  # whose frame may have any name, or none
                return config.updated({"wheels": False, "mount": (0, 0, 0, 0)})
    if (odom, base) != (config.odom_frame, config.base_frame):
        _log.info("using the bag's frames: odom_frame %r, base_frame %r", odom, base)
    return config.updated({"odom_frame": odom, "base_frame": base, "wheels": wheels})

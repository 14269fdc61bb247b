"""Through the node, over DDS: latency, CPU and memory; and hours of simulated driving."""

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.serialization import serialize_message
from sensor_msgs.msg import PointCloud2
from visualization_msgs.msg import MarkerArray

from gcvo_ros import Config, Localizer
from gcvo_ros.ros.vehicle import Vehicle
from gcvo_ros.sensors.messages import stamp_of
from gcvo_ros.sim.imu import Imu
from gcvo_ros.sim.vehicle import EPOCH_NS, SWEEP, Drive

from .harness import Harness
from .runs import ROOT, cpu_seconds, megabytes
from .scorecard.model import Outcome
from .timings import NodeCase, released

_IN_FLIGHT = 4  # scans that the soak may be ahead of the answers
_WATCHED = 50  # scans at the end of each eighth of it, whose markers count the closures
_SECONDS, _SETTLING = 12, 2  # of a drive, and of its start, which is not measured
_TRANSPORT = 1e-3  # s after its sweep that a cloud is published


class _Event(NamedTuple):
    second: float
    publisher: Any
    message: Any
    stamp_ns: int | None = None  # of a cloud


def _offline(drive: Drive, config: Config) -> tuple[float, float]:
    """The mean CPU time of a step with no ROS, and its median duration, in ms."""
    readings, localizer, times = list(drive.readings()), Localizer(config), []
    for reading in readings:
        start = time.process_time(), time.perf_counter()
        reading.apply(localizer)
        times.append((time.process_time() - start[0], time.perf_counter() - start[1]))
    cpu, wall = 1e3 * np.array(times[round(_SETTLING / drive.period) :]).T
    return float(cpu.mean()), float(np.median(wall))


@contextmanager
def _echoing(ros: Harness) -> Iterator[Any]:
    """Runs the echo beside the node, and gives the publisher of its clouds."""
    domain = {"ROS_DOMAIN_ID": str(ros.node.context.get_domain_id())}
    environment = os.environ | domain | {"ROS_LOG_DIR": str(ros.folder)}
    with subprocess.Popen(
        [sys.executable, "-m", "benchmarks.echo"], env=environment, cwd=ROOT
    ) as process:
        try:
            yield ros.node.create_publisher(PointCloud2, "echo/points", 10)
        finally:
            process.terminate()


def _schedule(vehicle: Vehicle, echo: Any) -> list[_Event]:
    """Each message at its own time. The echo gets each cloud half a period after the node."""
    events, period = [], vehicle.drive.period

    def record(publisher: Any, message: Any) -> None:
        stamp = stamp_of(getattr(message, "transforms", [message])[0].header)
        second = (stamp - EPOCH_NS) * 1e-9
        if isinstance(message, PointCloud2):
            events.append(_Event(second := second + SWEEP + _TRANSPORT, publisher, message, stamp))
            events.append(_Event(second + period / 2, echo, message, stamp))
        else:
            events.append(_Event(second, publisher, serialize_message(message)))

    for publisher in vehicle.publishers:
        publisher.publish = partial(record, publisher)
    while vehicle.sent < len(vehicle.drive):
        vehicle.advance()
    for publisher in vehicle.publishers:
        del publisher.publish
    return sorted(events, key=lambda event: event.second)


def live(case: NodeCase, folder: Path) -> Outcome:
    """In the town, or with one beam in an office, with odometry and TF at 50 Hz."""
    drive = Drive.through(
        "office" if case.beams == 1 else "town", beams=case.beams, columns=case.columns,
        period=1 / case.rate, seconds=_SECONDS, imu=Imu() if case.imu else None,
        stream_odometry=True,
    )  # fmt: skip
    settings = {}
    if not case.mapping:
        settings = {"map_path": str(folder / "town.pcd"), "initial_pose": [0.0] * 4}
        Localizer(map=drive.survey()).save_map(settings["map_path"])
    offline = [_offline(drive, Config(**settings))]
    ours, theirs = (_driven(case, drive, settings, code) for code in (ROOT, released()))
    offline.append(_offline(drive, Config(**settings)))  # a machine's speed drifts
    step_cpu, step = np.mean(offline, axis=0)
    return ours | {
        "ratio": ours["cpu_ms"] / step_cpu, "over_release": ours["cpu_ms"] / theirs["cpu_ms"],
        "steps": max(ours["latency_ms"] - ours["echo_ms"], 0) / step,
    }  # fmt: skip


def _driven(case: NodeCase, drive: Drive, settings: dict[str, Any], code: Path) -> Outcome:
    """By the node in the folder `code`."""
    with mock.patch.dict(os.environ, PYTHONPATH=str(code)):
        harness = Harness(**settings)
    with harness as ros, _echoing(ros) as echo:
        vehicle, sent = Vehicle(ros.node, drive), {}
        vehicle.stop_measuring()  # which would hold up the corrections
        events, delays = _schedule(vehicle, echo), {False: [], True: []}

        def on_correction(echoed: bool, message: PoseWithCovarianceStamped) -> None:
            if start := sent.get((echoed, stamp_of(message.header))):
                delays[echoed].append(1e3 * (time.monotonic() - start))

        for name in ("gcvo_localizer", "echo"):
            listener = partial(on_correction, name == "echo")
            ros.node.create_subscription(
                PoseWithCovarianceStamped, f"{name}/correction", listener, 100
            )
        if case.listener:
            ros.node.create_subscription(
                Odometry, "gcvo_localizer/odometry", lambda _: None, 1, raw=True
            )
        ros.connect(*vehicle.publishers, echo)
        start, busy = time.monotonic(), None
        for event in events:
            if (early := start + event.second - time.monotonic()) > 0:
                ros.pause(early)
            if event.stamp_ns is not None and event.stamp_ns >= EPOCH_NS + _SETTLING * 10**9:
                busy = busy or cpu_seconds(ros.process.pid)
                sent[event.publisher is echo, event.stamp_ns] = time.monotonic()
            event.publisher.publish(event.message)
        ros.until(lambda: delays[False])
        scans = len(sent) // 2
        cpu = 1e3 * (cpu_seconds(ros.process.pid) - busy) / scans
        ros.pause(1.5)
        memory, answered = megabytes("VmHWM", ros.process.pid), len(delays[False]) / scans
    return {
        "answered": 100 * answered, "cpu_ms": cpu, "latency_ms": np.median(delays[False]),
        "echo_ms": np.median(delays[True]), "peak_mb": memory,
    }  # fmt: skip


def soak(hours: float, seed: int) -> Outcome:
    """Laps of the town, mapping, as fast as the node answers."""
    drive = Drive.through("town", seed, seconds=3600 * hours, columns=512, imu=Imu())
    parts, resident = {}, list[float]()
    with Harness() as ros:
        vehicle = Vehicle(ros.node, drive)
        ros.connect(*vehicle.publishers)

        def drive_to(scans: int) -> None:
            while vehicle.sent < scans:
                vehicle.advance()
                ros.until(lambda: vehicle.sent - len(vehicle.errors) <= _IN_FLIGHT)
                if vehicle.sent % _WATCHED == 0:
                    resident.append(megabytes("VmRSS", ros.process.pid))

        for part in range(1, 9):
            first, end, shown = vehicle.sent, len(drive) * part // 8, list[MarkerArray]()
            drive_to(end - _WATCHED)
            topic = "gcvo_localizer/markers"
            listener = ros.node.create_subscription(MarkerArray, topic, shown.append, 1)
            drive_to(end)
            ros.until(lambda: ros.accounted() == vehicle.sent)
            ros.node.destroy_subscription(listener)
            lines = [m for m in shown[-1].markers if m.ns == "loop closures"][:1]
            closures = sum(len(marker.points) // 2 for marker in lines)
            worst = max(corrected for _, corrected in vehicle.errors[first:])
            parts[f"minute {60 * hours * part / 8:.0f}"] = {
                "answered": 100 * int(ros.value("scans_answered")) / vehicle.sent,
                "closures": closures, "worst_cm": 100 * worst,
                "memory_mb": np.median(resident[-len(resident) // 3 :]),
            }  # fmt: skip
            resident.clear()
    return parts

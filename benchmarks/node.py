"""Through the node, over DDS: latency, CPU and memory; with --soak, hours of simulated driving."""

import argparse
import os
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped

from gcvo_ros.sensors.messages import stamp_of
from gcvo_ros.ros.vehicle import Vehicle
from gcvo_ros.sim.vehicle import Drive

from .harness import Harness
from .runs import megabytes, table

_IN_FLIGHT = 4  # scans that the soak may be ahead of the answers


def _cpu_seconds(process: int) -> float:
    fields = Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def _live(beams: int, columns: int, rate: int) -> tuple[object, ...]:
    drive = Drive.through("town", beams=beams, columns=columns, period=1 / rate, seconds=10)
    with Harness() as ros:
        vehicle, sent, delays = Vehicle(ros.node, drive), {}, []
        clouds = [vehicle.cloud(k) for k in range(len(drive))]

        def on_correction(message: PoseWithCovarianceStamped) -> None:
            delays.append(1e3 * (time.monotonic() - sent[stamp_of(message.header)]))

        ros.node.create_subscription(
            PoseWithCovarianceStamped, "/gcvo_localizer/correction", on_correction, 100
        )
        ros.connect(*vehicle.publishers)
        start, busy = time.monotonic(), _cpu_seconds(ros.process.pid)
        for k, cloud in enumerate(clouds):
            vehicle.roll()
            ros.pause(start + (k + 1) / rate - time.monotonic())
            sent[stamp_of(cloud.header)] = time.monotonic()
            vehicle.advance(cloud)
        share = (_cpu_seconds(ros.process.pid) - busy) / (time.monotonic() - start)
        ros.pause(1.5)
        memory, answered = megabytes("VmHWM", ros.process.pid), f"{len(delays)} of {len(clouds)}"
    lidar = f"{beams} x {columns}, {rate} Hz"
    return lidar, answered, *np.percentile(delays, [50, 99]), f"{share:.0%}", memory


def _soak(hours: float) -> Iterator[tuple[object, ...]]:
    """Laps of the town, mapping, as fast as the node answers."""
    drive = Drive.through("town", seconds=3600 * hours, columns=512)
    with Harness() as ros:
        vehicle, start = Vehicle(ros.node, drive), time.monotonic()
        ros.connect(*vehicle.publishers)
        for part in range(1, 9):
            first = vehicle.sent
            while vehicle.sent < len(drive) * part // 8:
                vehicle.advance()
                ros.until(lambda: vehicle.sent - len(vehicle.errors) <= _IN_FLIGHT)
            ros.until(lambda: ros.accounted() == vehicle.sent)
            worst = max(corrected for _, corrected in vehicle.errors[first:])
            counts = vehicle.sent, ros.value("scans_answered"), ros.value("scans_dropped")
            speed = vehicle.sent * drive.period / (time.monotonic() - start)
            memory = f"{megabytes('VmRSS', ros.process.pid):.0f}"
            yield f"{60 * hours * part / 8:.0f}", *counts, memory, worst, speed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--soak", type=float, metavar="HOURS")
    if hours := parser.parse_args().soak:
        names = "Minutes", "Sent", "Answered", "Dropped", "Memory (MB)", "Worst (m)", "Speed-up"
        table("Soak", names, _soak(hours))
    else:
        names = "LiDAR", "Answered", "Latency (ms)", "99 % (ms)", "CPU, of one core", "Peak (MB)"
        lidars = (32, 1024, 10), (64, 2048, 10), (128, 2048, 20)
        table("Publish to correction", names, (_live(*lidar) for lidar in lidars))


if __name__ == "__main__":
    main()

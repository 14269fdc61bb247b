"""/diagnostics (REP 107), and the faults that only silence reveals."""

import math
import statistics
import time
from collections.abc import Sequence

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from .health import Health
from .inputs import Inputs
from .messages import header

_SILENCE = 3.0  # s


class Diagnostics:
    def __init__(self, node: Node, health: Health, inputs: Inputs) -> None:
        self._node, self._health, self._inputs = node, health, inputs
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._started = time.monotonic()

    def publish(self) -> None:
        health, result = self._health, self._health.result
        now_ns, silent = self._node.get_clock().now().nanoseconds, self._check_scans()
        self._check_clock(now_ns)
        state, problems = result.state if result else "searching", health.problems.current()
        level = DiagnosticStatus.WARN if problems or state != "tracking" else DiagnosticStatus.OK
        reason = f": {result.reason}" if result and result.reason else ""
        status = DiagnosticStatus(
            level=DiagnosticStatus.ERROR if silent or state == "lost" else level,
            name=f"{self._node.get_fully_qualified_name()[1:]}: localization",
            message="; ".join(problems) or state + reason,
            hardware_id=" ".join(health.last_heard) or "none",
            values=[KeyValue(key=k, value=_text(v)) for k, v in self._values(state).items()],
        )
        self._publisher.publish(DiagnosticArray(header=header(now_ns, ""), status=[status]))

    def _values(self, state: str) -> dict[str, object]:
        health, result, feed = self._health, self._health.result, self._inputs.feed
        times, delays, work = zip(*list(health.answers) or [(0.0, math.nan, math.nan)], strict=True)
        return {
            "state": state,
            "overlap": result.overlap if result else math.nan,
            "weak_directions": result.weak_directions if result else 0,
            "sigma_xy_m": math.sqrt(result.covariance[:2, :2].trace()) if result else math.nan,
            "scan_rate_hz": _rate(health.arrivals),
            "pose_rate_hz": _rate(times),
            "latency_ms": 1e3 * statistics.median(delays),
            "processing_ms": 1e3 * statistics.median(work),
            "scans_received": health.counts["received"],
            "scans_answered": health.counts["answered"],
            "scans_dropped": health.counts["dropped"],
            "scans_refused": health.counts["failed"] + feed.refused.total(),
            "scans_missed": health.counts["gaps"],
        }

    def _check_scans(self) -> bool:
        """Whether all topics are silent. Of the two default topics, one is enough."""
        heard, scans, now = self._health.last_heard, self._inputs.scans, time.monotonic()
        silent = [s for s in scans if now - heard.get(s.topic, self._started) > _SILENCE]
        missed = [s for s in silent if s.topic in heard or self._inputs.feed.config.scan_topics]
        if missed := missed or silent * (len(silent) == len(scans)):
            causes = " or ".join(f"{s.topic} ({s.why_silent})" for s in missed)
            text = f"no scans on {causes}. Start the driver, or remap the topic"
            self._health.problems.report("no scans", text + self._other_scans())
        else:
            self._health.problems.solved("no scans")
        return len(silent) == len(scans)

    def _other_scans(self) -> str:
        own = self._node.get_fully_qualified_name()
        names = [
            name
            for name, kinds in self._node.get_topic_names_and_types()
            if kinds[0].endswith(("/PointCloud2", "/LaserScan"))
            and not name.startswith(own)
            and all(name != scan.topic for scan in self._inputs.scans)
        ]
        return f"; there are scans on {', '.join(names)}" if names else ""

    def _check_clock(self, now_ns: int) -> None:
        """Poses carry the data's stamps either way, but RViz and Nav2 look TF up by their clock."""
        health = self._health
        if health.result and self._node.get_parameter("use_sim_time").value and now_ns == 0:
            text = "clock mismatch: use_sim_time is set, but /clock is silent. Play with --clock"
            health.problems.report("clock", text)
        else:
            health.problems.solved("clock")


def _text(value: object) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _rate(times: Sequence[float]) -> float:
    return (len(times) - 1) / max(time.monotonic() - times[0], 1e-3) if len(times) > 1 else 0.0

"""/diagnostics (REP 107), and the faults that only silence reveals."""

import math
import statistics
import time
from collections.abc import Sequence

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from ..sensors.accounts import Account, Accounts
from .health import Health
from .inputs import Inputs
from .messages import header
from .subscriptions import LIVOX

_SILENCE = 3.0  # s


class Diagnostics:
    def __init__(self, node: Node, health: Health) -> None:
        self._node, self._health = node, health
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)

    def publish(self, inputs: Inputs, accounts: Accounts) -> None:
        """`accounts` are the localizer's."""
        health, result = self._health, self._health.result
        silent = self._check_scans(inputs)
        self._check_clock()
        state, problems = (
            result.state if result else "searching",
            health.problems.current() + [*accounts.faults.values()],
        )
        level = DiagnosticStatus.WARN if problems or state != "tracking" else DiagnosticStatus.OK
        reason = f": {result.reason}" if result and result.reason else ""
        level = DiagnosticStatus.ERROR if silent or state == "lost" else level
        sensors = inputs.feed.accounts.by_topic(accounts)
        self._send(level, "; ".join(problems) or state + reason, state, sensors)

    def publish_idle(self, lifecycle_state: str) -> None:
        """While the node is not active."""
        self._send(DiagnosticStatus.WARN, f"the node is {lifecycle_state}", "searching", {})

    def _send(self, level: bytes, text: str, state: str, sensors: dict[str, Account]) -> None:
        values = self._values(state)
        for topic, (used, why) in sensors.items():
            values[f"sensor {topic}"] = why if used else f"not used: {why}"
        status = DiagnosticStatus(
            level=level,
            name=f"{self._node.get_fully_qualified_name()[1:]}: localization",
            message=text,
            hardware_id=" ".join(self._health.last_heard) or "none",
            values=[KeyValue(key=k, value=_text(v)) for k, v in values.items()],
        )
        head = header(self._node.get_clock().now().nanoseconds, "")
        self._publisher.publish(DiagnosticArray(header=head, status=[status]))

    def _values(self, state: str) -> dict[str, object]:
        health, result = self._health, self._health.result
        times, delays, work = zip(*list(health.answers) or [(0.0, math.nan, math.nan)], strict=True)
        return {
            "state": state,
            "overlap": result.overlap if result else math.nan,
            "match_confidence": result.match_confidence if result else 0.0,
            "weak_directions": result.weak_directions if result else 0,
            "sigma_xy_m": math.sqrt(result.covariance[:2, :2].trace()) if result else math.nan,
            "scan_rate_hz": _rate(health.arrivals),
            "pose_rate_hz": _rate(times),
            "latency_ms": 1e3 * statistics.median(delays),
            "processing_ms": 1e3 * statistics.median(work),
            "scans_received": health.counts["received"],
            "scans_answered": health.counts["answered"],
            "scans_dropped": health.counts["dropped"],
            "scans_refused": health.counts["failed"] + health.refused.total(),
            "scans_missed": health.counts["gaps"],
        }

    def _check_scans(self, inputs: Inputs) -> bool:
        """Whether all topics are silent. Of the two default topics, one is enough."""
        heard, scans = self._health.last_heard, [*inputs.scans.subscriptions]
        since = time.monotonic() - _SILENCE
        silent = [s for s in scans if max(heard.get(s.topic, 0.0), inputs.started) < since]
        missed = [s for s in silent if s.topic in heard or inputs.feed.config.scan_topics]
        if missed := missed or silent * (len(silent) == len(scans)):
            causes = " or ".join(f"{s.topic} ({s.why_silent})" for s in missed)
            stopped = all(s.topic in heard for s in missed)
            advice = "Its driver or bag has stopped" if stopped else "Start the driver, or remap it"
            text = f"no scans on {causes}. {advice}"
            others = self._other_scans({s.topic for s in scans})
            self._health.problems.report("no scans", text + others)
        else:
            self._health.problems.solved("no scans")
        return len(silent) == len(scans)

    def _other_scans(self, subscribed: set[str]) -> str:
        own = self._node.get_fully_qualified_name()
        names = [
            name
            for name, kinds in self._node.get_topic_names_and_types()
            if kinds[0].endswith(("/PointCloud2", "/LaserScan", f"/{LIVOX}"))
            and not name.startswith(own)
            and name not in subscribed
        ]
        return f"; there are scans on {', '.join(names)}" if names else ""

    def _check_clock(self) -> None:
        """Poses carry the data's stamps either way, but RViz and Nav2 look TF up by their clock."""
        health, now_ns = self._health, self._node.get_clock().now().nanoseconds
        if health.result and self._node.get_parameter("use_sim_time").value and now_ns == 0:
            text = "clock mismatch: use_sim_time is set, but /clock is silent. Play with --clock"
            health.problems.report("clock", text)
        else:
            health.problems.solved("clock")


def _text(value: object) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _rate(times: Sequence[float]) -> float:
    return (len(times) - 1) / max(time.monotonic() - times[0], 1e-3) if len(times) > 1 else 0.0

"""`~/odometry` and `odom`: the last result, carried on to each sample of the IMU or wheels."""

import threading
import time
from collections import deque
from typing import Any

from nav_msgs.msg import Odometry
from rclpy.node import Node

from ..config import JUMP_NS, Config
from ..geometry import se3
from ..geometry.compiled import Array
from ..result import Result
from ..sensors.reading import ImuSample, OdometrySample
from . import encoding
from .health import Health

Sample = ImuSample | OdometrySample
_PERIOD_NS = 10_000_000  # at least, on average
_HORIZON_NS = 3_000_000_000  # from the last scan; a sample beyond is too late, or of another clock
_SILENCE_NS = 500_000_000  # after which a source leaves the pace to the next
_KEPT = 3000  # samples: those of the horizon, at 1 kHz
_TIME_SHARE, _LONGEST_PAUSE_NS = 0.01, 50_000_000  # of a core for predictions, and between two
_SOURCES = ImuSample, OdometrySample, Result  # the first that is alive sets the pace


class OdometryPublisher:
    """Samples come on the poller's thread, and results on the worker's."""

    def __init__(self, node: Node, config: Config, topic: str = "~/odometry") -> None:
        self._publisher, self._config = node.create_publisher(Odometry, topic, 100), config
        self._lock = threading.Lock()
        self._samples: deque[Sample] = deque(maxlen=_KEPT)  # newer than the result
        self._result: Result | None = None  # only one with a pose
        self._extrapolator: Any = None  # of that result, once it is needed
        self._prediction: tuple[int, tuple[Array, ...]] | None = None  # its last, with the stamp
        self._predict_ns = 0  # the stamp from which the next is affordable
        self._heard: dict[type, int] = {}  # each source's last stamp
        self._result_ns = self._sent_ns = self._due_ns = 0

    @property
    def wanted(self) -> bool:
        return self._publisher.get_subscription_count() > 0

    def set_result(self, result: Result | None) -> None:
        with self._lock:
            self._result = self._extrapolator = self._prediction = None
            if result is None or result.T_map_base is None:
                return
            self._result, stamp_ns = result, result.stamp_ns
            newer = [s for s in self._samples if 0 < s.stamp_ns - stamp_ns < _HORIZON_NS]
            self._samples = deque(newer, _KEPT)
            if stamp_ns < self._result_ns - JUMP_NS:  # the bag has looped
                self._sent_ns = self._due_ns = 0
                self._heard.clear()
                self._samples = deque((s for s in newer if s.stamp_ns < self._result_ns), _KEPT)
            self._result_ns = stamp_ns
            if self.wanted and self._is_due(Result, stamp_ns):
                estimate = result.covariance, result.twist, result.twist_covariance
                self._publish(stamp_ns, result.T_map_base, *estimate)

    def add(self, sample: Sample) -> None:
        """Only call this while it is `wanted`."""
        with self._lock:
            self._samples.append(sample)
            if not (self._result and 0 < sample.stamp_ns - self._result.stamp_ns < _HORIZON_NS):
                return
            fresh = [sample] if self._extrapolator else list(self._samples)
            self._extrapolator = self._extrapolator or self._result.extrapolator()
            for each in fresh:
                if isinstance(each, ImuSample):
                    self._extrapolator.add_imu(*each)
                else:
                    self._extrapolator.add_odometry(*each)
            if self._is_due(type(sample), sample.stamp_ns):
                self._publish(sample.stamp_ns, *self._estimate(sample.stamp_ns))

    def _estimate(self, stamp_ns: int) -> tuple[Array, ...]:
        """The filter's prediction as often as the time allows, and constant velocity in between.

        Scans wait for the samples that queue behind a prediction.
        """
        if not self._prediction or stamp_ns >= self._predict_ns:
            start = time.thread_time_ns()
            self._prediction = stamp_ns, self._extrapolator.at(stamp_ns)
            pause = round((time.thread_time_ns() - start) / _TIME_SHARE)
            self._predict_ns = stamp_ns + min(pause, _LONGEST_PAUSE_NS)
        since_ns, (T, covariance, twist, twist_covariance) = self._prediction
        T = T @ se3.exp(twist * (stamp_ns - since_ns) * 1e-9)
        return T, covariance, twist, twist_covariance

    def _is_due(self, source: type, stamp_ns: int) -> bool:
        self._heard[source] = stamp_ns
        faster = [self._heard[s] for s in _SOURCES[: _SOURCES.index(source)] if s in self._heard]
        paced = any(stamp_ns - heard < _SILENCE_NS for heard in faster)
        return not paced and stamp_ns > self._sent_ns and stamp_ns >= self._due_ns

    def _publish(self, stamp_ns: int, *estimate: Array) -> None:
        """`estimate` is the pose, the twist, and after each its covariance."""
        # Half a period of credit lets every sample of a jittery 100 Hz through.
        self._due_ns = max(self._due_ns, stamp_ns - _PERIOD_NS // 2) + _PERIOD_NS
        self._sent_ns = stamp_ns
        self._send(stamp_ns, *estimate)

    def _send(self, stamp_ns: int, *estimate: Array) -> None:
        head = encoding.Head(stamp_ns, self._config.map_frame)
        self._publisher.publish(encoding.odometry(head, self._config.base_frame, *estimate))


class OdometryBroadcaster(OdometryPublisher):
    """`odom`, and odom->base_link, from results in the odom frame."""

    def __init__(self, node: Node, config: Config, tf: Any, health: Health) -> None:
        super().__init__(node, config, "odom")
        self._tf, self._health = tf, health

    @property
    def wanted(self) -> bool:
        return True

    def _send(self, stamp_ns: int, *estimate: Array) -> None:
        head, base = encoding.Head(stamp_ns, self._config.odom_frame), self._config.base_frame
        self._health.own_stamps.append(stamp_ns)
        self._tf.publish(encoding.transform(head, base, estimate[0]))
        if super().wanted:
            self._publisher.publish(encoding.odometry(head, base, *estimate))

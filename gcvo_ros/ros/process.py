"""A node as a process: its log, its signals and its exit status."""

import logging
import signal
import sys
from collections.abc import Callable
from threading import Event
from typing import Any

from ..errors import InputError


class _ToRos(logging.Handler):
    def __init__(self, logger: Any) -> None:
        super().__init__()
        self._logger = logger

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.WARNING:  # rclpy allows one severity for each line of code
            self._logger.warning(record.getMessage())
        else:
            self._logger.info(record.getMessage())


def run_node(
    name: str, body: Callable[[Any, Callable[[float | None], bool]], int],
    create: Callable[[], Any] | None = None,
) -> int:  # fmt: skip
    """`body` gets the node and `spin(seconds)`, which returns False once it is time to stop.

    The node is a plain one, unless `create` makes it.
    """
    stop = Event()
    for number in (signal.SIGINT, signal.SIGTERM):  # `ros2 launch` may deliver Ctrl-C twice
        signal.signal(number, lambda *_: stop.set())
    try:
        import rclpy
        from rclpy.executors import SingleThreadedExecutor
        from rclpy.signals import SignalHandlerOptions

        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
        node = create() if create else rclpy.create_node(name)
    except ImportError as error:
        print(f"{name}: error: {error}; source ROS 2, or run `make setup`", file=sys.stderr)
        return 2
    except RuntimeError as error:
        hint = " (in a list of numbers, ROS wants all with a decimal point or all without)"
        print(f"{name}: error: {error}" + hint * ("same type" in str(error)), file=sys.stderr)
        return 2
    log, executor = logging.getLogger("gcvo_ros"), SingleThreadedExecutor()
    log.handlers[:] = [_ToRos(node.get_logger())]
    log.setLevel(logging.INFO)
    executor.add_node(node)

    def spin(seconds: float | None) -> bool:
        try:
            executor.spin_once(seconds)
        except (RuntimeError, UnicodeError) as error:  # a message that rclpy cannot convert
            log.warning("a message was lost: %s", error)
        return not stop.is_set()

    try:
        return body(node, spin)
    except InputError as error:
        node.get_logger().error(str(error))
        return 2
    finally:
        for number in (signal.SIGINT, signal.SIGTERM):  # Python drops its handlers as it exits
            signal.signal(number, signal.SIG_IGN)
        executor.shutdown(timeout_sec=0)  # Humble's waits for a suspended service for ever
        node.destroy_node()
        rclpy.shutdown()

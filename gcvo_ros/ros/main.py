"""`gcvo_localizer`"""

from collections.abc import Callable
from typing import Any

from ..io.settings import NODE
from .process import run_node


def _localize(node: Any, spin: Callable[[float], bool]) -> int:
    from rclpy.exceptions import NameValidationException

    from ..errors import InputError
    from .node import LocalizerNode

    try:
        localizer = LocalizerNode(node)
    except NameValidationException as error:
        raise InputError(f"scan_topics or odom_topic: {error}") from error
    try:
        while spin(0.2):
            pass
    finally:
        localizer.close()
    return 0


def main() -> int:
    return run_node(NODE, _localize)

"""`gcvo_localizer`"""

from collections.abc import Callable
from typing import Any

from ..formats.settings import NODE
from .process import run_node

_LAST_SPINS = 20  # callbacks, among which a service that waited for the closing is answered


def _create() -> Any:
    from .node import LocalizerNode

    return LocalizerNode()


def _localize(node: Any, spin: Callable[[float | None], bool]) -> int:
    try:
        node.start()
        while spin(None):  # its tick ends each wait; a timeout would cost rclpy a new timer
            pass
    finally:
        node.close()
    for _ in range(_LAST_SPINS):
        spin(0.0)
    return 0


def main() -> int:
    return run_node(NODE, _localize, _create)

"""`gcvo_localizer`"""

from collections.abc import Callable
from typing import Any

from ..formats.settings import NODE
from .process import run_node


def _localize(node: Any, spin: Callable[[float], bool]) -> int:
    from .node import LocalizerNode

    localizer = LocalizerNode(node)
    try:
        while spin(0.2):
            pass
    finally:
        localizer.close()
    return 0


def main() -> int:
    return run_node(NODE, _localize)

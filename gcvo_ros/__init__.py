"""LiDAR localization with G-CVO. These names are the whole Python interface.

Those that need numba load on first use: the launch files read settings in a Python without it.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from .config import Config
from .errors import InputError

if TYPE_CHECKING:
    from .localizer import Localizer
    from .pair import Alignment, align
    from .registration.icp import absolute_orientation
    from .result import Result

__all__ = [
    "Alignment", "Config", "InputError", "Localizer", "Result", "absolute_orientation", "align",
]  # fmt: skip
_HOMES = {
    "Alignment": ".pair", "align": ".pair", "Localizer": ".localizer", "Result": ".result",
    "absolute_orientation": ".registration.icp",
}  # fmt: skip


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return __all__

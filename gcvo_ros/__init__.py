"""LiDAR localization with G-CVO. These names are the whole Python interface."""

from .config import Config
from .errors import InputError
from .localizer import Localizer
from .pair import Alignment, align
from .registration.icp import absolute_orientation
from .result import Result

__all__ = [
    "Alignment",
    "Config",
    "InputError",
    "Localizer",
    "Result",
    "absolute_orientation",
    "align",
]

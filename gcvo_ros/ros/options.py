"""The parameters that are not settings, because they mean nothing without ROS."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from ..errors import InputError

DESCRIPTIONS = {
    "autostart": "Configure and activate at the start. False: wait for a lifecycle manager.",
    "amcl": "Also offer the topics and services of AMCL, and a latched map.",
    "player": "The node of a paused `ros2 bag play`, to be resumed once it is connected.",
}


class Options(NamedTuple):
    autostart: bool = True
    amcl: bool = False
    player: str = ""

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Options":
        """From parameters, among which may be others."""
        values = {name: given[name] for name in cls._fields if name in given}
        for name, value in values.items():
            if not isinstance(value, kind := type(cls._field_defaults[name])):
                wanted = "true or false" if kind is bool else "text"
                raise InputError(f"{name} is {value!r}; it must be {wanted}")
        return cls(**values)


def as_parameter(value: Any) -> Any:
    """A setting's value for ROS, whose files have no null and no empty list."""
    if isinstance(value, tuple):
        return list(value) or ""
    return "auto" if value is None else value

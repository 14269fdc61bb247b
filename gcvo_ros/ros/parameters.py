"""The settings as ROS parameters."""

import difflib
import logging
from collections.abc import Callable
from typing import Any

from rcl_interfaces.msg import (
    FloatingPointRange,
    IntegerRange,
    ParameterDescriptor,
    SetParametersResult,
)
from rclpy.node import Node
from rclpy.parameter import Parameter

from ..config import SETTINGS, Config, Setting
from ..errors import InputError
from ..formats.settings import ROS_OWN
from ..mapping.storage import check_save_path


def declare(node: Node, changed: Callable[[Config], None]) -> Config:
    """Declare every setting. `changed` is told of each later change that is valid."""
    given = {name: parameter.value for name, parameter in node._parameter_overrides.items()}
    for name in [name for name in given if name not in SETTINGS]:
        if not difflib.get_close_matches(name.lower(), SETTINGS, cutoff=0.8):  # else refused below
            del given[name]  # a file's /** section also holds other nodes' parameters
            if not name.startswith(ROS_OWN):
                logging.getLogger(__name__).warning("unknown setting %r is ignored", name)
    config = Config().updated(given)
    for topic in filter(None, (*config.scan_topics, config.odom_topic)):
        try:
            node.resolve_topic_name(topic)
        except (RuntimeError, ValueError) as error:
            raise InputError(f"scan_topics or odom_topic: {topic!r} is not a valid name") from error
    for name, about in SETTINGS.items():
        value = getattr(config, name)
        value = list(value) if about.many else value
        node.declare_parameter(name, value, _descriptor(about), ignore_override=True)

    def check(parameters: list[Parameter]) -> SetParametersResult:
        nonlocal config
        try:
            wanted = config.updated({p.name: p.value for p in parameters if p.name in SETTINGS})
            check_save_path(wanted.save_path)
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        changed(config := wanted)  # Humble has no callback for after a change
        return SetParametersResult(successful=True)

    node.add_on_set_parameters_callback(check)
    return config


def _descriptor(about: Setting) -> ParameterDescriptor:
    """Types are dynamic so that 1 may stand for 1.0; Config checks them."""
    ranges: dict[str, Any] = {}
    if about.limits and not about.many:
        low, high = map(about.kind, about.limits)
        if about.kind is int:
            ranges["integer_range"] = [IntegerRange(from_value=low, to_value=high)]
        else:
            ranges["floating_point_range"] = [FloatingPointRange(from_value=low, to_value=high)]
    return ParameterDescriptor(
        description=about.text + (f" In {about.unit}." if about.unit else ""),
        additional_constraints="" if about.many else ", ".join(about.choices),
        read_only=not about.live, dynamic_typing=True, **ranges,
    )  # fmt: skip

"""The settings as ROS parameters, and the few parameters that only the node has."""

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
from .options import DESCRIPTIONS, Options, as_parameter


def declare(node: Node, changed: Callable[[Config], None]) -> tuple[Config, Options]:
    """Declare every parameter. `changed` is told of each valid change, and may still refuse it."""
    given = {name: parameter.value for name, parameter in node._parameter_overrides.items()}
    options = Options.of(given)
    for name in [name for name in given if name not in SETTINGS]:
        if name in DESCRIPTIONS or name.startswith(ROS_OWN):
            del given[name]
        elif not difflib.get_close_matches(
            name.lower(), SETTINGS, cutoff=0.8
        ):  # else refused below
            del given[name]  # a file's /** section also holds other nodes' parameters
            logging.getLogger(__name__).warning("unknown setting %r is ignored", name)
    config = Config().updated(given)
    _check_names(node, config, options)
    for name, about in SETTINGS.items():
        value = as_parameter(getattr(config, name))
        node.declare_parameter(name, value, _descriptor(about), ignore_override=True)
    for name, text in DESCRIPTIONS.items():
        descriptor = ParameterDescriptor(description=text, read_only=True)
        node.declare_parameter(name, getattr(options, name), descriptor, ignore_override=True)

    def check(parameters: list[Parameter]) -> SetParametersResult:
        nonlocal config
        try:
            wanted = config.updated({p.name: p.value for p in parameters if p.name in SETTINGS})
            check_save_path(wanted.save_path)
            changed(wanted)  # Humble has no callback for after a change
        except (InputError, OSError) as error:
            return SetParametersResult(successful=False, reason=str(error))
        config = wanted
        return SetParametersResult(successful=True)

    node.add_on_set_parameters_callback(check)
    return config, options


def unchanged(node: Node, config: Config, parameter: Parameter) -> bool:
    """Whether it has that value already, however it is written."""
    name, value = parameter.name, parameter.value
    if name not in SETTINGS:
        return node.has_parameter(name) and node.get_parameter(name).value == value
    try:
        return config.updated({name: value}) == config
    except InputError:
        return False


def _check_names(node: Node, config: Config, options: Options) -> None:
    names = [("scan_topics", topic) for topic in config.scan_topics]
    names += [("odom_topic", config.odom_topic), ("imu_topic", config.imu_topic)]
    for setting, name in [*names, ("player", options.player)]:
        try:
            node.resolve_topic_name(name or "unset")
        except (RuntimeError, ValueError) as error:
            raise InputError(f"{setting}: {name!r} is not a valid name") from error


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

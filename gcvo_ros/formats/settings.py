"""Settings from a YAML file, in ROS's layout or as plain `name: value` lines, and from --set."""

from collections.abc import Iterator, Sequence
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

import yaml

from ..config import SETTINGS, Config
from ..errors import InputError
from .files import naming, read_yaml

NODE = "gcvo_localizer"
ROS_OWN = ("use_sim_time", "qos_overrides", "start_type_description_service")
NODE_OWN = ("autostart", "amcl", "player")  # parameters of the node that are not settings
_DEEPEST = 5  # namespaces


def node_sections(path: Path) -> list[tuple[str, dict[str, Any]]]:
    """Each node's name in a file, with its ros__parameters."""
    with naming(path):
        return [(name, _mapping(values, name)) for name, values in _sections(read_yaml(path), ())]


def own_section(path: Path) -> dict[str, Any]:
    """All that a file has for this node, unchecked. Its name beats a wildcard."""
    content = read_yaml(path)
    sections = dict(_sections(content, ()))
    ours = [name for name in sections if fnmatch(NODE, name.rpartition("/")[2])]
    with naming(path):
        if len(sections) > 1 and not ours:
            raise InputError(f"it has settings for {', '.join(sections)}, but none for {NODE}")
        values = {} if sections else _mapping(content.get(NODE, content), NODE)
        for name in sorted(ours or sections, key=lambda name: "*" not in name):
            values = values | _mapping(sections[name], name)
    return values


def file_settings(path: Path) -> dict[str, Any]:
    """The settings in a file, checked."""
    section = own_section(path).items()
    values = {k: v for k, v in section if not (str(k).startswith(ROS_OWN) or k in NODE_OWN)}
    with naming(path):
        Config().updated(values)
    return values


def _mapping(values: Any, name: str) -> dict[str, Any]:
    if not isinstance(values or {}, dict):
        raise InputError(f"expected lines of `name: value` under {name}")
    return values or {}


def _sections(content: dict[Any, Any], names: tuple[str, ...]) -> Iterator[tuple[str, Any]]:
    for key, value in content.items():
        if key == "ros__parameters":
            yield "/".join(names), value
        elif isinstance(value, dict) and len(names) < _DEEPEST:
            yield from _sections(value, (*names, str(key)))


def typed_settings(assignments: Sequence[str]) -> dict[str, Any]:
    """From NAME=VALUE. A list may be written [a, b], or a,b."""
    values: dict[str, Any] = {}
    for assignment in assignments:
        name, equals, text = map(str.strip, assignment.replace(":=", "=", 1).partition("="))
        if not equals:
            raise InputError(f"--set {assignment}: write NAME=VALUE")
        about = SETTINGS.get(name)
        if about and about.many:
            items = text.strip("[]").replace(",", " ").split()
            values[name] = [item.strip("'\"") for item in items]
        elif about and about.kind is bool:
            values[name] = yaml.safe_load(text.lower()) if text.isalpha() else text
        else:
            values[name] = text
    return values

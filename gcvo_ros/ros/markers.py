"""The state as text above the vehicle, and an arrow for each direction that the scan cannot see."""

import numpy as np
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from ..geometry.compiled import Array
from ..result import Result
from .messages import point

_COLOURS = {"tracking": (0.2, 0.8, 0.3), "coasting": (1.0, 0.7, 0.1), "lost": (1.0, 0.2, 0.2)}
_SEARCHING, _WEAK = (0.7, 0.7, 0.7), (0.8, 0.3, 0.9)
_LENGTH = 2.0  # m


def markers(head: Header, result: Result) -> MarkerArray:
    place = np.zeros(3) if result.T_map_base is None else result.T_map_base[:3, 3]
    label = _marker(head, "state", Marker.TEXT_VIEW_FACING, _COLOURS.get(result.state, _SEARCHING))
    label.text = ": ".join(filter(None, (result.state, result.reason)))
    label.pose.position, label.scale.z = point(place + [0, 0, 2.5]), 0.8
    arrows = [_arrow(head, k, place, twist) for k, twist in enumerate(result.weak_twists)]
    wipe = Marker(header=head, ns="all", action=Marker.DELETEALL)
    return MarkerArray(markers=[wipe, label, *arrows])


def _marker(head: Header, name: str, kind: int, colour: tuple[float, float, float]) -> Marker:
    red, green, blue = colour
    return Marker(header=head, ns=name, type=kind, color=ColorRGBA(r=red, g=green, b=blue, a=1.0))


def _arrow(head: Header, number: int, place: Array, twist: Array) -> Marker:
    """Along a slide, or along the axis of a turn."""
    turns = np.linalg.norm(twist[:3]) < 0.8  # a pure slide has length 1
    direction = twist[3:] if turns else twist[:3]
    direction = direction * _LENGTH / max(float(np.linalg.norm(direction)), 1e-9)
    arrow = _marker(head, "weak turn" if turns else "weak slide", Marker.ARROW, _WEAK)
    arrow.id, arrow.points = number, [point(place - direction), point(place + direction)]
    arrow.scale.x, arrow.scale.y, arrow.scale.z = 0.1, 0.3, 0.4
    return arrow

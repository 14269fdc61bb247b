"""The vehicle, its state, the directions that the scan cannot see, and the loop closures."""

import numpy as np
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from ..geometry.compiled import Array
from ..result import Result
from .messages import point

_COLOURS = {"tracking": (0.2, 0.9, 0.3), "coasting": (1.0, 0.7, 0.1), "lost": (1.0, 0.2, 0.2)}
_SEARCHING, _WEAK = (0.7, 0.7, 0.7), (1.0, 0.95, 0.1)
_CLOSURE = 0.9, 0.2, 0.7
_CLOSURE_WIDTH, _CLOSURE_END = 0.08, 0.3  # m: of its line, and of the dot at each end
_LASER_SIZE, _INDOOR_SIZE, _OUTDOOR_SIZE = 1.5, 2.0, 3.5  # m: the length of the vehicle's arrow
_FLAT = 0.5  # m of height that a laser's scan spans at most
_OUTDOOR_RANGE = 10.0  # m, the median of a scan
_ABOVE_CEILING = 4.0  # m
_LEAST_SLIDE = 0.8  # of a weak twist's translation; a pure slide has length 1


def markers(head: Header, result: Result) -> MarkerArray:
    T = np.eye(4) if result.T_map_base is None else result.T_map_base
    place, colour = T[:3, 3], _COLOURS.get(result.state, _SEARCHING)
    size, height = _layout(result.aligned[:, :3] - place)
    above = place + [0, 0, height]
    label = _marker(head, "state", Marker.TEXT_VIEW_FACING, colour)
    label.text = "\n".join(filter(None, (result.state, result.reason)))
    label.pose.position, label.scale.z = point(above + [0, size, 0.4 * size]), 0.4 * size
    shown = [Marker(header=head, action=Marker.DELETEALL), label]  # a namespace would limit it
    if result.T_map_base is not None:
        middle, ahead = place + [0, 0, 0.2 * size], T[:3, 0] * size / 2
        shown.append(_arrow(head, "vehicle", colour, (middle - ahead, middle + ahead), size / 6))
    for number, twist in enumerate(result.weak_twists):
        turns = np.linalg.norm(twist[:3]) < _LEAST_SLIDE
        along = twist[3:] if turns else twist[:3]
        along = along * 1.5 * size / max(float(np.linalg.norm(along)), 1e-9)
        name = "weak turn" if turns else "weak slide"
        for side in (0, 1):
            tip = above + (along if side else -along)
            shown.append(_arrow(head, name, _WEAK, (above, tip), size / 10))
            shown[-1].id = 2 * number + side
    return MarkerArray(markers=shown)


def closure_markers(frame: str, ends: Array) -> list[Marker]:
    """A line for each of the M x 2 x 3 `ends`, and dots, since a line may be very short."""
    if not len(ends):
        return []
    head, origin = Header(frame_id=frame), ends[0, 0]  # with no stamp, they can be sent again
    points = [point(end) for end in ends.reshape(-1, 3) - origin]
    lines = _marker(head, "loop closures", Marker.LINE_LIST, _CLOSURE)
    dots = _marker(head, "loop closures", Marker.SPHERE_LIST, _CLOSURE)
    lines.scale.x, dots.id = _CLOSURE_WIDTH, 1
    dots.scale.x = dots.scale.y = dots.scale.z = _CLOSURE_END
    for marker in (lines, dots):
        marker.pose.position, marker.points = point(origin), points
    return [lines, dots]


def _layout(offsets: Array) -> tuple[float, float]:
    """The size of the markers, and the height of the upper ones, for a scan about the vehicle.

    There are only a few, so that the markers do not breathe with each scan.
    """
    if not len(offsets) or np.ptp(offsets[:, 2]) < _FLAT:
        return _LASER_SIZE, _LASER_SIZE / 2
    outdoors = np.median(np.linalg.norm(offsets, axis=1)) > _OUTDOOR_RANGE
    return _OUTDOOR_SIZE if outdoors else _INDOOR_SIZE, _ABOVE_CEILING


def _marker(head: Header, name: str, kind: int, colour: tuple[float, float, float]) -> Marker:
    red, green, blue = colour
    return Marker(header=head, ns=name, type=kind, color=ColorRGBA(r=red, g=green, b=blue, a=1.0))


def _arrow(
    head: Header, name: str, colour: tuple[float, float, float], ends: tuple[Array, Array],
    width: float,
) -> Marker:  # fmt: skip
    """Drawn about its own pose, since RViz keeps a marker's points in float32."""
    arrow = _marker(head, name, Marker.ARROW, colour)
    arrow.pose.position, arrow.points = point(ends[0]), [point(end - ends[0]) for end in ends]
    arrow.scale.x, arrow.scale.y, arrow.scale.z = width, 2.5 * width, 2 * width
    return arrow

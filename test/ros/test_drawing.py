"""What is sent to RViz."""

from unittest.mock import Mock

import numpy as np
import pytest

from gcvo_ros import Result
from gcvo_ros.geometry import se3


def test_weak_arrows_are_cleared_when_the_scan_sees_again(ros):
    from gcvo_ros.ros.markers import Marker, markers
    from gcvo_ros.ros.messages import header

    shown, names = {}, []
    for weak in (np.eye(6)[[0, 5]], np.zeros((0, 6))):
        result = Result(0, "tracking", T_map_base=se3.from_euler(1, 2, 0, 1), weak_twists=weak)
        sent = markers(header(0, "map"), result).markers
        assert len({(marker.ns, marker.id) for marker in sent}) == len(sent)
        for marker in sent:  # as RViz does
            if marker.action == Marker.DELETEALL:
                shown = {key: m for key, m in shown.items() if marker.ns not in ("", m.ns)}
            else:
                shown[marker.ns, marker.id] = marker
        names.append({name for name, _ in shown})
    assert names == [{"state", "vehicle", "weak slide", "weak turn"}, {"state", "vehicle"}]


@pytest.mark.parametrize("east", [0.0, 8e4, 5e6])
def test_clouds_are_float32_for_rviz_and_keep_their_exact_place(ros, east):
    from gcvo_ros.ros.messages import cloud, header
    from gcvo_ros.sensors.messages import DATATYPES, decode

    rows = np.random.default_rng(0).random((50, 4)) + [east, 0, 0, 0]
    message = cloud(header(0, "map"), rows, shaded=True)
    records = np.frombuffer(message.data, [(f.name, DATATYPES[f.datatype]) for f in message.fields])
    assert [records.dtype[axis] for axis in "xyz"] == [np.float32] * 3
    np.testing.assert_allclose(records["x64" if east else "x"], rows[:, 0], rtol=0, atol=1e-6)
    assert rows[:, 2].min() < records["shade"].min() < records["shade"].max() < rows[:, 2].max()
    np.testing.assert_allclose(decode(message).points, rows, rtol=1e-6)


def test_closures_are_drawn_about_a_pose_of_their_own_so_that_utm_stays_exact(ros):
    from gcvo_ros.ros.markers import closure_markers

    ends = np.random.default_rng(0).random((3, 2, 3)) + [5e5, 5e6, 0]
    lines, dots = closure_markers("map", ends)
    origin, *points = ([p.x, p.y, p.z] for p in (lines.pose.position, *lines.points))
    np.testing.assert_allclose(np.float32(points) + origin, ends.reshape(-1, 3), rtol=0, atol=1e-6)
    assert lines.id != dots.id and closure_markers("map", ends[:0]) == []


def test_the_path_moves_with_the_map_when_a_loop_closes(ros, monkeypatch):
    from gcvo_ros.ros import path_publisher
    from gcvo_ros.ros.encoding import Head

    monkeypatch.setattr(path_publisher, "_PERIOD", -1.0)
    path = path_publisher.PathPublisher(node := Mock())
    moved = np.array([np.full((4, 4), np.nan), se3.from_euler(1, 5, 0, 0)])
    for x in (0, 1):
        localizer = Mock(closures=Mock(return_value=[None] * x), optimized=Mock(return_value=moved))
        path.extend(Head(0, "map"), se3.from_euler(x, 0, 0, 0), x or None, localizer)
    sent = node.create_publisher().publish.call_args.args[0]
    assert [(p.pose.position.x, p.pose.position.y) for p in sent.poses] == [(0, 0), (1, 5)]

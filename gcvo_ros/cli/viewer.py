"""The report's viewer: the map to turn and zoom, and a slider that lays each kept scan on it."""

import html
from typing import Any

import numpy as np
from plotly.io import to_html

from ..geometry import se3
from ..geometry.compiled import Array
from ..mapping.exports import overview
from ..mapping.snapshot import Snapshot
from .comparison import known
from .journal import Journal
from .plots import AROUND, COLOURS

_MAP_POINTS, _PATH_POINTS = 120_000, 5_000
_COLOURS = COLOURS | {"tracking": "#2f9e44"}
_SCAN, _VEHICLE = 2, 3  # the traces that the slider changes


def viewer(journal: Journal, snapshot: Snapshot, poses: Array) -> str:
    """HTML with plotly's script inside. `poses` has one for each scan, or NaN."""
    if not (snapshot.tiles and (posed := known(poses)).any()):
        return "<p>No scan has a pose on the map.</p>"
    places = poses[posed, :3, 3]
    centre = (places.min(axis=0) + places.max(axis=0)) / 2
    origin = (centre / 1000).round() * 1000  # WebGL has only float32
    near = snapshot.near(centre, float(np.hypot(*np.ptp(places, axis=0)[:2])) / 2 + AROUND)
    points = np.vstack([overview(near, _MAP_POINTS)[:, :3], places[:1]]) - origin
    path = journal.path(poses)[:: len(places) // _PATH_POINTS + 1] - origin
    low, high = np.percentile(points[:, 2], [2, 98]).tolist()
    shades = {"colorscale": [[0, "#c5ccd6"], [1, "#39424e"]], "cmin": low - 1e-3, "cmax": high}
    shades["color"] = "#5a6675" if snapshot.flat else _columns(points)["z"]
    steps = [_step(journal, k, poses[k], origin) for k in journal.kept]
    first = steps[0]["args"]
    traces = [
        _trace("map", _columns(points), marker={"size": 1.3} | shades),
        _trace("path", _columns(path), mode="lines", line={"color": "#1565d8", "width": 3}),
        *(
            _trace(name, {axis: first[0][axis][k] for axis in "xyz"}, marker={
                "size": size, "color": first[0]["marker.color"][k],
            })
            for k, (name, size) in enumerate((("scan", 2.2), ("vehicle", 7)))
        ),
    ]  # fmt: skip
    layout = _layout(np.vstack([points, places - origin]), origin) | {
        "title": {"text": first[1]["title.text"], "font": {"size": 14}},
        "sliders": [{"steps": steps, "currentvalue": {"visible": False}, "ticklen": 0}],
    }
    figure, config = {"data": traces, "layout": layout}, {"displaylogo": False}
    return str(to_html(figure, config, full_html=False, validate=False, div_id="viewer"))


def _columns(points: Array) -> dict[str, list[float]]:
    return dict(zip("xyz", points.astype(float).round(2).T.tolist(), strict=True))


def _trace(name: str, columns: dict[str, Any], **style: Any) -> dict[str, Any]:
    return {"type": "scatter3d", "name": name, "mode": "markers", **columns, **style}


def _step(journal: Journal, k: int, T: Array, origin: Array) -> dict[str, Any]:
    entry, scan = journal.entries[k], journal.kept[k]
    shown = [se3.transform(T, scan), T[None, :3, 3]] if np.isfinite(T).all() else [scan[:0]] * 2
    parts = [_columns(points - origin) for points in shown]
    data: dict[str, Any] = {axis: [part[axis] for part in parts] for axis in "xyz"}
    data["marker.color"] = ["#e8590c", _COLOURS[entry.state]]
    title = f"scan {k + 1}: {entry.state}" + f", {html.escape(entry.reason)}" * bool(entry.reason)
    changes = [data, {"title.text": title}, [_SCAN, _VEHICLE]]
    return {"label": str(k + 1), "method": "update", "args": changes}


def _layout(points: Array, origin: Array) -> dict[str, Any]:
    """Fixed ranges keep the view still while the scan changes."""
    low, high = points.min(axis=0) - 1, points.max(axis=0) + 1
    scene: dict[str, Any] = {
        f"{axis}axis": {"range": [a, b], "title": {"text": f"{axis} - {o:.0f}" if o else axis}}
        for axis, a, b, o in zip("xyz", low.tolist(), high.tolist(), origin, strict=True)
    }
    ratios = 2 * (high - low) / (high - low).max()
    scene |= {"aspectmode": "manual", "aspectratio": dict(zip("xyz", ratios.tolist(), strict=True))}
    scene |= {"camera": {"eye": {"x": 0, "y": -1.3, "z": 2.1}}, "uirevision": "kept"}
    margin = {"l": 0, "r": 0, "t": 40, "b": 110}
    return {"scene": scene, "height": 700, "margin": margin, "uirevision": "kept"}

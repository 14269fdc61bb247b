"""One HTML page, with its pictures and its script inside."""

import base64
import dataclasses
import html
import io
import math
from typing import Any

from matplotlib.figure import Figure
from PIL.Image import Image

from ..config import Config
from ..geometry.compiled import Array
from ..mapping.grids import occupancy
from ..mapping.snapshot import Snapshot
from .comparison import known
from .journal import Journal
from .plots import AROUND, Overlay, grid_picture, overhead, timeline
from .viewer import viewer

_GRID_RADIUS = 300.0  # m
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; max-width: 980px; margin: 2em auto;
       padding: 0 1em }
h1 { font-size: 1.4em; overflow-wrap: anywhere } h2 { font-size: 1.1em; margin-top: 1.6em }
img { max-width: 100% }
th { text-align: left; font-weight: 400; color: #5a6675; padding-right: 2em; vertical-align: top }
section { padding: 0.7em 1em; border-left: 6px solid } section ul { margin: 0.3em 0 0 }
.good { border-color: #2f9e44; background: #ebfbee }
.doubtful { border-color: #f0a030; background: #fff4e6 }
.failed { border-color: #d03030; background: #fff0f0 }
"""


def facts(summary: dict[str, Any]) -> list[tuple[str, str]]:
    def counted(counts: dict[str, int]) -> str:
        return ", ".join(f"{count} {name}" for name, count in counts.items())

    def absolute(error: dict[str, Any]) -> str:
        aligned = "" if (metres := error["ate_aligned_m"]) is None else f", {metres:.3f} m aligned"
        return f"{error['ate_m']:.3f} m RMS{aligned}"

    rows = [
        ("scans", counted(summary["states"])),
        ("distance", f"{summary['distance_m']:.1f} m"),
        ("time per scan", "{median_ms:.1f} ms median, {p99_ms:.1f} ms at 99 %".format(**summary)),
    ]
    if "closures" in summary:
        rows.append(("loop closures", str(summary["closures"])))
    if summary["refused"]:
        rows.append(("refused scans", counted(summary["refused"])))
    if wheels := summary.get("wheel_error"):
        rows.append(("error, wheels alone", f"{wheels['ate_m']:.3f} m RMS"))
    if error := summary.get("error"):
        rows.append(("error, corrected", absolute(error)))
        if "optimized_error" in summary:
            rows.append(("error, optimized", absolute(summary["optimized_error"])))
        rows.append(("relative error", "{rpe_m:.4f} m, {rpe_deg:.4f} deg a pose".format(**error)))
        drift = "{kitti_drift_percent:.4f} %, {kitti_drift_deg_per_m:.4f} deg/m"
        short = error["kitti_drift_percent"] is None
        rows.append(("KITTI drift", "needs over 100 m" if short else drift.format(**error)))
    return rows + ([("map", summary["map"])] if "map" in summary else [])


def closing_lines(summary: dict[str, Any]) -> list[tuple[str, str]]:
    """For the terminal, where the last are the ones that are read."""
    return [
        *(("sensor", f"{topic}: {text}") for topic, text in _sensors(summary)),
        *(("warning", text) for text in summary["warnings"]),
        ("verdict", summary["verdict"]),
        *(("because", text) for text in summary["reasons"]),
    ]


def report(summary: dict[str, Any], journal: Journal, snapshot: Snapshot, overlay: Overlay) -> str:
    defaults = dataclasses.asdict(Config())
    changed = [(k, str(v)) for k, v in summary["settings"].items() if v != defaults[k]]
    reasons = {e.state: e.reason for e in journal.entries if e.reason}
    sensors = _sensors(summary)
    title, verdict = html.escape(f"gcvo_ros: {summary['input']}"), summary["verdict"]
    poses = journal.column("T_map_base") if overlay.optimized is None else overlay.optimized
    return f"""<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<title>{title}</title><style>{_STYLE}</style>
<h1>{title}</h1>
<section class="{verdict}"><strong>Verdict: {verdict}</strong>{_list(summary["reasons"])}</section>
<h2>Warnings</h2>{_list(summary["warnings"]) or "<p>There were none.</p>"}
<h2>Sensors</h2>{_table(sensors) if sensors else "<p>The input has no topics.</p>"}
<h2>Figures</h2>
{_table(facts(summary) + [(f"last {state} because", why) for state, why in reasons.items()])}
<h2>Map and trajectory</h2>{_picture(overhead(journal, snapshot, overlay), "The map from above")}
<h2>Scans on the map</h2><p>Drag to turn, scroll to zoom, and move the slider along the run.</p>
{viewer(journal, snapshot, poses)}
<h2>Occupancy grid</h2>{_grid(snapshot, poses)}
<h2>Uncertainty, overlap and timing</h2>{_picture(timeline(journal), "Each scan in turn")}
<h2>Settings</h2>{_table(changed) if changed else "<p>All are at their defaults.</p>"}
</html>
"""


def _sensors(summary: dict[str, Any]) -> list[tuple[str, str]]:
    accounts = summary["sensors"].items()
    return [(topic, "not used: " * (not own["used"]) + own["why"]) for topic, own in accounts]


def _grid(snapshot: Snapshot, poses: Array) -> str:
    if not snapshot.tiles:
        return "<p>There is no map.</p>"
    places = poses[known(poses), :3, 3]
    if not (snapshot.fans and snapshot.fans.whole):  # it is made from the points, so only nearby
        low, high = (places.min(axis=0), places.max(axis=0)) if len(places) else snapshot.bounds
        radius = min(math.dist(low[:2], high[:2]) / 2, _GRID_RADIUS) + AROUND
        snapshot = snapshot.near((low + high) / 2, radius)
    return _picture(grid_picture(occupancy(snapshot)), "Free is white, and occupied is black")


def _list(texts: list[str]) -> str:
    items = "".join(f"<li>{html.escape(text)}</li>" for text in texts)
    return items and f"<ul>{items}</ul>"


def _table(rows: list[tuple[str, str]]) -> str:
    lines = (f"<tr><th>{html.escape(k)}</th><td>{html.escape(v)}</td></tr>" for k, v in rows)
    return f"<table>{''.join(lines)}</table>"


def _picture(picture: Figure | Image, text: str) -> str:
    png = io.BytesIO()
    if isinstance(picture, Figure):
        picture.savefig(png, format="png", dpi=110)
    else:
        picture.save(png, format="png")
    data = base64.b64encode(png.getvalue()).decode()
    return f'<img alt="{text}" src="data:image/png;base64,{data}">'

"""One HTML page, with its pictures inside."""

import base64
import dataclasses
import html
import io
from typing import Any

from matplotlib.figure import Figure

from ..config import Config
from ..mapping.snapshot import Snapshot
from .journal import Journal
from .plots import Overlay, overhead, timeline

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; max-width: 980px; margin: 2em auto;
       padding: 0 1em }
h1 { font-size: 1.4em; overflow-wrap: anywhere } h2 { font-size: 1.1em; margin-top: 1.6em }
img { max-width: 100% }
th { text-align: left; font-weight: 400; color: #5a6675; padding-right: 2em }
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


def report(summary: dict[str, Any], journal: Journal, snapshot: Snapshot, overlay: Overlay) -> str:
    defaults = dataclasses.asdict(Config())
    changed = [(k, str(v)) for k, v in summary["settings"].items() if v != defaults[k]]
    reasons = {e.state: e.reason for e in journal.entries if e.reason}
    title = html.escape(f"gcvo_ros: {summary['input']}")
    return f"""<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<title>{title}</title><style>{_STYLE}</style>
<h1>{title}</h1>
{_table(facts(summary) + [(f"last {state} because", why) for state, why in reasons.items()])}
<h2>Map and trajectory</h2>{_picture(overhead(journal, snapshot, overlay), "The map from above")}
<h2>Uncertainty, overlap and timing</h2>{_picture(timeline(journal), "Each scan in turn")}
<h2>Settings</h2>{_table(changed) if changed else "<p>All are at their defaults.</p>"}
</html>
"""


def _table(rows: list[tuple[str, str]]) -> str:
    lines = (f"<tr><th>{html.escape(k)}</th><td>{html.escape(v)}</td></tr>" for k, v in rows)
    return f"<table>{''.join(lines)}</table>"


def _picture(figure: Figure, text: str) -> str:
    figure.savefig(png := io.BytesIO(), format="png", dpi=110)
    data = base64.b64encode(png.getvalue()).decode()
    return f'<img alt="{text}" src="data:image/png;base64,{data}">'

"""Whether a run has worked, and why not."""

import logging
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .journal import Journal

GOOD, DOUBTFUL, FAILED = "good", "doubtful", "failed"
TILTED = 3.0  # degrees; a cheap accelerometer levels a map better than that
_OF_ALL = {FAILED: 0.25, DOUBTFUL: 0.5}  # the least shares of `tracking` scans, with the search
_ONCE_FOUND = {FAILED: 0.5, DOUBTFUL: 0.9}  # and from the first on
_REFUSED = 0.05  # of the scans
_SAME_PLACE = 0.5  # m
_DRIFT = 0.01  # of the distance, that a map may be off by besides

Finding = tuple[str, str]  # a verdict, and its reason


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Those that the package logs meanwhile."""
    texts = list[str]()

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if (text := record.getMessage()) not in texts:
                texts.append(text)

    logging.getLogger("gcvo_ros").addHandler(handler := Collector(logging.WARNING))
    try:
        yield texts
    finally:
        logging.getLogger("gcvo_ros").removeHandler(handler)


def verdict(summary: dict[str, Any], journal: Journal, doubts: list[str]) -> dict[str, Any]:
    """The summary's fields. `doubts` are what the rest of it does not show."""
    findings = [*_of_states(journal), *_of_counts(summary), *_of_errors(summary)]
    findings += [(DOUBTFUL, text) for text in doubts]
    findings.sort(key=lambda finding: finding[0] != FAILED)
    worst = findings[0][0] if findings else GOOD
    return {"verdict": worst, "reasons": [reason for _, reason in findings]}


def _of_states(journal: Journal) -> Iterator[Finding]:
    tracks = journal.column("state") == "tracking"
    shares = (tracks.mean(), _OF_ALL), (tracks[tracks.argmax() :].mean(), _ONCE_FOUND)
    for level in (FAILED, DOUBTFUL):
        if any(share < least[level] for share, least in shares):
            reasons = Counter(e.reason for e in journal.entries if e.state != "tracking")
            text = f"only {tracks.sum()} of {len(tracks)} scans were tracking"
            yield level, f"{text}; most often, {reasons.most_common(1)[0][0]}"
            break
    if lost := np.flatnonzero(journal.column("state") == "lost").tolist():
        yield DOUBTFUL, f"the pose was lost for {len(lost)} scans, first at scan {lost[0] + 1}"


def _of_counts(summary: dict[str, Any]) -> Iterator[Finding]:
    if (refused := sum(summary["refused"].values())) > _REFUSED * summary["scans"]:
        yield DOUBTFUL, f"{refused} scans were refused"
    if (pieces := summary.get("pieces", 1)) > 1:
        text = f"the map is in {pieces} pieces that were not joined"
        yield DOUBTFUL, f"{text}. Record a drive that passes from one to the other"


def _of_errors(summary: dict[str, Any]) -> Iterator[Finding]:
    if not (error := summary.get("optimized_error") or summary.get("error")):
        return
    if (tilt := error.get("tilt_deg", 0.0)) > TILTED:
        yield DOUBTFUL, f"the map is tilted by {tilt:.1f} degrees against the reference"
    if error["ate_m"] > _SAME_PLACE + _DRIFT * summary["distance_m"] * ("closures" in summary):
        yield DOUBTFUL, f"the poses are {error['ate_m']:.2f} m from the reference, RMS"

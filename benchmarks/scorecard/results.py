"""The figures of each row, as benchmarks/results.json keeps them."""

import json
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from ..runs import ROOT, git
from .figures import Figure, figure_of
from .model import HIGHER, SHARE, Job, Outcome, Row, Table

FILE = ROOT / "benchmarks/results.json"
_LISTED = 3  # failing seeds of a row


class Measured(NamedTuple):
    figures: dict[str, Figure]  # by their columns' keys
    seeds: list[int]  # some of those that failed
    source: str  # the commit and the machine


Results = dict[str, Measured]  # by "table/row"


def measured(table: Table, row: Row, outcomes: Mapping[Job, Outcome], source: str) -> Measured:
    own = {job: all.get(row.part, {}) if row.part else all for job, all in outcomes.items()}
    figures = {
        column.key: figure_of(
            column, [outcome.get(column.key, math.nan) for outcome in own.values()]
        )
        for column in table.columns
    }
    seeds: list[int] = []
    shares = [column for column in table.columns if column.summary == SHARE]
    for column in shares if len(row.calls) == 1 and row.calls[0].fresh else ():
        bad = column.better != HIGHER
        seeds += [job.draw for job, outcome in own.items() if outcome.get(column.key) == bad]
    known = {key: figure for key, figure in figures.items() if figure}
    return Measured(known, list(dict.fromkeys(seeds))[:_LISTED], source)


def committed() -> Results:
    """Those of HEAD, so that no run can move its own goal; outside git, those of the file."""
    return _parsed(git("show", f"HEAD:./{FILE.relative_to(ROOT)}")) or written()


def written() -> Results:
    return _parsed(FILE.read_text()) if FILE.exists() else {}


def text_of(results: Results) -> str:
    """A line for each row, so that a diff shows which have changed."""
    lines = (f"{json.dumps(name)}: {json.dumps(row._asdict())}" for name, row in results.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def _parsed(text: str) -> Results:
    def row(figures: dict[str, list[Any]], seeds: list[int], source: str) -> Measured:
        return Measured({key: Figure(*values) for key, values in figures.items()}, seeds, source)

    return {name: row(**fields) for name, fields in json.loads(text or "{}").items()}

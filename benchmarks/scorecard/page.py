"""docs/results.md, from the tables and their figures."""

import textwrap
from collections.abc import Iterator, Sequence

from ..runs import ROOT, markdown
from .figures import text_of
from .model import Table
from .results import Results

FILE = ROOT / "docs/results.md"
_HEAD = """\
# Results

<!-- `make scorecard` writes this page. Its words are in benchmarks/tables. -->

Every figure here is measured with the default settings by the [scorecard](benchmarks.md), which
also says where the [recordings](benchmarks.md#data) come from.

- **Simulated rows** draw each run from a seed. A share of runs has its 95 % interval, and a mean
  its 95 % margin. Any other figure is the median, with the least and the greatest draw.
- **Real rows** run a recording as it is, and again with 1 % of its points left out at random. The
  range shows where those runs differ.
- A pose is **wrong** if it is `tracking` while off by over 15 cm and 4 sigma, or by over 3 degrees
  and 4 sigma. An **aligned** error is the RMS error in position after the best rigid fit.
"""


def page(tables: Sequence[Table], results: Results, tail: str) -> str:
    return "\n".join(
        [_HEAD, *(text for table in tables for text in _section(table, results)), tail]
    )


def _section(table: Table, results: Results) -> Iterator[str]:
    rows = {row.name: (row, results.get(f"{table.name}/{row.name}")) for row in table.rows}
    has_seeds = any(found and found.seeds for _, found in rows.values())
    titles = [f"`{table.name}`", *table.about, *(column.title for column in table.columns)]
    lines = []
    for name, (row, found) in rows.items():
        figures = found.figures if found else {}
        cells = [text_of(c, figures.get(c.key), row.is_sample) for c in table.columns]
        cells[0] = cells[0] if found else "not run"
        seeds = [", ".join(map(str, found.seeds if found else ()))] if has_seeds else []
        lines.append([name, *row.about, *cells, *seeds])
    sources = dict.fromkeys(found.source for _, found in rows.values() if found)
    yield f"## {table.title}\n"
    for paragraph in textwrap.dedent(table.text).strip().split("\n\n"):
        yield textwrap.fill(paragraph, 100, break_on_hyphens=False, break_long_words=False) + "\n"
    yield markdown(titles + (["Some seeds that fail"] if has_seeds else []), lines) + "\n"
    if sources:
        yield f"Measured at {', and at '.join(sources)}.\n"

"""Measure the figures of docs/results.md, and fail if one is worse than its committed value.

The exit status is 0 if none is worse, 1 if one is or a run has crashed, and 2 for bad arguments.
"""

import argparse
import fnmatch
import os
import signal
import sys
import time
import zlib
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

from gcvo_ros.formats.files import write_text

from ..runs import ROOT, git, hardware
from ..tables import OUTSIDE, TABLES
from . import page, results
from .figures import is_worse, text_of
from .model import SETS, Job, Row, Table
from .runner import ERROR, outcomes_of, source_digest

Chosen = list[tuple[Table, Row, list[Job]]]


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="make scorecard ARGS=", description=__doc__)
    text = "a table, a row or TABLE/ROW, with * for any text; by default all but those apart"
    parser.add_argument("names", nargs="*", metavar="NAME", help=text)
    parser.add_argument("--set", choices=SETS, default="whole", help="only whole writes the page")
    parser.add_argument("--seed", type=int, help="the first; by default it follows from the commit")
    parser.add_argument("--draws", type=int, metavar="N", help="of each simulated row")
    text = "run --seed of one kind, and write its bag, its map and its report there"
    parser.add_argument("--report", type=Path, metavar="DIR", help=text)
    parser.add_argument("--list", action="store_true", help="only name the rows")
    parser.add_argument("--pictures", action="store_true", help="only draw those of the manual")
    text = "where each finished run is kept, for an interrupted scorecard to carry on"
    parser.add_argument(
        "--keep", type=Path, default=ROOT / "out/scorecard", metavar="DIR", help=text
    )
    return parser


def _is_named(name: str, table: Table, row: Row) -> bool:
    return bool(fnmatch.filter([table.name, row.name, f"{table.name}/{row.name}"], name))


def _lack(need: str) -> str:
    if need == "data":
        return "" if Path(os.environ.get("GCVO_DATA", "/nowhere")).is_dir() else "GCVO_DATA"
    if need.startswith("commit:"):
        return "" if git("cat-file", "-t", need.partition(":")[2]) else need.replace(":", " ")
    if need.startswith("ros:"):
        name = need.partition(":")[2]
        return "" if name in _ros_packages() else f"the ROS package {name}"
    return "" if find_spec(need) else f"the package {need}"


def _ros_packages() -> set[str]:
    if not (find_spec("ament_index_python") and os.environ.get("AMENT_PREFIX_PATH")):
        return set()
    from ament_index_python.packages import get_packages_with_prefixes

    return set(get_packages_with_prefixes())


def _chosen(tables: Sequence[Table], given: argparse.Namespace, seed: int) -> tuple[Chosen, bool]:
    """The rows with their jobs, and whether any had to be skipped."""
    chosen, skipped = Chosen(), dict[str, list[str]]()
    for table in tables:
        for row in table.rows:
            named = any(_is_named(name, table, row) for name in given.names)
            jobs = [job for call in row.calls for job in call.jobs(given.set, seed, given.draws)]
            if not jobs or not (named if given.names else not table.apart):
                continue
            if lack := next(filter(None, map(_lack, row.needs)), ""):
                skipped.setdefault(lack, []).append(table.name)
            else:
                chosen.append((table, row, jobs))
    for lack, names in skipped.items():
        print(f"skipped without {lack}: {len(names)} rows of {', '.join(dict.fromkeys(names))}")
    return chosen, bool(skipped)


def _compared(chosen: Chosen, new: results.Results, old: results.Results) -> list[str]:
    """Prints each figure beside its committed value, and returns the lines of the worse ones."""
    worse = []
    for table, row, _ in chosen:
        now, before = new[name := f"{table.name}/{row.name}"], old.get(name)
        print(name + (f"   (failing seeds: {', '.join(map(str, now.seeds))})" if now.seeds else ""))
        for column in table.columns:
            a, b = now.figures.get(column.key), before.figures.get(column.key) if before else None
            if a or b:
                texts = (text_of(column, figure, row.is_sample) or "none" for figure in (a, b))
                line = f"{column.title:<36}{next(texts):<28} committed: {next(texts)}"
                bad = a and b and is_worse(column, a, b, row.is_sample)
                if b and before and not (a or row.is_sample):  # every committed run had it
                    draws = max(figure.draws for figure in before.figures.values() if figure)
                    bad = bool(column.better) and b.draws == draws
                print(f"{'WORSE' if bad else '':<6}{line}")
                worse += [f"{name}: {' '.join(line.split())}"] if bad else []
    return worse


def _write(tables: Sequence[Table], new: results.Results) -> None:
    names = [f"{table.name}/{row.name}" for table in tables for row in table.rows]
    known = results.written() | new
    known = {name: known[name] for name in names if name in known}
    write_text(results.FILE, results.text_of(known))
    write_text(page.FILE, page.page(tables, known, OUTSIDE))
    print(f"wrote {page.FILE.relative_to(ROOT)} and {results.FILE.relative_to(ROOT)}")


def _score(tables: Sequence[Table], given: argparse.Namespace) -> int:
    commit, began = git("rev-parse", "--short=7", "HEAD") or source_digest(), time.monotonic()
    seed = 0 if given.set == "ci" else 1000 * (1 + zlib.crc32(commit.encode()) % 9000)
    seed = seed if given.seed is None else given.seed
    chosen, skipped = _chosen(tables, given, seed)
    if given.list:
        print(*(f"{table.name}/{row.name}" for table, row, _ in chosen), sep="\n")
        return 0
    print(f"the {given.set} set at {commit}, with seeds from {seed}", flush=True)
    shared, alone = (
        list(
            dict.fromkeys(job for table, _, jobs in chosen if table.alone == wanted for job in jobs)
        )
        for wanted in (False, True)
    )
    outcomes = outcomes_of(shared, alone, given.keep / source_digest())
    changed = " with changes" if git("status", "--porcelain", "gcvo_ros") else ""
    source = f"{commit}{changed} on {hardware()}"
    new = {
        f"{table.name}/{row.name}": results.measured(
            table, row, {j: outcomes[j] for j in jobs}, source
        )
        for table, row, jobs in chosen
    }
    worse = _compared(chosen, new, results.committed())
    crashed = [f"{job} crashed:\n{out[ERROR]}" for job, out in outcomes.items() if ERROR in out]
    if given.set == "whole" and not (crashed or given.draws):
        _write(tables, new)
    print(
        f"\n{len(chosen)} rows in {time.monotonic() - began:.0f} s; {len(worse)} figures are worse"
    )
    print(*worse, *crashed, sep="\n")
    return int(bool(worse or crashed or (skipped and os.environ.get("GCVO_REQUIRE_ALL"))))


def main(argv: Sequence[str] | None = None, tables: Sequence[Table] = TABLES) -> int:
    parser = _parser()
    given = parser.parse_args(argv)
    for name in given.names:
        if not any(_is_named(name, table, row) for table in tables for row in table.rows):
            parser.error(f"there is no row {name}; --list names them")
    if (given.seed or 0) < 0 or (given.draws is not None and given.draws < 1):
        parser.error("--seed must be 0 or more, and --draws 1 or more")
    if given.pictures:
        from ..pictures import draw_all

        return draw_all()
    if given.report:
        from ..situations.measures import KINDS, report

        kinds = [name.removeprefix("kinds/") for name in given.names]
        if given.seed is None or len(kinds) != 1 or kinds[0] not in KINDS:
            parser.error(f"--report takes a --seed, and one of {', '.join(KINDS)}")
        if (given.report / "bag").exists():
            parser.error(f"{given.report} holds a draw already")
        return report(kinds[0], given.seed, given.report)
    try:
        return _score(tables, given)
    except KeyboardInterrupt:
        print("interrupted; the same command carries on from here", file=sys.stderr)
        return 128 + signal.SIGINT


if __name__ == "__main__":
    sys.exit(main())

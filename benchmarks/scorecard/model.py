"""A table has rows, a row has calls, and a call measures once for each draw."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

Outcome = dict[str, Any]  # of one draw: numbers by their columns' keys, or such dicts by part
SETS = "whole", "quick", "ci"
LOWER, NEITHER, HIGHER = -1, 0, 1  # which way a figure is better
SHARE, MEAN, MEDIAN = "share", "mean", "median"  # how its draws are summed up


class Column(NamedTuple):
    key: str
    title: str
    better: int = LOWER
    resolution: float = 0.0  # a change of less than this is never a fault
    summary: str = MEDIAN
    relative: float = 0.1  # nor is one by less than this share of the value


def share(key: str, title: str, better: int = HIGHER) -> Column:
    """Of the draws for which something holds."""
    return Column(key, title, better, 0.0, SHARE, 0.0)


def percent(key: str, title: str, better: int = HIGHER, resolution: float = 2.0) -> Column:
    return Column(key, f"{title} (%)", better, resolution, MEAN, 0.0)


def fact(key: str, title: str) -> Column:
    """A figure that is shown, and not judged."""
    return Column(key, title, NEITHER)


class Job(NamedTuple):
    function: Callable[..., Outcome]
    arguments: tuple[Any, ...]
    draw: int

    def __str__(self) -> str:
        name = f"{self.function.__module__}.{self.function.__name__}"
        return f"{name}({', '.join(map(repr, (*self.arguments, self.draw)))})"


class Call(NamedTuple):
    """`function(*arguments, draw)`. A simulation's draw is a seed; a recording's counts from 0."""

    function: Callable[..., Outcome]
    arguments: tuple[Any, ...] = ()
    draws: tuple[int, int, int] = (3, 0, 0)  # in each of SETS
    fresh: bool = False

    def jobs(self, chosen_set: str, first_seed: int, draws: int | None = None) -> Iterator[Job]:
        first = first_seed if self.fresh else 0
        count = draws if draws and self.fresh else self.draws[SETS.index(chosen_set)]
        return (Job(self.function, self.arguments, draw) for draw in range(first, first + count))


class Row(NamedTuple):
    name: str
    calls: Sequence[Call]
    needs: tuple[str, ...] = ()  # "data", a package, "ros:PACKAGE", or "commit:SHA"
    part: str = ""  # of each outcome, if several rows share the calls
    about: Sequence[str] = ()  # cells of text

    @property
    def is_sample(self) -> bool:
        """Whether its draws are a sample of many runs, and not one recording's repetitions."""
        return len(self.calls) > 1 or self.calls[0].fresh


def real(
    name: str, function: Callable[..., Outcome], *arguments: Any,
    draws: tuple[int, int, int] = (3, 0, 0), part: str = "",
) -> Row:  # fmt: skip
    return Row(name, [Call(function, arguments, draws)], ("data",), part)


def simulated(
    name: str, function: Callable[..., Outcome], *arguments: Any, draws: int = 4, part: str = ""
) -> Row:
    return Row(name, [Call(function, arguments, (draws, 0, 0), fresh=True)], part=part)


class Table(NamedTuple):
    name: str
    title: str
    text: str  # the method, and the limits of the data
    columns: Sequence[Column]
    rows: Sequence[Row]
    about: Sequence[str] = ()  # the titles of the rows' cells of text
    alone: bool = False  # each job has a new process, and the machine to itself
    apart: bool = False  # it runs only when it is named

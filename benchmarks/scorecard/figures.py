"""Sum up a column's draws, and decide whether a figure is worse by more than its own noise."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from .model import MEAN, SHARE, Column

FALSE_ALARM = 1e-3  # the probability that fresh seeds alone make one figure count as worse
_TINY = 1e-9


class Figure(NamedTuple):
    value: float  # for a share, from 0 to 1
    draws: int
    low: float  # the least and the greatest draw
    high: float
    centre: float  # the mean and the deviation; for a median, of the logarithms
    deviation: float


def figure_of(column: Column, draws: Sequence[float]) -> Figure | None:
    """A draw that is NaN has nothing to say of this column."""
    if not len(values := np.array([draw for draw in draws if not math.isnan(draw)], float)):
        return None
    averaged, values = column.summary in (SHARE, MEAN), values.clip(max=1 / _TINY)
    scaled = values if averaged else np.log(values + column.resolution + _TINY)
    value = values.mean() if averaged else np.median(values)
    rest = values.min(), values.max(), scaled.mean(), scaled.std(ddof=len(values) > 1)
    return Figure(float(f"{value:.5g}"), len(values), *(float(f"{number:.5g}") for number in rest))


def is_worse(column: Column, new: Figure, old: Figure, is_sample: bool) -> bool:
    """A sample is judged by a one-sided test; a recording by the range of its committed draws."""
    loss = column.better * (old.value - new.value)
    if loss <= max(column.resolution, column.relative * abs(old.value)):
        return False
    if not is_sample:
        return loss > old.high - old.low
    return _chance(column, new, old) < FALSE_ALARM


def _chance(column: Column, new: Figure, old: Figure) -> float:
    """That two samples of the same thing would differ so much, and for the worse."""
    side = "less" if column.better > 0 else "greater"
    if column.summary == SHARE:
        counts = [[k := round(f.value * f.draws), f.draws - k] for f in (new, old)]
        return float(stats.fisher_exact(counts, side).pvalue)
    least = column.resolution if column.summary == MEAN else column.relative / 2
    samples = ((f.centre, max(f.deviation, least, _TINY), f.draws) for f in (new, old))
    test = stats.ttest_ind_from_stats(*next(samples), *next(samples), alternative=side)
    return float(test.pvalue) if new.draws + old.draws > 2 else 1.0


def text_of(column: Column, figure: Figure | None, is_sample: bool) -> str:
    if figure is None:
        return ""
    if column.summary == SHARE:
        count = round(figure.value * figure.draws)
        low, high = stats.binomtest(count, figure.draws).proportion_ci(method="wilson")
        interval = f" ({100 * low:.{int(high < 0.1)}f} to {100 * high:.{int(high < 0.1)}f} %)"
        return f"{count} of {figure.draws}{interval if is_sample else ''}"
    value, low, high = (_number(x) for x in (figure.value, figure.low, figure.high))
    if column.summary == MEAN and is_sample:
        margin = stats.t.ppf(0.975, max(figure.draws - 1, 1)) * figure.deviation / figure.draws**0.5
        if margin > figure.high - figure.low > 0:  # too few draws for a margin to mean much
            return f"{value} ({low} to {high}, of {figure.draws})"
        return f"{value} ± {_number(margin, 2)}" if margin > 0.05 else value
    spread = figure.high - figure.low > max(column.resolution, column.relative * figure.value)
    return f"{value} ({low} to {high})" if spread and column.better else value


def _number(value: float, digits: int = 3) -> str:
    if value >= 1 / _TINY:
        return "failed"
    if 99.9 < value < 100:
        return f"{value:.2f}"
    return f"{value:,.0f}" if value >= 10**digits - 0.5 else f"{round(value, 4):.{digits}g}"

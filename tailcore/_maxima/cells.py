"""Runs a GEV kernel over censored data and histograms."""

import numpy as np

from tailcore._base.statuses import Explanation
from tailcore._base.threads import Threads
from tailcore._core.maxima import FEWEST_VALUES, GevRule
from tailcore._data.extremes import Extremes
from tailcore._data.interval_counts import IntervalCounts
from tailcore._methods.base import Answers

_REASONS = {
    "too short": Explanation(
        f"the fit needs {FEWEST_VALUES} values, of which {FEWEST_VALUES - 1} must be exact or "
        "have two finite edges",
        "collect more data",
    ),
    "tied": Explanation(
        "the values fall into too few separate ranges to fix the distribution",
        "use narrower bins, or add exact values",
    ),
}
# Rough nanoseconds for each cell of a slice, at worst: with two edges, and for a posterior.
_CELL_COST = 4e5


def merged(data: IntervalCounts) -> IntervalCounts:
    """Each slice's distinct cells in a fixed order, so that the order given cannot matter."""
    slices = len(data.starts) - 1
    rows = np.repeat(np.arange(slices), np.diff(data.starts))
    order = np.lexsort((data.low, data.high, rows))
    low, high, count = data.low[order], data.high[order], data.count[order]
    new = np.ones(len(rows), dtype=bool)
    new[1:] = (low[1:] != low[:-1]) | (high[1:] != high[:-1]) | (rows[1:] != rows[:-1])
    counts = np.bincount(np.cumsum(new) - 1, weights=count).astype(float)
    starts = np.searchsorted(rows[new], np.arange(slices + 1)).astype(np.int64)
    return IntervalCounts(low[new], high[new], counts, starts)


def answer_cells(rule: GevRule, extremes: Extremes, threads: Threads) -> Answers:
    """The cells are from `merged`."""
    assert extremes.cells is not None
    answers = Answers.blank(rule.width, extremes)
    cost = _CELL_COST * int(np.diff(extremes.cells.starts).max(initial=0))
    answers.apply(rule, extremes, np.flatnonzero(extremes.status == 0), threads, cost=cost)
    answers.reasons |= _REASONS
    return answers

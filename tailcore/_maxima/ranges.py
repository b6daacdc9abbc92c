"""Runs a GEV kernel over censored data and histograms."""

import numpy as np

from tailcore._base.statuses import Explanation
from tailcore._base.threads import Threads, block_size
from tailcore._core.maxima import FEWEST_VALUES, GevRule
from tailcore._data.interval_counts import IntervalCounts
from tailcore._methods.base import Answers

_REASONS = {
    "too short": Explanation(
        f"the fit needs {FEWEST_VALUES} values, of which {FEWEST_VALUES - 1} must be exact or "
        "have two finite limits",
        "collect more data",
    ),
    "tied": Explanation(
        "the values fall into too few separate ranges to fix the distribution",
        "use narrower bins, or add exact values",
    ),
}
# Rough nanoseconds for each entry of a slice, when the entry is a range and the fit a posterior.
_ENTRY_COST = 4e5


def merged(data: IntervalCounts) -> IntervalCounts:
    """Each slice's distinct ranges in a fixed order, so that the order given cannot matter."""
    slices = len(data.starts) - 1
    rows = np.repeat(np.arange(slices), np.diff(data.starts))
    order = np.lexsort((data.low, data.high, rows))
    low, high, count = data.low[order], data.high[order], data.count[order]
    new = np.ones(len(rows), dtype=bool)
    new[1:] = (low[1:] != low[:-1]) | (high[1:] != high[:-1]) | (rows[1:] != rows[:-1])
    counts = np.bincount(np.cumsum(new) - 1, weights=count).astype(float)
    starts = np.searchsorted(rows[new], np.arange(slices + 1)).astype(np.int64)
    return IntervalCounts(low[new], high[new], counts, starts)


def answer_ranges(rule: GevRule, data: IntervalCounts, threads: Threads) -> Answers:
    """`data` is from `merged`."""
    slices = len(data.starts) - 1
    values, status = np.empty((rule.width, slices)), np.zeros(slices, dtype=np.uint32)

    def answer(start: int, stop: int) -> None:
        rule.answer_ranges(
            *data[:3], data.starts[start : stop + 1], values[:, start:stop], status[start:stop]
        )

    cost = rule.cost + _ENTRY_COST * int(np.diff(data.starts).max(initial=0))
    run = threads.run if cost < 2e8 else threads.run_aside
    run(slices, block_size(cost), answer)
    return Answers(values, status, dict(_REASONS))

"""Gathers rows of values and counts into a histogram for each group."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from .._account import Ledger
from .._messages import ReadError, option
from .._parts import Chunk, Whole
from .._vocabulary import CUMULATIVE, LOWER, UPPER
from ._series import histogram_of, without_gaps


class BinCounter:
    """Rows with the same value or limits add up, so memory grows only with the distinct ones."""

    def __init__(self, name: str, counts_name: str, *, ledger: Ledger) -> None:
        self._name, self._ledger = name, ledger
        self._is_cumulative = CUMULATIVE.fullmatch(counts_name) is not None
        self._bins: dict[str | None, dict[tuple[float, float], float]] = {}

    def add(self, chunk: Chunk, counts: NDArray[np.float64], lines: NDArray[np.int64]) -> None:
        """Take in rows that have limits."""
        wrong = (counts < 0) | (counts % 1 > 0)
        for row in np.flatnonzero(wrong):
            self._ledger.reject(
                lines[row], f"the count {counts[row]:g} is not a whole number from 0"
            )
        if chunk.censored is not None:
            raise ReadError(
                option("censored"), " needs a side in a table of counts: write >60 or <5"
            )
        if (np.isnan(chunk.values) & (counts > 0)).any():
            self._ledger.doubt("rows that have a count but no value were left out")
        chunk.covariates = {"count": counts}
        for name, rows in chunk.take(~(wrong | np.isnan(counts) | np.isnan(chunk.values))).split():
            assert rows.low is not None
            assert rows.high is not None
            bins = self._bins.setdefault(name, {})
            limits = zip(rows.low.tolist(), rows.high.tolist(), strict=True)
            for key, count in zip(limits, rows.covariates["count"].tolist(), strict=True):
                bins[key] = bins.get(key, 0.0) + count

    def histograms(self) -> Iterator[Whole]:
        """Yield each group's histogram."""
        for group, bins in self._bins.items():
            if bins:
                low, high, counts = np.array(sorted((*key, n) for key, n in bins.items())).T
                yield self._histogram(group, low, high, counts)

    def _histogram(
        self,
        group: str | None,
        low: NDArray[np.float64],
        high: NDArray[np.float64],
        counts: NDArray[np.float64],
    ) -> Whole:
        never_fall = len(counts) > 3 and (np.diff(counts) >= 0).all() and counts[0] < counts[-1]
        if self._is_cumulative or (self._name == "le" and never_fall):
            self._ledger.note("the counts were taken as cumulative")
            counts = np.diff(counts, prepend=0)
        elif never_fall:
            self._ledger.doubt(
                "the counts never fall. If they are cumulative, save their differences"
            )
        if (low != high).any():
            return histogram_of(group, *_contiguous(low, high, counts, self._ledger))
        if UPPER.fullmatch(self._name):
            self._ledger.note("each value was taken as the upper edge of its bucket")
            return histogram_of(group, counts, np.r_[0 if high[0] > 0 else -np.inf, high])
        if LOWER.fullmatch(self._name):
            self._ledger.note("each value was taken as the lower edge of its bucket")
            return histogram_of(group, counts, np.r_[low, np.inf])
        return histogram_of(group, counts, low)


def _contiguous(
    low: NDArray[np.float64], high: NDArray[np.float64], counts: NDArray[np.float64], ledger: Ledger
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return counts and edges for sorted buckets, whose limits may be rounded."""
    with np.errstate(over="ignore", invalid="ignore"):
        gaps = low[1:] - high[:-1]
        steps = gaps[gaps > 0]
        # In "0-9, 10-19" and in "1, 2, 3, >3" the labels name rounded values, and leave no room.
        rounded = steps.size and len(steps) >= len(gaps) - 2 and np.allclose(steps, steps[0])
        widths = (high - low)[np.isfinite(high - low)]
        if rounded and (gaps >= 0).all() and not np.isclose(widths, steps[0]).all():
            is_finite = np.isfinite(low) & np.isfinite(high)
            low, high = low - steps[0] / 2 * is_finite, high + steps[0] / 2 * is_finite
            low[1:] = np.where(is_finite[:-1], high[:-1], low[1:])
            high[:-1] = low[1:]
            ledger.note(f"the limits were taken to be rounded to steps of {steps[0]:g}")
    if (low[1:] < high[:-1]).any() or (low >= high).any():
        raise ReadError("the buckets overlap, or mix single values with ranges. Give each a range")
    return without_gaps(low, high, counts)

"""Samples of unequal lengths, which lie end to end in one vector."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailcore._base.statuses import STATUS_CODES
from tailcore._base.threads import Threads
from tailcore._base.types import Floats, Integers
from tailcore._containers import Numbers, common_unit, duration_unit, in_unit, unit_of
from tailcore._core.screens import ORDER_FIELDS, add_dependences, summarise_spans
from tailcore._core.select import OUTLINE, outline_spans, select_spans
from tailcore._data.extremes import Extremes
from tailcore._data.interval_counts import IntervalCounts, warn_if_wrong_side
from tailcore._data.outlines import BLOCK_ROWS, Outlines
from tailcore._data.results import ResultFormat
from tailcore._data.samples import Samples, SampleSpec
from tailcore._data.truncation import entries_of, with_entries

_BLOCK_VALUES = 1 << 21  # read by one compiled call: a few milliseconds
# Every slice of a batch is selected to the depth that the longest needs. So slices are answered in
# classes, whose lengths differ by at most this factor, once the longest would waste this much room.
_CLASS_RATIO = 4
_WASTED_VALUES = 1 << 22


class RaggedSamples(Samples):
    """`spans` has the start in `numbers` and the length of each slice.

    `indexes` gives the dates of a span, if the values have dates.
    """

    indexes: Callable[[int, int], Any] | None = None
    in_order = True

    def __init__(
        self, numbers: Numbers, spans: Integers, spec: SampleSpec, result_format: ResultFormat
    ) -> None:
        super().__init__(spec, result_format, int(spans[:, 1].max(initial=0)))
        self.numbers, self.spans = numbers, spans

    def _block(self) -> int:
        return max(1, _BLOCK_VALUES * len(self.spans) // max(1, int(self.spans[:, 1].sum())))

    def select(self, sign: float, depth: int, threads: Threads) -> tuple[Floats, Any, Any]:
        """As `select_extremes`."""
        top = np.empty((len(self.spans), depth))
        counts, nans = np.zeros((2, len(top)), dtype=np.int64)

        def read(start: int, stop: int) -> None:
            rows = slice(start, stop)
            select_spans(*self.numbers, self.spans[rows], sign, top[rows], counts[rows], nans[rows])

        threads.run(len(top), self._block(), read)
        return top, counts, nans

    def extremes(self, depth: int, threads: Threads) -> Extremes:
        extremes = self.spec.extremes(*self.select(self.sign, depth, threads))
        if self.spec.support is not None and self.spec.support[0] > -np.inf:
            outside = -self.select(-self.sign, 1, threads)[0][:, 0] < self.spec.support[0]
            extremes.status[outside & (extremes.status == 0)] = STATUS_CODES["outside support"]
        return extremes

    def order(self, threads: Threads) -> Floats | None:
        if self.spec.n is not None or not self.in_order:
            return None
        order = np.empty((len(self.spans), len(ORDER_FIELDS)))
        threads.run(
            len(order),
            self._block(),
            lambda i, j: summarise_spans(*self.numbers, self.spans[i:j], self.sign, order[i:j]),
        )
        return order

    def outlines(self, rows: slice) -> Outlines:
        spans = self.spans[rows]
        outlines = np.empty(len(spans), OUTLINE)
        outlines["start"] = outlines["stop"] = outlines["shift"] = 0
        outline_spans(*self.numbers, spans, outlines)
        return outlines

    def extremes_in_order(self, depth: int, threads: Threads, *, dependence: bool) -> Extremes:
        found = super().extremes_in_order(depth, threads, dependence=False)
        if dependence and (order := found.order) is not None:

            def add(start: int, stop: int) -> None:
                rows = slice(start, stop)
                outlines = self.outlines(rows)
                add_dependences(outlines, self.sign, found.top[rows], found.held[rows], order[rows])

            threads.run(len(order), min(self._block(), BLOCK_ROWS), add)
        return found

    def series(self) -> Sequence[Numbers]:
        if self.spec.n is not None or not self.in_order:
            return ()
        values, mask = self.numbers
        parts = (slice(start, start + length) for start, length in self.spans.tolist())
        return [Numbers(values[part], None if mask is None else mask[part]) for part in parts]

    def _places(self) -> Integers:
        """The places in `numbers` of each slice's values in turn."""
        starts, lengths = self.spans.T
        places: Integers = np.repeat(starts - np.cumsum(lengths) + lengths, lengths)
        return places + np.arange(lengths.sum())

    def mark_censored(self, flags: NDArray[np.bool_]) -> None:
        """`flags` has an entry for each of `numbers`."""
        if flags.any():
            self.interval_counts = self._cells(flags)
            warn_if_wrong_side(self.interval_counts, self.sign)

    def mark_truncated(self, deductibles: Floats) -> None:
        """After `mark_censored`, with a deductible for each of `numbers`."""
        (values, mask), places = self.numbers, self._places()
        own = Numbers(values[places], None if mask is None else mask[places])
        if (entries := entries_of(self, own, deductibles[places], self.spans[:, 1])) is not None:
            cells = self.interval_counts or self._cells(np.zeros(len(values), dtype=bool))
            self.interval_counts, self.in_order = with_entries(cells, entries), False

    def _cells(self, flags: NDArray[np.bool_]) -> IntervalCounts:
        if self.spec.n is not None:
            raise ValueError("censored= with groups needs every value of each: leave n= out")
        values, mask = self.numbers
        floats = self.sign * self.result_format._replace(quantity=None).as_floats(values)
        present = ~np.isnan(floats) if mask is None else ~(np.isnan(floats) | mask)
        ends, places = np.cumsum(self.spans[:, 1]), self._places()
        kept = present[places]
        low, is_set = floats[places[kept]], flags[places[kept]]
        first = np.concatenate([[0], np.cumsum(kept)])[np.concatenate([[0], ends])]
        high = np.where(is_set, np.inf, low)
        return IntervalCounts(low, high, np.ones(len(low)), first)

    def take(self, rows: Integers) -> "RaggedSamples":
        """Some of the slices, as a flat batch. `rows` ascend, and none is repeated."""
        some, n = copy(self), None if self.spec.n is None else self.spec.n[rows]
        spec = replace(self.spec, shape=rows.shape, n=n)
        RaggedSamples.__init__(some, self.numbers, self.spans[rows], spec, self.result_format)
        if self.interval_counts is not None:
            some.interval_counts = self.interval_counts.take(rows)
        return some

    def by_length(self) -> Sequence[tuple[Integers, Samples]]:
        return [(rows, self.take(rows)) for rows in length_classes(self.spans[:, 1])]


def length_classes(lengths: Integers) -> list[Integers]:
    """The slices of each class; none if the lengths are alike enough for one batch."""
    if len(lengths) * lengths.max(initial=0) < _WASTED_VALUES + _CLASS_RATIO * lengths.sum():
        return []
    classes = (np.log(np.maximum(lengths, 1)) / np.log(_CLASS_RATIO)).astype(np.int64)
    return [np.flatnonzero(classes == each) for each in np.unique(classes)]


def end_to_end(samples: Sequence[Any]) -> tuple[Numbers, Integers, ResultFormat]:
    """Vectors of any containers, joined in one unit; with their spans."""
    quantity = unit_of(samples)
    parts = [in_unit(one, quantity) for one in samples]
    if wrong := [values.shape for values, _ in parts if values.ndim != 1]:
        raise ValueError(f"x holds an item of shape {wrong[0]}: each sample must be a vector")
    filled = [values for values, _ in parts if values.size] or [parts[0].values]
    unit = common_unit([duration_unit(values.dtype) for values in filled])
    mask = None
    if any(part.mask is not None for part in parts):
        mask = np.concatenate([np.zeros(len(v), bool) if m is None else m for v, m in parts])
    lengths = np.array([len(values) for values, _ in parts], dtype=np.int64)
    spans = np.stack([np.cumsum(lengths) - lengths, lengths], axis=1)
    numbers = Numbers(np.concatenate(filled, dtype=unit), mask)
    return numbers, spans, ResultFormat(unit, quantity=quantity)

"""The user's data as a batch of samples that can give up their extreme values."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import prod
from typing import Any, NamedTuple

import numpy as np

from tailcore._base import checks
from tailcore._base.reporting import position_in
from tailcore._base.statuses import STATUS_CODES, Explanation
from tailcore._base.threads import Threads
from tailcore._base.types import Codes, Floats, Integers
from tailcore._containers import Adapter, Numbers
from tailcore._data.extremes import Extremes, select_extremes, summarise_order
from tailcore._data.interval_counts import IntervalCounts
from tailcore._data.outlines import (
    add_dependence,
    has_short_rows,
    is_long_vector,
    read_once,
    read_short_rows,
)
from tailcore._data.results import ResultFormat


class DataOptions(NamedTuple):
    """The arguments that describe `x`, as the user gave them."""

    tail: Any = "upper"
    n: Any = None
    axis: Any = 0
    dim: Any = None
    nan_policy: Any = "propagate"
    support: Any = None
    censored: Any = None
    by: Any = None
    truncated: Any = None
    prior: Any = None


@dataclass(frozen=True)
class SampleSpec:
    """What a batch's values stand for: the checked `DataOptions`.

    `shape` is that of the batch, and () for one sample. `sign` is -1 for the lower tail. `n` has
    each slice's size, if x holds only its extremes. `support` is given for the upper tail.
    """

    shape: tuple[int, ...]
    sign: float
    n: Integers | None = None
    nan_policy: str = "propagate"
    support: tuple[float, float] | None = None

    @classmethod
    def of(
        cls, options: DataOptions, shape: tuple[int, ...], result_format: ResultFormat
    ) -> SampleSpec:
        sign, labels = checks.sign_of_tail(options.tail), result_format.labels
        n = options.n if labels is None else labels.aligned(options.n)
        return cls(
            shape,
            sign,
            n=None if n is None else _whole_sizes(n, shape),
            nan_policy=checks.choice(
                "nan_policy", options.nan_policy, ("propagate", "omit", "raise")
            ),
            support=_support(options.support, sign, result_format),
        )

    def largest_n(self, length: int) -> int:
        return length if self.n is None else int(self.n.max(initial=0))

    def extremes(self, top: Floats, counts: Integers, nans: Integers) -> Extremes:
        """Applies `n`, `nan_policy` and `support` to the result of a selection."""
        n = self.n
        status: Codes = np.zeros(len(top), dtype=np.uint32)
        if self.support is not None:
            outside = (top[:, 0] > self.support[1]) | (top < self.support[0]).any(axis=1)
            status[outside] = STATUS_CODES["outside support"]
        if self.nan_policy != "omit" and nans.any():
            if self.nan_policy == "raise":
                raise ValueError(
                    f'x holds {nans.sum()} NaN and nan_policy="raise": pass nan_policy="omit" to '
                    "leave those values out"
                )
            status[nans > 0] = STATUS_CODES["nan"]
        if n is not None and (n < counts).any():
            row = np.argmax(n < counts)
            raise ValueError(
                f"n={n[row]} is less than the {counts[row]} values in x: n is the size of the "
                "whole sample, of which x holds the most extreme values"
            )
        return Extremes(top, counts, counts if n is None else n, status, sign=self.sign)


def _whole_sizes(n: object, shape: tuple[int, ...]) -> Integers:
    sizes = np.asarray(n)
    if sizes.ndim == 0:
        return np.full(prod(shape), checks.whole("n", n, 1, checks.MAX_N), dtype=np.int64)
    for size in np.unique(sizes).tolist():
        checks.whole("n", size, 1, checks.MAX_N)
    try:
        return np.broadcast_to(sizes, shape).astype(np.int64).ravel()
    except ValueError:
        raise ValueError(
            f"n has shape {sizes.shape}: pass one size, or one for each slice, shape {shape}"
        ) from None


def _support(support: Any, sign: float, result_format: ResultFormat) -> tuple[float, float] | None:
    if support is None:
        return None
    try:
        first, second = support
        low, high = (
            unlimited if end is None else float(result_format.as_floats(end))
            for end, unlimited in ((first, -np.inf), (second, np.inf))
        )
    except (TypeError, ValueError):
        raise TypeError(
            f"support={support!r} is not a pair of limits in the units of x: pass, say, (0, None)"
        ) from None
    if not low < high:
        raise ValueError(f"support={support!r} is empty: pass (low, high) with low below high")
    if (low, high) == (-np.inf, np.inf):
        return None
    return (low, high) if sign > 0 else (0.0 - high, 0.0 - low)


class Samples(ABC):
    """A batch of samples, or one.

    `length` is the most values that any sample can give, and `largest_n` the most that its size
    can be. `index` labels the values along each sample, and may hold dates. `per_year` is set
    where a return period with no rate is meant in years, and `rate` where in some other unit.
    """

    index: Any = None
    per_year: float | None = None
    rate: float | None = None
    interval_counts: IntervalCounts | None = None
    seen_from: Floats | None = None  # for truncated data, each slice's lowest deductible
    is_lazy = False
    library = Adapter()  # that of the caller's container, for results that are tables
    # What to tell the user when a method needs more values than these samples hold.
    shortage = Explanation(
        "x must hold at least the {needed} most extreme values",
        "pass more of them, or name a method with a smaller m or k",
    )

    def __init__(self, spec: SampleSpec, result_format: ResultFormat, length: int) -> None:
        self.spec, self.result_format, self.length = spec, result_format, length
        self.shape, self.sign, self.largest_n = spec.shape, spec.sign, spec.largest_n(length)

    @abstractmethod
    def extremes(self, depth: int, threads: Threads) -> Extremes:
        """At least `depth` columns of extreme values; `depth` is from 1 to max(1, length)."""

    def split(self, count: int) -> Sequence[Samples]:
        """A short batch, then up to `count` even ones. Nothing, if these cannot be split."""
        return ()

    def by_length(self) -> Sequence[tuple[Integers, Samples]]:
        """Classes of slices, each with its rows, if their lengths are too unequal for one batch."""
        return ()

    def series(self) -> Sequence[Numbers]:
        """The whole samples in their own order, along the last axis, if they are in memory."""
        return ()

    def order(self, threads: Threads) -> Floats | None:
        """The summary of each slice's order, or None if the order is not known."""
        rows = [summarise_order(*part, self.sign, threads) for part in self.series()]
        return np.concatenate(rows) if len(rows) > 1 else rows[0] if rows else None

    def reorder(self, rows: Any) -> None:  # noqa: B027
        """Puts each sample's values in this order, if the samples know of any."""

    def extremes_in_order(self, depth: int, threads: Threads, *, dependence: bool) -> Extremes:
        """`extremes` with their `order`, which shows a trend, and the `dependence` if wanted."""
        found, order, start = self.extremes(depth, threads), self.order(threads), 0
        if dependence and order is not None:
            for values, mask in self.series():
                rows = slice(start, start := start + prod(values.shape[:-1]))
                each = found.top[rows], found.held[rows], order[rows]
                add_dependence(values, mask, self.sign, each, threads)
        return found if found.order is order else replace(found, order=order)

    def label_of(self, place: int) -> object:
        """What a warning calls the slice at this flat place."""
        labels = self.result_format.labels
        return position_in(self.shape, place) if labels is None else labels.of_slice(place)

    def lacks(self, needed: int) -> Explanation:
        """Why these samples cannot give `needed` extreme values."""
        return Explanation(*(words.format(needed=needed) for words in self.shortage))


class ArraySamples(Samples):
    """One array with its samples along the last axis, or several vectors of any lengths."""

    def __init__(
        self, parts: Sequence[Numbers], spec: SampleSpec, result_format: ResultFormat
    ) -> None:
        super().__init__(spec, result_format, max(values.shape[-1] for values, _ in parts))
        self.parts = parts

    def extremes(self, depth: int, threads: Threads) -> Extremes:
        found = [select_extremes(*part, self.sign, depth, threads) for part in self.parts]
        joined = found[0] if len(found) == 1 else map(np.concatenate, zip(*found, strict=True))
        return self._within_support(self.spec.extremes(*joined), threads)

    def extremes_in_order(self, depth: int, threads: Threads, *, dependence: bool) -> Extremes:
        parts, sign = self.series(), self.sign
        alone = len(parts) == 1
        if alone and has_short_rows(*parts[0]):
            top, counts, nans, order = read_short_rows(
                parts[0].values, sign, depth, threads, dependence=dependence
            )
        elif alone and dependence and threads.workers == 1 and is_long_vector(*parts[0], depth):
            order = summarise_order(*parts[0], sign, threads)
            top, counts, nans = read_once(parts[0].values, sign, depth, order)
        else:
            return super().extremes_in_order(depth, threads, dependence=dependence)
        found = self.spec.extremes(top, counts, nans)
        return self._within_support(replace(found, order=order), threads)

    def _within_support(self, extremes: Extremes, threads: Threads) -> Extremes:
        if self.spec.support is not None and self.spec.support[0] > -np.inf:
            # A limit at the other end of the sample is broken by values that no method reads.
            ends = [select_extremes(*part, -self.sign, 1, threads)[0] for part in self.parts]
            outside = -np.concatenate(ends)[:, 0] < self.spec.support[0]
            extremes.status[outside & (extremes.status == 0)] = STATUS_CODES["outside support"]
        return extremes

    def series(self) -> Sequence[Numbers]:
        return self.parts if self.spec.n is None else ()

    def reorder(self, rows: Any) -> None:
        self.parts = [
            Numbers(values[..., rows], None if mask is None else mask[..., rows])
            if values.shape[-1] == self.length
            else Numbers(values, mask)
            for values, mask in self.parts
        ]

    def split(self, count: int) -> Sequence[Samples]:
        (values, mask), spec = self.parts[0], self.spec
        one_n = mask is None and spec.n is None and spec.nan_policy == "propagate"
        if not (one_n and self.shape and values.shape[:-1] == self.shape):
            return ()
        step = -(-len(values) // count)
        pieces = np.split(values, range(-(-step // 64), len(values), step))
        return [
            ArraySamples(
                [Numbers(one, None)], replace(spec, shape=one.shape[:-1]), self.result_format
            )
            for one in pieces
        ]


class SelectedSamples(Samples):
    """Samples whose extreme values were selected earlier, and whose other values are gone."""

    def __init__(
        self, kept: Extremes, spec: SampleSpec, result_format: ResultFormat, *, length: int
    ) -> None:
        super().__init__(spec, result_format, length)
        self.kept, self.largest_n = kept, int(kept.n.max(initial=0))

    def extremes(self, depth: int, threads: Threads) -> Extremes:
        return self.kept

    def order(self, threads: Threads) -> Floats | None:
        return self.kept.order

    def take(self, rows: Integers, depth: int | None = None) -> SelectedSamples:
        """Some of the slices, as a flat batch. `rows` ascend, and none is repeated."""
        spec = replace(self.spec, shape=rows.shape, n=None)
        kept = self.kept.take(rows, depth)
        some = SelectedSamples(kept, spec, self.result_format, length=self.length)
        some.shortage = self.shortage
        some.interval_counts = (
            None if self.interval_counts is None else self.interval_counts.take(rows)
        )
        return some

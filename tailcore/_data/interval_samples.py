"""Censored values and histograms as samples: each observation is known to lie in an interval."""

from collections.abc import Sequence
from dataclasses import replace
from math import prod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailcore._base.statuses import STATUS_CODES
from tailcore._base.threads import Threads
from tailcore._base.types import Floats, Integers
from tailcore._containers import (
    Numbers,
    adapter_of,
    as_numbers,
    common_unit,
    duration_unit,
    is_absent,
    ticks_in,
)
from tailcore._data.array_samples import array_samples
from tailcore._data.extremes import Extremes
from tailcore._data.flood_record import FloodRecord, as_flood_records
from tailcore._data.histogram import Histogram, check_exact_values
from tailcore._data.interval_counts import IntervalCounts, per_slice, warn_if_wrong_side
from tailcore._data.labels import labels_of, sample_axes
from tailcore._data.results import ResultFormat
from tailcore._data.samples import ArraySamples, DataOptions, Samples, SampleSpec
from tailcore._data.sketch import TailSketch
from tailcore._data.truncation import deductibles_of, entries_of, with_entries

# The most values that stand in for a histogram's extremes, so that a fit's cost has a limit.
_MOST_STAND_INS = 5000
_MOST_MERGED = 1 << 17  # cells that one sort takes: about 30 ms


def _is_grouped(kind: type) -> bool:
    return issubclass(kind, Histogram | FloodRecord) or any(
        base.__name__ == "CensoredData" and base.__module__.startswith("scipy.")
        for base in kind.__mro__
    )


def holds_intervals(x: object) -> bool:
    """Whether `x` is a histogram, a flood record, SciPy's CensoredData, or a list with one."""
    return any(map(_is_grouped, set(map(type, x)) if isinstance(x, list | tuple) else [type(x)]))


def interval_samples(x: Any, options: DataOptions) -> Samples:
    """For an `x` that `holds_intervals`, or for any `x` with `options.censored`."""
    if not holds_intervals(x):
        return _censored_samples(x, options)
    if options.censored is not None:
        raise ValueError(
            "censored= is for an array of values: a Histogram says the same with an infinite "
            "edge, and CensoredData with left= or right="
        )
    if isinstance(x, Histogram):
        return _histogram_samples(x, options)
    sample_axes(x, 1, options.axis, options.dim)
    if isinstance(x, list | tuple):
        floods = as_flood_records(x)
        samples = _listed_samples([_entries_of(one) for one in floods or x], (len(x),), options)
        samples.per_year = 1.0 if floods else None
        return samples
    if isinstance(x, FloodRecord):
        is_exact = (x.low == x.high).all()
        samples = (
            array_samples(x.low, options)
            if is_exact
            else _listed_samples([_entries_of(x)], (), options)
        )
        samples.per_year = 1.0
        return samples
    if x.num_censored() == 0:
        return array_samples(x._uncensored, options)
    return _listed_samples([_entries_of(x)], (), options)


def rows_of(data: IntervalCounts) -> Integers:
    """The slice that each entry belongs to."""
    return np.repeat(np.arange(len(data.starts) - 1), np.diff(data.starts))


def top_values(data: IntervalCounts, depth: int) -> Floats:
    """A value for each of a slice's `depth` largest observations, descending, and then NaN.

    Those in an interval are spread evenly over it. Censored ones lie at their limit.
    """
    low = np.where(data.low == -np.inf, data.high, data.low)
    high = np.where(data.high == np.inf, low, data.high)
    step = np.subtract(
        high / data.count, low / data.count, where=low < high, out=np.zeros_like(low)
    )
    first = high - step / 2
    if depth == 1:
        largest: Floats = per_slice(np.maximum, first, data.starts, np.nan)
        return largest[:, None]
    rows = rows_of(data)
    order = np.lexsort((-first, rows))
    taken = np.minimum(data.count[order], depth).astype(np.int64)
    before = np.concatenate([[0], np.cumsum(taken)])
    before = before[:-1] - before[data.starts[rows]]
    taken = np.clip(depth - before, 0, taken)
    within = np.arange(taken.sum()) - np.repeat(np.cumsum(taken) - taken, taken)
    entry = np.repeat(order, taken)
    negated = np.full((len(data.starts) - 1, depth), np.nan)
    negated[rows[entry], np.repeat(before, taken) + within] = within * step[entry] - first[entry]
    negated.sort(axis=1)  # the values of overlapping intervals interleave
    return np.asarray(0.0 - negated)


def _with_unseen(data: IntervalCounts, unseen: Integers, limits: Floats) -> IntervalCounts:
    """Adds the observations that `n` counts and x does not hold: they lie below each limit."""
    rows = np.flatnonzero((unseen > 0) & np.isfinite(limits))
    added = np.searchsorted(rows, np.arange(len(data.starts)))
    at = data.starts[rows]
    return IntervalCounts(
        np.insert(data.low, at, -np.inf),
        np.insert(data.high, at, limits[rows]),
        np.insert(data.count, at, unseen[rows]),
        data.starts + added,
    )


class _CensoredSamples(Samples):
    """An array with some values censored. Its extremes are the values as they were recorded."""

    in_order = True

    def __init__(self, recorded: ArraySamples, flags: NDArray[np.bool_]) -> None:
        super().__init__(recorded.spec, recorded.result_format, recorded.length)
        self.index, self._recorded = recorded.index, recorded
        (numbers, mask), shape = recorded.parts[0], (prod(self.shape), self.length)
        values = np.multiply(_as_floats(numbers), self.sign, order="C").reshape(shape)
        present = ~np.isnan(values) if mask is None else ~(np.isnan(values) | mask.reshape(shape))
        censored = present & flags.reshape(shape)
        limits = values[censored]
        sizes, censored_sizes = present.sum(axis=1), censored.sum(axis=1)
        # NumPy sorts faster than the kernel, which then only merges the censored values in.
        values[censored | ~present] = np.nan
        values.sort(axis=1)
        kept = np.arange(self.length) < sizes[:, None]
        low = values.ravel() if kept.all() else values[kept]
        starts = np.concatenate([[0], np.cumsum(sizes)])
        places = np.repeat(starts[1:] - np.cumsum(censored_sizes), censored_sizes)
        places += np.arange(len(limits))
        low[places] = limits
        high = low.copy()
        high[places] = np.inf
        data = IntervalCounts(low, high, np.ones(len(low)), starts)
        warn_if_wrong_side(data, self.sign)
        if self.spec.n is not None:
            data = _with_unseen(
                data, self.spec.n - sizes, per_slice(np.minimum, low, starts, np.nan)
            )
        self.interval_counts = data

    def extremes(self, depth: int, threads: Threads) -> Extremes:
        return self._recorded.extremes(depth, threads)

    def series(self) -> Sequence[Numbers]:
        return self._recorded.series() if self.in_order else ()

    def reorder(self, rows: Any) -> None:
        self._recorded.reorder(rows)


def _as_floats(values: NDArray[Any]) -> Floats:
    """Durations become numbers of their own ticks, and NaT becomes NaN."""
    if values.dtype.kind == "m":
        return np.asarray(values / np.ones((), duration_unit(values.dtype)))
    return values.astype(np.float64, copy=False)


def _flag_array(given: Any) -> Floats | NDArray[np.bool_]:
    """Booleans; or, if some may be missing, 0 and 1 with NaN for those."""
    try:
        flags = np.asarray(given)
    except ValueError:
        raise ValueError("censored is not rectangular: pass one flag for each value of x") from None
    hidden = adapter_of(given).mask(given)
    if flags.dtype == bool and hidden is None:
        return flags
    if flags.dtype == object:
        items = [float(v) if isinstance(v, bool | np.bool_) else v for v in flags.flat]
        items = [np.nan if is_absent(v) else v for v in items]
        flags = np.array(items).reshape(flags.shape)
    if flags.dtype.kind not in "bfiu":
        raise TypeError(f"censored has dtype {flags.dtype}: pass True or False for each value of x")
    numbers = flags.astype(float) if hidden is None else np.where(hidden, np.nan, flags)
    wrong = (numbers != 0) & (numbers != 1) & ~np.isnan(numbers)
    if wrong.any():
        raise ValueError(
            f"censored holds {numbers[wrong].flat[0]:g}: pass True or False for each value of x, "
            "such as censored=x >= limit"
        )
    return numbers


def _censored_samples(x: Any, options: DataOptions) -> Samples:
    items = x if isinstance(x, list | tuple) else [x]
    has_sketch = any(issubclass(kind, TailSketch) for kind in set(map(type, items)))
    recorded = None if has_sketch else array_samples(x, options)
    if not isinstance(recorded, ArraySamples):
        raise TypeError(
            "censored= needs the values of x in memory, and not a sketch or a Dask array: pass "
            "x.compute(), the most extreme values with n=, or a Histogram whose last edge is inf"
        )
    whole = as_numbers(x)
    axes = sample_axes(x, whole.values.ndim, options.axis, options.dim)
    is_set = censoring_flags(x, options.censored, whole, axes)
    return _CensoredSamples(recorded, is_set) if is_set.any() else recorded


def truncated_samples(x: Any, options: DataOptions) -> Samples:
    """For any `x` with `options.truncated`."""
    items = x if isinstance(x, list | tuple) else [x]
    has_sketch = any(issubclass(kind, TailSketch) for kind in set(map(type, items)))
    recorded = None if has_sketch or holds_intervals(x) else array_samples(x, options)
    if not isinstance(recorded, ArraySamples):
        raise TypeError(
            "truncated= needs the values of x in memory, each with its deductible: pass an array "
            "(for Dask, x.compute()), and mark values at a policy limit with censored="
        )
    whole = as_numbers(x)
    axes = sample_axes(x, whole.values.ndim, options.axis, options.dim)
    levels = deductibles_of(x, options.truncated, whole, axes, recorded.result_format)
    lengths = np.full(prod(recorded.shape), recorded.length)
    entries = entries_of(recorded, recorded.parts[0], levels, lengths)
    flags = np.zeros(levels.shape, dtype=bool)
    if options.censored is not None:
        flags = censoring_flags(x, options.censored, whole, axes)
    if entries is None and not flags.any():
        return recorded
    samples = _CensoredSamples(recorded, flags)
    samples.seen_from = recorded.seen_from
    if entries is not None:
        assert samples.interval_counts is not None
        # Values that are listed by policy, or whose deductibles rise, would seem to drift.
        samples.in_order = False
        samples.interval_counts = with_entries(samples.interval_counts, entries)
    return samples


def censoring_flags(x: Any, given: Any, whole: Numbers, axes: tuple[int, ...]) -> NDArray[np.bool_]:
    """The checked flags for x, whose values are `whole`, arranged as its samples along `axes`."""
    flags = _flag_array(adapter_of(x).align(x, given, "censored"))
    if flags.shape != whole.values.shape:
        raise ValueError(
            f"censored has shape {flags.shape} and x has shape {whole.values.shape}: pass one flag "
            "for each value"
        )
    if flags.dtype != bool:
        present = ~np.isnan(whole.values) & (whole.mask is None or ~whole.mask)
        if (np.isnan(flags) & present).any():
            raise ValueError(
                "censored is missing for some values of x: pass True or False for each"
            )
    # As a mask, the flags are rearranged just as the values are.
    is_set = Numbers(whole.values, flags == 1).along(axes).mask
    assert is_set is not None
    return is_set


class _GroupedSamples(Samples):
    """Intervals with their counts. `data` is in the units of x, and may hold empty entries."""

    def __init__(self, data: IntervalCounts, spec: SampleSpec, result_format: ResultFormat) -> None:
        low, high, count, starts = data
        if spec.sign < 0:
            low, high = 0.0 - high, 0.0 - low
        known = (count > 0) & ((low > -np.inf) | (high < np.inf))
        kept = np.concatenate([[0], np.cumsum(known)])[starts]
        data = IntervalCounts(low[known], high[known], count[known], kept)
        self._sizes = per_slice(np.add, data.count, kept, 0.0).astype(np.int64)
        self._outside = np.zeros(len(self._sizes), dtype=bool)
        if spec.support is not None:
            least, most = spec.support
            outside = (data.low > most) | (data.high < least)
            self._outside = per_slice(np.logical_or, outside, kept, False)
        largest = int(self._sizes.max(initial=0))
        super().__init__(spec, result_format, min(largest, _MOST_STAND_INS))
        self.largest_n, self._seen = spec.largest_n(largest), data
        if spec.n is not None:
            lowest = per_slice(np.minimum, np.where(low > -np.inf, low, high), starts, np.nan)
            data = _with_unseen(data, spec.n - self._sizes, lowest)
        self.interval_counts = data

    def extremes(self, depth: int, threads: Threads) -> Extremes:
        top = top_values(self._seen, depth)
        if self.spec.support is not None:  # a bucket may reach past a limit that its values obey
            top = np.where(self._outside[:, None], top, top.clip(*self.spec.support))
        found = self.spec.extremes(top, self._sizes, np.zeros_like(self._sizes))
        found.status[self._outside] = STATUS_CODES["outside support"]
        return replace(found, held=np.minimum(self._sizes, self.length))


def _ends(histogram: Histogram, length: int) -> tuple[Floats, Floats]:
    """The low and high end for each of `length` counts."""
    edges = _as_floats(histogram._edges)
    if len(edges) == length + 1:
        return edges[:-1], edges[1:]
    if len(edges) != length:
        raise ValueError(
            f"the histogram has {len(edges)} edges, and {length} counts along the axis asked for: "
            f"pass the axis of its counts, of shape {histogram.counts.shape}, that has the buckets"
        )
    check_exact_values(edges)
    return edges, edges


def _histogram_samples(x: Histogram, options: DataOptions) -> Samples:
    counts, labelled = x.counts, x._with_labels()
    axes = sample_axes(labelled, counts.ndim, options.axis, options.dim)
    if len(axes) != 1:
        raise ValueError(
            "a histogram's buckets lie along one axis: pass that axis, and add up the counts "
            "along any other that is to be merged"
        )
    counts = np.moveaxis(counts, axes[0], -1)
    shape, length = counts.shape[:-1], counts.shape[-1]
    low, high = (np.tile(end, prod(shape)) for end in _ends(x, length))
    starts = length * np.arange(prod(shape) + 1)
    result_format = ResultFormat(
        duration_unit(x._edges.dtype), labels_of(labelled, axes), x._quantity
    )
    return _GroupedSamples(
        IntervalCounts(low, high, counts.astype(float, order="C").ravel(), starts),
        SampleSpec.of(options, shape, result_format),
        result_format,
    )


class _Entries(NamedTuple):
    """One sample's intervals and counts. The last two are as in `ResultFormat`."""

    low: Floats
    high: Floats
    counts: Floats
    unit: np.dtype[Any] | None = None
    quantity: Any = None


def _merged_in_parts(cells: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """Distinct cells and their counts, by parts: one sort of them all would keep Ctrl-C waiting."""
    parts = np.array_split(cells, 1 + len(cells) // _MOST_MERGED)
    distinct, counts = zip(*(np.unique(part, return_counts=True) for part in parts), strict=True)
    return np.concatenate(distinct), np.concatenate(counts)


def _entries_of(x: Any) -> _Entries:
    if isinstance(x, Histogram) and x.counts.ndim == 1:
        low, high = _ends(x, len(x.counts))
        return _Entries(
            low, high, x.counts.astype(float), duration_unit(x._edges.dtype), x._quantity
        )
    if isinstance(x, FloodRecord):
        cells, years = np.unique(np.c_[x.low, x.high], axis=0, return_counts=True)
        low, high = cells.T
        return _Entries(np.where((low == 0) & (high > 0), -np.inf, low), high, years.astype(float))
    if isinstance(x, Histogram) or not _is_grouped(type(x)):
        raise TypeError(
            "x is a list that holds histograms or CensoredData: each item must be one of these, "
            "with one sample in it"
        )
    # SciPy gives no public way to read the values back.
    exact, left, right = np.sort(x._uncensored), np.sort(x._left), np.sort(x._right)
    between, repeats = _merged_in_parts(x._interval @ [1, 1j])
    low = np.concatenate([np.full(len(left), -np.inf), exact, right, between.real])
    high = np.concatenate([left, exact, np.full(len(right), np.inf), between.imag])
    if np.isnan(low).any() or np.isnan(high).any():
        raise ValueError("x is CensoredData that holds NaN: leave those values out of it")
    return _Entries(low, high, np.concatenate([np.ones(len(low) - len(repeats)), repeats]))


def _listed_samples(
    parts: Sequence[_Entries], shape: tuple[int, ...], options: DataOptions
) -> Samples:
    unit = common_unit([part.unit for part in parts])
    if len({str(part.quantity) for part in parts}) > 1:
        raise TypeError("the histograms' edges are in different units: convert them to one")
    data = IntervalCounts(
        np.concatenate([part.low * ticks_in(part.unit, unit) for part in parts]),
        np.concatenate([part.high * ticks_in(part.unit, unit) for part in parts]),
        np.concatenate([part.counts for part in parts]),
        np.cumsum([0, *(len(part.counts) for part in parts)]),
    )
    result_format = ResultFormat(unit, None, parts[0].quantity)
    return _GroupedSamples(data, SampleSpec.of(options, shape, result_format), result_format)

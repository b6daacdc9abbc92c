"""Recognises what kind of thing `x` is, and makes the `Samples` for it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from tailcore._base import checks
from tailcore._base.forking import importing
from tailcore._base.reporting import warn
from tailcore._base.statuses import Explanation
from tailcore._containers import (
    adapter_of,
    common_unit,
    conversion,
    named_slices,
    ticks_in,
)
from tailcore._core.select import OUTLINE, UNITS
from tailcore._data.array_samples import array_samples
from tailcore._data.labels import sample_axes
from tailcore._data.observations import Observations, observations_among
from tailcore._data.outlines import converted, order_of
from tailcore._data.results import ResultFormat
from tailcore._data.samples import (
    DataOptions,
    Samples,
    SampleSpec,
    SelectedSamples,
)
from tailcore._data.sketch import TailSketch
from tailcore._data.sketch_format import MAX_CAPACITY


def as_samples(x: Any, options: DataOptions, *, pools: bool = False) -> Samples:
    """The samples, with their rows in time order if they have dates.

    `pools`: the method pools, so a list of sequences is a list of samples, equal or not.
    """
    samples = samples_as_given(x, options, pools=pools)
    if samples.index is not None:
        with importing:
            from tailcore._times.order import index_rows, time_order

        rows = time_order(samples.index)
        if rows is not None and len(samples.index) == samples.length:
            samples.reorder(rows)
            samples.index = index_rows(samples.index, rows)
    return samples


def samples_as_given(
    x: Any, options: DataOptions, *, pools: bool = False, times: Any = None
) -> Samples:
    """As `as_samples`, but each row stays in its place, unless the rows are grouped."""
    if isinstance(x, Observations):
        return _observed_samples(x, options, pools)
    if options.by is not None and adapter_of(x).is_lazy_table(x):
        with importing:
            from tailcore._data.dask_groups import dask_groups

        return dask_groups(x, options)
    if options.by is not None or adapter_of(x).is_grouped(x):
        with importing:
            from tailcore._data.groups import grouped_samples

        return grouped_samples(x, options, times)
    if isinstance(x, dict):
        return _named_samples(x, options)
    if type(x).__name__.endswith(("GroupBy", "Resampler")):
        raise TypeError(
            f"x is a {type(x).__name__}, and only a GroupBy of pandas is read: pass the values "
            "themselves, and their keys as by="
        )
    samples = _ungrouped_samples(x, options, pools)
    samples.library = adapter_of(x)
    return samples


def _named_samples(x: Mapping[Any, Any], options: DataOptions) -> Samples:
    """A dict's values, in its own order."""
    if not x:
        raise ValueError("x is an empty dict: pass a sample under each key")
    if isinstance(options.censored, Mapping):
        options = options._replace(censored=[options.censored.get(key) for key in x])
    if isinstance(options.truncated, Mapping):
        options = options._replace(truncated=[options.truncated.get(key) for key in x])
    if isinstance(options.n, Mapping):
        options = options._replace(n=[options.n.get(key) for key in x])
    samples = _ungrouped_samples(list(x.values()), options, as_list=True)
    if samples.shape != (len(x),):
        raise ValueError("x is a dict: each of its values must be one sample")
    samples.result_format = samples.result_format._replace(labels=named_slices("group", list(x)))
    return samples


def _is_list_of_samples(x: Any, as_list: bool) -> bool:
    if not (isinstance(x, list | tuple) and x and hasattr(x[0], "__len__")):
        return False
    if not all(np.ndim(one) == 1 for one in x if not isinstance(one, list | tuple)):
        return False
    if isinstance(x[0], list | tuple) and x[0] and hasattr(x[0][0], "__len__"):
        return False
    return all(hasattr(one, "__len__") for one in x) and (as_list or len(set(map(len, x))) > 1)


def _ungrouped_samples(x: Any, options: DataOptions, as_list: bool) -> Samples:
    if type(x) is not np.ndarray and (members := observations_among(x)):
        return _members_samples(members, options)
    if options.dim is None and _is_list_of_samples(x, as_list):
        with importing:
            from tailcore._data.groups import listed_samples

        return listed_samples(x, options)
    if options.truncated is not None:
        with importing:
            from tailcore._data.interval_samples import truncated_samples

        return truncated_samples(x, options)
    if options.censored is not None or type(x) is not np.ndarray:
        with importing:
            from tailcore._data.interval_samples import holds_intervals, interval_samples

        if options.censored is not None or holds_intervals(x):
            return interval_samples(x, options)
    if isinstance(x, TailSketch):
        sample_axes(x, 1, options.axis, options.dim)
        return _sketch_samples([x], (), options)
    if isinstance(x, list | tuple) and x and options.dim is None:
        if any(issubclass(kind, TailSketch) for kind in set(map(type, x))):
            sketches = [_as_sketch(one, options.tail) for one in x]
            return _sketch_samples(sketches, (len(x),), options)
        if options.axis == 0 and type(x[0]) is not float:
            samples = array_samples(x, options)
            _warn_if_crosswise(x)
            return samples
    return array_samples(x, options)


def _as_observed(x: Observations, flags: Any, options: DataOptions) -> DataOptions:
    """The options, with what `x` says of itself."""
    if flags is not None:
        if options.censored is not None:
            raise ValueError("x says already which values are censored: leave censored= out")
        options = options._replace(censored=flags)
    if x._tail is not None and options.tail != x._tail:
        raise ValueError(
            f"x holds the extremes of the {x._tail} tail, and knows nothing of the other: "
            f'pass tail="{x._tail}"'
        )
    return options._replace(nan_policy="omit") if x._omits_missing else options


def _members_samples(members: Sequence[Any], options: DataOptions) -> Samples:
    """A list with `Observations` in it, each a sample with its own dates and flags."""
    with importing:
        from tailcore._data.flood_record import as_flood_records
        from tailcore._data.groups import listed_samples
        from tailcore._data.interval_samples import holds_intervals

    if floods := as_flood_records(members):
        return _ungrouped_samples(floods, options, as_list=True)
    each = [one if isinstance(one, Observations) else Observations(one) for one in members]
    if len({(one._method, one._per_year, one._rate, one._tail) for one in each}) > 1:
        raise ValueError(
            "the samples of x differ in kind or in their number of events a year, as the peaks "
            "of clusters do, and a batch has one of each: fit each sample by itself"
        )
    values, flags = [one.values for one in each], None
    if any(one.censored is not None for one in each):
        flags = [
            np.zeros(np.shape(one.values), bool) if one.censored is None else one.censored
            for one in each
        ]
    options = _as_observed(each[0], flags, options)
    if holds_intervals(values) or any(isinstance(one, TailSketch) for one in values):
        samples = _ungrouped_samples(values, options, as_list=True)
    else:
        samples = listed_samples(values, options, [one.times for one in each])
    samples.per_year, samples.rate = each[0]._per_year, each[0]._rate
    return samples


def _observed_samples(x: Observations, options: DataOptions, pools: bool) -> Samples:
    is_life_test = x.censored is not None and (x._tail, options.tail) == ("upper", "lower")
    if is_life_test and np.ndim(x.values) == 1 and options.by is None:
        with importing:
            from scipy.stats import CensoredData

        # The flags are known to mean "at least", which in a lower tail only this form can say.
        x = Observations(CensoredData.right_censored(x.values, x.censored), x.times)
    options = _as_observed(x, x.censored, options)
    if x._axis is not None and options.dim is None and options.axis == 0:
        options = options._replace(axis=x._axis)
    samples = samples_as_given(x.values, options, pools=pools, times=x.times)
    samples.per_year, samples.rate = x._per_year, x._rate
    if x.times is not None and options.by is None:
        _check_times(x, samples)
        samples.index = x.times
    return samples


def _check_times(x: Observations, samples: Samples) -> None:
    shape = getattr(x.values, "shape", None)
    if shape is None and not isinstance(x.values, list | tuple):
        return  # a sketch or a histogram has no rows to match the times to
    if not hasattr(x.times, "__len__") or getattr(x.times, "ndim", 1) != 1:
        return  # such times are refused where they are read
    # Where several axes are joined into one sample, the times run along one of them.
    joined = shape is not None and len(shape) > len(samples.shape) + 1
    if len(x.times) not in (samples.length, *(shape if shape and joined else ())):
        raise ValueError(
            f"x has {samples.length} values in each sample and {len(x.times)} times: pass one time "
            "for each value, along the samples' axis"
        )


def _warn_if_crosswise(x: Sequence[Any]) -> None:
    """A few long vectors in a list are nearly always meant as samples, and not as rows."""
    if np.ndim(x[0]) == 1 and len(x[0]) > len(x):
        warn(
            f"x is a list of {len(x)} vectors of {len(x[0])} values. It is read as the rows of an "
            f"array, so there are {len(x[0])} samples of {len(x)} values, one from each vector",
            status="list of rows",
            advice="pass axis=1 to make each vector a sample, or np.array(x) to keep this meaning",
        )


def _as_sketch(x: Any, tail: Any) -> TailSketch:
    if isinstance(x, TailSketch):
        return x
    if np.ndim(x) != 1:
        raise ValueError("x is a list that holds sketches: each item must be a sketch or a vector")
    return TailSketch(MAX_CAPACITY, tail).update(x)


def _sketch_samples(
    sketches: Sequence[TailSketch], shape: tuple[int, ...], options: DataOptions
) -> Samples:
    """The sketches as they stand at this moment, each a sample."""
    sign = checks.sign_of_tail(options.tail)
    contents = [sketch._contents() for sketch in sketches]
    for each, sketch in zip(contents, sketches, strict=True):
        if each.sign != sign:
            raise ValueError(
                f"x is a sketch of the {sketch.tail} tail, and knows nothing of the other: "
                f'pass tail="{sketch.tail}", or keep a sketch for each tail'
            )
    units = [np.dtype(f"m8[{UNITS[each.unit]}]") if each.unit else None for each in contents]
    seen, nans = np.array([(each.seen, each.nans) for each in contents], dtype=np.int64).T
    used = [index for index, count in enumerate(seen + nans) if count]
    quantity = sketches[used[0]]._quantity if used else None
    result_format = ResultFormat(common_unit([units[i] for i in used]), quantity=quantity)
    held = np.array([len(each.top) for each in contents], dtype=np.int64)
    top = np.full((len(contents), max(1, held.max())), np.nan)
    for row, each, unit in zip(top, contents, units, strict=True):
        row[: len(each.top)] = each.top * ticks_in(unit, result_format.unit)
    outlines = np.zeros(len(contents), OUTLINE)
    for i in used:
        theirs, ticks = sketches[i]._quantity, ticks_in(units[i], result_format.unit)
        if theirs is not quantity:
            top[i] = sign * conversion(sign * top[i], theirs, quantity)
        if (outline := contents[i].outline) is not None:
            if theirs is not quantity:
                outline = converted(outline, lambda x, unit=theirs: conversion(x, unit, quantity))  # type: ignore[misc]
            outlines[i : i + 1] = converted(outline, partial(np.multiply, ticks))
    spec = SampleSpec.of(options, shape, result_format)
    is_known = spec.n is None and any(each.outline is not None for each in contents)
    order = order_of(outlines, sign, top, held) if is_known else None
    kept = replace(spec.extremes(top, seen, nans), held=held, order=order)
    samples = SelectedSamples(kept, spec, result_format, length=int(held.max()))
    samples.largest_n = spec.largest_n(int((seen + nans).max()))
    if (held < seen).any():
        samples.shortage = Explanation(
            "this question needs the {needed} most extreme values, and the sketch keeps "
            f"{held[held < seen].min()}",
            "make it with capacity={needed} or more, or name a method with a smaller m or k",
        )
    return samples

"""A long table as a batch: one sample for each group of rows that share their keys."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest
from math import prod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailcore._base.reporting import warn
from tailcore._base.types import Integers
from tailcore._containers import (
    Adapter,
    Level,
    Numbers,
    adapter_of,
    as_numbers,
    duration_unit,
    unit_of,
)
from tailcore._containers.keys import Codes, combined, renumbered
from tailcore._core.select import count_codes, scatter
from tailcore._data.interval_samples import censoring_flags
from tailcore._data.labels import sample_axes, sample_index
from tailcore._data.ragged import RaggedSamples, end_to_end
from tailcore._data.results import ResultFormat
from tailcore._data.samples import DataOptions, SampleSpec
from tailcore._data.truncation import deductibles_of
from tailcore._times.order import index_rows, time_order
from tailcore._times.stamps import holds_times

_MOST_KEYS = 32  # a longer list is one key's values, and is not searched for vectors


class Groups(NamedTuple):
    """`codes` has each row's group, or -1. `levels` has each key, with a code for each group."""

    codes: Codes
    sizes: Integers
    levels: list[Level]

    @classmethod
    def of(cls, keys: Sequence[Level]) -> "Groups":
        """Only the groups that have rows are kept."""
        places, codes = combined([(len(key.labels), key.codes) for key in keys])
        sizes = count_codes(codes, len(places[0]))[:-1]
        if not sizes.all():
            used = np.flatnonzero(sizes)
            codes = renumbered(codes.copy(), used, len(sizes))
            places, sizes = [place[used] for place in places], sizes[used]
        levels = [key._replace(codes=place) for key, place in zip(keys, places, strict=True)]
        return cls(codes, sizes, levels)

    @property
    def starts(self) -> Integers:
        return np.cumsum(self.sizes) - self.sizes

    def gathered(self, columns: NDArray[Any]) -> NDArray[Any]:
        """Each column, along the last axis, with its rows in the order of the groups."""
        if columns.dtype.itemsize > 8:
            with np.errstate(over="ignore"):
                columns = columns.astype(np.float64)
        out = np.empty((*columns.shape[:-1], self.sizes.sum()), columns.dtype)
        for place in np.ndindex(columns.shape[:-1]):
            scatter(columns[place], self.codes, self.starts, out[place])
        return out.reshape(-1)


def warn_of_missing_keys(missing: int, rows: int) -> None:
    if missing:
        warn(
            f"{missing:,} of {rows:,} rows have no key, and are in no group",
            status="missing key",
            advice="give them a key of their own, or drop them first",
        )


def _is_vector(item: object) -> bool:
    return hasattr(item, "__len__") and not isinstance(item, str | bytes | tuple)


def split_keys(x: Any, by: Any) -> tuple[Any, list[tuple[Any, Any]]]:
    """`x` without the columns that `by` names, and each key as a name, or None, and a vector."""
    if columns := adapter_of(by).columns(by):
        return x, list(columns.items())
    several = isinstance(by, list | tuple) and 0 < len(by) < _MOST_KEYS
    if several and not all(_is_vector(key) or _is_name(x, key) for key in by):
        several = False
    keys, named = [], []
    for key in by if several else [by]:
        if _is_vector(key) or isinstance(key, tuple):
            keys.append((None, key))
        elif _is_name(x, key):
            keys.append((key, adapter_of(x).key_named(x, key)))
            named.append(key)
        else:
            raise TypeError(
                f"by={key!r} is not a column or a label of x: pass a key for each row, or a list "
                "of such vectors"
            )
    return _without(x, named) if named else x, keys


def _without(x: Any, names: Sequence[str]) -> Any:
    """A table without these columns. If one column is left, that column."""
    x = adapter_of(x).without(x, names)
    columns = adapter_of(x).columns(x)
    return next(iter(columns.values())) if len(columns) == 1 else x


def _is_name(x: Any, key: object) -> bool:
    return isinstance(key, str) and adapter_of(x).key_named(x, key) is not None


def library_of(x: Any, keys: Sequence[Any]) -> Adapter:
    """The adapter whose tables the caller uses: that of x, or else that of a key."""
    return next((a for a in map(adapter_of, [x, *keys]) if a.has_tables), adapter_of(x))


def named(keys: Sequence[Level]) -> list[Level]:
    """Each key with a name of its own, for the columns of a table."""
    names = ["group" if key.name is None else key.name for key in keys]
    return [
        key._replace(name=name if names.count(name) == 1 else f"{name}_{place}")
        for place, (key, name) in enumerate(zip(keys, names, strict=True))
    ]


def _key_level(x: Any, axis: int, name: Any, key: Any, rows: int) -> Level:
    key = adapter_of(x).align_along(x, key, axis, "by")
    level = adapter_of(key).level_of(key)
    if len(level.codes) != rows:
        raise ValueError(
            f"by has {len(level.codes):,} keys and x has {rows:,} rows: pass one for each"
        )
    return level if name is None else level._replace(name=name)


@dataclass(frozen=True)
class _Dates:
    """Gives the dates of a group's rows, from its span among the gathered values."""

    index: Any
    rows: Integers

    def __call__(self, start: int, length: int) -> Any:
        first = start % len(self.rows)
        return index_rows(self.index, self.rows[first : first + length])


def _values_and_keys(x: Any, by: Any) -> tuple[Any, list[Level], list[tuple[Any, Any]]]:
    if not adapter_of(x).is_grouped(x):
        x, keys = split_keys(x, by)
        return x, [], keys
    if by is not None:
        raise ValueError("x is grouped already: leave by= out")
    return *adapter_of(x).ungrouped(x), []


def _split_dates(x: Any) -> tuple[Any, Any]:
    """A table without its one column of dates, and that column. Otherwise `x` and None."""
    columns = adapter_of(x).columns(x)
    dated = [name for name, column in columns.items() if _is_dates(column)]
    if len(dated) != 1 or len(columns) == 1:
        return x, None
    return _without(x, dated), columns[dated[0]]


def _is_dates(column: Any) -> bool:
    kind = str(column.dtype if hasattr(column, "dtype") else column.type)
    return kind.lower().startswith(("date", "timestamp"))


def _checked_times(times: Any, rows: int) -> Any:
    if len(times) != rows:
        raise ValueError(f"x has {rows:,} rows and {len(times):,} times: pass one time for each")
    return times


def grouped_samples(x: Any, options: DataOptions, times: Any = None) -> RaggedSamples:
    """The batch has an axis for the groups, and then the other axes of x.

    Where the rows have dates, from x or as `times`, these order each group.
    """
    x, levels, keys = _values_and_keys(x, options.by)
    if times is None:
        x, times = _split_dates(x)
    numbers = as_numbers(x)
    axes = sample_axes(x, numbers.values.ndim, options.axis, options.dim)
    if len(axes) != 1:
        raise ValueError("by= groups the rows along one axis: pass that axis")
    values, mask = numbers.along(axes)
    rows, others = values.shape[-1], values.shape[:-1]
    groups = Groups.of(named(levels or [_key_level(x, axes[0], *key, rows) for key in keys]))
    total, shape = int(groups.sizes.sum()), (len(groups.sizes), *others)
    warn_of_missing_keys(rows - total, rows)
    index = sample_index(x, axes) if times is None else _checked_times(times, rows)
    order = slice(None) if (order := time_order(index)) is None else order
    groups = groups._replace(codes=np.ascontiguousarray(groups.codes[order]))

    def gathered(columns: Any) -> Any:
        return None if columns is None else groups.gathered(columns[..., order])

    library = library_of(x, [key for _, key in keys])
    labels = library.group_labels(x, axes[0], groups.levels, shape)
    result_format = ResultFormat(duration_unit(values.dtype), labels, unit_of(x))
    spans = np.empty((len(groups.sizes), prod(others), 2), dtype=np.int64)
    spans[..., 0] = groups.starts[:, None] + total * np.arange(prod(others))
    spans[..., 1] = groups.sizes[:, None]
    samples = RaggedSamples(
        Numbers(gathered(values), gathered(mask)),
        spans.reshape(-1, 2),
        SampleSpec.of(options, shape, result_format),
        result_format,
    )
    samples.library = library
    if total and _has_dates(index):
        samples.indexes = _Dates(index, gathered(np.arange(rows)))
    if options.censored is not None:
        samples.mark_censored(gathered(censoring_flags(x, options.censored, numbers, axes)))
    if options.truncated is not None:
        deductibles = deductibles_of(x, options.truncated, numbers, axes, result_format)
        samples.mark_truncated(gathered(np.array(deductibles)))
    return samples


def _has_dates(index: Any) -> bool:
    return index is not None and not adapter_of(index).is_numbering(index) and holds_times(index)


class _OwnDates(dict[int, Any]):
    def __call__(self, start: int, length: int) -> Any:
        return self.get(start)


def listed_samples(
    x: Sequence[Any], options: DataOptions, times: Sequence[Any] = ()
) -> RaggedSamples:
    """A list of vectors, each a sample. `censored`, `truncated` and `times` list theirs."""
    (values, mask), spans, result_format = end_to_end(x)
    flags = None
    if (given := options.censored) is not None:
        if not hasattr(given, "__len__") or len(given) != len(x):
            raise ValueError(f"x has {len(x)} samples: pass censored= as the flags of each")
        pairs = zip(x, given, strict=True)
        flags = np.concatenate([censoring_flags(v, f, as_numbers(v), (0,)) for v, f in pairs])
    deductibles = None
    if (given := options.truncated) is not None:
        given = given if isinstance(given, list | tuple) or np.ndim(given) else [given] * len(x)
        if len(given) != len(x):
            raise ValueError(f"x has {len(x)} samples: pass truncated= as the deductibles of each")
        pairs = zip(x, given, strict=True)
        deductibles = np.concatenate(
            [deductibles_of(v, d, as_numbers(v), (0,), result_format) for v, d in pairs]
        )
    dates = _OwnDates()
    for one, index, (start, length) in zip_longest(x, times, spans.tolist()):
        index = sample_index(one, (0,)) if index is None else _checked_times(index, length)
        if (order := time_order(index)) is not None:
            index, own = index_rows(index, order), slice(start, start + length)
            for column in (each for each in (values, mask, flags, deductibles) if each is not None):
                column[own] = column[own][order]
        if length and _has_dates(index):
            dates[start] = index
    spec = SampleSpec.of(options, (len(x),), result_format)
    samples = RaggedSamples(Numbers(values, mask), spans, spec, result_format)
    samples.indexes = dates or None
    if flags is not None:
        samples.mark_censored(flags)
    if deductibles is not None:
        samples.mark_truncated(deductibles)
    return samples

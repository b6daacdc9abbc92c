"""The groups of a Dask frame as a batch: each partition's extremes, merged up a tree.

A task holds a few numbers for each group, however many rows there are.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import dask
import numpy as np

from tailcore._base.threads import Threads
from tailcore._base.types import Floats, Integers
from tailcore._containers import Numbers, adapter_of, as_numbers, duration_unit
from tailcore._containers.dask_frames import LazyTable, values_and_codes
from tailcore._core.select import count_codes, join_outlines
from tailcore._data.extremes import Extremes, select_extremes
from tailcore._data.groups import Groups, named, split_keys, warn_of_missing_keys
from tailcore._data.outlines import Outlines, order_of
from tailcore._data.ragged import RaggedSamples, length_classes
from tailcore._data.results import ResultFormat
from tailcore._data.samples import DataOptions, Samples, SampleSpec

_FAN_IN = 4  # parts that one task merges, and so holds at once


class _Part(NamedTuple):
    """A row for each group. `top` is no deeper than the data, so thin partitions stay small."""

    top: Floats
    counts: Integers
    nans: Integers
    outlines: Outlines | None


def _select(partition: Any, keys: Any, sign: float, depth: int, outlined: bool) -> _Part:
    column, codes = values_and_codes(partition, keys)
    values, mask = as_numbers(column)
    groups = Groups(codes, count_codes(codes, len(keys))[:-1], [])
    numbers = Numbers(groups.gathered(values), None if mask is None else groups.gathered(mask))
    spans = np.stack([groups.starts, groups.sizes], axis=1)
    samples = RaggedSamples(numbers, spans, SampleSpec((len(keys),), sign), ResultFormat())
    found = samples.select(sign, max(1, min(depth, samples.length)), Threads())
    return _Part(*found, samples.outlines(slice(None)) if outlined else None)


def _merge(depth: int, first: _Part, *rest: _Part) -> _Part:
    joined = np.concatenate([first.top, *(part.top for part in rest)], axis=1)
    top = select_extremes(joined, None, 1.0, min(depth, joined.shape[1]), Threads())[0]
    # Copies, since what another process sent may not be writable.
    outlines = None if first.outlines is None else first.outlines.copy()
    for part in rest:
        if outlines is not None and part.outlines is not None:
            join_outlines(outlines, part.outlines.copy())
    counts = sum((part.counts for part in rest), first.counts)
    return _Part(top, counts, sum((part.nans for part in rest), first.nans), outlines)


class DaskGroups(Samples):
    """Asking for the extremes reads the frame."""

    def __init__(self, table: LazyTable, spec: SampleSpec, result_format: ResultFormat) -> None:
        super().__init__(spec, result_format, int(table.sizes.max(initial=0)))
        self._table = table

    def extremes(self, depth: int, threads: Threads) -> Extremes:
        return self.extremes_in_order(depth, threads, dependence=False)

    def extremes_in_order(self, depth: int, threads: Threads, *, dependence: bool) -> Extremes:
        keys = dask.delayed(self._table.groups, traverse=False)
        given = (keys, self.sign, depth, dependence and self.spec.n is None)
        parts = [dask.delayed(_select)(each, *given) for each in self._table.partitions]
        while len(parts) > 1:
            starts = range(0, len(parts), _FAN_IN)
            parts = [dask.delayed(_merge)(depth, *parts[i : i + _FAN_IN]) for i in starts]
        top, counts, nans, outlines = parts[0].compute()
        top = np.pad(top, ((0, 0), (0, depth - top.shape[1])), constant_values=np.nan)
        found = self.spec.extremes(top, counts.copy(), nans)
        if outlines is None:
            return found
        return replace(found, order=order_of(outlines.copy(), self.sign, top, found.held))

    def by_length(self) -> Sequence[tuple[Integers, Samples]]:
        """Each class takes a pass over the frame of its own."""
        classes = []
        for rows in length_classes(self._table.sizes):
            table = self._table._replace(
                groups=self._table.groups[rows], sizes=self._table.sizes[rows]
            )
            n = None if self.spec.n is None else self.spec.n[rows]
            spec = replace(self.spec, shape=rows.shape, n=n)
            classes.append((rows, DaskGroups(table, spec, self.result_format)))
        return classes


def dask_groups(x: Any, options: DataOptions) -> Samples:
    if options.truncated is not None:
        raise TypeError("truncated= needs the values of x in memory: pass x.compute()")
    if options.censored is not None:
        raise TypeError("censored= needs the values of x in memory: pass x.compute()")
    table = adapter_of(x).lazy_table(*split_keys(x, options.by))
    warn_of_missing_keys(table.rows - int(table.sizes.sum()), table.rows)
    library, shape = adapter_of(table.empty), (len(table.sizes),)
    labels = library.group_labels(table.empty, 0, named(table.levels), shape)
    result_format = ResultFormat(duration_unit(as_numbers(table.empty).values.dtype), labels)
    samples = DaskGroups(table, SampleSpec.of(options, shape, result_format), result_format)
    samples.library = library
    return samples

"""The extreme values of a Dask array: selected in each chunk, then merged up a tree."""

from collections.abc import Iterator, Sequence
from functools import partial
from math import prod
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from numpy.typing import NDArray

from tailcore._base.threads import Threads
from tailcore._base.types import Floats, Integers
from tailcore._data.containers import as_numbers
from tailcore._data.extremes import select_extremes

_FAN_IN = 16


class _Part(NamedTuple):
    """Rows for a block of slices. `top` is no deeper than the data, so thin chunks stay small."""

    top: Floats
    counts: Integers
    nans: Integers
    batch: tuple[int, ...]


def _record(depth: int) -> np.dtype[np.void]:
    return np.dtype([("top", float, (depth,)), ("count", np.int64), ("nans", np.int64)])


def _select(
    chunk: Any, axis: Sequence[int], keepdims: bool, computing_meta: bool = False, *,
    sign: float, depth: int,
) -> Any:  # fmt: skip
    if computing_meta:
        return np.empty(chunk.shape)
    values, mask = as_numbers(chunk).along(axis)
    found = select_extremes(values, mask, sign, max(1, min(depth, values.shape[-1])), Threads())
    return _Part(*found, values.shape[:-1])


def _leaves(nested: Any) -> Iterator[_Part]:
    if isinstance(nested, list):
        for branch in nested:
            yield from _leaves(branch)
    else:
        yield nested


def _merge(nested: Any, axis: Sequence[int], keepdims: bool, *, depth: int) -> Any:
    """Dask keeps the axes up to the root of the tree, which gives the records."""
    first, *rest = _leaves(nested)
    top, counts, nans, batch = first
    if rest:
        joined = np.concatenate([top, *(part.top for part in rest)], axis=1)
        top = select_extremes(joined, None, 1.0, min(depth, joined.shape[1]), Threads())[0]
        counts = sum((part.counts for part in rest), counts)
        nans = sum((part.nans for part in rest), nans)
    if keepdims:
        return _Part(top, counts, nans, batch)
    records = np.empty(len(top), _record(depth))
    records["top"][:, : top.shape[1]] = top
    records["top"][:, top.shape[1] :] = np.nan
    records["count"], records["nans"] = counts, nans
    return records.reshape(batch)


def reduced(x: Any, axes: Sequence[int], sign: float, depth: int) -> Any:
    """A lazy array with a record for each slice: its top, and its counts of numbers and NaN.

    One sample gives an array of one record, since older Dask cannot make records with no axes.
    """
    if len(axes) == x.ndim:
        x, axes = x[None], [axis + 1 for axis in axes]
    length = prod(x.shape[axis] for axis in axes)
    depth = depth if np.isnan(length) else max(1, min(depth, length))
    return da.reduction(
        x,
        partial(_select, sign=sign, depth=depth),
        partial(_merge, depth=depth),
        axis=tuple(axes),
        dtype=_record(depth),
        split_every=_FAN_IN,
        name="tailcore-extremes",
        concatenate=False,
        meta=np.empty((0,) * (x.ndim - len(axes)), _record(depth)),
    )


def unpacked(records: NDArray[np.void]) -> tuple[Floats, Integers, Integers]:
    """Computed records as the result of a selection."""
    rows = np.asarray(records).reshape(-1)
    return rows["top"].copy(), rows["count"].copy(), rows["nans"].copy()

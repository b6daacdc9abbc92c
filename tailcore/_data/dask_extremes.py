"""The extreme values and the outlines of a Dask array: found in each chunk, merged up a tree."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from math import inf, prod
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from numpy.typing import NDArray

from tailcore._base.threads import Threads
from tailcore._base.types import Floats, Integers
from tailcore._containers import as_numbers
from tailcore._core.select import OUTLINE, extend_outlines, join_outlines
from tailcore._data.extremes import Extremes, select_extremes
from tailcore._data.outlines import SEGMENTS, Outlines, order_of, outlines_of
from tailcore._data.samples import SampleSpec

_FAN_IN = 16
_SHORT_PIECE = 3 * SEGMENTS  # up to this length, the values take less room than their outline


class _Part(NamedTuple):
    """Rows for a block of slices. `top` is no deeper than the data, so thin chunks stay small."""

    top: Floats
    counts: Integers
    nans: Integers
    batch: tuple[int, ...]
    start: int | None  # the place of the block in its series, or None if no outline is wanted
    series: Floats | Outlines | None  # the values themselves while they are few, or the outlines


def _record(depth: int, outlined: bool) -> np.dtype[np.void]:
    fields = [("top", float, (depth,)), ("count", np.int64), ("nans", np.int64)]
    return np.dtype([*fields, ("outline", OUTLINE)] if outlined else fields)


def _select(
    chunk: Any, *, axes: Sequence[int], sign: float, depth: int, starts: Sequence[int] | None,
    block_id: Sequence[int],
) -> _Part:  # fmt: skip
    values, mask = as_numbers(chunk).along(axes)
    batch, length = values.shape[:-1], values.shape[-1]
    found = select_extremes(values, mask, sign, max(1, min(depth, length)), Threads())
    if starts is None:
        return _Part(*found, batch, None, None)
    start = starts[block_id[min(axes)]]
    outlines = outlines_of(values, mask, Threads(), start=start) if length > _SHORT_PIECE else None
    series = _as_rows(values, mask) if outlines is None else outlines
    return _Part(*found, batch, start, series)


def _as_rows(values: NDArray[Any], mask: NDArray[np.bool_] | None) -> Floats:
    """With NaN for what is missing."""
    rows, length = prod(values.shape[:-1]), values.shape[-1]
    missing = np.isnan(values) if mask is None else np.isnan(values) | mask
    return np.where(missing, np.nan, values.astype(float)).reshape(rows, length)


def _joined(parts: Sequence[_Part], *, outlined: bool) -> Floats | Outlines:
    """The parts' series, end to end: as outlines if asked, or if they are no longer short."""
    pieces: list[NDArray[Any]] = [part.series for part in parts if part.series is not None]
    lengths = [piece.shape[1] if piece.ndim == 2 else inf for piece in pieces]
    if not outlined and sum(lengths) <= _SHORT_PIECE:
        return np.concatenate(pieces, axis=1)
    outlines = np.zeros(len(pieces[0]), OUTLINE)
    outlines["start"] = outlines["stop"] = parts[0].start
    for piece in pieces:
        if piece.ndim == 2:
            extend_outlines(piece, None, 0, outlines)
        else:  # a copy, since what another process sent may not be writable
            join_outlines(outlines, piece.copy())
    return outlines


def _leaves(nested: Any) -> Iterator[_Part]:
    if isinstance(nested, list):
        for branch in nested:
            yield from _leaves(branch)
    else:
        yield nested


def _unchanged(part: Any, axis: Sequence[int], keepdims: bool) -> Any:
    return part


def _merge(nested: Any, axis: Sequence[int], keepdims: bool, *, depth: int) -> Any:
    """Dask keeps the axes up to the root of the tree, which gives the records."""
    first, *rest = _leaves(nested)
    top, counts, nans, batch, start, series = first
    if rest:
        joined = np.concatenate([top, *(part.top for part in rest)], axis=1)
        top = select_extremes(joined, None, 1.0, min(depth, joined.shape[1]), Threads())[0]
        counts = sum((part.counts for part in rest), counts)
        nans = sum((part.nans for part in rest), nans)
    if start is not None:
        series = _joined([first, *rest], outlined=not keepdims)
    if keepdims:
        return _Part(top, counts, nans, batch, start, series)
    records = np.empty(len(top), _record(depth, start is not None))
    records["top"][:, : top.shape[1]] = top
    records["top"][:, top.shape[1] :] = np.nan
    records["count"], records["nans"] = counts, nans
    if start is not None:
        records["outline"] = series
    return records.reshape(batch)


def _starts(x: Any, axes: Sequence[int], start: int) -> list[int]:
    """Where each chunk along the first of the axes begins in its series, if nothing is missing."""
    first, *others = sorted(axes)
    sizes = np.array(x.chunks[first], dtype=float) * prod(x.shape[axis] for axis in others)
    return [start + int(before) for before in np.nan_to_num(np.cumsum(sizes) - sizes)]


def reduced(
    x: Any, axes: Sequence[int], sign: float, depth: int, *, start: int | None = None
) -> Any:
    """A lazy array with a record for each slice: its top, and its counts of numbers and NaN.

    Given the `start` of x in its series, a record has an outline too. One sample gives an array of
    one record, since older Dask cannot make records with no axes.
    """
    if len(axes) == x.ndim:
        x, axes = x[None], [axis + 1 for axis in axes]
    if not axes:
        x, axes = x[..., None], [x.ndim]
    length = prod(x.shape[axis] for axis in axes)
    depth = depth if np.isnan(length) else max(1, min(depth, length))
    starts = None if start is None else _starts(x, axes, start)
    parts = x.map_blocks(
        _select,
        axes=tuple(axes),
        sign=sign,
        depth=depth,
        starts=starts,
        meta=np.empty((0,) * x.ndim),
    )
    record = _record(depth, start is not None)
    return da.reduction(
        parts,
        _unchanged,
        partial(_merge, depth=depth),
        axis=tuple(axes),
        dtype=record,
        split_every=_FAN_IN,
        name="tailcore-extremes",
        concatenate=False,
        meta=np.empty((0,) * (x.ndim - len(axes)), record),
    )


def unpacked(records: NDArray[np.void], spec: SampleSpec) -> Extremes:
    rows = np.asarray(records).reshape(-1)
    found = spec.extremes(rows["top"].copy(), rows["count"].copy(), rows["nans"].copy())
    if "outline" not in (rows.dtype.names or ()):
        return found
    return replace(found, order=order_of(rows["outline"].copy(), spec.sign, found.top, found.held))

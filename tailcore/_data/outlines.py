"""The outlines of a batch of series, and the dependence that they show.

csrc/select/outline.pxi says what an outline is, and csrc/screens/dependence.pxi what is read in it.
"""

from collections.abc import Callable
from math import prod
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tailcore._base.threads import Threads
from tailcore._base.types import Floats, Integers
from tailcore._core.screens import ORDER_FIELDS, add_dependences, read_rows
from tailcore._core.select import OUTLINE, Reservoir, extend_outlines
from tailcore._data.extremes import select_from_vector

Outlines: TypeAlias = NDArray[np.void]

SEGMENTS: int = OUTLINE["low"].shape[0] - 1
COLUMNS = ("low", "high", "first")

_BLOCK_VALUES = 1 << 22  # read by one compiled call: a few milliseconds
_TASK_ROWS = 4096  # a few milliseconds, however short they are
BLOCK_ROWS = 128  # outlines that stay in the processor's cache
_TILE = 16  # neighbouring slices that share their cache lines
_LONG_VECTOR = 1 << 20  # values that no longer stay in the processor's cache for a second reading
_SHORT_ROW = 1 << 16  # values that stay in the processor's cache while they are read three times
_SIFTED_SHARE = 1e-3  # to keep more of the values than this, selecting beats sifting


def outlines_of(
    values: NDArray[Any],
    mask: NDArray[np.bool_] | None,
    threads: Threads,
    *,
    start: int = 0,
    first: int = 0,
    out: Outlines | None = None,
) -> Outlines:
    """Of the series along the last axis, which begin `start` values in.

    Given `out`, it takes as many of them as it has room for, from the `first`.
    """
    if values.ndim == 1:
        values, mask = values[None], None if mask is None else mask[None]
    outlines = np.empty(prod(values.shape[:-1]), OUTLINE) if out is None else out
    outlines["start"], outlines["stop"], outlines["shift"] = start, start, 0
    piece = max(1, _BLOCK_VALUES // max(1, len(outlines)))
    for begin in range(0, values.shape[-1], piece):
        threads.check()
        span = (..., slice(begin, begin + piece))
        extend_outlines(values[span], None if mask is None else mask[span], first, outlines)
    return outlines


def segments_in(outline: Outlines) -> int:
    """How many segments of one outline are in use. The rest of its columns hold anything."""
    start, stop, shift = (int(outline[name][0]) for name in ("start", "stop", "shift"))
    return ((stop - 1) >> shift) - (start >> shift) + 1 if stop > start else 0


def converted(outline: Outlines, convert: Callable[[Floats], Floats]) -> Outlines:
    """One outline in another unit. `convert` must not change the order of values."""
    result, used = outline.copy(), segments_in(outline)
    for name in COLUMNS:
        result[name][0, :used] = convert(outline[name][0, :used])
    return result


def order_of(outlines: Outlines, sign: float, top: Floats, held: Integers) -> Floats:
    """A row of ORDER_FIELDS for each outline, which cannot show a trend."""
    order = np.zeros((len(top), len(ORDER_FIELDS)))
    add_dependences(np.ascontiguousarray(outlines), sign, top, held, order)
    return order


def add_dependence(
    values: NDArray[Any],
    mask: NDArray[np.bool_] | None,
    sign: float,
    found: tuple[Floats, Integers, Floats],
    threads: Threads,
) -> None:
    """`found` has each series' top, how many values that holds, and the summary to fill in."""
    top, held, order = found

    def add(start: int, stop: int) -> None:
        room = np.empty(min(stop - start, BLOCK_ROWS), OUTLINE)
        for first in range(start, stop, len(room)):
            rows = slice(first, min(first + len(room), stop))
            outlines = outlines_of(values, mask, threads, first=first, out=room[: stop - first])
            add_dependences(outlines, sign, top[rows], held[rows], order[rows])

    block = min(max(_BLOCK_VALUES // max(1, values.shape[-1]), _TILE), _TASK_ROWS)
    threads.run(len(top), block, add)


def has_short_rows(values: NDArray[Any], mask: NDArray[np.bool_] | None) -> bool:
    """Whether `read_short_rows` is the quicker way to their tops and their order."""
    is_plain = mask is None and values.ndim > 1 and values.strides[-1] == values.itemsize
    return is_plain and 0 < values.shape[-1] <= _SHORT_ROW


def read_short_rows(
    values: NDArray[Any], sign: float, depth: int, threads: Threads, *, dependence: bool
) -> tuple[Floats, Integers, Integers, Floats]:
    """As `select_extremes`, `summarise_order` and `add_dependence`, a row at a time."""
    rows = prod(values.shape[:-1])
    top, order = np.empty((rows, depth)), np.empty((rows, len(ORDER_FIELDS)))
    counts, nans = np.empty((2, rows), dtype=np.int64)

    def read(start: int, stop: int) -> None:
        own = slice(start, stop)
        read_rows(values, sign, dependence, start, top[own], counts[own], nans[own], order[own])

    threads.run(rows, min(_BLOCK_VALUES // (values.shape[-1] + 16 * depth), _TASK_ROWS), read)
    return top, counts, nans, order


def is_long_vector(values: NDArray[Any], mask: NDArray[np.bool_] | None, depth: int) -> bool:
    """Whether `read_once` is the quicker way to its top and its dependence."""
    is_plain = mask is None and values.ndim == 1 and values.flags.c_contiguous
    return is_plain and len(values) > _LONG_VECTOR and depth < _SIFTED_SHARE * len(values)


def read_once(
    values: NDArray[Any], sign: float, depth: int, order: Floats
) -> tuple[Floats, Integers, Integers]:
    """As `select_extremes` and then `add_dependence`, in the one pass that a sketch makes."""
    kept = Reservoir(depth, sign, select_from_vector)
    kept.add_array(values, 0)
    largest, count, nans, _, _, outline = kept.state()
    assert outline is not None
    top, counts = np.full((1, depth), np.nan), np.array([count], dtype=np.int64)
    top[0, : len(largest)] = np.sort(largest)[::-1]
    add_dependences(outline, sign, top, counts, order)
    return top, counts, np.array([nans], dtype=np.int64)

"""The extreme values and the size of each slice: all that a method ever sees of the data."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailcore._base.threads import Threads
from tailcore._base.types import Codes, Floats, Integers
from tailcore._core.screens import ORDER_FIELDS, summarise_orders
from tailcore._core.select import select
from tailcore._data.interval_counts import IntervalCounts

MAX_DEPTH = 50_000_000

_BLOCK_VALUES = 1 << 22  # read by one compiled call: a few milliseconds
_LONG_SORT = 1 << 18  # past this depth, one sort is too long for Ctrl-C to wait for
_ORDER_ROWS = 2048  # a few milliseconds, even if every row needs a close look
_TILE = 64  # the kernel reads this many neighbouring slices together


@dataclass(frozen=True)
class Extremes:
    """One row for each slice, as an upper tail.

    `top` is descending, and NaN past the `held` values that the slice had to give. `n` is the size
    of the slice's whole sample. A slice with a `status` other than 0 has already failed. `order`
    summarises each slice's order in time, where that is known and wanted. Censored and binned data
    have `cells`, which a rule reads in place of `top`. A pooled method keeps in `shared` what it
    found from all the slices together.
    """

    top: Floats
    held: Integers
    n: Integers
    status: Codes
    order: Floats | None = None
    cells: IntervalCounts | None = None
    sign: float = 1.0  # -1 if the values were negated, for the lower tail
    shared: dict[object, Any] = field(default_factory=dict, compare=False)

    @classmethod
    def of(cls, top: Floats, n: int) -> "Extremes":
        """For rows of descending values, each from a sample of size n."""
        held, sizes = np.full((2, len(top)), [[top.shape[1]], [n]], dtype=np.int64)
        return cls(top, held, sizes, np.zeros(len(top), dtype=np.uint32))

    def take(self, rows: Integers, depth: int | None = None) -> "Extremes":
        """Some of the slices, to this depth. `rows` ascend, and none is repeated."""
        order = None if self.order is None else self.order[rows]
        cells = None if self.cells is None else self.cells.take(rows)
        top, status = self.top[rows, :depth], self.status[rows]
        return Extremes(top, self.held[rows], self.n[rows], status, order, cells, self.sign)

    @property
    def depth(self) -> int:
        return int(self.top.shape[1])

    def by_size(self) -> Iterator[tuple[int, Integers]]:
        """Each sample size, ascending, with the rows of that size that have not failed."""
        rows = np.flatnonzero(self.status == 0).astype(np.int64, copy=False)
        if not rows.size:
            return
        sizes = self.n if rows.size == self.n.size else self.n[rows]
        if rows.size == 1 or sizes.min() == sizes.max():
            yield int(sizes[0]), rows
            return
        # NumPy sorts 16-bit numbers by counting, which is several times quicker.
        order = np.argsort(sizes.astype(np.uint16) if sizes.max() < 2**16 else sizes, kind="stable")
        rows, sizes = rows[order], sizes[order]
        changes = (np.flatnonzero(np.diff(sizes)) + 1).tolist()
        for start, stop in pairwise([0, *changes, rows.size]):
            yield int(sizes[start]), rows[start:stop]


def select_extremes(
    values: NDArray[Any], mask: NDArray[np.bool_] | None, sign: float, depth: int, threads: Threads
) -> tuple[Floats, Integers, Integers]:
    """The `depth` largest of `sign * values` along the last axis, for each slice.

    Returns them as rows, with each slice's count of numbers and its count of unmasked NaN.
    """
    if values.ndim == 1:
        values, mask = values[None], None if mask is None else mask[None]
    rows, length = prod(values.shape[:-1]), values.shape[-1]
    side_by_side = rows > 1 and values.strides[-2] == values.itemsize
    block = max(1, _BLOCK_VALUES // max(1, length + 16 * depth))
    if side_by_side:
        block = -(-block // _TILE) * _TILE
    blocks = -(-rows // block)
    # Each piece of a slice ends with a sort of `depth` values, so it must be well longer than that.
    piece = max(_BLOCK_VALUES // max(1, min(block, rows)), 2 * depth)
    # Threads that would have no block of their own share the length instead.
    parts = max(1, min(threads.workers // max(1, blocks), length // piece))

    top = np.empty((parts, rows, depth))
    counts, nans = np.zeros((2, parts, rows), dtype=np.int64)

    def read(item: int, _: int) -> None:
        part, first = item // blocks, item % blocks * block
        where = (part, slice(first, first + block))
        begin, end = length * part // parts, length * (part + 1) // parts
        for start in range(begin, max(end, 1), piece):
            threads.check()
            span = (..., slice(start, min(start + piece, end)))
            hidden = None if mask is None else mask[span]
            select(
                values[span],
                mask=hidden,
                sign=sign,
                first=first,
                top=top[where],
                count=counts[where],
                nans=nans[where],
            )

    def merge(part: int, *_: int) -> None:
        merge_extremes(top[0], counts[0], top[part], counts[part])

    run = threads.run_aside if min(depth, length) > _LONG_SORT else threads.run
    run(parts * blocks, 1, read)
    for part in range(1, parts):
        run(1, 1, partial(merge, part))
    return top[0], counts[0], nans.sum(axis=0) if parts > 1 else nans[0]


def summarise_order(
    values: NDArray[Any], mask: NDArray[np.bool_] | None, sign: float, threads: Threads
) -> Floats:
    """A row of ORDER_FIELDS for each series along the last axis."""
    if values.ndim == 1:
        values, mask = values[None], None if mask is None else mask[None]
    order = np.empty((prod(values.shape[:-1]), len(ORDER_FIELDS)))
    threads.run(
        len(order),
        _ORDER_ROWS,
        lambda start, stop: summarise_orders(values, mask, sign, start, order[start:stop]),
    )
    return order


def select_from_vector(
    values: NDArray[Any], sign: float, depth: int, mask: NDArray[np.bool_] | None = None
) -> tuple[Floats, int, int]:
    """As `select_extremes` for one slice, with no NaN to pad the values."""
    depth = max(1, min(depth, len(values)))
    if mask is None and len(values) <= _LONG_SORT:  # planning would take longer than the work
        top, counts, nans = np.empty((1, depth)), np.zeros(1, np.int64), np.zeros(1, np.int64)
        select(values[None], mask=None, sign=sign, first=0, top=top, count=counts, nans=nans)
    else:
        top, counts, nans = select_extremes(values, mask, sign, depth, Threads())
    return top[0, : counts[0]], int(counts[0]), int(nans[0])


def sorted_descending(values: Floats) -> Floats:
    """Sorts `values` in place, and returns them from the largest."""
    if len(values) > _LONG_SORT:
        Threads().run_aside(1, 1, lambda *_: values.sort())
    else:
        values.sort()
    return values[::-1]


def merge_extremes(top: Floats, counts: Integers, other: Floats, other_counts: Integers) -> None:
    """Folds the rows of `other`, which must be at least as deep or complete, into `top`."""
    total = counts + other_counts
    select(other, mask=None, sign=1.0, first=0, top=top, count=counts, nans=np.zeros_like(counts))
    counts[:] = total

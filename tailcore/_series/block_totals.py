"""The extreme value and the count of each block, for arrays in memory and for Dask arrays."""

from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailcore._base.forking import importing
from tailcore._base.threads import Threads, block_size
from tailcore._base.types import Floats, Integers
from tailcore._containers import Numbers, as_numbers
from tailcore._core.select import accumulate


def _as_floats(numbers: Numbers) -> NDArray[Any]:
    values, mask = numbers
    if values.dtype.kind == "m":
        mask = np.isnat(values) if mask is None else np.isnat(values) | mask
    if values.dtype not in (np.float32, np.float64):
        values = values.astype(np.float64)
    return values if mask is None else np.where(mask, values.dtype.type(np.nan), values)


def totals_of(
    numbers: Numbers,
    blocks: Integers,
    *,
    count: int,
    axis: int,
    sign: float,
    in_order: bool = False,
) -> Floats:
    """Two arrays with `count` blocks along `axis`: the largest of sign * value, and how many.

    `blocks` has the block of each row, or if they are `in_order` the row before which each block
    stops. A block with no value has -inf and 0.
    """
    values = _as_floats(numbers)
    if values.flags.f_contiguous and not values.flags.c_contiguous:  # as a data frame's are
        turned = Numbers(values.T, None)
        axis = values.ndim - 1 - axis
        totals = totals_of(turned, blocks, count=count, axis=axis, sign=sign, in_order=in_order)
        return np.moveaxis(totals.T, -1, 0)
    before, after = values.shape[:axis], values.shape[axis + 1 :]
    outer, inner = prod(before), prod(after)
    totals = np.zeros((2, outer, count, inner))
    totals[0] = -np.inf
    if values.size:
        flat = np.require(values, requirements=["C", "A"]).reshape(outer, -1, inner)
        Threads().run(
            outer * values.shape[axis],
            block_size(inner),
            lambda start, stop: accumulate(flat, blocks, in_order, sign, totals, start, stop),
        )
    return totals.reshape(2, *before, count, *after)


def _of_chunk(chunk: Any, blocks: Integers, *, axis: int, sign: float) -> Floats:
    present, local = np.unique(blocks, return_inverse=True)
    numbers = as_numbers(chunk)
    return totals_of(numbers, local.astype(np.int64), count=len(present), axis=axis, sign=sign)


def _combined(parts: Floats, *, blocks: Integers, count: int, axis: int) -> Floats:
    totals = np.zeros((2, *parts.shape[1 : axis + 1], count, *parts.shape[axis + 2 :]))
    totals[0] = -np.inf
    where: Any = (*[slice(None)] * axis, blocks)
    np.maximum.at(totals[0], where, parts[0])
    np.add.at(totals[1], where, parts[1])
    return totals


def lazy_totals_of(x: Any, blocks: Integers, *, count: int, axis: int, sign: float) -> Any:
    """As `totals_of`, for a Dask array. Each chunk is reduced where it lies, and never moved."""
    with importing:
        import dask.array as da

    present = [np.unique(part) for part in np.split(blocks, np.cumsum(x.chunks[axis])[:-1])]
    axes, meta = tuple(range(1, x.ndim + 1)), np.empty((0,) * (x.ndim + 1))
    parts = da.blockwise(
        _of_chunk,
        (0, *axes),
        *(x, axes),
        *(da.from_array(blocks, (x.chunks[axis],)), (axis + 1,)),
        axis=axis,
        sign=sign,
        new_axes={0: 2},
        adjust_chunks={axis + 1: tuple(map(len, present))},
        align_arrays=False,
        token="tailcore-block-totals",
        meta=meta,
    ).rechunk({axis + 1: -1})
    return parts.map_blocks(
        _combined,
        blocks=np.concatenate(present),
        count=count,
        axis=axis,
        chunks=(*parts.chunks[: axis + 1], (count,), *parts.chunks[axis + 2 :]),
        meta=meta,
    )

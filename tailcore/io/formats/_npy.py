"""Streams a NumPy ``.npy`` file. Pickled objects are never loaded."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np
from numpy.lib import format as npy_format
from numpy.typing import NDArray

from .._cells import SAMPLE_ROWS, Batch, Cells
from .._decoding import BLOCK_BYTES, Bytes, ByteSource
from .._messages import ReadError, damaged
from .._request import Parts, Request
from ..columns._typed import TypedTable, typed_schema

SIGNATURE = re.compile(b"\x93NUMPY")
_MOST_COLUMNS = 200_000


def _header(source: ByteSource) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    numpy_format: Any = npy_format  # untyped in the older NumPy releases
    try:
        old = numpy_format.read_magic(source) == (1, 0)
        read = numpy_format.read_array_header_1_0 if old else numpy_format.read_array_header_2_0
        shape, fortran_order, dtype = read(source)
    except Exception as error:  # the header is Python syntax, and fails in as many ways
        raise damaged(".npy header", error) from None
    if dtype.hasobject or not dtype.itemsize:
        raise ReadError("the array holds Python objects. Save it with a numeric dtype")
    if len(shape) not in ((1,) if dtype.names else (1, 2)) or min(shape) < 1:
        raise ReadError(f"the array has shape {shape}. Save a vector or a table of values")
    for part in [dtype[name] for name in dtype.names] if dtype.names else [dtype]:
        if part.kind in "cV":
            raise ReadError(f"the array has dtype {part}. Save the values as real numbers")
    return shape, fortran_order, dtype


def _blocks(
    source: ByteSource, dtype: np.dtype[Any], rows: int, width: int
) -> Iterator[NDArray[Any]]:
    row_bytes = dtype.itemsize * width
    if width > _MOST_COLUMNS or row_bytes > 64 * BLOCK_BYTES:
        raise ReadError(f"the array has {width:,} columns. Save each sample as a column")
    step = max(8, BLOCK_BYTES // row_bytes)
    for start in range(0, rows, step):
        size = min(step, rows - start) * row_bytes
        data = source.read(size)
        if len(data) < size:
            raise ReadError("the .npy file is cut short: it holds less than its header says")
        yield np.frombuffer(data, dtype).reshape(-1, width)


def read(file: Bytes, request: Request) -> Parts:
    """Read a vector, a two-dimensional array or a structured array."""
    return request.rows(_table(file.source))


def _table(source: ByteSource) -> TypedTable:
    shape, fortran_order, dtype = _header(source)
    rows, width = shape[0], shape[1] if len(shape) == 2 else 1
    names = dtype.names or ()
    if fortran_order and width > 1:
        return _by_columns(_blocks(source, dtype, rows * width, 1), rows, width)
    blocks = _blocks(source, dtype, rows, width)
    first = next(blocks)

    def column(block: NDArray[Any], index: int) -> Cells:
        return block[names[index]][:, 0] if names else block[:, index]

    def read(wanted: list[int]) -> Iterator[Batch]:
        done = 0
        for block in chain([first], blocks):
            yield Batch(done + 1 + np.arange(len(block)), {i: column(block, i) for i in wanted})
            done += len(block)

    sample = [column(first[:SAMPLE_ROWS], i) for i in range(len(names) or width)]
    return TypedTable(typed_schema(names, sample), read)


def _by_columns(blocks: Iterator[NDArray[Any]], rows: int, width: int) -> TypedTable:
    """Open an array stored one column after another, of which only one can be streamed."""
    if width > _MOST_COLUMNS:
        raise ReadError(f"the array has {width:,} columns. Save each sample as a column")

    def read(wanted: list[int]) -> Iterator[Batch]:
        if len(wanted) > 1:
            raise ReadError("using several columns needs rows: save np.ascontiguousarray(array)")
        start = -rows * wanted[0]
        for block in blocks:
            part = block[max(-start, 0) : max(rows - start, 0), 0]
            yield Batch(max(start, 0) + 1 + np.arange(len(part)), {wanted[0]: part})
            start += len(block)

    return TypedTable(typed_schema((), [np.empty(0)] * width), read)

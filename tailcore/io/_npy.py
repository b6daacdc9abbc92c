"""Streams a NumPy ``.npy`` file as chunks. Pickled objects are never loaded."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.lib import format as npy_format
from numpy.typing import NDArray

from ._columns import find_column, label, listing
from ._decoding import BLOCK_BYTES, ByteSource
from ._messages import CommandError
from ._numbers import missing_codes
from ._reading import MISSING, Account, Chunk, ReadOptions

NPY_SIGNATURE = b"\x93NUMPY"


def _header(source: ByteSource) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    numpy_format: Any = npy_format  # untyped in the older NumPy releases
    try:
        old = numpy_format.read_magic(source) == (1, 0)
        read = numpy_format.read_array_header_1_0 if old else numpy_format.read_array_header_2_0
        shape, fortran_order, dtype = read(source)
    except Exception as error:  # the header is Python syntax, and fails in as many ways
        raise CommandError(f"the .npy header is damaged: {error}") from None
    if dtype.hasobject or not dtype.itemsize:
        raise CommandError("the array holds Python objects. Save it with a numeric dtype")
    if len(shape) not in ((1,) if dtype.names else (1, 2)) or min(shape) < 1:
        raise CommandError(f"the array has shape {shape}. Save a vector or a table of values")
    return shape, fortran_order, dtype


def _blocks(
    source: ByteSource, dtype: np.dtype[Any], rows: int, width: int
) -> Iterator[NDArray[Any]]:
    row_bytes = dtype.itemsize * width
    if row_bytes > 64 * BLOCK_BYTES:
        raise CommandError(f"the array has {width:,} columns. Save each sample as a column")
    step = max(1, BLOCK_BYTES // row_bytes)
    for start in range(0, rows, step):
        size = min(step, rows - start) * row_bytes
        data = source.read(size) or b""
        if len(data) < size:
            raise CommandError("the .npy file is cut short: it holds less than its header says")
        yield np.frombuffer(data, dtype).reshape(-1, width)


def _as_values(column: NDArray[Any], options: ReadOptions, account: Account) -> NDArray[np.float64]:
    if column.dtype.kind == "m":
        column = column / np.timedelta64(1, "s")
        account.note("the durations are in seconds")
    if column.dtype.kind not in "fiu" or column.ndim != 1:
        raise CommandError(f"the values have dtype {column.dtype}. Save them as real numbers")
    values = column.astype(np.float64)
    codes = np.array(list(missing_codes(options.missing)))
    # A code such as -999.9 is another number in float32.
    values[np.isin(column, codes.astype(column.dtype) if column.dtype.kind == "f" else codes)] = (
        np.nan
    )
    if missing := int(np.isnan(values).sum()):
        account.skipped[MISSING].count += missing
    if (infinite := np.isinf(values)).any():
        if not options.skip_invalid:
            raise CommandError("some values are infinite. Add --skip-invalid to leave them out")
        account.skipped["invalid row"].count += int(infinite.sum())
        values[infinite] = np.nan
    return values


def npy_chunks(source: ByteSource, options: ReadOptions, account: Account) -> Iterator[Chunk]:
    """Yield one column of a vector, a two-dimensional array or a structured array."""
    shape, fortran_order, dtype = _header(source)
    stored_width = shape[1] if len(shape) == 2 else 1
    headers = [list(dtype.names)] if dtype.names else []
    width = len(dtype.names) if dtype.names else stored_width
    if options.column is None and width > 1:
        raise CommandError(
            f"the array has several columns. Choose with --column: {listing(headers, range(width))}"
        )
    value = find_column(options.column or "#1", "--column", headers, width)
    group = find_column(options.by, "--by", headers, width) if options.by else None
    time = None
    if options.time and options.time != "none":
        time = find_column(options.time, "--time", headers, width)
        account.time_column = label(headers, time)
    account.column = label(headers, value)

    if fortran_order and stored_width > 1:
        if group is not None or time is not None:
            raise CommandError("--by and --time need rows: save np.ascontiguousarray(array)")
        for _ in _blocks(source, dtype, shape[0] * value, 1):
            pass
        value, stored_width = 0, 1
    for block in _blocks(source, dtype, shape[0], stored_width):
        columns = [block[name][:, 0] for name in dtype.names] if dtype.names else block.T
        yield Chunk(
            _as_values(columns[value], options, account),
            None if group is None else columns[group].astype(str).tolist(),
            columns[time].copy() if time is not None and options.needs_times else None,
        )

"""Streams a Parquet file, through pyarrow."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from .._cells import SAMPLE_ROWS, Batch, Cells, Labels
from .._decoding import Bytes, check_unpacked_size
from .._messages import ReadError, damaged, optional_module
from .._options import ReadOptions
from .._request import Parts, Request
from ..columns._typed import TypedTable, typed_schema

SIGNATURE = re.compile(b"PAR1\x15")
_BATCH_ROWS = 1 << 16


def _flat(arrow: Any, batch: Any) -> Any:
    """Give each field of a struct a column of its own, named "outer.inner"."""
    table = arrow.Table.from_batches([batch])
    while any(arrow.types.is_struct(field.type) for field in table.schema):
        table = table.flatten()
    return table


def _opaque(rows: int) -> Labels:
    return Labels(np.zeros(rows, np.intp), ["(not a single value)"])


def _cells(arrow: Any, column: Any, *, utc: bool) -> Cells:
    types, array = arrow.types, column.combine_chunks()
    if types.is_dictionary(array.type):
        array = array.dictionary_decode()
    if isinstance(array, arrow.ExtensionArray):  # such as pandas' intervals and periods
        array = array.storage
    kind = array.type
    # Beside NaN, integers would be doubles, which cannot tell long identifiers apart.
    has_gaps = types.is_integer(kind) and array.null_count
    if has_gaps and np.abs(array.fill_null(0).to_numpy()).max() >= 2**53:
        array, kind = array.cast("string"), arrow.string()
    if types.is_timestamp(kind) and kind.tz and not utc:
        array = optional_module(
            "pyarrow.compute", purpose="Parquet", extra="parquet"
        ).local_timestamp(array)
    if types.is_decimal(kind):
        # Arrow's own conversion to doubles is not correctly rounded, but that of text is.
        array = array.cast("string").cast("float64")
    numeric = (types.is_integer, types.is_floating, types.is_decimal, types.is_duration)
    if any(test(kind) for test in (*numeric, types.is_timestamp, types.is_date)):
        return np.asarray(array.to_numpy(zero_copy_only=False))
    if types.is_nested(kind) or "binary" in str(kind):
        return _opaque(len(array))
    try:
        coded = array.cast("large_string").fill_null("").dictionary_encode()
    except arrow.ArrowNotImplementedError:
        return _opaque(len(array))
    return Labels(coded.indices.to_numpy().astype(np.intp), coded.dictionary.to_pylist())


def read(file: Bytes, request: Request) -> Parts:
    """Read a Parquet file. Only the columns that are wanted are read beyond the first rows."""
    return request.rows(_table(file.seekable(), request.options))


def _table(file: IO[bytes], options: ReadOptions) -> TypedTable:
    arrow = optional_module("pyarrow", purpose="Parquet", extra="parquet")
    parquet = optional_module("pyarrow.parquet", purpose="Parquet", extra="parquet")
    failures = (arrow.ArrowException, OSError, UnicodeError)
    try:
        # In nanoseconds, Spark's dates before 1678 would wrap around to other centuries.
        reader = parquet.ParquetFile(
            file, buffer_size=1 << 16, pre_buffer=False, coerce_int96_timestamp_unit="us"
        )
        for i in range(reader.num_row_groups):
            group = reader.metadata.row_group(i)
            sizes = (group.column(j).total_uncompressed_size for j in range(group.num_columns))
            check_unpacked_size(max(sizes, default=0))
        opening = next(reader.iter_batches(SAMPLE_ROWS, use_threads=False), None)
        if opening is None:
            raise ReadError("there are no values: the Parquet file has no rows")
        first = _flat(arrow, opening)
        sample = [_cells(arrow, column, utc=options.utc) for column in first.columns]
    except failures as error:
        raise damaged("Parquet file", error) from None
    names = first.column_names

    def read(wanted: list[int]) -> Iterator[Batch]:
        outer = reader.schema_arrow.names
        needed = [o for o in outer if any(f"{names[i]}.".startswith(f"{o}.") for i in wanted)]
        done = 0
        try:
            for batch in reader.iter_batches(_BATCH_ROWS, columns=needed, use_threads=False):
                table = _flat(arrow, batch)
                columns = {i: _cells(arrow, table[names[i]], utc=options.utc) for i in wanted}
                yield Batch(done + 1 + np.arange(len(table)), columns)
                done += len(table)
        except (*failures, KeyError) as error:
            raise damaged("Parquet file", error) from None

    return TypedTable(typed_schema(names, sample), read)

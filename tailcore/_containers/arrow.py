"""The arrays and tables of Arrow."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute

from tailcore._containers.access import table_numbers
from tailcore._containers.adapter import Adapter, Labels, Level, Times, named_slices
from tailcore._containers.arrays import Numbers
from tailcore._containers.keys import coded


class ArrowAdapter(Adapter):
    has_tables = True

    def numbers(self, x: Any) -> Numbers:
        if isinstance(x, pa.Table | pa.RecordBatch):
            return table_numbers(x.schema.names, x.columns)
        # An encoded array keeps its nulls among its distinct values, and reports none of its own.
        if pa.types.is_run_end_encoded(x.type):
            return self.numbers(pyarrow.compute.run_end_decode(x))
        if pa.types.is_dictionary(x.type):
            return self.numbers(x.cast(x.type.value_type))
        return Numbers(np.asarray(x), np.asarray(x.is_null()) if x.null_count else None)

    def labels(self, x: Any, axes: Sequence[int]) -> Labels | None:
        by_column = isinstance(x, pa.Table | pa.RecordBatch) and tuple(axes) == (0,)
        return named_slices("column", x.schema.names) if by_column else None

    def columns(self, x: Any) -> dict[Any, Any]:
        is_table = isinstance(x, pa.Table | pa.RecordBatch)
        return dict(zip(x.schema.names, x.columns, strict=True)) if is_table else {}

    def without(self, x: Any, names: Sequence[str]) -> Any:
        return x.select([name for name in x.schema.names if name not in names])

    def level_of(self, x: Any) -> Level:
        if pa.types.is_run_end_encoded(x.type):
            x = pyarrow.compute.run_end_decode(x)
        encoded = x if pa.types.is_dictionary(x.type) else x.dictionary_encode()
        if isinstance(encoded, pa.ChunkedArray):
            encoded = encoded.combine_chunks()
        distinct = encoded.dictionary
        present = np.flatnonzero(np.asarray(distinct.is_valid()))
        labels, places = coded(np.asarray(distinct.drop_null()))
        # The entry past the dictionary's end stands for a null key.
        new = np.full(len(distinct) + 1, -1, dtype=np.int32)
        new[present] = places
        rows = encoded.indices.cast(pa.int32()).fill_null(len(distinct))
        return Level(None, labels, new[np.asarray(rows)])

    def table(self, columns: dict[Any, Any]) -> Any:
        return pa.table({str(name): np.asarray(column) for name, column in columns.items()})

    def times(self, index: Any) -> Times:
        if getattr(getattr(index, "type", None), "tz", None):
            return Times(np.asarray(index), np.asarray(pyarrow.compute.local_timestamp(index)))
        return super().times(index)


ADAPTER = ArrowAdapter()

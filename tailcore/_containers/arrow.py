"""The arrays and tables of Arrow."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute

from tailcore._containers.access import table_numbers
from tailcore._containers.adapter import Adapter, Times
from tailcore._containers.arrays import Numbers


class ArrowAdapter(Adapter):
    def numbers(self, x: Any) -> Numbers:
        if isinstance(x, pa.Table | pa.RecordBatch):
            return table_numbers(x.schema.names, x.columns)
        # An encoded array keeps its nulls among its distinct values, and reports none of its own.
        if pa.types.is_run_end_encoded(x.type):
            return self.numbers(pyarrow.compute.run_end_decode(x))
        if pa.types.is_dictionary(x.type):
            return self.numbers(x.cast(x.type.value_type))
        return Numbers(np.asarray(x), np.asarray(x.is_null()) if x.null_count else None)

    def times(self, index: Any) -> Times:
        if getattr(getattr(index, "type", None), "tz", None):
            return Times(np.asarray(index), np.asarray(pyarrow.compute.local_timestamp(index)))
        return super().times(index)


ADAPTER = ArrowAdapter()

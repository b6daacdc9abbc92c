"""The series and frames of Polars."""

from typing import Any

import polars as pl

from tailcore._containers.access import table_numbers
from tailcore._containers.adapter import Adapter, Times
from tailcore._containers.arrays import Numbers


class PolarsAdapter(Adapter):
    def numbers(self, x: Any) -> Numbers:
        if isinstance(x, pl.LazyFrame):
            raise TypeError("x is a Polars LazyFrame: select the columns and call collect()")
        if isinstance(x, pl.DataFrame):
            return table_numbers(x.columns, x.get_columns())
        return Numbers(x.to_numpy(), x.is_null().to_numpy() if x.null_count() else None)

    def times(self, index: Any) -> Times:
        if getattr(getattr(index, "dtype", None), "time_zone", None):
            return Times(index.to_numpy(), index.dt.replace_time_zone(None).to_numpy())
        return super().times(index)


ADAPTER = PolarsAdapter()

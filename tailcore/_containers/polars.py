"""The series and frames of Polars."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from tailcore._containers.access import table_numbers
from tailcore._containers.adapter import Adapter, Labels, Level, Times, named_slices
from tailcore._containers.arrays import Numbers
from tailcore._containers.keys import renumbered
from tailcore._core.select import number_keys


class PolarsAdapter(Adapter):
    has_tables = True

    def numbers(self, x: Any) -> Numbers:
        if isinstance(x, pl.LazyFrame):
            raise TypeError("x is a Polars LazyFrame: select the columns and call collect()")
        if isinstance(x, pl.DataFrame):
            return table_numbers(x.columns, x.get_columns())
        return Numbers(x.to_numpy(), x.is_null().to_numpy() if x.null_count() else None)

    def labels(self, x: Any, axes: Sequence[int]) -> Labels | None:
        by_column = isinstance(x, pl.DataFrame) and tuple(axes) == (0,)
        return named_slices("column", x.columns) if by_column else None

    def columns(self, x: Any) -> dict[Any, Any]:
        return x.to_dict() if isinstance(x, pl.DataFrame) else {}

    def without(self, x: Any, names: Sequence[str]) -> Any:
        return x.drop(names)

    def level_of(self, x: Any) -> Level:
        if x.dtype.is_float():
            x = x.fill_nan(None) + 0.0
        # Two of a million distinct keys share a 64-bit hash once in 30 million tables.
        plain = x.to_physical()
        numbers = plain.to_numpy() if plain.dtype.is_integer() and not x.null_count() else x.hash()
        codes, first = number_keys(np.asarray(numbers))
        labels = x.gather(first)
        kept = labels.arg_sort(nulls_last=True).to_numpy()[: len(labels) - labels.null_count()]
        return Level(
            x.name or None, labels.gather(kept).to_numpy(), renumbered(codes, kept, len(labels))
        )

    def table(self, columns: dict[Any, Any]) -> Any:
        arrays = {str(name): np.asarray(column) for name, column in columns.items()}
        return pl.DataFrame({k: v.tolist() if v.dtype == object else v for k, v in arrays.items()})

    def times(self, index: Any) -> Times:
        if getattr(getattr(index, "dtype", None), "time_zone", None):
            return Times(index.to_numpy(), index.dt.replace_time_zone(None).to_numpy())
        return super().times(index)


ADAPTER = PolarsAdapter()

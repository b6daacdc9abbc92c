"""Arrays, columns and tables of any library as NumPy values and a mask of what is missing."""

import sys
from collections.abc import Sequence
from datetime import timedelta
from math import prod
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Mask = NDArray[np.bool_] | None


class Numbers(NamedTuple):
    """`values` are reals or durations. `mask`, if any, is True where a value is left out."""

    values: NDArray[Any]
    mask: Mask

    def along(self, axes: Sequence[int]) -> "Numbers":
        """With `axes` joined into the last axis: a view, unless they lie apart in memory."""
        values, mask = self
        if list(axes) == [values.ndim - 1]:
            return self
        kept = [axis for axis in range(values.ndim) if axis not in axes]
        # Order within a sample means nothing, and memory order is the one that needs no copy.
        order = kept + sorted(axes, key=lambda axis: -abs(values.strides[axis]))
        shape = (*(values.shape[axis] for axis in kept), prod(values.shape[axis] for axis in axes))
        hidden = None if mask is None else mask.transpose(order).reshape(shape)
        return Numbers(values.transpose(order).reshape(shape), hidden)


def is_from(x: object, package: str, *classes: str) -> bool:
    """`isinstance` for an optional package, which cannot own `x` unless it is already imported."""
    module = sys.modules.get(package)
    return module is not None and any(isinstance(x, getattr(module, c, ())) for c in classes)


def duration_unit(dtype: np.dtype[Any]) -> np.dtype[Any] | None:
    """The native type of durations, or None for real numbers. Refuses anything else."""
    if dtype.kind in "fiu":
        return None
    if dtype.kind != "m":
        advice = "; for times, subtract a start to get durations" if dtype.kind == "M" else ""
        raise TypeError(f"x has dtype {dtype}: pass real numbers{advice}")
    if np.datetime_data(dtype)[0] in ("Y", "M", "generic"):
        raise TypeError(
            f"x has dtype {dtype}, whose unit has no fixed length: pass days or a finer unit"
        )
    return dtype.newbyteorder("=")


def common_unit(units: Sequence[np.dtype[Any] | None]) -> np.dtype[Any] | None:
    """The finest of several units of duration, or None if all the data are plain numbers."""
    durations = [unit for unit in units if unit is not None]
    if 0 < len(durations) < len(units):
        raise TypeError(
            "durations cannot be mixed with plain numbers: divide them by their unit, such as "
            'np.timedelta64(1, "ms"), or pass them separately'
        )
    return np.result_type(*durations) if durations else None


def ticks_in(unit: np.dtype[Any] | None, finer: np.dtype[Any] | None) -> float:
    """How many of `finer` make one `unit`; 1 for plain numbers."""
    if unit is None or finer is None or unit == finer:
        return 1.0
    return float(np.ones((), unit) / np.ones((), finer))


def _from_objects(objects: NDArray[Any], mask: Mask) -> Numbers:
    from decimal import Decimal

    missing = getattr(sys.modules.get("pandas"), "NA", object())
    hidden = np.array([v is missing for v in objects.flat], dtype=bool).reshape(objects.shape)
    if mask is not None:
        hidden |= mask
    present = objects[~hidden]
    durations = [isinstance(v, timedelta | np.timedelta64) for v in present]
    if durations and all(durations):
        found = np.array([getattr(v, "asm8", None) or np.timedelta64(v) for v in present])
    elif not any(durations) and all(isinstance(v, Real | Decimal) for v in present):
        found = present.astype(float)
    else:
        return Numbers(objects, mask)
    values = np.zeros(objects.shape, found.dtype)
    values[~hidden] = found
    return Numbers(values, hidden if hidden.any() else None)


def _stacked(parts: Sequence[Numbers]) -> Numbers:
    common_unit([duration_unit(part.values.dtype) for part in parts])
    values = _rectangular([part.values for part in parts])
    if all(part.mask is None for part in parts):
        return Numbers(values, None)
    masks = [np.zeros(v.shape, bool) if mask is None else mask for v, mask in parts]
    return Numbers(values, np.array(masks))


def _table(names: Sequence[object], columns: Sequence[object]) -> Numbers:
    if not columns:
        raise ValueError("x is a table with no columns: pass the columns that hold the samples")
    parts = []
    for name, column in zip(names, columns, strict=True):
        try:
            parts.append(as_numbers(column))
        except TypeError as error:
            raise TypeError(f"in column {name!r}, {error}; select the numeric columns") from None
    values, mask = _stacked(parts)
    return Numbers(values.T, None if mask is None else mask.T)


def _rectangular(x: object) -> NDArray[Any]:
    try:
        return np.asarray(x)
    except ValueError as error:
        raise ValueError(
            "x is not a rectangular array. Pad shorter samples with NaN and pass "
            'nan_policy="omit"; only a pooled method takes a list of samples of unequal length'
        ) from error


def _from_pandas(x: Any) -> Numbers:
    if x.ndim == 2:
        types = set(x.dtypes)
        if len(types) == 1 and all(isinstance(t, np.dtype) and t.kind in "fium" for t in types):
            return Numbers(x.to_numpy(), None)
        return _table(x.columns, [column for _, column in x.items()])
    values, mask = np.asarray(x), None
    # Only NA is missing: in a NumPy column NaN stays NaN, for nan_policy to settle.
    if getattr(x.dtype, "na_value", None) is sys.modules["pandas"].NA:
        mask = np.asarray(x.isna())
    elif values.dtype == object:
        mask = np.array([value is None for value in values], dtype=bool)
    return Numbers(values, mask if mask is not None and mask.any() else None)


def _unchecked(x: Any) -> Numbers:
    if isinstance(x, np.ndarray):
        mask = getattr(x, "_mask", None) if is_from(x, "numpy.ma", "MaskedArray") else None
        return Numbers(np.asarray(x), mask if isinstance(mask, np.ndarray) else None)
    if isinstance(x, list | tuple):
        # np.asarray would drop the masks of rows that have them.
        rows = bool(x) and hasattr(x[0], "__len__") and not isinstance(x[0], str | bytes)
        if rows and not all(type(row) in (list, tuple, np.ndarray) for row in x):
            return _stacked([as_numbers(row) for row in x])
    elif is_from(x, "pandas", "Series", "DataFrame", "Index") or is_from(
        x, "pandas.api.extensions", "ExtensionArray"
    ):
        return _from_pandas(x)
    elif is_from(x, "polars", "Series"):
        return Numbers(x.to_numpy(), x.is_null().to_numpy() if x.null_count() else None)
    elif is_from(x, "pyarrow", "Array", "ChunkedArray"):
        return Numbers(np.asarray(x), np.asarray(x.is_null()) if x.null_count else None)
    elif is_from(x, "polars", "DataFrame"):
        return _table(x.columns, x.get_columns())
    elif is_from(x, "pyarrow", "Table", "RecordBatch"):
        return _table(x.schema.names, x.columns)
    elif is_from(x, "polars", "LazyFrame"):
        raise TypeError("x is a Polars LazyFrame: select the columns and call collect()")
    elif is_from(x, "xarray", "Dataset"):
        raise TypeError('x is an xarray Dataset: pass one variable, such as x["name"]')
    elif is_from(x, "dask.dataframe", "Series", "DataFrame"):
        raise TypeError("x is a Dask data frame: pass x.to_dask_array(lengths=True)")
    return Numbers(_rectangular(x), None)


def as_numbers(x: object) -> Numbers:
    """`x` as an array that the kernels can read, not copied if it is one already."""
    numbers = _unchecked(x) if type(x) is not np.ndarray else Numbers(x, None)
    if numbers.values.dtype == object:
        numbers = _from_objects(*numbers)
    duration_unit(numbers.values.dtype)
    return numbers

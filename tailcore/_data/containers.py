"""Arrays, columns and tables of any library as NumPy values and a mask of what is missing."""

import sys
from collections.abc import Mapping, Sequence
from datetime import timedelta
from math import prod
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailcore._data.units import conversion, is_from, unit_of

Mask = NDArray[np.bool_] | None


class Numbers(NamedTuple):
    """`values` are plain reals or durations. `mask`, if any, is True where a value is left out."""

    values: NDArray[Any]
    mask: Mask

    def along(self, axes: Sequence[int]) -> "Numbers":
        """With `axes` joined into the last axis: a view, unless they lie apart in memory."""
        values, mask = self
        if list(axes) == [values.ndim - 1]:
            return self
        kept = [axis for axis in range(values.ndim) if axis not in axes]
        # The axes are joined in the order in which they lie in memory, as that needs no copy.
        order = kept + sorted(axes, key=lambda axis: -abs(values.strides[axis]))
        shape = (*(values.shape[axis] for axis in kept), prod(values.shape[axis] for axis in axes))
        hidden = None if mask is None else mask.transpose(order).reshape(shape)
        return Numbers(values.transpose(order).reshape(shape), hidden)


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
        return np.asanyarray(x)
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
    dtype = x.dtype
    if hasattr(dtype, "units"):
        raise TypeError(f"x has dtype {dtype}: pass x.pint.quantity, which keeps the unit")
    if hasattr(dtype, "pyarrow_dtype"):
        return _from_arrow(sys.modules["pyarrow"].array(x))
    # Only NA is missing: in a NumPy column NaN stays NaN, for nan_policy to settle.
    mask = None
    if getattr(dtype, "na_value", None) is sys.modules["pandas"].NA:
        x = getattr(x, "array", x)  # its methods are several times as quick as a Series' own
        typed = dtype.kind in "fiu" and hasattr(dtype, "numpy_dtype")
        values = x.to_numpy(dtype.numpy_dtype, na_value=0) if typed else np.asarray(x)
        mask = np.asarray(x.isna())
    else:
        values = np.asarray(x)
        if values.dtype == object:
            mask = np.array([value is None for value in values], dtype=bool)
    return Numbers(values, mask if mask is not None and mask.any() else None)


def _from_arrow(x: Any) -> Numbers:
    import pyarrow as pa
    import pyarrow.compute

    # An encoded array keeps its nulls among its distinct values, and reports none of its own.
    if pa.types.is_run_end_encoded(x.type):
        return _from_arrow(pyarrow.compute.run_end_decode(x))
    if pa.types.is_dictionary(x.type):
        return _from_arrow(x.cast(x.type.value_type))
    return Numbers(np.asarray(x), np.asarray(x.is_null()) if x.null_count else None)


def _masked(values: Any, mask: Any) -> Numbers:
    array = np.asarray(values)
    if mask is None or not (np.ndim(mask) or mask):
        return Numbers(array, None)
    return Numbers(array, np.broadcast_to(np.asarray(mask, dtype=bool), array.shape))


def _from_array(x: NDArray[Any]) -> Numbers:
    """A subclass of ndarray, of which `np.asarray` would keep the values and drop the mask."""
    if is_from(x, "numpy.ma", "MaskedArray"):
        return _masked(x, getattr(x, "_mask", None))
    if is_from(x, "astropy.utils.masked", "Masked"):
        return _masked(x.unmasked, x.mask)  # type: ignore[attr-defined]
    _refuse_hidden_mask(x)
    return Numbers(np.asarray(x), None)


# The names under which containers keep a mask, nulls, or a code that stands for missing values.
_SIGNS_OF_A_MASK = (
    "mask", "_mask", "get_mask", "null_count", "isna", "isnull", "is_null", "_FillValue",
    "missing_value", "nodata", "__arrow_c_array__", "__arrow_c_stream__",
)  # fmt: skip


def _refuse_hidden_mask(x: Any) -> None:
    attributes = getattr(x, "attrs", None)
    for name in _SIGNS_OF_A_MASK:
        in_attributes = isinstance(attributes, Mapping) and name in attributes
        if in_attributes or getattr(x, name, None) is not None:
            raise TypeError(
                f"x is a {type(x).__name__}, whose {name!r} may mark values as missing in a way "
                "that tailcore does not know: pass a numpy.ma.MaskedArray, or np.asarray(x) if "
                "every value is to be used"
            )


def in_unit(x: object, unit: Any) -> Numbers:
    """`as_numbers`, converted to a physical unit. `x` has a unit if and only if `unit` is one."""
    numbers, given = as_numbers(x), unit_of(x)
    if given is unit or (given is not None and unit is not None and given == unit):
        return numbers
    return Numbers(np.asarray(conversion(numbers.values, given, unit)), numbers.mask)


def _from_list(x: Sequence[Any]) -> Numbers:
    # np.asarray would drop the masks and units of items that have them.
    kinds = set(map(type, x))
    if any(hasattr(kind, "__len__") for kind in kinds - {list, tuple, np.ndarray, str, bytes}):
        unit = unit_of(x)
        return _stacked([in_unit(item, unit) for item in x])
    return Numbers(_rectangular(x), None)


def _unchecked(x: Any) -> Numbers:
    if isinstance(x, np.ndarray):
        return _from_array(x)
    if isinstance(x, list | tuple):
        return _from_list(x)
    if is_from(x, "pandas", "Series", "DataFrame", "Index") or is_from(
        x, "pandas.api.extensions", "ExtensionArray"
    ):
        return _from_pandas(x)
    if is_from(x, "polars", "Series"):
        return Numbers(x.to_numpy(), x.is_null().to_numpy() if x.null_count() else None)
    if is_from(x, "pyarrow", "Array", "ChunkedArray"):
        return _from_arrow(x)
    if is_from(x, "polars", "DataFrame"):
        return _table(x.columns, x.get_columns())
    if is_from(x, "pyarrow", "Table", "RecordBatch"):
        return _table(x.schema.names, x.columns)
    if is_from(x, "pint", "Quantity"):
        return _unchecked(x.magnitude)
    if is_from(x, "xarray", "DataArray", "Variable"):
        return _unchecked(x.data)
    if is_from(x, "dask.array", "Array"):
        return _unchecked(x.compute())
    if is_from(x, "netCDF4", "Variable"):
        return _unchecked(x[...])  # indexing applies the fill value, the valid range and the scale
    if is_from(x, "astropy.nddata", "NDData"):
        return _masked(x.data, x.mask)
    _refuse_other_containers(x)
    return _from_array(_rectangular(x))


def _refuse_other_containers(x: Any) -> None:
    if is_from(x, "polars", "LazyFrame"):
        raise TypeError("x is a Polars LazyFrame: select the columns and call collect()")
    if is_from(x, "xarray", "Dataset"):
        raise TypeError('x is an xarray Dataset: pass one variable, such as x["name"]')
    # Dask's data frames have lived in several modules, and all of them have this method.
    if hasattr(x, "to_dask_array"):
        raise TypeError("x is a Dask data frame: pass x.to_dask_array(lengths=True)")
    if hasattr(x, "peaks") and hasattr(x, "run_length"):
        raise TypeError(
            "x is the result of decluster: pass x.peaks, and ReturnLevel(T, rate=x.rate)"
        )
    _refuse_hidden_mask(x)


def as_numbers(x: object) -> Numbers:
    """`x` as an array that the kernels can read, not copied if it is one already."""
    numbers = _unchecked(x) if type(x) is not np.ndarray else Numbers(x, None)
    if numbers.values.dtype == object:
        numbers = _from_objects(*numbers)
    if numbers.values.dtype == object and numbers.values.ndim == 0:
        raise TypeError(f"x is a {type(x).__name__}: pass an array of real numbers")
    duration_unit(numbers.values.dtype)
    return numbers

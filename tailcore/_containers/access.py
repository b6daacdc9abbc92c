"""The values and the unit of any container, through its adapter."""

from collections.abc import Sequence
from datetime import timedelta
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailcore._base.forking import importing
from tailcore._containers.arrays import Mask, Numbers, duration_unit, stacked
from tailcore._containers.registry import adapter_of


def bare(x: Any) -> Any:
    """The array under the labels and the unit of `x`. It keeps its mask, and stays lazy."""
    while type(x) is not np.ndarray and (inner := adapter_of(x).inner(x)) is not x:
        x = inner
    return x


def is_lazy(x: object) -> bool:
    return type(x) is not np.ndarray and adapter_of(x).is_lazy(x)


def _is_na(item: object) -> bool:
    return type(item).__name__ == "NAType"


def is_absent(item: Any) -> bool:
    """Whether one object stands for a missing value: None, pandas' NA, NaN or NaT."""
    return item is None or _is_na(item) or item != item


def _from_objects(objects: NDArray[Any], mask: Mask) -> Numbers:
    with importing:
        from decimal import Decimal

    hidden = np.array(list(map(_is_na, objects.flat)), dtype=bool).reshape(objects.shape)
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


def unchecked_numbers(x: object) -> Numbers:
    x = bare(x)
    numbers = Numbers(x, None) if type(x) is np.ndarray else adapter_of(x).numbers(x)
    # A container without an adapter may have converted itself to an array with a mask.
    return numbers if type(numbers.values) is np.ndarray else unchecked_numbers(numbers.values)


def as_numbers(x: object) -> Numbers:
    """`x` as an array that the kernels can read, not copied if it is one already."""
    numbers = Numbers(x, None) if type(x) is np.ndarray else unchecked_numbers(x)
    if numbers.values.dtype == object:
        numbers = _from_objects(*numbers)
    if numbers.values.dtype == object and numbers.values.ndim == 0:
        raise TypeError(f"x is a {type(x).__name__}: pass an array of real numbers")
    duration_unit(numbers.values.dtype)
    return numbers


def table_numbers(names: Sequence[object], columns: Sequence[object]) -> Numbers:
    """The columns of a table, side by side."""
    if not columns:
        raise ValueError("x is a table with no columns: pass the columns that hold the samples")
    parts = []
    for name, column in zip(names, columns, strict=True):
        try:
            parts.append(as_numbers(column))
        except TypeError as error:
            raise TypeError(f"in column {name!r}, {error}; select the numeric columns") from None
    values, mask = stacked(parts)
    return Numbers(values.T, None if mask is None else mask.T)


def unit_of(x: object) -> Any:
    """The physical unit of `x`, or None."""
    return None if type(x) is np.ndarray else adapter_of(x).unit(x)


def with_unit(values: Any, unit: Any) -> Any:
    """`values` as a quantity of the library that `unit` comes from. A lazy array stays lazy."""
    return values if unit is None else adapter_of(unit).with_unit(values, unit)


def conversion(values: Any, given: Any, wanted: Any) -> Any:
    """Plain `values` in the unit `given`, as plain values in the unit `wanted`."""
    if given is None or wanted is None or adapter_of(given) is not adapter_of(wanted):
        names = " and ".join("no unit" if unit is None else f"'{unit}'" for unit in (wanted, given))
        raise TypeError(f"values with {names} cannot be mixed: give them all the same unit")
    try:
        return adapter_of(given).convert(values, given, wanted)
    except (TypeError, ValueError) as error:
        raise TypeError(f"'{given}' cannot be converted to '{wanted}': {error}") from None


def in_unit(x: object, unit: Any) -> Numbers:
    """`as_numbers`, converted to a physical unit. `x` has a unit if and only if `unit` is one."""
    numbers, given = as_numbers(x), unit_of(x)
    if given is unit or (given is not None and unit is not None and given == unit):
        return numbers
    return Numbers(np.asarray(conversion(numbers.values, given, unit)), numbers.mask)

"""The physical units of astropy and pint: taken off the input, and put back on the answers."""

import sys
from typing import Any


def is_from(x: object, package: str, *classes: str) -> bool:
    """`isinstance` for an optional package, which cannot own `x` unless it is already imported."""
    module = sys.modules.get(package)
    return module is not None and any(isinstance(x, getattr(module, c, ())) for c in classes)


def _is_astropy_unit(unit: object) -> bool:
    return is_from(unit, "astropy.units", "UnitBase", "FunctionUnitBase")


def unit_of(x: Any) -> Any:
    """The astropy or pint unit of `x`, or None. A list has the unit of its first item."""
    if isinstance(x, list | tuple):
        return unit_of(x[0]) if x and type(x[0]) is not float else None
    if is_from(x, "pint", "Quantity"):
        return x.units
    if is_from(x, "xarray", "DataArray"):
        return unit_of(x.data)
    if is_from(x, "dask.array", "Array"):
        return unit_of(x._meta)
    # Besides quantities, astropy's table columns and NDData carry a unit under this name.
    unit = getattr(x, "unit", None) if "astropy.units" in sys.modules else None
    return unit if _is_astropy_unit(unit) else None


def conversion(values: Any, given: Any, wanted: Any) -> Any:
    """Plain `values` in the unit `given`, as plain values in the unit `wanted`."""
    if given is None or wanted is None or _is_astropy_unit(given) != _is_astropy_unit(wanted):
        names = " and ".join("no unit" if unit is None else f"'{unit}'" for unit in (wanted, given))
        raise TypeError(f"values with {names} cannot be mixed: give them all the same unit")
    try:
        return (
            given.to(wanted, values)
            if _is_astropy_unit(given)
            else (with_unit(values, given).m_as(wanted))
        )
    except (TypeError, ValueError) as error:
        raise TypeError(f"'{given}' cannot be converted to '{wanted}': {error}") from None


def with_unit(values: Any, unit: Any) -> Any:
    """`values` as a quantity of the library that `unit` comes from. A lazy array stays lazy."""
    if unit is None:
        return values
    if not _is_astropy_unit(unit):
        # Multiplying by the unit would fail for those with an offset, such as degrees Celsius.
        return unit._REGISTRY.Quantity(values, unit)
    if is_from(values, "dask.array", "Array"):
        return values.map_blocks(with_unit, unit, meta=values._meta << unit)
    return values << unit

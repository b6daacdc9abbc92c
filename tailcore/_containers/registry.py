"""Finds the adapter for an object, from the names of its classes.

No library is imported to recognise its objects. An adapter's module is loaded only once one of
them has been met, so it may import its library freely.
"""

from functools import lru_cache
from importlib import import_module

from tailcore._base.forking import importing
from tailcore._containers.adapter import Adapter

# A package: the module here whose `ADAPTER` serves it, and the classes that it serves.
_ROWS: dict[str, tuple[str, tuple[str, ...]]] = {
    "builtins": ("lists", ("list", "tuple")),
    "numpy": ("masked", ("MaskedArray",)),
    "pandas": ("pandas", ("Series", "DataFrame", "Index", "ExtensionArray", "Period", "GroupBy")),
    "xarray": ("xarray", ("DataArray", "Variable", "Dataset")),
    "polars": ("polars", ("Series", "DataFrame", "LazyFrame")),
    "pyarrow": ("arrow", ("Array", "ChunkedArray", "Table", "RecordBatch")),
    "dask": ("dask", ("Array",)),
    "dask.dataframe": ("dask_frames", ("Series", "DataFrame")),
    "dask_expr": ("dask_frames", ("Series", "DataFrame")),
    "pint": ("pint", ("Quantity", "Unit")),
    "astropy": (
        "astropy",
        ("Quantity", "Column", "MaskedColumn", "Masked", "NDData", "Time", "UnitBase",
         "FunctionUnitBase"),
    ),
    "netCDF4": ("netcdf", ("Variable",)),
    "cftime": ("cftime", ("datetime",)),
}  # fmt: skip

_PLAIN = Adapter()
_TYPES_REMEMBERED = 256  # a bound is needed because pint makes new classes for each registry


@lru_cache(maxsize=_TYPES_REMEMBERED)
def _adapter_for(kind: type) -> Adapter:
    for base in kind.__mro__:
        package, *rest = str(base.__module__).split(".")
        module, classes = _ROWS.get(".".join([package, *rest[:1]])) or _ROWS.get(package, ("", ()))
        if base.__name__ in classes:
            with importing:
                adapter: Adapter = import_module(f"tailcore._containers.{module}").ADAPTER
            return adapter
    return _PLAIN


def adapter_of(x: object) -> Adapter:
    """The adapter of the library that `x` comes from: the plain one for NumPy and for strangers."""
    kind: type = type(x)
    return _adapter_for(kind)

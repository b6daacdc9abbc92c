"""Reads a variable of a NetCDF file, through xarray: a series as a table, and a grid whole."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from importlib.util import find_spec
from typing import Any

import numpy as np

from .._account import MISSING, Ledger
from .._cells import SAMPLE_ROWS, Batch, Cells, as_texts
from .._decoding import check_unpacked_size
from .._messages import ReadError, damaged, listed, option, optional_module, quoted
from .._options import ReadOptions, conditions_of, refuse_options
from .._parts import Whole
from .._screening import CodeWatch
from .._spelling import missing_codes, plain_word
from .._vocabulary import CLOCK, DATE, YEAR
from ..columns._filters import RowFilter
from ..columns._typed import TypedTable, typed_schema

CLASSIC_SIGNATURES = (b"CDF\x01", b"CDF\x02")
SIGNATURES = (*CLASSIC_SIGNATURES, b"CDF\x05", b"\x89HDF")


def _open(xarray: Any, file: str | bytes, *, classic: bool) -> Any:
    # SciPy reads the classic format, so that needs no more than xarray.
    if classic and not find_spec("netCDF4"):
        return xarray.open_dataset(file, engine="scipy", decode_timedelta=False)
    library = optional_module("netCDF4", purpose="NetCDF", extra="netcdf")
    opened = library.Dataset(file) if isinstance(file, str) else library.Dataset("-", memory=file)
    # A variable's size is known from the header, before xarray loads the coordinates.
    for variable in opened.variables.values():
        if variable.name in opened.dimensions:
            check_unpacked_size(8 * int(variable.size))
    # Otherwise a count in "days", such as the length of a dry spell, would become nanoseconds.
    return xarray.open_dataset(xarray.backends.NetCDF4DataStore(opened), decode_timedelta=False)


def _variable(data: Any, wanted: str | None) -> str:
    edges = {
        v.attrs.get(key) or v.encoding.get(key)
        for v in data.variables.values()
        for key in ("bounds", "climatology")
    }
    names = [
        str(name)
        for name, variable in data.data_vars.items()
        if variable.ndim and variable.dtype.kind in "fiu" and name not in edges
    ]
    if wanted is None:
        found = [name for name in names if _time_dimension(data[name], None)] or names
    else:
        found = (
            [wanted] if wanted in names else [n for n in names if n.casefold() == wanted.casefold()]
        )
    if len(found) != 1:
        problem = f"there is no variable {quoted(wanted)}. " if wanted else ""
        known = listed(map(quoted, names)) or "there are none with numbers"
        raise ReadError(f"{problem}Choose a variable with ", option("column"), f": {known}")
    return found[0]


def _time_dimension(variable: Any, wanted: str | None) -> str | None:
    for dimension in variable.dims:
        attributes = variable[dimension].attrs | variable[dimension].encoding
        is_dated = " since " in str(attributes.get("units")) or attributes.get("axis") == "T"
        is_named = any(p.fullmatch(plain_word(str(dimension))) for p in (CLOCK, DATE, YEAR))
        if dimension == wanted or (wanted is None and (is_dated or is_named)):
            return str(dimension)
    return None


def _cells(values: Any) -> Cells:
    return [str(value) for value in values] if values.dtype.kind == "O" else np.asarray(values)


def _selected(variable: Any, options: ReadOptions, ledger: Ledger) -> Any:
    """Apply each condition of ``where`` to the coordinate that it names."""
    coordinates = [str(name) for name in variable.coords if variable[name].ndim == 1]
    conditions = conditions_of(options)
    for name in dict.fromkeys(condition.column for condition in conditions):
        if name not in coordinates:
            there = f"; the coordinates are {listed(map(quoted, coordinates))}"
            raise ReadError(f"there is no coordinate {quoted(name)} for ", option("where"), there)
        cells = as_texts(_cells(variable[name].values))
        own = [condition for condition in conditions if condition.column == name]
        test = RowFilter(typed_schema([name], [cells[:SAMPLE_ROWS]]), own, options, "where")
        passes = test.passes(Batch(np.arange(len(cells)) + 1, {0: cells}))
        if not passes.any():
            raise ReadError("nothing passes ", option("where"), test.describe_labels())
        ledger.note(f"{passes.sum():,} of the {len(passes):,} values of {quoted(name)} were kept")
        variable = variable.isel({variable[name].dims[0]: np.flatnonzero(passes)})
    return variable


def _series(data: Any, variable: Any) -> TypedTable:
    """Make a table of a variable and of the others along its one dimension."""
    along = {variable.name: variable} | dict(variable.coords) | dict(data.data_vars)
    names = [name for name, other in along.items() if other.dims == variable.dims]
    along[variable.name] = variable
    columns = [_cells(along[name].values) for name in names]

    def read(wanted: list[int]) -> Iterator[Batch]:
        yield Batch(np.arange(variable.size) + 1, {i: columns[i] for i in wanted})

    sample = [cells[:SAMPLE_ROWS] for cells in columns if isinstance(cells, list | np.ndarray)]
    return TypedTable(typed_schema(list(map(str, names)), sample), read)


def _grid(variable: Any, options: ReadOptions, ledger: Ledger) -> Whole:
    refuse_options(options, ["by", "censored", "counts", "covariates"], "a grid")
    wanted = None if options.time == "none" else options.time
    dimension = _time_dimension(variable, wanted)
    if dimension is None:
        known = listed(quoted(str(name)) for name in variable.dims)
        raise ReadError(
            "name the dimension along which the samples lie with ", option("time"), f": {known}"
        )
    ledger.account.time_column = dimension
    grid = _selected(variable, options, ledger)
    check_unpacked_size(8 * int(grid.size))
    grid = grid.transpose(dimension, ...).load()
    if codes := missing_codes(options.missing):
        precision = grid.dtype if grid.dtype.kind == "f" else float
        grid = grid.where(~grid.isin(np.array([*codes], precision)))
    watch = CodeWatch()
    for start in range(0, len(grid), step := 1 + 10**6 * len(grid) // max(grid.size, 1)):
        watch.update(np.asarray(grid.values[start : start + step], float).ravel())
    for doubt in watch.doubts():
        ledger.doubt(doubt)
    n = int(grid.count())
    if n < grid.size:
        ledger.account.skipped[MISSING].count += int(grid.size) - n
    return Whole(None, grid, n)


def netcdf_contents(
    file: str | bytes, options: ReadOptions, ledger: Ledger, *, classic: bool
) -> Whole | TypedTable:
    """Read the variable that ``column`` names, or the only one. Its values are the first column."""
    xarray = optional_module("xarray", purpose="NetCDF", extra="netcdf")
    refuse_options(options, ["table", "bounds"], "NetCDF")
    try:
        with warnings.catch_warnings():
            # netCDF4's wheels warn of NumPy's structure sizes, and xarray of dates before 1678.
            warnings.simplefilter("ignore", RuntimeWarning)
            with _open(xarray, file, classic=classic) as data:
                variable = data[name := _variable(data, options.column)]
                ledger.account.column, ledger.account.unit = name, variable.attrs.get("units")
                single = [d for d in variable.dims if variable.sizes[d] == 1]
                # Dates of a model's calendar, such as one of 360 days, can only stay in xarray.
                is_plain = all(
                    variable[d].dtype.kind != "O" for d in variable.dims if d not in single
                )
                if variable.ndim - len(single) != 1 or not is_plain:
                    return _grid(variable, options, ledger)
                check_unpacked_size(8 * int(variable.size))
                return _series(data.squeeze(single), variable.squeeze(single))
    except ReadError:
        raise
    except (OSError, ValueError, RuntimeError, OverflowError, IndexError, TypeError) as error:
        raise damaged("NetCDF file", error) from None

"""Reads a variable of a NetCDF file, through xarray: a series as a table, and a grid whole."""

from __future__ import annotations

import io
import os
import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from importlib.util import find_spec
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._account import MISSING, Ledger
from .._cells import SAMPLE_ROWS, Batch
from .._decoding import Bytes, check_unpacked_size
from .._messages import ReadError, damaged, listed, option, optional_module, quoted
from .._options import ReadOptions, conditions_of, refuse_options
from .._parts import Whole
from .._request import Parts, Request
from .._screening import CodeWatch
from .._spelling import missing_codes, plain_word
from .._vocabulary import CLOCK, DATE, YEAR
from ..columns._codes import is_among
from ..columns._filters import RowFilter
from ..columns._typed import TypedTable, typed_schema
from ._cf import masked, with_numeric_codes, with_times

SIGNATURE = re.compile(b"CDF[\x01\x02\x05]|\x89HDF")
_CLASSIC = (b"CDF\x01", b"CDF\x02")
#: Attributes that name variables which describe others.
_REFERENCES = ("bounds", "climatology", "coordinates")
_MOST_GROUPS = 1000
#: The NetCDF and HDF5 libraries crash if two threads use them at once, even on different files.
_lock = threading.Lock()


def _new_lock() -> None:
    """A forked process lacks the thread that may have held the lock."""
    global _lock
    _lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_new_lock)


def _groups(xarray: Any, file: str | bytes, stack: ExitStack, *, classic: bool) -> dict[str, Any]:
    """Open each group as it is stored. Its key is what goes before its variables' names."""
    # SciPy reads the classic format, so that needs no more than xarray.
    if classic and not find_spec("netCDF4"):
        source = file if isinstance(file, str) else io.BytesIO(file)
        return {
            "": stack.enter_context(xarray.open_dataset(source, engine="scipy", decode_cf=False))
        }
    library = optional_module("netCDF4", purpose="NetCDF", extra="netcdf")
    root = library.Dataset(file) if isinstance(file, str) else library.Dataset("-", memory=file)
    stack.enter_context(root)
    found: dict[str, Any] = {}
    waiting: list[tuple[str, Any, dict[str, Any]]] = [("", root, {})]
    for prefix, group, inherited in waiting:
        # A variable's size is known from the header, before xarray loads the coordinates.
        for variable in group.variables.values():
            if variable.name in variable.dimensions or " since " in str(
                vars(variable).get("units")
            ):
                check_unpacked_size(8 * int(variable.size))
        data = xarray.open_dataset(xarray.backends.NetCDF4DataStore(group), decode_cf=False)
        # A group sees the coordinates of those above it.
        seen = {k: v for k, v in inherited.items() if k not in data and k not in group.dimensions}
        found[prefix] = data.assign({k: v for k, v in seen.items() if v.dims[0] in data.dims})
        edges = {str(v.attrs.get("bounds")) for v in data.variables.values()}
        own = {k: v for k, v in data.variables.items() if v.ndim and (k in v.dims or k in edges)}
        waiting += [(f"{prefix}{k}/", child, seen | own) for k, child in group.groups.items()]
        if len(waiting) > _MOST_GROUPS:
            raise ReadError(f"the file has over {_MOST_GROUPS:,} groups")
    return found


def _variable(groups: dict[str, Any], wanted: str | None) -> tuple[str, str]:
    """Return the group and the name of the variable that is wanted, or of the only one."""
    known, timed = {}, []
    for prefix, data in groups.items():
        attributes = [v.attrs.get(k, "") for v in data.variables.values() for k in _REFERENCES]
        auxiliary = {name for names in attributes for name in str(names).split()}
        for name, variable in data.data_vars.items():
            is_time = " since " in str(variable.attrs.get("units"))
            if (
                variable.ndim
                and variable.dtype.kind in "fiu"
                and not (name in auxiliary or is_time)
            ):
                known[prefix + name] = prefix, str(name)
                timed += [prefix + name] if _time_dimension(variable, None) else []
    found = timed or list(known)
    if wanted is not None:
        key = wanted.lstrip("/").casefold()
        found = [path for path in known if path == wanted.lstrip("/")] or [
            path for path, (_, name) in known.items() if key in (path.casefold(), name.casefold())
        ]
    if len(found) != 1:
        problem = f"there is no variable {quoted(wanted)}. " if wanted and not found else ""
        names = listed(map(quoted, known)) or "there are none with numbers"
        raise ReadError(f"{problem}Choose a variable with ", option("column"), f": {names}")
    return known[found[0]]


def _is_dated(coordinate: Any) -> bool:
    attributes = coordinate.attrs | coordinate.encoding
    is_marked = str(attributes.get("axis")) == "T" or str(attributes.get("standard_name")) == "time"
    return is_marked or coordinate.dtype.kind == "M" or " since " in str(attributes.get("units"))


def _time_dimension(variable: Any, wanted: str | None) -> str | None:
    """CF's own marks come first. Only without them does a dimension's name count."""
    if wanted is not None:
        return wanted if wanted in variable.dims else None
    dated = [str(c.dims[0]) for c in variable.coords.values() if c.ndim == 1 and _is_dated(c)]
    # In a table "y" may be the year, but in a grid it is an axis of the map.
    named = [
        name
        for name in map(str, variable.dims)
        if (len(name) > 2 or name.lower() in ("t", "yr"))
        and any(words.fullmatch(plain_word(name)) for words in (CLOCK, DATE, YEAR))
    ]
    found = list(dict.fromkeys(dated or named))
    found = [name for name in found if variable.sizes[name] > 1] or found
    if len(found) > 1:
        found = [name for name in found if name.lower() == "time"]
    return found[0] if found else None


def _cells(values: Any) -> list[str] | NDArray[Any]:
    return [str(value) for value in values] if values.dtype.kind == "O" else np.asarray(values)


def _selected(variable: Any, raw: Any, options: ReadOptions, ledger: Ledger) -> tuple[Any, Any]:
    """Apply each condition of ``where`` to the coordinate that it names, in both forms."""
    coordinates = [str(name) for name in variable.coords if variable[name].ndim == 1]
    conditions = conditions_of(options)
    for name in dict.fromkeys(condition.column for condition in conditions):
        if name not in coordinates:
            there = f"; the coordinates are {listed(map(quoted, coordinates))}"
            raise ReadError(f"there is no coordinate {quoted(name)} for ", option("where"), there)
        cells = _cells(variable[name].values)
        own = [condition for condition in conditions if condition.column == name]
        test = RowFilter(typed_schema([name], [cells[:SAMPLE_ROWS]]), own, options, "where")
        passes = test.passes(Batch(np.arange(len(cells)) + 1, {0: cells}))
        if not passes.any():
            raise ReadError("nothing passes ", option("where"), test.describe_labels())
        ledger.note(f"{passes.sum():,} of the {len(passes):,} values of {quoted(name)} were kept")
        kept = {variable[name].dims[0]: np.flatnonzero(passes)}
        variable, raw = variable.isel(kept), raw.isel(kept)
    return variable, raw


def _series(data: Any, raw: Any, name: str, ledger: Ledger) -> TypedTable:
    """Make a table of a variable and of the others along its one dimension."""
    variable = data[name]
    along = dict.fromkeys([name, *variable.coords, *data.data_vars])
    names = [other for other in along if data[other].dims == variable.dims]
    check_unpacked_size(8 * int(variable.size) * len(names))
    columns = [
        _cells(masked(data[other], raw[other], ledger if other == name else None).values)
        for other in names
    ]

    def read(wanted: list[int]) -> Iterator[Batch]:
        yield Batch(np.arange(variable.size) + 1, {i: columns[i] for i in wanted})

    sample = [cells[:SAMPLE_ROWS] for cells in columns]
    return TypedTable(typed_schema(list(map(str, names)), sample), read)


def _grid(variable: Any, raw: Any, options: ReadOptions, ledger: Ledger) -> Whole:
    refuse_options(options, ["by", "censored", "counts", "covariates", "runs"], "a grid")
    wanted = None if options.time == "none" else options.time
    dimension = _time_dimension(variable, wanted)
    if dimension is None:
        known = listed(quoted(str(name)) for name in variable.dims)
        raise ReadError(
            "name the dimension along which the samples lie with ", option("time"), f": {known}"
        )
    ledger.account.time_column = dimension
    for coordinate in () if dimension in variable.coords else variable.coords.values():
        if coordinate.dims == (dimension,) and _is_dated(coordinate):
            variable = variable.assign_coords({dimension: coordinate.values})
    grid, raw = _selected(variable, raw, options, ledger)
    check_unpacked_size(8 * int(grid.size))
    grid = masked(grid, raw, ledger).transpose(dimension, ...)
    if codes := missing_codes(options.missing):
        grid = grid.where(~is_among(grid.values, codes))
    watch = CodeWatch()
    for start in range(0, len(grid), step := 1 + 10**6 * len(grid) // max(grid.size, 1)):
        watch.update(np.asarray(grid.values[start : start + step], float).ravel())
    for doubt in watch.doubts():
        ledger.doubt(doubt)
    n = int(grid.count())
    if n < grid.size:
        ledger.account.skipped[MISSING].count += int(grid.size) - n
    return Whole(None, grid, n)


def _contents(xarray: Any, groups: dict[str, Any], request: Request) -> Whole | TypedTable:
    options, ledger = request.options, request.ledger
    prefix, name = _variable(groups, options.column)
    raw = with_times(xarray, groups[prefix], ledger)
    for stored in raw.variables.values():
        if stored.dtype.kind in "fiu":
            stored.attrs = with_numeric_codes(stored.attrs)
    # Otherwise a count in "days", such as the length of a dry spell, would become nanoseconds.
    data = xarray.decode_cf(raw, decode_timedelta=False)
    variable = data[name]
    unit = variable.attrs.get("units")
    ledger.account.column, ledger.account.unit = prefix + name, None if unit is None else str(unit)
    single = [d for d in variable.dims if variable.sizes[d] == 1]
    # Dates of a model's calendar, such as one of 360 days, can only stay in xarray.
    is_plain = all(variable[d].dtype.kind != "O" for d in variable.dims if d not in single)
    if variable.ndim - len(single) != 1 or not is_plain:
        return _grid(variable, raw[name], options, ledger)
    return _series(data.squeeze(single), raw.squeeze(single), name, ledger)


def read(file: Bytes, request: Request) -> Parts:
    """Read the variable that ``column`` names, or the only one."""
    xarray = optional_module("xarray", purpose="NetCDF", extra="netcdf")
    classic, whole = file.source.signature.startswith(_CLASSIC), file.seekable()
    # The path is made absolute, as netCDF4 would fetch one that looks like a web address.
    on_disk = isinstance(whole, io.BufferedReader) and isinstance(whole.name, str)
    place = os.path.abspath(whole.name) if on_disk and os.path.isfile(whole.name) else whole.read()
    try:
        with _lock, warnings.catch_warnings(), ExitStack() as stack:
            # netCDF4's wheels warn of NumPy's structure sizes, and xarray of dates before 1678.
            warnings.simplefilter("ignore", RuntimeWarning)
            contents = _contents(xarray, _groups(xarray, place, stack, classic=classic), request)
    except ReadError:
        raise
    except (OSError, ValueError, RuntimeError, OverflowError, LookupError, TypeError) as error:
        raise damaged("NetCDF file", error) from None
    if isinstance(contents, Whole):
        return iter([contents])
    return request.with_options(column="#1").rows(contents)

"""The CF conventions that xarray does not apply: valid ranges, unwritten cells and some times."""

from __future__ import annotations

import re
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailcore import dates

from .._account import Ledger
from .._messages import count_of, quoted

#: What the NetCDF library puts in a cell that was never written, from netcdf.h. Bytes are
#: too few to spare a value, so theirs counts only if the file declares it.
_UNWRITTEN: dict[str, float] = {"i2": -(2**15) + 1, "i4": -(2**31) + 1, "i8": -(2**63) + 2}
_UNWRITTEN |= {"u2": 2**16 - 1, "u4": 2**32 - 1, "u8": 2**64 - 2}
_UNWRITTEN |= dict.fromkeys(["f4", "f8"], 9.969209968386869e36)
_CODES = ("_FillValue", "missing_value")
_RANGES = ("valid_range", "valid_min", "valid_max")
_CALENDAR_UNITS = re.compile(r"\s*(month|year)s? since +(\d{1,4})(?:-(\d\d?))?(?:-(\d\d?))?", re.I)


def _numbers(attribute: Any) -> NDArray[Any]:
    """Some writers store these attributes as text."""
    if isinstance(attribute, str):
        with suppress(ValueError):
            return np.array([float(attribute.rstrip("fF"))])
        return np.empty(0)
    return np.atleast_1d(attribute)


def with_numeric_codes(attributes: dict[str, Any]) -> dict[str, Any]:
    """Return the attributes with the missing-value codes as xarray needs them."""
    own = {k: v for k, v in attributes.items() if not (k in _CODES and isinstance(v, str))}
    texts = {k: _numbers(attributes[k]) for k in attributes.keys() - own.keys()}
    return own | {key: numbers[0] for key, numbers in texts.items() if numbers.size}


def masked(variable: Any, raw: Any, ledger: Ledger | None) -> Any:
    """Return a decoded variable, loaded, without the cells that netCDF4 would mask in `raw`."""
    variable = variable.load()
    if variable.dtype.kind not in "fiu" or raw.dtype.kind not in "fiu":
        return variable
    stored, attributes = np.asarray(raw.values), raw.attrs
    missing = np.zeros(stored.shape, bool)
    if "_FillValue" not in attributes and stored.dtype.str[1:] in _UNWRITTEN:
        missing = stored == np.array(_UNWRITTEN[stored.dtype.str[1:]], stored.dtype)
    limits = [_numbers(attributes.get(key, ())) for key in _RANGES]
    low, high = (limits[0][:1], limits[0][1:]) if limits[0].size == 2 else limits[1:]
    outside = np.zeros(stored.shape, bool)
    for limit, is_beyond in ((low, np.less), (high, np.greater)):
        if limit.size == 1:
            compared = stored
            if stored.dtype.kind != "f" and limit.dtype.kind == "f":
                compared = variable.values  # a range of another type than the packed is unpacked
            elif stored.dtype.kind == "i" and str(attributes.get("_Unsigned")).lower() == "true":
                unsigned = stored.dtype.str.replace("i", "u")
                compared, limit = stored.view(unsigned), limit.astype(stored.dtype).view(unsigned)
            if compared.dtype.kind == "f":
                limit = limit.astype(compared.dtype)
            outside |= is_beyond(compared, limit[0])
    beyond = variable.values[outside & ~missing]
    if ledger and (beyond := beyond[~np.isnan(beyond)]).size:
        ledger.note(
            f"{count_of(beyond.size, 'value')} outside the valid range of {quoted(str(raw.name))}, "
            f"from {beyond.min():.6g} to {beyond.max():.6g}, were taken as missing"
        )
    if (missing := missing | outside).any():
        variable = variable.copy(data=np.where(missing, np.nan, variable.values))
    variable.attrs = {key: value for key, value in variable.attrs.items() if key not in _RANGES}
    return variable


def _by_calendar(amounts: NDArray[Any], match: re.Match[str]) -> NDArray[np.datetime64]:
    """Count months or years as a calendar does, which is what the writers of such files mean."""
    year, month, day = (int(part or 1) for part in match.groups()[1:])
    months = 12 * year + month - 1 + amounts * (12.0 if match[1].lower() == "year" else 1.0)
    whole = np.floor(np.round(months, 6))
    start, end = (dates.from_parts(m // 12, m % 12 + 1) for m in (whole, whole + 1))
    times = start + (end - start) * np.round(months - whole, 6).clip(0)
    # The 31st of a shorter month is its last day.
    last_day = np.maximum(times, end - np.timedelta64(1, "D"))
    return np.asarray(np.minimum(times + np.timedelta64(day - 1, "D"), last_day))


def with_times(xarray: Any, raw: Any, ledger: Ledger) -> Any:
    """Return a data set whose times xarray can decode, each within the period that it is for."""
    for name, time in list(raw.variables.items()):
        units = time.attrs.get("units")
        if time.ndim != 1 or not isinstance(units, str) or " since " not in units:
            continue
        amounts, attributes = time.values, dict(time.attrs)
        edges = raw.variables.get(str(attributes.get("bounds")))
        if edges is not None and edges.shape == (time.size, 2):
            start, end = np.sort(edges.values, axis=1).T
            same_unit = edges.attrs.get("units", units) == units
            if same_unit and time.size and ((amounts >= end) & (start < end)).all():
                # Otherwise December's total, stamped 1 January, would count for the next year.
                amounts = start
                ledger.note(f"each {quoted(str(name))} ends its period, and was moved to the start")
        match = _CALENDAR_UNITS.match(units)
        if match and (attributes.get("calendar"), match[1].lower()) != ("360_day", "month"):
            amounts = _by_calendar(amounts, match)
            attributes = {k: v for k, v in attributes.items() if k not in ("units", "calendar")}
        if amounts is not time.values:
            raw = raw.assign({name: xarray.Variable(time.dims, amounts, attributes)})
    return raw

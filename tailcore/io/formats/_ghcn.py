"""GHCN-Daily's .dly files: a line for each station, month and element, with 31 fields."""

from __future__ import annotations

import calendar
import re
from collections.abc import Iterator
from typing import Any

from .._account import Ledger
from .._decoding import numbered_lines
from .._messages import Message, ReadError, count_of, listed, option, quoted
from .._options import groupings
from .._request import Parts, Request
from ..columns._typed import streamed_table

SIGNATURE = re.compile(r"\A[A-Z]{2}[\w-]{9}[0-9]{6}[A-Z][\w*]{3}(?:[ \d-]{4}\d.{3}){28}")
_START = re.compile(r"(.{11})([12][0-9]{3})(0[1-9]|1[0-2])(.{4})")
_VALUE = re.compile(r" *-?[0-9]+")
_NO_VALUE = -9999
_COLUMNS = {"value": "f8", "date": "M8[D]"}
_COLUMNS |= dict.fromkeys(["station", "element", "qflag", "mflag", "source"], "U")
#: From the data set's readme.txt: the elements stored in tenths of a unit, and those in whole ones.
_TENTHS = {
    **dict.fromkeys(["PRCP", "EVAP", "MDEV", "MDPR", "THIC", "WESD", "WESF"], "mm"),
    **dict.fromkeys(["TMAX", "TMIN", "TAVG", "TAXN", "TOBS", "MDTN", "MDTX", "MNPN"], "\u00b0C"),
    **dict.fromkeys(["MXPN", "ADPT", "AWBT"], "\u00b0C"),
    **dict.fromkeys(["AWND", "WSF1", "WSF2", "WSF5", "WSFG", "WSFI", "WSFM"], "m/s"),
    **dict.fromkeys(["ASLP", "ASTP"], "hPa"),
}
_UNITS = _TENTHS | {"SNOW": "mm", "SNWD": "mm"}


def _rows(
    lines: Iterator[tuple[int, str]], ledger: Ledger
) -> Iterator[tuple[int, tuple[Any, ...]]]:
    for number, line in lines:
        fields = [line[i : i + 8].ljust(8) for i in range(21, 21 + 31 * 8, 8)]
        start = _START.match(line)
        days = calendar.monthrange(int(start[2]), int(start[3]))[1] if start else 0
        if not (start and all(_VALUE.fullmatch(field[:5]) for field in fields[:days])):
            ledger.reject(number, f"{quoted(line)} is not a month of GHCN-Daily")
            continue
        station, year, month, element = start.groups()
        for day, field in enumerate(fields[:days], 1):
            stored = int(field[:5])
            value = None if stored == _NO_VALUE else stored / (10 if element in _TENTHS else 1)
            date = f"{year}-{month}-{day:02}"
            yield number, (value, date, station, element, field[6], field[5], field[7])


def read(blocks: Iterator[str], request: Request) -> Parts:
    """`column` may name the element. Values are converted from tenths to their unit."""
    options, ledger = request.options, request.ledger
    if options.column not in (None, "value", "1"):
        element = f"element={str(options.column).upper()}"
        request = request.with_options(where=[*options.where, element])
    table = streamed_table(_COLUMNS, _rows(numbered_lines(blocks, options.skip_lines), ledger))
    request, failed, seen = request.with_options(column="value"), 0, dict[str, None]()
    for chunk, (flags, elements) in request.labelled(table, ["qflag", "element"]):
        failed += sum(map(bool, flags))
        seen |= dict.fromkeys(elements.present())
        if len(seen) > 1 and "element" not in groupings(options):
            known = listed(map(quoted, seen))
            raise ReadError(
                "choose one of the file's elements with ", option("column"), f": {known}"
            )
        yield chunk
    for element in seen:
        ledger.account.column = element if len(seen) == 1 else "value"
        if element in _UNITS:
            ledger.set_unit(element if len(seen) > 1 else None, _UNITS[element])
        if element in _TENTHS:
            ledger.note(f"{element} is stored in tenths, and was converted to {_UNITS[element]}")
    if failed:
        ledger.doubt(
            f"{count_of(failed, 'value')} that failed GHCN's quality checks were used; ",
            Message(option("where", "qflag="), " leaves them out"),
        )

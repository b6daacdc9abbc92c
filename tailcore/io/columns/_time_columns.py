"""Finds the columns that hold a table's times."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from tailcore import dates

from .._cells import CellType, Schema
from .._messages import ReadError, option
from .._options import ReadOptions
from .._vocabulary import CLOCK, DATE, DAY, DAY_OF_YEAR, HOUR, MINUTE, MONTH, SECOND, YEAR
from ._names import columns_named, find_column, sample_numbers

_PARTS = ("year", "month", "day", "hour", "minute", "second")
_FINER_PARTS = {
    "day": (DAY, 1, 31),
    "hour": (HOUR, 0, 24),
    "minute": (MINUTE, 0, 59),
    "second": (SECOND, 0, 60),
}
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d.{0,20}")
_SPLIT_YEAR = re.compile(r"([0-9]{4})[-/](?:[0-9]{2})?([0-9]{2})")
_EPOCH_YEARS = np.array(["1975", "2100"], "datetime64[us]")
_CALENDAR_YEARS = np.array(["1600", "2301"], "datetime64[us]")


@dataclass(frozen=True)
class TimeColumns:
    """The column of each part: "date" with perhaps "clock"; "number"; "split_year";
    "fractional_year"; or "year", "month" and so on.
    """

    parts: dict[str, int] = field(default_factory=dict)
    #: Whether these were found by their values alone, which the user should be told.
    guessed: bool = False


def _whole_within(schema: Schema, index: int, least: int, most: int) -> bool:
    values = sample_numbers(schema, index)
    fits = (values % 1 == 0) & (least <= values) & (values <= most)
    return bool(values.size and fits.mean() >= 0.95)  # a row of totals or a slip may be among them


def _holds_years(schema: Schema, index: int) -> bool:
    return _whole_within(schema, index, 1000, 2500)


def _holds_split_years(schema: Schema, index: int) -> bool:
    """Recognise years such as 1950/51, which must not be taken for months."""
    matches = [_SPLIT_YEAR.fullmatch(cell) for cell in schema.cells(index)]
    return bool(matches) and all(m and (int(m[1]) + 1) % 100 == int(m[2]) for m in matches)


def _holds_fractional_years(schema: Schema, index: int) -> bool:
    values = sample_numbers(schema, index)
    in_range = ((values > 1500) & (values < 2500)).all()
    return bool(in_range and (values % 1).any() and _mostly_in_order(values))


def _holds_months(schema: Schema, index: int) -> bool:
    if schema.kinds[index] is CellType.TEXT:
        names = schema.cells(index)
        return not np.isnat(dates.from_parts(np.full(len(names), 2000), names)).mean() > 0.05
    return _whole_within(schema, index, 1, 12)


def _mostly_in_order(values: np.ndarray) -> bool:
    rises, falls = (values[1:] > values[:-1]).sum(), (values[1:] < values[:-1]).sum()
    return bool(rises + falls and min(rises, falls) <= (rises + falls) / 5)


def _holds_numeric_dates(schema: Schema, index: int, *, named: bool) -> bool:
    """Recognise dates such as 19900101, and under a fitting name also epoch numbers."""
    values = sample_numbers(schema, index)
    if schema.kinds[index] is not CellType.NUMBER or not values.size or values.min() < 1000:
        return False
    digits, word = len(str(int(values.max()))), schema.words[index]
    if named and (DATE.fullmatch(word) or not CLOCK.fullmatch(word)):
        if digits == 5:
            return True  # a spreadsheet's serial numbers, which the parser will ask about
    elif named:
        # "time" is as often a duration, which is neither ordered nor nearly constant.
        if digits < 8 or not (_mostly_in_order(values) or np.ptp(values) < values.min() / 10):
            return False
    elif (
        digits not in (8, 10, 12, 13, 14, 16, 19)
        or len(set(values)) < 3
        or not _mostly_in_order(values)
    ):
        return False
    parser = dates.Parser()
    try:
        times = parser.read(values)
    except dates.AmbiguousDateError:
        return named
    is_epoch = str(parser.format).startswith("epoch")
    first, last = _EPOCH_YEARS if is_epoch else _CALENDAR_YEARS
    return bool(
        (named or not is_epoch or (index == 0 and not schema.headers))
        and ((first <= times) & (times < last)).mean() > 0.9
    )


def _with_finer_parts(
    schema: Schema, parts: dict[str, int], start: str, taken: Collection[int]
) -> dict[str, int]:
    """Add `start` and each finer part, for as long as there is a column for it."""
    for part in _PARTS[_PARTS.index(start) :]:
        pattern, least, most = _FINER_PARTS[part]
        named = columns_named(schema, pattern, {*taken, *parts.values()})
        # "min", "mm" and "h" are also measurements, but then seldom follow the coarser part.
        beside = [i for i in named if part == "day" or i - 1 in parts.values()]
        found = [i for i in beside if _whole_within(schema, i, least, most)]
        if not found:
            break
        parts = parts | {part: found[0]}
    return parts


def _with_clock(schema: Schema, date: int, taken: Collection[int]) -> dict[str, int]:
    parts = {"date": date}
    if any(":" in cell for cell in schema.cells(date)):
        return parts
    after = date + 1
    if after < schema.width and after not in taken:
        cells = schema.cells(after)
        if all(_TIME_OF_DAY.fullmatch(cell) for cell in cells):
            return parts | {"clock": after}
    return _with_finer_parts(schema, parts, "hour", taken)


def _named_parts(schema: Schema, taken: Collection[int]) -> dict[str, int]:
    years = columns_named(schema, YEAR, taken)
    year = next((i for i in years if _holds_years(schema, i)), None)
    if is_short := year is None:
        year = next((i for i in years if _whole_within(schema, i, 0, 99)), None)
    if year is None:
        return {}
    parts = {"year": year}
    # A water year starts in the autumn before, so its months do not belong to that calendar year.
    if re.match("wy|water|hydro", schema.words[year]):
        return {} if is_short else parts
    if months := [i for i in columns_named(schema, MONTH, taken) if _holds_months(schema, i)]:
        with_month = _with_finer_parts(schema, parts | {"month": months[0]}, "day", taken)
        # With one row a year, "m" and "mm" are more likely units.
        repeats = len(set(schema.cells(year))) <= len(schema.sample) / 2
        if "day" in with_month or repeats or len(schema.words[months[0]]) > 2:
            parts = with_month
    if "day" not in parts:
        days = columns_named(schema, DAY_OF_YEAR, taken)
        if "month" not in parts:
            days += [i for i in columns_named(schema, DAY, taken) if len(schema.words[i]) > 2]
        if days := [i for i in days if _whole_within(schema, i, 1, 366)]:
            parts = _with_finer_parts(schema, {"year": year, "day_of_year": days[0]}, "hour", taken)
    return {} if is_short and not {"day", "day_of_year"} & set(parts) else parts


def _unnamed_parts(schema: Schema, taken: Collection[int]) -> dict[str, int]:
    """Recognise year, month and day side by side in the first columns of a table with no header."""
    for year in range(min(2, schema.width - 3)):
        if {year, year + 1, year + 2} & set(taken) or not _holds_years(schema, year):
            continue
        if _whole_within(schema, year + 1, 1, 12) and _whole_within(schema, year + 2, 1, 31):
            y, m, d = (sample_numbers(schema, year + i) for i in range(3))
            is_daily = len(y) == len(m) == len(d) and len(set(y)) < len(y) / 2
            if is_daily and _mostly_in_order(400 * y + 32 * m + d):
                return dict(zip(_PARTS, range(year, year + 3), strict=False))
    return {}


def _named_by_user(schema: Schema, options: ReadOptions, taken: Collection[int]) -> dict[str, int]:
    wanted = options.time or ""
    names = [wanted] if any(wanted in names for names in schema.headers) else wanted.split(",")
    columns = [find_column(schema, name.strip(), "time") for name in names]
    first = columns[0]
    if len(columns) > len(_PARTS):
        raise ReadError(option("time"), f" takes at most the columns of {', '.join(_PARTS)}")
    if schema.kinds[first] is not CellType.NUMBER or options.date_format:
        if len(columns) > 2:
            raise ReadError(option("time"), " takes a column of dates, and one of times of day")
        if len(columns) == 1:
            return _with_clock(schema, first, taken)
        return {
            "date": first,
            "hour" if schema.kinds[columns[1]] is CellType.NUMBER else "clock": columns[1],
        }
    if len(columns) > 1:
        by_day = not _holds_months(schema, columns[1]) or columns[1] in columns_named(
            schema, DAY_OF_YEAR, ()
        )
        return dict(
            zip(("year", "day_of_year", *_PARTS[3:]) if by_day else _PARTS, columns, strict=False)
        )
    if YEAR.fullmatch(schema.words[first]) and _holds_years(schema, first):
        return {"year": first}
    return {"date" if _holds_numeric_dates(schema, first, named=True) else "number": first}


def find_time_columns(schema: Schema, options: ReadOptions, taken: Collection[int]) -> TimeColumns:
    """Return the columns of the times, which are none of those `taken` unless the user says so."""
    if options.time is not None:
        return TimeColumns({} if options.time == "none" else _named_by_user(schema, options, taken))
    if schema.width > 1 and 0 not in taken and _holds_split_years(schema, 0):
        return TimeColumns({"split_year": 0})
    written = [i for i, kind in enumerate(schema.kinds) if kind is CellType.DATE and i not in taken]
    named = columns_named(schema, DATE, taken) + columns_named(schema, CLOCK, taken)
    dated = written + [
        i for i in named if options.date_format or _holds_numeric_dates(schema, i, named=True)
    ]
    for pattern in (DAY, MONTH):
        long = [i for i in columns_named(schema, pattern, taken) if len(schema.words[i]) > 2]
        dated += [
            i
            for i in long
            if _whole_within(schema, i, 160001, 23001231)
            and _holds_numeric_dates(schema, i, named=True)
        ]
    if dated:
        return TimeColumns(_with_clock(schema, dated[0], taken))
    parts = _named_parts(schema, taken) if schema.headers else _unnamed_parts(schema, taken)
    if len(parts) > 1:
        return TimeColumns(parts, guessed=not schema.headers)
    for i in range(min(3, schema.width) if schema.width > 1 else 0):
        if i not in taken and _holds_numeric_dates(schema, i, named=False):
            return TimeColumns({"date": i}, guessed=True)
    for i in named + columns_named(schema, YEAR, taken):
        if _holds_fractional_years(schema, i):
            return TimeColumns({"fractional_year": i})
    # Years that repeat from row to row cannot say when in the year a value fell.
    years = schema.cells(parts["year"]) if parts else []
    if parts and (options.by or options.where or len(set(years)) > len(years) / 2):
        return TimeColumns(parts)
    return TimeColumns()

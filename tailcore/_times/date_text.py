"""Dates from the cells of a table: what a column means. csrc/text/dates.pxi reads each cell."""

import datetime
from collections.abc import Sequence, Sized
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tailcore._base import checks
from tailcore._base.types import Integers
from tailcore._containers import adapter_of
from tailcore._core import text as kernel
from tailcore._core.text import Mark
from tailcore._times.date_words import month_numbers, word_table

Dates = NDArray[np.datetime64]

_ORDERS = ("day-first", "month-first", "year-first", "year-month")  # as kernel.Format numbers them
_TICKS_IN_SECOND = {"epoch-s": 1, "epoch-ms": 10**3, "epoch-us": 10**6, "epoch-ns": 10**9}
FORMATS = (*_ORDERS, *_TICKS_IN_SECOND, "excel")

_NAT = np.iinfo(np.int64).min
_ROWS_AT_ONCE = 1 << 18  # so that Ctrl-C is seen between calls of the kernel
# Numbers pass for epoch times if some unit puts them between about 1973 and 2286.
_EPOCH_SECONDS = (1e8, 1e10)
_SERIAL_OF_1970, _LAST_SERIAL = 25_569, 2_958_466


class AmbiguousDateError(ValueError):
    """A column of dates can be read in more than one way.

    Attributes
    ----------
    position : int
        The index of the first cell in doubt.
    text : str
        That cell.
    argument : {"format", "first_year"}
        The argument that would settle it.
    choices : tuple of str
        The values of that argument that fit the cells.

    Examples
    --------
    >>> from tailcore import dates
    >>> try:
    ...     dates.parse(["01/01/2020", "01/02/2020"])
    ... except dates.AmbiguousDateError as error:
    ...     print(error.position, error.choices)
    1 ('day-first', 'month-first')
    """

    def __init__(self, position: int, text: str, argument: str, choices: Sequence[str]) -> None:
        super().__init__(position, text, argument, tuple(choices))
        self.position, self.text = position, text
        self.argument, self.choices = argument, tuple(choices)

    def __str__(self) -> str:
        shown = self.choices if self.argument == "first_year" else map(repr, self.choices)
        return (
            f"the date {self.text!r} at position {self.position} is ambiguous: pass "
            f"{self.argument}={' or '.join(shown)}"
        )


class _Cells(NamedTuple):
    """Cell i is the UTF-8 in text[starts[i]:stops[i]]."""

    text: NDArray[np.uint8]
    starts: Integers
    stops: Integers

    def only(self, rows: Any) -> "_Cells":
        return _Cells(self.text, self.starts[rows], self.stops[rows])

    def shown(self, row: int) -> str:
        cell = self.text[self.starts[row] : self.stops[row]].tobytes()
        return cell.strip(b"\0 ").decode(errors="replace")


def _fixed_width(rows: NDArray[np.uint8]) -> _Cells:
    starts = np.arange(len(rows), dtype=np.int64) * rows.shape[1]
    return _Cells(rows.reshape(-1), starts, starts + rows.shape[1])


def _joined(cells: Sequence[Any]) -> _Cells:
    try:
        joined = "\0".join(cells)
    except TypeError:  # None or NaN among the text
        joined = None
    if joined is None or joined.count("\0") != len(cells) - 1:
        joined = "\0".join(
            (cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)).replace(
                "\0", "?"
            )
            for cell in cells
        )
    for space in "\xa0\u202f":  # some systems put these unbreakable spaces before "PM"
        joined = joined.replace(space, " ")
    text = np.frombuffer(joined.encode(errors="replace") + b"\0", np.uint8)
    stops = np.flatnonzero(text == 0).astype(np.int64, copy=False)
    return _Cells(text, np.concatenate([[0], stops[:-1] + 1]), stops)


def _written(numbers: NDArray[Any]) -> _Cells:
    """Numbers as text, so that 19900101 has one meaning whichever way it arrives."""
    sizes, millionths = np.abs(numbers), np.zeros(len(numbers), np.int64)
    if numbers.dtype.kind == "f":
        sizes = np.where(sizes < 2.0**63, sizes.astype(np.float64), -1.0)
        millionths = np.minimum(np.rint(sizes % 1 * 1e6), 999_999).astype(np.int64)
    rows = np.zeros((len(numbers), kernel.NUMBER_LENGTH), np.uint8)
    kernel.write_numbers(sizes.astype(np.int64), millionths, (numbers < 0).view(np.uint8), rows)
    return _fixed_width(rows)


def _as_cells(cells: Any) -> _Cells:
    if isinstance(cells, list | tuple) and isinstance(cells[0], str | bytes):
        return _joined(cells)
    array = np.asarray(cells)
    if array.ndim != 1:
        raise ValueError(f"cells has shape {array.shape}: pass one column")
    if array.dtype.kind in "iuf":
        return _written(array)
    if array.dtype.kind == "S":
        return _fixed_width(np.ascontiguousarray(array).view(np.uint8).reshape(len(array), -1))
    if array.dtype.kind not in "UTO":
        raise TypeError(f"cells has dtype {array.dtype}: pass text or numbers")
    return _joined(array.tolist())


def _blocks(count: int) -> list[slice]:
    return [slice(start, start + _ROWS_AT_ONCE) for start in range(0, count, _ROWS_AT_ONCE)]


def _read_dates(
    cells: _Cells, order: str, first_year: int, utc: bool
) -> tuple[Integers, NDArray[np.uint8]]:
    times, marks = np.empty(len(cells.starts), np.int64), np.empty(len(cells.starts), np.uint8)
    spellings, meanings = word_table()
    for rows in _blocks(len(times)):
        kernel.read_dates(
            *cells.only(rows),
            spellings=spellings,
            meanings=meanings,
            format=_ORDERS.index(order),
            first_year=first_year,
            utc=utc,
            times=times[rows],
            marks=marks[rows],
        )
    return times, marks


def _read_epochs(cells: _Cells, per_second: int) -> Integers:
    times = np.empty(len(cells.starts), np.int64)
    for rows in _blocks(len(times)):
        kernel.read_epochs(*cells.only(rows), per_second=per_second, times=times[rows])
    return times


def _read_serials(cells: _Cells) -> Integers:
    """Spreadsheets count days from 30 December 1899. Their fractions are rounded to seconds."""
    millionths = _read_epochs(cells, 1)
    valid = (millionths > 0) & (millionths < _LAST_SERIAL * 10**6)
    seconds = np.rint(millionths * valid * 0.0864).astype(np.int64) - _SERIAL_OF_1970 * 86_400
    return np.where(valid, seconds * 10**6, _NAT)


def _epoch_format(cells: _Cells, dates_found: int) -> str | None:
    """The unit of epoch times, if more of the cells are such numbers than twice the dates found."""
    thousands = _read_epochs(cells, 10**9)
    thousands = thousands[thousands != _NAT]
    if len(thousands) <= 2 * dates_found:
        return None
    size = 1e3 * float(np.quantile(np.abs(thousands), 0.9))
    low, high = _EPOCH_SECONDS
    return next((name for name, n in _TICKS_IN_SECOND.items() if low <= size / n < high), None)


def _reversals(times: Integers) -> int:
    """How many steps go against the general direction of time."""
    steps = np.diff(times[times != _NAT])
    return int(min(np.count_nonzero(steps < 0), np.count_nonzero(steps > 0)))


def _fitting(readings: dict[str, Integers]) -> dict[str, Integers]:
    """The readings that make sense of the most cells, less any that jumble a column in order."""
    valid = {order: int(np.count_nonzero(times != _NAT)) for order, times in readings.items()}
    most = max(valid.values())
    reversals = {order: _reversals(readings[order]) for order in readings if valid[order] == most}
    allowed = 4 * min(reversals.values()) + 2  # a few reversals can be chance
    return {order: readings[order] for order, count in reversals.items() if count <= allowed}


def _latest_century() -> int:
    return datetime.date.today().year - 99


def _century_for(years: Integers, first_year: int) -> int | None:
    """The start of a century that holds a record in one piece, or None if no century does.

    `years` were read as lying in the century from `first_year`. A record that has both its first
    and its last year runs across that boundary, so the century has to begin earlier.
    """
    used = np.bincount(np.clip(years - first_year, 0, 99), minlength=100) > 0
    if not (used[0] and used[99]):
        return first_year
    return None if used.all() else first_year - int(np.argmin(used[::-1]))


def _centuries(year: int) -> list[str]:
    """The likely values of `first_year` for a record that starts in a year with these digits."""
    return [str(1800 + year % 100), str(1900 + year % 100)]


class Parser:
    """Reads one column of dates in chunks, and holds them all to the same format.

    Parameters
    ----------
    format, first_year, utc
        As for `parse`.

    Attributes
    ----------
    format : str or None
        The format that was given, or that the cells have settled so far.

    Examples
    --------
    >>> from tailcore import dates
    >>> parser = dates.Parser()
    >>> print(parser.read(["31/01/2020"]), parser.read(["01/02/2020"]), parser.format)
    ['2020-01-31T00:00:00.000000'] ['2020-02-01T00:00:00.000000'] day-first
    """

    def __init__(
        self, format: str | None = None, *, first_year: int | None = None, utc: bool = True
    ) -> None:
        self.format = None if format is None else checks.choice("format", format, FORMATS)
        self._utc = bool(utc)
        self._century_given = first_year is not None
        self._first_year = (
            _latest_century()
            if first_year is None
            else checks.whole("first_year", first_year, 1, 9900)
        )
        self._short_years: Integers = np.empty(0, np.int64)  # those met so far
        self._has_read = False

    def read(self, cells: Sequence[str] | ArrayLike) -> Dates:
        """Return the next cells as ``datetime64[us]``, with NaT where one is no date.

        An `AmbiguousDateError` leaves the parser as it was, so it can be given more rows instead.
        """
        if isinstance(cells, str | bytes) or not isinstance(cells, Sized):
            raise TypeError(f"cells={cells!r} is not a column: pass a list or an array")
        if not len(cells):
            return np.empty(0, "M8[us]")
        column, format = _as_cells(cells), self.format
        if format is None or format in _ORDERS:
            times, marks = _read_dates(column, format or _ORDERS[0], self._first_year, self._utc)
            format = format or self._settle_format(column, times, marks)
        if format in _TICKS_IN_SECOND:
            times = _read_epochs(column, _TICKS_IN_SECOND[format])
        elif format == "excel":
            times = _read_serials(column)
        elif not self._century_given:
            self._settle_century(column, times, marks, format or _ORDERS[0])
        if (mask := adapter_of(cells).mask(cells)) is not None:
            times[mask] = _NAT
        self.format = format
        self._has_read = self._has_read or bool((times != _NAT).any())
        return times.view("M8[us]")

    def _settle_format(self, cells: _Cells, times: Integers, marks: Any) -> str | None:
        """Choose a format if the cells need one, and bring `times` and `marks` into line."""
        rows = np.flatnonzero(marks & Mark.NEEDS_FORMAT)
        format = None
        if len(rows):
            doubtful = cells.only(rows)
            read = {o: _read_dates(doubtful, o, self._first_year, self._utc) for o in _ORDERS}
            fitting = _fitting({order: found for order, (found, _) in read.items()})
            order, *others = fitting
            for other in others:
                if (differ := fitting[other] != fitting[order]).any():
                    row = int(rows[np.argmax(differ)])
                    raise AmbiguousDateError(row, cells.shown(row), "format", list(fitting))
            times[rows], marks[rows] = read[order]
            format = None if others else order
        found = int(np.count_nonzero(times != _NAT))
        if not self._has_read and 2 * found < len(times):
            return _epoch_format(cells, found) or format
        return format

    def _settle_century(self, cells: _Cells, times: Integers, marks: Any, order: str) -> None:
        rows = np.flatnonzero((marks & Mark.SHORT_YEAR).astype(bool) & (times != _NAT))
        if not len(rows):
            return
        years = times[rows].view("M8[us]").astype("M8[Y]").astype(np.int64) + 1970
        met = np.union1d(self._short_years, np.flatnonzero(np.bincount(years)))
        first_year = _century_for(met, self._first_year)
        if first_year is None or (first_year != self._first_year and len(self._short_years)):
            row = int(rows[np.argmax(np.isin(years, met[[0, -1]]))])
            choices = _centuries(first_year or int(years[0]))
            raise AmbiguousDateError(row, cells.shown(row), "first_year", choices)
        if first_year != self._first_year:
            times[rows] = _read_dates(cells.only(rows), order, first_year, self._utc)[0]
            met = np.sort(first_year + (met - first_year) % 100)
        self._first_year, self._short_years = first_year, met


def parse(
    cells: Sequence[str] | ArrayLike,
    format: str | None = None,
    *,
    first_year: int | None = None,
    utc: bool = True,
) -> Dates:
    """Read a column of dates, as agencies and programs write them.

    It knows ISO 8601, runs of digits (19900131, 199001311230, 1990031), days and months in either
    order, years of two digits, months by name in fourteen European languages, offsets from UTC,
    and counts of seconds, or of their parts, since 1970.

    Parameters
    ----------
    cells : sequence of str, or array of text or numbers
        An array of UTF-8 bytes is the fastest.
    format : str, optional
        One of `FORMATS`. By default it is the one that makes sense of the most cells.
        ``"excel"``, the day numbers of a spreadsheet, is never guessed.
    first_year : int, optional
        The earliest year that two digits may stand for. By default they mean the hundred years up
        to the present, or earlier ones if that keeps the record in one piece.
    utc : bool
        Whether to convert times that carry an offset to UTC. If not, the clock stays as written.

    Returns
    -------
    ndarray of datetime64[us]
        NaT where a cell is no date.

    Raises
    ------
    AmbiguousDateError
        If several formats fit equally well and give different dates.

    Examples
    --------
    >>> from tailcore import dates
    >>> print(dates.parse(["19900131", "1. März 1990", "1990-04-01 13:30", "?"]).astype("M8[m]"))
    ['1990-01-31T00:00' '1990-03-01T00:00' '1990-04-01T13:30' 'NaT']
    """
    return Parser(format, first_year=first_year, utc=utc).read(cells)


def is_date(text: str) -> bool:
    """Say whether a cell is written as a date. A bare number never is, though `parse` may read it.

    Examples
    --------
    >>> from tailcore import dates
    >>> dates.is_date("31 janv. 1990"), dates.is_date("19900131"), dates.is_date("flow")
    (True, False, False)
    """
    _, marks = _read_dates(_joined([text]), _ORDERS[0], 1900, True)
    return bool(marks[0] & Mark.WRITTEN_AS_DATE)


def _as_part(name: str, part: ArrayLike) -> NDArray[np.float64]:
    array = np.asarray(part)
    if (mask := adapter_of(part).mask(part)) is not None and array.dtype.kind in "iuf":
        array = np.where(mask, np.nan, array)
    if name == "month" and array.dtype.kind in "USOT":
        names, index = np.unique(array.astype(np.str_), return_inverse=True)
        words = [word.strip(" .").lower() for word in names.tolist()]
        numbers = [int(w) if w.isdecimal() else month_numbers().get(w, np.nan) for w in words]
        return np.array(numbers, dtype=np.float64)[index].reshape(array.shape)
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{name} has dtype {array.dtype}: pass numbers")
    return array.astype(np.float64, copy=False)


def _with_centuries(year: NDArray[np.float64], first_year: int | None) -> NDArray[np.float64]:
    short = (year >= 0) & (year < 100)
    # Beside years of three digits, small years are those of a model run, and mean what they say.
    if not short.any() or (first_year is None and ((year >= 100) & (year < 1000)).any()):
        return year
    if first_year is None:
        latest = _latest_century()
        years = latest + (year[short].astype(np.int64) - latest) % 100
        if (first_year := _century_for(years, latest)) is None:
            row = int(np.argmax(short))
            choices = _centuries(int(years[0]))
            raise AmbiguousDateError(row, f"{year.flat[row]:02g}", "first_year", choices)
    first_year = checks.whole("first_year", first_year, 1, 9900)
    return np.where(short, first_year + (np.where(short, year, 0) - first_year) % 100, year)


def from_parts(
    year: ArrayLike,
    month: ArrayLike | None = None,
    day: ArrayLike | None = None,
    hour: ArrayLike = 0,
    minute: ArrayLike = 0,
    second: ArrayLike = 0,
    *,
    day_of_year: ArrayLike | None = None,
    first_year: int | None = None,
) -> Dates:
    """Join dates that are split over several columns.

    Parameters
    ----------
    year, month, day, hour, minute, second : array_like
        Numbers that broadcast together; months may also be names. An absent month or day is the
        first. Hour 24 is the end of the day.
    day_of_year : array_like, optional
        In place of `month` and `day`: 1 is the first of January. It may have a fraction.
    first_year : int, optional
        As for `parse`.

    Returns
    -------
    ndarray of datetime64[us]
        NaT where a part is missing or there is no such date.

    Examples
    --------
    >>> from tailcore import dates
    >>> print(dates.from_parts(1990, ["Jan", "Feb"], 31).astype("M8[D]"))
    ['1990-01-31' 'NaT']
    """
    by_month = day_of_year is None
    if not by_month and (month is not None or day is not None):
        raise ValueError("day_of_year was given with month or day: pass one or the other")
    # Each part, and the range that it must lie in.
    parts = [
        (_with_centuries(_as_part("year", year), first_year), 1, 10_000),
        (_as_part("month", 1 if month is None else month), 1, 13),
        (_as_part("day", next(d for d in (day_of_year, day, 1) if d is not None)), 1, 367),
        (_as_part("hour", hour), 0, 25),
        (_as_part("minute", minute), 0, 60),
        (_as_part("second", second), 0, 61),
    ]
    valid: Any = np.True_
    safe = []
    for part, low, high in parts:
        inside = (part >= low) & (part < high)
        valid = valid & inside
        safe.append(part if inside.all() else np.where(inside, part, low))
    years, months, days, hours, minutes, seconds = safe
    count = years.astype(np.int64) * 12 + months.astype(np.int64) - 13
    # A table of the first day of each month is much faster than converting every row.
    firsts = (np.arange(int(count.max(initial=0)) + 13) - 1969 * 12).astype("M8[M]").astype("M8[D]")
    start = firsts.view(np.int64)[count]
    length = firsts.view(np.int64)[count + (1 if by_month else 12)] - start
    clock = (hours * 60 + minutes) * 60 + seconds
    valid = valid & (days < length + 1) & (clock <= 86_400)
    valid = valid & (years == np.floor(years)) & (months == np.floor(months))
    within = np.rint(((days - 1) * 86_400 + clock) * 1e6).astype(np.int64)
    return np.where(valid, start * 86_400_000_000 + within, _NAT).view("M8[us]")

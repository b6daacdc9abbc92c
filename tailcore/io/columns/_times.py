"""Reads a table's times, batch by batch."""

from __future__ import annotations

import re
from datetime import UTC, datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailcore import dates

from .._account import Ledger
from .._cells import Batch, Cells, CellType, Labels, Schema, Use, as_labels, as_texts, is_numeric
from .._messages import Message, ReadError, either, option, quoted
from .._options import ReadOptions
from .._spelling import number_in
from ._names import listing
from ._time_columns import TimeColumns

_UNKNOWN_DAY = re.compile(r"\d{4}-(?:\d\d-00|00-00)")
_PLAIN_ISO = re.compile(r"[12]\d{3}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?Z?)?")
_MICROSECONDS = {"epoch-s": 1e6, "epoch-ms": 1e3, "epoch-us": 1.0, "epoch-ns": 1e-3}
_EPOCH_DIGITS = (10, 13, 16, 19)
_LAST_EPOCH = 1e16  # microseconds, in the 23rd century


class AmbiguousTimesError(ReadError):
    """The dates so far can be read in several ways. Later ones may settle which."""


def numbers_in(cells: Cells, decimal: str = ".") -> NDArray[np.float64]:
    """Return a column as numbers, with NaN for anything else."""
    if is_numeric(cells):
        return np.asarray(cells, np.float64)
    labels = as_labels(cells)
    return np.array([number_in(name, decimal) for name in labels.names])[labels.codes]


class DateColumn:
    """Reads dates in one style throughout."""

    def __init__(self, options: ReadOptions) -> None:
        form = options.date_format or options.date_order
        self._pattern = form if form and "%" in form else None
        self._utc = options.utc
        self.parser = dates.Parser(
            None if self._pattern else form, first_year=options.first_year, utc=options.utc
        )

    def read(self, cells: Cells, lines: NDArray[np.int64]) -> NDArray[np.datetime64]:
        """Return the dates, with NaT for anything else."""
        if isinstance(cells, np.ndarray) and cells.dtype.kind == "M":
            return cells.astype("datetime64[us]", copy=False)
        if is_numeric(cells) and self.parser.format in _MICROSECONDS:
            ticks = np.asarray(cells) * _MICROSECONDS[str(self.parser.format)]
            if ((ticks > 0) & (ticks < _LAST_EPOCH)).all():
                return np.asarray(np.rint(ticks), np.int64).view("datetime64[us]")
        if self._pattern:
            labels = as_labels(cells)
            moments = [self._by_pattern(name, self._pattern) for name in labels.names]
            return np.array(moments, "datetime64[us]")[labels.codes]
        try:
            return self.parser.read(list(cells) if isinstance(cells, Labels) else cells)
        except dates.AmbiguousDateError as error:
            raise ambiguity(error, lines) from None

    def _by_pattern(self, text: str, pattern: str) -> datetime | None:
        try:
            moment = datetime.strptime(text, pattern)
            if moment.tzinfo and self._utc:
                moment = moment.astimezone(UTC)
        except (ValueError, OverflowError, re.error):
            return None
        return moment.replace(tzinfo=None)


def ambiguity(error: dates.AmbiguousDateError, lines: NDArray[np.int64]) -> AmbiguousTimesError:
    """Name the line, and the options that would settle it."""
    if error.argument == "first_year":
        advice = Message(option("first_year"), " with the earliest year that it may mean")
    else:
        is_order = all(choice.endswith("-first") for choice in error.choices)
        advice = either("date_order" if is_order else "date_format", error.choices)
    where = f"line {lines[error.position]}: the date {quoted(error.text)}"
    return AmbiguousTimesError(f"{where} is ambiguous. Add ", advice)


class TimeReader:
    """Joins the columns of a table's times into one."""

    def __init__(
        self, schema: Schema, columns: TimeColumns, options: ReadOptions, ledger: Ledger
    ) -> None:
        self._schema, self._parts, self._ledger = schema, columns.parts, ledger
        self._first_year, self._decimal = options.first_year, options.decimal or schema.decimal
        self._dates = DateColumn(options)
        self.uses = {i: self._use(part, options) for part, i in columns.parts.items()}
        ledger.account.time_column = ", ".join(map(schema.name, self.uses))
        if columns.guessed:
            ledger.note(
                f"the dates were taken from {listing(schema, self.uses)}, going by the look of "
                "the numbers; if that is wrong, add ",
                option("time", "none"),
            )

    def _use(self, part: str, options: ReadOptions) -> Use:
        """The two commonest forms in long files have a short cut."""
        cells = self._schema.cells(self._parts[part])
        if part == "date" and len(self._parts) == 1 and "%" not in str(options.date_format):
            form = options.date_format or options.date_order
            if form in (None, "year-first") and all(map(_PLAIN_ISO.fullmatch, cells)):
                return Use.ISO_DATE
            if all(cell.isdigit() and len(cell) in _EPOCH_DIGITS for cell in cells):
                return Use.NUMBER
        if part in ("date", "clock"):
            return Use.DATE
        return Use.NUMBER if self._schema.kinds[self._parts[part]] is CellType.NUMBER else Use.LABEL

    def read(self, batch: Batch) -> NDArray[Any]:
        """Return the time of each row, with NaT or NaN where it cannot be read."""
        cells = {part: batch.columns[i] for part, i in self._parts.items()}
        if "number" in cells:
            return numbers_in(cells["number"], self._decimal)
        if "split_year" in cells:
            return dates.from_parts(
                numbers_in([text[:4] for text in as_texts(cells["split_year"])])
            )
        if "fractional_year" in cells:
            years = numbers_in(cells["fractional_year"], self._decimal)
            years = np.where((years > 1000) & (years < 9999), years, np.nan)
            start, end = dates.from_parts(np.floor(years)), dates.from_parts(np.floor(years) + 1)
            return np.asarray(start + (end - start) * (years - np.floor(years)))
        if "year" in cells:
            return self._from_parts(cells, batch.lines)
        days = _joined(cells["date"], cells["clock"]) if "clock" in cells else cells["date"]
        times = self._dates.read(days, batch.lines)
        if np.isnat(times).any():
            times = self._with_unknown_days(times, as_texts(days))
        for part, seconds in (("hour", 3600), ("minute", 60), ("second", 1)):
            if part in cells:
                amounts = numbers_in(cells[part])
                amounts = np.where((amounts >= 0) & (amounts <= 60), amounts, np.nan)
                times = times + amounts * np.timedelta64(seconds * 10**6, "us")
        return times

    def _from_parts(self, cells: dict[str, Cells], lines: NDArray[np.int64]) -> NDArray[Any]:
        named = {part for part, i in self._parts.items() if self._schema.kinds[i] is CellType.TEXT}
        parts: dict[str, Any] = {
            part: as_texts(column) if part == "month" and part in named else numbers_in(column)
            for part, column in cells.items()
        }
        try:
            return dates.from_parts(**parts, first_year=self._first_year)
        except dates.AmbiguousDateError as error:
            raise ambiguity(error, lines) from None

    def _with_unknown_days(self, times: NDArray[Any], texts: list[str]) -> NDArray[Any]:
        """Read the dates of old floods, for which USGS writes 00 as an unknown day or month."""
        rows = [i for i in np.flatnonzero(np.isnat(times)) if _UNKNOWN_DAY.fullmatch(texts[i])]
        if rows:
            times[rows] = dates.parse([texts[i].replace("-00", "-01") for i in rows])
            self._ledger.note("a day or month written 00 was taken to be the first")
        return times

    def unreadable(self, batch: Batch, row: int) -> Message:
        """Say that a row's time cannot be read."""
        one = batch.take(np.arange(len(batch.lines)) == row)
        text = " ".join(as_texts(one.columns[i])[0] for i in self.uses)
        is_serial = re.fullmatch(r"\d{5}(\.\d+)?", text)
        return Message(
            f"line {batch.lines[row]}: {quoted(text)} is not a time that can be read. "
            "Write it as 2024-01-31 12:00, set ",
            Message(
                option("date_format", "excel" if is_serial else None),
                ", or add ",
                option("time", "none"),
            ),
            " to go by row order",
        )


def _joined(days: Cells, clocks: Cells) -> Cells:
    if all(isinstance(cells, np.ndarray) and cells.dtype.kind == "S" for cells in (days, clocks)):
        return np.char.add(np.char.add(np.asarray(days), b" "), np.asarray(clocks))
    return [f"{day} {clock}" for day, clock in zip(as_texts(days), as_texts(clocks), strict=True)]

"""From cells to dates and times."""

from __future__ import annotations

import re
from collections.abc import Sequence
from datetime import datetime, timedelta

import numpy as np
from numpy.typing import NDArray

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*"
_CLOCK = (
    r"(?:(?:T|,? +)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"
    r" ?(?P<half>[ap]m)? ?(?:Z|UTC|GMT|(?P<zone>[+-]\d\d):?(?P<zone_minutes>\d\d)?)?)?"
)
_FORMS = [
    re.compile(date + _CLOCK, re.IGNORECASE)
    for date in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
        r"(?P<year>\d{4})-(?P<month>\d\d)",
        r"(?P<day>\d\d?)\.(?P<month>\d\d?)\.(?P<year>\d{4})",
        r"(?P<first>\d\d?)[-/](?P<other>\d\d?)[-/](?P<year>\d{4})",
        rf"(?P<day>\d\d?)[ -](?P<month>{_MONTH})[ -](?P<year>\d{{4}})",
        rf"(?P<month>{_MONTH}) (?P<day>\d\d?),? (?P<year>\d{{4}})",
    )
]
_PLAIN_ISO = re.compile(r"(?:\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?)?\n)*+")


def _parts(text: str) -> dict[str, str] | None:
    for form in _FORMS:
        if match := form.fullmatch(text):
            return {name: part for name, part in match.groupdict().items() if part}
    return None


def is_date(text: str) -> bool:
    """Say whether a tidy cell is written as a date, with or without a time of day."""
    return _parts(text) is not None


def _moment(parts: dict[str, str], order: str | None) -> datetime:
    if "first" in parts:
        pair = parts["first"], parts["other"]
        day, month = pair if order == "day-first" else pair[::-1]
    else:
        day, month = parts.get("day", "1"), parts["month"]
    hour = int(parts.get("hour", 0))
    if "half" in parts:
        hour = hour % 12 + 12 * (parts["half"].lower() == "pm")
    zone = parts.get("zone", "+0")
    zone_minutes = 60 * int(zone) + int(zone[0] + parts.get("zone_minutes", "0"))
    month_number = int(month) if month.isdigit() else _MONTHS.index(month[:3].lower()) + 1
    return datetime(int(parts["year"]), month_number, int(day)) + timedelta(
        hours=hour,
        minutes=int(parts.get("minute", 0)) - zone_minutes,
        seconds=float(parts.get("second", "0").replace(",", ".")),
    )


class DateReader:
    """Reads one column of dates, holding all to the same order of day and month."""

    def __init__(self, order: str | None) -> None:
        self._order = order

    def _settle_order(self, cells: Sequence[str], lines: Sequence[int]) -> None:
        doubtful = None
        for cell, line in zip(cells, lines, strict=True):
            parts = _parts(cell)
            if parts and "first" in parts:
                if max(int(parts["first"]), int(parts["other"])) > 12:
                    self._order = "day-first" if int(parts["first"]) > 12 else "month-first"
                    return
                doubtful = doubtful or f"line {line}: the date {cell!r} is ambiguous"
        if doubtful:
            raise ValueError(f"{doubtful}. Add --date-order day-first or month-first")

    def read(self, cells: Sequence[str], lines: Sequence[int]) -> NDArray[np.datetime64]:
        """Return tidy cells as times, in UTC where they carry an offset; NaT if not a date."""
        if _PLAIN_ISO.fullmatch("\n".join([*cells, ""])):
            try:
                return np.array(cells, dtype="datetime64[us]")
            except ValueError:
                pass  # an impossible date, which the loop below finds
        if self._order is None:
            self._settle_order(cells, lines)
        moments: list[datetime | None] = []
        for cell in cells:
            parts = _parts(cell)
            try:
                moments.append(_moment(parts, self._order) if parts else None)
            except (ValueError, OverflowError):
                moments.append(None)
        return np.array(moments, dtype="datetime64[us]")

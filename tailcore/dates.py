"""Dates as agencies and programs write them, and the rate of the rows that they belong to."""

from collections.abc import Sequence

from tailcore._series.date_text import (
    FORMATS,
    AmbiguousDateError,
    Dates,
    Parser,
    from_parts,
    is_date,
    parse,
)
from tailcore._series.spacing import Spacing

__all__ = ["FORMATS", "AmbiguousDateError", "Parser", "Spacing", "from_parts", "is_date", "parse"]


class DateReader:
    """A `Parser` whose error names the line, for the table reader."""

    def __init__(self, order: str | None) -> None:
        self._parser = Parser(order)

    def read(self, cells: Sequence[str], lines: Sequence[int]) -> Dates:
        try:
            return self._parser.read(cells)
        except AmbiguousDateError as error:
            raise ValueError(
                f"line {lines[error.position]}: the date {error.text!r} is ambiguous. "
                "Add --date-order day-first or month-first"
            ) from None

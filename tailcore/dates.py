"""Dates as agencies and programs write them, and the rate of the rows that they belong to."""

from tailcore._series.spacing import Spacing
from tailcore._times.date_text import (
    FORMATS,
    AmbiguousDateError,
    Parser,
    from_parts,
    is_date,
    parse,
)

__all__ = ["FORMATS", "AmbiguousDateError", "Parser", "Spacing", "from_parts", "is_date", "parse"]

"""Dates written as text."""

from tailcore._series.date_text import DateReader, is_date

__all__ = ["DateReader", "is_date"]

"""Parsers of text: tables and dates."""

include "text/table.pxi"
include "text/dates.pxi"

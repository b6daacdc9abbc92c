"""The fast path: a block of plain rows through NumPy's C parser.

Reading row by row defines what a file means. This path declines, by returning None, any
block on which the two could disagree.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._fields import NO_DELIMITER, SPACES, WIDE_SPACES, CellType
from ._layout import Layout

_LONGEST_CELL = 48
_NEEDS_CARE = ("#", "//", "```", "otal", "OTAL")
_COMMON_MISSING = ["", "NA", "NaN", "nan", "N/A", "n/a", "null", "NULL"]


def _parse(lines: list[str], delimiter: str, formats: dict[int, str], width: int) -> NDArray[Any]:
    # Every column is parsed, if only to one letter, so that a row of another width fails.
    table = np.loadtxt(
        lines,
        dtype=[(str(i), formats.get(i, "U1")) for i in range(width)],
        delimiter=None if delimiter in (SPACES, NO_DELIMITER) else delimiter,
        comments=None,
        quotechar='"',
        ndmin=1,
    )
    if len(table) != len(lines):
        raise ValueError("an empty line, or a cell that spans lines")
    for column, form in formats.items():
        if form != "f8" and np.char.str_len(table[str(column)]).max() == _LONGEST_CELL:
            raise ValueError("a cell was cut short")
    return table


def _values_with_gaps(cells: NDArray[np.str_], whole_only: bool) -> NDArray[np.float64]:
    present = ~np.isin(cells, _COMMON_MISSING)
    texts = cells[present].tolist()
    if "_" in "".join(texts):
        raise ValueError("Python would read 1_000 as a number")
    values = np.full(len(cells), np.nan)
    values[present] = list(map(int if whole_only else float, texts))
    if not np.isfinite(values[present]).all():
        raise ValueError("infinite, or an unusual spelling of NaN")
    return values


def read_plain(
    block: str, layout: Layout, decimal: str | None, column: int, text_columns: Sequence[int]
) -> tuple[NDArray[np.float64], dict[int, list[str]]] | None:
    """Return the values, one for each line, and the cells of the text columns."""
    delimiter = layout.delimiter
    if delimiter == WIDE_SPACES or any(text in block for text in _NEEDS_CARE) or block.isspace():
        return None
    if decimal == ",":
        if delimiter == "," or text_columns:
            return None
        # The swap makes a thousands point unreadable.
        block = block.replace(".", "_").replace(",", ".")
    lines = block.split("\n")[:-1]
    formats = dict.fromkeys([column, *text_columns], f"U{_LONGEST_CELL}")
    try:
        try:
            if decimal is None and "." in block:
                raise ValueError("only whole numbers are beyond doubt so far")
            table = _parse(lines, delimiter, formats | {column: "f8"}, layout.width)
            values = table[str(column)].copy()
            if not np.isfinite(values).all():
                raise ValueError("missing or infinite")
        except ValueError:
            table = _parse(lines, delimiter, formats, layout.width)
            values = _values_with_gaps(table[str(column)], whole_only=decimal is None)
    except (ValueError, OverflowError):
        return None
    for index, kind in enumerate(layout.kinds):
        # A word among numbers or dates may label a summary row.
        if index != column and kind in (CellType.NUMBER, CellType.DATE):
            initials = table[str(index)].astype("U1")
            if ((initials > "9") & (initials != "N") & (initials != "n")).any():
                return None
    gaps = np.flatnonzero(np.isnan(values))
    if not all(any(map(str.isdigit, lines[i])) for i in gaps) and layout.width > 1:
        return None  # an empty row or a line of text, rather than a missing value
    return values, {i: table[str(i)].tolist() for i in text_columns}

"""From lines to rows of cells."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from .._messages import ReadError
from .._options import NO_DELIMITER, SPACES, WIDE_SPACES

_TOKEN = {
    # A date and its time of day stay together.
    SPACES: re.compile(r'"[^"]*"|\d+[-/.]\d+[-/.]\d+ \d\d?:\d\d[^ \t]*|[^ \t]+'),
    WIDE_SPACES: re.compile(r"[^ \t]+(?: [^ \t]+)*"),
    NO_DELIMITER: re.compile(r"[^ \t](?:.*[^ \t])?"),
}
# Spreadsheet errors such as #N/A and #DIV/0! are cells, not comments.
_COMMENT = re.compile(r"[ \t]*(?:#(?!N/A|[A-Z/0]+[!?])|//|```)")


class Row(NamedTuple):
    """One row: its first and last line numbers and its cells. A comment has no cells."""

    line: int
    last_line: int
    cells: list[str] | None


def is_comment(line: str) -> bool:
    """Say whether a whole line is a comment."""
    return _COMMENT.match(line) is not None


def token_spans(line: str, delimiter: str) -> list[tuple[int, int]]:
    """Return where each cell of a blank-separated line starts and ends."""
    return [match.span() for match in _TOKEN[delimiter].finditer(line)]


def split_line(line: str, delimiter: str) -> list[str]:
    """Split one line on its own, forgiving unbalanced quotes."""
    if delimiter in _TOKEN:
        return [token.strip('"') for token in _TOKEN[delimiter].findall(line)]
    if '"' in line:
        try:
            return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            pass  # an enormous cell: split_rows reports it, with its line
    return line.split(delimiter)


def split_rows(lines: Sequence[str], first_line: int, delimiter: str) -> Iterator[Row]:
    """Yield the rows of consecutive lines. A quoted cell may span several."""
    index = 0
    while index < len(lines):
        line, start = lines[index], index
        index += 1
        if _COMMENT.match(line):
            cells = None
        elif '"' not in line or delimiter in _TOKEN:
            cells = split_line(line, delimiter)
        else:
            cells, index = _quoted_row(lines, start, first_line, delimiter)
        yield Row(first_line + start, first_line + index - 1, cells)


def _quoted_row(
    lines: Sequence[str], start: int, first_line: int, delimiter: str
) -> tuple[list[str], int]:
    try:
        cells = next(csv.reader([lines[start] + "\n"], delimiter=delimiter, skipinitialspace=True))
        if not cells[-1].endswith("\n"):
            return cells, start + 1
        # Strict, because an unclosed quote would otherwise swallow the rows below it.
        following = (lines[i] + "\n" for i in range(start, len(lines)))
        reader = csv.reader(following, delimiter=delimiter, skipinitialspace=True, strict=True)
        return next(reader), start + reader.line_num
    except csv.Error:
        raise ReadError(
            f"line {first_line + start}: a quoted cell is not closed properly, or is very long. "
            "Close or remove the quote"
        ) from None

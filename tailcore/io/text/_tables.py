"""Finds the table that is wanted among those of a text file."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, count

from .._account import Account, Ledger
from .._cells import SAMPLE_ROWS, Batch, Use
from .._messages import ReadError, count_of, option, quoted
from .._options import ReadOptions
from ..columns._names import lack_of_column
from ..columns._numbers import NumberReader
from ._fields import is_comment
from ._layout import detect_layout
from ._table import TextTable, opening_blocks

_LONGEST_HEAD = 1 << 24
_HEAD_LINES = 1000
_MOST_TABLES = 1000


def _head(blocks: Iterator[str], skip: int) -> list[str]:
    """Return the first lines after ``skip``, enough of them to show the layout."""
    lines: list[str] = []
    size = 0
    for block in blocks:
        fresh = block.split("\n")[:-1]
        lines += fresh[skip:]
        skip = max(0, skip - len(fresh))
        size += len(block) if lines else 0
        if size > _LONGEST_HEAD or (len(lines) > _HEAD_LINES and not is_comment(lines[-500])):
            break
    return lines


def _end_of_first_table(lines: Sequence[str]) -> int:
    """Return how many lines to judge the layout by, so that a later table cannot outvote it."""
    starts = [line[:200] for line in lines[: 3 * SAMPLE_ROWS]]
    breaks = [not start.strip(" \t,;") or is_comment(start) for start in starts]
    run = rows = 0
    after_break = False
    for index, start in enumerate(starts if any(breaks) else ()):
        if breaks[index]:
            after_break = True
            continue
        numbers, words = len(re.findall(r"\d+", start)), len(re.findall(r"[^\W\d]{2,}", start))
        if numbers >= max(words, 1):
            # Details such as "height,5.5" also come in runs, but in short ones.
            run += 4 if re.match(r'[\s"+-]*\d', start) else 1
            rows, after_break = index + 1, False
        elif run >= 12 and after_break and numbers <= 1:
            return rows
        elif run < 12:
            run, after_break = 0, False
    return len(lines)


def _open_table(
    blocks: Iterator[str], first: int, lines: list[str], *, options: ReadOptions, ledger: Ledger
) -> tuple[TextTable, list[int]]:
    """Return the table in `lines`, which start at line `first`, and the lines that lead to it."""
    layout = detect_layout(lines[: _end_of_first_table(lines)], first, options)
    leading = [n for n in range(first, layout.first_line) if n not in layout.header_lines]
    body = lines[layout.first_line - first :]
    return TextTable(layout, chain(opening_blocks(body), blocks), ledger), leading


class ChosenTable:
    """The table asked for by number, or else the first that has the column asked for."""

    def __init__(
        self, blocks: Iterator[str], options: ReadOptions, ledger: Ledger, *, in_sheet: bool = False
    ) -> None:
        self._ledger, self._in_sheet = ledger, in_sheet
        wanted = None if in_sheet else options.table
        if wanted is not None and not (wanted.isdecimal() and 0 < float(wanted) <= _MOST_TABLES):
            raise ReadError(option("table"), f" must be a number from 1 here, not {quoted(wanted)}")
        first, lines = options.skip_lines + 1, _head(blocks, options.skip_lines)
        passed: ReadError | None = None
        for number in count(1):
            table, leading = _open_table(blocks, first, lines, options=options, ledger=ledger)
            if wanted:
                found = number == int(wanted)
            else:
                # Passing over a long table only to report a misspelt name would take long.
                is_last = _end_of_first_table(lines) == len(lines) or number == _MOST_TABLES
                lack = lack_of_column(table.schema, options.column)
                passed = passed or lack
                if lack and is_last and passed:
                    raise passed
                found = lack is None
            if found:
                break
            first, blocks = self._pass_over(table, number, passed)
            lines = _head(blocks, 0)
        self._table, self._number, self.schema = table, number, table.schema
        self.first_line = table.first_line
        ledger.skip("leading line", range(1, first))
        ledger.skip("leading line", leading)
        if number > 1 and not wanted:
            ledger.note(f"table {number}, from line {first}, is the first with that column")

    def without_totals(self) -> ChosenTable:
        """Take no row for a summary of others, as the format has no such rows."""
        self._table.may_have_totals = False
        return self

    @staticmethod
    def _pass_over(
        table: TextTable, number: int, lack: ReadError | None
    ) -> tuple[int, Iterator[str]]:
        table.ledger = Ledger(Account(), skip_invalid=True)
        for _ in table.batches({}, {}):
            pass
        if table.next_table is None:
            raise lack or ReadError(f"the file has only {count_of(number, 'table')}")
        return table.next_table

    def batches(
        self, uses: Mapping[int, Use], numbers: Mapping[int, NumberReader]
    ) -> Iterator[Batch]:
        """Yield the table's columns, and account for the tables after it."""
        yield from self._table.batches(uses, numbers)
        if self._table.next_table:
            line, rest = self._table.next_table
            left = sum(block.count("\n") for block in rest)
            self._ledger.skip("later line", range(line, line + left))
            way = ("skip_lines", line - 1) if self._in_sheet else ("table", self._number + 1)
            self._ledger.note(
                f"another table starts at line {line}, and was not read. To read it instead, add ",
                option(*way),
            )

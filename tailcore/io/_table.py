"""Streams a text table as chunks, accounting for every line that gives no value."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from itertools import chain, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailcore.dates import DateReader

from ._columns import choose_columns, label
from ._fields import (
    SPACES,
    WIDE_SPACES,
    CellType,
    cell_type,
    is_comment,
    split_rows,
    token_spans,
)
from ._layout import Layout, detect_layout
from ._messages import CommandError, quoted
from ._numbers import NumberReader, tidy
from ._plain import read_plain
from ._reading import MISSING, Account, Chunk, ReadOptions

_LONGEST_FOOTER = 30
_OPENING_ROWS = 5000
_LONGEST_HEAD = 1 << 24
_SUMMARY_ROWS = 8
_TOTAL = re.compile(r"(grand |sub-?)?totals?:?", re.IGNORECASE)
_SUMMARY_LABEL = re.compile(
    _TOTAL.pattern + r"|(sum|summe|gesamt|somme|mean|average|avg|median|mittelwert"
    r"|max(imum)?|min(imum)?|count|std(ev)?):?",
    re.IGNORECASE,
)


class _TableReader:
    def __init__(self, layout: Layout, options: ReadOptions, account: Account) -> None:
        self._layout = layout
        self._options = options
        self._account = account
        self._columns = columns = choose_columns(layout, options)
        others = [c for row in layout.sample for i, c in enumerate(row) if i != columns.value]
        self._numbers = NumberReader(options, layout.delimiter, others, account)
        self._dates = DateReader(options.date_order)
        self._time_numbers = NumberReader(options, layout.delimiter, others, account)
        self._time = columns.time if options.needs_times else None
        self._text_columns = [i for i in (columns.group, self._time) if i is not None]
        # "total" or "max" on many rows is a category, not a summary of the rows above.
        early = layout.sample[:-_SUMMARY_ROWS]
        self._label_columns = [
            i
            for i, kind in enumerate(layout.kinds)
            if i != columns.value
            and (
                kind is not CellType.TEXT
                or sum(bool(_SUMMARY_LABEL.fullmatch(row[i].strip())) for row in early) < 2
            )
        ]
        self._end = math.inf
        self._footer: list[tuple[int, str]] = []
        self._line = layout.first_line
        account.column = label(layout.headers, columns.value)
        if columns.time is not None:
            account.time_column = label(layout.headers, columns.time)
            account.spacing = self._usual_spacing(columns.time)

    def _usual_spacing(self, column: int) -> float | None:
        rows, group = self._layout.sample, self._columns.group
        cells = [tidy(r[column]) for r in rows if group is None or r[group] == rows[0][group]]
        try:
            times = DateReader(self._options.date_order).read(cells, range(len(cells)))
        except ValueError:
            return None  # the spacing only feeds advice, so ambiguous dates need not stop the run
        steps = np.diff(np.unique(times[~np.isnat(times)])) / np.timedelta64(1, "s")
        return float(np.median(steps)) if steps.size else None

    def read(self, block: str, following: str) -> Chunk:
        """Read a block of whole lines, given the block after it."""
        lines = range(self._line, self._line + block.count("\n"))
        near_end = len(following) < 10_000
        if near_end:
            self._end = lines.stop + following.count("\n")
        chunk = None if near_end else self._read_plain(block, lines)
        if chunk is None:
            chunk = self._read_by_row(block.split("\n")[:-1])
        self._line = lines.stop
        return chunk

    def finish(self) -> None:
        """Account for the text below the last row."""
        for line, _ in self._footer:
            self._account.skipped["footer line"].add(line)

    def _read_plain(self, block: str, lines: range) -> Chunk | None:
        numbers = self._numbers
        if numbers.unit != "" or self._footer:
            return None
        plain = read_plain(
            block, self._layout, numbers.decimal, self._columns.value, self._text_columns
        )
        if plain is None:
            return None
        values, texts = plain
        values[np.isin(values, list(numbers.missing_codes))] = np.nan
        for index in np.flatnonzero(np.isnan(values)).tolist():
            self._account.skipped[MISSING].add(lines[index])
        return self._chunk(values, texts, lines)

    def _read_by_row(self, lines: list[str]) -> Chunk:
        rows, numbers = [], []
        skipped = self._account.skipped
        for line, last_line, cells in split_rows(lines, self._line, self._layout.delimiter):
            if cells is None:
                skipped["comment"].add(line)
            elif not tidy("".join(cells)):
                skipped["empty row"].add(line)
            elif (row := self._data_row(cells, line, lines[line - self._line])) is not None:
                rows.append(row)
                numbers.append(line)
                if last_line > line and "\n" in "".join(row):
                    self._account.note("some quoted cells span several lines")
        cells = [row[self._columns.value] for row in rows]
        self._numbers.settle_decimal(cells, numbers)
        values = np.array([self._value(*pair) for pair in zip(cells, numbers, strict=True)])
        texts = {i: [row[i] for row in rows] for i in self._text_columns}
        return self._chunk(values, texts, numbers)

    def _data_row(self, cells: list[str], line: int, text: str) -> list[str] | None:
        """Return one cell for each column, or None for a row that is not data."""
        layout, skipped = self._layout, self._account.skipped
        for i in self._label_columns:
            if i < len(cells) and _SUMMARY_LABEL.fullmatch(word := cells[i].strip()):
                # In the body of a column of names, "Max" is a name.
                at_end = line >= self._end - _SUMMARY_ROWS
                if at_end or layout.kinds[i] is not CellType.TEXT or _TOTAL.fullmatch(word):
                    skipped["summary row"].add(line)
                    return None
        value = cells[self._columns.value] if self._columns.value < len(cells) else None
        if value is None or not value[-1:].isdigit() or len(cells) != layout.width:
            if [tidy(cell) for cell in cells] in layout.headers:
                skipped["repeated header"].add(line)
                return None
            if self._is_prose(cells):
                self._footer.append((line, text))
                if len(self._footer) > _LONGEST_FOOTER:
                    self._reject_footer()
                return None
        if self._footer:
            self._reject_footer()
        return cells if len(cells) == layout.width else self._fit_to_width(cells, line, text)

    def _is_prose(self, cells: Sequence[str]) -> bool:
        filled = [cell for cell in cells if tidy(cell)]
        if self._layout.delimiter in (SPACES, WIDE_SPACES) and len(cells) != self._layout.width:
            return (
                cell_type(cells[0]) is CellType.TEXT and self._layout.kinds[0] is not CellType.TEXT
            )
        if self._layout.width == 1:  # a lone bad value is not a footer
            return " " in tidy(cells[0]) and cells[0].lstrip()[0].isupper()
        in_table = len(cells) == self._layout.width and self._layout.kinds[0] is CellType.TEXT
        return filled == [cells[0]] and cell_type(cells[0]) is CellType.TEXT and not in_table

    def _reject_footer(self) -> None:
        for line, text in self._footer:
            self._reject(line, f"{quoted(text)} is text in the middle of the table")
        self._footer.clear()

    def _reject(self, line: int, problem: str, advice: str = "Correct it") -> None:
        if not self._options.skip_invalid:
            raise CommandError(
                f"line {line}: {problem}. {advice}, or add --skip-invalid to leave out such rows"
            )
        self._account.skipped["invalid row"].add(line)

    def _fit_to_width(self, cells: list[str], line: int, text: str) -> list[str] | None:
        layout = self._layout
        if len(cells) > layout.width:
            if not tidy("".join(cells[layout.width :])):
                return cells[: layout.width]
        elif len(layout.delimiter) == 1:
            self._account.note("some rows are short; their last cells were taken to be empty")
            return cells + [""] * (layout.width - len(cells))
        elif layout.spans:
            places = [
                [i for i, (left, right) in enumerate(layout.spans) if start < right and left < end]
                for start, end in token_spans(text, layout.delimiter)
            ]
            if all(len(p) == 1 for p in places) and all(a < b for a, b in pairwise(places)):
                placed = {place[0]: cell for place, cell in zip(places, cells, strict=True)}
                return [placed.get(i, "") for i in range(layout.width)]
        self._reject(
            line,
            f"{quoted(text)} has {len(cells)} cells where the table has {layout.width}",
            "Quote cells that hold the delimiter, write NA in empty ones, set --delimiter",
        )
        return None

    def _value(self, cell: str, line: int) -> float:
        try:
            value = self._numbers.read(cell)
        except ValueError as error:
            self._reject(
                line,
                f"{quoted(cell)} in column {quoted(self._account.column)} {error}",
                f"Correct it, add --missing={quoted(tidy(cell))} if it marks a missing value",
            )
            return math.nan
        if math.isnan(value):
            self._account.skipped[MISSING].add(line)
        return value

    def _chunk(
        self, values: NDArray[np.float64], texts: dict[int, list[str]], lines: Sequence[int]
    ) -> Chunk:
        chunk = Chunk(values)
        if self._columns.group is not None:
            cells = texts[self._columns.group]
            names = {cell: tidy(cell) for cell in set(cells)}
            chunk.groups = [names[cell] for cell in cells]
        if self._time is not None:
            chunk.times = self._times(self._time, [tidy(c) for c in texts[self._time]], lines)
        return chunk

    def _times(self, column: int, cells: list[str], lines: Sequence[int]) -> NDArray[Any]:
        times: NDArray[Any]
        if self._layout.kinds[column] is CellType.NUMBER:
            self._time_numbers.settle_decimal(cells, lines)
            times = np.array([self._time_number(cell) for cell in cells])
        else:
            times = self._dates.read(cells, lines)
        for index in np.flatnonzero(np.isnan(times))[:1]:
            raise CommandError(
                f"line {lines[index]}: {quoted(cells[index])} is not a time that can be read. "
                "Write it as 2024-01-31 12:00, or add --time none to go by row order"
            )
        return times

    def _time_number(self, cell: str) -> float:
        try:
            return self._time_numbers.read(cell)
        except ValueError:
            return math.nan


def _head(blocks: Iterator[str], skip: int) -> list[str]:
    """Return the first lines after ``skip``, enough of them to show the layout."""
    lines: list[str] = []
    size = 0
    for block in blocks:
        fresh = block.split("\n")[:-1]
        lines += fresh[skip:]
        skip = max(0, skip - len(fresh))
        size += len(block) if lines else 0
        if size > _LONGEST_HEAD or (len(lines) > 1000 and not is_comment(lines[-500])):
            break
    return lines


def table_chunks(blocks: Iterator[str], options: ReadOptions, account: Account) -> Iterator[Chunk]:
    """Yield the values of a text table, a block at a time."""
    first = options.skip_lines + 1
    lines = _head(blocks, options.skip_lines)
    layout = detect_layout(lines, first, options)
    for number in range(1, layout.first_line):
        if number not in layout.header_lines:
            account.skipped["leading line"].add(number)
    reader = _TableReader(layout, options, account)
    # The first rows settle the style of the numbers, so that the rest can take the fast path.
    body = lines[layout.first_line - first :]
    cut = len(body) if any('"' in line for line in body) else _OPENING_ROWS
    opening = ["\n".join([*part, ""]) for part in (body[:cut], body[cut:]) if part]
    del lines, body
    for block, following in pairwise(chain(opening, blocks, [""])):
        yield reader.read(block, following)
    reader.finish()

"""Streams one text table, accounting for every line that is not a row of it."""

from __future__ import annotations

import math
import re
from bisect import bisect_left, bisect_right
from collections.abc import Generator, Iterator, Mapping, Sequence
from copy import copy
from itertools import accumulate, chain, pairwise

import numpy as np

from .._account import FILTERED, INVALID, Ledger
from .._cells import Batch, Cells, CellType, Use, cell_type, has_value
from .._left_out import BEYOND_MEASURE, likely_value
from .._messages import Message, option, quoted
from .._options import SPACES, WIDE_SPACES
from .._spelling import number_in, tidy
from ..columns._numbers import NumberReader, Totals
from ._fields import split_line, split_rows, token_spans
from ._layout import HASH_LABEL, MARKED_LABEL, Layout
from ._plain import PlainReader, count_lines

_LONGEST_FOOTER = 30
_LONGEST_REMARK = 30  # such as "Request timed out", and not a sentence about timeouts
_OPENING_ROWS = 2000
# The last characters of a file are read row by row, as that is where summaries stand.
_ENDING = 10_000
_SUMMARY_ROWS = 8
_MOST_CHECKED = 50
# A summary is often rounded, or taken from values with more digits than are shown.
_ROUNDING = 2e-3
# A run of plain rows shorter than this does not repay a call of the compiled parser.
_SHORT_RUN = 100
_FLAG = re.compile(r"[A-Za-z*#?]{1,12}")
_TOTAL = re.compile(r"(grand |sub-?)?totals?:?", re.IGNORECASE)
_SUMMARY_LABEL = re.compile(
    _TOTAL.pattern + r"|(sum|summe|gesamt|somme|mean|average|avg|median|mittelwert"
    r"|max(imum)?|min(imum)?|count|std(ev)?):?",
    re.IGNORECASE,
)


def opening_blocks(lines: list[str]) -> list[str]:
    """Join a table's first lines into a short block, which is read row by row, and the rest."""
    quotes = accumulate(line.count('"') for line in lines)
    cuts = (n for n, count in enumerate(quotes, 1) if n >= _OPENING_ROWS and count % 2 == 0)
    cut = next(cuts, len(lines))
    return ["\n".join([*part, ""]) for part in (lines[:cut], lines[cut:]) if part]


class TextTable:
    """The table that starts at the first of `blocks`, and ends where the file or another does."""

    def __init__(self, layout: Layout, blocks: Iterator[str], ledger: Ledger) -> None:
        self.schema = schema = layout.schema
        #: Once this table is read: the line at which another starts, and the text from there.
        self.next_table: tuple[int, Iterator[str]] | None = None
        self._spans, self._line = layout.spans, layout.first_line
        self.first_line = layout.first_line
        self._blocks, self.ledger = blocks, ledger
        # "total" or "max" on many rows is a category, not a summary of the rows above.
        early = schema.sample[:-_SUMMARY_ROWS]
        self._label_columns = [
            i
            for i, kind in enumerate(schema.kinds)
            if kind is not CellType.TEXT
            or sum(bool(_SUMMARY_LABEL.fullmatch(row[i].strip())) for row in early) < 2
        ]
        #: A tool's log has none, and "Total" there is the name of a request.
        self.may_have_totals = True
        self._value = schema.width - 1
        self._values: NumberReader | None = None
        self._wanted: list[int] = []
        #: The values of the rows that are being read one by one, which no total includes yet.
        self._pending: list[str] = []
        self._totals, self._subtotal = Totals(), 0.0
        self._firsts = set(schema.cells(0))
        self._checked = 0
        #: The labels in the first column that start as comments do.
        self._marked = [HASH_LABEL] if schema.kinds[0] is CellType.TEXT else []
        self._marked += [HASH_LABEL, MARKED_LABEL] if layout.keyed_by_first else []
        self._end = math.inf
        self._last_row, self._last_empty = self._line - 1, 0
        #: A comment after an empty line, which may be the title of rows that follow.
        self._titled: tuple[int, str] | None = None
        #: The lines of text since the last row. What follows them shows what they are.
        self._footer: list[tuple[int, str]] = []
        self._footer_has_header = self._doubted = False

    def batches(
        self, uses: Mapping[int, Use], numbers: Mapping[int, NumberReader]
    ) -> Iterator[Batch]:
        """Yield the columns in `uses`. The first of `numbers` reads the values."""
        self._wanted = list(uses)
        if numbers:
            self._value, self._values = next(iter(numbers.items()))
            self._label_columns = [i for i in self._label_columns if i != self._value]
            self._values.totals = self._totals
        if not self.may_have_totals and self._values:
            self._label_columns, self._values.totals = [], None
        plain = PlainReader(self.schema, uses, numbers, self._label_columns)
        block, opening = next(self._blocks, ""), True
        while block:
            following = next(self._blocks, "")
            data = block.encode()
            stop = self._line + count_lines(data)
            plain_stop = stop
            if len(following) < _ENDING:
                self._end = stop + following.count("\n")
                plain_stop -= block.count("\n", -_ENDING)
            # The first rows settle the style of the numbers, which the compiled parser is told.
            position = yield from self._read(data, self._line if opening else plain_stop, plain)
            if self.next_table:
                rest = [data[position:].decode(), following]
                line, start = self.next_table
                self.next_table = line, chain(start, filter(None, rest), self._blocks)
                return
            block, opening = following, False
        self.ledger.skip("footer line", [line for line, _ in self._footer])
        for line, text in self._footer:
            if len(text) < _LONGEST_REMARK and BEYOND_MEASURE.match(text.strip("> ")):
                self.ledger.left_out.add("footer line", math.inf, line, text)

    def _read(
        self, data: bytes, plain_stop: int, plain: PlainReader
    ) -> Generator[Batch, None, int]:
        """Read a block, by turns with the compiled parser and row by row. Return where it ended."""
        position = stretch = 0
        while position < len(data) and not self.next_table:
            if self._line < plain_stop and not self._footer:
                batch, position = plain.read(data, position, range(self._line, plain_stop))
                rows = len(batch.lines)
                stretch = 0 if rows >= _SHORT_RUN else stretch
                if rows:
                    if self._titled:
                        self._doubt_one_table(*self._titled)
                    self._line += rows
                    self._last_row = self._line - 1
                    yield batch
            if position == len(data):
                break
            end = position + stretch if self._line < plain_stop else len(data)
            stretch = 2 * stretch + 16
            end = data.find(b"\n", end) + 1 or len(data)
            if data.count(b'"', position, end) % 2:
                end = len(data)  # a quoted cell may go on over the following lines
            batch = self._read_by_row(data[position:end].decode().split("\n")[:-1])
            position = end
            if len(batch.lines):
                yield batch
        return position

    def _read_by_row(self, lines: list[str]) -> Batch:
        columns: dict[int, list[str]] = {i: [] for i in self._wanted}
        numbers, self._pending = [], columns.get(self._value, [])
        skipped = self.ledger.account.skipped
        for line, last_line, cells in split_rows(lines, self._line, self.schema.delimiter):
            if cells is None:
                cells = self._row_in_comment(lines[line - self._line], line)
            if cells is None:
                skipped["comment"].add(line)
                if self._last_empty == line - 1:
                    self._titled = line, lines[line - self._line]
            elif not tidy("".join(cells)):
                skipped["empty row"].add(line)
                self._last_empty = line
            elif (row := self._data_row(cells, line, lines[line - self._line])) is not None:
                for i, column in columns.items():
                    column.append(row[i])
                numbers.append(line)
                if self._titled:
                    self._doubt_one_table(*self._titled)
                self._last_row = last_line
                if last_line > line and "\n" in "".join(row):
                    self.ledger.note("some quoted cells span several lines")
            elif self.next_table:
                first = self._footer[0][0]
                heading = dict(self._footer)
                texts = [heading.get(n, "") for n in range(first, line)]
                self.next_table = (
                    first,
                    iter(["\n".join([*texts, *lines[line - self._line :], ""])]),
                )
                break
        self._line += len(lines)
        return Batch(np.array(numbers, np.int64), dict[int, Cells](columns))

    def _data_row(self, cells: list[str], line: int, text: str) -> list[str] | None:
        """Return one cell for each column, or None for a row that is not data."""
        schema, skipped = self.schema, self.ledger.account.skipped
        if self._footer_has_header and self._starts_rows(text):
            self.next_table = line, iter(())
            return None
        for i in self._label_columns:
            if i < len(cells) and _SUMMARY_LABEL.fullmatch(word := cells[i].strip()):
                # In the body of a column of names, "Max" is a name.
                at_end = line >= self._end - _SUMMARY_ROWS
                is_summary = (
                    at_end or schema.kinds[i] is not CellType.TEXT or _TOTAL.fullmatch(word)
                )
                if is_summary and not self._is_heading(cells, line, text):
                    if schema.kinds[i] is CellType.TEXT and self._is_a_name(word, cells, line):
                        break
                    skipped["summary row"].add(line)
                    return None
        value = cells[self._value] if self._value < len(cells) else ""
        if line >= self._end - _SUMMARY_ROWS and self._is_unnamed_total(cells, value, line):
            skipped["summary row"].add(line)
            return None
        if not value[-1:].isdigit() or len(cells) != schema.width:
            is_header = [tidy(cell) for cell in cells] in schema.headers
            if is_header and not self._footer:
                skipped["repeated header"].add(line)
                return None
            is_heading = is_header or self._is_heading(cells, line, text)
            if is_heading or self._is_prose(cells):
                self._footer.append((line, text))
                self._footer_has_header |= is_heading
                if len(self._footer) > _LONGEST_FOOTER:
                    self._reject_footer()
                return None
            is_row = cells[0] in self._firsts or not math.isnan(likely_value(value))
            if len(cells) > 1 and not is_row and all(cell_type(c) is CellType.TEXT for c in cells):
                self._doubt_one_table(line, text)
        if self._footer:
            self._reject_footer()
        return cells if len(cells) == schema.width else self._fit_to_width(cells, line, text)

    def _row_in_comment(self, text: str, line: int) -> list[str] | None:
        """Return the cells of a line that starts with a label such as #4, and is no comment."""
        schema = self.schema
        cells = split_line(text.lstrip("#/ \t"), schema.delimiter)
        if self._values is None or len(cells) != schema.width:
            return None
        # With a label that other rows have, the line is one of them that was commented out.
        is_label = any(label.match(text) for label in self._marked) and cells[0] not in self._firsts
        if is_label and self._value and has_value(cells):
            return split_line(text, schema.delimiter)
        if not math.isnan(value := number_in(cells[self._value], schema.decimal)):
            self.ledger.left_out.add("comment", value, line, text)
        return None

    def _size_of(self, cell: str) -> float:
        return likely_value(cell, (self._values and self._values.decimal) or self.schema.decimal)

    def _totals_so_far(self) -> Totals:
        totals = copy(self._totals)
        totals.add(np.array([*map(self._size_of, self._pending)]))
        return totals

    def _is_unnamed_total(self, cells: list[str], value: str, line: int) -> bool:
        """A sum is a total only if its row stands apart, or lacks a cell that the others have."""
        if self._values is None or not self.may_have_totals:
            return False
        empty = [i for i, cell in enumerate(cells[: self.schema.width]) if not tidy(cell)]
        lacks = any(all(self.schema.cells(i)[:-1]) for i in empty[:_MOST_CHECKED])
        if not (lacks or self._last_empty == line - 1):
            return False
        (totals := self._totals_so_far()).add(np.array([size := self._size_of(value)]))
        if is_total := totals.last == size and totals.ends_in_sum():
            self.ledger.note(f"line {line} was taken for a total: it is the sum of the rows above")
        return is_total

    def _is_a_name(self, word: str, cells: list[str], line: int) -> bool:
        """In a column of names "Max" may be one. Only its value shows that it is a summary."""
        if self._values is None or self._value >= len(cells):
            return False
        value = self._size_of(cells[self._value])
        # Parsing the rows above again for each of many subtotals would take too long.
        if self._checked == _MOST_CHECKED or math.isnan(value):
            return False
        self._checked += 1
        totals = self._totals_so_far()
        since, self._subtotal = totals.sum - self._subtotal, totals.sum
        expected = [totals.sum, since, totals.count]
        if is_extreme := word.casefold().startswith(("max", "min")):
            expected = [totals.high if word.casefold().startswith("max") else totals.low]
        if any(math.isclose(value, each, rel_tol=_ROUNDING) for each in expected):
            return False
        is_filtered = FILTERED in self.ledger.account.skipped
        if is_extreme and not is_filtered:
            self.ledger.note(
                f"{quoted(word)} on line {line} is not that of the rows above, and was used"
            )
            return True
        # A deviation is often smaller than every value.
        is_low = value < totals.low and not word.casefold().startswith("std")
        if (value > totals.high or is_low) and (is_extreme or not is_filtered):
            self.ledger.left_out.add("summary row", value, line, cells[self._value])
        return False

    def _is_heading(self, cells: Sequence[str], line: int, text: str) -> bool:
        """Recognise what may be the header of another table: only names, after a break."""
        if not (self._footer or line > self._last_row + 1) or self._starts_rows(text):
            return False
        names = [cell for cell in cells if tidy(cell)]
        if not all(cell_type(name) is CellType.TEXT for name in names):
            return False
        if self.schema.width == 1:  # a lone bad value is not a header
            return bool(self._footer) or len(re.split("[,;\t]", text)) > 1
        return len(names) > 1 or len(re.split("[,;\t]", names[0])) > 1

    @staticmethod
    def _starts_rows(text: str) -> bool:
        """Say whether a line holds values, whatever its delimiter, and is not a sentence."""
        words = re.split(r"[,;|\t]|  +", text)
        return has_value(words) or cell_type(text.lstrip().partition(" ")[0]) is CellType.NUMBER

    def _is_prose(self, cells: Sequence[str]) -> bool:
        filled = [cell for cell in cells if tidy(cell)]
        if self.schema.delimiter in (SPACES, WIDE_SPACES) and len(cells) != self.schema.width:
            return (
                cell_type(cells[0]) is CellType.TEXT and self.schema.kinds[0] is not CellType.TEXT
            )
        if self.schema.width == 1:  # a lone bad value is not a footer
            return " " in tidy(cells[0]) and cells[0].lstrip()[0].isupper()
        in_table = len(cells) == self.schema.width and self.schema.kinds[0] is CellType.TEXT
        return filled == [cells[0]] and cell_type(cells[0]) is CellType.TEXT and not in_table

    def _reject_footer(self) -> None:
        self._doubt_one_table(*self._footer[0])
        for line, text in self._footer:
            is_tail = BEYOND_MEASURE.match(text) is not None
            problem = f"{quoted(text)} is text in the middle of the table"
            self.ledger.reject(line, problem, may_be_tail=is_tail)
            if is_tail:
                self.ledger.left_out.add(INVALID, math.inf, line, text)
        self._footer.clear()
        self._footer_has_header = False

    def _doubt_one_table(self, line: int, text: str) -> None:
        if not self._doubted:
            self._doubted = True
            self.ledger.doubt(
                f"line {line}, {quoted(text)}, was left out and the rows below it were used. If "
                "they are another table, put an empty line and a header above them"
            )

    def _fit_to_width(self, cells: list[str], line: int, text: str) -> list[str] | None:
        schema = self.schema
        advice = Message(
            "Quote cells that hold the delimiter, write NA in empty ones, set ", option("delimiter")
        )
        padded = cells + [""] * (schema.width - len(cells))
        if len(cells) > schema.width:
            if not tidy("".join(cells[schema.width :])):
                return cells[: schema.width]
            if len(cells) == schema.width + 1 and _FLAG.fullmatch(flag := tidy(cells[-1])):
                if self._values and self._values.takes_flag(flag):
                    return cells[:-1]
                advice = Message("Add ", option("strip_flags", True), " if the last is a flag")
        elif len(schema.delimiter) == 1:
            self.ledger.note("some rows are short; their last cells were taken to be empty")
            return padded
        elif self._spans and (placed := _placed(cells, text, schema.delimiter, self._spans)):
            return placed
        elif cell_type(cells[-1]) is not CellType.TEXT and all(
            kind in (CellType.TEXT, CellType.MISSING) for kind in schema.kinds[len(cells) :]
        ):
            return padded  # only flags are absent, and none has slid into a number's place
        self.ledger.reject(
            line,
            f"{quoted(text)} has {len(cells)} cells where the table has {schema.width}",
            advice,
        )
        # An unquoted 68,500 is split in two, and it is the large values that have thousands.
        spread = cells[self._value : self._value + 1 + max(len(cells) - schema.width, 0)]
        joined = "".join(spread) if all(c.isdigit() for c in spread[:-1]) else spread[0]
        if self._values and not math.isnan(value := likely_value(joined, schema.decimal)):
            self.ledger.left_out.add(INVALID, value, line, text)
        return None


def _placed(
    cells: list[str], text: str, delimiter: str, spans: Sequence[tuple[int, int]]
) -> list[str] | None:
    """Put each cell of a short row in the one column that it lies under."""
    lefts, rights = zip(*spans, strict=True)
    places = [
        range(bisect_right(rights, start), bisect_left(lefts, end))
        for start, end in token_spans(text, delimiter)
    ]
    if any(len(place) != 1 for place in places) or any(a == b for a, b in pairwise(places)):
        return None
    placed = {place[0]: cell for place, cell in zip(places, cells, strict=True)}
    return [placed.get(i, "") for i in range(len(spans))]

"""Finds the table in the first lines of a file: its delimiter, header and first row."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice, pairwise

from .._cells import (
    SAMPLE_ROWS,
    VALUE_KINDS,
    CellType,
    Schema,
    cell_type,
    column_kinds,
    has_value,
    later_half,
)
from .._messages import Message, ReadError, option, quoted
from .._options import NO_DELIMITER, SPACES, WIDE_SPACES, ReadOptions, conditions_of, groupings
from .._spelling import is_number, name_key, tidy
from .._vocabulary import FLAG
from ..columns._codes import codes_in_preamble
from ..columns._names import find_column, lack_of_column
from ._fields import is_comment, split_line, split_rows, token_spans

_MOST_COLUMNS = 200_000
# The sample of a wide table is cut to about this size, but keeps at least so many rows.
_SAMPLE_CHARACTERS, _FEWEST_ROWS = 100_000, 8
_LONGEST_PREAMBLE = 40  # rows that look like data, above a header named by --column
_LONGEST_LEGEND = 200
_RDB_FORMAT = re.compile(r"\d*[sdn]", re.IGNORECASE)
_RULE = re.compile(r"[-=_+:| ]*")
_UNIT = re.compile(r"|-|%|[\[(].*[\])]|\S{1,4}/\S{1,4}|[cmk]?m|[mnu\u03bc]?s|cfs|ft|\u00b0.")
#: A label such as #4, which starts as a comment does.
HASH_LABEL = re.compile(r'#[0-9][^\s,;|"]{0,40}(?=[,;|\t ])')
#: Others, such as #ops or //cdn/a, are labels only in a column that the user names.
MARKED_LABEL = re.compile(r'(?:#|//)[^\s#,;|"][^,;|\t"]{0,200}(?=[,;|\t])')
_EXCEL_HINT = re.compile(r'"?sep=(.)"?', re.IGNORECASE)


@dataclass(frozen=True)
class Layout:
    """The shape of a text table."""

    schema: Schema
    header_lines: frozenset[int]
    first_line: int
    #: Where each column lies, if the table is aligned with spaces.
    spans: list[tuple[int, int]] | None
    #: Whether the user groups or filters by the first column, whose labels may then start with #.
    keyed_by_first: bool = False


def _usual_width(rows: Sequence[list[str]]) -> int:
    widths = Counter(map(len, rows))
    return max(widths, key=lambda width: (widths[width], width))


def _delimiter_score(lines: Sequence[str], delimiter: str) -> tuple[bool, bool, float] | None:
    rows = [split_line(line, delimiter) for line in lines]
    body = later_half([row for row in rows if has_value(row)])
    if not body or (width := _usual_width(body)) < 2:
        return None
    if sum(len(row) > 1 for row in body) < len(rows) / 5:
        return None
    regular = delimiter == "\t" or sum(len(row) == width for row in body) >= 0.6 * len(body)
    widths = (width, max(map(len, body))) if delimiter == SPACES else (width,)
    headed = any(len(row) in widths and not has_value(row) for row in rows)
    if delimiter == SPACES:
        headed |= any(len(row) == width + 1 and FLAG.fullmatch(row[-1][:80]) for row in rows)
    kinds = [cell_type(cell) for row in body for cell in row]
    return regular, headed, 1 - kinds.count(CellType.TEXT) / len(kinds)


def _best_delimiter(lines: Sequence[str]) -> str:
    scores = {
        delimiter: score
        for delimiter in ("\t", ";", "|", ",", SPACES, WIDE_SPACES)
        if (score := _delimiter_score(lines, delimiter))
    }
    if "\t" in scores:  # splitting at blanks would close up the empty cells
        scores = {key: score for key, score in scores.items() if len(key) == 1}
    return max(scores, key=lambda key: scores[key], default=NO_DELIMITER)


def _detect_delimiter(numbered: Sequence[tuple[int, str]], options: ReadOptions) -> str:
    lines = [line for _, line in numbered]
    if hint := _EXCEL_HINT.match(lines[0]):
        return hint[1]
    best = _best_delimiter(lines)
    body = [(number, line) for number, line in numbered if has_value(split_line(line, best))]
    if best == NO_DELIMITER or not all(has_value([line]) for _, line in body[len(body) // 2 :]):
        return best
    # Each line reads both as one value ("4,03", "68 500", "12 ms") and as several cells.
    widths = {len(split_line(line, best)) for _, line in body}
    above = [line for number, line in numbered if number < body[0][0]][-1:]
    if above and options.column and name_key(options.column) == name_key(above[0]):
        return NO_DELIMITER
    if cell_type(body[-1][1]) is not CellType.NUMBER and best != ",":
        return NO_DELIMITER
    if above and widths == {len(split_line(above[0], best))}:
        return best
    if options.column not in (None, "1"):
        return best
    if options.decimal or len(widths) > 1:
        return NO_DELIMITER
    raise ReadError(
        f"line {body[0][0]}: {quoted(body[0][1])} may be one number or several columns. Add ",
        option("delimiter", "none"),
        " for one number, or ",
        option("delimiter", "comma" if best == "," else "space"),
    )


def _matches(cells: Sequence[str], kinds: Sequence[CellType]) -> list[bool]:
    """For each filled cell in a column of values, say whether it is such a value."""
    return [
        cell_type(cell) is kind
        for cell, kind in zip(cells, kinds, strict=False)
        if kind in VALUE_KINDS and cell_type(cell) is not CellType.MISSING
    ]


def _is_data(cells: Sequence[str], kinds: Sequence[CellType]) -> bool:
    matches = _matches(cells, kinds)
    return bool(matches) and all(matches) and len(cells) >= min(2, len(kinds))


def _is_mistyped(cell: str) -> bool:
    """Recognise a number with a slip or a flag in it, such as 318..9, 3l8.9 or 318.9e."""
    digits, letters = sum(map(str.isdigit, cell)), sum(map(str.isalpha, cell))
    if len(cell) > 2 and digits and is_number(cell.replace("O", "0")):
        return True
    starts_as_number = re.match(r"[-+.,*~]?\d", cell) is not None
    enough = digits >= 3 or (digits == 2 and re.search("[.,]", cell) is not None)
    return starts_as_number and enough and letters <= 1 and len(cell) - digits <= 3


def _is_spoilt(cell: str, *, below_text: bool) -> bool:
    """In a single column, only its look tells a bad first value from a header."""
    if cell.replace(".", "").isnumeric() or (below_text and cell_type(cell) in VALUE_KINDS):
        return True
    if re.fullmatch(
        r"[+-]?(?i:inf(inity)?)|#.*|[<>~]=? ?[\d.,]+|[\d.,]+\W+|\([\d.,]+\)", cell[:100]
    ):
        return True
    return (
        below_text
        and re.fullmatch(r"[a-z.]+ [\d.,]+|[\d.,]+ [a-z]+|(?i:timed? ?out)", cell) is not None
    )


def _is_decoration(cells: Sequence[str]) -> bool:
    """Recognise the format row of USGS RDB, a ruled line or a row of dashes for units."""
    is_format = len(cells) > 1 and all(_RDB_FORMAT.fullmatch(cell) for cell in cells)
    return (is_format and cells[0][0].isdigit()) or bool(_RULE.fullmatch("".join(cells)))


def _header_cells(
    line: str, cells: list[str], delimiter: str, body: Sequence[list[str]]
) -> list[str] | None:
    """Return the row as one name for each column, or None if it is a title."""
    width = _usual_width(body)
    # A last column that is mostly empty, as one of flags is, leaves most rows short.
    if delimiter == SPACES and len(cells) > width and not has_value(cells):
        flags_only = len(cells) == width + 1 and FLAG.fullmatch(cells[-1][:80])
        if flags_only or len(cells) == max(map(len, body)):
            return cells
    if delimiter in (SPACES, WIDE_SPACES) and len(cells) != width:
        other = split_line(line, WIDE_SPACES if delimiter == SPACES else SPACES)
        cells = other if len(other) in (width, width - 1) and len(other) > 1 else cells
    if len(cells) == width - 1 and delimiter != "," and len(body) > 1:
        firsts = [tidy(row[0]) for row in body]
        # R and pandas leave the column of row numbers without a name.
        if any(firsts == [str(i + start) for i in range(len(body))] for start in (0, 1)):
            return ["", *cells]
    if delimiter in (SPACES, WIDE_SPACES):
        return cells if len(cells) == width else None
    filled = [index for index, cell in enumerate(cells) if tidy(cell)]
    if filled == [0] and any(tidy(cell) for row in body for cell in row[1:]):
        return None
    return cells


def _find_header(
    rows: Sequence[list[str]], kinds: Sequence[CellType], column: str | None
) -> tuple[int, int]:
    """Return the index of the lowest row that may be a header (or -1) and of the first data row."""
    first = next((i for i, cells in enumerate(rows) if _is_data(cells, kinds)), None)
    if first is None:
        return -1, 0
    if column and not column.isdecimal():
        key = name_key(column)
        named = [i for i, cells in enumerate(rows) if key in map(name_key, cells)]
        if named and first < named[0] < min(first + _LONGEST_PREAMBLE, len(rows) - 1):
            return named[0], named[0] + 1  # what looked like data was "station,1234"
    # Rows between the header and the first clean one are data with missing or bad cells.
    start = first
    while start and not _is_decoration(rows[start - 1]):
        cells = rows[start - 1]
        matches = _matches(cells, kinds)
        if tidy(cells[0]).endswith(":") or len(cells) < min(2, len(kinds)):
            break
        spoilt = len(cells) == 1 and _is_spoilt(tidy(cells[0]), below_text=start > 1)
        values = [tidy(c) for c, kind in zip(cells, kinds, strict=False) if kind in VALUE_KINDS]
        spoilt |= len(values) == 1 and _is_mistyped(values[0]) and "%" not in values[0]
        if not (any(matches) or spoilt) and (
            matches or CellType.MISSING not in map(cell_type, cells)
        ):
            break
        named_first = len(matches) > 1 and not matches[0] and all(matches[1:])
        if start == 1 and named_first and not _is_mistyped(values[0]):
            break  # a header with numbers for names: "Year,10,50"
        start -= 1
    above = start - 1
    while above >= 0 and _is_decoration(rows[above]):
        above -= 1
    return above, start


def _aligned_spans(
    lines: Sequence[str], delimiter: str, width: int
) -> list[tuple[int, int]] | None:
    if delimiter not in (SPACES, WIDE_SPACES):
        return None
    full = [spans for line in lines if len(spans := token_spans(line, delimiter)) == width]
    columns = [
        (min(start for start, _ in spans), max(end for _, end in spans))
        for spans in zip(*full, strict=True)
    ]
    padded = any("  " in line for line in lines)
    return columns if padded and all(a[1] < b[0] for a, b in pairwise(columns)) else None


def _sample_lines(lines: Sequence[str], first_line: int) -> list[tuple[int, str]]:
    numbered: list[tuple[int, str]] = []
    size = 0
    for number, line in enumerate(lines, first_line):
        if line.strip() and not is_comment(line):
            if len(line) > _MOST_COLUMNS and max(map(line.count, ",;\t|")) >= _MOST_COLUMNS:
                raise _too_wide(number)
            if len(line) > 2 * _MOST_COLUMNS and len(line.split()) > _MOST_COLUMNS:
                raise _too_wide(number)
            numbered.append((number, line))
            size += len(line)
            if len(numbered) >= (_FEWEST_ROWS if size > _SAMPLE_CHARACTERS else SAMPLE_ROWS):
                break
    if not numbered:
        raise ReadError("there are no values: the file is empty or holds only comments")
    return numbered


def _too_wide(line: int) -> ReadError:
    return ReadError(f"line {line} has over {_MOST_COLUMNS:,} cells. Put one value on each line")


def _units_in(cells: Sequence[str]) -> bool:
    return any(_UNIT.fullmatch(tidy(cell)) for cell in cells[1:])


def _commented_headers(above: Sequence[str], delimiter: str, width: int) -> dict[int, list[str]]:
    """Find names, and perhaps units below them, in the comments just above the data.

    `numpy.savetxt`, NDBC and KNMI write their headers so. The keys are indices into `above`.
    """
    headers: dict[int, list[str]] = {}
    for index in range(len(above) - 1, max(len(above) - 4, -1), -1):
        line = above[index]
        if not line.strip("# ") and width > 1:
            continue
        cells = split_line(line.lstrip("# "), delimiter)
        if not line.startswith("#") or ":" in line or len(cells) != width or has_value(cells):
            break
        headers = {index: cells} | headers
        if len(headers) == 2 or not _units_in(cells):
            break
    return headers


def _stacked_headers(rows: Sequence[list[str]], width: int) -> list[list[str]] | None:
    """Read the header that pandas writes for columns with several levels, as yfinance has them.

    Each level has a row, and a last row holds only the name of the index.
    """
    *levels, last = [[tidy(cell) for cell in row] for row in rows]
    if len(levels) < 2 or width < 2 or any(len(row) != width for row in (*levels, last)):
        return None
    if not last[0] or any(last[1:]) or not all(all(row[1:]) for row in levels):
        return None
    joined = [" ".join(parts) for parts in zip(*levels, strict=True)]
    levels.sort(key=lambda row: -len(set(row[1:])))
    first, *others = ([last[0], *row[1:]] for row in (*levels, joined))
    return [first, [""] * width, *others]  # the second row of a header is that of the units


def _is_keyed_by_first(schema: Schema, options: ReadOptions) -> bool:
    names = [*groupings(options), *(condition.column for condition in conditions_of(options))]
    known = [name for name in names if not lack_of_column(schema, name)]
    return schema.kinds[0] is not CellType.DATE and any(
        find_column(schema, n, "by") == 0 for n in known
    )


def _with_marked_labels(
    lines: Sequence[str], first_line: int, options: ReadOptions
) -> Layout | None:
    """Take lines that start like comments for rows, if the first column is one of labels."""
    for label in (MARKED_LABEL, HASH_LABEL) if options.by or options.where else (HASH_LABEL,):
        if any(map(label.match, lines[: 3 * SAMPLE_ROWS])):
            shown = [label.sub(r'"\g<0>"', s, 1) if label.match(s) else s for s in lines]
            with suppress(ReadError):
                schema = (layout := _layout(shown, first_line, options)).schema
                is_label = label is HASH_LABEL or _is_keyed_by_first(schema, options)
                if is_label and schema.kinds[0] is CellType.TEXT and schema.width > 1:
                    return layout
    return None


def _below_legend(lines: Sequence[str], first_line: int, options: ReadOptions) -> Layout | None:
    """Find the wanted column in a commented header, below a legend that looked like a table."""
    for index, line in reversed(list(enumerate(lines[:_LONGEST_LEGEND]))):
        if line.startswith("#") and name_key(str(options.column)) in name_key(line[:2000]):
            with suppress(ReadError):
                layout = _layout(lines[index:], first_line + index, options)
                if not lack_of_column(layout.schema, options.column):
                    codes = tuple(codes_in_preamble(lines[: layout.first_line - first_line]))
                    return replace(layout, schema=replace(layout.schema, missing_codes=codes))
            break
    return None


def detect_layout(lines: Sequence[str], first_line: int, options: ReadOptions) -> Layout:
    """Find the table in lines that start at line number ``first_line``."""
    layout = _with_marked_labels(lines, first_line, options) or _layout(lines, first_line, options)
    if lack_of_column(layout.schema, options.column):
        layout = _below_legend(lines, first_line, options) or layout
    # Comments between the header and the first row may be rows too, which the table decides.
    start = layout.first_line
    while (
        layout.header_lines
        and start - 1 > max(layout.header_lines)
        and is_comment(line := lines[start - 1 - first_line])
        and has_value(split_line(line, layout.schema.delimiter))
    ):
        start -= 1
    return replace(
        layout, first_line=start, keyed_by_first=_is_keyed_by_first(layout.schema, options)
    )


def _layout(lines: Sequence[str], first_line: int, options: ReadOptions) -> Layout:
    numbered = _sample_lines(lines, first_line)
    if numbered[0][1].lstrip().lower().startswith(("<?xml", "<!doctype", "<html")):
        raise ReadError("this looks like XML or HTML. Save the table as CSV")
    delimiter = options.delimiter or _detect_delimiter(numbered, options)
    filled = (
        (row.line, row.cells)
        for row in split_rows(lines, first_line, delimiter)
        if row.cells and any(map(tidy, row.cells))
    )
    found = list(islice(filled, len(numbered)))
    numbers, rows = [number for number, _ in found], [cells for _, cells in found]
    valued = [cells for cells in rows if has_value(cells)]
    if not valued:
        raise ReadError(
            f"there are no numbers in the first rows; line {numbered[-1][0]} is "
            f"{quoted(numbered[-1][1])}. If there should be, set ",
            Message(option("delimiter"), " or ", option("skip_lines")),
        )
    kinds = column_kinds(valued, _usual_width(later_half(valued)))
    above, start = _find_header(rows, kinds, options.column)
    body = rows[start:]
    typical = [cells for cells in body if has_value(cells)] or body

    headers: dict[int, list[str]] = {}
    for index in range(above, max(above - 3, -1), -1):
        line = lines[numbers[index] - first_line]
        cells = _header_cells(line, rows[index], delimiter, typical)
        # Between spaces, a row of units has no cell for a column that has no unit.
        if cells is None and index == above and delimiter == SPACES and _units_in(rows[index]):
            above -= 1
            continue
        if cells is None or tidy(cells[0]).endswith(":") or _EXCEL_HINT.match(line):
            break
        if headers and (len(cells) != len(rows[above]) or numbers[index] + 1 not in headers):
            break
        headers[numbers[index]] = cells
    ordered = sorted(headers.values(), key=_units_in)
    shown = [max(headers), *numbers[above + 1 : start]] if headers else []
    commented = _commented_headers(lines[: numbers[start] - first_line], delimiter, len(kinds))
    if (
        not headers
        and above >= 2
        and (stacked := _stacked_headers(rows[: above + 1][-3:], len(kinds)))
    ):
        ordered, shown = stacked, numbers[: above + 1][-3:]
    # A legend with a few commas in it is no match for a comment that names every column.
    elif not headers or (
        commented and len(ordered[0]) != len(kinds) and min(commented) + first_line > max(headers)
    ):
        ordered, shown = list(commented.values()), [first_line + index for index in commented]
    names = [[" ".join(tidy(cell).split()) for cell in cells] for cells in ordered]
    width = len(names[0]) if names else len(kinds)
    schema = Schema(
        headers=[(cells + [""] * width)[:width] for cells in names],
        kinds=column_kinds(typical, width),
        sample=[(cells + [""] * width)[:width] for cells in typical],
        delimiter=delimiter,
        missing_codes=tuple(codes_in_preamble(lines[: min(numbers[start] - first_line, 1000)])),
    )
    spans = _aligned_spans([lines[n - first_line] for n in numbers[start:]], delimiter, width)
    return Layout(schema, frozenset(shown), numbers[start], spans)

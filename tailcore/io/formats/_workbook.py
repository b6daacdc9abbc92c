"""Reads a sheet of a workbook, through calamine.

A sheet has titles, units, totals and footers just as a text file has, so it is turned into text
and read as such. Line numbers are then the sheet's row numbers.
"""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta
from html import unescape
from itertools import islice
from typing import IO, Any

from .._account import Account, Ledger
from .._decoding import BLOCK_BYTES, Bytes, check_unpacked_size
from .._messages import ReadError, damaged, listed, option, optional_module, quoted
from .._options import ReadOptions, conditions_of, groupings
from .._request import Parts, Request
from ..columns._names import find_column
from ..text._tables import ChosenTable
from ._sheet_errors import Errors, in_ods, in_xls, in_xlsb, xlsb_links

OLD_EXCEL = re.compile(b"\xd0\xcf\x11\xe0")
_MOST_CELLS = 100_000_000
_ROWS_IN_BLOCK = 5000
_MAY_BE_THOUSANDS = re.compile(r"-?\d{1,3}\.\d{3}")
_CELL_REFERENCE = re.compile(rb"""\sr=["']([A-Z]{1,9})([0-9]{1,12})""")
# A cell of type "e": its place, perhaps a formula, and a value such as #DIV/0!.
_ERROR_CELL = re.compile(
    rb"""<(?:\w++:)?c(?=[^<>]{0,200}\st=["']e["'])[^<>]{0,200}?"""
    + _CELL_REFERENCE.pattern
    + rb"[^<>]{0,200}+>(?:<(?:\w++:)?f\b[^<>]{0,200}+>(?:[^<]{0,9000}+</[\w:]++>)?)?"
    + rb"<[\w:]++>(#[^<]{1,20})<"
)
_OVERLAP = 10_000  # bytes searched twice, so that no cell is lost between two blocks
_LARGEST_INDEX = 1 << 24

#: Gives the errors in the sheet of this name.
FindErrors = Callable[[str], Errors]
#: The first and last row of merged cells, and their first column.
_Merged = tuple[int, int, int]


def is_workbook(archive: zipfile.ZipFile) -> bool:
    """Tell an Excel or OpenDocument workbook from any other zip archive."""
    return bool({"xl/workbook.xml", "xl/workbook.bin", "content.xml"} & set(archive.namelist()))


def _column(letters: bytes) -> int:
    return int(sum((letter - 64) * 26**i for i, letter in enumerate(reversed(letters))))


def _tags(archive: zipfile.ZipFile, name: str, tag: str) -> list[dict[str, str]]:
    """Return the attributes of each such tag, with no XML parser that could expand entities."""
    if name not in archive.namelist():
        return []
    with archive.open(name) as member:
        text = member.read(_LARGEST_INDEX).decode(errors="replace")
    return [
        {
            key: unescape(value)
            for key, _, value in re.findall(r"""[ :](\w++)=(["'])(.*?)\2""", found)
        }
        for found in re.findall(rf"<(?:\w++:)?{tag}( [^<]{{0,2000}})", text)
    ]


def _inspect_sheet(member: IO[bytes]) -> Errors:
    columns, last_row, text, errors = {b"A"}, 0, b"", {}
    while block := member.read(BLOCK_BYTES):
        text = text[-_OVERLAP:] + block
        found = _CELL_REFERENCE.findall(text)
        columns.update(letters for letters, _ in found)
        last_row = max([last_row, *(int(row) for _, row in found)])
        for letters, row, error in _ERROR_CELL.findall(text) if b">#" in text else ():
            errors[int(row) - 1, _column(letters) - 1] = error.decode(errors="replace")
    widest = max(columns, key=_column)
    if _column(widest) * last_row > _MOST_CELLS:
        raise ReadError(
            f"a sheet reaches column {widest.decode()} and row {last_row:,}, which makes over "
            f"{_MOST_CELLS:,} cells. Delete the stray cells, or save the table as CSV"
        )
    return errors


def inspect(archive: zipfile.ZipFile) -> FindErrors:
    """Refuse what would exhaust calamine's memory, and find the errors, which it reads as empty."""
    members = archive.infolist()
    check_unpacked_size(sum(m.file_size for m in members), sum(m.compress_size for m in members))
    in_file = {}
    for name in archive.namelist():
        if name.endswith(".xml"):
            with archive.open(name) as member:
                # Calamine does not expand entities, and would leave their cells empty.
                if b"<!ENTITY" in member.read(_OVERLAP):
                    raise ReadError("the workbook declares XML entities, which are not read")
        if name.startswith("xl/") and "sheet" in name and name.endswith(".xml"):
            with archive.open(name) as member:
                in_file[name.rpartition("/")[2]] = _inspect_sheet(member)
    if "content.xml" in archive.namelist():
        return lambda name: in_ods(archive.read("content.xml").decode(errors="replace"), name)
    kind = "bin" if "xl/workbook.bin" in archive.namelist() else "xml"
    links = _tags(archive, f"xl/_rels/workbook.{kind}.rels", "Relationship")
    files = {link.get("Id"): link.get("Target", "") for link in links}
    if kind == "bin":
        ids = xlsb_links(archive.read("xl/workbook.bin"))
        return lambda name: in_xlsb(archive.read("xl/" + files[ids[name]].removeprefix("/xl/")))
    sheets = _tags(archive, "xl/workbook.xml", "sheet")
    ids = {sheet.get("name", ""): sheet.get("id", "") for sheet in sheets}
    return lambda name: in_file.get(files.get(ids.get(name), "").rpartition("/")[2], {})


def _text(cell: Any, decimal: str | None) -> str:
    if isinstance(cell, timedelta):
        return f"{_text(cell.total_seconds(), decimal)} s"
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        text += "0" if _MAY_BE_THOUSANDS.fullmatch(text) else ""
        return text.replace(".", decimal or ".")
    return " ".join(str(cell).replace('"', "'").split())


def _blocks(rows: list[list[Any]], decimal: str | None) -> Iterator[str]:
    lines = ("\t".join([_text(cell, decimal) for cell in row]) + "\n" for row in rows)
    while block := "".join(islice(lines, _ROWS_IN_BLOCK)):
        yield block


def _rows(
    book: Any, name: str, errors: FindErrors, ledger: Ledger
) -> tuple[list[list[Any]], list[_Merged]]:
    try:
        sheet = book.get_sheet_by_name(name)
        top, left = sheet.start or (0, 0)
        # Empty rows above the table keep the numbering; empty columns beside it are of no use.
        rows: list[list[Any]] = [[]] * top + list(sheet.to_python(skip_empty_area=True))
        ranges = sheet.merged_cell_ranges or ()
    except Exception as error:  # calamine's errors share no base with those of its zip and XML
        raise damaged("workbook", error) from None
    found: Errors = {}
    try:
        found = errors(name) if any("" in row for row in rows) else {}
    except ImportError:
        ledger.note("errors such as #DIV/0! count as missing values: pip install xlrd to find them")
    except Exception:  # xlrd is stricter than calamine, and has many kinds of error
        ledger.note("errors such as #DIV/0! could not be told from empty cells")
    for (row, column), text in found.items():
        with suppress(IndexError):
            rows[row][column - left] = text
    return rows, [(first, last, column - left) for (first, column), (last, _) in ranges]


def _fill_down(
    rows: list[list[Any]], merged: list[_Merged], table: ChosenTable, options: ReadOptions
) -> None:
    """Repeat a merged label or date in each of its rows. A merged measurement counts once."""
    labels = [("by", name) for name in groupings(options)]
    labels += [("where", condition.column) for condition in conditions_of(options)]
    named = {find_column(table.schema, name, keyword) for keyword, name in labels}
    left = sum(map(len, rows))  # ranges that overlap must not multiply the work
    for first, last, column in merged:
        if table.first_line <= first + 1 <= len(rows) and 0 <= column < len(rows[first]):
            cell, below = rows[first][column], rows[first + 1 : last + 1][: max(left, 0)]
            left -= len(below)
            for row in below if column in named or not isinstance(cell, int | float) else ():
                row[column] = cell


def _sheet_named(wanted: str, names: list[str]) -> str:
    numbered = {str(i + 1): name for i, name in enumerate(names)}
    known = numbered | {name.casefold().strip(): name for name in names}
    if wanted.casefold().strip() not in known:
        there = f"; the sheets are {listed(map(quoted, names))}"
        raise ReadError(f"there is no sheet {quoted(wanted)} for ", option("table"), there)
    return known[wanted.casefold().strip()]


def read_old_excel(file: Bytes, request: Request) -> Parts:
    """Read an .xls file."""
    content = file.seekable().read()
    return read(io.BytesIO(content), lambda name: in_xls(content, name), request)


def read(file: IO[bytes], errors: FindErrors, request: Request) -> Parts:
    """Read the sheet that ``table`` names, or the first with numbers and the column asked for."""
    options, ledger = request.options, request.ledger
    calamine = optional_module("python_calamine", purpose="a workbook", extra="excel")
    try:
        book = calamine.CalamineWorkbook.from_filelike(file)
    except Exception as error:  # as in _rows
        raise damaged("workbook", error) from None
    names = list(book.sheet_names)
    options = replace(options, delimiter="\t")
    first_error = None
    for name in names if options.table is None else [_sheet_named(options.table, names)]:
        rows, merged = _rows(book, name, errors, ledger)
        try:
            trial = Ledger(Account(), skip_invalid=True)
            table = ChosenTable(_blocks(rows, options.decimal), options, trial, in_sheet=True)
        except ReadError as error:
            first_error = first_error or ReadError(f"sheet {quoted(name)}: ", error.args[0])
            continue
        if len(names) > 1 and options.table is None:
            others = listed(quoted(other) for other in names if other != name)
            ledger.note(
                f"sheet {quoted(name)} was read, and not {others}. Choose with ", option("table")
            )
        _fill_down(rows, merged, table, options)
        blocks = _blocks(rows, options.decimal)
        return request.rows(ChosenTable(blocks, options, ledger, in_sheet=True))
    raise first_error or ReadError("there are no values: the workbook has no sheet")

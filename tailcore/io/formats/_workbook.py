"""Reads a sheet of a workbook, through calamine.

A sheet has titles, units, totals and footers just as a text file has, so it is turned into text
and read as such. Line numbers are then the sheet's row numbers.
"""

from __future__ import annotations

import re
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta
from itertools import islice
from typing import IO, Any

from .._account import Account, Ledger
from .._decoding import BLOCK_BYTES
from .._messages import ReadError, damaged, listed, option, optional_module, quoted
from .._options import ReadOptions
from ..text._tables import ChosenTable

OLD_EXCEL_SIGNATURE = b"\xd0\xcf\x11\xe0"
_MOST_CELLS = 100_000_000
_ROWS_IN_BLOCK = 5000
_MAY_BE_THOUSANDS = re.compile(r"-?\d{1,3}\.\d{3}")
_CELL_REFERENCE = re.compile(rb"""\sr=["']([A-Z]{1,9})([0-9]{1,12})""")


def is_workbook(archive: zipfile.ZipFile) -> bool:
    """Tell an Excel or OpenDocument workbook from any other zip archive."""
    return bool({"xl/workbook.xml", "xl/workbook.bin", "content.xml"} & set(archive.namelist()))


def check_extent(archive: zipfile.ZipFile) -> None:
    """Refuse a sheet with a cell far from the rest, for which calamine would exhaust memory."""
    for name in archive.namelist():
        if not (name.startswith("xl/") and "sheet" in name and name.endswith(".xml")):
            continue
        columns, last_row, tail = {b"A"}, 0, b""
        with archive.open(name) as member:
            while block := member.read(BLOCK_BYTES):
                found = _CELL_REFERENCE.findall(tail + block)
                columns.update(letters for letters, _ in found)
                last_row = max([last_row, *(int(row) for _, row in found)])
                tail = block[-32:]
        widest = max(columns, key=lambda letters: (len(letters), letters))
        width = sum((letter - 64) * 26**i for i, letter in enumerate(reversed(widest)))
        if width * last_row > _MOST_CELLS:
            raise ReadError(
                f"a sheet reaches column {widest.decode()} and row {last_row:,}, which makes over "
                f"{_MOST_CELLS:,} cells. Delete the stray cells, or save the table as CSV"
            )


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


def _rows(book: Any, name: str) -> list[list[Any]]:
    try:
        sheet = book.get_sheet_by_name(name)
        # Empty rows above the table keep the numbering; empty columns beside it are of no use.
        above: list[list[Any]] = [[]] * (sheet.start[0] if sheet.start else 0)
        return above + list(sheet.to_python(skip_empty_area=True))
    except Exception as error:  # calamine's errors share no base with those of its zip and XML
        raise damaged("workbook", error) from None


def _sheet_named(wanted: str, names: list[str]) -> str:
    numbered = {str(i + 1): name for i, name in enumerate(names)}
    known = numbered | {name.casefold().strip(): name for name in names}
    if wanted.casefold().strip() not in known:
        there = f"; the sheets are {listed(map(quoted, names))}"
        raise ReadError(f"there is no sheet {quoted(wanted)} for ", option("table"), there)
    return known[wanted.casefold().strip()]


def workbook_table(file: IO[bytes], options: ReadOptions, ledger: Ledger) -> ChosenTable:
    """Open the sheet that ``table`` names, or the first with numbers and the column asked for."""
    calamine = optional_module("python_calamine", purpose="a workbook", extra="excel")
    try:
        book = calamine.CalamineWorkbook.from_filelike(file)
    except Exception as error:  # as in _rows
        raise damaged("workbook", error) from None
    names = list(book.sheet_names)
    options = replace(options, delimiter="\t")
    first_error = None
    for name in names if options.table is None else [_sheet_named(options.table, names)]:
        rows = _rows(book, name)
        try:
            trial = Ledger(Account(), skip_invalid=True)
            ChosenTable(_blocks(rows, options.decimal), options, trial, in_sheet=True)
        except ReadError as error:
            first_error = first_error or ReadError(f"sheet {quoted(name)}: ", error.args[0])
            continue
        if len(names) > 1 and options.table is None:
            others = listed(quoted(other) for other in names if other != name)
            ledger.note(
                f"sheet {quoted(name)} was read, and not {others}. Choose with ", option("table")
            )
        return ChosenTable(_blocks(rows, options.decimal), options, ledger, in_sheet=True)
    raise first_error or ReadError("there are no values: the workbook has no sheet")

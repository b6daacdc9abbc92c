"""Finds the cells of a sheet that hold an error such as #DIV/0!, which calamine reads as empty."""

from __future__ import annotations

import io
import re
from collections.abc import Iterator
from html import unescape

from tailcore._base.forking import importing

#: The text of each error, by row and column from 0.
Errors = dict[tuple[int, int], str]

_CODES = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!"}
_CODES |= {42: "#N/A"}
# The kinds of record in [MS-XLSB]: BrtBundleSh, BrtRowHdr, and BrtCellError and BrtFmlaError.
_SHEET, _ROW, _ERROR_CELLS = b"\x9c\x01", b"\x00", (b"\x03", b"\x0b")
# A record starts with its kind and its size, each with seven bits to a byte.
_RECORD = re.compile(rb"([\x80-\xff]?[\0-\x7f])([\x80-\xff]{0,3}[\0-\x7f])")
_ODS_TAG = re.compile(r"<table:(table|table-row|(?:covered-)?table-cell)([ /][^<]*+|>)")
_ODS_REPEATS = re.compile(r'number-(?:rows|columns)-repeated="([0-9]{1,9})"')
_ODS_NAME = re.compile(r'table:name="([^"]*)"')
_ODS_TEXT = re.compile(r"<text:p>(#[^<]{1,20})<")


def in_xls(content: bytes, name: str) -> Errors:
    """Search a sheet with xlrd, whose warnings would otherwise be printed."""
    with importing:
        import xlrd

    book = xlrd.open_workbook(
        file_contents=content, logfile=io.StringIO(), on_demand=True, ragged_rows=True
    )
    sheet = book.sheet_by_name(name)
    return {
        (row, column): _CODES.get(sheet.cell_value(row, column), "#ERROR!")
        for row in range(sheet.nrows)
        for column, kind in enumerate(sheet.row_types(row))
        if kind == xlrd.XL_CELL_ERROR
    }


def _records(part: bytes) -> Iterator[tuple[bytes, bytes]]:
    position = 0
    while record := _RECORD.match(part, position):
        size = sum((byte & 0x7F) << 7 * i for i, byte in enumerate(record[2]))
        position = record.end() + size
        yield record[1], part[record.end() : position]


def xlsb_links(workbook: bytes) -> dict[str, str]:
    """Return for each sheet's name the id of the link to its part."""
    links = {}
    for body in (body for kind, body in _records(workbook) if kind == _SHEET):
        # After two numbers come the id and the name, each after its length in characters.
        end = 12 + 2 * int.from_bytes(body[8:12], "little")
        name, link = (
            text.decode("utf-16-le", "replace") for text in (body[end + 4 :], body[12:end])
        )
        links[name] = link
    return links


def in_xlsb(sheet: bytes) -> Errors:
    """Search the records of a sheet."""
    errors, row = {}, 0
    for kind, body in _records(sheet):
        if kind == _ROW:
            row = int.from_bytes(body[:4], "little")
        elif kind in _ERROR_CELLS and len(body) > 8:
            errors[row, int.from_bytes(body[:4], "little")] = _CODES.get(body[8], "#ERROR!")
    return errors


def in_ods(content: str, name: str) -> Errors:
    """Search a sheet for the cells that LibreOffice marks. Of repeated ones, the first is found."""
    errors, is_wanted, row, rows, column = {}, False, 0, 0, 0
    for tag in _ODS_TAG.finditer(content) if 'value-type="error"' in content else ():
        repeats = int(found[1]) if (found := _ODS_REPEATS.search(tag[2])) else 1
        if tag[1] == "table":
            is_wanted, rows = [*map(unescape, _ODS_NAME.findall(tag[2]))] == [name], 0
        elif tag[1] == "table-row":
            row, rows, column = rows, rows + repeats, 0
        else:
            if is_wanted and 'value-type="error"' in tag[2]:
                text = _ODS_TEXT.match(content, tag.end())
                errors[row, column] = text[1] if text else "#ERROR!"
            column += repeats
    return errors

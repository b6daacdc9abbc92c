"""An error such as #DIV/0! is refused in every kind of workbook, and an empty cell is not."""

import io
import struct
import zipfile

import pytest

from tailcore.io import ReadError
from tests.support_io import read

pytest.importorskip("python_calamine")
ERROR = object()
#: The cells of column B, from row 2.
CELLS = [5.0, 6.5, None, 8.0, ERROR, 7.0]


def zipped(members):
    with zipfile.ZipFile(out := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return out.getvalue()


def xls(cells):
    pytest.importorskip("xlrd")
    book = pytest.importorskip("xlwt").Workbook()
    book.add_sheet("About")
    sheet = book.add_sheet("Data")
    for row, cell in enumerate(cells, 1):
        if cell is ERROR:
            sheet.row(row).set_cell_error(1, 7)
        elif cell is not None:
            sheet.write(row, 1, cell)
    book.save(out := io.BytesIO())
    return out.getvalue()


def record(kind, body=b""):
    return (
        bytes([kind] if kind < 128 else [kind % 128 + 128, kind // 128]) + bytes([len(body)]) + body
    )


def xlsb(cells):
    def text(words):
        return struct.pack("<I", len(words)) + words.encode("utf-16-le")

    rows = b""
    for row, cell in enumerate(cells, 1):
        rows += record(0, struct.pack("<I13x", row))
        if cell is ERROR:
            rows += record(3, struct.pack("<IIB", 1, 0, 7))
        elif cell is not None:
            rows += record(5, struct.pack("<IId", 1, 0, cell))
    extent = record(148, struct.pack("<4I", 1, len(cells), 1, 1))
    link = '<Relationship Id="rId1" Target="worksheets/sheet1.bin"/>'
    sheet = record(156, bytes(8) + text("rId1") + text("Data"))
    return zipped(
        {
            "xl/_rels/workbook.bin.rels": f"<Relationships>{link}</Relationships>",
            "xl/workbook.bin": record(131) + record(143) + sheet + record(144) + record(132),
            "xl/worksheets/sheet1.bin": record(129) + extent + record(145) + rows + record(146),
        }
    )


def ods(cells):
    def tag(cell):
        if cell is ERROR:
            kind = 'office:value-type="string" office:string-value="" calcext:value-type="error"'
            return f"<table:table-cell {kind}><text:p>#DIV/0!</text:p></table:table-cell>"
        kind = "" if cell is None else f' office:value-type="float" office:value="{cell}"'
        return f"<table:table-cell{kind}/>"

    rows = (f"<table:table-row>{tag(None)}{tag(c)}</table:table-row>" for c in [None, *cells])
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest:manifest/>",
            "content.xml": f'<table:table table:name="Data">{"".join(rows)}</table:table>',
        }
    )


@pytest.mark.parametrize("write", [xls, xlsb, ods])
def test_an_error_is_not_a_missing_value(write):
    with pytest.raises(ReadError, match=r"line 6: '#DIV/0!'.*spreadsheet error"):
        read(write(CELLS))
    assert read(write(CELLS), skip_invalid=True).values.tolist() == [5, 6.5, 8, 7]
    clean = read(write([cell for cell in CELLS if cell is not ERROR]), sheet="Data")
    assert (clean.values.tolist(), clean.notes) == ([5, 6.5, 8, 7], [])

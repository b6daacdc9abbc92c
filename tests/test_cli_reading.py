"""Files as people save them give the values of a clean one, or a message with the mend."""

import bz2
import gzip
import io
import lzma
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tailcore.dates import DateReader
from tailcore.io import _decoding, _table
from tailcore.io._messages import CommandError
from tailcore.io._reading import Account, ReadOptions
from tailcore.io._screening import CodeWatch
from tailcore.io._source import read_chunks
from tests.support import record, seeded


def gzipped(content):
    return gzip.compress(content, mtime=0)  # the bytes go into test names, which must not vary


NAN = np.nan
VALUES = [1234.5, 7.25, -3.0, 88.0]
CLEAN = "year,flöw\n2001,1234.5\n2002,7.25\n2003,-3\n2004,88\n"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("reading") / "data"

    def read(content, **options):
        if isinstance(content, np.ndarray):
            np.save(buffer := io.BytesIO(), content)
            content = buffer.getvalue()
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        read.account = Account()
        read.chunks = list(read_chunks(str(path), ReadOptions(**options), read.account))
        read.skipped = {what: tally.count for what, tally in read.account.skipped.items()}
        return np.concatenate([chunk.values for chunk in read.chunks] or [[]])

    return read


ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
SAME = {
    **{name: CLEAN.encode(name) for name in ENCODINGS},
    **{module.__name__: module.compress(CLEAN.encode("utf-16")) for module in (gzip, bz2, lzma)},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "unterminated": CLEAN.rstrip(),
    "dos end": CLEAN + "\x1a",
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", " | "),
    "spaces": CLEAN.replace(",", "   "),
    "german": CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
    "french": CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1\u202f234"),
    "swiss": CLEAN.replace("1234", "1\u2019234").replace("-", "\u2212"),
    "thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "dollars": 'flöw\n"$1,234.50"\n$7.25\n-$3\n$88\n',
    "units": "flöw\n1234.5 ms\n7.25 ms\n-3 ms\n88 ms\n",
    "decomposed": CLEAN.replace("flöw", " FLO\u0308W "),
    "unit in name": CLEAN.replace("flöw", "Flöw [m3/s]"),
    "title": "Report for 2024,\n\n# made by: me\n" + CLEAN,
    "details": "station:,1234\nheight:,5.5\n\n" + CLEAN,
    "sep": "sep=;\n" + CLEAN.replace(",", ";"),
    "units row": CLEAN.replace("flöw\n", "flöw\n,[m3/s]\n"),
    "rdb": "# USGS\n" + CLEAN.replace("flöw\n", "flöw\n4s,8n\n").replace(",", "\t"),
    "empty rows": CLEAN.replace("2003", "\n,\n  \n2003") + ",\n\n",
    "total": CLEAN + "Total,1326.75\nMean,331.7\n",
    "footer": CLEAN + "\nSource: the river authority\n",
    "joined": CLEAN.replace("2003", "\ufeffyear,flöw\n2003"),
    "savetxt": "# year flöw\n" + CLEAN.replace(",", " ").split("\n", 1)[1],
    "row names": '"flöw" "b"\n"1" 1234.5 x\n"2" 7.25 x\n"3" -3 x\n"4" 88 x\n',
    "one column": "flöw\n1234,5\n7,25\n-3\n88\n",
    "long cell": 'note,flöw\n"a\n1,2",1234.5\n5" pipe,7.25\nc,-3\nd,88\n',
    "names": "site name   flöw\nNew York  1234.5\nLa Paz  7.25\nRome  -3\nSan Jose  88\n",
}


@pytest.mark.parametrize("form", SAME)
@pytest.mark.parametrize("column", [None, "flöw"])
def test_every_form_gives_the_clean_values(read, form, column):
    assert read(SAME[form], column=column).tolist() == VALUES


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("1 5\n2 7\n3 4\n", {}, [5, 7, 4]),
        ("5\n7\n4\n", {}, [5, 7, 4]),
        ("1,5\n2,7\n3,4\n", {"column": "2"}, [5, 7, 4]),
        ("a,b\n1,NA\n2,\n3,4\n4\n5,#N/A\n6,7\n", {"column": "b"}, [NAN, NAN, 4, NAN, NAN, 7]),
        ("x\nNA\n4\n-9999.0\n5\nM\n", {"missing": ("-9999", "m")}, [NAN, 4, NAN, 5, NAN]),
        ("x\n1\noops\n3\n4\n", {"skip_invalid": True}, [1, NAN, 3, 4]),
        ("a;b\nx;68.500\ny;1.000\n", {"decimal": ","}, [68500, 1000]),
        ("a;b\n0,5;68.500\n1,25;1.000\n", {"column": "b"}, [68500, 1000]),
        ("x\n1.234\n5.678\n", {}, [1.234, 5.678]),
        ('x\n"12,34,567"\n"1,000"\n', {}, [1234567, 1000]),
        ("x\n1.5D+02\n2e1\n", {}, [150, 20]),
        (" a   b   c\n 1  10  11\n 2      12\n 3  30  13\n", {"column": "b"}, [10, NAN, 30]),
        ("t  x\n2020-01-01 10:00  4\n2020-01-01 11:00  2\n", {}, [4, 2]),
        ("Year,10,50\n2001,3,4\n2002,5,6\n2003,1,1\n", {"column": "50"}, [4, 6, 1]),
        ("id,77\nsite,x\na,1\nb,2\nc,3\n", {"column": "x"}, [1, 2, 3]),
        ("9\n8\nx\n1\n2\n", {"skip_lines": 2}, [1, 2]),
        ("поток,b\n1,2\n3,4\n".encode("cp1251"), {"encoding": "cp1251", "column": "поток"}, [1, 3]),
        ("who,x\nMax,9\n" + "Ann,1\n" * 9, {}, [9] + [1] * 9),
        ("x\n" + "2\n3\n" * 5 + "25\n", {}, [2, 3] * 5 + [NAN]),
        (np.array([1, 2], ">i2"), {}, [1, 2]),
        (np.array([1, -999.9], "f4"), {"missing": ("-999.9",)}, [1, NAN]),
        (np.array([[1, 2], [3, 4.0]]), {"column": "2"}, [2, 4]),
        (np.asfortranarray([[1, 2], [3, 4.0]]), {"column": "2"}, [2, 4]),
        (np.array([("a", 2.5)], [("s", "U1"), ("x", "f8")]), {"column": "X", "by": "s"}, [2.5]),
    ],
)
def test_awkward_tables(read, content, options, expected):
    np.testing.assert_array_equal(read(content, **options), expected)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        ("a,b\n", {}, "no numbers"),
        ("a,b\n1.5,7\n0.5,3\n", {}, "--column .* 1 'a', 2 'b'"),
        ("Year\n2001\n2002\n", {}, "--column"),
        (CLEAN, {"column": "depth"}, "no column 'depth'.*2 'flöw'"),
        ("x,X \n1,2\n", {"column": "x_"}, "matches columns"),
        ('a,b\nx,"68,500"\ny,"1,200"\n', {}, "line 2.*--decimal"),
        ("a;b\nx;68.500\ny;1.200\n", {}, "line 2.*--decimal"),
        ("x\n345\n4.260\n", {}, "line 3.*--decimal"),
        ("4,03\n3,83\n", {}, "line 1.*--delimiter"),
        ("a;b\nx;1,5\ny;2,5\nz;2.5\n", {}, "line 4.*decimal comma"),
        ("a,b\nx,1\ny,68,500\nz,2\nw,3\n", {}, "line 3.*3 cells"),
        ("a,b\n1895,68,500\n1896,56,000\n", {"column": "b"}, "line 2.*3 cells"),
        ("a b c\n1 2 3\n1 3\n1 2 3\n4 5 6\n", {"column": "b"}, "line 3.*2 cells"),
        ("x\n1\n2\nerror\n4\n", {}, "line 4.*--skip-invalid"),
        ("x\n1\n2\n3\nerror\n", {}, "line 5"),
        ("x\ninf\n2\n3\n", {}, "line 2.*infinite"),
        ("x\nabout 5\n2\n3\n", {}, "line 2"),
        ("x\n#DIV/0!\n2\n3\n", {}, "line 2.*spreadsheet"),
        ("x\n1\n1e999\n3\n", {}, "line 3.*too large"),
        ("x\n1\n(20)\n3\n", {}, "line 3.*negative"),
        ("x\n1\n>200\n3\n", {}, "line 3.*limit"),
        ("x\n1 ms\n2 s\n3 ms\n", {}, "line 3.*'ms'"),
        ('x,b\n1,"open\n2,b\n3,c\n', {"column": "x"}, "line 2.*quote"),
        ("a,b\n1,5\nPart two\n2,3\n", {"column": "b"}, "line 3.*middle"),
        ("t,x\n01/02/2024,1\n02/02/2024,5\n", {"needs_times": True}, "line 2.*--date-order"),
        ("t,x\n2024-02-28,1\n2024-02-30,5\n", {"needs_times": True}, "line 3.*--time none"),
        (b"PK\x03\x04rest", {}, "xlsx"),
        (bytes(range(256)), {}, "not a text file"),
        ('{"a": [1, 2]}', {}, "JSON"),
        (gzipped(CLEAN.encode())[:-9], {}, "cut short"),
        (np.array([{}]), {}, "objects"),
        (np.array([1j]), {}, "complex"),
        (np.array([1, np.inf]), {}, "infinite"),
        (np.ones((2, 2)), {}, "--column"),
    ],
)
def test_what_is_unclear_is_refused_with_the_mend(read, content, options, message):
    with pytest.raises(CommandError, match=message):
        read(content, **options)


def test_every_line_is_accounted_for(read):
    values = read("Title,\n\na,b\n1,5\n# c\n\n2,NA\n3,7\nTotal,12\nSource: us\n", column="b")
    kinds = ["comment", "empty row", "missing value", "summary row", "footer line"]
    assert read.skipped == {"leading line": 2} | dict.fromkeys(kinds, 1)
    assert np.isfinite(values).sum() + sum(read.skipped.values()) + 1 == 10
    assert read.account.skipped["missing value"].lines == [7]


@pytest.mark.parametrize(
    "text",
    [
        "31/01/2024 13:30",
        "1/31/2024 1:30 PM",
        "31.01.2024 13:30:00",
        "31 Jan 2024 13:30",
        "January 31, 2024 13:30",
        "2024/01/31 13:30",
        "2024-01-31T15:00+01:30",
        "2024-01-31 13:30",
    ],
)
def test_dates(text):
    assert DateReader(None).read([text], [1])[0] == np.datetime64("2024-01-31T13:30")


def test_codes_are_flagged_only_when_they_stand_apart():
    watch = CodeWatch()
    watch.update(np.array([0, 999, 1500, -9999, NAN]))
    watch.update(np.array([-9999.0]))
    (doubt,) = watch.doubts()
    assert "-9999 appears 2 times" in doubt


def outcome(read, text, **options):
    try:
        values = read(text, **options)
    except CommandError as error:
        return str(error)
    groups = [name for chunk in read.chunks for name in chunk.groups or []]
    return values.tobytes(), groups, dict(read.account.skipped)


ODD_CELLS = ["", "NA", "nan", "inf", "1_0", "1e999", " 4 ", '"5"', "1.234", "1,5", "x", "-9", "0x1"]
ODD_LINES = ["", "@@", "# c", "Total@a@9", "mean@a@9", "1@a", "1@a@2@3", '1@"a\nb"@2', "id@g@x"]


@seeded(50)
@given(
    st.lists(st.sampled_from([f"7@a@{c}" for c in ODD_CELLS] + ODD_LINES), max_size=2),
    st.sampled_from([",", ";", "\t", " "]),
    st.sampled_from(["25", "2.5", "2,5"]),
    st.sampled_from([None, "g"]),
    st.booleans(),
)
def test_fast_path_agrees_with_reading_row_by_row(read, odd, delimiter, usual, by, skip):
    usual = usual.replace(delimiter, ".")
    filler = [f"1@{'b' * 20}@{usual}"] * 1100
    text = "\n".join(["id@g@x", *filler, *odd, *filler]).replace("@", delimiter)
    options = {"column": "x", "by": by, "skip_invalid": skip, "missing": ("-9",)}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_table, "_OPENING_ROWS", 500)
        patch.setattr(_decoding, "BLOCK_BYTES", 12_000)
        fast = outcome(read, text, **options)
        patch.setattr(_table, "read_plain", lambda *_: None)
        assert fast == outcome(read, text, **options)


@seeded(300)
@given(
    st.text('0123456789,;. \t\n\n\n"#-ex:\0\u00b2', max_size=60), st.sampled_from([None, "1", "x"])
)
def test_any_text_gives_values_or_a_message(read, text, column):
    result = outcome(read, text, column=column)
    assert isinstance(result, str) or not np.isinf(np.frombuffer(result[0])).any()


def test_memory_does_not_grow_with_the_file(tmp_path, monkeypatch):
    monkeypatch.setattr(_decoding, "BLOCK_BYTES", 1 << 16)
    peaks = []
    for rows in (40_000, 160_000):
        (path := tmp_path / "long.csv").write_text("a,x\n" + "abcdefgh,1.5\nb,2.25\n" * (rows // 2))
        tracemalloc.start()
        total = sum(c.values.sum() for c in read_chunks(str(path), ReadOptions(), Account()))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert total == 3.75 * rows / 2
    assert peaks[1] < 1.5 * peaks[0]


@pytest.mark.parametrize(
    ("name", "column", "count", "largest"),
    [
        ("usgs_wabash_03335500_peaks.rdb", "peak_va", 116, 190_000),
        ("airquality.csv", "ozone", 116, 168),
        ("portpirie.csv", None, 65, 4.69),
        ("rain_sw_england.csv", None, 17_531, 86.6),
        ("wind_hartford_albany.csv", "2", 40, 79),
    ],
)
def test_real_records(read, name, column, count, largest):
    path = record(name)
    values = read(path.read_bytes(), column=column)
    assert (np.isfinite(values).sum(), np.nanmax(values)) == (count, largest)

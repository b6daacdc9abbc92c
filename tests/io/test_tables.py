"""Files as people save them give the values of a clean one, or a message with advice."""

import bz2
import gzip
import io
import lzma
import pickle
import re
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tailcore.io
from tailcore.io import ReadError, _decoding, as_flags
from tailcore.io.text import _plain, _table
from tests.support import record, seeded
from tests.support_io import lines, read, streamed


def gzipped(content):
    return gzip.compress(content, mtime=0)  # the bytes go into test names, which must not vary


NAN = np.nan
VALUES = [1234.5, 7.25, -3.0, 88.0]
CLEAN = "year,flöw\n2001,1234.5\n2002,7.25\n2003,-3\n2004,88\n"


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
    "levels": "Price,flöw\nTicker,ACME\nDate,\n" + CLEAN.split("\n", 1)[1],
    "legend": "ice = 0=no, 1=yes, 2=not known\n\n# " + CLEAN,
    "accounting": 'flöw\n"$1,234.50 "\n$7.25\n($3.00)\n$88.00\n',
    "mixed units": "flöw\n1.2345 s\n7.25 ms\n-3 ms\n88 ms\n",
    "names": "site name   flöw\nNew York  1234.5\nLa Paz  7.25\nRome  -3\nSan Jose  88\n",
}


@pytest.mark.parametrize("form", SAME)
@pytest.mark.parametrize("column", [None, "flöw"])
def test_every_form_gives_the_clean_values(form, column):
    found = read(SAME[form], column)
    assert (found.values.tolist(), found.doubts) == (VALUES, [])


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
        ("1971,318.9e\n1972,*418.3\n1973,589.8\n", {"strip_flags": True}, [318.9, 418.3, 589.8]),
        ("year  x flag\n1971  3\n1972  8    E\n1973  5\n1974  1\n", {"column": "x"}, [3, 8, 5, 1]),
        ("year x flag\n1971 3 E\n1972 8 E\n1973 5\n1974 1 M\n", {"column": "x"}, [3, 8, 5, 1]),
        ("year  x flag\n1971  3\n1972  8\n1973  5\n", {"column": "x"}, [3, 8, 5]),
        ("# Missing value: -999\nx\n4\n-999.0\n5\n", {}, [4, NAN, 5]),
        ("year x\n1971 3\n1972 8 E\n1973 5\n1974 1\n", {"strip_flags": True}, [3, 8, 5, 1]),
        ("Missing values are given as -99\nx\n4\n-99\n", {}, [4, NAN]),
        ("RR,Q_RR\n4,0\n9,0\n2,1\n7,0\n", {}, [4, 9, 2, 7]),
        (" yyyy  t  x\n      m/s mm\n 1990 1.5 7\n 1991 0.5 2\n", {"column": "x"}, [7, 2]),
        ("N = cloud, 1, 2\nY = 0=no, 1=yes\n# a,x\n\n1,5\n3,7\n8,2\n", {"column": "x"}, [5, 7, 2]),
        ("p99.9\n4\n5\n", {}, [4, 5]),
        ("9\n8\nx\n1\n2\n", {"skip_lines": 2}, [1, 2]),
        ("поток,b\n1,2\n3,4\n".encode("cp1251"), {"encoding": "cp1251", "column": "поток"}, [1, 3]),
        ("who,x\nMax,9\n" + "Ann,1\n" * 9, {}, [9] + [1] * 9),
        ("x\n" + "2\n3\n" * 5 + "25\n", {}, [2, 3] * 5 + [25]),
        (np.array([1, 2], ">i2"), {}, [1, 2]),
        (np.array([1, -999.9], "f4"), {"missing": ("-999.9",)}, [1, NAN]),
        (np.array([[1, 2], [3, 4.0]]), {"column": "2"}, [2, 4]),
        (np.asfortranarray([[1, 2], [3, 4.0]]), {"column": "2"}, [2, 4]),
        (np.array([("a", 2.5)], [("s", "U1"), ("x", "f8")]), {"column": "X", "by": "s"}, [2.5]),
    ],
)
def test_awkward_tables(content, options, expected):
    np.testing.assert_array_equal(streamed(content, **options)[0], expected)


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
        ("x\n1 ms\n2 kg\n3 ms\n", {}, "line 3.*'ms'"),
        ('x,b\n1,"open\n2,b\n3,c\n', {"column": "x"}, "line 2.*quote"),
        ("a,b\n1,5\nPart two\n2,3\n", {"column": "b"}, "line 3.*middle"),
        ("t,x\n01/02/2024,1\n02/02/2024,5\n", {"needs_times": True}, "line 2.*--date-order"),
        ("t,x\n2024-02-28,1\n2024-02-30,5\n", {"needs_times": True}, "line 3.*--time none"),
        (b"PK\x03\x04rest", {}, "xlsx"),
        (bytes(range(256)), {}, "not a text file"),
        ("<html><p>1</p>", {}, "HTML"),
        ("318..9\n418.3\n589.8\n", {}, "line 1"),
        ("O.5\n418.3\n589.8\n", {}, "line 1"),
        ("year x\n1971 3\n1972 8 E\n1973 5\n1974 1\n", {}, "line 3.*--strip-flags"),
        ("3l8.9\n418.3\n589.8\n", {}, "line 1"),
        ("a,318..9\nb,418.3\nc,589.8\n", {}, "line 1"),
        ("1971,318.9e\n1972,418.3\n1973,589.8\n1974,5.5\n", {}, "line 1.*--strip-flags"),
        ("x\n1\n<5\n3\n", {}, "line 3.*--censored"),
        (CLEAN, {"table": 2}, "only 1 table"),
        (CLEAN, {"where": "year"}, "--where cannot be 'year'"),
        (CLEAN, {"where": "year=1990"}, "no row passes --where.*'2001'"),
        (CLEAN, {"decimal": "dot"}, "--decimal cannot"),
        (CLEAN, {"encoding": "hex"}, "--encoding cannot"),
        (gzipped(CLEAN.encode())[:-9], {}, "cut short"),
        (np.array([{}]), {}, "objects"),
        (np.array([1j]), {}, "complex"),
        (np.array([1, np.inf]), {}, "infinite"),
        (np.ones((2, 2)), {}, "--column"),
    ],
)
def test_what_is_unclear_is_refused_with_advice(content, options, message):
    with pytest.raises(ReadError) as caught:
        streamed(content, **options)
    assert re.search(message, as_flags(caught.value))
    assert "--" not in str(caught.value)


def test_every_line_is_accounted_for():
    text = "Title,\n\na,b\n1,5\n# c\n\n2,NA\n3,7\nTotal,12\nSource: us\n"
    found = read(text, "b")
    kinds = ["comment", "empty row", "missing value", "summary row", "footer line"]
    assert found.skipped == {"leading line": 2} | dict.fromkeys(kinds, 1)
    assert len(found.values) + sum(found.skipped.values()) + 1 == 10
    assert streamed(text, column="b")[2].skipped["missing value"].lines == [7]


def test_codes_are_doubted_only_when_they_stand_apart():
    (doubt,) = read(lines("x", 0, 999, 1500, -9999, "NA", -9999.0)).doubts
    assert "-9999 appears 2 times" in doubt
    assert doubt.endswith("missing='-9999'")
    assert as_flags(pickle.loads(pickle.dumps(doubt))).endswith("--missing=-9999")
    assert not read(lines("x", 1, 2, 99, 3)).doubts
    assert read(lines("x", 1, 99, 2, 99, 3)).doubts


FIRST = lines("year,flow", *(f"{1990 + i},{i * i}.5" for i in range(6)))
SECONDS = {
    "titled": "\nMonthly totals\nmonth,volume\n" + "1,5\n2,7\n" * 20,
    "untitled": "\nmonth,volume\n" + "1,5\n2,7\n" * 20,
    "wider": "\nmonth,volume,site\n" + "1,5,a\n2,7,b\n" * 20,
    "other delimiter": "\nmonth;volume\n" + "1;5\n2;7\n" * 20,
    "named rows": "\nmonth,volume\n" + "Jan,5\nFeb,7\n" * 20,
}


@pytest.mark.parametrize("second", SECONDS)
@pytest.mark.parametrize("skip_invalid", [False, True])
def test_of_several_tables_one_is_read(second, skip_invalid):
    text = FIRST + SECONDS[second]
    first = read(text, "flow", skip_invalid=skip_invalid)
    assert first.values.tolist() == read(FIRST).values.tolist()
    assert "table=2" in first.notes[0]
    assert 1 + 6 + sum(first.skipped.values()) == text.count("\n")
    for options in ({}, {"table": 2}):
        assert read(text, "volume", **options).values.tolist() == [5, 7] * 20


def test_a_table_with_the_same_header_under_a_new_title_is_another():
    text = "Gauge A\n" + FIRST + "\nGauge B\n" + FIRST.replace(".5", ".25")
    assert read(text).values[0] == 0.5
    assert read(text, table=2).values.tolist() == [i * i + 0.25 for i in range(6)]


@pytest.mark.parametrize("between", ["month,volume\n", "\nMonthly totals\n"])
def test_tables_that_cannot_be_told_apart_are_not_mixed_in_silence(between):
    text = FIRST + between + "1999,5\n"
    with pytest.raises(ReadError, match=r"line [89]"):
        read(text, "flow")
    assert "another table" in read(text, "flow", skip_invalid=True).doubts[0]


def test_rows_under_a_commented_title_raise_a_doubt():
    assert "line 9" in read(FIRST + "\n# Monthly totals\n1,5\n", "flow").doubts[0]
    assert not read(FIRST + "\n# The end\n", "flow").doubts


def outcome(text, **options):
    try:
        values, chunks, account = streamed(text, **options)
    except ReadError as error:
        return str(error)
    groups = [name for chunk in chunks for name in chunk.groups or []]
    return values.tobytes(), groups, dict(account.skipped), sorted(account.notes + account.doubts)


ODD_CELLS = ["", "NA", "nan", "inf", "1_0", "1e999", " 4 ", '"5"', "1.234", "1,5", "x", "-9", "0x1"]
ODD_LINES = ["", "@@", "# c", "Total@a@9", "mean@a@9", "1@a", "1@a@2@3", '1@"a\nb"@2', "id@g@x"]


@pytest.mark.kernel
@seeded(40)
@given(
    st.lists(st.sampled_from([f"7@a@{c}" for c in ODD_CELLS] + ODD_LINES), max_size=2),
    st.sampled_from([",", ";", "\t", " "]),
    st.sampled_from(["25", "2.5", "2,5"]),
    st.sampled_from([None, "g"]),
    st.booleans(),
)
def test_fast_path_agrees_with_reading_row_by_row(odd, delimiter, usual, by, skip):
    usual = usual.replace(delimiter, ".")
    filler = [f"1@{'b' * 20}@{usual}"] * 450
    text = "\n".join(["id@g@x", *filler, *odd, *filler]).replace("@", delimiter)
    options = {"column": "x", "by": by, "skip_invalid": skip, "missing": ("-9",)}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_table, "_OPENING_ROWS", 20)
        patch.setattr(_decoding, "BLOCK_BYTES", 12_000)
        fast = outcome(text, **options)
        patch.setattr(_plain, "_DELIMITERS", {})
        slow = outcome(text, **options)
    # Of two faults, either may be reported first.
    assert fast == slow or (len(odd) == 2 and isinstance(fast, str) and isinstance(slow, str))


@seeded(300)
@given(
    st.text('0123456789,;. \t\n\n\n"#-ex:\0\u00b2', max_size=60), st.sampled_from([None, "1", "x"])
)
def test_any_text_gives_values_or_a_message(text, column):
    result = outcome(text, column=column)
    assert isinstance(result, str) or not np.isinf(np.frombuffer(result[0])).any()


def test_memory_does_not_grow_with_the_file(tmp_path, monkeypatch):
    monkeypatch.setattr(_decoding, "BLOCK_BYTES", 1 << 16)
    peaks = []
    for rows in (40_000, 160_000):
        (path := tmp_path / "long.csv").write_text("a,x\n" + "abcdefgh,1.5\nb,2.25\n" * (rows // 2))
        tracemalloc.start()
        total = sum(chunk.values.sum() for chunk in tailcore.io.stream(path))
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
def test_real_records(name, column, count, largest):
    found = tailcore.io.read(record(name), column)
    assert (len(found.values), found.values.max(), found.doubts) == (count, largest, [])


@pytest.mark.kernel
@pytest.mark.parametrize("form", ["{!r}", "{:.18e}", "{:.3f}", "{:.25g}", "{:.16g}"])
def test_numbers_are_correctly_rounded(form):
    rng = np.random.default_rng(0)
    values = rng.normal(size=20_000) * 10.0 ** rng.integers(-20, 20, 20_000)
    if "f" not in form:
        values[::3] *= 10.0 ** rng.integers(-305, 280, len(values[::3]))
    # These lie exactly halfway between two doubles, or one digit to either side.
    ties = [f"{2**60 + 128 * odd}{end}" for odd in (1, 3, 5) for end in ("", ".0000000001", "e-1")]
    cells = [form.format(value) for value in values.tolist()]
    cells[10_000:10_000] = [*ties, "9007199254740993", "-0.0", "+.5", "1e-400", "0" * 30 + "1"]
    expected = np.array([float(cell) for cell in cells])
    assert read(lines("x", *cells)).values.tobytes() == expected.tobytes()


def test_progress_counts_the_bytes_of_the_file(tmp_path):
    (path := tmp_path / "a.gz").write_bytes(gzipped(CLEAN.encode()))
    calls = []
    list(tailcore.io.stream(path, progress=lambda *call: calls.append(call)))
    assert calls[-1] == (path.stat().st_size,) * 2


def test_a_wide_table_is_read():
    values = np.random.default_rng(0).integers(0, 1000, (12, 2000))
    text = lines(",".join(f"c{i}" for i in range(2000)), *(",".join(map(str, v)) for v in values))
    assert read(text, "c1321").values.tolist() == values[:, 1321].tolist()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: b"1" * 17_000_000, "over 16 MB"),
        (lambda: b"1," * 300_000 + b"\n", "over 200,000 cells"),
        (lambda: gzipped(b"x\n1\n") + gzipped(b"\n" * (1 << 22)) * 40, "unpack it first"),
        (lambda: b"[" * 100_000, "nested"),
        (lambda: (b'{"a":' * 200 + b"1" + b"}" * 200 + b"\n") * 2, "nested"),
    ],
)
def test_limits(make, message):
    with pytest.raises(ReadError, match=message):
        read(make())


def test_wrong_arguments():
    with pytest.raises(TypeError, match="no option 'colum'"):
        tailcore.io.read("a.csv", colum="x")
    with pytest.raises(TypeError, match="binary"):
        tailcore.io.read(io.StringIO(CLEAN))
    with pytest.raises(ValueError, match="cannot open"):
        tailcore.io.read("no such file")

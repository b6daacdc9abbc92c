"""What must hold for any input to each parser, and the inputs that the fuzzer starts from."""

import base64
import copy
import io
import json
import struct
import warnings
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any
from unittest import mock

import numpy as np

import tailcore as tc
import tailcore.io
from tailcore import dates
from tailcore._engine.calibration_format import checksum
from tailcore.io.formats import _sheet_errors
from tailcore.io.text import _plain, _table

#: The first byte of an input picks the options.
OPTIONS: list[dict[str, Any]] = [
    {},
    {"column": "x"},
    {"column": "2", "skip_invalid": True},
    {"column": "x", "by": "g", "skip_invalid": True, "strip_flags": True},
    {"column": "x", "where": ["g!=a", "x>1"], "covariates": "1"},
    {"column": "x", "censored": True, "time": "1"},
    {"column": "1", "counts": "2"},
    {"bounds": ("1", "2"), "skip_invalid": True},
    {"table": "2"},
    {"column": "x", "censored": "g", "decimal": "comma"},
    {"by": "thread", "skip_invalid": True},
    {"column": "x", "time": "1,2"},
    {"by": "name", "skip_invalid": True},
    {"column": "x", "by": ["g", "1"], "censored": "x<2", "accounting": True},
]
TABLES = [
    "t,g,x\n2020-01-31,a,1.5\n2020-02-01,b,NA\n2020-02-02,a,7e2\nTotal,,9\n",
    'Title\n\nYear;Month;Day;g;x\n1998;1;1;"a";1.234,5\n1998;1;2;<;7\n\nSource: us\n',
    "#YY MM DD hh mm WVHT x\n#yr mo dy hr mn m m\n21 03 01 00 00 99.0 1\n21 03 01 01 00 MM 2\n",
    "date   x flag\n19710101  318.9\n19710102  4.5    E\n19710103  <5\n",
    "year,x\n1990,1\n1991,5\n1992,2\n\nMore\nmonth,x\n1,5\n2,7\n",
    "[AM Details]\nWater Year,Oct\n[AM Rejected]\n1971,1972\n[AM Values]\n12 Nov 1971,3,2\n",
    'Price,g,x\nTicker,A,A\nDate,,\n#4,a,"($1,200.50)"\nb,a,$7\nMax,a,$9\n',
    "g,x\na,5 ms\nb,1.45 s\n# a,9 ms\na,1m30s\nb,timeout\n",
    "lower,upper,count\n0,1,7\n1,5,2\n5,inf,1\n",
    'x,count\n0-9,7\n10-19,2\n"(19, 30]",1\n>30,1\n',
]
HISTOGRAMS = [
    "Value Percentile TotalCount\n\n1.0 0.0 1 1\n2.5 0.5 5 2\n9 1 10\n#[Total count = 10]\n",
    'x_bucket{g="a",le="5"} 1\nx_bucket{g="a",le="+Inf"} 3\nx_bucket{le="2"} 3\n',
    '# TYPE a_bucket gauge\na_bucket{g="a"} 2\n{"x_bucket","g.h"="a",le="5"} 1\n',
    "Value,Percentile,TotalCount\n1,0.0,1\n2.5,0.5,5\n4,0.9,9\n",
    "# cyclictest -h 9\n# Histogram\n0 2\n3 1\n# Max Latencies: 20\n# Histogram Overflows: 2\n",
    "# Histogram\n000000 000002 000001\n000001 000007 000000\n# Histogram Overflows: 00002 00000\n",
]
JSON = [
    '{"t": "2020-01-31", "g": "a", "d": {"x": 1.5}}\n{"t": null, "d": {"x": 2}}\n',
    '{"a": {"x": [1, 2.5, null], "g": ["a", "b", "a"]}, "b": [{"x": "3"}, [4]]}',
    '{"columns": ["g", "x"], "data": [["a", 1], ["b", 2]]}',
    '{"x": {"0": 1, "1": 2}}',
    '{"-86400000": {"x": 1}, "0": {"x": 2}}',
]
LOGS = [
    "RUN\ta\tb\t1700000000000\t \t3.9.5\nREQUEST\t\ta\t1700000000000\t1700000000044\tOK\t \n",
    "\0\0\0\0\x063.13.5" + "\0" * 25 + "\1\0\0\0\0\0\0\0\1\0\0\0\1a\0" + "\0\0\0\5" * 2 + "\0" * 9,
    '<testResults><sample t="4" ts="1700000000000" lb="a"><sample t="1"/></sample></testResults>',
    "timeStamp,elapsed,label\n1700000000000,44,a\n1700000000500,56,b\n",
    'name,iterations,real_time,cpu_time,time_unit\n"a",9,1,2,ns\n"a",9,3,4,ns\n"b_BigO",,1,1,N\n',
    "Benchmark   Time   CPU   Iterations\na  1 ns  2 ns  9\na  3 ns  4 ns  9\n",
    "USC00999999200102PRCP" + "   12  7" * 28 + "-9999   " * 3,
    "agency_cd\tsite_no\tpeak_dt\tpeak_va\tpeak_cd\tyear_last_pk\n"
    "USGS\t1\t1903-00-00\t90\t7,Bm\t1900\nUSGS\t1\t1910-03-01\t5\t4\t\nUSGS\t1\t1911-03-01\t8\t8\t\n",
    "agency_cd\tsite_no\tdatetime\ttz_cd\tx\n"
    "USGS\t1\t2020-11-01 01:30\tEDT\t5\nUSGS\t1\t2020-11-01 01:00\tEST\t7\n",
]
_POINT = {"count": "3", "bucketCounts": ["1", "2"], "explicitBounds": [5], "max": 9}
_POINT["attributes"] = [{"key": "g", "value": {"stringValue": "a"}}]
_METRICS = [
    {"name": "x", "unit": "s", "histogram": {"dataPoints": [_POINT, {"asInt": "1"}]}},
    {
        "name": "y",
        "exponentialHistogram": {
            "dataPoints": [
                {"scale": 1, "zeroCount": 1, "positive": {"offset": 2, "bucketCounts": [4]}}
            ]
        },
    },
]
_SPAN = {"name": "a", "startTimeUnixNano": "1", "endTimeUnixNano": "9"}
_JMH = {"scoreUnit": "s/op", "rawData": [[1, 2], [3]], "rawDataHistogram": [[[[5, 2]]]]}
BENCHMARKS: list[Any] = [
    {"benchmarks": [{"name": "a", "fullname": "b", "params": {"g": 1}, "stats": {"data": [1, 2]}}]},
    {"version": "1.0", "benchmarks": [{"metadata": {"name": "a"}, "runs": [{"values": [1, 2]}]}]},
    {"results": [{"command": "a", "times": [1, 2], "exit_codes": [0, 1], "parameters": {"g": 1}}]},
    {"benchmarks": [{"name": "a", "iterations": 9, "real_time": 1.5, "time_unit": "ns"}] * 2},
    [{"benchmark": "a", "mode": "avgt", "params": {"g": "1"}, "primaryMetric": _JMH}],
    {
        "fio version": "3",
        "jobs": [{"jobname": "a", "read": {"clat_ns": {"max": 5, "bins": {"5": 2}}}}],
    },
    {"resourceMetrics": [{"scopeMetrics": [{"metrics": _METRICS}]}]},
    {"resourceSpans": [{"scopeSpans": [{"spans": [_SPAN, _SPAN]}]}]},
]
ODD_ITEMS = [None, True, -1, 0.5, 1e308, 10**400, float("nan"), float("inf"), "", "\x1b\ud800", "7"]
ODD_ITEMS += [[], {}, [[]], [None], {"a": {}}]
DATES = [
    "2020-01-31T12:00:00.5+01:30",
    "31/01/98 1:30 PM",
    "19900101",
    "31 janv. 2024",
    "1700000000",
]
INTERVAL = struct.pack(">IIiIqqd", 0x1C849313, 4, 0, 3, 1, 10**9, 1.0) + b"\x02\x05\x84\x01"


def check_printable(messages: list[object]) -> None:
    for message in messages:
        assert str(message).isprintable(), message
        assert tailcore.io.as_flags(message).isprintable(), message


def outcome(content: bytes, options: dict[str, Any]) -> Any:
    """Reading gives finite values or a ReadError, with no warning and no control character."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        reading = tailcore.io.stream(io.BytesIO(content), **options)
        try:
            parts = list(reading)
        except tailcore.io.ReadError as error:
            check_printable([error])
            return None
        account = reading.account
        account.per_year()
        check_printable([*account.notes, *account.doubts])
        chunks = [part for part in parts if isinstance(part, tailcore.io.Chunk)]
        if not chunks:
            return [whole.values for whole in parts]
        tailcore.io.Record.from_chunks(chunks, account)
    values = np.concatenate([chunk.values for chunk in chunks])
    assert not np.isinf(values).any()
    groups = [name for chunk in chunks for name in chunk.groups or ()]
    return np.where(np.isnan(values), np.inf, values).tobytes(), groups, dict(account.skipped)


def any_file(data: bytes) -> None:
    if data:
        outcome(data[1:], OPTIONS[data[0] % len(OPTIONS)])


def compiled(data: bytes) -> None:
    """Amid a table, the compiled parser makes of any lines what the row-by-row reader does."""
    delimiter = b",; \t"[sum(data[:1]) % 4 :][:1]
    plain = b"1@a@2.5\n7@b@30.25\n".replace(b"@", delimiter) * 3
    content = b"id@g@x\n".replace(b"@", delimiter) + plain + data[1:] + b"\n" + plain
    options = {"column": "x", "by": "g", "skip_invalid": True, "delimiter": delimiter.decode()}
    with mock.patch.multiple(_table, _OPENING_ROWS=2, _ENDING=1):
        fast = outcome(content, options)
        with mock.patch.object(_plain, "_DELIMITERS", {}):
            slow = outcome(content, options)
    assert fast == slow or None in (fast, slow)


def histograms(data: bytes) -> None:
    """An interval is packed here, as the fuzzer could not get a change through zlib's checksum."""
    if data.startswith(b"\x1c\x84"):
        packed = zlib.compress(data)
        data = b"\0" + b"0,1,2," + base64.b64encode(struct.pack(">II", 0x1C849314, 0) + packed)
    any_file(data)


def _places(item: Any) -> Iterator[tuple[Any, Any]]:
    for key in (
        item if isinstance(item, dict) else range(len(item) if isinstance(item, list) else 0)
    ):
        yield item, key
        yield from _places(item[key])


def benchmarks(data: bytes) -> None:
    """Each pair of bytes puts an odd item somewhere in a tool's JSON, which so stays valid."""
    choice, which, *changes = data.ljust(2)
    document = json.loads(json.dumps(BENCHMARKS[which % len(BENCHMARKS)]))
    for place, odd in zip(changes[:8:2], changes[1::2], strict=False):
        places = list(_places(document))
        holder, key = places[place % len(places)]
        holder[key] = copy.deepcopy(ODD_ITEMS[odd % len(ODD_ITEMS)])
    any_file(bytes([choice]) + json.dumps(document).encode())


def sheets(data: bytes) -> None:
    _sheet_errors.xlsb_links(data)
    _sheet_errors.in_xlsb(data)
    _sheet_errors.in_ods(data.decode(errors="replace"), "a")


def date_cells(data: bytes) -> None:
    cells = data[1:].decode(errors="replace").split("\n")
    form = (None, *dates.FORMATS)[sum(data[:1]) % (len(dates.FORMATS) + 1)]
    with warnings.catch_warnings(), suppress(dates.AmbiguousDateError):
        warnings.simplefilter("error")
        dates.is_date(cells[0])
        times = dates.parse(cells, form)
        assert times.shape == (len(cells),)
        with suppress(ValueError):
            assert dates.Spacing(times).rate_per("year") > 0


def calibration(data: bytes) -> None:
    """The checksum is put right, so that changes reach the checks behind it."""
    with suppress(ValueError, TypeError, AttributeError, ArithmeticError, RecursionError):
        document = json.loads(data)
        data = json.dumps(document | {"sha256": checksum(document)}).encode()
    try:
        loaded = tc.Calibration.from_json(data.decode(errors="replace"))
    except ValueError:
        return
    assert tc.Calibration.from_json(loaded.to_json()).to_json() == loaded.to_json()


def sketch(data: bytes) -> None:
    """The checksum is put right here too."""
    try:
        loaded = tc.TailSketch.from_bytes(data + struct.pack("<I", zlib.crc32(data)))
    except ValueError:
        return
    assert tc.TailSketch.from_bytes(loaded.to_bytes()).to_bytes() == loaded.to_bytes()


def with_options(texts: list[str]) -> list[bytes]:
    return [bytes([choice]) + text.encode() for text in texts for choice in range(len(OPTIONS))]


SHEETS = [
    b"\0\4\1\0\0\0\3\x09\1\0\0\0\0\0\0\0\7\x9c\1\x14" + bytes(8) + b"\1\0\0\0r\0\1\0\0\0a\0",
    b'<table:table table:name="a"><table:table-row table:number-rows-repeated="2">'
    b'<table:table-cell calcext:value-type="error"><text:p>#REF!</text:p>',
]
TARGETS: dict[str, tuple[Callable[[bytes], None], Callable[[], list[bytes]]]] = {
    "tables": (any_file, lambda: with_options(TABLES)),
    "compiled": (
        compiled,
        lambda: [b'\0 3,"a",1e5\n4,,NA\n,,', b"\1mean;a;1\n3;b;1,5", b"\2 3  a -.5 "],
    ),
    "dates": (date_cells, lambda: [b"\0" + f"{text}\n{text}".encode() for text in DATES]),
    "histograms": (histograms, lambda: [*with_options(HISTOGRAMS), INTERVAL]),
    "json": (any_file, lambda: with_options(JSON)),
    "logs": (any_file, lambda: with_options(LOGS)),
    "benchmarks": (benchmarks, lambda: [bytes([0, i]) for i in range(len(BENCHMARKS))]),
    "sheets": (sheets, lambda: SHEETS),
    "calibration": (calibration, lambda: [tc.calibrate(50, 0.01, method="et").to_json().encode()]),
    "sketch": (sketch, lambda: [tc.TailSketch(10).update(np.arange(3.0)).to_bytes()[:-4]]),
}

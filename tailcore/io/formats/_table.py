"""The table of formats. A file is of the first one whose marks it has, or else a plain table.

A new format is a module with its marks and its reader, and a row here.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from enum import Enum
from typing import Any, NamedTuple

from .._decoding import numbered_lines
from .._options import refuse_options
from .._request import Parts, Request
from ..benchmarks import (
    _fio,
    _gatling,
    _google_benchmark,
    _hyperfine,
    _jmeter,
    _jmh,
    _opentelemetry,
    _pyperf,
    _pytest_benchmark,
)
from ..histograms import _cyclictest, _hdr, _prometheus
from ..histograms._series import NOT_FOR_HISTOGRAMS
from . import _ghcn, _netcdf, _npy, _parquet, _usgs, _winfap, _workbook

#: What indexing and arithmetic raise on a document that is not built as its format says.
MISSHAPEN = (LookupError, TypeError, ValueError, AttributeError, ArithmeticError, RecursionError)


class Layer(Enum):
    """What a format's marks are sought in, and what its reader is given."""

    BYTES = "the first bytes; the file"
    TEXT = "the first characters; blocks of whole lines"
    JSON = "the first document; all documents"


class Format(NamedTuple):
    """One row. The `unused` options mean nothing for the format, and are refused."""

    name: str
    layer: Layer
    has_marks: Callable[[Any], object]
    read: Callable[[Any, Request], Parts]
    unused: Sequence[str] = ()


def _histogram(name: str, marks: re.Pattern[str], read: Callable[..., Parts]) -> Format:
    def read_lines(blocks: Iterator[str], request: Request) -> Parts:
        lines = numbered_lines(blocks, request.options.skip_lines)
        return read(lines, request.options, request.ledger)

    return Format(name, Layer.TEXT, marks.search, read_lines, NOT_FOR_HISTOGRAMS)


BYTES, TEXT, JSON = Layer
FORMATS = [
    Format("a .npy file", BYTES, _npy.SIGNATURE.match, _npy.read, ["table"]),
    Format("a Parquet file", BYTES, _parquet.SIGNATURE.match, _parquet.read, ["table"]),
    Format("NetCDF", BYTES, _netcdf.SIGNATURE.match, _netcdf.read, ["table", "bounds"]),
    Format("a workbook", BYTES, _workbook.OLD_EXCEL.match, _workbook.read_old_excel),
    Format("Gatling's log", BYTES, _gatling.BINARY.match, _gatling.read_binary, ["table"]),
    Format("Gatling's log", TEXT, _gatling.TEXT.search, _gatling.read_text, ["table"]),
    Format("JMeter's XML", TEXT, _jmeter.XML.match, _jmeter.read_xml, ["table"]),
    Format("JMeter's CSV", TEXT, _jmeter.CSV.match, _jmeter.read_csv),
    Format("JMeter's CSV", TEXT, _jmeter.BARE_CSV.match, _jmeter.read_bare_csv),
    Format("Google Benchmark", TEXT, _google_benchmark.has_header, _google_benchmark.read_text),
    Format("hyperfine's CSV", TEXT, _hyperfine.SUMMARY.match, _hyperfine.read_summary),
    Format("a table of the USGS", TEXT, _usgs.SIGNATURE.search, _usgs.read),
    Format("GHCN-Daily", TEXT, _ghcn.SIGNATURE.match, _ghcn.read, ["table", "counts"]),
    Format("a file of the NRFA", TEXT, _winfap.SIGNATURE.search, _winfap.read),
    _histogram("a table of percentiles", _hdr.PERCENTILES, _hdr.percentile_histogram),
    _histogram("a log of histograms", _hdr.LOG, _hdr.log_histograms),
    _histogram("Prometheus metrics", _prometheus.SIGNATURE, _prometheus.prometheus_histograms),
    _histogram("cyclictest", _cyclictest.SIGNATURE, _cyclictest.cyclictest_histograms),
    Format("pytest-benchmark", JSON, _pytest_benchmark.has_marks, _pytest_benchmark.read),
    Format("pyperf", JSON, _pyperf.has_marks, _pyperf.read),
    Format("hyperfine", JSON, _hyperfine.has_marks, _hyperfine.read),
    Format("Google Benchmark", JSON, _google_benchmark.has_marks, _google_benchmark.read),
    Format("JMH", JSON, _jmh.has_marks, _jmh.read),
    Format("fio", JSON, _fio.has_marks, _fio.read, NOT_FOR_HISTOGRAMS),
    Format("OpenTelemetry", JSON, _opentelemetry.has_metrics, _opentelemetry.read_metrics),
    Format("OpenTelemetry", JSON, _opentelemetry.has_spans, _opentelemetry.read_spans),
]


def format_of(layer: Layer, start: Any, request: Request) -> Format | None:
    """Return the format whose marks the start of a file has, and refuse its unused options."""
    for known in FORMATS:
        # With counts=, the user reads a histogram's text as a plain table.
        overruled = known.unused is NOT_FOR_HISTOGRAMS and request.options.counts is not None
        try:
            is_it = known.layer is layer and not overruled and known.has_marks(start)
        except MISSHAPEN:
            continue
        if is_it:
            refuse_options(request.options, known.unused, known.name)
            return known
    return None

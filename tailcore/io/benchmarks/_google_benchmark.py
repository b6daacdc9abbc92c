"""Google Benchmark's JSON, CSV and console output: a row for each repetition, then aggregates."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from typing import Any

from .._decoding import numbered_lines
from .._messages import ReadError, quoted
from .._request import Parts, Request
from .._spelling import is_number, marks_shown, number_in, tidy
from ..text._fields import split_line
from ._timings import Timings, benchmark_chunks, note_means

# A spreadsheet may have saved the CSV again, with other delimiters or in another order.
_CSV_HEADER = "".join(
    rf"(?=.{{0,500}}?\b{name}\b)" for name in ("time.unit", "real.time", "iterations", "name")
)
_HEADER = re.compile(rf"^(?:(?!#)(?i:{_CSV_HEADER})|Benchmark +Time +CPU +Iterations)", re.M)
_CONSOLE_ROW = re.compile(
    r"(\S(?:.{0,500}?\S)?) ++([\d.e+-]++) (\S++) ++([\d.e+-]++) \S++ *+(\d*+).*"
)
_AGGREGATES = ("mean", "median", "stddev", "cv")
_FITS = ("_BigO", "_RMS")
_NOT_MEASURES = {
    *("name", "run_name", "run_type", "time_unit", "label", "error_occurred", "error_message"),
    *("family_index", "per_family_instance_index", "repetitions", "repetition_index"),
}

_Row = dict[str, Any]


def has_marks(document: Any) -> bool:
    """Recognise the JSON."""
    return "iterations" in (first := document["benchmarks"][0]) and "real_time" in first


def has_header(start: str) -> bool:
    """Recognise the CSV or the console's table. The first test spares other files the second."""
    return "iterations" in start.lower() and _HEADER.search(start) is not None


def _without_aggregates(rows: list[_Row]) -> Iterator[_Row]:
    """Only JSON marks an aggregate. Elsewhere it is the benchmark's name with a suffix."""
    names, means = {row["name"] for row in rows}, {}
    for row in rows:
        stem, _, suffix = row["name"].rpartition("_")
        if "run_type" in row:
            is_aggregate = row["run_type"] == "aggregate"
        elif suffix in _AGGREGATES and {f"{stem}_mean", f"{stem}_stddev"} <= names:
            is_aggregate, means[stem] = True, row.get("iterations")
        else:
            # An aggregate has the number of repetitions for its iterations, a user's own too.
            is_own = stem in means and means[stem] == row.get("iterations")
            is_aggregate = is_own or row["name"].endswith(_FITS)
        if not is_aggregate:
            yield row


def _chunks(runs: Iterable[list[_Row]], request: Request) -> Parts:
    found, iterations, skipped = [], [], request.ledger.account.skipped
    for run, rows in enumerate(runs, 1):
        repetitions = list(_without_aggregates(rows))
        if len(repetitions) < len(rows):
            skipped["aggregate row"].count += len(rows) - len(repetitions)
        for row in repetitions:
            if row.get("error_occurred") or row.get("skipped"):
                skipped["failed repetition"].count += 1
                continue
            columns = {"real_time": [row.get("real_time")]} | {
                key: [value]
                for key, value in row.items()
                if key not in _NOT_MEASURES and isinstance(value, int | float)
            }
            labels = {"run_name": row["name"], "label": row.get("label")}
            found.append(Timings(row["name"], row.get("time_unit"), columns, str(run), labels))
            iterations.append(row.get("iterations", 1))
    if not found and skipped.get("aggregate row"):
        raise ReadError(
            "the file holds only aggregates. Run the benchmark without "
            "--benchmark_report_aggregates_only"
        )
    if len(found) == len({one.name for one in found}):
        request.ledger.doubt("each benchmark has one timing. Run it with --benchmark_repetitions")
    note_means(request, iterations, "iterations")
    return benchmark_chunks(found, request, timed=["cpu_time"])


def read(documents: Iterable[Any], request: Request) -> Parts:
    """Each document is a run."""
    return _chunks((document["benchmarks"] for document in documents), request)


def _csv_row(header: list[str], cells: list[str], decimal: str) -> _Row | None:
    """Return None for a line of another kind. Only a timing that cannot be read is an error."""
    row: _Row = {
        key: text for key, cell in zip(header, cells, strict=False) if (text := tidy(cell))
    }
    # A failure has no timing, and the rows of a fitted complexity hold words such as "lgN".
    if row.get("error_occurred", "").lower() == "true" or row.get("name", "").endswith(_FITS):
        return {"name": ""} | row
    row.pop("error_occurred", None)
    if "name" not in row or not ("time_unit" in row or row["name"].endswith("_cv")):
        return None
    for key in row.keys() - _NOT_MEASURES:
        if is_number(row[key]):
            row[key] = number_in(row[key], decimal)
        elif key in ("real_time", "iterations"):
            raise ValueError
    return row


def _console_row(line: str) -> _Row | None:
    if not (match := _CONSOLE_ROW.fullmatch(line)):
        return None
    times = {"real_time": float(match[2]), "cpu_time": float(match[4])}
    return {"name": match[1], "time_unit": match[3], "iterations": int(match[5] or 0)} | times


def read_text(blocks: Iterator[str], request: Request) -> Parts:
    """Each header starts a run."""
    runs: list[list[_Row]] = []
    header: list[str] = []
    delimiter, decimal = ",", request.options.decimal
    for number, line in numbered_lines(blocks, request.options.skip_lines):
        if _HEADER.match(line):
            delimiter = max(",;\t|", key=line.count)
            header = [re.sub(r"\W", "_", tidy(c).lower()) for c in split_line(line, delimiter)]
            runs.append([])
            continue
        try:
            if len(header) > 1:
                cells = split_line(line, delimiter)
                if delimiter != "," and any("," in c and is_number(c) for c in cells):
                    decimal = decimal or (
                        "," if delimiter == ";" else max(".,", key=marks_shown(cells).count)
                    )
                row = _csv_row(header, cells, decimal or ".")
                if not row and line.startswith('"') and delimiter in line:
                    raise ValueError
            else:
                row = _console_row(line) if runs else None
        except (KeyError, ValueError):
            request.ledger.reject(number, f"{quoted(line)} is not a benchmark with its timings")
            continue
        if row:
            runs[-1].append(row)
        else:
            request.ledger.skip("comment", [number])
    return _chunks(runs, request)

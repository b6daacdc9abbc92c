"""The JSON of pyperf and pyperformance: the values of each worker process."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from .._request import Parts, Request
from ._timings import Timings, benchmark_chunks, note_means

_UNITS = {"second": "s", "byte": "bytes", "integer": None}


def has_marks(document: Any) -> bool:
    """Recognise the format."""
    return "version" in document and any(
        "values" in run or "warmups" in run for run in document["benchmarks"][0]["runs"]
    )


def read(documents: Iterable[Any], request: Request) -> Parts:
    """Each process is a run. Warm-ups and calibration are left out, as pyperf leaves them out."""
    found, loops, warmups = [], [], 0
    for document in documents:
        for benchmark in document["benchmarks"]:
            # What all runs, or all benchmarks, have in common is written once, further out.
            common = document.get("metadata", {}) | benchmark.get("metadata", {})
            for run in benchmark["runs"]:
                about = common | run.get("metadata", {})
                unit = about.get("unit", "second")
                columns = {"values": run.get("values", [])}
                found.append(Timings(about.get("name", ""), _UNITS.get(unit, unit), columns))
                warmups += len(run.get("warmups", ()))
                if unit == "second":
                    loops.append(about.get("loops", 1) * about.get("inner_loops", 1))
    chunks = benchmark_chunks(found, request)
    if warmups:
        request.ledger.account.skipped["warm-up"].count += warmups
    note_means(request, loops, "loops")
    return chunks

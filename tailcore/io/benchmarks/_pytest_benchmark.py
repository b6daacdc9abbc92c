"""The JSON of pytest-benchmark: the seconds of each round of each test."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from typing import Any

from .._request import Parts, Request
from ._timings import NoSuchColumnError, Timings, benchmark_chunks, note_means


def has_marks(document: Any) -> bool:
    """Recognise the format."""
    if "machine_info" in document:
        return "benchmarks" in document
    return "fullname" in (first := document["benchmarks"][0]) and "stats" in first


def read(documents: Iterable[Any], request: Request) -> Parts:
    """Each document is a run."""
    found, iterations = [], []
    for run, document in enumerate(documents, 1):
        uses = Counter(test["name"] for test in document["benchmarks"])
        for test in document["benchmarks"]:
            if "data" not in test["stats"]:
                raise NoSuchColumnError(
                    "pytest-benchmark saved only summaries here. Run it with --benchmark-json, "
                    "or add --benchmark-save-data"
                )
            name = test["name"] if uses[test["name"]] == 1 else test["fullname"]
            labels = {key: test.get(key) for key in ("fullname", "group", "param")}
            labels = (test.get("params") or {}) | labels
            found.append(Timings(name, "s", {"data": test["stats"]["data"]}, str(run), labels))
            iterations.append(test["stats"].get("iterations", 1))
    chunks = benchmark_chunks(found, request)
    note_means(request, iterations, "calls")
    return chunks

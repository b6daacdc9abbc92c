"""The JSON of the Java Microbenchmark Harness: the iterations, or the samples, of each fork."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._messages import ReadError
from .._request import Parts, Request
from ._timings import Timings, benchmark_chunks, note_means

#: Samples are stored as counts, so a small file can claim any number. These take about 2 GB.
_MOST_SAMPLES = 50_000_000


def has_marks(document: Any) -> bool:
    """Recognise the format."""
    return "benchmark" in document[0] and "primaryMetric" in document[0]


def _samples(iterations: list[Any]) -> NDArray[np.float64]:
    """Spell out the counts of mode "sample"."""
    # JMH sorts each iteration's samples, which would pass for clusters, so they are shuffled.
    shuffle, parts = np.random.default_rng(0).permutation, [np.empty(0)]
    for pairs in iterations:
        values, counts = np.array(pairs, float).reshape(-1, 2).T
        parts.append(shuffle(np.repeat(values, counts.astype(np.int64))))
    return np.concatenate(parts)


def _name(result: Any, modes: Counter[str]) -> str:
    details = [f"{key}={value}" for key, value in result.get("params", {}).items()]
    details += [result["mode"]] if modes[result["benchmark"]] > 1 else []
    return f"{result['benchmark']}[{','.join(details)}]" if details else str(result["benchmark"])


def read(documents: Iterable[Any], request: Request) -> Parts:
    """Each fork is a run. A benchmark's name includes its parameters."""
    results = [result for document in documents for result in document]
    modes = Counter(name for name, _ in {(r["benchmark"], r.get("mode")) for r in results})
    found, samples = [], 0
    for result in results:
        metric = result["primaryMetric"]
        if forks := metric.get("rawDataHistogram"):
            counts = [count for fork in forks for pairs in fork for _, count in pairs]
            samples += sum(map(abs, counts))
            if not samples <= _MOST_SAMPLES:
                raise ReadError(f"the file holds over {_MOST_SAMPLES:,} samples. Split it")
            request.ledger.note("JMH does not record the order of an iteration's samples")
        labels = result.get("params", {}) | {
            key: result.get(key) for key in ("benchmark", "mode", "threads")
        }
        for values in map(_samples, forks) if forks else metric["rawData"]:
            name, unit = _name(result, modes), metric["scoreUnit"]
            found.append(Timings(name, unit, {"rawData": values}, labels=labels))
    chunks = benchmark_chunks(found, request)
    if any(result.get("mode") == "thrpt" for result in results):
        request.ledger.note("in a throughput, the slow iterations are the lower tail")
    note_means(request, (1 + (r.get("mode") in ("avgt", "thrpt")) for r in results), "calls")
    return chunks

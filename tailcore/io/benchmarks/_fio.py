"""The json+ output of fio: a histogram of latencies for each job and direction."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from .._cells import as_label
from .._messages import ReadError, option
from .._request import Parts, Request
from ..histograms._series import Buckets, Series, choose_histograms

_DIRECTIONS = ("read", "write", "trim", "sync", "mixed")
_LATENCIES = ("clat_ns", "lat_ns", "slat_ns")
#: Each doubling of the latency has 2**6 buckets: FIO_IO_U_PLAT_BITS in fio's stat.h.
_BITS = 6


def has_marks(document: Any) -> bool:
    """Recognise the format."""
    return "fio version" in document


def _buckets(latency: Any) -> Buckets:
    """A bin is named by the middle of its bucket."""
    buckets: Buckets = defaultdict(float)
    for key, count in latency["bins"].items():
        width = 1 << max(int(key).bit_length() - 1 - _BITS, 0)
        low = int(key) // width * width
        buckets[float(low), float(low + width)] += count
    # The last bucket that fio has also takes every latency beyond it.
    if latency.get("max", 0) >= (last := max(buckets))[1]:
        buckets[last[0], math.inf] = buckets.pop(last)
    return buckets


def read(documents: Iterable[Any], request: Request) -> Parts:
    """Reports of a running job repeat its counts so far, so the last of them is read."""
    latest = {}
    for number, document in enumerate(documents):
        for place, job in enumerate(document.get("jobs") or document["client_stats"]):
            if job["jobname"] != "All clients":
                latest[place, job["jobname"], job.get("job_start", number)] = job
    found = defaultdict(list)
    for job in latest.values():
        for direction, kind in ((d, k) for d in _DIRECTIONS for k in _LATENCIES):
            if (latency := job.get(direction, {}).get(kind, {})).get("bins"):
                labels = dict.fromkeys(["name", "jobname"], as_label(job["jobname"]))
                labels["direction"] = direction
                largest = float(latency.get("max", math.inf))
                found[kind].append(Series(labels, _buckets(latency), largest + 1, "ns"))
    if not found:
        raise ReadError("fio saved only summaries here. Run it with --output-format=json+")
    wanted = request.options.column or min(found, key=_LATENCIES.index)
    if (kind := wanted.removesuffix("_ns") + "_ns") not in found:
        raise ReadError("choose a latency with ", option("column"), f": {', '.join(found)}")
    request.ledger.account.column = kind
    return choose_histograms(
        found[kind], request.options, request.ledger, on_mixing="doubt", apart=["name", "direction"]
    )

"""OpenTelemetry's metrics and spans, as OTLP's JSON or as the Python SDK prints them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta
from itertools import pairwise
from typing import Any

from .._cells import as_label
from .._messages import ReadError, listed, option, quoted
from .._options import refuse_options
from .._request import Parts, Request
from ..histograms._series import NOT_FOR_HISTOGRAMS, Buckets, Series, choose_histograms
from ._timings import Timings, benchmark_chunks

_DELTA = (1, "AGGREGATION_TEMPORALITY_DELTA")
_KINDS = ("histogram", "exponentialHistogram", "gauge", "data")
_SCALES = range(-10, 21)  # as the specification allows


def has_metrics(document: Any) -> bool:
    """Recognise metrics."""
    return "resourceMetrics" in document or "resource_metrics" in document


def has_spans(document: Any) -> bool:
    """Recognise spans."""
    if "resourceSpans" in document or "resource_spans" in document:
        return True
    return "span_id" in document["context"] and "end_time" in document


def _field(item: Any, name: str, default: Any = ()) -> Any:
    """Keys come in camel case or with underscores, and are left out if zero or empty."""
    underscored = "".join(f"_{c.lower()}" if c.isupper() else c for c in name)
    value = item.get(name, item.get(underscored))
    return default if value is None else value


def _attributes(item: Any) -> dict[str, str]:
    pairs = _field(item, "attributes")
    if not isinstance(pairs, dict):
        pairs = {p["key"]: next(iter(_field(p, "value", {}).values()), "") for p in pairs}
    return {as_label(key): as_label(value, whole=True) for key, value in pairs.items()}


def _entries(document: Any, signal: str) -> Iterator[tuple[dict[str, str], Any]]:
    """Yield each metric or span with the attributes of its resource and its scope's name."""
    for resource in _field(document, f"resource{signal}"):
        shared = _attributes(_field(resource, "resource", {}))
        older = _field(resource, f"instrumentationLibrary{signal}")
        for scope in _field(resource, f"scope{signal}", older):
            labels = shared | {"scope": as_label(_field(scope, "scope", {}).get("name"))}
            yield from ((labels, entry) for entry in _field(scope, signal.lower()))


def _explicit(point: Any) -> Buckets:
    bounds = [float(bound) for bound in _field(point, "explicitBounds")]
    # As for Prometheus, the first bucket starts at 0 if it ends above 0.
    is_positive = bounds and bounds[0] > 0 and float(_field(point, "min", 0)) >= 0
    edges = [0.0 if is_positive else -math.inf, *bounds, math.inf]
    if not all(low < high for low, high in pairwise(edges)):
        raise ValueError("the bounds of its buckets do not increase")
    counts = [float(count) for count in _field(point, "bucketCounts")]
    return dict(zip(pairwise(edges), counts, strict=True)) if counts else {}


def _exponential(point: Any) -> Buckets:
    """Bucket i reaches from base**i to base**(i + 1), where the base is 2**(2**-scale)."""
    if (scale := int(_field(point, "scale", 0))) not in _SCALES:
        raise ValueError("its scale is out of range")
    buckets: Buckets = {}
    for side in ("positive", "negative"):
        part = _field(point, side, {})
        for index, count in enumerate(_field(part, "bucketCounts"), int(_field(part, "offset", 0))):
            if float(count):
                low, high = (2.0 ** (i * 2.0**-scale) for i in (index, index + 1))
                buckets[(low, high) if side == "positive" else (-high, -low)] = float(count)
    if zeros := float(_field(point, "zeroCount", 0)):
        nearest = min((abs(edge) for edges in buckets for edge in edges), default=1.0)
        reach = float(_field(point, "zeroThreshold", 0)) or nearest * 2.0**-52
        buckets[-reach if min(buckets, default=[0])[0] < 0 else 0.0, reach] = zeros
    return buckets


def read_metrics(documents: Iterable[Any], request: Request) -> Parts:
    """Add up the histograms of each metric. Gauges are read if there are none, or by name."""
    ledger, wanted = request.ledger, request.options.column
    histograms: dict[Any, tuple[int, Series]] = {}
    gauges, names = [], dict[str, None]()
    for shared, metric in (entry for d in documents for entry in _entries(d, "Metrics")):
        name, unit = as_label(metric["name"]), as_label(metric.get("unit")) or None
        data: Any = next(filter(None, (_field(metric, kind) for kind in _KINDS)), {})
        temporality = _field(data, "aggregationTemporality", None)
        for point in _field(data, "dataPoints"):
            is_exponential = any(key in point for key in ("positive", "negative", "scale"))
            is_exponential |= bool(_field(point, "zeroCount"))
            buckets = _exponential(point) if is_exponential else _explicit(point)
            value = _field(point, "asDouble", _field(point, "asInt", point.get("value")))
            if not (buckets or (value is not None and temporality is None)):
                continue
            names[name] = None
            if wanted not in (None, name):
                continue
            labels = shared | _attributes(point) | {"name": name}
            if not buckets:
                gauges.append(Timings(name, unit, {"value": [value]}, "1", labels))
                continue
            if sum(buckets.values()) != float(_field(point, "count", sum(buckets.values()))):
                ledger.doubt(f"the buckets of {quoted(name)} do not add up to its count")
            # A cumulative point repeats all that was counted since its start, so the last is kept.
            start, end = (int(_field(point, k, 0)) for k in ("startTimeUnixNano", "timeUnixNano"))
            key = len(histograms) if temporality in _DELTA else (*sorted(labels.items()), start)
            if end >= histograms.get(key, (0,))[0]:
                largest = float(_field(point, "max", math.inf))
                histograms[key] = end, Series(labels, buckets, largest, unit)
    if histograms:
        refuse_options(request.options, NOT_FOR_HISTOGRAMS, "a histogram in this format")
        found = [series for _, series in histograms.values()]
        read = dict.fromkeys(series.labels["name"] for series in found)
        ledger.account.column = next(iter(read)) if len(read) == 1 else "value"
        if len(names) > len(read):
            ledger.account.skipped["other metric"].count += len(names) - len(read)
        return choose_histograms(found, request.options, ledger, on_mixing="doubt", apart=["name"])
    if gauges:
        return benchmark_chunks(gauges, request.with_options(column=None))
    if not names:
        raise ReadError("these OpenTelemetry metrics hold no histogram and no gauge")
    known = listed(map(quoted, names))
    raise ReadError("choose one of the file's metrics with ", option("column"), f": {known}")


def read_spans(documents: Iterable[Any], request: Request) -> Parts:
    """Give the duration of each span in milliseconds, in the order of their starts."""
    found = []
    for document in documents:
        printed = [(_attributes(document.get("resource", {})), document)]
        for shared, span in printed if "end_time" in document else _entries(document, "Spans"):
            if "end_time" in span:
                first, last = (datetime.fromisoformat(span[k]) for k in ("start_time", "end_time"))
                start, length = first.timestamp(), (last - first) / timedelta(milliseconds=1)
            else:
                ends = [int(_field(span, k, 0)) for k in ("startTimeUnixNano", "endTimeUnixNano")]
                start, length = ends[0] / 1e9, (ends[1] - ends[0]) / 1e6 if all(ends) else math.nan
            labels = shared | _attributes(span)
            found.append((start, Timings(span["name"], "ms", {"duration": [length]}, "1", labels)))
    return benchmark_chunks([one for _, one in sorted(found, key=lambda pair: pair[0])], request)

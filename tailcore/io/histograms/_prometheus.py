"""Histograms in the text format of Prometheus and OpenMetrics."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Iterator

from .._account import Ledger
from .._messages import ReadError, listed, option, quoted
from .._options import ReadOptions
from .._parts import Whole
from ._series import Series, choose_histograms

SIGNATURE = re.compile(
    r'^(?:# TYPE (?:\S+|".{0,200}") (?:histogram|counter|gauge|summary|untyped)\b'
    r'|(?:[\w:]+_bucket ?\{|\{ ?".{1,200}?_bucket").{0,2000}?le"? ?= ?")',
    re.M,
)
_QUOTED = r'"((?:[^"\\]|\\.)*+)"'
# Since version 3 a name may be any text. It is then quoted, and a metric's goes inside the braces.
_LABEL = re.compile(rf"[ ,]*+(?:([\w.]++)|{_QUOTED})(?: *= *{_QUOTED})?")
_METRIC = re.compile(r"([\w:.]*+) *\{")
_COUNT = re.compile(r"[ ,]*\}[ \t]*(\S+)")
#: A scrape is not atomic, so a count may lag the bucket before by one, or by this share of all.
_LAG = 0.01
_UNIT = re.compile(r"_((?:milli|micro|nano)?seconds|bytes|[mun]s)$")

_Labels = tuple[tuple[str, str], ...]


def _sample(line: str) -> tuple[str, dict[str, str], str]:
    """Return the metric, labels and value of a line with braces. The value is "" if it is cut."""
    if not (start := _METRIC.match(line)):
        return "", {}, ""
    name, labels, end = start[1], {}, start.end()
    while label := _LABEL.match(line, end):
        key, end = label[1] or label[2], label.end()
        if label[3] is None:
            name = name or key
        else:
            labels[key] = re.sub(r'\\(["\\])', r"\1", label[3])
    count = _COUNT.match(line, end)
    return name, labels, count[1] if count else ""


def _cumulative_counts(
    lines: Iterator[tuple[int, str]], ledger: Ledger
) -> dict[str, dict[_Labels, dict[float, float]]]:
    metrics: dict[str, dict[_Labels, dict[float, float]]] = defaultdict(lambda: defaultdict(dict))
    for number, line in lines:
        name, labels, value = _sample(line) if "_bucket" in line else ("", {}, "")
        # A gauge may have such a name too, as token_bucket has, but it has no label "le".
        if not name.endswith("_bucket") or (value and "le" not in labels):
            ledger.skip("comment" if line[0] == "#" else "non-bucket line", [number])
            continue
        try:
            edge, count = float(labels.pop("le")), float(value)
        except (KeyError, ValueError):
            edge = count = math.nan
        if not (edge > -math.inf and 0 <= count < math.inf):
            ledger.reject(number, f"{quoted(line)} is not a bucket with an edge 'le' and a count")
            continue
        counts = metrics[name.removesuffix("_bucket")][tuple(sorted(labels.items()))]
        if edge in counts:
            ledger.note("the file holds several scrapes; as counters only grow, the last was used")
            if count < counts[edge]:
                ledger.doubt(f"a counter is reset at line {number}; what it held before was lost")
        counts[edge] = count
    return metrics


def _series(labels: _Labels, cumulative: dict[float, float], ledger: Ledger) -> Series:
    edges = sorted(cumulative)
    if edges[-1] < math.inf:
        ledger.doubt('a histogram lacks the bucket le="+Inf", so its largest values may be missing')
    # As in histogram_quantile, the first bucket starts at 0 if it ends above 0.
    low, below, buckets = 0.0 if edges[0] > 0 else -math.inf, 0.0, {}
    for high in edges:
        if below - cumulative[high] > max(1, _LAG * below):
            raise ReadError(f'the count falls at le="{high:g}", but buckets must be cumulative')
        if cumulative[high] < below:
            ledger.note(f'the count falls a little at le="{high:g}", which was taken as empty')
        buckets[low, high] = max(cumulative[high] - below, 0.0)
        low, below = high, max(cumulative[high], below)
    return Series(dict(labels), buckets)


def prometheus_histograms(
    lines: Iterator[tuple[int, str]], options: ReadOptions, ledger: Ledger
) -> Iterator[Whole]:
    """Yield the histogram of the metric that ``column`` names, or of the only one."""
    metrics = _cumulative_counts(lines, ledger)
    if not metrics:
        raise ReadError("these Prometheus metrics hold no histogram: no name ends in _bucket")
    name = next(iter(metrics)) if options.column is None else options.column
    name = name if name in metrics else name.removesuffix("_bucket")
    if name not in metrics or (options.column is None and len(metrics) > 1):
        known = listed(map(quoted, metrics))
        raise ReadError("choose one of the file's histograms with ", option("column"), f": {known}")
    ledger.account.column = name
    ledger.account.unit = unit[1] if (unit := _UNIT.search(name)) else None
    if len(metrics) > 1:
        ledger.account.skipped["other histogram"].count += len(metrics) - 1
    found = [_series(labels, counts, ledger) for labels, counts in metrics[name].items()]
    yield from choose_histograms(found, options, ledger, on_mixing="doubt")

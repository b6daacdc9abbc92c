"""Chooses among the labelled histograms of a file, and adds up those that belong together."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

import tailcore as tc

from .._account import Ledger
from .._cells import group_name
from .._messages import Message, ReadError, count_of, listed, option, quoted
from .._options import ReadOptions, conditions_of, groupings
from .._parts import Whole
from ..columns._filters import labels_passing

NOT_FOR_HISTOGRAMS = ("time", "censored", "bounds", "covariates", "runs")
#: The count in each bucket, by its lower and upper edge.
Buckets = dict[tuple[float, float], float]


@dataclass(frozen=True)
class Series:
    """One histogram of a file."""

    labels: dict[str, str]
    buckets: Buckets
    #: What no value passes, if the file says. It closes an open last bucket.
    largest: float = math.inf
    unit: str | None = None


def histogram_of(group: str | None, counts: Any, edges: Any) -> Whole:
    """Build a histogram, and blame the file if that fails."""
    try:
        histogram = tc.Histogram(counts, edges)
    except ValueError as error:
        raise ReadError(f"the file does not hold a histogram: {error}") from None
    return Whole(group, histogram, int(histogram.n))


def without_gaps(low: Any, high: Any, counts: Any) -> tuple[Any, Any]:
    """Return counts and edges for sorted buckets, with an empty bucket in each gap."""
    edges = np.union1d(low, high)
    filled = np.zeros(len(edges) - 1)
    filled[np.searchsorted(edges, low)] = counts
    return filled, edges


def _added(group: str | None, members: Sequence[Series], ledger: Ledger) -> Whole:
    total: Buckets = defaultdict(float)
    for series in members:
        for ends, count in series.buckets.items():
            total[ends] += count
    low, high, counts = np.array([(*ends, count) for ends, count in sorted(total.items())]).T
    # Where buckets overlap, only the edges that none of them straddles can be kept.
    reach = np.maximum.accumulate(high)
    starts = np.flatnonzero(np.r_[True, low[1:] >= reach[:-1]])
    if len(starts) < len(low):
        ledger.note("the histograms have different buckets, which were merged into wider ones")
    low, high = low[starts], np.maximum.reduceat(high, starts)
    largest = max((s.largest for s in members if any(s.buckets.values())), default=math.inf)
    if high[-1] == math.inf and largest > low[-1]:
        high[-1] = largest
    if len(units := {series.unit for series in members}) > 1:
        raise ReadError("the histograms are in different units. Choose one with ", option("where"))
    if unit := units.pop():
        ledger.set_unit(group, unit)
    return histogram_of(group, *without_gaps(low, high, np.add.reduceat(counts, starts)))


def _check_label(label: str, keyword: str, found: Sequence[Series]) -> None:
    known = dict.fromkeys(name for series in found for name in series.labels)
    if label not in known:
        there = f"; the labels are {listed(map(quoted, known))}" if known else "; there are none"
        raise ReadError(f"there is no label {quoted(label)} for ", option(keyword), there)


def _values_of(label: str, found: Sequence[Series]) -> list[str]:
    return list(dict.fromkeys(series.labels.get(label, "") for series in found))


def _grouped(found: Sequence[Series], by: Sequence[str]) -> dict[str | None, list[Series]]:
    groups = defaultdict(list)
    for series in found:
        groups[group_name([series.labels.get(n, "") for n in by]) if by else None].append(series)
    return groups


def choose_histograms(
    found: Sequence[Series],
    options: ReadOptions,
    ledger: Ledger,
    *,
    on_mixing: str,
    apart: Sequence[str] = (),
) -> Iterator[Whole]:
    """Apply ``where`` and ``by``. Adding unlike series gives a "note", "doubt" or "error".

    Series that differ in one of the labels in `apart` are never added, but become groups.
    """
    found = kept = [series for series in found if series.buckets]
    conditions = conditions_of(options)
    for label in dict.fromkeys(condition.column for condition in conditions):
        _check_label(label, "where", found)
        own = [condition for condition in conditions if condition.column == label]
        kept = list(compress(kept, labels_passing([s.labels.get(label, "") for s in kept], own)))
        if not kept:
            held = listed(map(quoted, _values_of(label, found)))
            raise ReadError("no histogram passes ", option("where"), f"; {quoted(label)} is {held}")
    if len(kept) < len(found):
        ledger.account.skipped["filtered histogram"].count += len(found) - len(kept)
    by = list(groupings(options))
    for label in by:
        _check_label(label, "by", found)
    for label in apart:
        if any(len(_values_of(label, members)) > 1 for members in _grouped(kept, by).values()):
            by.append(label)
    groups, ledger.account.by = _grouped(kept, by), ", ".join(by) or None
    if apart and len(names := _values_of(apart[0], kept)) == 1:
        ledger.account.name = names[0]
    chosen = {condition.column for condition in conditions if condition.operator == "="}
    for members in groups.values():
        labels = dict.fromkeys(name for series in members for name in series.labels)
        varying = [
            name for name in labels if name not in chosen and len(_values_of(name, members)) > 1
        ]
        if varying:
            _report_mixing(varying[0], members, ledger, on_mixing)
            break
    for group, members in groups.items():
        yield _added(group, members, ledger)


def _report_mixing(label: str, members: Sequence[Series], ledger: Ledger, severity: str) -> None:
    values = _values_of(label, members)
    differing = f"{count_of(len(members), 'histogram')}, whose {quoted(label)} is "
    advice = Message(
        f"{listed(map(quoted, values), 8)}. Choose one, as with ",
        Message(option("where", f"{label}={values[0][:60]}"), ", or keep them apart with "),
        option("by", label),
    )
    if severity == "error":
        raise ReadError(f"the file holds {differing}", advice)
    (ledger.note if severity == "note" else ledger.doubt)(
        f"the counts are the sum of {differing}", advice
    )

"""The tables (RDB) of the US Geological Survey: codes of annual peaks, and time zones."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._account import Ledger
from .._cells import Labels
from .._messages import Message, ReadError, count_of, listed, option, quoted
from .._parts import PEAK, Chunk, joined_chunks
from .._request import Parts, Request
from ..columns._names import find_column
from ..text._tables import ChosenTable

SIGNATURE = re.compile(r'agency_cd"?[\t,]"?site_no"?[\t,]')
_LESS_THAN, _HISTORIC, _GREATER_THAN = "4", "7", "8"
_DATE = re.compile(r"([0-9]{4})(?:-([0-9]{1,2})\b.*)?")
_FIRST_MONTH = 10  # of a water year, which has the number of the year in which it ends
#: Hours ahead of UTC in winter. A name with D for S is the same zone in summer, an hour later.
_ZONES = {"AST": -4, "EST": -5, "CST": -6, "MST": -7, "PST": -8, "AKST": -9, "HST": -10}
_ZONES |= {"SST": -11, "GST": 10, "ChST": 10, "UTC": 0, "GMT": 0}


def read(blocks: Iterator[str], request: Request) -> Parts:
    """Read the table, and what its columns of codes say of the values and times."""
    options = request.options
    table = ChosenTable(blocks, options, request.ledger)
    names = table.schema.headers[0] if table.schema.headers else []
    if options.counts not in (None, "none") or options.bounds:
        return request.rows(table)
    if {"site_no", "peak_dt", "peak_va", "peak_cd"} <= set(names):
        request = request.with_defaults(column="peak_va")
        if names[find_column(table.schema, str(request.options.column), "column")] == "peak_va":
            request.ledger.account.unit = "cfs"
            if options.censored is None:
                since = "year_last_pk" if "year_last_pk" in names else "peak_cd"
                rows = request.labelled(table, ["site_no", "peak_dt", "peak_cd", since])
                return _peak_chunks(rows, request.ledger)
    if "tz_cd" in names:
        return _in_one_zone(request.labelled(table, ["tz_cd"]), request)
    return request.rows(table)


def _in_one_zone(rows: Iterator[tuple[Chunk, list[Labels]]], request: Request) -> Parts:
    """Take out the clock changes, at which an hour of local time comes twice."""
    for chunk, (zones,) in rows:
        if chunk.times is not None and chunk.times.dtype.kind == "M":
            hours = np.zeros(len(zones.names), np.int64)
            for zone in zones.present():
                winter = zone.replace("DT", "ST")
                if winter in _ZONES:
                    ahead = _ZONES[winter] * request.options.utc
                    hours[zones.names.index(zone)] = ahead + (winter != zone)
                else:
                    request.ledger.doubt(f"the time zone {quoted(zone)} is not known")
            chunk.times = chunk.times - hours[zones.codes] * np.timedelta64(1, "h")
            kind = "UTC" if request.options.utc else "the site's standard time"
            request.ledger.note(f"the times are in {kind}, going by 'tz_cd'")
        yield chunk


def _water_year(date: str) -> int:
    if not (match := _DATE.fullmatch(date)):
        return -1
    return int(match[1]) + (int(match[2] or 0) >= _FIRST_MONTH)


def _peak(value: float, date: str, code: str, since: str) -> tuple[Any, ...]:
    codes = [each.strip() for each in code.split(",")]
    low = -np.inf if _LESS_THAN in codes else value
    high = np.inf if _GREATER_THAN in codes and _LESS_THAN not in codes else value
    perception = value if _LESS_THAN in codes else 0.0
    highest_since = int(since) if re.fullmatch("[0-9]{4}", since) else 0
    return _water_year(date), low, high, perception, _HISTORIC in codes, highest_since, code


def _unrecorded_years(peaks: NDArray[Any], values: NDArray[np.float64]) -> dict[int, float]:
    """Return the years without a row that historic peaks speak for, each with its threshold.

    A flood outside the gauged years was recorded because it was large. So the other years of the
    same gap lay below the smallest historic peak in it, which is also set as its `perception`.
    """
    years, historic = peaks["year"], peaks["historic"]
    gauged = np.unique(years[~historic])
    gaps, thresholds = np.searchsorted(gauged, years), dict[int, float]()
    known = historic & ~np.isnan(values)
    for gap in np.unique(gaps[known]).tolist():
        rows = np.flatnonzero(known & (gaps == gap))
        peaks["perception"][rows] = least = values[rows].min()
        first = gauged[gap - 1] + 1 if gap else years[rows].min()
        last = gauged[gap] - 1 if gap < len(gauged) else years[rows].max()
        thresholds |= dict.fromkeys(range(first, last + 1), least)
        # "The highest since 1828" also speaks for the years before the first historic peak.
        for row in sorted(rows[peaks["highest_since"][rows] > 0], key=values.__getitem__):
            for year in range(peaks["highest_since"][row] + 1, first if gap == 0 else 0):
                thresholds.setdefault(year, values[row])
    return {year: thresholds[year] for year in sorted(thresholds.keys() - set(years.tolist()))}


def _with_history(chunk: Chunk, ledger: Ledger) -> Chunk:
    """Add a row for each year of one site's historical period that has none."""
    assert chunk.peaks is not None
    if (chunk.peaks["year"] < 0).any():
        raise ReadError(
            "historic peaks need their years, and a date is not written as 1913-03-26. Correct "
            "it, or add ",
            Message(option("censored", "none"), " to ignore the codes"),
        )
    thresholds = _unrecorded_years(chunk.peaks, chunk.values)
    if not thresholds:
        return chunk
    added = chunk.take(np.full(len(thresholds), chunk.peaks["historic"].argmax()))
    added.values = np.array(list(thresholds.values()))
    added.peaks = np.array([(y, -np.inf, t, t, True, 0, "") for y, t in thresholds.items()], PEAK)
    if added.times is not None:
        added.times = (added.peaks["year"] - 1970).astype("M8[Y]").astype(added.times.dtype)
    added.covariates = {name: np.full(len(thresholds), np.nan) for name in added.covariates}
    limits = " or ".join(f"{limit:.10g}" for limit in sorted(set(thresholds.values())))
    ledger.note(
        f"going by the historic peaks, {count_of(len(thresholds), 'year')} with no row, from "
        f"{min(thresholds)} to {max(thresholds)}, were taken to lie below {limits}"
    )
    whole = joined_chunks([chunk, added])
    assert whole.peaks is not None
    return whole.take(np.argsort(whole.peaks["year"], kind="stable"))


def _peak_chunks(rows: Iterator[tuple[Chunk, list[Labels]]], ledger: Ledger) -> Parts:
    sites = defaultdict(list)
    for chunk, (site, *labels) in rows:
        cells = zip(chunk.values.tolist(), *labels, strict=True)
        chunk.peaks = np.array([_peak(*row) for row in cells], PEAK)
        for name, own in site.rows_by_name():
            sites[name].append(chunk.take(own))
    if len(sites) > 1 and all(pieces[0].groups is None for pieces in sites.values()):
        ledger.doubt(
            f"the values mix the sites {listed(map(quoted, sites), 8)}. Keep them apart with ",
            option("by", "site_no"),
        )
    for pieces in sites.values():
        chunk = joined_chunks(pieces)
        assert chunk.peaks is not None
        used = chunk.peaks[~np.isnan(chunk.values)]
        counts = {
            "historic (7)": used["historic"].sum(),
            "less than stated (4)": np.isinf(used["low"]).sum(),
            "greater than stated (8)": np.isinf(used["high"]).sum(),
        }
        if any(counts.values()):
            coded = ", ".join(f"{n:,} {kind}" for kind, n in counts.items() if n)
            ledger.note(
                f"the codes of the peaks were applied: {coded}. To take every peak as an ordinary "
                "year, add ",
                option("censored", "none"),
            )
            chunk = _with_history(chunk, ledger) if used["historic"].any() else chunk
            assert chunk.peaks is not None
            chunk.low, chunk.high = chunk.peaks["low"].copy(), chunk.peaks["high"].copy()
        yield chunk

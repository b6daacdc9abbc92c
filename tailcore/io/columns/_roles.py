"""Decides what each column of a table is for."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from .._account import Ledger
from .._cells import CellType, Schema
from .._messages import Message, ReadError, option, quoted
from .._options import ReadOptions, groupings
from .._vocabulary import (
    COUNT,
    CUMULATIVE,
    DATE,
    LOWER,
    MOMENT,
    PERHAPS_COUNT,
    PERIOD,
    ROW_NUMBER,
    SHARE,
    UPPER,
)
from ._names import columns_named, find_column, only_measurement, sample_numbers
from ._numbers import is_range
from ._time_columns import TimeColumns, find_time_columns

_FEWEST_BINS = 12  # for the shape of the counts to say anything


@dataclass(frozen=True)
class Roles:
    """Column indices, from 0."""

    #: The values, or else their lower and upper limits.
    values: tuple[int, ...]
    counts: int | None
    groups: tuple[int, ...]
    run: int | None
    times: TimeColumns
    covariates: dict[str, int]


def _is_sorted(values: np.ndarray, *, strictly: bool) -> bool:
    """Say whether the values rise or fall, apart from a few fresh starts for other groups."""
    rises, falls = (values[1:] > values[:-1]).sum(), (values[1:] < values[:-1]).sum()
    ties = len(values) - 1 - rises - falls
    return bool(max(rises, falls) and min(rises, falls) + strictly * ties <= len(values) // 8)


def _holds_counts(schema: Schema, index: int) -> bool:
    counts = sample_numbers(schema, index)
    is_numeric = schema.kinds[index] is CellType.NUMBER
    return bool(is_numeric and counts.size and ((counts % 1 == 0) & (counts >= 0)).all())


def _has_histogram_shape(counts: np.ndarray) -> bool:
    """Counts rise and fall smoothly and die away, unlike a sample, even a sorted one."""
    if len(counts) < _FEWEST_BINS or counts.max() < 20 or not (counts[1:] > counts[:-1]).any():
        return False
    ending, logs = counts[-len(counts) // 6 :], np.log1p(counts)
    is_smooth = np.mean(np.diff(logs) ** 2) < np.var(logs) / 2
    has_one_peak = np.abs(np.diff(counts / counts.max())).sum() < 4
    dies_away = ending.max() < counts.max() / 10 and ending.min() <= max(2, counts.max() / 1000)
    return bool(is_smooth and has_one_peak and dies_away)


def _may_hold_bins(schema: Schema, index: int) -> bool:
    word = schema.words[index]
    if schema.kinds[index] is CellType.TEXT:
        return sum(map(is_range, schema.cells(index))) > len(schema.sample) / 2
    is_time = DATE.fullmatch(word) or PERIOD.fullmatch(word) or ROW_NUMBER.fullmatch(word)
    return schema.kinds[index] in (CellType.NUMBER, CellType.MEASURE) and not is_time


def _limits(schema: Schema, taken: Collection[int]) -> tuple[int, ...]:
    """Find a pair of lower and upper limits, where they are the only measurements."""
    lower, upper = (columns_named(schema, pattern, taken) for pattern in (LOWER, UPPER))
    if len(lower) != 1 or len(upper) != 1 or lower == upper:
        return ()
    others = {*taken, *lower, *upper, *columns_named(schema, ROW_NUMBER, ())}
    numeric = [i for i, kind in enumerate(schema.kinds) if kind is CellType.NUMBER]
    return (lower[0], upper[0]) if others.issuperset(numeric) else ()


def _bins(schema: Schema, taken: Collection[int]) -> tuple[int, ...]:
    bins = [i for i in range(schema.width) if i not in taken and _may_hold_bins(schema, i)]
    bins = [i for i in bins if not SHARE.fullmatch(schema.words[i])]
    return _limits(schema, taken) or (tuple(bins) if len(bins) == 1 else ())


def _detect_counts(
    schema: Schema, values: tuple[int, ...], taken: Collection[int], ledger: Ledger
) -> tuple[tuple[int, ...], int | None]:
    """Recognise a table of values and counts, given the column of values if the user named it."""
    taken = {*taken, *values}
    for pattern in (COUNT, CUMULATIVE, PERHAPS_COUNT):
        for counts in columns_named(schema, pattern, taken)[:3]:
            bins = values or _bins(schema, {*taken, counts})
            if not (bins and _holds_counts(schema, counts) and _may_hold_bins(schema, bins[0])):
                continue
            numbers, tallies = sample_numbers(schema, bins[0]), sample_numbers(schema, counts)
            ordered = schema.kinds[bins[0]] is CellType.TEXT or _is_sorted(numbers, strictly=True)
            shaped = _has_histogram_shape(tallies)
            # Under "time", a count is as likely one of events in each second.
            plain = pattern is not PERHAPS_COUNT and not MOMENT.fullmatch(schema.words[bins[0]])
            distinct = len(set(numbers)) == len(numbers)
            by_frequency = distinct and _is_sorted(tallies, strictly=False)
            if (ordered and (plain or shaped)) or (plain and by_frequency):
                return bins, counts
            if pattern is COUNT and values:
                ledger.doubt(
                    f"each row was taken once. If column {quoted(schema.name(counts))} says how "
                    "often its value occurs, add ",
                    option("counts", schema.name(counts)),
                )
    # With only two columns and no names, the shape alone will do.
    if schema.width == 2 and not (taken or schema.headers) and (pair := _shaped_pair(schema, 0)):
        return pair[:1], pair[1]
    return values, None


def _shaped_pair(schema: Schema, index: int) -> tuple[int, int] | None:
    """Return a column and its neighbour as sorted values and their counts, if they look so."""
    for other in (index - 1, index + 1):
        for bins, counts in ((other, index), (index, other)) if 0 <= other < schema.width else ():
            if _holds_counts(schema, counts) and _has_histogram_shape(
                sample_numbers(schema, counts)
            ):
                numbers = sample_numbers(schema, bins)
                are_years = ((numbers > 1500) & (numbers < 2200)).all()
                if (
                    _may_hold_bins(schema, bins)
                    and _is_sorted(numbers, strictly=True)
                    and not are_years
                ):
                    return bins, counts
    return None


def _doubt_histogram(schema: Schema, value: int, ledger: Ledger) -> None:
    if pair := _shaped_pair(schema, value):
        ledger.doubt(
            "the table looks like a histogram, but its rows were taken as a sample. "
            "If it is one, set ",
            Message(
                option("column", f"#{pair[0] + 1}"), " and ", option("counts", f"#{pair[1] + 1}")
            ),
        )


def assign_roles(
    schema: Schema, options: ReadOptions, others: Collection[int], ledger: Ledger
) -> Roles:
    """Resolve the options, and fill in what the table makes plain.

    The `others` are columns with a use of their own, which are the values only if nothing else is.
    """
    values = tuple(find_column(schema, name, "bounds") for name in options.bounds)
    if options.column is not None:
        values = (find_column(schema, options.column, "column"),)
    groups = tuple(find_column(schema, name, "by") for name in groupings(options))
    run = None if options.runs in (None, "none") else find_column(schema, str(options.runs), "runs")
    covariates = {name: find_column(schema, name, "covariates") for name in options.covariates}
    counts = None
    if options.counts not in (None, "none"):
        counts = find_column(schema, str(options.counts), "counts")
    named = {i for i in (*groups, run, counts) if i is not None}
    times = find_time_columns(schema, options, {*values, *named})
    if set(values) & {*named, *times.parts.values()}:
        raise ReadError(
            Message(option("by"), ", ", option("time"), " and ", option("counts")),
            " must name other columns than the one with the values",
        )
    taken = {*named, *times.parts.values(), *covariates.values()}
    if options.counts is None and not times.parts:
        values, counts = _detect_counts(schema, values, taken, ledger)
        if counts is not None:
            ledger.note(
                f"column {quoted(schema.name(counts))} was taken as the count of each value; "
                "if that is wrong, add ",
                option("counts", "none"),
            )
    elif counts is not None:
        values = values or _bins(schema, taken)
    if not values and (values := _limits(schema, taken)):
        lower, upper = (quoted(schema.name(i)) for i in values)
        ledger.note(f"columns {lower} and {upper} were taken as the limits of each value")
    if not values:
        try:
            values = (only_measurement(schema, {*taken, *others}),)
        except ReadError:
            values = (only_measurement(schema, taken),)
    if options.counts is None and counts is None and not times.parts:
        _doubt_histogram(schema, values[0], ledger)
    times = TimeColumns() if counts is not None else times
    return Roles(values, counts, groups, run, times, covariates)

"""Gathers a file into one sample for each group.

A plain column takes memory that does not grow with the file, since a long one goes into a sketch.
Blocks, covariates, layers, and censored or truncated values need every row, so then all are held.
"""

from __future__ import annotations

import sys
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

import tailcore as tc
from tailcore.io import Account, Chunk, Record, Whole, as_flags

from ._floods import doubts_about_codes, notes_on_history, with_thresholds
from ._options import Options
from ._progress import Progress
from ._runs import RunningClusters
from ._wording import CommandError, advised, quoted, reason_for

HELD_IN_ALL = 1_000_000
_HELD_AT_LEAST = 5_000  # of each group: enough to choose a threshold, and to look for clusters
_MOST_GROUPS = 5_000
_ANY_PERIOD = 1e12  # longer than the time between rows, in any unit
_IN_A_YEAR = {"year": 1, "season": 4, "month": 12, "week": 365.25 / 7, "day": 365.25}
_IN_A_YEAR |= {"hour": 8766, "minute": 8766 * 60, "second": 8766 * 3600}


class Group:
    """One group's values. Its `sample` is whatever the library is to be given as x."""

    def __init__(self, name: str | None, options: Options) -> None:
        self.name = name
        self.n = 0
        self.sample: Any = None
        #: Observations in one unit of the return period. With --block, blocks are observations.
        self.rate = options.rate or 1.0
        self.covariates: dict[str, Any] = {}
        self.deductibles: Any = None
        #: The unit, where a format gives each group its own.
        self.unit: str | None = None
        #: The values with their dates, for pictures. None if they were too many to hold.
        self.series: Record | None = None
        self.runs = RunningClusters(options) if options.decluster else None
        #: Why there is no sample.
        self.failure: str | None = None
        self.doubts: dict[str, str] = {}
        #: The summary of the opening values, for their order, which sketches and pools forget.
        self.opening: Any = None
        self._options = options
        self._held: list[Chunk] = []
        self._rows = self._rows_held = 0

    @property
    def is_grid(self) -> bool:
        """Whether the sample has dimensions besides time."""
        values = self.sample.values if isinstance(self.sample, tc.Observations) else self.sample
        return getattr(values, "ndim", 1) > 1

    def add(self, chunk: Chunk, limit: int) -> None:
        """Append rows, and pass them on to the sketch once more than `limit` are held."""
        options, size = self._options, len(chunk.values)
        if options.thin > 1:
            chunk = chunk.take(np.arange(-self._rows % options.thin, size, options.thin))
        self._rows += size
        self.n += int(np.count_nonzero(~np.isnan(chunk.values)))
        self._held.append(chunk)
        self._rows_held += len(chunk.values)
        is_censored = chunk.censored is not None or chunk.low is not None
        is_whole = is_censored or options.layer or options.truncated is not None
        if self._rows_held > limit and not (options.block or options.covariates or is_whole):
            rows = self._joined()
            values = self._take()
            if self.sample is None:
                self._check_rate(*rows)
                self.sample = tc.TailSketch(options.keep or limit, tail=options.tail)
                self.opening = None if self.runs else self._summary_of(tc.Observations(*rows))
            self.sample.update(values[~np.isnan(values)])

    def add_whole(self, whole: Whole) -> None:
        """Take a histogram or a grid."""
        options, is_histogram = self._options, isinstance(whole.values, tc.Histogram)
        unusable = {
            "--decluster": options.decluster,
            "--thin": options.thin > 1,
            "--perception": options.perception,
            "--truncated": options.truncated is not None,
            "--layer": options.layer and not is_histogram,
            "--block": is_histogram and options.block,
            "--covariate": is_histogram and options.covariates,
            "--pool": is_histogram and options.pool,
        }
        for flag in (flag for flag, given in unusable.items() if given):
            kind = "a histogram" if is_histogram else "a grid"
            raise CommandError(f"{flag} needs a series of values, and the file holds {kind}")
        self.n, self.sample = whole.n, whole.values

    def finish(self, account: Account) -> None:
        """Complete the sample, and find its rate."""
        self.unit = account.units.get(self.name)
        if self.sample is None:
            self.series = Record.from_chunks(self._held, account)
            self.covariates = self.series.covariates
            given = self._options.truncated
            self.deductibles = self.covariates.get(given) if isinstance(given, str) else given
            self._check_rate(*self._joined())
        if self.series is not None and not self.runs:
            self.sample = self.series
            if self._options.pool and not self._options.block:
                self.opening = self._summary_of(self.series)
        elif self.series is not None or isinstance(self.sample, tc.TailSketch):
            values = self._take()
            values = np.concatenate([values, self.runs.open_peak]) if self.runs else values
            values = values[~np.isnan(values)]
            if self.sample is not None:
                self.sample.update(values)
            else:
                self.sample = self.runs.as_sample(values) if self.runs else values
        try:
            self._find_rate(account)
            if self._options.block:
                self._take_maxima()
            if self._options.perception:
                self.sample = with_thresholds(self.sample, self._options)
            if self._options.method == "lp3":
                self.doubts |= doubts_about_codes(self.series)
        except (CommandError, TypeError, ValueError) as error:
            self.failure = self.failure or reason_for(error)
        self._held = []

    def _find_rate(self, account: Account) -> None:
        options = self._options
        if isinstance(options.block, str):
            self.rate = _IN_A_YEAR[options.block] / _IN_A_YEAR[options.unit or "year"]
        elif options.unit and options.rate is None:
            if self.name not in account.spacings:
                raise CommandError(
                    f"a return period in {options.unit}s takes its rate from dates, and none were "
                    f"found. Name their column with --time, or give --rate: the values in "
                    f"one {options.unit}"
                )
            rows = account.spacings[self.name].rate_per(options.unit)
            self.rate = rows / options.thin / (options.block or 1)

    def _check_rate(self, values: NDArray[np.float64], times: NDArray[Any] | None) -> None:
        """Note the library's doubts about a rate that comes from these rows' dates."""
        options = self._options
        if times is None or options.unit is None or options.rate or options.block:
            return
        with tc.held_warnings() as held, suppress(ValueError):
            fit = tc.fit(tc.Observations(values, times), method="order", nan_policy="omit")
            fit.probability(tc.ReturnLevel(_ANY_PERIOD, unit=options.unit))
        # A repeat falls in the cluster of its original, and so leaves the rate of clusters alone.
        names = ["sparse"] + ["repeated rows"] * (not self.runs)
        causes = {name: why for warning in held for name, why in warning.causes.items()}
        self.doubts |= {name: advised(name, causes[name]) for name in names if name in causes}

    def _take_maxima(self) -> None:
        options, x, times = self._options, self.sample, None
        if self.series is not None:
            if not isinstance(self.series.values, np.ndarray):
                raise CommandError("--block needs exact values, and some here are only limits")
            # Missing values stay in place, since a block of N rows counts them too.
            x, times = self._joined()
            if isinstance(options.block, str) and times is None:
                raise CommandError(f"--block {options.block} needs dates: name them with --time")
        with tc.held_warnings() as held:
            self.sample = tc.block_maxima(
                x,
                options.block,
                start_month=options.start_month,
                min_coverage=1.0 if options.min_coverage is None else options.min_coverage,
                tail=options.tail,
                times=times,
            )
        self.doubts = {name: advised(name, why) for w in held for name, why in w.causes.items()}
        if not len(labels := self.sample.labels):
            raise CommandError("no block is complete. Lower --min-coverage, say to 0.9")
        if options.covariates:
            dated = labels.dtype.kind == "M"
            self.covariates = {"year": 1970 + labels.astype(float) / 12 if dated else labels}

    def _joined(self) -> tuple[NDArray[np.float64], NDArray[Any] | None]:
        values = np.concatenate([np.empty(0), *(chunk.values for chunk in self._held)])
        times = [chunk.times for chunk in self._held if chunk.times is not None]
        return values, np.concatenate(times) if 0 < len(times) == len(self._held) else None

    def _take(self) -> NDArray[np.float64]:
        """Return the held values, or with --decluster the peaks among them, and hold no more."""
        values, times = self._joined()
        self._held, self._rows_held = [], 0
        if self.runs is None or not values.size:
            return values
        if self.series is not None and times is not None:  # the whole series, so it can be sorted
            rows = np.argsort(times, kind="stable")
            values, times = values[rows], times[rows]
        try:
            return self.runs.closed_peaks(values, times)
        except tc.TailError as error:
            why = f"{error.causes[error.status]}; choose a less extreme --threshold"
        except (TypeError, ValueError) as error:
            why = f"{error}. --time none goes by row order"
            if times is None and isinstance(self._options.run_length, np.timedelta64):
                why = "--run-length is a duration, but there are no dates: add --time"
        self.failure = self.failure or f"cannot decluster: {why}"
        return np.empty(0)

    def _summary_of(self, values: Any) -> Any:
        with tc.held_warnings(), suppress(ValueError):
            fit = tc.fit(values, method="order", tail=self._options.tail, nan_policy="omit")
            return fit.summary()
        return None


@dataclass(frozen=True)
class Reading:
    """The file, read. Each of the `doubts` is a status and a sentence."""

    groups: list[Group]
    account: Account
    notes: list[str]
    doubts: list[tuple[str, str]]

    def with_unit_of_time(self, options: Options) -> Options:
        """Return options for labels, which count in years if each row is a year."""
        counts_rows = not (options.unit or options.rate or options.block or options.decluster)
        spacings = [self.account.spacings.get(group.name) for group in self.groups]
        is_yearly = options.method == "lp3" or all(each and each.is_yearly for each in spacings)
        return (
            replace(options, unit="year")
            if counts_rows and is_yearly and options.thin == 1
            else options
        )

    def unit_of(self, group: Group) -> str | None:
        """Return the unit of a group's values."""
        return self.account.units.get(group.name, self.account.unit)


def _remarks(groups: list[Group], account: Account, options: Options) -> Reading:
    notes = [as_flags(note) for note in account.notes]
    doubts = [("file", as_flags(doubt)) for doubt in account.doubts]
    if options.method == "lp3":
        notes += notes_on_history(groups[0].series if len(groups) == 1 else None, options)
    if options.truncated is not None:
        least = "lowest" if options.tail == "upper" else "highest"
        notes.append(
            f"the answers are for one loss, seen or not, that passes the {least} deductible"
        )
    if options.thin > 1:
        notes.append(f"only one row in {options.thin} was used and counted")
    if options.decluster and account.time_column:
        notes.append(f"times are from column {quoted(account.time_column)}")
    spacing, per_year = account.spacings.get(groups[0].name), account.per_year(groups[0].name)
    if spacing is None or per_year is None or options.block:
        return Reading(groups, account, notes, doubts)
    if spacing.is_yearly and options.method == "auto" and not options.decluster:
        notes.append("there is one value a year: if these are annual maxima, use --method gev")
    if options.return_period and not (spacing.is_yearly or options.rate or options.unit):
        advice = f"--return-period {options.return_period[0]:g}y, or add --rate {per_year:.6g}"
        words = f"the return period counts rows, which are {spacing}. For years, write {advice}"
        doubts.insert(0, ("counts rows", words))
    return Reading(groups, account, notes, doubts)


def read_file(options: Options) -> Reading:
    """Read the whole file, once."""
    groups: dict[str | None, Group] = {}
    progress = Progress()
    by_calendar = isinstance(options.block, str)
    parts = tc.io.stream(
        sys.stdin.buffer if options.file == "-" else options.file,
        needs_times=options.decluster or by_calendar or bool(options.unit and not options.rate),
        progress=progress.show,
        covariates=[] if options.block else options.covariates + options.deductible_column,
        utc=not by_calendar,
        **options.reading,
    )
    try:
        for part in parts:
            pieces = [(part.group, part)] if isinstance(part, Whole) else list(part.split())
            groups |= {name: Group(name, options) for name, _ in pieces if name not in groups}
            if len(groups) > _MOST_GROUPS:
                raise CommandError(
                    f"--by gives more than {_MOST_GROUPS:,} groups. Name a column of categories"
                )
            limit = max(_HELD_AT_LEAST, HELD_IN_ALL // max(1, len(groups)), options.keep or 0)
            for name, piece in pieces:
                if isinstance(piece, Whole):
                    groups[name].add_whole(piece)
                else:
                    groups[name].add(piece, limit)
    finally:
        progress.clear()
    for group in groups.values():
        group.finish(parts.account)
    return _remarks(list(groups.values()), parts.account, options)

"""How a record's rows are spaced in time, and so how many of them make a year."""

from collections import Counter
from math import gcd
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from tailcore._base import checks
from tailcore._base.types import Floats
from tailcore._core.select import even_step
from tailcore._series import schedule
from tailcore._series.schedule import Days, Season, Week
from tailcore._times.calendars import DAY, Calendar
from tailcore._times.stamps import Stamps, as_stamps

STEP_TOLERANCE = 0.12  # months, and days on which the clocks change, are still equal steps
_SECONDS_IN = {"week": 7 * DAY, "day": DAY, "hour": 3600, "minute": 60, "second": 1}
UNITS = ("year", "month", *_SECONDS_IN)

# Dropping all but 6 of a double's 52 bits of fraction leaves a bin that is about 1% wide.
_BIN_SHIFT = 46
# Rows that come in many short runs, and fill little of their grid even apart from a few outages,
# are taken for events: the wet days of a daily record, or the hours above a threshold.
_MOST_OUTAGES, _MANY_GAPS, LEAST_FILL = 10, 0.05, 0.6
# So many equal steps in a row show a step at which the record was kept. Where rows are absent at
# random, a given run of this length has a chance of at most 1 in 65,000 of being all double steps.
_STEADY_RUN = 8
# A record has changed its step if each of several has this share of the rows or of the time, and
# together they have most of the rows.
_LEAST_SHARE, _STEADY_SHARE = 0.02, 0.7


class Steps:
    """A histogram of the times between rows, from which the usual step is found."""

    def __init__(self) -> None:
        self._bins = np.empty(0, np.int64)
        self._counts: NDArray[Any] = np.empty(0)
        self._sums: NDArray[Any] = np.empty(0)
        self._steady: Counter[int] = Counter()  # for each bin, the steps in runs of equal ones

    def add(self, steps: Floats) -> Self:
        if len(steps):
            bins = np.abs(steps).view(np.int64) >> _BIN_SHIFT
            lowest = bins.min()
            if lowest == bins.max():  # the commonest case, and the slowest for bincount
                return self.add_alike(steps[0], len(steps), steps.sum())
            self._count_steady(steps, bins)
            bins -= lowest
            self._merge(lowest, np.bincount(bins), np.bincount(bins, steps))
        return self

    def add_alike(self, step: float, count: int, total: float) -> Self:
        """Takes `count` steps in a row that share the bin of `step`."""
        only = int(np.float64(abs(step)).view(np.int64)) >> _BIN_SHIFT
        self._steady[only] += count * (count >= _STEADY_RUN)
        self._merge(only, np.array([count]), np.array([total]))
        return self

    def _merge(self, lowest: int, counts: NDArray[Any], sums: NDArray[Any]) -> None:
        used = np.flatnonzero(counts)
        self._bins, index = np.unique(np.append(self._bins, used + lowest), return_inverse=True)
        self._counts = np.bincount(index, np.append(self._counts, counts[used]))
        self._sums = np.bincount(index, np.append(self._sums, sums[used]))

    def _count_steady(self, steps: Floats, bins: NDArray[np.int64]) -> None:
        changes = np.flatnonzero(np.abs(np.diff(steps)) > STEP_TOLERANCE * steps[1:]) + 1
        lengths = np.diff(changes, prepend=0, append=len(steps))
        long = np.flatnonzero(lengths >= _STEADY_RUN)
        used, index = np.unique(bins[np.append(0, changes)[long]], return_inverse=True)
        counts = np.bincount(index, lengths[long]).astype(int)
        self._steady.update(dict(zip(used.tolist(), counts.tolist(), strict=True)))

    def changing(self) -> "ChangingStep | None":
        """The steps of a record that was kept at one step and later at another, or else None."""
        if len(self._steady) < 2:
            return None
        counts, lengths = self._counts, self._sums / self._counts
        steady = np.array([self._steady[each] for each in self._bins.tolist()]) * (lengths > 0)
        steps, usual = [], np.zeros(len(counts), dtype=bool)
        while steady.any():
            length = lengths[np.argmax(steady)]
            near = ~usual & (np.abs(lengths - length) <= STEP_TOLERANCE * length)
            count, steady = steady[near].sum(), steady * ~near
            share = max(count / counts.sum(), count * length / self._sums.sum())
            # Scattered gaps make a few steady runs by chance, but most of them stand alone.
            if share >= _LEAST_SHARE and 4 * count >= counts[near].sum():
                steps.append(float(self._sums[near].sum() / counts[near].sum()))
                usual |= near
        if len(steps) < 2 or counts[usual].sum() < _STEADY_SHARE * counts.sum():
            return None
        steps.sort()
        # The row before a gap stands for the longest of the steps that fits into the gap.
        fitting = np.append(0.0, steps)[np.searchsorted(steps, lengths)]
        observed = counts @ np.where(usual | (fitting == 0), lengths, fitting)
        return ChangingStep(tuple(steps), float(observed / counts.sum()))

    def grid(self) -> "Grid | None":
        """The grid that the rows lie on, or None if they come irregularly."""
        counts, total = self._counts, self._counts.sum()
        lengths = self._sums / counts
        median = lengths[np.searchsorted(np.cumsum(counts), total / 2)]
        usual = np.abs(lengths - median) <= STEP_TOLERANCE * median
        needed = max(total / 2, min(total, 3))  # two steps of a few may be alike by chance
        if counts[usual].sum() < needed or counts[lengths == 0].sum() >= total / 100:
            return None
        step = float(self._sums[usual].sum() / counts[usual].sum())
        gaps = counts * (~usual & (lengths > step))
        longest = min(_MOST_OUTAGES, np.ceil(gaps.sum() / 10))
        outages = np.diff(np.minimum(np.cumsum(gaps[::-1]), longest), prepend=0) @ lengths[::-1]
        is_even = np.count_nonzero(usual) == 1
        return Grid(step, not usual.all(), is_even, float(gaps.sum() / total), float(outages))


class ChangingStep(NamedTuple):
    steps: tuple[float, ...]  # ascending
    mean: float  # the observed time for each row


class Grid(NamedTuple):
    step: float
    has_gaps: bool
    is_even: bool  # unlike months, the usual steps are all of one length
    gap_share: float  # of the steps
    outages: float  # the total length of the few longest gaps


class Pattern(NamedTuple):
    """What the times of a record amount to."""

    per_year: float
    step: float  # in seconds: the usual one if there is one, and otherwise the mean
    is_regular: bool
    months: int = 0  # the step in months, if it is a whole number of them
    week: Week | None = None
    season: Season | None = None
    has_gaps: bool = False
    fill: float = 1.0  # the share of the schedule that has rows, apart from a few long outages
    steps: tuple[float, ...] = ()  # all of them, if the step changes along the record


def _counted(count: float, unit: str) -> str:
    number = f"{count:.0f}" if count >= 100 else f"{count:.3g}"
    return f"{number} {unit}{'s' * (number != '1')}"


def _duration(seconds: float) -> str:
    fitting = (unit for unit in ("day", "hour", "minute") if seconds >= 0.999 * _SECONDS_IN[unit])
    unit = next(fitting, "second")
    return _counted(seconds / _SECONDS_IN[unit], unit)


class Spacing:
    """The rate of a record's rows, from their times, which may arrive in chunks.

    Rows on a grid have the grid's rate, since gaps are time that was not observed. Nights,
    weekends, holidays and closed seasons are no gaps: a record of trading days has about 252 rows a
    year, and one of summer days 92. Irregular events have their mean rate over the whole record.
    Where the step changes along the record, the rate is the mean over the time that was observed.
    It holds a number for each day that has rows, and nothing for each row.

    Parameters
    ----------
    times : array_like, optional
        The first chunk, as for `update`.

    Examples
    --------
    >>> import numpy as np
    >>> from tailcore import dates
    >>> days = np.arange("2001", "2011", dtype="M8[D]")
    >>> spacing = dates.Spacing(days[np.is_busday(days)])
    >>> print(spacing, round(spacing.rate_per("year")), sep="; ")
    1 day apart, on 5 days of the week; 261
    """

    def __init__(self, times: Any = None) -> None:
        self._calendar: Calendar | None = Calendar()
        self._rows, self._stations = 0, 1
        self._origin = 0  # the second that `_earliest` and `_latest` count from
        self._earliest = self._latest = self._span = 0.0
        self._interleaved = False  # some chunk lay among the earlier ones
        self._steps, self._hours = Steps(), np.zeros(24, np.int64)
        self._days = Days(np.empty(0, np.int64), np.empty(0, np.int64))
        self._found: Pattern | None = None
        if times is not None:
            self.update(times)

    def update(self, times: Any) -> Self:
        """Take more dates or durations, in any order, and return self. NaT is left out.

        Include the times of rows whose value is missing.
        """
        stamps = times if isinstance(times, Stamps) else as_stamps(times)
        plain = stamps.fraction is None and stamps.offset is None and stamps.station is None
        step = even_step(stamps.seconds) if plain else 0
        if not step and stamps.missing.any():
            stamps = stamps.only(~stamps.missing)
        if not len(stamps.seconds):
            return self
        if not self._rows:
            self._calendar, self._origin = stamps.calendar, int(stamps.seconds[0])
        elif stamps.calendar != self._calendar:
            raise TypeError("times are of another kind or calendar than the earlier ones: pass one")
        if 0 < step <= DAY:
            self._add_even(int(stamps.seconds[0]), step, len(stamps.seconds))
        else:
            self._add(stamps)
        self._rows += len(stamps.seconds)
        self._found = None
        return self

    def _add(self, stamps: Stamps) -> None:
        elapsed, station = stamps.since(self._origin), stamps.station
        if station is None:
            steps = np.diff(elapsed)
            if steps.min(initial=0) < 0:
                steps = np.diff(np.sort(elapsed))
            self._join(float(elapsed.min()), float(elapsed.max()))
        else:
            order = np.lexsort((elapsed, station))
            steps = np.diff(elapsed[order])[np.diff(station[order]) == 0]
            self._stations, self._span = len(elapsed) - len(steps), self._span + float(steps.sum())
        self._steps.add(steps)
        self._count_rows(stamps.local // 3600, station)

    def _add_even(self, first: int, step: int, rows: int) -> None:
        """As `_add`, with no pass over the rows, for those that are `step` seconds apart."""
        span = step * (rows - 1)
        self._join(float(first - self._origin), float(first - self._origin + span))
        self._steps.add_alike(step, rows - 1, float(span))
        period = min(rows, DAY // gcd(step, DAY))  # after so many rows the times of day repeat
        hours = (first + step * np.arange(period)) // 3600 % 24
        self._hours += np.bincount(hours, minlength=24) * (rows // period)
        self._hours += np.bincount(hours[: rows % period], minlength=24)
        days = np.arange(first // DAY, (first + span) // DAY + 1)
        starts = np.maximum(-((first - days * DAY) // step), 0)
        self._days = self._days.merged(Days(days, np.diff(starts, append=rows)))

    def _count_rows(self, hours: NDArray[np.int64], station: NDArray[np.int64] | None) -> None:
        """Add rows to the counts by day and by hour of the day, given their hours since 1970."""
        days = hours // 24
        self._hours += np.bincount(hours - 24 * days, minlength=24)
        self._days = self._days.merged(Days.of(days, station))

    def _join(self, earliest: float, latest: float) -> None:
        """Count the step between a new chunk and those before it."""
        if self._rows:
            between = max(earliest - self._latest, self._earliest - latest)
            if between >= 0:
                self._steps.add(np.array([between]))
            self._interleaved |= between < 0
            earliest, latest = min(earliest, self._earliest), max(latest, self._latest)
        self._earliest, self._latest, self._span = earliest, latest, latest - earliest

    @property
    def _year(self) -> float:
        return (self._calendar or Calendar()).days_in_year * DAY

    def _grid(self) -> Grid | None:
        days, grid = self._days, self._steps.grid()
        if not self._interleaved:
            return grid
        # Steps within chunks that interleave are not the record's, but the days are still exact.
        if self._rows == len(days.keys):
            return Steps().add(np.diff(days.keys) * float(DAY)).grid()
        room = len(days.keys) * max(1.0, DAY / grid.step) if grid else 0
        return grid if self._rows <= 1.01 * room else None

    def _find_pattern(self) -> Pattern:
        calendar, year, grid = self._calendar, self._year, self._grid()
        mean_step = self._span / (self._rows - self._stations)
        other_grid = (
            grid and not grid.has_gaps and grid.is_even and abs(grid.step / year - 1) > 0.01
        )
        could_be_yearly = calendar is not None and mean_step > year / 2 and not other_grid
        if calendar is not None and could_be_yearly and schedule.is_yearly(self._days, calendar):
            return Pattern(1.0, year, is_regular=True, months=12)
        if grid is not None:
            pattern = self._on_grid(grid)
            # Closed seasons are among the longest gaps, and the rate allows for them already.
            closed = 1 - pattern.season.days * DAY / year if pattern.season else 0.0
            observed = self._span - max(0.0, grid.outages - closed * self._span)
            room = pattern.per_year * observed / year
            if grid.gap_share < _MANY_GAPS or self._rows >= LEAST_FILL * room:
                return pattern._replace(fill=self._rows / max(room, self._rows))
        step = mean_step if grid is None else grid.step
        season = None if calendar is None else schedule.find_season(self._days, calendar, None)
        if season is None:
            return Pattern(year / mean_step, step, is_regular=False)
        # The span from the first event to the last lacks one closed season to be whole years.
        span = self._span + self._stations * (year - season.days * DAY)
        return Pattern(self._rows * year / span, step, is_regular=False, season=season)

    def _with_changing_step(self, pattern: Pattern) -> Pattern:
        """The rate is then the rows over the time that they stand for."""
        if self._interleaved or (found := self._steps.changing()) is None:
            return pattern
        longest, year, calendar = found.steps[-1], self._year, self._calendar
        per_year = year / found.mean
        if calendar is not None:
            if longest < 6 * DAY and schedule.find_week(self._days, self._hours, longest):
                per_year = year * (self._rows - self._stations) / self._span
            elif season := schedule.find_season(self._days, calendar, longest):
                per_year *= season.days * DAY / year
        return pattern._replace(per_year=per_year, fill=1.0, steps=found.steps)

    def _on_grid(self, grid: Grid) -> Pattern:
        calendar, year, step = self._calendar, self._year, grid.step
        months = round(12 * step / year)
        misfit = abs(12 * step / year / max(months, 1) - 1)
        if misfit < (0.003 if grid.is_even else 0.03):
            step = months * year / 12
        else:
            months = 0
            if abs(step / DAY / max(round(step / DAY), 1) - 1) < 0.002:
                step = float(round(step / DAY) * DAY)  # a change of the clocks leaves a day a day
        per_year, week, season = 12 / months if months else year / step, None, None
        if calendar is not None and grid.has_gaps:
            if step < 6 * DAY and (week := schedule.find_week(self._days, self._hours, step)):
                per_year = week.total / 7 * year / DAY
            if season := schedule.find_season(self._days, calendar, step):
                per_year *= season.days * DAY / year
                per_year = float(round(per_year)) if months else per_year
        return Pattern(per_year, step, True, months, week, season, grid.has_gaps)

    def _pattern(self) -> Pattern:
        if not self._span:
            raise ValueError("the times are all equal, or missing, so they give no rate")
        if self._found is None:
            self._found = self._with_changing_step(self._find_pattern())
        return self._found

    def rate_per(self, unit: str = "year") -> float:
        """Rows per "year", "month", "week", "day", "hour", "minute" or "second" of the calendar."""
        unit = checks.choice("unit", unit, UNITS)
        if unit in _SECONDS_IN:
            return self._pattern().per_year / (self._year / _SECONDS_IN[unit])
        return self._pattern().per_year / (12 if unit == "month" else 1)

    @property
    def is_regular(self) -> bool:
        """Whether the rows lie on a grid, with or without gaps, or are yearly."""
        return bool(self._span) and self._pattern().is_regular

    @property
    def is_yearly(self) -> bool:
        """Whether there is one row a year, on any day of it. Years may be missing."""
        return bool(self._span) and self._pattern().months == 12

    def __str__(self) -> str:
        if not self._span:
            return "all at one time" if self._rows else "without times"
        per_year, step, is_regular, months, week, season, *_, steps = self._pattern()
        if steps:
            return f"{' or '.join(map(_duration, steps))} apart, in different parts of the record"
        if not is_regular:
            units = ("second", "minute", "hour", "day")
            unit = next((unit for unit in units if self.rate_per(unit) >= 1), "year")
            count = _counted(self.rate_per(unit), unit).split()[0]
            return f"irregular, about {count} {'an' if unit == 'hour' else 'a'} {unit}"
        if months:
            words = _counted(months, "month") if months % 12 else _counted(months / 12, "year")
        else:
            words = _duration(step)
        parts = [f"{words} apart"]
        if week is not None and 1 < week.rows.max() < 0.99 * DAY / step:
            parts.append(f"{week.rows.max():.0f} a day")
        if week is not None and not week.rows.all():
            days = max(int(np.count_nonzero(week.rows)), round(week.total / week.rows.max()))
            parts.append(f"on {_counted(days, 'day')} of the week")
        if season is not None:
            length = (per_year * months, "month") if months else (round(season.days), "day")
            parts.append(f"for {_counted(*length)} of the year")
        return ", ".join(parts)

    def __repr__(self) -> str:
        return f"<Spacing of {self._rows} rows: {self}>"

"""When each value of a series was observed: the way in to dates for the rest of the library."""

import datetime
import re
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailcore._base import checks
from tailcore._base.statuses import Explanation
from tailcore._base.types import Floats, Integers
from tailcore._series.spacing import LEAST_FILL, STEP_TOLERANCE, Spacing, Steps
from tailcore._times.date_text import AmbiguousDateError
from tailcore._times.order import Rows, order_of, time_order
from tailcore._times.stamps import Stamps, as_stamps, holds_times, levels_of, times_along

_SECONDS_IN = {"ms": 1e-3, "s": 1, "sec": 1, "second": 1, "min": 60, "minute": 60, "h": 3600}
_SECONDS_IN |= {"hour": 3600, "d": 86_400, "day": 86_400, "w": 604_800, "week": 604_800}
_MANY_REPEATS = 0.01  # as a share of the rows; fewer leave the grid, and so the rate, as it is
_FEW_DIFFER = 0.1  # of the share of other neighbours that differ


class Timeline:
    """The dates or durations of a record's rows, in any order. They are read when first needed."""

    def __init__(self, times: Any) -> None:
        self.times = times

    @cached_property
    def stamps(self) -> Stamps:
        try:
            stamps = as_stamps(self.times)
        except AmbiguousDateError as error:
            raise ValueError(
                f"the date {error.text!r} is ambiguous ({' or '.join(error.choices)}): convert the "
                f"dates first, with tailcore.dates.parse and its argument {error.argument}"
            ) from None
        if stamps.station is not None and (np.diff(stamps.seconds) > 0).all():
            # The other levels of one regular series, such as its year or weekday, are no stations.
            whole = stamps._replace(station=None)
            return whole if Spacing(whole).is_regular else stamps
        return stamps

    @cached_property
    def spacing(self) -> Spacing:
        return Spacing(self.stamps)

    @cached_property
    def _readable(self) -> Spacing | None:
        """For the questions that only shape a warning, and so must not raise."""
        try:
            return self.spacing
        except (TypeError, ValueError) as error:
            cause = error.__context__
        if not isinstance(cause, AmbiguousDateError) or cause.argument != "format":
            return None
        readings = [Spacing(as_stamps(self.times, format)) for format in cause.choices]
        return readings[0] if len(set(map(str, readings))) == 1 else None

    def rate_per(self, unit: str) -> float:
        """Rows per unit of the calendar, for one station if several are stacked."""
        return (self._readable or self.spacing).rate_per(unit)

    @property
    def is_yearly(self) -> bool:
        return self._readable is not None and self._readable.is_yearly

    @property
    def is_regular(self) -> bool:
        return self._readable is not None and self._readable.is_regular

    @property
    def spacing_in_words(self) -> str:
        """Completes "the rows are ..."."""
        return "dated in a way that is unclear" if self._readable is None else str(self._readable)

    def doubts_about_rate(self, series: Floats | None) -> dict[str, Explanation]:
        """Why the rate of these times may not be that of `series`, which is NaN where missing."""
        try:
            pattern = self.spacing._pattern()
        except (TypeError, ValueError):
            return {}
        if series is not None and len(series) != len(self.stamps.seconds):
            series = None
        if not pattern.is_regular:
            return {} if series is None else self._repeats(series)
        share, present = pattern.fill, np.ones(1, bool) if series is None else ~np.isnan(series)
        if share * present.mean() < LEAST_FILL and 1 < present.sum() < len(present):
            # Missing values are judged as absent rows would be, so a few outages do not count.
            kept = Spacing(self.stamps.only(present))
            if kept._span:
                share = kept._pattern().fill * kept.rate_per() / pattern.per_year
        if share >= LEAST_FILL or self.is_yearly:
            return {}
        words = Explanation(
            f"the values fill only {share:.0%} of their schedule, and the rate takes the rest for "
            "outages in which the same could have happened; if the values were selected, as for "
            f"one direction or season, there are {share * pattern.per_year:.4g} a year and not "
            f"{pattern.per_year:.4g}",
            "say which holds by passing rate=",
        )
        return {"sparse": words}

    def _repeats(self, series: Floats) -> dict[str, Explanation]:
        stamps, rows = self.stamps, order_of(self.stamps)
        if rows is not None:
            stamps, series = stamps.only(rows), series[rows]
        same_time = (np.diff(stamps.since(0)) == 0) & ~np.isnan(np.diff(series))
        same_value = np.diff(series) == 0
        count = np.count_nonzero(same_time & same_value)
        if count < max(2, _MANY_REPEATS * len(series)) or same_time.all():
            return {}
        # Events that share a date may share a value by chance, as often as others do.
        differing = np.mean(~same_value[same_time]), np.mean(~same_value[~same_time])
        if differing[0] >= _FEW_DIFFER * differing[1]:
            return {}
        words = Explanation(
            f"{count:,} of the {len(series):,} rows repeat the time and the value of another, and "
            "the rate counts each repeat as an event of its own",
            "drop the repeated rows",
        )
        return {"repeated rows": words}

    def complete_stamps(self, size: int) -> Stamps:
        """For work that must place every one of `size` rows in time."""
        stamps = self.stamps
        if len(stamps.seconds) != size:
            raise _wrong_shape(stamps.seconds.shape, size)
        if stamps.missing.any():
            raise _missing_times(stamps.missing)
        return stamps


def timeline_of_index(index: Any) -> Timeline | None:
    """The timeline of a pandas index, an xarray coordinate or an array, if it holds times."""
    return Timeline(index) if holds_times(index) else None


def timeline_along(x: Any, axis: int) -> Timeline | None:
    """The timeline of the dates that a pandas or xarray object carries along an axis, if any."""
    times = times_along(x, axis)
    return None if times is None else Timeline(times)


def rows_in_order(times: Any) -> Rows | None:
    """As `time_order`, but stacked stations come one after another."""
    if times is None or not (levels_of(times) and holds_times(times)):
        return time_order(times)
    return _by_station(Timeline(times).stamps)


def _by_station(stamps: Stamps) -> Rows | None:
    rows = order_of(stamps)
    if stamps.station is None:
        return rows
    positions = np.arange(len(stamps.station))[slice(None) if rows is None else rows]
    return positions[np.argsort(stamps.station[positions], kind="stable")]


def _wrong_shape(shape: tuple[int, ...], size: int) -> ValueError:
    return ValueError(f"times has shape {shape}: pass one time for each of {size} values")


def _missing_times(missing: NDArray[np.bool_]) -> ValueError:
    return ValueError(
        f"times has {missing.sum()} entries that are missing or are no dates, the first at "
        f"position {np.argmax(missing)}: drop those rows or fill in their times"
    )


class Elapsed(NamedTuple):
    """Times for measuring along a series: seconds for dates, or else the numbers' own unit.

    `times` is None if rows are simply counted. `rate` is rows per year for dates, and otherwise
    per unit. `rows` puts the rows in time order, and stacked stations one after another.
    """

    times: Floats | None = None
    dates: Timeline | None = None
    step: float = 1.0
    rate: float = 1.0
    rows: NDArray[np.intp] | None = None
    station: Integers | None = None

    def separations(self, positions: NDArray[np.intp]) -> Floats:
        """The time from each of these rows to the next: infinite from one station to another."""
        times = positions.astype(float) if self.times is None else self.times[positions]
        if self.station is None:
            return np.abs(np.diff(times))
        return np.where(np.diff(self.station[positions]), np.inf, np.abs(np.diff(times)))

    def span_of(self, run_length: object) -> tuple[float, float]:
        """A run length in the unit of `separations`, and the slack to allow when comparing."""
        slack = 1e-6 * self.step
        if (seconds := _seconds_in(run_length)) is not None:
            if self.dates is None:
                raise TypeError(
                    f"run_length={run_length!r} is a duration, but the series has no dates: "
                    "pass times=, or a number of steps"
                )
            span = seconds
        else:
            span = checks.real("run_length", run_length)
            if self.dates is not None:
                span, slack = span * self.step, STEP_TOLERANCE * self.step
        if not 0 <= span < np.inf:
            raise ValueError(f"run_length={run_length!r} is out of range: pass 0 or more")
        return span, slack


def _seconds_in(run_length: Any) -> float | None:
    """The length of a duration, or None for anything that may be a number."""
    if isinstance(run_length, str):
        match = re.fullmatch(r"(\d+(?:\.\d+)?) ?([a-z]+)", run_length.strip().lower())
        if match:
            unit = match[2] if len(match[2]) < 3 else match[2].removesuffix("s")
            if unit in _SECONDS_IN:
                return float(match[1]) * _SECONDS_IN[unit]
    elif isinstance(run_length, datetime.timedelta):
        return run_length.total_seconds()
    elif isinstance(run_length, np.timedelta64):
        if np.datetime_data(run_length.dtype)[0] not in ("Y", "M", "generic"):
            return float(run_length / np.timedelta64(1, "s"))
    elif hasattr(run_length, "freqstr"):  # an offset of pandas, whose text is such as "24h"
        with suppress(ValueError):
            return float(run_length.nanos) / 1e9
    else:
        return None
    raise ValueError(
        f'run_length={run_length!r} is not a fixed length of time: pass one such as "30min", '
        '"12h" or "2d", or a number of steps. Months and years differ in length, so give days'
    )


def _first_out_of_order(times: Floats, station: Integers | None) -> int | None:
    """The first row that goes against the direction of time. Newest first is in order too."""
    steps = np.diff(times) if station is None else np.diff(times) * (np.diff(station) == 0)
    if not steps.any():
        raise ValueError("times are all equal: pass the time of each observation")
    backwards = steps < 0 if steps.sum() >= 0 else steps > 0
    return int(np.argmax(backwards)) + 1 if backwards.any() else None


def _out_of_order(later: object, earlier: object) -> ValueError:
    return ValueError(f"times are out of order: {later} follows {earlier}. Sort by time first")


def _elapsed_numbers(times: Any, size: int) -> Elapsed:
    numbers = np.asarray(times)
    if numbers.shape != (size,):
        raise _wrong_shape(numbers.shape, size)
    if (missing := ~np.isfinite(numbers) | np.ma.getmask(times)).any():
        raise _missing_times(missing)
    numbers = numbers.astype(np.float64 if numbers.dtype.kind == "f" else np.int64, copy=False)
    elapsed = (numbers - numbers[0]).astype(np.float64, copy=False)
    if row := _first_out_of_order(elapsed, None):
        raise _out_of_order(numbers[row], numbers[row - 1])
    steps = Steps().add(np.abs(np.diff(elapsed)))
    grid, changing = steps.grid(), steps.changing()
    step = abs(float(elapsed[-1])) / (size - 1) if grid is None else grid.step
    return Elapsed(elapsed, step=step, rate=1 / (step if changing is None else changing.mean))


def elapsed_of(times: Any, size: int, *, sort: bool) -> Elapsed:
    """For a series of this size; None counts its rows. `sort`: dates may be in any order."""
    if times is None:
        return Elapsed()
    if not holds_times(times) and np.asarray(times).dtype.kind in "iuf":
        return _elapsed_numbers(times, size)
    timeline = Timeline(times)
    stamps, rows = timeline.complete_stamps(size), None
    if sort and isinstance(order := _by_station(stamps), np.ndarray):
        stamps = stamps.only(rows := order)
    elif stamps.station is not None:
        stamps = stamps.only(rows := np.argsort(stamps.station, kind="stable"))
    elapsed = stamps.since(int(stamps.seconds[0]))
    if row := _first_out_of_order(elapsed, stamps.station):
        raise _out_of_order(stamps.shown(row), stamps.shown(row - 1))
    pattern = timeline.spacing._pattern()
    return Elapsed(elapsed, timeline, pattern.step, pattern.per_year, rows, stamps.station)

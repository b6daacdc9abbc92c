"""When each value of a series was observed: the way in to dates for the rest of the library."""

import datetime
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailcore._base import checks
from tailcore._base.types import Floats, Integers
from tailcore._series.date_text import AmbiguousDateError
from tailcore._series.spacing import STEP_TOLERANCE, Spacing, Steps
from tailcore._series.stamps import Stamps, as_stamps, holds_times, levels_of, times_along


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


def rows_by_station(x: Any) -> NDArray[np.intp] | None:
    """For stations stacked in one series: the order of rows that puts one after another."""
    timeline = timeline_along(x, 0)
    if timeline is None or not levels_of(timeline.times):
        return None
    station = timeline.stamps.station
    return None if station is None else np.argsort(station, kind="stable")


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
    per unit. Stacked stations are taken one after another, in the order of `rows`.
    """

    times: Floats | None = None
    dated: bool = False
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
        if isinstance(run_length, datetime.timedelta | np.timedelta64):
            if not self.dated:
                raise TypeError(
                    f"run_length={run_length!r} is a duration, but the series has no dates: "
                    "pass times=, or a number of steps"
                )
            span = float(np.timedelta64(run_length, "us") / np.timedelta64(1, "s"))
        else:
            span = checks.real("run_length", run_length)
            if self.dated:
                span, slack = span * self.step, STEP_TOLERANCE * self.step
        if not 0 <= span < np.inf:
            raise ValueError(f"run_length={run_length!r} is out of range: pass 0 or more")
        return span, slack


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
    grid = Steps().add(np.abs(np.diff(elapsed))).grid()
    step = abs(float(elapsed[-1])) / (size - 1) if grid is None else grid.step
    return Elapsed(elapsed, step=step, rate=1 / step)


def elapsed_of(x: Any, times: Any, size: int) -> Elapsed:
    """The times given by `times`, else by the dates that `x` carries, else by position."""
    if times is None:
        if (timeline := timeline_along(x, 0)) is None:
            return Elapsed()
    elif not holds_times(times) and np.asarray(times).dtype.kind in "iuf":
        return _elapsed_numbers(times, size)
    else:
        timeline = Timeline(times)
    stamps, rows = timeline.complete_stamps(size), None
    if stamps.station is not None:
        stamps = stamps.only(rows := np.argsort(stamps.station, kind="stable"))
    elapsed = stamps.since(int(stamps.seconds[0]))
    if row := _first_out_of_order(elapsed, stamps.station):
        raise _out_of_order(stamps.shown(row), stamps.shown(row - 1))
    pattern = timeline.spacing._pattern()
    return Elapsed(elapsed, True, pattern.step, pattern.per_year, rows, stamps.station)

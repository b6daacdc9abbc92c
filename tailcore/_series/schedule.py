"""The hours, weekdays and season in which a record is kept, found from the days that have rows.

Absent rows are of two kinds. An outage is time that was not observed, and does not lower the
rate. A night, a weekend or a closed season comes round again and again, and does.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailcore._base.types import Floats, Integers
from tailcore._times.calendars import DAY, PLACES_IN_YEAR, Calendar, weekdays

LONGEST_HOLIDAY = 6  # working days in a row: the Chinese and Japanese exchanges close so long
_MOST_HOLIDAYS = 0.1  # as a share of working days; more absences than that are outages
_SHORTEST_CLOSED_SEASON = 20  # days
_YEAR_STARTS = np.add.outer(31 * np.arange(12), [0, 8, 15, 23]).ravel()  # places in the year
_STATION_SHIFT = 7 << 37  # whole weeks, and longer than any record


class Days(NamedTuple):
    """The distinct days that have rows, in order, and how many rows each has.

    The days of stacked stations follow each other in `keys`, far apart.
    """

    keys: Integers
    rows: Integers

    @classmethod
    def of(cls, days: Integers, station: Integers | None) -> "Days":
        keys = days if station is None else days + station * _STATION_SHIFT
        starts = np.flatnonzero(np.concatenate([[True], keys[1:] != keys[:-1]]))
        return cls(keys[starts], np.diff(starts, append=len(keys)))._tidied()

    def merged(self, other: "Days") -> "Days":
        return Days(*map(np.concatenate, zip(self, other, strict=True)))._tidied()

    def _tidied(self) -> "Days":
        if (self.keys[1:] > self.keys[:-1]).all():
            return self
        keys, index = np.unique(self.keys, return_inverse=True)
        return Days(keys, np.bincount(index, self.rows).astype(np.int64))

    @property
    def station(self) -> Integers:
        return (self.keys + _STATION_SHIFT // 2) // _STATION_SHIFT

    @property
    def day(self) -> Integers:
        return self.keys - self.station * _STATION_SHIFT


class Week(NamedTuple):
    """The rows that each weekday can be relied on to have, and a week's total less holidays."""

    rows: Floats
    total: float
    has_holidays: bool


class Season(NamedTuple):
    """The places in the year that a record covers, and how many days a year that makes."""

    is_open: NDArray[np.bool_]
    days: float


def is_yearly(days: Days, calendar: Calendar) -> bool:
    """Whether some start of the year gives most years one row, and hardly any two."""
    within = np.diff(days.station) == 0
    if not within.any() or np.median(np.diff(days.keys)[within]) < 180:
        return False
    years = (calendar.places_of(days.day) - _YEAR_STARTS[:, None]) // PLACES_IN_YEAR
    steps = np.diff(years, axis=1)[:, within]
    # Agencies now and then date a year's peak a few days outside that year.
    doubled = np.count_nonzero(steps == 0, axis=1) + days.rows.sum() - len(days.rows)
    return bool(((doubled <= 0.05 * within.sum()) & ((steps == 1).mean(axis=1) >= 0.5)).any())


def find_week(days: Days, hours: Integers, step: float) -> Week | None:
    """For rows on a grid of `step` seconds: their week, if it leaves out some hours or days."""
    weekday, span = weekdays(days.keys), int(days.keys[-1] - days.keys[0])
    present = np.bincount(weekday, minlength=7)
    is_open = present >= present.max() / 4
    weekend_only = is_open.tolist() == [True] * 5 + [False] * 2 and span >= 7
    steady = present.max() >= 4 and np.ptp(present[is_open]) <= 1 and not present[~is_open].any()
    if present.max() < 8 and not (steady or weekend_only):
        is_open[:] = True  # too few weeks to tell a habit from an outage
    hours_used = np.count_nonzero(hours >= hours.max() / 10)
    closes_daily = len(days.keys) >= 4 and hours_used < min(24, DAY / step) - 0.2
    if is_open.all() and not closes_daily:
        return None

    # Outages and half days only ever shorten a day, so a full day is judged from the longer ones.
    def full_day(rows: Integers) -> float:
        return float(np.sort(rows if len(rows) else days.rows)[-1 - len(rows) // 4])

    if present.max() < 4:
        rows = is_open * full_day(days.rows)
    else:
        rows = is_open * np.array([full_day(days.rows[weekday == day]) for day in range(7)])
    if is_open.all():
        return Week(rows, float(rows.sum()), has_holidays=False)
    # A weekday may be worked in some weeks only, as when summer time moves a day across midnight.
    worked = present / present.max()
    is_open = worked >= 0.8 if present.max() >= 4 else is_open
    sometimes, rows = float((rows * worked)[~is_open].sum()), rows * is_open
    working = days.keys[is_open[weekday]]
    rank = (working + 3) // 7 * is_open.sum() + np.cumsum(is_open)[weekdays(working)]
    absent = np.diff(rank) - 1
    share = len(working) / (len(working) + int(absent[absent <= LONGEST_HOLIDAY].sum()))
    holidays = share >= 1 - _MOST_HOLIDAYS
    return Week(rows, float(rows.sum()) * (share if holidays else 1.0) + sometimes, holidays)


def _closed_places(counts: Integers, shortest: float) -> tuple[NDArray[np.bool_], int] | None:
    """The long stretches of the year that have next to no rows, and the middle of the longest."""
    used = np.flatnonzero(counts > counts.max() / 10)
    gaps = np.diff(used, append=used[0] + PLACES_IN_YEAR)
    if gaps.max() <= shortest:
        return None
    places = np.arange(PLACES_IN_YEAR)
    latest = np.searchsorted(used, places, side="right") - 1
    middle = int(used[np.argmax(gaps)] + gaps.max() // 2)
    return (gaps[latest] > shortest) & (used[latest] != places), middle


def find_season(days: Days, calendar: Calendar, step: float | None) -> Season | None:
    """The part of the year that a record keeps to, if any. `step` is None for irregular events."""
    reach = max(1.0, (step or 0) / DAY)  # the days that one row stands for
    shortest = max(_SHORTEST_CLOSED_SEASON, 1.5 * reach)
    if np.diff(days.keys).max(initial=0) <= shortest - 3:
        return None
    day = days.day
    places = calendar.places_of(day)
    counts = np.bincount(places % PLACES_IN_YEAR, minlength=PLACES_IN_YEAR)
    if step is None:
        # Events at random leave a longer stretch of the year empty once in a thousand records.
        shortest = max(shortest, PLACES_IN_YEAR * (1 - (1e-3 / len(day)) ** (1 / len(day))))
    if (found := _closed_places(counts, shortest)) is None:
        return None
    closed, middle = found

    # From here on a year begins in the middle of the closed season, and strays are left out.
    kept = ~closed[places % PLACES_IN_YEAR]
    year, place = np.divmod(places[kept] - middle, PLACES_IN_YEAR)
    firsts = np.flatnonzero(np.r_[True, (np.diff(year) != 0) | (np.diff(days.station[kept]) != 0)])
    lasts = np.append(firsts[1:], len(year)) - 1
    opening, closing = place[firsts], place[lasts]
    alike = max(np.ptp(opening), np.ptp(closing)) <= 10
    if len(np.unique(year[firsts])) < (2 if alike else 3):
        return None
    if step is None:
        return Season(~closed, float(np.mean(~closed)) * calendar.days_in_year)

    closed = np.roll(closed, -middle)
    for _ in range(round(reach) - 1):  # a monthly row keeps its whole month open
        closed &= np.roll(closed, 1)
    breaks = np.cumsum(closed) * calendar.days_in_year / PLACES_IN_YEAR
    lengths = day[kept][lasts] - day[kept][firsts] + reach - (breaks[closing] - breaks[opening])
    usual = np.sort(lengths)[len(lengths) // 2]
    if usual < np.count_nonzero(~closed) / 2:
        return None  # campaigns at different times of the year
    full = np.abs(lengths - usual) <= 0.25 * usual
    closed[: int(np.median(opening[full]))] = True
    closed[int(np.median(closing[full]) + reach + 0.5) :] = True
    near = np.abs(lengths - usual) <= 0.12 * usual
    return Season(np.roll(~closed, middle), float(lengths[near].mean()))

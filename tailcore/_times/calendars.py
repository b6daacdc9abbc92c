"""Days and months in NumPy's calendar, or in one of cftime's, such as 360-day or noleap."""

from typing import NamedTuple

import numpy as np

from tailcore._base.forking import importing
from tailcore._base.types import Integers

DAY = 86_400
# A date's place in the year is 31 * month + day, counted from 0. Leap years do not move it.
PLACES_IN_YEAR = 12 * 31

_JANUARY_1970 = 12 * 1970
_FOUR_CENTURIES = 12 * 400
_FIXED_YEARS = {"360_day": 360, "noleap": 365, "365_day": 365, "all_leap": 366, "366_day": 366}


class Calendar(NamedTuple):
    """Days count from 1 January 1970 and months from January of the year 0.

    `name` is cftime's name for the calendar, or None for NumPy's.
    """

    name: str | None = None

    @property
    def days_in_year(self) -> float:
        return _FIXED_YEARS.get(self.name or "", 365.25)

    def first_days(self, months: Integers) -> Integers:
        """The day on which each month begins."""
        if self.name is None:
            return (months - _JANUARY_1970).astype("M8[M]").astype("M8[D]").astype(np.int64)
        with importing:
            from tailcore._containers.cftime import first_days

        # Some calendars have no year 0, so early months are found whole cycles of leap years later.
        cycles = np.maximum(0, -((months - 12) // _FOUR_CENTURIES))
        wanted = [12, 12 + _FOUR_CENTURIES, *(months + cycles * _FOUR_CENTURIES).tolist()]
        days = first_days(wanted, self.name)
        firsts: Integers = days[2:] - cycles * (days[1] - days[0])
        return firsts

    def months_of(self, days: Integers) -> tuple[Integers, Integers]:
        """The month that each day lies in, and how many days of that month come before it."""
        if self.name is None:
            months = days.astype("M8[D]").astype("M8[M]").astype(np.int64) + _JANUARY_1970
            return months, days - self.first_days(months)
        low, high = np.array([days.min(), days.max()]) * 12 / self.days_in_year
        margin = 2 + 1e-4 * max(-low, high)  # a Gregorian year is a little under 365.25 days
        table = np.arange(int(low - margin), int(high + margin) + 1) + _JANUARY_1970
        firsts = self.first_days(table)
        found = np.searchsorted(firsts, days, side="right") - 1
        return table[found], days - firsts[found]

    def places_of(self, days: Integers) -> Integers:
        """PLACES_IN_YEAR times the year, plus the place in the year."""
        months, before = self.months_of(days)
        return 31 * months + before


def weekdays(days: Integers) -> Integers:
    """Monday is 0."""
    return (days + 3) % 7

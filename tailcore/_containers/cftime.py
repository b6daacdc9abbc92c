"""The dates of cftime, in the calendars of climate models."""

from typing import Any

import cftime
import numpy as np
from numpy.typing import NDArray

from tailcore._containers.adapter import Adapter, Times


def first_days(months: list[int], calendar: str) -> NDArray[np.int64]:
    """The day since 1970 on which each month begins. Months count from January of the year 0."""
    dates = [cftime.datetime(m // 12, m % 12 + 1, 1, calendar=calendar) for m in months]
    return np.asarray(cftime.date2num(dates, "days since 1970-01-01", calendar), np.int64)


class CftimeAdapter(Adapter):
    def is_date(self, item: Any) -> bool:
        return True

    def dates(self, items: NDArray[Any]) -> Times:
        name = items[0].calendar
        if any(getattr(date, "calendar", None) != name for date in items):
            raise TypeError("times mixes calendars: convert them all to one")
        seconds = cftime.date2num(items, "seconds since 1970-01-01", name)
        return Times(np.asarray(seconds), calendar=name)


ADAPTER = CftimeAdapter()

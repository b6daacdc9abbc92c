"""The times of any library in one form: seconds since 1970, with their zone and calendar."""

import datetime
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailcore._base.types import Floats, Integers
from tailcore._containers import Level, Times, adapter_of, is_absent
from tailcore._core.select import even_step
from tailcore._times import date_text
from tailcore._times.calendars import Calendar

_MISSING = np.iinfo(np.int64).min  # NaT, as an integer
_TICKS_IN_SECOND = {unit: 1000**i for i, unit in enumerate(["ms", "us", "ns", "ps", "fs", "as"], 1)}
_CLOCK_LEVELS = {"hour": 3600, "minute": 60, "second": 1}
_CELLS_TRIED = 16


class Stamps(NamedTuple):
    """Whole seconds and their fractions are held apart, so that no span of time overflows."""

    seconds: Integers  # in UTC
    fraction: Floats | None = None
    offset: Integers | None = None  # seconds by which the local clock is ahead of UTC
    calendar: Calendar | None = Calendar()  # None for durations
    station: Integers | None = None  # where several records are stacked: which, counted from 0

    @property
    def missing(self) -> NDArray[np.bool_]:
        return np.equal(self.seconds, _MISSING)

    @property
    def local(self) -> Integers:
        """What the clock showed where the record was made."""
        return self.seconds if self.offset is None else self.seconds + self.offset

    def only(self, rows: Any) -> "Stamps":
        parts: list[Any] = [part[rows] if isinstance(part, np.ndarray) else part for part in self]
        return Stamps(*parts)

    def since(self, second: int) -> Floats:
        whole = (self.seconds - second).astype(np.float64)
        return whole if self.fraction is None else whole + self.fraction

    def shown(self, row: int) -> str:
        second = int(self.local[row])
        if self.calendar is None:
            return str(datetime.timedelta(seconds=second))
        (month,), (before,) = self.calendar.months_of(np.array([second // 86_400]))
        clock = f" {datetime.timedelta(seconds=second % 86_400)}" if second % 86_400 else ""
        return f"{month // 12:04}-{month % 12 + 1:02}-{before + 1:02}{clock}"


def _from_numpy(times: NDArray[Any]) -> Stamps:
    calendar = Calendar() if times.dtype.kind == "M" else None
    unit, multiple = np.datetime_data(times.dtype)
    if unit not in _TICKS_IN_SECOND:
        whole = times.astype(f"{times.dtype.kind}8[s]", copy=False)
        return Stamps(whole.view(np.int64), calendar=calendar)
    ticks = times.astype(times.dtype.newbyteorder("="), copy=False).view(np.int64)
    if multiple == 1 and (step := even_step(ticks)):
        first, fraction = divmod(int(ticks[0]), _TICKS_IN_SECOND[unit])
        step, rest_of_step = divmod(step, _TICKS_IN_SECOND[unit])
        if not fraction and not rest_of_step:  # counting is far quicker than dividing each
            return Stamps(np.arange(first, first + step * len(ticks), step), calendar=calendar)
    missing, ticks = ticks == _MISSING, ticks if multiple == 1 else ticks * multiple
    seconds = ticks // _TICKS_IN_SECOND[unit]
    rest = ticks - seconds * _TICKS_IN_SECOND[unit]
    seconds[missing], rest[missing] = _MISSING, 0
    return Stamps(seconds, rest / _TICKS_IN_SECOND[unit] if rest.any() else None, None, calendar)


def _zoned(utc: Any, local: Any) -> Stamps:
    stamps = _from_numpy(np.asarray(utc))
    offset = _from_numpy(np.asarray(local)).seconds - stamps.seconds
    return stamps._replace(offset=offset if offset.any() else None)


def _from_text(cells: NDArray[Any], format: str | None) -> Stamps:
    utc, local = (date_text.parse(cells, format, utc=utc) for utc in (True, False))
    return _zoned(utc, local)


def _from_python(values: NDArray[Any]) -> Stamps:
    if (adapter := adapter_of(values[0])).is_date(values[0]):
        return _from_times(adapter.dates(values), None)
    durations = isinstance(values[0], datetime.timedelta | np.timedelta64)
    kinds = (datetime.timedelta, np.timedelta64) if durations else (datetime.date, np.datetime64)
    for value in values:
        if not isinstance(value, kinds):
            raise TypeError(f"times holds the object {value!r}: pass only dates or only durations")
    if all(getattr(value, "tzinfo", None) is None for value in values):
        return _from_numpy(values.astype("m8[us]" if durations else "M8[us]"))
    if any(getattr(value, "tzinfo", None) is None for value in values):
        raise TypeError("times has dates with and without a time zone: give them all one")
    local = np.array([value.replace(tzinfo=None) for value in values], dtype="M8[us]")
    return _zoned(local - np.array([value.utcoffset() for value in values], "m8[us]"), local)


def _from_objects(values: NDArray[Any], format: str | None) -> Stamps:
    present = np.array([not is_absent(value) for value in values], dtype=bool)
    if not present.any():
        return Stamps(np.full(len(values), _MISSING))
    if isinstance(values[np.argmax(present)], str | bytes):
        return _from_text(values, format)
    found = _from_python(values[present])
    return _blanked(found.only(np.cumsum(present) - 1), ~present)


def _blanked(stamps: Stamps, missing: NDArray[np.bool_]) -> Stamps:
    return stamps._replace(seconds=np.where(missing, _MISSING, stamps.seconds))


def _time_level(levels: Sequence[Level]) -> Level | None:
    """Dates are preferred to durations, and then the level with the most distinct times."""
    timed = [level for level in levels if holds_times(level.labels)]
    return max(timed, key=lambda one: (one.labels.dtype.kind != "m", len(one.labels)), default=None)


def _clock_level(level: Level) -> Floats | None:
    """The seconds that a level adds to the dates of another, as in an index of (date, hour)."""
    seconds: Any = None
    labels, name = level.labels, str(level.name).lower()
    if labels.dtype.kind == "m":
        seconds = np.asarray(labels) / np.timedelta64(1, "s")
    elif labels.dtype.kind in "iu" and name in _CLOCK_LEVELS:
        seconds = labels.astype(float) * _CLOCK_LEVELS[name]
    elif len(labels) and isinstance(labels[0], datetime.time):
        seconds = [3600 * time.hour + 60 * time.minute + time.second for time in labels]
    return None if seconds is None else np.asarray(seconds, dtype=np.float64)


def station_levels(levels: Sequence[Level]) -> list[Level]:
    """The levels of a stacked index that are no part of the time."""
    time = _time_level(levels)
    return [level for level in levels if level is not time and _clock_level(level) is None]


def _from_levels(levels: Sequence[Level], format: str | None) -> Stamps:
    if (time := _time_level(levels)) is None:
        raise TypeError("times is a MultiIndex with no level of dates: pass the dates")
    stamps = as_stamps(time.labels, format).only(time.codes)
    missing = (time.codes < 0) | stamps.missing
    for level in levels:
        if level is time or (seconds := _clock_level(level)) is None:
            continue
        added = seconds[level.codes]
        whole = np.floor(np.nan_to_num(added))
        fraction = added - whole + (0 if stamps.fraction is None else stamps.fraction)
        stamps = stamps._replace(seconds=stamps.seconds + whole.astype(np.int64), fraction=fraction)
        missing |= level.codes < 0
    station = np.zeros(len(missing), np.int64)
    for level in station_levels(levels):
        joined = station * (len(level.labels) + 1) + level.codes + 1
        station = np.unique(joined, return_inverse=True)[1].astype(np.int64)
    # A level that has a new label for nearly every row names events or years, not stations.
    stacked = 1 < station.max(initial=0) + 1 <= len(station) / 2
    return _blanked(stamps, missing)._replace(station=station if stacked else None)


def _as_index(times: Any) -> Any:
    return adapter_of(times).as_index(times)


def levels_of(times: Any) -> Sequence[Level]:
    """The levels of a stacked index; none of any other."""
    index = _as_index(times)
    return adapter_of(index).levels(index)


def _from_times(times: Times, format: str | None) -> Stamps:
    array = times.values
    if array.ndim != 1:
        raise ValueError(f"times has shape {array.shape}: pass a vector")
    if times.calendar is not None:
        whole = np.floor(array).astype(np.int64)
        stamps = Stamps(whole, array - whole, calendar=Calendar(times.calendar))
    elif array.dtype.kind in "Mm":
        stamps = _from_numpy(array) if times.local is None else _zoned(array, times.local)
    elif array.dtype.kind == "O":
        stamps = _from_objects(array, format)
    elif array.dtype.kind in "UST":
        stamps = _from_text(array, format)
    elif array.dtype.kind in "iu" and _are_compact_dates(array):
        stamps = _from_numpy(date_text.parse(array, "year-first"))
    else:
        raise TypeError(f"times has dtype {array.dtype}: pass dates or durations")
    return stamps if times.mask is None else _blanked(stamps, times.mask)


def as_stamps(times: Any, format: str | None = None) -> Stamps:
    """A vector of dates or durations. `format` settles dates that are text."""
    index = _as_index(times)
    if levels := levels_of(index):
        return _from_levels(levels, format)
    return _from_times(adapter_of(index).times(index), format)


def _reads_as_dates(cells: list[Any]) -> bool:
    """Labels such as "1990" or "01646500" are not taken for dates, but "19900101" is."""
    texts = [cell.decode(errors="replace") if isinstance(cell, bytes) else cell for cell in cells]
    texts = [str(text) for text in texts]
    if not date_text.is_date(texts[0]) and not (
        texts[0].isdigit() and len(texts[0]) in (8, 12, 14)
    ):
        return False
    orders = date_text.FORMATS[2:3] if texts[0].isdigit() else date_text.FORMATS[:3]
    readings = (date_text.parse(texts, order, first_year=1950) for order in orders)
    return any(np.isnat(dates).mean() <= 0.2 for dates in readings)


def _are_compact_dates(index: Any) -> bool:
    """Whether whole numbers are all dates such as 19900131, as a table's reader leaves them."""
    if adapter_of(index).is_numbering(index) or (numbers := np.asarray(index)).size < 2:
        return False
    digits = str(numbers[0])
    if len(digits) not in (8, 12, 14) or not "1500" <= digits < "2500":
        return False
    for part in (numbers[:: max(1, len(numbers) // _CELLS_TRIED)], numbers):
        if np.isnat(dates := date_text.parse(part, "year-first")).any():
            return False
    # Within one month they might as well be serial numbers.
    return bool(dates.min().astype("M8[M]") < dates.max().astype("M8[M]"))


def holds_times(index: Any) -> bool:
    """Whether these labels are dates or durations, judged by their type and a few of them."""
    kind = getattr(getattr(index, "dtype", None), "kind", "O")
    if kind in "fbc" or index is None or getattr(index, "ndim", 1) != 1:
        return False
    if kind in "Mmiu":
        return kind in "Mm" or _are_compact_dates(index)
    if (own := _as_index(index)) is not index:
        return holds_times(own)
    if levels := levels_of(index):
        return _time_level(levels) is not None
    if not hasattr(index, "__len__"):
        return False
    rows = range(0, len(index), max(1, len(index) // _CELLS_TRIED))
    cells = (cell for row in rows if not isinstance(cell := index[row], tuple | np.ndarray))
    plain = (cell.as_py() if hasattr(cell, "as_py") else cell for cell in cells)  # Arrow's scalars
    present = (cell for cell in plain if not is_absent(cell))
    first = next(present, None)
    if isinstance(first, str | bytes):
        return any(map(str.isdigit, str(first))) and _reads_as_dates([first, *present])
    if type(first) is int and isinstance(index, list | tuple):
        return holds_times(np.asarray(index)) if np.asarray(index).dtype.kind == "i" else False
    kinds = datetime.date | datetime.timedelta | np.datetime64 | np.timedelta64
    return isinstance(first, kinds) or adapter_of(first).is_date(first)


def times_along(x: Any, axis: int) -> Any:
    """The dates that a labelled container carries along an axis, or None."""
    return next(filter(holds_times, adapter_of(x).indexes(x, axis)), None)

"""Which block each row belongs to, and how much of each block the rows cover."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailcore._base.types import Floats, Integers
from tailcore._core.select import even_step
from tailcore._series.schedule import LONGEST_HOLIDAY, Week
from tailcore._series.spacing import STEP_TOLERANCE, Pattern
from tailcore._series.timeline import Timeline
from tailcore._times.calendars import DAY, PLACES_IN_YEAR, Calendar, weekdays
from tailcore._times.order import order_of
from tailcore._times.stamps import Stamps

MONTHS_IN = {"year": 12, "season": 3, "month": 1}
_LEAP_DAY = 31 + 28  # the place in the year of 29 February

Flags = NDArray[np.bool_]


class Layout(NamedTuple):
    """`of_row` has each row's block, and the other arrays have an entry for each block.

    `of_row` is None if the rows stand in the order of their blocks. Stacked stations have blocks of
    their own, one station after another.
    """

    of_row: Integers | None
    labels: NDArray[Any]
    rows: Integers
    share: Floats  # how much of the block its rows cover; NaN if the record was not kept then
    station: Integers | None = None
    starts: NDArray[Any] | None = None
    per_year: float | None = None


def blocks_of_rows(length: int, size: int, timeline: Timeline | None) -> Layout:
    """Blocks of `size` rows each, from the earliest row on."""
    stamps = None if timeline is None else timeline.complete_stamps(length)
    of_row, station = np.arange(length) // size, None
    labels = np.arange(-(-length // size))
    in_time = np.arange(0 if stamps is None else length)
    if stamps is not None and (earliest_first := order_of(stamps)) is not None:
        in_time = in_time[earliest_first]
        of_row[in_time] = of_row.copy()
    if stamps is not None and stamps.station is not None:
        order = in_time[np.argsort(stamps.station[in_time], kind="stable")]
        lengths = np.bincount(stamps.station)
        counts = -(-lengths // size)
        firsts, station = np.cumsum(counts) - counts, np.repeat(np.arange(len(counts)), counts)
        within = np.arange(length) - np.repeat(np.cumsum(lengths) - lengths, lengths)
        of_row[order] = np.repeat(firsts, lengths) + within // size
        labels = np.arange(len(station)) - firsts[station]
    rows = np.bincount(of_row)
    layout = Layout(of_row, labels, rows, rows / size, station)
    if timeline is None or stamps is None:
        return layout
    if stamps.calendar is not None:
        return layout._replace(per_year=timeline.rate_per("year") / size)
    if station is not None:
        return layout
    return layout._replace(starts=np.rint(stamps.since(0)[in_time[::size]] * 1e9).astype("m8[ns]"))


class _Record(NamedTuple):
    """A dated record on its blocks' edges, which are the same for every station."""

    stamps: Stamps
    calendar: Calendar
    pattern: Pattern
    station: Integers
    months: Integers  # in which each block begins, and then the one after the last block
    edges: Integers  # the same as days
    rows: Integers  # by station and block
    in_order: bool  # there is one station, and its clock never goes back

    def per_block(self, by_day: NDArray[Any]) -> Floats:
        sums: Floats = np.add.reduceat(by_day, self.edges[:-1] - self.edges[0], -1, np.float64)
        return sums

    def rows_by_day(self) -> Integers:
        width = int(self.edges[-1] - self.edges[0])
        cells = self.station * width + self.stamps.local // DAY - self.edges[0]
        return np.bincount(cells, minlength=len(self.rows) * width).reshape(-1, width)

    def own_blocks(self) -> Flags:
        """By station: the blocks from the first that has a row to the last."""
        filled = self.rows > 0
        before, after = (np.logical_or.accumulate(f, axis=1) for f in (filled, filled[:, ::-1]))
        own: Flags = before & after[:, ::-1]
        return own


def _open_days(record: _Record) -> Flags:
    """The days that lie in the record's season. Leap days do not if it always leaves them out."""
    days, season = np.arange(record.edges[0], record.edges[-1]), record.pattern.season
    if season is None and not record.pattern.has_gaps:
        return np.ones(len(days), bool)
    places = record.calendar.places_of(days) % PLACES_IN_YEAR
    is_open = np.ones(len(days), bool) if season is None else season.is_open[places]
    leap_days = np.flatnonzero(places == _LEAP_DAY)
    if record.pattern.has_gaps and record.pattern.step <= DAY and record.pattern.week is None:
        seen = record.rows_by_day().sum(axis=0) > 0
        skipped = seen[leap_days - 1] & ~seen[leap_days]
        if np.count_nonzero(skipped) >= 2 and not seen[leap_days].any():
            is_open[leap_days] = False
    return is_open


def _slots_on_grid(record: _Record) -> Floats:
    """By station and block: how many rows there would be if none were absent."""
    stamps, pattern, station = record.stamps, record.pattern, record.station
    lengths = record.rows.sum(axis=1, keepdims=True)
    if record.in_order and not pattern.has_gaps:
        # Each row is then the next slot, and only those beside an edge need a look.
        firsts = np.append(0, np.cumsum(record.rows))
        near = np.unique(np.clip([firsts - 1, firsts], 0, len(station) - 1))
        stamps, station, lengths = stamps.only(near), station[near], np.array([[len(near)]])
    else:
        near = np.arange(len(station))
    # Steps are measured in elapsed time, and the way to a block's edge by the local clock.
    if pattern.months:
        elapsed = record.calendar.months_of(stamps.local // DAY)[0] - record.months[0]
        clock, edges, step = elapsed, record.months - record.months[0], float(pattern.months)
    elif pattern.step >= DAY:
        elapsed = stamps.local // DAY - record.edges[0]
        clock, edges, step = elapsed, record.edges - record.edges[0], pattern.step / DAY
    else:
        elapsed = stamps.since(int(record.edges[0]) * DAY)
        clock = elapsed if stamps.offset is None else elapsed + stamps.offset
        edges, step = (record.edges - record.edges[0]) * DAY, pattern.step
    if stamps.station is not None or (elapsed[1:] < elapsed[:-1]).any():
        order = np.lexsort((elapsed, station))
        elapsed, clock, station = elapsed[order], clock[order], station[order]
    shifts = np.arange(len(record.rows))[:, None] * (2 * edges[-1])
    clock, edges = clock if stamps.station is None else clock + shifts[station, 0], edges + shifts

    # Number the grid's slots along the rows, and then find the first slot after each edge.
    slot = near.astype(np.float64)
    if pattern.has_gaps:
        slot[1:] = np.cumsum(np.maximum(np.rint(np.diff(elapsed) / step), 1))
    stops = np.cumsum(lengths, axis=0)
    found = np.searchsorted(clock, edges)
    after, before = np.minimum(found, stops - 1), np.maximum(found - 1, stops - lengths)
    ahead, behind = (clock[after] - edges) / step, (edges - clock[before]) / step
    # Steps of 10 or 11 days, or a clock that jitters, must not leave room for one more row.
    slack = 1e-6 if step.is_integer() and pattern.step >= DAY else STEP_TOLERANCE
    from_after = slot[after] - np.floor(ahead + 1e-6)
    from_before = slot[before] + np.maximum(np.ceil(behind - slack), 1)
    inside = np.clip(
        np.where(ahead <= behind, from_after, from_before), slot[before] + 1, slot[after]
    )
    first = np.where(found == stops, from_before, np.where(found == before, from_after, inside))
    slots: Floats = np.diff(first, axis=1)
    return slots


def _share_on_grid(record: _Record, is_open: Flags) -> Floats:
    slots, pattern = _slots_on_grid(record), record.pattern
    if not is_open.all():
        open_days = record.per_block(is_open)
        # A season may begin before the clocks go forward and end after it.
        offset = record.stamps.offset
        lost = 0 if offset is None or pattern.step >= DAY else min(3600, int(np.ptp(offset)))
        room = np.floor((open_days * DAY - lost) / pattern.step + (0.5 if pattern.months else 1e-6))
        slots = np.where(open_days < np.diff(record.edges), np.minimum(slots, room), slots)
    return _ratio(record.rows, np.maximum(slots, record.rows))


def _ratio(part: NDArray[Any], whole: NDArray[Any]) -> Floats:
    ratio: Floats = np.divide(part, whole, out=np.full(part.shape, np.nan), where=whole > 0)
    return ratio


def _absences(record: _Record, seen: Flags, counted: Flags) -> tuple[Floats, Floats]:
    """For each day, the length of the run of `counted` days without rows that it lies in.

    The first result is the whole run, which is infinite before the first row and after the last.
    The second is the part of it in the day's own block, and is infinite if that block is empty.
    """
    rank, days = np.cumsum(counted, dtype=np.float64), np.diff(record.edges)
    latest = np.maximum.accumulate(np.where(seen & counted, rank, -np.inf), axis=1)
    coming = np.minimum.accumulate(np.where(seen & counted, rank, np.inf)[:, ::-1], axis=1)[:, ::-1]
    at_edges = np.append(0, rank)[record.edges - record.edges[0]]
    opening, closing = np.repeat(at_edges[:-1], days), np.repeat(at_edges[1:], days)
    inside = np.minimum(coming, closing + 1) - np.maximum(latest, opening) - 1
    return coming - latest - 1, np.where(np.repeat(record.rows > 0, days, axis=1), inside, np.inf)


def _share_of_working_time(record: _Record, is_open: Flags, week: Week) -> Floats:
    rows = record.rows_by_day()
    usual = is_open * week.rows[weekdays(np.arange(record.edges[0], record.edges[-1]))]
    expected = np.maximum(rows, usual)
    if week.has_holidays:
        whole, inside = _absences(record, rows > 0, usual > 0)
        # The record's own holidays say how long an absence at the edge of a block may be.
        longest = whole[whole <= LONGEST_HOLIDAY].max(initial=0)
        expected = np.where((rows > 0) | (inside <= longest), rows, usual)
    return _ratio(record.rows, record.per_block(expected))


def _share_of_events(record: _Record, is_open: Flags) -> Floats:
    """Time without events counts as observed, unless it lasts too long to be chance."""
    seen = record.rows_by_day() > 0
    whole, inside = _absences(record, seen, is_open)
    # A run of 3 times the mean has a chance of 5%. Of n runs, one of log(n) + 7 times has 0.1%.
    unlikely = np.log(np.count_nonzero(seen)) + 7
    lengths = whole[np.isfinite(whole) & is_open & ~seen]
    # Outages must not lengthen the mean. A run of k days is in `lengths` k times, hence the 1 / k.
    lengths = lengths[lengths <= 3 * unlikely * (1 + len(lengths) / np.count_nonzero(seen))]
    mean = len(lengths) / float(np.sum(1 / lengths)) if len(lengths) else 0.0
    observed = (inside <= 3 * mean) | (whole <= unlikely * mean)
    counted = is_open | seen
    return _ratio(record.per_block(counted & (observed | seen)), record.per_block(counted))


def _blocks_in_year(record: _Record, share: Floats, length: int) -> float:
    """How many blocks a year have a maximum, given that the record is running."""
    kinds = 12 // length
    if record.pattern.season is not None:
        filled = np.bincount(np.nonzero(record.rows)[1] % kinds)
        kinds = int(np.count_nonzero(filled >= filled.max() / 2))
    whole = share == 1
    if record.pattern.is_regular or not (record.rows[whole] > 0).any():
        return float(kinds)
    return kinds * float(np.mean(record.rows[whole] > 0))


def blocks_of_dates(length: int, timeline: Timeline, block: str, start_month: int) -> Layout:
    """Years, seasons or months of the record's own calendar and time zone."""
    stamps, span = timeline.complete_stamps(length), MONTHS_IN[block]
    if (calendar := stamps.calendar) is None:
        raise TypeError(f"block={block!r} needs dates, and the times are durations: pass dates")
    pattern = timeline.spacing._pattern()
    if pattern.is_regular and pattern.step > (1 + STEP_TOLERANCE) * span * 30.5 * DAY:
        raise ValueError(
            f"the rows are {timeline.spacing}, which is longer than a {block}: fit them as they are"
        )
    local = stamps.local
    in_order = stamps.station is None and bool(even_step(local) or (local[1:] >= local[:-1]).all())
    extent = local[[0, -1]] if in_order else np.array([local.min(), local.max()])
    ends = calendar.months_of(extent // DAY)[0]
    first, last = (ends - (start_month - 1)) // span
    months = np.arange(first, last + 2) * span + (start_month - 1)
    edges, count = calendar.first_days(months), len(months) - 1
    station = np.broadcast_to(np.int64(0), length) if stamps.station is None else stamps.station
    stations = 1 if stamps.station is None else int(station.max()) + 1
    if in_order:  # the rows then need no look-up each
        of_row, rows = None, np.diff(np.searchsorted(local, edges * DAY))[None]
    else:
        of_day = np.repeat(np.arange(count), np.diff(edges))
        of_row = of_day[local // DAY - edges[0]] + station * count
        rows = np.bincount(of_row, minlength=stations * count).reshape(stations, count)

    record = _Record(stamps, calendar, pattern, station, months, edges, rows, in_order)
    if pattern.months == 12:
        share = (rows > 0).astype(np.float64)
    elif not pattern.is_regular:
        share = _share_of_events(record, _open_days(record))
    elif pattern.week is not None:
        share = _share_of_working_time(record, _open_days(record), pattern.week)
    else:
        share = _share_on_grid(record, _open_days(record))
    share[~record.own_blocks()] = np.nan
    starts = np.tile((months[:-1] - 12 * 1970).astype("M8[M]"), stations)
    return Layout(
        of_row=of_row,
        labels=np.tile((months[1:] - 1) // 12, stations) if block == "year" else starts,
        rows=rows.ravel(),
        share=share.ravel(),
        station=None if stamps.station is None else np.repeat(np.arange(stations), count),
        starts=starts if stamps.station is None else None,
        per_year=_blocks_in_year(record, share, span),
    )

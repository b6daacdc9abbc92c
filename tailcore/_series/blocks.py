"""The largest value of each year, season or month, with the incomplete blocks set aside."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tailcore._base import checks
from tailcore._base.reporting import warn
from tailcore._base.types import Floats, Tail
from tailcore._containers import (
    adapter_of,
    as_numbers,
    bare,
    duration_unit,
    is_lazy,
    unit_of,
    with_unit,
)
from tailcore._data.labels import sample_axes
from tailcore._data.observations import Observations
from tailcore._series.block_layout import MONTHS_IN, Layout, blocks_of_dates, blocks_of_rows
from tailcore._series.block_totals import lazy_totals_of, totals_of
from tailcore._series.clusters import values_and_times
from tailcore._series.timeline import Timeline, timeline_along
from tailcore._times.stamps import levels_of, station_levels

_BLOCKS_NAMED = 3  # in a warning


@dataclass(frozen=True)
class _Screen:
    """Tells complete blocks from the others, given the totals of `totals_of`."""

    layout: Layout
    axis: int
    sign: float
    min_coverage: float
    dtype: np.dtype[Any]

    def coverage(self, counts: Floats) -> Floats:
        """`counts`, like every array in this class but the totals, has its blocks last."""
        rows = self.layout.rows
        return self.layout.share * np.where(rows > 0, counts / np.maximum(rows, 1), 1.0)

    def kept(self, counts: Floats) -> NDArray[np.bool_]:
        return (counts > 0) & (self.coverage(counts) >= self.min_coverage - 1e-12)

    def _typed(self, largest: Floats, present: NDArray[np.bool_]) -> NDArray[Any]:
        values = np.where(present, largest if self.sign > 0 else 0.0 - largest, np.nan)
        if self.dtype.kind != "m":
            return values.astype(self.dtype, copy=False)
        ticks = np.nan_to_num(values).astype(np.int64).view(self.dtype)
        return np.where(present, ticks, np.timedelta64("NaT"))

    def dropped(self, totals: Floats, *, only_filled: bool = False) -> np.recarray[Any, Any]:
        blocks = len(self.layout.rows)
        largest, counts = np.moveaxis(totals, self.axis + 1, -1).reshape(2, -1, blocks)
        kept = self.kept(counts)
        listed = ~kept & ((counts > 0) if only_filled else ~np.isnan(self.layout.share))
        where = slices, block = np.nonzero(listed)
        large = np.zeros(len(block), bool)
        if (filled := counts[where] > 0).any():
            # A value is large if it would be among the most extreme tenth of its slice's maxima.
            ranked = np.sort(np.where(kept, largest, -np.inf), axis=1)
            tenth = ranked[np.arange(len(ranked)), -np.maximum(-(-kept.sum(axis=1) // 10), 1)]
            large = filled & (largest[where] > tenth[slices])
        fields = {
            "label": self.layout.labels[block],
            "slice": slices if self.layout.station is None else self._with_station(slices, block),
            "count": counts[where].astype(np.int64),
            "coverage": self.coverage(counts)[where],
            "value": self._typed(largest[where], filled),
            "large": large,
        }
        table = np.empty(len(block), [(name, field.dtype) for name, field in fields.items()])
        for name, field in fields.items():
            table[name] = field
        return table.view(np.recarray)

    def _with_station(self, slices: NDArray[np.intp], block: NDArray[np.intp]) -> NDArray[Any]:
        station = np.asarray(self.layout.station)
        numbered: NDArray[Any] = slices * (station[-1] + 1) + station[block]
        return numbered

    def values(self, totals: Floats, shown: NDArray[np.intp]) -> NDArray[Any]:
        """The maxima of the `shown` blocks, NaN where dropped, with a warning if need be."""
        self._warn_of(self.dropped(totals, only_filled=True))
        largest, counts = np.moveaxis(totals, self.axis + 1, -1)
        return np.moveaxis(self._typed(largest, self.kept(counts))[..., shown], -1, self.axis)

    def _warn_of(self, dropped: np.recarray[Any, Any]) -> None:
        large = dropped[dropped["large"]]
        if not len(large):
            return
        worst = large[np.argsort(-self.sign * large["value"].astype(float))[:_BLOCKS_NAMED]]
        named = ", ".join(
            f"{label} ({value if self.dtype.kind == 'm' else format(value, '.6g')}, "
            f"{np.floor(1000 * coverage) / 10:g}% observed)"
            for label, value, coverage in zip(
                worst["label"], worst["value"], worst["coverage"], strict=True
            )
        )
        blocks = "an incomplete block" if len(large) == 1 else f"{len(large)} incomplete blocks"
        warn(
            f"{blocks} held {'one' if len(large) == 1 else 'some'} of the most extreme values, "
            f"which a fit will not see: {named}{' and more' * (len(large) > _BLOCKS_NAMED)}",
            status="dropped maximum",
            advice="pass a lower min_coverage to keep such blocks; .dropped lists them all",
        )


class BlockMaxima(Observations):
    """The result of `block_maxima`. Pass it wherever `x` goes.

    For these data ``method="auto"`` means the GEV, and a return period is in years if the series
    had dates.

    Attributes
    ----------
    values : ndarray, Series, DataFrame, DataArray or Dask array
        The maxima of the blocks that were kept, along the axis that held the times. In a batch, a
        block that only some slices dropped is NaN for those, and a fit leaves it out.
    labels : ndarray
        For each of those blocks: the year that it ends in, the first month of a season or month,
        or the number of a block of rows, from 0.
    dropped : numpy.recarray
        A row for each block that a slice dropped. It has the block's `label`, the flat index of
        the `slice` or the stacked station, the `count` of values, their `coverage` of the block,
        the most extreme `value`, and whether that is `large`. For Dask arrays, asking computes it.

    Examples
    --------
    >>> import tailcore as tc
    >>> maxima = tc.block_maxima([3, 8, 5, 9, 2, 4, 1], 3)
    >>> maxima.values, maxima.labels, maxima.dropped.label
    (array([8., 9.]), array([0, 1]), array([2]))
    """

    def __init__(self, values: Any, shown: NDArray[np.intp], screen: _Screen, totals: Any) -> None:
        starts = screen.layout.starts
        super().__init__(values, None if starts is None else starts[shown])
        self.labels: NDArray[Any] = screen.layout.labels[shown]
        self._screen, self._totals = screen, totals

    @cached_property
    def dropped(self) -> np.recarray[Any, Any]:
        return self._screen.dropped(np.asarray(self._totals))

    @property
    def _method(self) -> str:
        return "gev"

    @property
    def _per_year(self) -> float | None:
        return self._screen.layout.per_year

    @property
    def _omits_missing(self) -> bool:
        return True

    @property
    def _axis(self) -> int:
        return self._screen.axis

    @property
    def _tail(self) -> Tail:
        return "upper" if self._screen.sign > 0 else "lower"

    def __repr__(self) -> str:
        kind = "maxima" if self._screen.sign > 0 else "minima"
        reach = f", {self.labels.min()} to {self.labels.max()}" if len(self.labels) else ""
        dropped = f"; {len(self.dropped)} dropped" if isinstance(self._totals, np.ndarray) else ""
        return f"<BlockMaxima: {kind} of {len(self.labels)} blocks{reach}{dropped}>"


def _time_axis(x: Any, ndim: int, axis: object, dim: object) -> int:
    if axis is None and dim is None and ndim:
        dated = [i for i in range(ndim) if timeline_along(x, i) is not None]
        # A station's own date, such as its opening, may run along a dimension that is not time.
        indexed = [i for i in dated if adapter_of(x).axes(x)[i].dim == "time"]
        return (indexed or dated or [0])[0]
    axes = sample_axes(x, ndim, 0 if axis is None else axis, dim)
    if len(axes) > 1:
        raise ValueError(f"blocks lie along one axis, and {len(axes)} were named: name the time's")
    return axes[0]


def _layout(length: int, timeline: Timeline | None, block: object, start_month: object) -> Layout:
    if start_month is not None and block not in ("year", "season") and start_month != 1:
        raise ValueError(f'start_month={start_month!r} needs block="year" or "season"')
    if not length:
        raise ValueError("x has no rows: pass a series")
    if not isinstance(block, str):
        return blocks_of_rows(length, checks.whole("block", block, 1, checks.MAX_N), timeline)
    block = checks.choice("block", block, MONTHS_IN)
    if timeline is None:
        raise ValueError(
            f"block={block!r} needs dates, and x has none: pass times=, index x by its dates, or "
            "give block as a number of rows"
        )
    if start_month is None:
        start_month = 12 if block == "season" else 1
    return blocks_of_dates(length, timeline, block, checks.whole("start_month", start_month, 1, 12))


def _block_levels(
    layout: Layout, shown: NDArray[np.intp], timeline: Timeline | None, name: str
) -> list[tuple[Hashable, Any]]:
    """The name and labels of the blocks, behind those of any stacked stations."""
    labels = layout.labels[shown]
    blocks = (name, labels.astype("M8[s]") if labels.dtype.kind == "M" else labels)
    if layout.station is None or timeline is None:
        return [blocks]
    first_rows = np.unique(np.asarray(timeline.stamps.station), return_index=True)[1]
    rows = first_rows[layout.station[shown]]
    stations = station_levels(levels_of(timeline.times))
    return [*((level.name, level.at(rows)) for level in stations), blocks]


def block_maxima(
    x: Any,
    block: Literal["year", "season", "month"] | int = "year",
    *,
    start_month: int | None = None,
    min_coverage: float = 1.0,
    tail: Tail = "upper",
    times: ArrayLike | None = None,
    axis: int | None = None,
    dim: Hashable = None,
) -> BlockMaxima:
    """Take the most extreme value of each year, season, month or block of rows.

    An incomplete block may have missed its maximum, so it is dropped, and listed. Missing values
    and absent rows both count against it; the nights, weekends, holidays and closed seasons of a
    record that keeps to a schedule do not. A `TailWarning` points out any dropped block whose
    value would be among the most extreme tenth.

    Parameters
    ----------
    x : array_like, Series, DataFrame, DataArray or Dask array
        A series or a batch of them, with missing values left in place. Dask arrays stay lazy.
    block : {"year", "season", "month"} or int
        A part of the calendar, in the dates' own time zone, or a number of rows. A season is three
        months.
    start_month : int, optional
        The month in which a year begins (1 by default; 10 for water years), or a season (12).
    min_coverage : float
        The share of a block that must be observed, from 0 to 1.
    tail : {"upper", "lower"}
        Maxima or minima.
    times : array_like, optional
        The date of each row, in any order. By default, the dates that `x` carries.
    axis, dim : optional
        Where time runs. By default along the dates of `x`, or else along axis 0.

    Returns
    -------
    BlockMaxima

    Examples
    --------
    >>> import numpy as np, tailcore as tc
    >>> days = np.arange("2000-01-01", "2004-01-01", dtype="datetime64[D]")
    >>> flow = np.random.default_rng(0).gamma(2.0, 50.0, size=len(days))
    >>> maxima = tc.block_maxima(flow, "year", start_month=10, times=days)
    >>> maxima.labels, maxima.dropped.label
    (array([2001, 2002, 2003]), array([2000, 2004]))
    """
    sign = checks.sign_of_tail(tail)
    if not 0 <= checks.real("min_coverage", min_coverage) <= 1:
        raise ValueError(f"min_coverage={min_coverage!r} is out of range: pass a share from 0 to 1")
    x, times = values_and_times(x, times)
    data = bare(x)
    numbers = None if is_lazy(data) else as_numbers(data)
    array = data if numbers is None else numbers.values
    axis = _time_axis(x, array.ndim, axis, dim)
    if np.isnan(array.shape).any():
        raise ValueError("x has chunks of unknown size: call x.compute_chunk_sizes() first")
    timeline = timeline_along(x, axis) if times is None else Timeline(times)
    layout = _layout(array.shape[axis], timeline, block, start_month)

    dtype = duration_unit(array.dtype) or np.dtype("f4" if array.dtype == np.float32 else "f8")
    # The result keeps the screen, which has no more use for an array as long as the series.
    screen = _Screen(layout._replace(of_row=None), axis, sign, min_coverage, dtype)
    count, of_row = len(layout.rows), layout.of_row
    if numbers is None:
        of_row = np.repeat(np.arange(count), layout.rows) if of_row is None else of_row
        totals = lazy_totals_of(data, of_row, count=count, axis=axis, sign=sign)
        shown = np.flatnonzero(screen.kept(layout.rows.astype(np.float64)))
        values = totals.map_blocks(
            screen.values,
            shown=shown,
            drop_axis=0,
            chunks=(*totals.chunks[1 : axis + 1], (len(shown),), *totals.chunks[axis + 2 :]),
            meta=np.empty((0,) * array.ndim, dtype),
        )
    else:
        blocks, in_order = (np.cumsum(layout.rows), True) if of_row is None else (of_row, False)
        totals = totals_of(numbers, blocks, count=count, axis=axis, sign=sign, in_order=in_order)
        kept = screen.kept(np.moveaxis(totals[1], axis, -1))
        shown = np.flatnonzero(kept.reshape(-1, count).any(axis=0))
        values = screen.values(totals, shown)
    levels = _block_levels(layout, shown, timeline, block if isinstance(block, str) else "block")
    values = adapter_of(x).wrap(x, with_unit(values, unit_of(x)), axis, levels)
    return BlockMaxima(values, shown, screen, totals)

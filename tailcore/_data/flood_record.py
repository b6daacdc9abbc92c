"""Annual floods with all that Bulletin 17C can use: ranges and perception thresholds."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

import numpy as np

from tailcore._base import checks
from tailcore._base.types import Floats, Integers, PublicClass
from tailcore._data.observations import Observations

# The (low, high, threshold) of each flood that is known because it passed a perception threshold.
Perceived = tuple[tuple[float, float, float], ...]

_FURTHEST_YEAR = 100_000  # either side of year 0; paleofloods reach back about 10,000


class FloodRecord(metaclass=PublicClass):
    """Annual peaks, with historical floods and the thresholds that other years stayed below.

    Pass it as `x` to ``method="lp3"``, or to any other method that takes censored data.

    Parameters
    ----------
    peaks : mapping, pandas Series, sequence or Observations
        The peak of each water year: a flow, or a pair ``(low, high)`` that it lay between. A year
        that is absent or NaN is a gap, unless a threshold covers it. What `tailcore.io.read` gives
        will do, and the codes of a USGS peak file then give ranges and thresholds. Dates become
        water years, which end on 30 September.
    years : sequence, optional
        The years or dates, if `peaks` is a plain sequence.
    thresholds : mapping, optional
        From ``(first, last)`` years, both included, to the flow above which a flood would have been
        noticed. A year of that period with no peak lay below it. A peak that is smaller than its
        threshold counts as gauged. Where periods overlap the later entry prevails, and 0 undoes a
        threshold.

    Attributes
    ----------
    years, low, high, perception : ndarray
        For each year of which something is known: the range of its peak, and its threshold.

    Examples
    --------
    >>> import tailcore as tc
    >>> peaks = {1913: (150_000, 200_000), 1930: 41_000, 1931: 27_500, 1932: 58_200}
    >>> tc.FloodRecord(peaks, thresholds={(1880, 1929): 120_000})
    <FloodRecord 1880 to 1932: 3 measured, 1 in a range, 49 below a threshold>
    """

    years: Integers
    low: Floats
    high: Floats
    perception: Floats

    def __init__(
        self,
        peaks: Any,
        years: Any = None,
        *,
        thresholds: Mapping[tuple[int, int], float] | None = None,
    ) -> None:
        floors: dict[int, float] = {}
        if (coded := coded_peaks(peaks)) is not None:
            floors = dict(zip(coded["year"].tolist(), coded["perception"].tolist(), strict=True))
            # The reader's own rows for unrecorded years give way to the caller's thresholds.
            coded = coded[~coded["historic"] | (coded["code"] != "")]
            peaks, years = np.c_[coded["low"], coded["high"]], coded["year"]
        elif isinstance(peaks, Observations):
            years = _water_years(peaks.times) if years is None else years
            peaks = _observed_ranges(peaks)
        ranges, floors = _ranges_by_year(peaks, years), floors | _thresholds_by_year(thresholds)
        rows = {year: (0.0, floor, floor) for year, floor in floors.items() if floor > 0}
        for year, (low, high) in ranges.items():
            floor = floors.get(year, 0.0)
            rows[year] = (low, high, high if low == 0 else floor if high >= floor else 0.0)
        self.years = np.array(sorted(rows), dtype=np.int64)
        table = np.array([rows[year] for year in sorted(rows)]).reshape(-1, 3)
        self.low, self.high, self.perception = table.T.copy()
        for column in (self.years, self.low, self.high, self.perception):
            column.flags.writeable = False

    def __len__(self) -> int:
        return len(self.years)

    @property
    def _is_below(self) -> Any:
        return (self.low == 0) & (self.high > 0)

    def plotting_positions(self) -> Floats:
        """Each year's empirical probability of being exceeded, after Hirsch and Stedinger (1987).

        A flood is ranked only among the years in which it would have been noticed. With no
        thresholds the ith largest of n has i / (n + 1). A year below a threshold has NaN. A range
        is ranked at its geometric middle, or if it has no upper end, at its lower end.
        """
        below = self._is_below
        size = np.where(np.isinf(self.high), self.low, self.high)
        size = np.where(self.low == size, size, np.sqrt(self.low) * np.sqrt(size))
        floors = np.minimum(self.perception, np.where(below, np.inf, size))
        positions, passed, above = np.full(len(self), np.nan), 0.0, np.inf
        for floor in np.unique(np.append(floors, 0.0))[::-1]:
            between = np.flatnonzero(~below & (size >= floor) & (size < above))
            smaller = np.count_nonzero((floors <= floor) & (below | (size < floor)))
            share = (1 - passed) * len(between) / max(1, len(between) + int(smaller))
            ranked = between[np.argsort(-size[between], kind="stable")]
            positions[ranked] = passed + share * np.arange(1, len(ranked) + 1) / (len(ranked) + 1)
            passed, above = passed + share, floor
        return positions

    def __repr__(self) -> str:
        measured, below = int(np.sum(self.low == self.high)), int(self._is_below.sum())
        others = {"in a range": len(self) - measured - below, "below a threshold": below}
        parts = [f"{measured} measured", *(f"{k} {kind}" for kind, k in others.items() if k)]
        span = f" {self.years[0]} to {self.years[-1]}" if len(self) else ""
        return f"<FloodRecord{span}: {', '.join(parts)}>"


def coded_peaks(x: object) -> Any:
    """The rows of a USGS peak file, if `x` is what the reader made of one."""
    peaks = getattr(x, "peaks", None) if isinstance(x, Observations) else None
    return peaks if isinstance(peaks, np.ndarray) and peaks.dtype.names else None


def as_flood_records(members: Sequence[Any]) -> list[FloodRecord]:
    """Each sample as a record, if one of them needs that form. Otherwise none."""
    if not any(
        isinstance(one, FloodRecord)
        or (coded_peaks(one) is not None and hasattr(one.values, "num_censored"))
        for one in members
    ):
        return []
    try:
        return [one if isinstance(one, FloodRecord) else FloodRecord(one) for one in members]
    except TypeError:
        raise TypeError(
            "x holds flood records beside samples that have no years: make each a FloodRecord"
        ) from None


def perceived_in(x: object) -> Perceived | None:
    """None if `x` does not say in which years a threshold held."""
    if (coded := coded_peaks(x)) is not None:
        low, high, floor = (coded[name] for name in ("low", "high", "perception"))
    elif isinstance(record := x.values if isinstance(x, Observations) else x, FloodRecord):
        low, high, floor = record.low, record.high, record.perception
    else:
        return None
    return tuple(map(tuple, np.c_[low, high, floor][(floor > 0) & (low > 0)].tolist()))


def _water_years(times: Any) -> Integers:
    """Calendar years instead, if only they give each peak a year of its own."""
    if times is None or np.asarray(times).dtype.kind != "M":
        raise TypeError("peaks has no dates: pass years=")
    months = np.asarray(times).astype("M8[M]").astype(np.int64)
    water, calendar = 1970 + (months + 3) // 12, 1970 + months // 12
    return water if len(np.unique(water)) >= len(np.unique(calendar)) else calendar


def _observed_ranges(x: Observations) -> Any:
    values = x.values
    if hasattr(values, "num_censored"):  # SciPy gives no public way to read CensoredData back
        exact, left, right = values._uncensored, values._left, values._right
        parts = np.c_[exact, exact], np.c_[0 * left, left], np.c_[right, right + np.inf]
        return np.concatenate([*parts, values._interval])
    if np.ndim(values) != 1:
        raise ValueError("peaks is not one record: pass the peaks of one station")
    return values if x.censored is None else np.c_[values, np.where(x.censored, np.inf, values)]


def _year(given: object) -> int:
    return checks.whole("year", given, -_FURTHEST_YEAR, _FURTHEST_YEAR)


def _ranges_by_year(peaks: Any, years: Any) -> dict[int, tuple[float, float]]:
    if not np.iterable(peaks) or isinstance(peaks, str):
        raise TypeError(
            f"peaks={peaks!r} holds no peaks: pass a mapping from each year to its peak"
        )
    if years is not None:
        flows = list(peaks.values() if isinstance(peaks, Mapping) else peaks)
        if np.ndim(years) != 1 or len(years) != len(flows):
            raise ValueError(
                f"years has shape {np.shape(years)} and peaks has {len(flows)} entries: pass one "
                "year for each peak"
            )
        years = list(years)
    elif hasattr(peaks, "items"):
        years, flows = [year for year, _ in peaks.items()], [peak for _, peak in peaks.items()]
    else:
        raise TypeError("peaks has no years: pass years=, or a mapping from each year to its peak")
    if years and all(isinstance(each, date | np.datetime64) for each in years):
        years = _water_years(np.array([str(each)[:7] for each in years], dtype="M8[M]"))
    ranges: dict[int, tuple[float, float]] = {}
    for given, peak in zip(years, flows, strict=True):
        year = _year(given)
        if (ends := _range_of(peak, year)) is None:
            continue
        if year in ranges:
            raise ValueError(
                f"peaks has two entries for {year}: pass one for each water year, which in the "
                "United States ends on 30 September"
            )
        ranges[year] = ends
    return ranges


def _range_of(peak: Any, year: int) -> tuple[float, float] | None:
    """None if nothing is known."""
    if peak is None or peak is np.ma.masked or type(peak).__name__ == "NAType":
        return None
    ends = list(peak) if np.ndim(peak) == 1 else [peak, peak]
    if len(ends) != 2:
        raise ValueError(f"the peak of {year} is {peak!r}: pass a flow, or a pair (low, high)")
    low, high = (checks.real(f"peaks[{year}]", end) for end in ends)
    if (np.isnan(low) and np.isnan(high)) or (low <= 0 and high == np.inf):
        return None
    low = 0.0 if low == -np.inf else low
    if not 0 <= low <= high or low == np.inf:
        raise ValueError(
            f"the peak of {year} is {peak!r}: pass a finite flow of 0 or more, or a pair "
            "(low, high) in that order"
        )
    return low, high


def _thresholds_by_year(thresholds: Any) -> dict[int, float]:
    example = "pass, say, {(1880, 1929): 120_000}"
    if thresholds is not None and not isinstance(thresholds, Mapping):
        raise TypeError(f"thresholds={thresholds!r} is not a mapping: {example}")
    floors: dict[int, float] = {}
    for period, given in (thresholds or {}).items():
        if not (isinstance(period, tuple) and len(period) == 2):
            raise TypeError(f"thresholds has the key {period!r}, which is no period: {example}")
        (first, last), flow = map(_year, period), checks.real(f"thresholds[{period}]", given)
        if first > last or not 0 <= flow < np.inf:
            raise ValueError(
                f"thresholds has {period}: {given!r}, and needs years in order and a finite flow "
                f"of 0 or more: {example}"
            )
        floors |= dict.fromkeys(range(first, last + 1), flow)
    return floors

"""Series whose extremes come in clusters: the extremal index, and runs declustering."""

import datetime
import math
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tailcore._base import checks
from tailcore._base.reporting import TailError, warn_of
from tailcore._base.types import Floats
from tailcore._containers import as_numbers, conversion, unit_of, with_unit
from tailcore._data.observations import Observations
from tailcore._series.peaks import as_peaks
from tailcore._series.timeline import elapsed_of, rows_in_order
from tailcore._times.stamps import times_along

_FEWEST_FOR_INDEX = 5


@dataclass(frozen=True, eq=False)
class Clusters(Observations):
    """The result of `decluster`: one peak for each cluster, in the order of the series.

    Pass it wherever `x` goes. A return period then needs no rate: it is in years if the series had
    dates, and otherwise in the unit of `rate`. A probability is that for one peak.

    Attributes
    ----------
    peaks : ndarray
        The most extreme value of each cluster: the sample to fit. It keeps the unit of `x`. If a
        generalised Pareto distribution fits the excesses over the threshold, the default method
        fits all the peaks and not only the largest. ``np.asarray(peaks)`` undoes that.
    positions, ends : ndarray
        Where in the series each peak lies, and each cluster's last exceedance.
    rate : float
        Clusters per unit of observed time: the `rate` for `ReturnLevel`.
    threshold : float
        The level that a value must pass to belong to a cluster.
    run_length : float or numpy.timedelta64
        Exceedances further apart than this are in different clusters.
    n, exceedances : int
        How many values were observed, and how many of them passed the threshold.
    """

    peaks: Floats
    positions: NDArray[np.intp]
    ends: NDArray[np.intp]
    rate: float
    threshold: float
    run_length: float | np.timedelta64
    n: int
    exceedances: int
    _sign: float = field(default=1.0, kw_only=True)
    _in_years: bool = field(default=False, kw_only=True)
    _peak_times: Floats | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        vars(self).update(values=self.peaks, times=self._peak_times, censored=None)

    @property
    def _per_year(self) -> float | None:
        return self.rate if self._in_years else None

    @property
    def _rate(self) -> float:
        return self.rate

    @property
    def _tail(self) -> str:
        return "upper" if self._sign > 0 else "lower"

    def __repr__(self) -> str:
        return (
            f"<Clusters: {len(self.peaks)} peaks of {self.exceedances} values beyond "
            f"{self.threshold:.6g}, rate={self.rate:.6g}>"
        )


class Exceedances(NamedTuple):
    """The values beyond a threshold. `values` and `threshold` are turned to the upper tail."""

    values: Floats
    threshold: float
    positions: NDArray[np.intp]
    ranks: NDArray[np.intp]  # positions among the observed values only
    n: int


def values_and_times(x: Any, times: Any) -> tuple[Any, Any]:
    """What `Observations` hold, with their times unless others are given."""
    if not isinstance(x, Observations):
        return x, times
    if x.censored is not None and np.any(x.censored):
        raise ValueError(
            "x has censored values, and the result could not say which of its values they are: "
            "pass x.values to take them as exact"
        )
    return x.values, x.times if times is None else times


def as_series(x: Any) -> Floats:
    """`x` as a vector of floats, with NaN wherever a value is missing."""
    values, mask = as_numbers(x)
    if values.dtype.kind == "m":
        raise TypeError(f'x has dtype {values.dtype}: divide durations by np.timedelta64(1, "s")')
    if values.ndim != 1:
        raise ValueError(f"x has shape {values.shape}: pass one series at a time, as a vector")
    series = values.astype(np.float64, copy=False)
    return series if mask is None else np.where(mask, np.nan, series)


def _in_unit_of(x: Any, threshold: Any) -> Any:
    """A threshold that has a physical unit, as a plain number in the unit of `x`."""
    if (unit := unit_of(threshold)) is None:
        return threshold
    return conversion(as_numbers(threshold).values, unit, unit_of(x))


def _default_threshold(observed: Floats) -> float:
    # Enough exceedances to fit their peaks, yet an ever smaller share of a long series.
    count = min(len(observed) // 5, int(4 * math.sqrt(len(observed))))
    top = np.partition(observed, -count - 1)[-count - 1 :]
    threshold = top[0]
    # With coarse rounding, few values may lie above a tie: then take the tie in as well.
    if 2 * np.count_nonzero(top > threshold) < count:
        lower = observed[observed < threshold]
        if 2 * len(lower) >= len(observed):
            threshold = lower.max()
    return float(threshold)


def find_exceedances(series: Floats, threshold: float | None, sign: float) -> Exceedances:
    """Applies the threshold, or chooses one."""
    values = series if sign > 0 else -series
    present = ~np.isnan(values)
    observed = values if present.all() else values[present]
    if len(observed) < 2:
        raise TailError(
            f"x has {len(observed)} values that are not missing",
            status="too short",
            advice="pass a longer series",
        )
    if threshold is None:
        level = _default_threshold(observed)
    elif not math.isfinite(level := sign * checks.real("threshold", threshold)):
        raise ValueError(f"threshold={threshold!r} is not finite: pass a level in the units of x")
    positions = np.flatnonzero(values > level)
    ranks = positions if observed is values else np.flatnonzero(observed > level)
    return Exceedances(values[positions], level, positions, ranks, len(observed))


def _require(found: Exceedances, fewest: int, sign: float, advice: str) -> None:
    if len(found.values) < fewest:
        raise TailError(
            f"{len(found.values)} of {found.n} values lie beyond the threshold "
            f"{sign * found.threshold:g}, and {fewest} must",
            status="too short",
            advice=advice,
        )


def intervals_estimate(found: Exceedances) -> float:
    """The intervals estimator, from the first two moments of the waits between exceedances."""
    # Joining the ends into a ring keeps the two end waits, which matter most when every
    # exceedance falls in one burst: without them, that would pass for independence.
    waits = np.diff(found.ranks, append=found.ranks[0] + found.n).astype(np.float64)
    if waits.max() <= 2:
        return 1.0
    return min(1.0, float(2 * np.mean(waits - 1) ** 2 / np.mean((waits - 1) * (waits - 2))))


def extremal_index(
    x: ArrayLike | Observations,
    threshold: float | None = None,
    *,
    tail: Literal["upper", "lower"] = "upper",
) -> float:
    """Estimate how far the extremes of a series cluster: 1 if not at all.

    The extremal index is the reciprocal of the mean number of exceedances in a cluster. This is
    the intervals estimator of Ferro and Segers, which needs no run length. For an independent
    series with N exceedances it scatters below 1 by about ``1 / sqrt(N)``.

    Parameters
    ----------
    x : array_like
        One series, in time order or with dates. Missing values do not count as time without
        exceedances.
    threshold : float, optional
        In the units of `x`. By default about ``4 * sqrt(n)`` values, and at most a fifth of
        them, lie beyond it.
    tail : {"upper", "lower"}
        Whether the extremes lie above or below the threshold.

    Returns
    -------
    float
        Between 0 and 1.

    Examples
    --------
    >>> import numpy as np, tailcore as tc
    >>> x = np.random.default_rng(0).exponential(size=20_000)
    >>> round(tc.extremal_index(x), 1), round(tc.extremal_index(np.repeat(x, 2)), 1)
    (1.0, 0.5)
    """
    sign = checks.sign_of_tail(tail)
    x, times = (x.values, x.times) if isinstance(x, Observations) else (x, None)
    series, threshold = as_series(x), _in_unit_of(x, threshold)
    rows = rows_in_order(times_along(x, 0) if times is None else times)
    found = find_exceedances(series if rows is None else series[rows], threshold, sign)
    _require(found, _FEWEST_FOR_INDEX, sign, "pass a less extreme threshold or a longer series")
    return intervals_estimate(found)


def decluster(
    x: ArrayLike | Observations,
    threshold: float | None = None,
    run_length: float | str | datetime.timedelta | np.timedelta64 | None = None,
    *,
    times: ArrayLike | None = None,
    rate: float | None = None,
    tail: Literal["upper", "lower"] = "upper",
) -> Clusters:
    """Keep one peak from each cluster of extremes, so that the peaks are nearly independent.

    Exceedances no further apart than `run_length` form one cluster. Gaps (missing values, or
    jumps in the times) count towards that distance, but not as observed time in the rate.

    Parameters
    ----------
    x : array_like
        One series, in time order or with dates, and its missing values left in place. Stations that
        are stacked in a MultiIndex are taken one by one, and `rate` is then that of one station.
    threshold : float, optional
        In the units of `x`. The default is that of `extremal_index`.
    run_length : float, str or timedelta, optional
        A number of steps; with dates, also a duration such as ``"12h"`` or ``"2d"``; with numeric
        `times`, in their unit. By default it is set so that the number of clusters agrees with
        `extremal_index`.
    times : array_like, optional
        Dates or numbers, one for each value and in order. By default the dates that `x` carries,
        if it has any, and otherwise the positions.
    rate : float, optional
        Observations per unit of time. By default it comes from the times: per year for dates,
        per unit for numbers, and 1 for positions.
    tail : {"upper", "lower"}
        Whether the extremes lie above or below the threshold. Pass the same to the fit.

    Returns
    -------
    Clusters
        Pass it as `x`, and ask for ``ReturnLevel(period)``.

    Examples
    --------
    >>> import numpy as np, tailcore as tc
    >>> rain = [0, 12, 30, 2, 14, 0, 0, 0, 25, np.nan, np.nan, np.nan, 11]
    >>> storms = tc.decluster(rain, threshold=10, run_length=2, rate=365)
    >>> storms.peaks, storms.rate
    (array([30., 25., 11.]), 109.5)
    """
    sign = checks.sign_of_tail(tail)
    carries_times = times is None
    x, times = values_and_times(x, times)
    series, threshold = as_series(x), _in_unit_of(x, threshold)
    found = find_exceedances(series, threshold, sign)
    times = times_along(x, 0) if times is None else times
    timeline = elapsed_of(times, len(series), sort=carries_times)
    if timeline.rows is not None:
        found = find_exceedances(series[timeline.rows], threshold, sign)
    observations_rate = timeline.rate if rate is None else checks.real("rate", rate)
    if not 0 < observations_rate < math.inf:
        raise ValueError(f"rate={rate!r} is out of range: pass the observations per unit of time")
    _require(found, 1, sign, "pass a less extreme threshold")
    in_years = rate is None and timeline.dates is not None
    if in_years and timeline.dates is not None:
        doubts = timeline.dates.doubts_about_rate(series)
        doubts.pop("repeated rows", None)  # a repeat falls in the cluster of its original
        if doubts:
            warn_of(doubts)

    separations = timeline.separations(found.positions)
    if run_length is None:
        _require(found, _FEWEST_FOR_INDEX, sign, "pass a less extreme threshold, or a run_length")
        # The longest separations are those between clusters.
        within = len(found.values) - math.ceil(intervals_estimate(found) * len(found.values))
        shortest = np.sort(separations[np.isfinite(separations)])[:within]
        span = float(shortest.max(initial=0.0))
        slack = 1e-6 * timeline.step
    else:
        span, slack = timeline.span_of(run_length)
    opens_cluster = np.concatenate([[True], separations > span + slack])
    starts = np.flatnonzero(opens_cluster)
    stops = np.append(starts[1:], len(found.values))
    # Sorted by cluster and then by size, each cluster's first entry is its earliest peak.
    peaks = np.lexsort((-found.values, np.cumsum(opens_cluster)))[starts]
    positions = found.positions if timeline.rows is None else timeline.rows[found.positions]
    in_order = np.argsort(positions[peaks])
    stacked = timeline.station is not None
    chosen = found.positions[peaks[in_order]]
    values = as_peaks(found.values[peaks[in_order]], found.threshold, sign)
    return Clusters(
        peaks=with_unit(values, unit_of(x)),
        positions=positions[peaks[in_order]],
        ends=positions[stops[in_order] - 1],
        rate=len(starts) * observations_rate / found.n,
        threshold=with_unit(sign * found.threshold, unit_of(x)),
        run_length=np.timedelta64(round(span * 1e6), "us") if timeline.dates else span,
        n=found.n,
        exceedances=len(found.values),
        _sign=sign,
        _in_years=in_years,
        _peak_times=None if timeline.times is None or stacked else timeline.times[chosen],
    )

"""Checks of a sample that do not depend on the method: its heaviness and its order in time."""

import math
from typing import NamedTuple

import numpy as np

from tailcore._base.threads import Threads
from tailcore._base.types import Floats
from tailcore._core.screens import ORDER_FIELDS
from tailcore._data.extremes import summarise_order
from tailcore._data.samples import Samples
from tailcore._series.clusters import find_exceedances, intervals_estimate
from tailcore._series.peaks import fitted_shape

_LONGEST_SERIES = 1_000_000  # the opening values that are searched for clusters
_FEWEST_EXCESSES = 8
_FEWEST_EXCEEDANCES = 10


class Heaviness(NamedTuple):
    xi: float = math.nan
    standard_error: float = math.nan
    excesses: int = 0


class SerialDependence(NamedTuple):
    """What the order of a series shows. With no exceedances, it was too short or tied to tell."""

    is_sorted: bool = False
    extremal_index: float = math.nan
    exceedances: int = 0
    drift: tuple[float, float] | None = None  # if there is a trend: as `typical_ends` gives

    @property
    def clustered(self) -> bool:
        # Independent values fall this far below 1 about once in a hundred series, and above
        # 0.8 declustering changes little.
        return self.extremal_index < min(0.8, 1 - 2 / math.sqrt(self.exceedances or 1))


def opening_values(samples: Samples) -> Floats | None:
    """For samples that are one series: its start, or None unless it is whole in memory."""
    if not samples.series():
        return None
    values, mask = samples.series()[0]
    opening: Floats = samples.result_format.as_floats(values[:_LONGEST_SERIES])
    return opening if mask is None else opening[~mask[:_LONGEST_SERIES]]


def typical_ends(series: Floats) -> tuple[float, float]:
    """The medians of the first and the last quarter of a series that holds no NaN."""
    quarter = max(1, len(series) // 4)
    first, last = (np.sort(part)[quarter // 2] for part in (series[:quarter], series[-quarter:]))
    return float(first), float(last)


def serial_dependence(series: Floats, sign: float) -> SerialDependence:
    observed = series[~np.isnan(series)]
    if len(observed) < 5:
        return SerialDependence()
    if (observed[1:] >= observed[:-1]).all() or (observed[1:] <= observed[:-1]).all():
        return SerialDependence(is_sorted=True)
    trend = summarise_order(observed, None, sign, Threads())[0, ORDER_FIELDS.index("trend")]
    drift = typical_ends(observed) if trend else None
    found = find_exceedances(observed, None, sign)
    if len(found.values) < _FEWEST_EXCEEDANCES:
        return SerialDependence(drift=drift)
    return SerialDependence(False, intervals_estimate(found), len(found.values), drift)


def heaviness_of(top: Floats, n: int) -> Heaviness:
    """The generalised Pareto shape of the largest values, with no limit on its range."""
    k = min(len(top) - 1, max(_FEWEST_EXCESSES + 1, min(n // 2, round(3 * math.sqrt(n)))), 5000)
    if k < _FEWEST_EXCESSES or not math.isfinite(float(top[0]) - float(top[k])):
        return Heaviness()
    above = top[:k][top[:k] > top[k]]
    if len(above) < _FEWEST_EXCESSES or len(np.unique(above)) < 4:
        return Heaviness()
    # Halfway to the next value, because rounded values stand for a cell around themselves.
    excesses = above - above[-1] + (above[-1] - top[k]) / 2
    excesses /= excesses[0]
    xi, _ = fitted_shape(excesses)
    # The large-sample error, (1 + xi) / sqrt(k), is too small for light tails.
    return Heaviness(xi, (1 + max(xi, -0.2)) / math.sqrt(len(excesses)), len(excesses))

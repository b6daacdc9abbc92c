"""Whether a return period means on these data what its user takes it to mean."""

from functools import cached_property
from math import prod, sqrt
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailcore._base.statuses import Explanation
from tailcore._base.types import Floats
from tailcore._data.samples import Samples
from tailcore._series.timeline import Timeline, timeline_of_index

_LONGEST = 1 << 20  # values of a series that are examined
_SLICES_TRIED = 5
_FEWEST_TOP = 15
_SHORTEST = 20 * _FEWEST_TOP
# Two of the largest values are in one cluster if they lie within this share of their mean distance.
_NEAR = 1 / 40
# Clusters of this mean size put a level 0.6 of the tail's scale too high. Independent values reach
# it in under one series in 500: see `python studies/dependence.py storms`.
_LARGE_CLUSTERS = 1.8


class TopClusters(NamedTuple):
    values: int
    clusters: int


def top_clusters(series: NDArray[Any], sign: float) -> TopClusters | None:
    """How the most extreme values cluster, if they do so enough to matter for a return level."""
    if len(series) < _SHORTEST or series.dtype.kind not in "fiu":
        return None
    series = series[:_LONGEST]
    wanted = min(len(series) / 20, 1.5 * sqrt(len(series)))
    # Some of the values are enough to place a threshold, and take less time to sort.
    stride = int(wanted) // 24 | 1
    some = series[::stride]
    some = np.sort(some[some == some])
    rank = min(int(wanted / stride) + 1, len(some) // 10)
    if not rank:
        return None
    places = np.flatnonzero(series > some[-1 - rank] if sign > 0 else series < some[rank])
    if len(places) < _FEWEST_TOP:
        return None
    near = max(2.0, _NEAR * len(series) / len(places))
    clusters = 1 + np.count_nonzero(places[1:] - places[:-1] > near)
    if len(places) < _LARGE_CLUSTERS * clusters:
        return None
    is_sorted = (series[1:] >= series[:-1]).all() or (series[1:] <= series[:-1]).all()
    return None if is_sorted else TopClusters(len(places), int(clusters))


def _typical_series(samples: Samples) -> Floats | None:
    """The start of one sample, NaN where missing: of a few, the one with the middling gaps."""
    if not (parts := samples.series()) or (samples.length < _SHORTEST and samples.index is None):
        return None
    values, mask = parts[0]
    count, found = prod(values.shape[:-1]), []
    for row in range(0, count, max(1, count // _SLICES_TRIED)):
        where = (*np.unravel_index(row, values.shape[:-1]), slice(_LONGEST))
        own = values[where]
        series = own / np.ones((), own.dtype) if own.dtype.kind == "m" else own.astype(float)
        found.append(series if mask is None else np.where(mask[where], np.nan, series))
    if len(found) > 1:
        found = [series for series in found if not np.isnan(series).all()]
        found.sort(key=lambda series: np.count_nonzero(np.isnan(series)))
    return found[len(found) // 2] if found else None


class PeriodChecks:
    """What one series shows, standing for its batch. Each check is made when first needed."""

    def __init__(self, samples: Samples) -> None:
        self._series, self._index, self._sign = (
            _typical_series(samples),
            samples.index,
            samples.sign,
        )

    def __getstate__(self) -> dict[str, Any]:
        found = {name: getattr(self, name) for name in ("of_rate", "of_clusters")}
        return found | {"_series": None, "_index": self._index, "_sign": self._sign}

    @cached_property
    def timeline(self) -> Timeline | None:
        return None if self._index is None else timeline_of_index(self._index)

    @cached_property
    def of_rate(self) -> dict[str, Explanation]:
        """The doubts about a rate that is taken from the dates."""
        if (timeline := self.timeline) is None:
            return {}
        doubts = timeline.doubts_about_rate(self._series)
        if self._series is not None and not timeline.is_regular and np.isnan(self._series).any():
            doubts["missing events"] = Explanation(
                "the dates are those of irregular events, and the rate counts the rows with a "
                "missing value as events of unknown size",
                "if nothing happened on those dates, drop the rows first",
            )
        return doubts

    @cached_property
    def of_clusters(self) -> dict[str, Explanation]:
        """The doubt about a period that counts each value of a storm as an event."""
        if self._series is None or (found := top_clusters(self._series, self._sign)) is None:
            return {}
        words = Explanation(
            f"the {found.values:,} most extreme values come in {found.clusters:,} "
            f"cluster{'s' * (found.clusters > 1)}, as those of storms do, and the return period "
            "counts every value, so a storm passes this level less often than once in the period",
            "for the level of storms, pass tailcore.decluster(x) in place of x",
        )
        return {"not declustered": words}

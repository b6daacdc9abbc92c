"""Whether a return period means on these data what its user takes it to mean."""

from functools import cached_property
from math import prod
from typing import Any, NamedTuple

import numpy as np

from tailcore._base.statuses import Explanation
from tailcore._base.types import Floats
from tailcore._core.screens import LONGEST_FOR_STORMS, SHORTEST_FOR_STORMS, top_clusters
from tailcore._data.samples import Samples
from tailcore._series.timeline import Timeline, timeline_of_index

_SLICES_TRIED = 5
_UNITS = ("year", "month", "week", "day", "hour", "minute", "second")


class _Settled(NamedTuple):
    """What a return period asks of a `Timeline`, with no dates. An error may stand for a rate."""

    rates: dict[str, float | Exception]
    is_yearly: bool
    spacing_in_words: str

    @classmethod
    def of(cls, timeline: Timeline) -> "_Settled":
        rates: dict[str, float | Exception] = {}
        for unit in _UNITS:
            try:
                rates[unit] = timeline.rate_per(unit)
            except (TypeError, ValueError) as error:
                rates[unit] = error
        return cls(rates, timeline.is_yearly, timeline.spacing_in_words)

    def rate_per(self, unit: str) -> float:
        if isinstance(rate := self.rates[unit], Exception):
            raise rate
        return rate


def _typical_series(samples: Samples) -> Floats | None:
    """The start of one sample, NaN where missing: of a few, the one with the middling gaps."""
    if samples.length < SHORTEST_FOR_STORMS and samples.index is None:
        return None
    if not (parts := samples.series()):
        return None
    values, mask = max(parts, key=lambda part: part.values.shape[-1])
    count, found = prod(values.shape[:-1]), []
    for row in range(0, count, max(1, count // _SLICES_TRIED)):
        where: Any = (*np.unravel_index(row, values.shape[:-1]), slice(LONGEST_FOR_STORMS))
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
        timeline = self.timeline
        return found | {
            "timeline": _Settled.of(timeline) if isinstance(timeline, Timeline) else timeline
        }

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
        values, clusters = found
        words = Explanation(
            f"the {values:,} most extreme values come in {clusters:,} "
            f"cluster{'s' * (clusters > 1)}, as those of storms do, and the return period "
            "counts every value, so a storm passes this level less often than once in the period",
            "for the level of storms, pass tailcore.decluster(x) in place of x",
        )
        return {"not declustered": words}

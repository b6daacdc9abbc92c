"""What a fit takes from its data, and keeps."""

from contextlib import suppress
from math import prod
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from tailcore._base.forking import importing
from tailcore._base.reporting import TailError
from tailcore._base.statuses import Explanation
from tailcore._base.threads import Threads
from tailcore._base.types import Codes, Floats
from tailcore._core.screens import depth_wanted
from tailcore._data.ragged import RaggedSamples
from tailcore._data.samples import Samples, SelectedSamples
from tailcore._engine import engine
from tailcore._engine.periods import checks_of
from tailcore._engine.query import report_on
from tailcore._methods.base import Method

if TYPE_CHECKING:
    from tailcore._report.diagnostics import SerialDependence
    from tailcore._series.period_checks import PeriodChecks

# A fit does not know its targets yet, so it keeps more values than the method needs: up to
# this many for each slice, and this many for the whole batch.
_KEPT_EACH = 1 << 18
_KEPT_IN_ALL = 1 << 22


def _kept(source: Samples, method: Method, threads: Threads) -> SelectedSamples:
    """The extreme values that a fit takes from its data, which it does not hold on to."""
    depth = max(1, min(_KEPT_EACH, _KEPT_IN_ALL // max(1, prod(source.shape))))
    if source.interval_counts is None:
        with suppress(TailError):
            n = source.largest_n
            depth = max(depth, method._sized(n, None)._depth(n, None), depth_wanted(n))
    length = min(depth, source.length)
    # The order is kept for every method, since a summary looks at it.
    extremes = source.extremes_in_order(
        max(1, length), threads, dependence=method._allows_for_order
    )
    kept = SelectedSamples(extremes, source.spec, source.result_format, length=length)
    kept.largest_n, kept.shortage = source.largest_n, source.shortage
    kept.per_year, kept.rate, kept.seen_from = source.per_year, source.rate, source.seen_from
    kept.interval_counts, kept.library = source.interval_counts, source.library
    if length < source.length:
        kept.shortage = Explanation(
            f"this target needs the {{needed}} most extreme values and the fit kept {length}",
            "call estimate, bound or interval on the data itself",
        )
    return kept


class FitState(NamedTuple):
    """What a fit takes from its data.

    `series` holds the first values in their order, for a summary, or what they have shown.
    """

    samples: SelectedSamples
    names: tuple[str, ...]
    values: Floats
    status: Codes
    series: "Floats | SerialDependence | None"
    deepest: Samples  # from which to answer: `samples`, or all the values of groups
    period_checks: "PeriodChecks"

    def dependence(self, row: int = 0) -> "SerialDependence | None":
        """What the order of this slice shows, if the fit holds its values."""
        with importing:
            from tailcore._report.diagnostics import opening_values, serial_dependence

        if isinstance(self.deepest, RaggedSamples):
            series = opening_values(self.deepest.take(np.array([row])))
            return None if series is None else serial_dependence(series, self.samples.sign)
        if isinstance(self.series, np.ndarray):
            return serial_dependence(self.series, self.samples.sign)
        return self.series

    def without_series(self) -> "FitState":
        return self if self.series is None else self._replace(series=self.dependence())


def fit_state(method: Method, source: Samples, threads: Threads) -> FitState:
    with importing:
        from tailcore._report.diagnostics import opening_values

    samples = _kept(source, method, threads)
    names, answers = engine.parameters(method, samples, threads)
    report_on(answers, samples if source.is_lazy else source, method, threads)
    series = None if source.shape else opening_values(source)
    status = answers.status.reshape(samples.shape)
    series = None if series is None else series.copy()
    # The values of groups are a copy already, and a long group may need far more than the others.
    deepest = source if isinstance(source, RaggedSamples) else samples
    return FitState(samples, names, answers.values, status, series, deepest, checks_of(source))

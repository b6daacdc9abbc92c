"""Return periods in units of time: the rate that the data's dates give them, and their doubts."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from tailcore._base.forking import importing
from tailcore._base.reporting import warn_of
from tailcore._base.statuses import Explanation
from tailcore._base.targets import ReturnLevel, Shortfall
from tailcore._data.samples import Samples

if TYPE_CHECKING:
    from tailcore._series.period_checks import PeriodChecks

_IN_A_YEAR = {"year": 1, "month": 12, "week": 365.25 / 7, "day": 365.25}
_IN_A_YEAR |= {"hour": 8766, "minute": 8766 * 60, "second": 8766 * 3600}


def _periods_in(target: object) -> Iterator[ReturnLevel]:
    if isinstance(target, Shortfall):
        target = target.p
    if isinstance(target, ReturnLevel):
        yield target
    elif isinstance(target, list | tuple):
        for one in target:
            if type(one) is not float:
                yield from _periods_in(one)


def needs_dates(target: object) -> bool:
    """Whether the target holds a return period that was given without a rate."""
    return type(target) is not float and not all(one._has_rate for one in _periods_in(target))


def counts_events(target: object) -> bool:
    """Whether the target holds a return period in a unit of time that spans several values."""
    return type(target) is not float and any(
        one.unit is not None or one.rate > 1 for one in _periods_in(target)
    )


def checks_of(samples: Samples) -> "PeriodChecks":
    with importing:
        from tailcore._series.period_checks import PeriodChecks

    return PeriodChecks(samples)


def with_rates(target: Any, samples: Samples, checks: "PeriodChecks | None" = None) -> Any:
    """The target, with a rate for each return period that takes it from the data.

    It warns where a period is unlikely to mean what was meant. A fit, whose `samples` no longer
    hold the series, passes the `checks` that it made of them.
    """
    if not (needs_dates(target) or counts_events(target)):
        return target
    checks = checks or checks_of(samples)
    per_year, doubts = samples.per_year, {}

    def resolved(one: Any) -> Any:
        if not needs_dates(one):
            return one
        if isinstance(one, list | tuple):
            return tuple(map(resolved, one))
        if isinstance(one, Shortfall):
            return Shortfall(resolved(one.p))
        if per_year:
            return ReturnLevel(one.period, per_year / _IN_A_YEAR[one.unit or "year"])
        if samples.rate and one.unit is None:
            return ReturnLevel(one.period, samples.rate)
        timeline = checks.timeline
        if one.unit is None:
            if timeline is not None and not timeline.is_yearly:
                doubts["counts rows"] = Explanation(
                    "the return period counts rows, not years, and the rows are "
                    f"{timeline.spacing_in_words}",
                    'for years pass ReturnLevel(..., unit="year"), and for rows, rate=1',
                )
            return one
        if samples.interval_counts is not None and samples.interval_counts.has_entries:
            raise ValueError(
                f"{one} takes its rate from the data's dates, which leave out the losses that the "
                "higher deductibles hid: give rate=, for all losses past the lowest deductible"
            )
        if timeline is None:
            raise ValueError(
                f"{one} takes its rate from the data's dates, and x has none along its samples: "
                "index x by its dates, pass tailcore.Observations(x, times), or give rate="
            )
        rate = timeline.rate_per(one.unit)
        doubts.update(checks.of_rate)
        return ReturnLevel(one.period, rate)

    given, target = target, resolved(target)
    # Block maxima and the peaks of clusters are one to an event already.
    are_events = per_year or samples.rate or "repeated rows" in doubts
    is_yearly = needs_dates(given) and checks.timeline is not None and checks.timeline.is_yearly
    if counts_events(given) and not (are_events or is_yearly):
        doubts.update(checks.of_clusters)
    if doubts:
        warn_of(doubts)
    return target

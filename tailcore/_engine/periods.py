"""Return periods in units of time: the rate that the data's dates give them."""

from typing import Any

from tailcore._base.reporting import warn
from tailcore._base.targets import ReturnLevel, Shortfall
from tailcore._data.samples import Samples

_IN_A_YEAR = {"year": 1, "month": 12, "week": 365.25 / 7, "day": 365.25}
_IN_A_YEAR |= {"hour": 8766, "minute": 8766 * 60, "second": 8766 * 3600}


def needs_dates(target: object) -> bool:
    """Whether the target holds a return period that was given without a rate."""
    if isinstance(target, Shortfall):
        target = target.p
    if isinstance(target, list | tuple):
        return any(map(needs_dates, target))
    return isinstance(target, ReturnLevel) and not target._has_rate


def with_rates(target: Any, samples: Samples) -> Any:
    """The target, with a rate for each return period that takes it from the data.

    A period with neither a rate nor a unit counts rows. If the dates show that rows are not
    years, that is seldom what was meant, so it gets a warning.
    """
    if not needs_dates(target):
        return target
    per_year, timeline = samples.per_year, None
    if samples.index is not None and not per_year:
        from tailcore._series.timeline import timeline_of_index

        timeline = timeline_of_index(samples.index)
    counts_rows = from_dates = False

    def resolved(one: Any) -> Any:
        nonlocal counts_rows, from_dates
        if not needs_dates(one):
            return one
        if isinstance(one, list | tuple):
            return tuple(map(resolved, one))
        if isinstance(one, Shortfall):
            return Shortfall(resolved(one.p))
        if per_year:
            return ReturnLevel(one.period, per_year / _IN_A_YEAR[one.unit or "year"])
        if one.unit is None:
            counts_rows = timeline is not None and not timeline.is_yearly
            return one
        if timeline is None:
            raise ValueError(
                f"{one} takes its rate from the data's dates, and x has none along its samples: "
                "index x by its dates, pass tailcore.Observations(x, times), or give rate="
            )
        from_dates = True
        return ReturnLevel(one.period, timeline.rate_per(one.unit))

    target = resolved(target)
    if counts_rows and timeline is not None:
        warn(
            f"the return period counts rows, not years, and the rows are "
            f"{timeline.spacing_in_words}",
            status="counts rows",
            advice='for years pass ReturnLevel(..., unit="year"), and for rows, rate=1',
        )
    if from_dates and timeline is not None and not timeline.is_regular and samples.has_gaps():
        warn(
            "the dates are those of irregular events, and the rate counts the rows with a missing "
            "value as events of unknown size",
            status="missing events",
            advice="if nothing happened on those dates, drop the rows first",
        )
    return target

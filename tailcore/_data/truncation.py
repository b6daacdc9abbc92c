"""Truncated data: each value was seen only because it passed a deductible or a threshold.

Such a value enters the sample at its deductible d, which divides its likelihood by P(X > d). That
is the opposite of one value censored at d, so an entry is a censored cell with a negative count.
The lowest deductible needs no cell, since every probability is conditional on passing it.
"""

from typing import Any

import numpy as np

from tailcore._base.reporting import warn
from tailcore._base.types import Floats, Integers
from tailcore._containers import Numbers, adapter_of
from tailcore._data.interval_counts import IntervalCounts
from tailcore._data.results import ResultFormat
from tailcore._data.samples import Samples

_ROUNDING = float(np.finfo(np.float32).eps)  # the values or their levels may have been float32
# With a lognormal's lower 80% seen through only 1, 2 or 5 claims, 90% intervals held 0%, 61% and
# 91% of the time. Where about a fifth of the losses was so thinly seen, they still held 84%.
_FEWEST_AT_RISK, _MOST_THINLY_SEEN = 5, 0.25


def deductibles_of(
    x: Any, given: Any, whole: Numbers, axes: tuple[int, ...], result_format: ResultFormat
) -> Floats:
    """The deductibles of x, whose values are `whole`, arranged as its samples along `axes`."""
    given = adapter_of(x).align(x, given, "truncated")
    if getattr(given, "ndim", 0) == len(axes) == 1 < whole.values.ndim:
        given = adapter_of(x).align_along(x, given, axes[0], "truncated")
    if isinstance(given, bool) or str(getattr(given, "dtype", "")).lower().startswith("bool"):
        raise TypeError("truncated holds flags: pass the deductible of each value, or one for all")
    try:
        levels = result_format.as_floats(given)
    except (TypeError, ValueError) as error:
        raise TypeError(
            "truncated does not hold levels in the units of x: pass the deductible or reporting "
            "threshold of each value, or one for all"
        ) from error
    shape = whole.values.shape
    if levels.ndim == 1 and len(axes) == 1 and len(levels) == shape[axes[0]]:
        levels = levels.reshape([-1 if axis in axes else 1 for axis in range(len(shape))])
    fits = levels.ndim == len(shape) and all(
        own in (1, size) for own, size in zip(levels.shape, shape, strict=True)
    )
    if levels.ndim and not fits:
        raise ValueError(
            f"truncated has shape {levels.shape} and x has shape {shape}: pass a deductible for "
            "each value, or one for all"
        )
    return Numbers(np.broadcast_to(levels, shape), None).along(axes).values


def _least(values: Floats, starts: Integers) -> Floats:
    least, filled = np.full(len(starts) - 1, np.nan), starts[1:] > starts[:-1]
    least[filled] = np.minimum.reduceat(values, starts[:-1][filled])
    return least


def _check(values: Floats, deductibles: Floats, sign: float) -> None:
    if np.isnan(deductibles).any():
        none = "-inf" if sign > 0 else "inf"
        raise ValueError(
            f"truncated is missing for some values of x: pass a level for each, or {none} for none"
        )
    if (short := np.flatnonzero(values < deductibles)).size:
        value, deductible = sign * values[short[0]] + 0.0, sign * deductibles[short[0]] + 0.0
        advice = (
            "pass the whole loss, which is the payment plus the deductible"
            if sign > 0
            else "for the lower tail, pass the level that each value had to fall below"
        )
        raise ValueError(
            f"x holds {value:.10g}, which is {'below' if sign > 0 else 'above'} its truncated= "
            f"level of {deductible:.10g} and so could not have been seen ({short.size:,} in all): "
            f"{advice}"
        )


def _without_rounding(values: Floats, levels: Floats) -> Floats:
    """A level that a value misses only by rounding moves to that value, wherever it occurs."""
    short = np.flatnonzero(values < levels)
    if not short.size:
        return levels
    # Far from zero, a real gap can be finer than a float32 shows, so the range counts too.
    slack = np.minimum(_ROUNDING * np.abs(levels[short]), _ROUNDING**0.5 * _range(values))
    short = short[np.isfinite(levels[short]) & (values[short] >= levels[short] - slack)]
    if not short.size:
        return levels
    short = short[np.argsort(values[short])]
    missed, first = np.unique(levels[short], return_index=True)
    at = np.searchsorted(missed, levels).clip(max=len(missed) - 1)
    return np.where(missed[at] == levels, values[short[first]][at], levels)


def _range(values: Floats) -> float:
    finite = values[np.isfinite(values)]
    return float(np.ptp(finite)) if finite.size else 0.0


def _warn_if_thinly_seen(
    samples: Samples, values: Floats, levels: Floats, rows: Integers, starts: Integers
) -> None:
    """Every probability rests on the share of losses that end between the lowest deductibles.

    If only a few values could show that share, it is judged by an equal stretch just above them.
    """

    def count(which: Any) -> Integers:
        return np.bincount(rows[which], minlength=len(starts) - 1)

    lowest = enough = _least(levels, starts)
    while (few := (count(levels <= enough[rows]) < _FEWEST_AT_RISK) & (enough < np.inf)).any():
        enough = np.where(
            few, _least(np.where(levels > enough[rows], levels, np.inf), starts), enough
        )
    if not (thin := (lowest < enough) & (enough < np.inf)).any():
        return
    start = np.where(thin, enough, np.nan)
    at_risk = (levels <= start[rows]) & (values >= start[rows])
    ending = count(at_risk & (values <= (2 * start - lowest)[rows]))
    doubted = np.flatnonzero(
        (ending > _MOST_THINLY_SEEN * count(at_risk)) & (ending > _FEWEST_AT_RISK)
    )
    for row in doubted[:1].tolist():
        where = f" of {samples.label_of(row)}" if samples.shape else ""
        others = f" (and so in {doubted.size - 1:,} more slices)" * (doubted.size > 1)
        first, last = (samples.sign * each[row] + 0.0 for each in (lowest, enough))
        warn(
            f"every probability is for a loss that passes the truncated= level {first:.10g}, but "
            f"only {count(levels < start[rows])[row]} of the values{where} could be seen between "
            f"there and {last:.10g}{others}, so the answer may be far off",
            status="few at risk",
            advice=f"check their levels, or move them to {last:.10g} and leave out any value that "
            "does not pass it",
        )


def entries_of(
    samples: Samples, numbers: Numbers, deductibles: Floats, lengths: Integers
) -> IntervalCounts | None:
    """The cells of the entries, or None if every value passes every deductible of its slice.

    The slices lie end to end, with these `lengths`. Sets `seen_from` on the samples.
    """
    sign, plain = samples.sign, samples.result_format._replace(quantity=None)
    values = sign * plain.as_floats(numbers.values).ravel()
    present = ~np.isnan(values) & (numbers.mask is None or ~numbers.mask.ravel())
    rows = np.repeat(np.arange(len(lengths)), lengths)
    levels = sign * deductibles.ravel()
    if not present.all():
        values, levels, rows = values[present], levels[present], rows[present]
    levels = _without_rounding(values, levels)
    _check(values, levels, sign)
    edges = np.arange(len(lengths) + 1)
    starts = np.searchsorted(rows, edges)
    samples.seen_from = _least(levels, starts)
    _warn_if_thinly_seen(samples, values, levels, rows, starts)
    # A value that equals its level shows that reaching the level is enough to be seen.
    if (reached := np.unique(rows[values == levels])).size:
        levels = np.where(np.isin(rows, reached), np.nextafter(levels, -np.inf), levels)
    late = (levels >= _least(values, starts)[rows]) & (levels < np.inf)
    if not late.any():
        return None
    if samples.spec.n is not None:
        raise ValueError("truncated= with several levels needs every value: leave n= out")
    levels, rows = levels[late], rows[late]
    distinct, codes = np.unique(levels, return_inverse=True)
    keys, counts = np.unique(rows * len(distinct) + codes, return_counts=True)
    low, starts = distinct[keys % len(distinct)], np.searchsorted(keys // len(distinct), edges)
    return IntervalCounts(low, np.full(len(low), np.inf), -counts.astype(float), starts)


def with_entries(cells: IntervalCounts, entries: IntervalCounts) -> IntervalCounts:
    at = np.repeat(cells.starts[1:], np.diff(entries.starts))
    low, high, count = (np.insert(a, at, b) for a, b in zip(cells[:3], entries[:3], strict=True))
    return IntervalCounts(low, high, count, cells.starts + entries.starts)


def refuse_unseen(samples: Samples, levels: Any, name: str) -> None:
    """For `levels` in upper-tail units, which broadcast against the slices."""
    if samples.seen_from is None:
        return
    levels, lowest = np.broadcast_arrays(levels, samples.seen_from)
    if (unseen := levels < lowest).any():
        sign, place = samples.sign, int(np.flatnonzero(unseen)[0])
        level, limit = (sign * each.flat[place] + 0.0 for each in (levels, lowest))
        where = f" of {samples.label_of(place % len(samples.seen_from))}" if samples.shape else ""
        raise ValueError(
            f"{name}={level:.10g} lies {'below' if sign > 0 else 'above'} every truncated= "
            f"level{where}, where nothing could be seen: choose {limit:.10g} or "
            f"{'more' if sign > 0 else 'less'}"
        )

"""The two pictures of a flood study: the frequency curve, and the record."""

from __future__ import annotations

from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np

import tailcore as tc
from tailcore._base.forking import importing

from ._drawing import ALARM, DATA, FIT, Floats, axes_for, draw_band, plain_floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_HISTORICAL, _UNSEEN = "tab:orange", "tab:gray"
_PERCENTS = (99.5, 99, 95, 90, 75, 50, 25, 10, 5, 2, 1, 0.5, 0.2, 0.1, 0.01, 0.001, 0.0001)
_PERIODS = (2, 5, 10, 25, 50, 100, 500, 10_000, 1_000_000)
_USUAL_RAREST = 0.002  # the 500-year flood, where the Bulletin's tables end
_CURVE_POINTS = 60


def _deviates(p: Any) -> Floats:
    """Probability paper: a normal distribution is a line, with its rare end at the right."""
    return np.array([-NormalDist().inv_cdf(each) for each in np.ravel(p)])


def _as_record(x: Any) -> tc.FloodRecord:
    if isinstance(x, tc.FloodRecord):
        return x
    if isinstance(x, tc.Observations) and x.times is not None:
        return tc.FloodRecord(x)
    peaks = x.values if isinstance(x, tc.Observations) else x
    if np.ndim(peaks) != 1:
        raise ValueError("x is not one record: pass a vector of peaks, or a tailcore.FloodRecord")
    return tc.FloodRecord(plain_floats(peaks), years=np.arange(1, len(peaks) + 1))


def _draw_peaks(ax: Axes, record: tc.FloodRecord, places: Floats, fit: tc.TailFit[Any]) -> None:
    """Every flood that has a place on the axis, marked by its kind."""
    threshold = float(fit.params.get("low_outlier_threshold", 0.0))
    low, high = record.low, record.high
    measured, known = low == high, low > 0
    typical = np.median(low[measured]) if measured.any() else 0.0
    is_low, is_historical = high < threshold, record.perception > typical
    gauged = "gauged peak" if fit.tail == "upper" else "gauged low flow"
    kinds: dict[str, tuple[Any, dict[str, Any]]] = {
        gauged: (measured & ~is_low & ~is_historical, {"marker": "o", "color": DATA}),
        "historical peak": (
            measured & is_historical,
            {"marker": "^", "color": _HISTORICAL, "ms": 6},
        ),
        "low outlier": (is_low, {"marker": "o", "color": DATA, "markerfacecolor": "white"}),
        "at least": (np.isinf(high), {"marker": r"$\uparrow$", "color": _HISTORICAL, "ms": 10}),
    }
    for label, (chosen, style) in kinds.items():
        if (shown := chosen & known).any():
            options: dict[str, Any] = {"ms": 4, **style}
            ax.plot(places[shown], low[shown], linestyle="", label=label, zorder=3, **options)
    if (ranges := known & ~measured & np.isfinite(high)).any():
        middle = np.sqrt(low[ranges] * high[ranges])
        reach = [middle - low[ranges], high[ranges] - middle]
        label = "peak within a range"
        ax.errorbar(
            places[ranges], middle, reach, fmt="none", color=_HISTORICAL, capsize=3, label=label
        )
    if threshold:
        label = f"low-outlier threshold, {threshold:,.6g}"
        ax.axhline(threshold, color=DATA, linestyle="--", linewidth=0.8, label=label)


def _logarithmic(ax: Axes, least: float, most: float) -> None:
    with importing:
        from matplotlib.ticker import LogLocator, NullFormatter

    ax.set_yscale("log")
    ax.set_ylim(least / 1.2, most * 1.2)
    decades = np.log10(most / least)
    steps = (1,) if decades > 4 else (1, 2, 5) if decades > 0.8 else (1, 1.5, 2, 3, 4, 5, 6, 7, 8)
    ax.yaxis.set_major_locator(LogLocator(subs=steps))
    ax.yaxis.set_major_formatter("{x:,.10g}")
    ax.yaxis.set_minor_formatter(NullFormatter())
    ax.grid(alpha=0.3)


def _curve(fit: tc.TailFit[Any], shares: Any, level: float) -> Floats:
    target = tc.ReturnLevel(1 / np.asarray(shares), rate=1)  # unlike a bare p, it may pass 0.5
    with tc.held_warnings():
        found = (fit.estimate(target), *fit.interval(target, confidence_level=level))
    return np.array([plain_floats(each) for each in found])


def frequency_curve(
    x: Any,
    target: Any = None,
    *,
    fit: tc.TailFit[Any] | None = None,
    confidence_level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Draw a flood-frequency curve on log-probability axes, with its band and the peaks.

    The peaks stand at `tailcore.FloodRecord.plotting_positions`. A zero cannot be drawn.

    Parameters
    ----------
    x : FloodRecord, Observations or array_like
        One record of annual peaks, or of annual low flows.
    target : optional
        The level or levels to mark with their intervals.
    fit : TailFit, optional
        Of `x`, by a method that models the whole sample. By default that of ``method="lp3"``.
    confidence_level, ax
        As for `return_levels`.

    Examples
    --------
    >>> import numpy as np, tailcore as tc, tailcore.plot
    >>> peaks = np.random.default_rng(0).lognormal(7, 0.5, size=60)
    >>> tailcore.plot.frequency_curve(peaks, tc.ReturnLevel(100)).get_yscale()
    'log'
    """
    record = _as_record(x)
    fit = tc.fit(x, method="lp3") if fit is None else fit
    is_upper = fit.tail == "upper"
    shares = record.plotting_positions() if is_upper else 1 - record.plotting_positions()
    with tc.held_warnings():
        asked = np.ravel([] if target is None else fit.probability(target))
    drawn = shares[record.low > 0]
    ends = _deviates([max(0.99, drawn.max()), min(_USUAL_RAREST, drawn.min(), *asked)])
    ends += [-0.1, 0.1]
    grid = np.linspace(ends[0], ends[1], _CURVE_POINTS)
    answers = _curve(fit, [NormalDist().cdf(-each) for each in grid], confidence_level)
    ax = axes_for(ax)
    draw_band(ax, grid, answers, confidence_level)
    ax.lines[-1].set(color=FIT, label="fitted curve")
    _draw_peaks(ax, record, _deviates(np.nan_to_num(shares, nan=0.5)), fit)
    flows = np.concatenate([record.low, record.high[record.low > 0]])
    flows = flows[(flows > 0) & np.isfinite(flows)]
    marked = _curve(fit, asked, confidence_level) if asked.size else np.empty((3, 0))
    for p, place, (estimate, low, high) in zip(asked, _deviates(asked), marked.T, strict=True):
        figures = [f"{float(f'{value:.4g}'):,.10g}" for value in (1 / p, estimate, low, high)]
        ax.plot([place] * 2, [low, high], color=ALARM, marker="_", markersize=8, linewidth=1)
        label = "{}-year: {} [{}, {}]".format(*figures)
        ax.plot(place, estimate, "s", color=ALARM, markersize=5, label=label)
    # The band can grow so wide at the rare end that the peaks would shrink to a line.
    rare = np.clip(answers[:, -1], answers[0, -1] / 3, answers[0, -1] * 3)
    shown = np.concatenate([flows, rare, marked.ravel()])
    shown = shown[(shown > 0) & np.isfinite(shown)]
    _logarithmic(ax, shown.min(), shown.max())
    ax.set_xticks(_deviates(np.divide(_PERCENTS, 100)), [f"{each:g}" for each in _PERCENTS])
    ax.set(xlim=ends, xlabel=f"annual {'' if is_upper else 'non-'}exceedance probability (%)")
    ax.set_ylabel("annual peak" if is_upper else "annual low flow")
    periods = ax.secondary_xaxis("top")
    periods.set_xticks(_deviates(np.divide(1, _PERIODS)), [f"{each:,}" for each in _PERIODS])
    periods.set_xlabel("return period (years)")
    ax.legend(loc="lower right" if is_upper else "lower left", fontsize="small")
    return ax


def flood_record(x: Any, *, fit: tc.TailFit[Any] | None = None, ax: Axes | None = None) -> Axes:
    """Draw a record year by year, with its perception thresholds, ranges, low outliers and zeros.

    Parameters
    ----------
    x, fit, ax
        As for `frequency_curve`. The fit says which peaks are low outliers.

    Examples
    --------
    >>> import numpy as np, tailcore as tc, tailcore.plot
    >>> peaks = np.random.default_rng(0).lognormal(7, 0.5, size=60)
    >>> record = tc.FloodRecord(peaks, range(1960, 2020), thresholds={(1900, 1959): 5000})
    >>> tailcore.plot.flood_record(record).get_xlabel()
    'water year'
    """
    record = _as_record(x)
    fit = tc.fit(x, method="lp3") if fit is None else fit
    ax = axes_for(ax)
    _draw_peaks(ax, record, record.years.astype(float), fit)
    flows = np.concatenate([record.low, record.high, record.perception])
    flows = flows[(flows > 0) & np.isfinite(flows)]
    _logarithmic(ax, flows.min() / 1.2, flows.max())
    bottom = ax.get_ylim()[0]
    if record.perception.any():
        edges = np.arange(record.years[0], record.years[-1] + 2) - 0.5
        floors = np.full(len(edges) - 1, bottom)
        floors[record.years - record.years[0]] = np.maximum(record.perception, bottom)
        label = "below the perception threshold"
        ax.stairs(floors, edges, baseline=bottom, fill=True, color=_UNSEEN, alpha=0.3, label=label)
    if (zeros := record.years[record.high == 0]).size:
        ax.plot(zeros, np.full(len(zeros), bottom), "x", color=ALARM, clip_on=False, label="zero")
    is_numbered = record.years[0] == 1 and not record.perception.any()
    ax.set_xlabel("year of the record" if is_numbered else "water year")
    ax.set(ylabel="annual peak" if fit.tail == "upper" else "annual low flow")
    ax.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, fontsize="small", frameon=False)
    return ax

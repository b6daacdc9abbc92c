"""The picture of a backtest."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np

import tailcore as tc
from tailcore._base.forking import importing

from ._drawing import ALARM, FIT, Floats, new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS = 1500  # about one for each pixel; more values are drawn by the range of each stretch
_LOG_FROM = 100  # the ratio of the largest value to the median


def _draw_series(ax: Axes, times: Any, values: Floats, **style: Any) -> None:
    if len(values) <= _MOST_POINTS:
        ax.plot(times, values, linewidth=0.8, **style)
        return
    starts = np.linspace(0, len(values), _MOST_POINTS, endpoint=False).astype(int)
    low, high = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
    ax.fill_between(times[starts], low, high, step="post", linewidth=0.6, **style)


def _draw_count(ax: Axes, times: Any, judged: Any, alarms: Any, p: float, level: float) -> None:
    with importing:
        from scipy.stats import binom

    some = np.linspace(0, len(times) - 1, min(len(times), _MOST_POINTS)).astype(int)
    n = np.cumsum(judged)[some]
    low, high = (binom.ppf(q, n, p) - n * p for q in ((1 - level) / 2, (1 + level) / 2))
    ax.fill_between(times[some], low, high, color=FIT, alpha=0.18, linewidth=0)
    ax.axhline(0, color=FIT, linewidth=0.8)
    ax.plot(times[some], np.cumsum(alarms)[some] - n * p, color=ALARM, linewidth=1.2)
    ax.set_ylabel("alarms less\nthose promised")


def backtest(
    result: tc.Backtest, *, index: Any = None, times: Any = None, axes: Any = None
) -> Axes:
    """Draw the values with their levels and alarms, and below them the alarms' running surplus.

    Where levels keep their promise, the surplus stays mostly within its band, which is pointwise.

    Parameters
    ----------
    result : Backtest
    index : int or tuple of int, optional
        Which target and stream to draw, by position, if there are several.
    times : array_like, optional
        Dates or numbers to draw against, in place of the labels of x.
    axes : pair of matplotlib.axes.Axes, optional
        For the two panels. The upper one is returned.

    Examples
    --------
    >>> import numpy as np, tailcore as tc
    >>> ax = tc.backtest(np.arange(100.0), 96.5, 0.01).plot()
    >>> ax.get_legend_handles_labels()[1]
    ['values', 'level for p = 0.01', '3 alarms, 1.0 expected']
    """
    shape, front = np.shape(result.n), np.ndim(result.p)
    place = () if index is None else tuple(np.atleast_1d(index))
    if len(place) != len(shape):
        raise ValueError(f"this backtest has shape {shape}: pass index=, a position in that shape")
    own = (*place[:front], slice(None), *place[front:])
    values, levels, alarms = result.values[own[front:]], result.levels[own], result.alarms[own]
    p, judged = float(np.asarray(result.p)[place[:front]]), ~np.isnan(values) & ~np.isnan(levels)
    times = result.times if times is None else times
    times = times.tz_localize(None) if getattr(times, "tz", None) else times
    if times is None or (times := np.asarray(times)).dtype.kind not in "Mfiu":
        times = np.arange(1, len(values) + 1)
    order = np.argsort(times, kind="stable")
    times, values, levels = times[order], values[order], levels[order]
    alarms, judged = alarms[order], judged[order]
    if axes is None:
        axes = new_figure(figsize=(10, 5.5)).subplots(2, sharex=True, height_ratios=(3, 1))
    top: Axes = axes[0]
    values, levels = (np.where(np.isinf(each), np.nan, each) for each in (values, levels))
    _draw_series(top, times, values, color="0.55", label="values")
    _draw_series(top, times, levels, color=FIT, alpha=0.6, label=f"level for p = {p:g}")
    label = (
        f"{alarms.sum():,} alarm{'s' * int(alarms.sum() != 1)}, {judged.sum() * p:,.1f} expected"
    )
    top.plot(times[alarms], values[alarms], "o", color=ALARM, markersize=3.5, label=label)
    finite = values[np.isfinite(values)]
    if finite.size and finite.min() > 0 and finite.max() > _LOG_FROM * np.median(finite):
        top.set_yscale("log")
    elif finite.size and (span := np.ptp(finite)) > 0:
        # A few high levels, as while a monitor is new, must not flatten the values.
        low, high = top.get_ylim()
        usual = (
            np.quantile(levels[shown], [0.1, 0.9]) if (shown := np.isfinite(levels)).any() else ()
        )
        ends = np.array([finite.min(), finite.max(), *usual])
        top.set_ylim(max(low, ends.min() - span / 3), min(high, ends.max() + span / 3))
    top.set_ylabel("value")
    top.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False)
    _draw_count(axes[1], times, judged, alarms, p, result.confidence_level)
    if times.dtype.kind == "M":
        with importing:
            concise = import_module("matplotlib.dates").ConciseDateFormatter
        axes[1].xaxis.set_major_formatter(concise(axes[1].xaxis.get_major_locator()))
    else:
        axes[1].set_xlabel("observation")
    return top

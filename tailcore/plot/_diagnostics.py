"""The four pictures by which a fit is judged, in one figure."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

import tailcore as tc

from ._curves import fitted_at, in_last_climate, plotted_values, return_levels, stability
from ._drawing import (
    ALARM,
    DATA,
    FIT,
    new_figure,
    plain_floats,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_POINTS = 2000  # of a series; a longer one is drawn by the range of each stretch
_MOST_QUANTILES = 150


def _say(ax: Axes, words: str) -> None:
    ax.text(0.5, 0.5, words, ha="center", va="center", color="0.35", transform=ax.transAxes)
    ax.set(xticks=[], yticks=[])


def _quantile_plot(ax: Axes, fit: tc.TailFit | tc.ClimateFit, level: float) -> None:
    values, shares = plotted_values(fit, None)
    # Every one of the most extreme values is shown, and ever fewer of those further in.
    shown = np.unique(np.geomspace(1, len(values), _MOST_QUANTILES).round().astype(int)) - 1
    fitted, low, high = fitted_at(fit, shares[shown], level, None)
    ax.fill_between(fitted, low, high, color=FIT, alpha=0.18, linewidth=0)
    ax.plot(fitted, fitted, color=FIT)
    ax.plot(fitted, values[shown], ".", color=DATA, markersize=5)
    both = np.concatenate([fitted, values[shown]])
    if room := 0.3 * float(np.nanmax(both) - np.nanmin(both)):
        bottom, top = ax.get_ylim()
        ax.set_ylim(max(bottom, np.nanmin(both) - room), min(top, np.nanmax(both) + room))
    ax.set(xlabel="fitted quantile", ylabel="observed value")
    ax.grid(alpha=0.3)


def _times_of(x: Any, size: int) -> NDArray[Any] | None:
    times: Any = getattr(x, "times", None)
    values = x.values if isinstance(x, tc.Observations) else x
    if times is None and hasattr(values, "dims"):
        times = values[values.dims[0]]
    elif times is None and hasattr(values, "iloc"):
        times = values.index
    times = times.tz_localize(None) if getattr(times, "tz", None) is not None else times
    found = np.asarray(times)
    return found if found.shape == (size,) and found.dtype.kind in "Miuf" else None


def _draw_trend(ax: Axes, model: tc.NonstationaryFit, times: Any, order: Any) -> None:
    """The fitted median and a rare level, in the climate of each row."""
    columns = {name: plain_floats(column)[order] for name, column in model.climates.items()}
    if not columns:
        return
    known = ~np.isnan(list(columns.values())).any(axis=0)
    along = model.at(**{name: column[known] for name, column in columns.items()})
    for period, style, label in ((2, "-", "fitted median"), (20, "--", "passed 1 in 20")):
        with tc.held_warnings():
            level = along.estimate(tc.ReturnLevel(period, rate=1))
        ax.plot(times[known], plain_floats(level), style, color=FIT, label=label)


def _draw_series(
    ax: Axes, x: Any, fit: tc.TailFit | tc.ClimateFit, model: tc.NonstationaryFit | None
) -> None:
    values = x.values if isinstance(x, tc.Observations) else x
    if isinstance(values, tc.Histogram):
        edges, counts = plain_floats(values.edges), plain_floats(values.counts)
        right = edges[-len(counts) :]
        ax.vlines(right[np.isfinite(right)], 0.5, counts[np.isfinite(right)], color="0.35")
        ax.set(yscale="log", ylim=(0.5, 2 * counts.max()))
        ax.set(xlabel="value, or upper edge of its bucket", ylabel="count")
        return
    if isinstance(values, tc.TailSketch) or hasattr(values, "num_censored"):
        _say(ax, "these data do not keep their order")
        return
    series = plain_floats(values).ravel()
    dates = _times_of(x, len(series))
    times = np.arange(1, len(series) + 1) if dates is None else dates
    order = np.argsort(times, kind="stable")
    times, series = times[order], series[order]
    if len(series) > _MOST_POINTS:
        starts = np.linspace(0, len(series), _MOST_POINTS, endpoint=False).astype(int)
        lows, highs = np.fmin.reduceat(series, starts), np.fmax.reduceat(series, starts)
        ax.fill_between(times[starts], lows, highs, color="0.6", linewidth=0.5)
    else:
        ax.plot(times, series, ".-", color="0.5", linewidth=0.5, markersize=3)
    if "threshold" in fit.params and np.asarray(values).dtype.kind != "m":
        edge, label = float(fit.params["threshold"]), "fitted extremes"
    else:
        extremes = plotted_values(fit, None)[0]
        count = min(len(extremes), 10)
        ranked = np.sort(series[~np.isnan(series)])
        edge, label = ranked[-count if fit.tail == "upper" else count - 1], f"{count} most extreme"
    beyond = series >= edge if fit.tail == "upper" else series <= edge
    ax.plot(times[beyond], series[beyond], ".", color=ALARM, markersize=5, label=label)
    if model is not None:
        _draw_trend(ax, model, times, order)
    ax.set(xlabel="observation" if dates is None else "time", ylabel="value")
    ax.margins(y=0.14)  # room for the legend, which must not hide an extreme
    ax.legend(loc="upper right" if fit.tail == "upper" else "lower right", borderpad=0.2, ncols=3)


def _resized(method: Any) -> Callable[[int], tc.Method] | None:
    """Makes the same method with another number of extreme values, if it has such a size."""
    if isinstance(method, tc.PowerTransformed):
        return lambda size: replace(method, base=replace(method.base, m=size), m=None)
    name = next((name for name in ("k", "m") if hasattr(method, name)), None)
    return None if name is None else lambda size: replace(method, **{name: size})


def diagnostics(
    x: Any,
    target: Any = None,
    *,
    fit: tc.TailFit | tc.ClimateFit | tc.NonstationaryFit | None = None,
    confidence_level: float = 0.95,
    figure: Figure | None = None,
    **data: Any,
) -> Figure:
    """Draw the return levels, a quantile plot, the stability against k, and the series.

    Parameters
    ----------
    x
        One sample, as for `tailcore.estimate`.
    target : optional
        It is marked on the return levels, and the rarest is followed as the
        number of extreme values changes. By default that is ten times the record's length.
    fit : TailFit, ClimateFit or NonstationaryFit, optional
        A fit of `x` to show. By default one is made. With covariates, the values are moved to one
        climate: for a `NonstationaryFit`, that of the last row.
    confidence_level : float
        Of the bands.
    figure : matplotlib.figure.Figure, optional
        An empty figure to draw on.
    **data
        `method`, `tail`, `nan_policy` and the other keywords of `tailcore.fit`; with `loc` or
        `scale`, those of `tailcore.fit_nonstationary`.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import numpy as np, tailcore as tc
    >>> peaks = np.random.default_rng(0).gumbel(100, 20, size=80)
    >>> figure = tc.plot.diagnostics(peaks, tc.ReturnLevel(100), method="gev")
    >>> [ax.get_title() for ax in figure.axes]
    ['Return levels', 'Quantile plot', 'Stability of a tail fit', 'The record']
    """
    if fit is None:
        fit = (tc.fit_nonstationary if data.keys() & {"loc", "scale"} else tc.fit)(x, **data)
    if np.ndim(fit.n):
        raise ValueError(f"x is a batch of shape {np.shape(fit.n)}: pass one sample")
    model, fit = fit, in_last_climate(fit)
    figure = new_figure(figsize=(11, 8)) if figure is None else figure
    levels, quantiles, sizes, series = (figure.add_subplot(2, 2, place) for place in (1, 2, 3, 4))
    return_levels(fit, target, confidence_level=confidence_level, ax=levels)
    _quantile_plot(quantiles, fit, confidence_level)

    with tc.held_warnings():
        p = 0.1 / int(fit.n) if target is None else float(np.min(fit.probability(target)))
    # A method with no size of its own, such as the GEV, is compared with the default's tail fits.
    own = _resized(getattr(fit, "method", None))
    options = {name: value for name, value in data.items() if name != "method"}
    options["tail"], sample = fit.tail, x
    if isinstance(fit, tc.ClimateFit):
        options, sample = {"tail": fit.tail}, fit.plotting_positions()[0]
    try:
        stability(
            sample,
            tc.ReturnLevel(1 / p, rate=1),
            method=own,
            confidence_level=confidence_level,
            ax=sizes,
            **options,
        )
        sizes.set_ylabel(f"quantile at p = {p:.3g}")
    except tc.TailError:
        _say(sizes, "too few values for tail fits of several sizes")
    _draw_series(series, x, fit, model if isinstance(model, tc.NonstationaryFit) else None)
    titles = ("Return levels", "Quantile plot", "Stability" if own else "Stability of a tail fit")
    for ax, title in zip(figure.axes[-4:], (*titles, "The record"), strict=True):
        ax.set_title(title)
    return figure

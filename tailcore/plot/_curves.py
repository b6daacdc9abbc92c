"""A fit against its data: return levels, quantile plots, and stability."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

import tailcore as tc

from ._drawing import ALARM, DATA, FIT, Floats, answers_at, axes_for, draw_band, plain_floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    Fit = tc.TailFit | tc.ClimateFit

_CURVE_POINTS = 40
_MOST_DOTS = 300


def _slice_of(fit: Fit, index: Any) -> Callable[[Any], Any]:
    if np.ndim(fit.n) and index is None:
        raise ValueError(f"the fit is of a batch of shape {np.shape(fit.n)}: pass index= for one")
    return lambda answer: plain_floats(answer)[() if index is None else index]


def plotted_values(fit: Fit, index: Any) -> tuple[Floats, Floats]:
    """The values that the picture shows, and the share of the sample beyond each."""
    n = int(_slice_of(fit, index)(fit.n))
    observed, shares = fit.plotting_positions(index=index)
    # A model of block maxima, which has a location, is fitted to the whole sample.
    modelled = 1.0 if "loc" in fit.params else ((n + 1) // 2 + 1e-9) / (n + 1)
    if not len(shares):
        raise ValueError("the sample has no values to draw")
    count = np.clip(np.count_nonzero(shares <= modelled), 1, _MOST_DOTS)
    return plain_floats(observed)[:count], shares[:count]


def in_last_climate(fit: Fit | tc.NonstationaryFit) -> Fit:
    """A fit with covariates at those of its record's last row; any other fit as it is."""
    if not isinstance(fit, tc.NonstationaryFit):
        return fit
    columns = {name: plain_floats(column) for name, column in fit.climates.items()}
    if not columns:
        return fit.at()
    known = np.asarray(~np.isnan(list(columns.values())).any(axis=0))
    last = known.shape[-1] - 1 - np.argmax(known[..., ::-1], axis=-1, keepdims=True)
    climate = {name: np.take_along_axis(each, last, -1)[..., 0] for name, each in columns.items()}
    return fit.at(paired=known.ndim > 1, **climate)


def fitted_at(fit: Fit, shares: Floats, level: float, index: Any) -> Floats:
    """Three rows: the estimate and the ends of its interval, at each probability."""
    own = _slice_of(fit, index)

    def answers_of(p: float) -> Iterable[float]:
        target = tc.ReturnLevel(1 / p, rate=1)  # unlike a bare p, it may be above one half
        return map(own, (fit.estimate(target), *fit.interval(target, confidence_level=level)))

    return answers_at(answers_of, shares)


def _draw_fit(
    ax: Axes,
    fit: Fit,
    *,
    rarest: float,
    position: Callable[[Floats], Floats],
    level: float,
    index: Any,
) -> None:
    """Draws the data and the fitted curve down to probability `rarest`, at `position(p)`."""
    values, shares = plotted_values(fit, index)
    grid = np.geomspace(shares[-1], rarest, _CURVE_POINTS)
    answers = fitted_at(fit, grid, level, index)
    draw_band(ax, position(grid), answers, level)
    ax.plot(position(shares), values, ".", color=DATA, markersize=5, label="data")
    # Far out, the band can be so wide that the data would shrink to a line.
    shown = np.concatenate([values, answers[0][np.isfinite(answers[0])]])
    if room := 1.5 * np.ptp(shown):
        bottom, top = np.clip(ax.dataLim.intervaly, shown.min() - room, shown.max() + room)
        ax.set_ylim(bottom - 0.04 * (top - bottom), top + 0.04 * (top - bottom))


def _add_legend(ax: Axes, fit: Fit) -> None:
    ax.legend(loc="upper left" if fit.tail == "upper" else "upper right")


def _mark(ax: Axes, periods: Floats, answers: Floats) -> None:
    """Draws each level of the target, with its interval, and makes room for them."""
    for period, (estimate, low, high) in zip(periods, answers.T, strict=True):
        figures = [f"{float(f'{value:.4g}'):,.10g}" for value in (estimate, low, high)]
        label = f"{float(f'{period:.4g}'):,.10g}: {figures[0]} [{figures[1]}, {figures[2]}]"
        ax.plot([period] * 2, [low, high], color=ALARM, marker="_", markersize=8)
        ax.plot(period, estimate, "o", color=ALARM, label=label)
    if (finite := answers[np.isfinite(answers)]).size:
        bottom, top = ax.get_ylim()
        margin = 0.04 * (max(top, finite.max()) - min(bottom, finite.min()))
        ax.set_ylim(min(bottom, finite.min() - margin), max(top, finite.max() + margin))


def _period_in(target: Any) -> tc.ReturnLevel | None:
    first = target[0] if isinstance(target, list | tuple) and target else target
    first = first.p if isinstance(first, tc.Shortfall) else first
    return first if isinstance(first, tc.ReturnLevel) else None


def _rate_of(fit: Fit, target: Any, rate: float | None, unit: str | None) -> tuple[float, str]:
    """Observations in one unit of the axis, and the axis's label."""
    period = _period_in(target)
    if rate is None and unit is None and period is not None:
        unit = period.unit
        rate = None if period.rate == 1 else period.rate
    if rate is not None and unit is None:
        return rate, "return period"
    long = 1e9  # any period that is longer than the time between observations would do
    probe = (
        tc.ReturnLevel(long, unit=unit) if rate is None else tc.ReturnLevel(long, rate, unit=unit)
    )
    with tc.held_warnings() as held:
        rate = 1 / (long * float(fit.probability(probe)))
    counted = "observations" if held else probe.unit and f"{probe.unit}s"
    return rate, f"return period ({counted})" if counted else "return period"


def return_levels(
    fit: Fit | tc.NonstationaryFit,
    target: Any = None,
    *,
    rate: float | None = None,
    unit: str | None = None,
    longest: float | None = None,
    confidence_level: float = 0.95,
    index: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the return-level curve, its pointwise band and the data.

    Parameters
    ----------
    fit : TailFit, ClimateFit or NonstationaryFit
        The last is drawn in the climate of its record's last row.
    target : optional
        The level or levels to mark, with their intervals.
    rate, unit : optional
        As for `tailcore.ReturnLevel`: what the return periods count. By default those of `target`.
    longest : float, optional
        The longest return period to draw; by default ten times the record's length, and at
        least that of `target`.
    confidence_level : float
        Of the band.
    index : int or tuple, optional
        Which slice to draw, if the fit is of a batch.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> import numpy as np, tailcore as tc, tailcore.plot
    >>> fit = tc.fit(np.random.default_rng(0).gumbel(size=80), method="qt")
    >>> tailcore.plot.return_levels(fit, longest=200).get_xscale()
    'log'
    """
    fit = in_last_climate(fit)
    own = _slice_of(fit, index)
    per_unit, label = _rate_of(fit, target, rate, unit)
    with tc.held_warnings():
        marked = np.ravel([] if target is None else fit.probability(target))
    if longest is None:
        longest = max(10 * int(own(fit.n)), 1.5 / marked.min(initial=1.0)) / (per_unit or 1)
    rarest = tc.ReturnLevel(longest, per_unit).p
    ax = axes_for(ax)
    ax.set(xscale="log", xlabel=label, ylabel="return level")
    ax.xaxis.set_major_formatter("{x:,.10g}")
    _draw_fit(
        ax,
        fit,
        rarest=rarest,
        position=lambda p: 1 / (p * per_unit),
        level=confidence_level,
        index=index,
    )
    if marked.size:
        found = (fit.estimate(target), *fit.interval(target, confidence_level=confidence_level))
        by_target = (plain_floats(each).reshape(marked.size, *np.shape(fit.n)) for each in found)
        answers = np.array([[own(row) for row in each] for each in by_target])
        _mark(ax, 1 / (marked * per_unit), answers)
    _add_legend(ax, fit)
    return ax


def exponential_quantiles(
    fit: Fit | tc.NonstationaryFit,
    *,
    confidence_level: float = 0.95,
    index: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the tail against exponential quantiles, with the fit.

    An exponential tail lies on a straight line. A heavier one bends away from the bulk.

    Parameters
    ----------
    fit, confidence_level, index, ax
        As for `return_levels`.

    Examples
    --------
    >>> import numpy as np, tailcore as tc, tailcore.plot
    >>> fit = tc.fit(np.random.default_rng(0).lognormal(size=500), method="qt")
    >>> tailcore.plot.exponential_quantiles(fit).get_xlabel()
    'exponential quantile, log(1/p)'
    """
    fit = in_last_climate(fit)
    rarest = 1 / (int(_slice_of(fit, index)(fit.n)) + 1)
    ax = axes_for(ax)
    ax.set(xlabel="exponential quantile, log(1/p)", ylabel="value")
    _draw_fit(
        ax, fit, rarest=rarest, position=lambda p: -np.log(p), level=confidence_level, index=index
    )
    _add_legend(ax, fit)
    return ax


def stability(
    x: Any,
    target: Any,
    *,
    method: Callable[[int], tc.Method] | None = None,
    sizes: Iterable[int] | None = None,
    confidence_level: float = 0.95,
    ax: Axes | None = None,
    **data: Any,
) -> Axes:
    """Draw the estimate and its bounds against the number of extreme values used, m or k.

    A drift shows where the tail model stops fitting. Choosing the size that gives the most
    welcome bound spoils its coverage.

    Parameters
    ----------
    x, target
        One sample and one target, as for `tailcore.estimate`.
    method : callable, optional
        Makes the method from a size, as the class `tailcore.QuadraticTail` does. By default
        `tailcore.Adaptive`.
    sizes : iterable of int, optional
        By default ten sizes from 10 to half the sample, and at most 200.
    confidence_level, ax
        As for `return_levels`.
    **data
        `tail`, `n`, `nan_policy` and `workers`, as for `tailcore.estimate`.

    Examples
    --------
    >>> import numpy as np, tailcore as tc, tailcore.plot
    >>> x = np.random.default_rng(0).exponential(size=500)
    >>> ax = tailcore.plot.stability(x, 0.001, method=tc.QuadraticTail, sizes=[20, 40, 80])
    """
    make = tc.Adaptive if method is None else method
    if not callable(make):
        raise TypeError(f"method={method!r} has a fixed size: pass a class, such as tc.FixedK")
    if sizes is None:
        values = x.values if isinstance(x, tc.Observations) else x
        half = int(len(values) if hasattr(values, "__len__") else values.n) // 2
        sizes = np.geomspace(min(10, max(5, half // 2)), np.clip(half, 10, 200), 10).astype(int)
    chosen = sorted({int(size) for size in sizes})

    def answers_of(size: int) -> Iterable[Any]:
        fit = tc.fit(x, method=make(size), **data)
        estimate = fit.estimate(target)
        if np.ndim(estimate):
            raise ValueError("stability draws one target of one sample: pass them one at a time")
        return map(
            plain_floats, (estimate, *fit.interval(target, confidence_level=confidence_level))
        )

    answers = answers_at(answers_of, chosen)
    ax = axes_for(ax)
    draw_band(ax, chosen, answers, confidence_level)
    ax.plot(chosen, answers[0], ".", color=FIT)
    # The smallest sizes can have bands so wide that the rest of the picture would be flat.
    if 0 < (room := 2 * np.nanmedian(answers[2] - answers[1])) < np.inf:
        nearby = np.nanmin(answers[0]) - room, np.nanmax(answers[0]) + room
        bottom, top = np.clip(ax.dataLim.intervaly, *nearby)
        ax.set_ylim(bottom - 0.04 * (top - bottom), top + 0.04 * (top - bottom))
    ax.set(xlabel="extreme values used", ylabel="estimate")
    ax.legend()
    return ax

"""Pictures of a fit. They need matplotlib: ``pip install 'tailcore[plot]'``.

Each function draws on the `ax` it is given, or on a new figure, and returns the axes. Durations are
drawn in seconds.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from datetime import timedelta
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

import tailcore as tc

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["control_chart", "exponential_quantiles", "return_levels", "stability"]

_CURVE_POINTS = 40
_MOST_DOTS = 300
_FIT, _DATA, _ALARM = "tab:blue", "black", "tab:red"


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError:
        raise ImportError("pictures need matplotlib: pip install 'tailcore[plot]'") from None
    return pyplot.figure(layout="constrained").add_subplot()


def _floats(values: Any) -> NDArray[np.float64]:
    """Plain numbers, with NaN for what is missing. Durations are drawn in seconds."""
    if isinstance(values, timedelta):
        return np.array(values.total_seconds())
    if np.asarray(values).dtype.kind == "m":
        values = np.asarray(values) / np.timedelta64(1, "s")
    floats: NDArray[np.float64] = np.ma.filled(np.ma.asarray(values, dtype=float), np.nan)
    return floats


def _answers(ask: Callable[[Any], Iterable[float]], points: Iterable[Any]) -> NDArray[np.float64]:
    """A row for each of the answers to `ask`. A point that the method refuses leaves a gap."""
    found: dict[int, list[float]] = {}
    refusal = ValueError("there is nothing to draw")
    points = list(points)
    for place, point in enumerate(points):
        try:
            found[place] = list(ask(point))
        except ValueError as error:
            refusal = error
    if not found:
        raise refusal
    table = np.full((len(next(iter(found.values()))), len(points)), np.nan)
    table[:, list(found)] = np.transpose(list(found.values()))
    return table


def _slice_of(fit: tc.TailFit, index: Any) -> Callable[[Any], Any]:
    if np.ndim(fit.n) and index is None:
        raise ValueError(f"the fit is of a batch of shape {np.shape(fit.n)}: pass index= for one")
    return lambda answer: _floats(answer)[() if index is None else index]


def _data(fit: tc.TailFit, index: Any) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The extreme values, to half the sample, and the share of the sample beyond each."""
    own = _slice_of(fit, index)
    n, values = int(own(fit.n)), own(fit.extremes)
    count = min(int(np.count_nonzero(~np.isnan(values))), (n + 1) // 2, _MOST_DOTS)
    if not count:
        raise ValueError("the sample has no values to draw")
    return values[:count], np.arange(1, count + 1) / (n + 1)


def _draw_band(ax: Axes, x: ArrayLike, answers: NDArray[np.float64], level: float) -> None:
    estimate, low, high = answers
    ax.plot(x, estimate, color=_FIT, label="estimate")
    label = f"{100 * level:g}% interval"
    ax.fill_between(x, low, high, color=_FIT, alpha=0.18, linewidth=0, label=label)
    ax.grid(alpha=0.3)
    ax.yaxis.set_major_formatter("{x:,.10g}")


def _draw_fit(
    ax: Axes,
    fit: tc.TailFit,
    rarest: float,
    position: Callable[[NDArray[np.float64]], NDArray[np.float64]],
    level: float,
    index: Any,
) -> None:
    """Draws the data and the fitted curve down to probability `rarest`, at `position(p)`."""
    own = _slice_of(fit, index)
    values, shares = _data(fit, index)
    grid = np.geomspace(min(0.5, shares[-1]), rarest, _CURVE_POINTS)
    answers = _answers(
        lambda p: map(own, (fit.estimate(p), *fit.interval(p, confidence_level=level))), grid
    )
    _draw_band(ax, position(grid), answers, level)
    ax.plot(position(shares), values, ".", color=_DATA, markersize=5, label="data")
    # Far out, the band can be so wide that the data would shrink to a line.
    shown = np.concatenate([values, answers[0][np.isfinite(answers[0])]])
    bottom, top = ax.get_ylim()
    if room := 1.5 * np.ptp(shown):
        ax.set_ylim(max(bottom, shown.min() - room), min(top, shown.max() + room))
    ax.legend(loc="upper left" if fit.tail == "upper" else "lower left")


def return_levels(
    fit: tc.TailFit,
    *,
    rate: float = 1.0,
    longest: float | None = None,
    confidence_level: float = 0.95,
    index: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the return-level curve, its pointwise band and the data.

    Parameters
    ----------
    fit : TailFit
    rate : float
        Observations in one unit of the return period.
    longest : float, optional
        The longest return period to draw; by default ten times the record's length.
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
    n = int(_slice_of(fit, index)(fit.n))
    rarest = tc.ReturnLevel(10 * n / (rate or 1) if longest is None else longest, rate).p
    ax = _axes(ax)
    ax.set(xscale="log", xlabel="return period", ylabel="return level")
    ax.xaxis.set_major_formatter("{x:,.10g}")
    _draw_fit(ax, fit, rarest, lambda p: 1 / (p * rate), confidence_level, index)
    return ax


def exponential_quantiles(
    fit: tc.TailFit, *, confidence_level: float = 0.95, index: Any = None, ax: Axes | None = None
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
    rarest = 1 / (int(_slice_of(fit, index)(fit.n)) + 1)
    ax = _axes(ax)
    ax.set(xlabel="exponential quantile, log(1/p)", ylabel="value")
    _draw_fit(ax, fit, rarest, lambda p: -np.log(p), confidence_level, index)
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
        `tailcore.Hybrid`.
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
    make = tc.Hybrid if method is None else method
    if not callable(make):
        raise TypeError(f"method={method!r} has a fixed size: pass a class, such as tc.FixedK")
    if sizes is None:
        half = (len(x) if hasattr(x, "__len__") else x.n) // 2
        sizes = np.geomspace(min(10, max(5, half // 2)), np.clip(half, 10, 200), 10).astype(int)
    chosen = sorted({int(size) for size in sizes})

    def ask(size: int) -> Iterable[Any]:
        fit = tc.fit(x, method=make(size), **data)
        estimate = fit.estimate(target)
        if np.ndim(estimate):
            raise ValueError("stability draws one target of one sample: pass them one at a time")
        return map(_floats, (estimate, *fit.interval(target, confidence_level=confidence_level)))

    answers = _answers(ask, chosen)
    ax = _axes(ax)
    _draw_band(ax, chosen, answers, confidence_level)
    ax.plot(chosen, answers[0], ".", color=_FIT)
    ax.set(xlabel="extreme values used", ylabel="estimate")
    ax.legend()
    return ax


def control_chart(
    x: ArrayLike, limits: tuple[float, float] | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw a series between its control limits, and mark the values outside them.

    Parameters
    ----------
    x : array_like
        The values, in order. A pandas Series is drawn against its index.
    limits : (low, high), optional
        From `tailcore.control_limits` on a period in control; by default, on `x` itself.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> import tailcore.plot
    >>> ax = tailcore.plot.control_chart([5.0, 5.2, 4.9, 6.4, 5.1], limits=(4.2, 5.9))
    >>> ax.get_legend_handles_labels()[1]
    ['limits 4.2 and 5.9', '1 outside']
    """
    values = _floats(x)
    if values.ndim != 1:
        raise ValueError(f"x has shape {values.shape}: pass one series")
    limits = tc.control_limits(values, nan_policy="omit") if limits is None else limits
    low, high = (float(_floats(limit)) for limit in limits)
    labelled: Any = x
    times = np.asarray(labelled.index) if hasattr(x, "iloc") else np.arange(1, len(values) + 1)
    outside = (values < low) | (values > high)
    ax = _axes(ax)
    ax.plot(times, values, ".-", color="0.35", linewidth=0.5, markersize=3)
    ax.axhline(low, color=_FIT, linestyle="--", label=f"limits {low:.5g} and {high:.5g}")
    ax.axhline(high, color=_FIT, linestyle="--")
    ax.plot(times[outside], values[outside], "o", color=_ALARM, label=f"{outside.sum()} outside")
    ax.set(xlabel="observation", ylabel="value")
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False)
    return ax

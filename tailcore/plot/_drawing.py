"""What the pictures share: axes, plain numbers, and a curve with its band."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from datetime import timedelta
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

import tailcore as tc
from tailcore._base.forking import importing

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Floats = NDArray[np.float64]

FIT, DATA, ALARM = "tab:blue", "black", "tab:red"


def new_figure(**options: Any) -> Figure:
    try:
        with importing:
            from matplotlib import pyplot
    except ImportError:
        raise ImportError("pictures need matplotlib: pip install 'tailcore[plot]'") from None
    return pyplot.figure(layout="constrained", **options)


def axes_for(ax: Axes | None) -> Axes:
    return new_figure().add_subplot() if ax is None else ax


def plain_floats(values: Any) -> Floats:
    """Plain numbers, with NaN for what is missing. Durations are drawn in seconds."""
    if isinstance(values, timedelta):
        return np.array(values.total_seconds())
    values = values.data if hasattr(values, "dims") else values
    values = values.magnitude if hasattr(values, "m_as") else values
    if np.asarray(values).dtype.kind == "m":
        values = np.asarray(values) / np.timedelta64(1, "s")
    floats = np.asarray(values, dtype=float)
    mask = getattr(values, "mask", None)
    return np.where(mask, np.nan, floats) if isinstance(mask, np.ndarray) else floats


def answers_at(answers_of: Callable[[Any], Iterable[float]], points: Iterable[Any]) -> Floats:
    """A row for each of the answers of a point. A point that the method refuses leaves a gap."""
    found: dict[int, list[float]] = {}
    refusal = ValueError("there is nothing to draw")
    points = list(points)
    for place, point in enumerate(points):
        try:
            # A curve has dozens of points, and each would repeat the doubts of the answer itself.
            with tc.held_warnings():
                found[place] = list(answers_of(point))
        except ValueError as error:
            refusal = error
    if not found:
        raise refusal
    table = np.full((len(next(iter(found.values()))), len(points)), np.nan)
    table[:, list(found)] = np.transpose(list(found.values()))
    return table


def draw_band(ax: Axes, x: ArrayLike, answers: Floats, level: float) -> None:
    estimate, low, high = answers
    ax.plot(x, estimate, color=FIT, label="estimate")
    label = f"{100 * level:g}% interval"
    ax.fill_between(x, low, high, color=FIT, alpha=0.18, linewidth=0, label=label)
    ax.grid(alpha=0.3)
    ax.yaxis.set_major_formatter("{x:,.10g}")

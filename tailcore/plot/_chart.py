"""The control chart."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

import tailcore as tc

from ._drawing import ALARM, FIT, axes_for, plain_floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
    values = plain_floats(x)
    if values.ndim != 1:
        raise ValueError(f"x has shape {values.shape}: pass one series")
    limits = tc.control_limits(values, nan_policy="omit") if limits is None else limits
    low, high = (float(plain_floats(limit)) for limit in limits)
    labelled: Any = x
    times = np.asarray(labelled.index) if hasattr(x, "iloc") else np.arange(1, len(values) + 1)
    outside = (values < low) | (values > high)
    ax = axes_for(ax)
    ax.plot(times, values, ".-", color="0.35", linewidth=0.5, markersize=3)
    ax.axhline(low, color=FIT, linestyle="--", label=f"limits {low:.5g} and {high:.5g}")
    ax.axhline(high, color=FIT, linestyle="--")
    ax.plot(times[outside], values[outside], "o", color=ALARM, label=f"{outside.sum()} outside")
    ax.set(xlabel="observation", ylabel="value")
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False)
    return ax

"""Pictures of a fit. They need matplotlib: ``pip install 'tailcore[plot]'``.

Each function draws on the `ax` it is given, or on a new figure, and returns the axes. Durations are
drawn in seconds.
"""

from ._backtest import backtest
from ._chart import control_chart
from ._curves import exponential_quantiles, return_levels, stability
from ._diagnostics import diagnostics
from ._floods import flood_record, frequency_curve

__all__ = [
    "backtest",
    "control_chart",
    "diagnostics",
    "exponential_quantiles",
    "flood_record",
    "frequency_curve",
    "return_levels",
    "stability",
]

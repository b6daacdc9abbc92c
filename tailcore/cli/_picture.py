"""Saves the return-level curve of each group."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from importlib.util import find_spec

from tailcore.io._messages import CommandError

from ._answers import Analysis, fitted_rate
from ._arguments import Options

_MOST_PANELS = 24
_PANELS_ACROSS = 3


def require_matplotlib() -> None:
    """Fail before a long read rather than after it."""
    if find_spec("matplotlib") is None:
        raise CommandError("--plot needs matplotlib: pip install 'tailcore[plot]'")


def save_picture(analyses: Sequence[Analysis], column: str, options: Options) -> None:
    """Draw a panel for each group that has an answer."""
    from matplotlib.figure import Figure  # not pyplot, which would look for a display

    fitted = [(one, one.fit) for one in analyses if one.fit]
    if not 0 < len(fitted) <= _MOST_PANELS:
        raise CommandError(f"--plot draws 1 to {_MOST_PANELS} fits, and there are {len(fitted)}")
    across = min(len(fitted), _PANELS_ACROSS)
    down = -(-len(fitted) // across)
    figure = Figure(figsize=(6.4 * across, 4.4 * down), layout="constrained")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the report has given the doubts
        for place, (analysis, fit) in enumerate(fitted, 1):
            ax = figure.add_subplot(down, across, place)
            rarest = min((level.p for level in analysis.levels), default=1.0)
            reach = max(10 * analysis.record.n, 1 / rarest) / (options.rate or 1.0)
            fit.plot(
                rate=fitted_rate(analysis.record, options),
                longest=reach,
                confidence_level=options.confidence_level,
                index=analysis.index,
                ax=ax,
            )
            ax.set_ylabel(column, parse_math=False)
            if options.rate is None:
                ax.set_xlabel("return period (observations)")
            if analysis.record.name is not None:
                ax.set_title(analysis.record.name, parse_math=False)
        try:
            figure.savefig(str(options.plot), dpi=130)
        except (OSError, ValueError) as error:
            raise CommandError(f"cannot save the picture {options.plot}: {error}") from None

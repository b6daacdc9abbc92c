"""Draws the return-level curve of each group, and the diagnostic figure of one."""

from __future__ import annotations

import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from typing import Any

import numpy as np

import tailcore as tc

from ._answers import Analysis, data_keywords, fitted_rate, questions
from ._floods import record_of
from ._options import Options
from ._text import percent, period_heading
from ._wording import CommandError, printable

MOST_PANELS = 24
_PANELS_ACROSS = 3
_LENGTHS = 12


def require_matplotlib() -> None:
    """Fail before a long read rather than after it."""
    if find_spec("matplotlib") is None:
        raise CommandError("--plot and --report need matplotlib: pip install 'tailcore[plot]'")


@contextmanager
def new_figure(width: float, height: float) -> Iterator[Any]:
    from matplotlib.figure import Figure  # not pyplot, which would look for a display

    # The text has given the doubts already, and a glyph that the font lacks is no cause for alarm.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield Figure(figsize=(width, height), layout="constrained")


def _levels_to_mark(analysis: Analysis, options: Options) -> list[Any] | None:
    """A shortfall does not lie on the curve of levels, so its level is marked in its place."""
    targets = [each.target for each in questions(analysis.group, options)]
    return [t.p if isinstance(t, tc.Shortfall) else t for t in targets] or None


def _draw_return_levels(ax: Any, analysis: Analysis, column: str, options: Options) -> None:
    if (record := record_of(analysis.group.sample, options)) is not None:
        marks, level = _levels_to_mark(analysis, options), options.confidence_level
        tc.plot.frequency_curve(record, marks, fit=analysis.fit, confidence_level=level, ax=ax)
        ax.set_ylabel(printable(column), parse_math=False)
        return
    tc.plot.return_levels(
        analysis.fit,
        _levels_to_mark(analysis, options),
        rate=fitted_rate(analysis.group),
        confidence_level=options.confidence_level,
        index=analysis.index,
        ax=ax,
    )
    ax.set_ylabel(printable(column), parse_math=False)
    counts_rows = not (options.rate or options.unit or isinstance(options.block, str))
    ax.set_xlabel("return period (observations)" if counts_rows else period_heading(options))


def save_picture(analyses: Sequence[Analysis], column: str, options: Options) -> None:
    """Draw a panel for each group that has an answer."""
    fitted = [one for one in analyses if not one.error]
    if not 0 < len(fitted) <= MOST_PANELS:
        raise CommandError(f"--plot draws 1 to {MOST_PANELS} fits, and there are {len(fitted)}")
    across = min(len(fitted), _PANELS_ACROSS)
    down = -(-len(fitted) // across)
    with new_figure(6.4 * across, 4.4 * down) as figure:
        for place, analysis in enumerate(fitted, 1):
            ax = figure.add_subplot(down, across, place)
            _draw_return_levels(ax, analysis, column, options)
            if analysis.group.name is not None:
                ax.set_title(printable(analysis.group.name), parse_math=False)
        try:
            figure.savefig(str(options.plot), dpi=130)
        except (OSError, ValueError) as error:
            raise CommandError(f"cannot save the picture {options.plot}: {error}") from None


def flood_pngs(
    analysis: Analysis, record: tc.FloodRecord, label: str, options: Options
) -> tuple[bytes, bytes]:
    """Return the frequency curve and the record of a flood study."""
    with new_figure(9, 6) as figure:
        _draw_return_levels(figure.add_subplot(), analysis, label, options)
        figure.savefig(curve := io.BytesIO(), format="png", dpi=130)
    with new_figure(9, 4.2) as figure:
        ax = tc.plot.flood_record(record, fit=analysis.fit, ax=figure.add_subplot())
        ax.set_ylabel(printable(label), parse_math=False)
        figure.savefig(years := io.BytesIO(), format="png", dpi=130)
    return curve.getvalue(), years.getvalue()


def _draw_growth(ax: Any, analysis: Analysis, options: Options) -> None:
    """Follow the rarest level as the record grows, for a method that has no size to vary."""
    ax.set_title("Stability as the record grows")
    sample = analysis.group.sample
    values = sample.values if isinstance(sample, tc.Observations) else sample
    is_plain = isinstance(values, np.ndarray) and getattr(sample, "censored", None) is None
    if not is_plain or options.covariates or options.sample_size or options.truncated is not None:
        ax.text(0.5, 0.5, "not drawn for this kind of fit", ha="center", transform=ax.transAxes)
        ax.set(xticks=[], yticks=[])
        return
    targets, level = _levels_to_mark(analysis, options), options.confidence_level
    p = float(np.min(analysis.fit.probability(targets))) if targets else 0.1 / len(values)
    lengths = np.unique(np.linspace(len(values) // 3, len(values), _LENGTHS).astype(int))
    answers = np.full((3, len(lengths)), np.nan)
    for place, length in enumerate(lengths):
        with tc.held_warnings(), suppress(ValueError):
            fit = tc.fit(values[:length], method=options.method_object(), **data_keywords(options))
            answers[:, place] = fit.estimate(p), *fit.interval(p, confidence_level=level)
    ax.plot(lengths, answers[0], ".-", label="estimate")
    ax.fill_between(lengths, *answers[1:], alpha=0.18, label=f"{percent(options)} interval")
    ax.set(xlabel="values used, from the first", ylabel=f"quantile at p = {p:.3g}")
    ax.yaxis.set_major_formatter("{x:,.10g}")
    ax.grid(alpha=0.3)
    ax.legend()


def diagnostic_png(analysis: Analysis, column: str, options: Options) -> bytes:
    """Return the diagnostic figure. A pooled group has no fit of its own, and gets one panel."""
    is_pooled = analysis.index is not None
    with new_figure(*(7, 4.4) if is_pooled else (10, 7.4)) as figure:
        if not is_pooled:
            tc.plot.diagnostics(
                analysis.group.sample,
                _levels_to_mark(analysis, options),
                fit=analysis.fit,
                confidence_level=options.confidence_level,
                figure=figure,
                **({} if options.truncated is None else {"truncated": analysis.group.deductibles}),
                **data_keywords(options),
            )
            # For such a method the library shows the default's tail fits, which are not reported.
            if not tc.methods()[options.method].sized and options.method != "auto":
                figure.axes[2].clear()
                _draw_growth(figure.axes[2], analysis, options)
        # The first panel is drawn afresh, in the unit of time that the command was given.
        ax = figure.add_subplot() if is_pooled else figure.axes[0]
        ax.clear()
        _draw_return_levels(ax, analysis, column, options)
        ax.set_title("Return levels")
        figure.savefig(png := io.BytesIO(), format="png", dpi=130)
    return png.getvalue()

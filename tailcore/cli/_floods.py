"""What --method lp3 adds to the command: a record's thresholds, and the tables of a flood study."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

import tailcore as tc

from ._options import Options
from ._wording import CommandError, count_of, figure

if TYPE_CHECKING:
    from tailcore.io import Record

# The probabilities that the USGS tabulates.
_USUAL = (0.995, 0.99, 0.95, 0.9, 0.8, 0.6667, 0.5, 0.2, 0.1, 0.04, 0.02, 0.01, 0.005, 0.002)
# The codes of peaks that are no natural, systematically gauged floods.
_UNNATURAL = {"3": "a dam failure", "6": "regulation", "C": "changed land use"}
_UNNATURAL |= {"O": "opportunistic measurement"}


def with_thresholds(sample: Any, options: Options) -> tc.FloodRecord:
    """Return the sample with the thresholds of --perception."""
    try:
        return tc.FloodRecord(sample, thresholds=dict(options.perception))
    except TypeError:
        raise CommandError(
            "--perception needs the year of each peak: name their column with --time"
        ) from None


def record_of(sample: Any, options: Options) -> tc.FloodRecord | None:
    """Return the sample year by year, if this is a flood study and it has one value a year."""
    is_annual = options.block in (None, "year") and options.rate in (None, 1)
    if options.method != "lp3" or not is_annual or options.decluster or options.sample_size:
        return None
    if isinstance(sample, tc.FloodRecord):
        return sample
    if not isinstance(sample, tc.Observations):
        return None
    if options.tail == "lower" and sample.censored is not None:
        return None
    try:
        numbered = sample.times is None and getattr(sample, "peaks", None) is None
        if numbered and isinstance(sample.values, np.ndarray) and sample.censored is None:
            return tc.FloodRecord(sample.values, np.arange(1, len(sample.values) + 1))
        return tc.FloodRecord(sample)
    except (TypeError, ValueError):
        return None


def doubts_about_codes(series: Record | None) -> dict[str, str]:
    """Return the doubt about peaks that the Bulletin's procedure is not meant for."""
    if series is None or series.peaks is None:
        return {}
    codes = [part.strip() for code in series.peaks["code"] for part in code.split(",")]
    found = [f"{codes.count(c)} by {why} ({c})" for c, why in _UNNATURAL.items() if c in codes]
    words = (
        f"Bulletin 17C is for natural floods, and the file marks peaks as affected: "
        f"{', '.join(found)}. They were fitted; leave them out with --where"
    )
    return {"peak codes": words} if found else {}


def notes_on_history(series: Record | None, options: Options) -> Iterator[str]:
    """Yield the thresholds that were given, or else any years that the file hints at."""
    for (first, last), flow in options.perception:
        held = f"to lie below {flow:.10g}" if flow else "as gaps"
        yield f"--perception prevails: from {first} to {last}, years with no peak were taken {held}"
    if series is None or series.peaks is None or options.perception or not len(series.peaks):
        return
    peaks, first = series.peaks, series.peaks["year"].min()
    since = peaks["highest_since"]
    for peak in np.sort(peaks[(since > 0) & (since < first - 1)], order="highest_since")[:1]:
        yield (
            f"the peak of {peak['year']} is the highest since {peak['highest_since']}. To use "
            f"those years, add --perception {peak['highest_since'] + 1}-{first - 1}="
            f"{peak['high']:.10g}"
        )


def about_the_record(record: tc.FloodRecord) -> str:
    """Return the years that a record spans, and its gaps."""
    first, last = record.years[[0, -1]]
    gaps = last - first + 1 - len(record)
    text = f"{count_of(len(record), 'year')} from {first} to {last}"
    return text + f"; nothing is known of {count_of(gaps, 'other')}" * bool(gaps)


def frequency_table(fit: Any, options: Options, ends: list[str]) -> list[list[str]]:
    """Return the usual table of a flood study, with its heading first."""
    target = tc.ReturnLevel(np.divide(1, _USUAL), rate=1)
    with tc.held_warnings():
        low, high = fit.interval(target, confidence_level=options.confidence_level)
        rows = zip(_USUAL, fit.estimate(target), low, high, strict=True)
    chance = "annual exceedance" if options.tail == "upper" else "annual non-exceedance"
    return [
        [f"{chance} probability", "return period (years)", "estimate", *ends],
        *([f"{p:g}", f"{1 / p:.4g}", *map(figure, flows)] for p, *flows in rows),
    ]


def _range(low: float, high: float) -> str:
    if low == high:
        return f"{low:.10g}"
    if np.isinf(high):
        return f"above {low:.10g}"
    return f"{low:.10g} to {high:.10g}" if low else f"below {high:.10g}"


def record_table(record: tc.FloodRecord, threshold: float, options: Options) -> list[list[str]]:
    """Return every year as it was fitted. A run of years below one threshold takes one row."""
    positions = record.plotting_positions()
    positions = positions if options.tail == "upper" else 1 - positions
    rows: list[list[str]] = [["water year", "flow", "perceived above", "plotting position", ""]]
    columns = record.years, record.low, record.high, record.perception, positions
    for year, low, high, floor, position in zip(*columns, strict=True):
        row = [str(year), _range(low, high), f"{floor:.10g}" if floor else ""]
        row += ["" if np.isnan(position) else f"{position:.4f}"]
        row += ["low outlier" if high < threshold else ""]
        span = rows[-1][0].split(" to ")
        if np.isnan(position) and row[1:] == rows[-1][1:] and span[-1] == str(year - 1):
            rows[-1][0] = f"{span[0]} to {year}"
        else:
            rows.append(row)
    return rows

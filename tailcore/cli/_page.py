"""The report: one HTML page that needs no other file, and runs no script."""

from __future__ import annotations

import base64
import os
import shlex
from collections.abc import Iterable, Iterator, Sequence
from html import escape
from pathlib import Path

import tailcore as tc

from ._answers import Analysis
from ._floods import about_the_record, frequency_table, record_of, record_table
from ._groups import Reading
from ._options import Options
from ._picture import MOST_PANELS, diagnostic_png, flood_pngs
from ._text import (
    Rows,
    about_the_answer,
    about_the_file,
    about_the_sample,
    percent,
    tables,
)
from ._wording import count_of, printable

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff; max-width: 58rem;
       margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.6rem; margin-bottom: 0.5rem }
h2 { font-size: 1.2rem; border-bottom: 1px solid #ccc; margin-top: 2rem }
h3 { font-size: 1rem; margin-bottom: 0.3rem }
.answer { font-size: 1.2rem; margin: 0.4rem 0 }
.doubts { background: #fff6e0; border-left: 4px solid #d08c00; padding: 0.6rem 1rem 0.6rem 2rem }
.wide { overflow-x: auto; overflow-wrap: normal }
table { border-collapse: collapse; margin: 1rem 0; font-variant-numeric: tabular-nums }
th, td { padding: 0.3rem 0.9rem; text-align: right; border-bottom: 1px solid #ddd }
th { border-bottom: 2px solid #888 }
dl { display: grid; grid-template-columns: 6rem 1fr; gap: 0.2rem 1rem }
dt { color: #555 } dd { margin: 0 }
figure { margin: 1rem 0; break-inside: avoid } img { max-width: 100% }
figcaption { color: #555; font-size: 0.9rem }
pre { background: #f3f3f3; padding: 0.8rem; white-space: pre-wrap }
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_CAPTION = (
    "The bands are pointwise {} intervals. In a good fit the dots stay inside them, and the "
    "estimate does not drift as more values are used."
)
_PRIORS: dict[type, str] = {
    tc.Adaptive: "flat in the logarithm of the scale. The shape xi may lie from -1 to 2; heavy "
    "shapes are gently discounted, and each end of an interval leans its own cautious way",
    tc.Hybrid: "flat in the logarithm of the scale, with shapes xi above 0.5 discounted by a step",
    tc.GEV: "flat in the location and the logarithm of the scale. The shape xi leans slightly "
    "towards bounded tails, and fades out below -0.5 and above 0.33",
    tc.Gumbel: "flat in the location and the logarithm of the scale",
}
_CURVE_CAPTION = (
    "The band is the pointwise {} interval. The years stand at the plotting positions of Hirsch "
    "and Stedinger, which allow for perception thresholds and play no part in the fit. A low "
    "outlier counts only as lying below its threshold, and a zero cannot be drawn."
)


def tag(name: str, text: str, style: str = "") -> str:
    """Every piece of text goes through here, so that none from a file can become markup."""
    attribute = f' class="{style}"' if style else ""
    return f"<{name}{attribute}>{escape(printable(text))}</{name}>"


def table(rows: Rows) -> str:
    head, *body = rows
    lines = ["".join(tag("th", cell) for cell in head)]
    lines += ["".join(tag("td", cell) for cell in row) for row in body]
    return '<div class="wide"><table><tr>' + "</tr>\n<tr>".join(lines) + "</tr></table></div>"


def definitions(pairs: Iterable[tuple[str, str]]) -> str:
    items = (tag("dt", label.capitalize()) + tag("dd", text) for label, text in pairs)
    return "<dl>" + "\n".join(items) + "</dl>"


def image(png: bytes, description: str, caption: str) -> str:
    """Return a figure that holds its own picture."""
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    picture = f'<img alt="{escape(description)}" src="{source}">'
    return f"<figure>{picture}\n{tag('figcaption', caption)}</figure>"


def _flood_study(
    analysis: Analysis, record: tc.FloodRecord, label: str, options: Options
) -> Iterator[str]:
    curve, years = flood_pngs(analysis, record, label, options)
    level, threshold = percent(options), analysis.params["low_outlier_threshold"]
    yield tag("h3", "Frequency curve")
    yield image(curve, "The frequency curve", _CURVE_CAPTION.format(level))
    yield table(frequency_table(analysis.fit, options, [f"{level} low", f"{level} high"]))
    yield tag("h3", "The record")
    yield image(years, "The record, year by year", f"{about_the_record(record)}.")
    yield "<details>" + tag("summary", "Every year, as it was fitted")
    yield table(record_table(record, threshold, options)) + "</details>"


def _heading(analysis: Analysis, unit: str | None, options: Options) -> str:
    """Say what the table's levels are, since its own headings are too short to."""
    if analysis.payments and not (analysis.levels or analysis.exceedances):
        return "The mean payment of each layer, for one value" + (f", in {unit}" if unit else "")
    beyond = "exceeded" if options.tail == "upper" else "undershot"
    how = (
        "once in each return period, on average" if options.return_period else "with probability p"
    )
    what = "The mean beyond the level" if options.shortfall else "The level"
    if not analysis.levels:
        what, how = "How often each value", ""
    parts = [f"{what} {'that is' if how else 'is'} {beyond} {how}".rstrip()]
    parts += [f"in {unit}"] if unit else []
    climate = analysis.findings.get("climate")
    return ", ".join(parts) + (f"; {climate}" if climate else "")


def _section(analysis: Analysis, reading: Reading, options: Options, draw: bool) -> Iterator[str]:
    account = reading.account
    if analysis.group.name is not None:
        yield tag("h2", f"{account.by}: {analysis.group.name}")
    if not analysis.error:
        yield tag("p", _heading(analysis, reading.unit_of(analysis.group), options) + ":", "answer")
    remarks = list(about_the_answer(analysis))
    doubts = [text for label, text in remarks if label in ("doubt", "failed")]
    doubts += [doubt for _, doubt in reading.doubts]
    yield from map(table, tables(analysis, options))
    yield tag("h3", count_of(len(doubts), "doubt") if doubts else "Doubts")
    if doubts:
        yield '<ul class="doubts">' + "\n".join(tag("li", doubt) for doubt in doubts) + "</ul>"
    else:
        yield tag("p", "None of the checks raised one.")
    if draw and not analysis.error:
        if (record := record_of(analysis.group.sample, options)) is not None:
            unit = reading.unit_of(analysis.group)
            named = unit is None or unit in account.column
            label = account.column if named else f"{account.column} ({unit})"
            yield from _flood_study(analysis, record, label, options)
        else:
            png = diagnostic_png(analysis, account.column, options)
            values = getattr(analysis.group.sample, "values", analysis.group.sample)
            caption = _CAPTION.format(percent(options))
            if isinstance(values, tc.Histogram):
                caption += " The values of a histogram's bucket are spread over it."
            yield image(png, "Diagnostic plots of the fit", caption)
    sample = about_the_sample(analysis.group, options)
    fitted = ", ".join(f"{name} = {value:.6g}" for name, value in analysis.params.items())
    yield tag("h3", "The fit")
    yield definitions(
        [
            *(pair for pair in sample if pair[0] != "rate" or analysis.group.rate != 1),
            ("method", f"{analysis.description}, {options.tail} tail"),
            *[("fitted", fitted)] * bool(fitted),
            *((label, text) for label, text in remarks if label not in ("doubt", "failed")),
        ]
    )


def _prior(method: tc.Method) -> str:
    is_posterior = getattr(method, "estimator", "posterior") == "posterior"
    return _PRIORS.get(type(method), "none") if is_posterior else "none"


def _method(options: Options) -> Iterator[str]:
    info = tc.methods()[options.method]
    about = tc.methods()["adaptive"] if options.method == "auto" else info
    # With covariates the GEV is fitted by maximum likelihood, whatever its own estimator.
    prior = "none" if options.covariates else _prior(options.method_object())
    if options.prior:
        prior += f"; and as given, {options.prior}"
    elif options.pool and prior != "none":
        prior += "; and what all the groups together show of the shape"
    yield tag("h2", "Method")
    yield definitions(
        [
            ("method", f"{info.name}: {about.description}"),
            ("prior", prior),
            ("reference", about.reference),
        ]
    )


def _body(reading: Reading, analyses: Sequence[Analysis], options: Options) -> Iterator[str]:
    if len(analyses) > MOST_PANELS:
        yield tag("p", f"Only the first {MOST_PANELS} groups have a figure.")
    for place, analysis in enumerate(analyses):
        yield from _section(analysis, reading, options, draw=place < MOST_PANELS)
    yield from (tag("h2", "The file"), definitions(about_the_file(reading, options)))
    yield from _method(options)


def save_page(reading: Reading, analyses: Sequence[Analysis], options: Options) -> None:
    """Write the report of a fit."""
    options = reading.with_unit_of_time(options)
    source = "standard input" if options.file == "-" else os.path.basename(options.file)
    title = f"Extremes of {reading.account.name or reading.account.column} in {source}"
    write_page(title, _body(reading, analyses, options), options)


def write_page(title: str, body: Iterable[str], options: Options) -> None:
    """Write a report, with the command that made it."""
    parts = [
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        tag("title", title),
        f"<style>{_STYLE}</style></head><body>",
        tag("h1", title),
        *body,
        tag("h2", "To reproduce"),
        tag("pre", shlex.join(["tailcore", *options.command])),
        tag("p", f"Made by tailcore {tc.__version__}."),
        "</body></html>\n",
    ]
    Path(str(options.report)).write_text("\n".join(parts), encoding="utf-8")

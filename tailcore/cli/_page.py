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
from ._groups import Reading
from ._options import Options
from ._picture import MOST_PANELS, diagnostic_png
from ._text import (
    Rows,
    about_the_answer,
    about_the_file,
    about_the_sample,
    level_cells,
    percent,
    tables,
)
from ._wording import count_of, figure, printable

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
    "estimate does not drift with the number of extreme values used. A censored value is drawn at "
    "its limit, and those of a histogram's bucket are spread over it."
)


def _tag(name: str, text: str, style: str = "") -> str:
    """Every piece of text goes through here, so that none from a file can become markup."""
    attribute = f' class="{style}"' if style else ""
    return f"<{name}{attribute}>{escape(printable(text))}</{name}>"


def _table(rows: Rows) -> str:
    head, *body = rows
    lines = ["".join(_tag("th", cell) for cell in head)]
    lines += ["".join(_tag("td", cell) for cell in row) for row in body]
    return '<div class="wide"><table><tr>' + "</tr>\n<tr>".join(lines) + "</tr></table></div>"


def _definitions(pairs: Iterable[tuple[str, str]]) -> str:
    items = (_tag("dt", label.capitalize()) + _tag("dd", text) for label, text in pairs)
    return "<dl>" + "\n".join(items) + "</dl>"


def _sentences(analysis: Analysis, unit: str | None, options: Options) -> Iterator[str]:
    time_unit = options.unit or ("year" if isinstance(options.block, str) else None)
    beyond = "exceeded" if options.tail == "upper" else "undershot"
    suffix = f" {unit}" if unit else ""
    for level in analysis.levels:
        asked, estimate, low, high = level_cells(level)[:4]
        if level.return_period is None:
            what = f"level {beyond} with probability {asked}"
        elif time_unit:
            what = f"{asked}-{time_unit} level"
        else:
            counted = "units of time" if options.rate else "observations"
            what = f"level {beyond} once in {asked} {counted}"
        what = f"mean beyond the {what}" if options.shortfall else what
        yield (
            f"The {what} is estimated at {estimate}{suffix}, with a {percent(options)} interval "
            f"from {low} to {high}."
        )
    for each in analysis.exceedances:
        yield (
            f"The chance that {each.value:.10g}{suffix} is {beyond} is estimated at "
            f"{figure(each.estimate)}, with a {percent(options)} interval from {figure(each.low)} "
            f"to {figure(each.high)}."
        )
    if climate := analysis.findings.get("climate"):
        yield f"{climate[0].upper()}{climate[1:]}."


def _section(analysis: Analysis, reading: Reading, options: Options, draw: bool) -> Iterator[str]:
    account = reading.account
    if analysis.group.name is not None:
        yield _tag("h2", f"{account.by}: {analysis.group.name}")
    for sentence in _sentences(analysis, reading.unit_of(analysis.group), options):
        yield _tag("p", sentence, "answer")
    remarks = list(about_the_answer(analysis))
    doubts = [text for label, text in remarks if label in ("doubt", "failed")]
    doubts += [doubt for _, doubt in reading.doubts]
    yield from map(_table, tables(analysis, options))
    yield _tag("h3", count_of(len(doubts), "doubt") if doubts else "Doubts")
    if doubts:
        yield '<ul class="doubts">' + "\n".join(_tag("li", doubt) for doubt in doubts) + "</ul>"
    else:
        yield _tag("p", "None of the checks raised one.")
    if draw and not analysis.error:
        png = base64.b64encode(diagnostic_png(analysis, account.column, options)).decode()
        yield f'<figure><img alt="Diagnostic plots of the fit" src="data:image/png;base64,{png}">'
        yield _tag("figcaption", _CAPTION.format(percent(options))) + "</figure>"
    fitted = ", ".join(f"{name} = {value:.6g}" for name, value in analysis.params.items())
    yield _tag("h3", "The fit")
    yield _definitions(
        [
            *about_the_sample(analysis.group, options),
            ("method", f"{analysis.description}, {options.tail} tail"),
            *[("fitted", fitted)] * bool(fitted),
            *((label, text) for label, text in remarks if label not in ("doubt", "failed")),
        ]
    )


def _method(options: Options) -> Iterator[str]:
    info = tc.methods()[options.method]
    if options.method == "auto":
        same = (each for each in tc.methods().values() if each.sized)
        info = next(each for each in same if type(each.make()) is type(info.make()))
    yield _tag("h2", "Method")
    yield _tag("p", f"{info.name}: {info.description}. It takes the values to be independent.")
    yield _tag("p", f"Reference: {info.reference}.")


def save_page(reading: Reading, analyses: Sequence[Analysis], options: Options) -> None:
    """Write the report."""
    source = "standard input" if options.file == "-" else os.path.basename(options.file)
    title = f"Extremes of {reading.account.column} in {source}"
    parts = [
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        _tag("title", title),
        f"<style>{_STYLE}</style></head><body>",
        _tag("h1", title),
    ]
    if len(analyses) > MOST_PANELS:
        parts.append(_tag("p", f"Only the first {MOST_PANELS} groups have a figure."))
    for place, analysis in enumerate(analyses):
        parts += _section(analysis, reading, options, draw=place < MOST_PANELS)
    parts += [_tag("h2", "The file"), _definitions(about_the_file(reading, options))]
    parts += _method(options)
    parts += [
        _tag("h2", "To reproduce"),
        _tag("pre", shlex.join(["tailcore", *options.command])),
        _tag("p", f"Made by tailcore {tc.__version__}."),
        "</body></html>\n",
    ]
    Path(str(options.report)).write_text("\n".join(parts), encoding="utf-8")

"""The answers as tables and sentences, for a terminal. The HTML page shows the same ones."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import asdict

import numpy as np

from ._answers import Analysis, Level
from ._groups import Group, Reading
from ._options import Options
from ._wording import count_of, figure, printable, quoted

_WIDTH = 100
_LABEL_WIDTH = 9
_TIME_UNITS = {"day": 86_400, "hour": 3600, "minute": 60, "second": 1}

Rows = list[list[str]]


def _duration(seconds: float) -> str:
    unit = next((unit for unit, size in _TIME_UNITS.items() if seconds >= size), "second")
    amount = f"{seconds / _TIME_UNITS[unit]:.4g}"
    return f"{amount} {unit}{'' if amount == '1' else 's'}"


def labelled(label: str, text: str) -> str:
    """Return a paragraph with its label in the margin."""
    return textwrap.fill(
        printable(text),
        _WIDTH,
        initial_indent=f"{label.capitalize() + ':':<{_LABEL_WIDTH}}",
        subsequent_indent=" " * _LABEL_WIDTH,
        break_on_hyphens=False,
        break_long_words=False,
    )


def aligned(rows: Rows, *, names: int = 0) -> Iterator[str]:
    """Align a table. The first `names` columns go to the left, and numbers to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    yield ""
    for row in rows:
        cells = zip(row, widths, strict=True)
        yield "  " + "   ".join(
            c.ljust(w) if i < names else c.rjust(w) for i, (c, w) in enumerate(cells)
        )


def percent(options: Options) -> str:
    """Return the confidence level as "95%"."""
    return f"{100 * options.confidence_level:.10g}%"


def period_heading(options: Options) -> str:
    """Return "return period", with its unit if that is known."""
    unit = options.unit or ("year" if isinstance(options.block, str) else None)
    return f"return period ({unit}s)" if unit else "return period"


def level_cells(level: Level) -> list[str]:
    """Return what was asked, the estimate, the interval's ends, and any predictive level."""
    values = (level.estimate, level.low, level.high, level.predictive)
    asked = f"{level.p:.6g}" if level.return_period is None else f"{level.return_period:.10g}"
    return [asked, *(figure(v, level.high - level.low) for v in values if v is not None)]


def tables(analysis: Analysis, options: Options) -> Iterator[Rows]:
    """Yield the tables of levels, exceedances and layers, each with its heading first."""
    ends = [f"{percent(options)} low", f"{percent(options)} high"]
    method = ["method"] * options.compare
    named = [([one.description] * options.compare, one) for one in (analysis, *analysis.rivals)]
    # Question by question, so that the methods' answers to each stand together.
    levels = sorted(
        ((i, name + level_cells(x)) for name, one in named for i, x in enumerate(one.levels)),
        key=lambda pair: pair[0],
    )
    if levels:
        asked, answer = ("p", "quantile") if options.p else (period_heading(options), "level")
        head = [*method, asked, "shortfall" if options.shortfall else answer, *ends]
        head += ["predictive"] * options.predict
        yield [head, *(cells + ["n/a"] * (len(head) - len(cells)) for _, cells in levels)]
    exceedances = [
        [*name, f"{each.value:.10g}", *map(figure, list(asdict(each).values())[1:])]
        for name, one in named
        for each in one.exceedances
    ]
    if exceedances:
        chance = f"chance {'above' if options.tail == 'upper' else 'below'}"
        yield [[*method, "value", chance, *ends, period_heading(options), *ends], *exceedances]
    payments = [
        [*name, f"{each.limit:.12g} xs {each.attachment:.12g}"]
        + [figure(v, each.high - each.low) for v in (each.estimate, each.low, each.high)]
        for name, one in named
        for each in one.payments
    ]
    if payments:
        yield [[*method, "layer", "mean payment", *ends], *payments]


def _clusters(group: Group) -> str:
    runs = group.runs
    assert runs is not None
    if isinstance(runs.run_length, np.timedelta64):
        lull = _duration(runs.run_length / np.timedelta64(1, "s"))
    else:
        lull = f"{runs.run_length:.10g}"
    return (
        f"{count_of(runs.clusters, 'cluster')} from {count_of(runs.exceedances, 'value')} beyond "
        f"{runs.threshold:.6g}, run length {lull}; one peak of each is fitted"
    )


def _blocks(group: Group) -> str:
    labels, dropped = group.sample.labels, np.unique(group.sample.dropped.label)
    text = f"{count_of(len(labels), 'block')}, {labels.min()} to {labels.max()}"
    if not len(dropped):
        return text
    listed = ", ".join(map(str, dropped[:12])) + ", ..." * (len(dropped) > 12)
    return f"{text}; {len(dropped):,} dropped as incomplete: {listed}"


def about_the_file(reading: Reading, options: Options) -> Iterator[tuple[str, str]]:
    """Yield what was read, skipped and assumed, each with its label."""
    account = reading.account
    source = "standard input" if options.file == "-" else options.file
    count = count_of(sum(group.n for group in reading.groups), "value")
    count += f" in {account.units[None]}" if None in account.units else ""
    yield "read", f"{count} from column {quoted(account.column)} of {source}"
    if account.skipped:
        yield "skipped", account.describe_skipped()
    for note in reading.notes:
        yield "note", note
    if options.rate is not None:
        yield "rate", f"{options.rate:.6g} values per unit of the return period"


def about_the_sample(group: Group, options: Options) -> Iterator[tuple[str, str]]:
    """Yield how the group's values became the sample that is fitted."""
    if group.name is not None:
        unit = f" in {group.unit}" if group.unit else ""
        yield "group", f"{quoted(group.name)}, {count_of(group.n, 'value')}{unit}"
    if group.failure:
        return
    if options.unit and options.rate is None and not options.block:
        yield "rate", f"{group.rate:.6g} per {options.unit}, from the dates"
    if group.runs:
        yield "peaks", _clusters(group)
    if options.block:
        yield "blocks", _blocks(group)


def about_the_answer(analysis: Analysis) -> Iterator[tuple[str, str]]:
    """Yield the failure, the findings and the doubts; then those that only a rival method has."""
    if analysis.error:
        yield "failed", analysis.error
    yield from analysis.findings.items()
    for doubt in analysis.doubts.values():
        yield "doubt", doubt
    others: dict[tuple[str, str], list[str]] = {}
    for rival in analysis.rivals:
        for text in [rival.error] if rival.error else rival.doubts.values():
            if text not in analysis.doubts.values():
                label = "failed" if rival.error else "doubt"
                others.setdefault((label, text), []).append(rival.description)
    for (label, text), methods in others.items():
        yield label, f"{', '.join(methods)}: {text}"


def as_text(reading: Reading, analyses: Sequence[Analysis], options: Options) -> str:
    """Return the answers for a person."""
    lines = [labelled(*pair) for pair in about_the_file(reading, options)]
    for analysis in analyses:
        lines += [""] * (analysis.group.name is not None)
        lines += [labelled(*pair) for pair in about_the_sample(analysis.group, options)]
        lines.append(labelled("method", f"{analysis.description}, {options.tail} tail"))
        for rows in tables(analysis, options):
            lines += aligned(rows, names=options.compare)
        lines += ["", *(labelled(*pair) for pair in about_the_answer(analysis))]
    lines += [labelled("doubt", doubt) for _, doubt in reading.doubts]
    return "\n".join(lines).replace("\n\n\n", "\n\n").rstrip()

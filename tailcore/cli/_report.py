"""The answers as a table in plain words, or as JSON."""

from __future__ import annotations

import json
import math
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

import tailcore as tc
from tailcore.io._messages import count_of, quoted

from ._answers import Analysis, Level
from ._arguments import Options
from ._records import Reading, Record

_WIDTH = 100
_LABEL_WIDTH = 9
_YEAR = 365.25 * 86_400
_TIME_UNITS = {"day": 86_400, "hour": 3600, "minute": 60, "second": 1}


def _duration(seconds: float) -> str:
    unit = next((unit for unit, size in _TIME_UNITS.items() if seconds >= size), "second")
    amount = f"{seconds / _TIME_UNITS[unit]:.4g}"
    return f"{amount} {unit}{'' if amount == '1' else 's'}"


def _file_doubts(reading: Reading, options: Options) -> list[str]:
    spacing = reading.account.spacing
    if options.return_period and options.rate is None and spacing and not 0.5 < spacing / _YEAR < 2:
        return [
            f"the return period counts rows, which are about {_duration(spacing)} apart. "
            f"For years, add --rate {_YEAR / spacing:.6g}",
            *reading.doubts,
        ]
    return reading.doubts


def _labelled(label: str, text: str) -> str:
    text = "".join(c if c.isprintable() else " " for c in text)
    return textwrap.fill(
        text,
        _WIDTH,
        initial_indent=f"{label.capitalize() + ':':<{_LABEL_WIDTH}}",
        subsequent_indent=" " * _LABEL_WIDTH,
        break_on_hyphens=False,
        break_long_words=False,
    )


def _figure(value: float, width: float = math.inf) -> str:
    """Give four digits, or more if that many would hide an interval of this width."""
    if not math.isfinite(value):
        return "n/a" if math.isnan(value) else f"{value}"
    digits = 4
    if 0 < width < abs(value):
        digits = min(15, max(4, 2 + math.ceil(math.log10(abs(value) / width))))
    if not 1e-3 <= abs(value) < 1e15:
        return f"{value:.{digits}g}"
    return f"{value:.{max(0, digits - 1 - math.floor(math.log10(abs(value))))}f}"


def _table(rows: Sequence[Sequence[str]], *, names: int) -> Iterator[str]:
    """Align rows. The first `names` columns go to the left, and numbers to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    yield ""
    for row in rows:
        cells = zip(row, widths, strict=True)
        aligned = (c.ljust(w) if i < names else c.rjust(w) for i, (c, w) in enumerate(cells))
        yield "  " + "   ".join(aligned)


def _level_cells(level: Level) -> list[str]:
    figures = (_figure(v, level.high - level.low) for v in (level.estimate, level.low, level.high))
    asked = f"{level.p:.6g}" if level.return_period is None else f"{level.return_period:.10g}"
    return [asked, *figures]


def _tables(analyses: Sequence[Analysis], options: Options) -> Iterator[str]:
    percent = f"{100 * options.confidence_level:.10g}%"
    ends = [f"{percent} low", f"{percent} high"]
    names = int(options.compare)
    named = [([one.description] * names, one) for one in analyses]
    # Question by question, so that the methods' answers to each stand together.
    levels = sorted(
        ((i, name + _level_cells(x)) for name, one in named for i, x in enumerate(one.levels)),
        key=lambda pair: pair[0],
    )
    if levels:
        asked, answer = ("p", "quantile") if options.p else ("return period", "level")
        head = ["method"] * names + [asked, "shortfall" if options.shortfall else answer, *ends]
        yield from _table([head, *(cells for _, cells in levels)], names=names)
    rarities = [
        [*name, f"{rarity.value:.10g}", *map(_figure, list(asdict(rarity).values())[1:])]
        for name, one in named
        for rarity in one.rarities
    ]
    if rarities:
        beyond = "above" if options.tail == "upper" else "below"
        head = ["method"] * names + ["value", f"chance {beyond}", *ends, "return period", *ends]
        yield from _table([head, *rarities], names=names)


def _clusters(record: Record) -> str:
    runs = record.runs
    assert runs is not None
    if isinstance(runs.run_length, np.timedelta64):
        lull = _duration(runs.run_length / np.timedelta64(1, "s"))
    else:
        lull = f"{runs.run_length:.10g}"
    return (
        f"{count_of(runs.clusters, 'cluster')} from {count_of(runs.exceedances, 'value')} beyond "
        f"{runs.threshold:.6g}, run length {lull}; one peak of each is fitted"
    )


def _section(analysis: Analysis, options: Options) -> Iterator[str]:
    record = analysis.record
    if record.name is not None:
        yield ""
        yield _labelled("group", f"{quoted(record.name)}, {count_of(record.n, 'value')}")
    if record.runs and not record.failure:
        yield _labelled("peaks", _clusters(record))
    yield _labelled("method", f"{analysis.description}, {options.tail} tail")
    yield from _tables([analysis, *analysis.rivals], options)
    yield ""
    if analysis.error:
        yield _labelled("failed", analysis.error)
    for topic, text in analysis.findings.items():
        yield _labelled(topic, text)
    for doubt in analysis.doubts:
        yield _labelled("doubt", doubt)
    others: dict[tuple[str, str], list[str]] = {}
    for rival in analysis.rivals:
        for text in [rival.error] if rival.error else rival.doubts:
            if text not in analysis.doubts:
                label = "failed" if rival.error else "doubt"
                others.setdefault((label, text), []).append(rival.description)
    for (label, text), methods in others.items():
        yield _labelled(label, f"{', '.join(methods)}: {text}")


def as_text(reading: Reading, analyses: Sequence[Analysis], options: Options) -> str:
    """Return the report for a person."""
    account = reading.account
    source = "standard input" if options.file == "-" else options.file
    count = count_of(sum(record.n for record in reading.records), "value")
    lines = [_labelled("read", f"{count} from column {quoted(account.column)} of {source}")]
    if account.skipped:
        lines.append(_labelled("skipped", account.describe_skipped()))
    lines += [_labelled("note", note) for note in account.notes]
    if options.thin > 1:
        lines.append(_labelled("note", f"only one row in {options.thin} was used and counted"))
    if options.decluster and account.time_column:
        lines.append(_labelled("note", f"times are from column {quoted(account.time_column)}"))
    if options.rate is not None:
        lines.append(_labelled("rate", f"{options.rate:.6g} values per unit of the return period"))
    for analysis in analyses:
        lines += _section(analysis, options)
    lines += [_labelled("doubt", doubt) for doubt in _file_doubts(reading, options)]
    return "\n".join(lines).replace("\n\n\n", "\n\n").rstrip()


def _finite(value: Any) -> Any:
    """Replace NaN and infinity, which JSON lacks, by null."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _method_fields(analysis: Analysis) -> dict[str, Any]:
    return {
        "method": analysis.method,
        "method_details": analysis.description,
        "results": [asdict(level) for level in analysis.levels],
        "exceedances": [asdict(rarity) for rarity in analysis.rarities],
        "doubts": analysis.doubts,
        "error": analysis.error,
    }


def _group_fields(analysis: Analysis, options: Options) -> dict[str, Any]:
    record, runs = analysis.record, analysis.record.runs
    fields = {"n": options.sample_size or record.n, **_method_fields(analysis)}
    fields |= {"xi": analysis.xi, "extremal_index": analysis.extremal_index}
    if runs and not record.failure:
        dated = isinstance(runs.run_length, np.timedelta64)
        length: Any = runs.run_length
        fields["clusters"] = {
            "count": runs.clusters,
            "exceedances": runs.exceedances,
            "threshold": runs.threshold,
            "run_length": length / np.timedelta64(1, "s") if dated else length,
        }
    if options.compare:
        fields["comparison"] = [_method_fields(rival) for rival in analysis.rivals]
    return fields


def as_json(reading: Reading, analyses: Sequence[Analysis], options: Options) -> str:
    """Return the report for a program."""
    groups = [{"group": one.record.name, **_group_fields(one, options)} for one in analyses]
    if options.reading.by is None:
        report = _group_fields(analyses[0], options)
    else:
        report = {
            "n": sum(record.n for record in reading.records),
            "method": options.method,
            **{
                key: [{"group": group["group"], **row} for group in groups for row in group[key]]
                for key in ("results", "exceedances")
            },
            "doubts": [],
            "pooled": options.pool,
            "groups": groups,
        }
    account = reading.account
    report |= {
        "doubts": report["doubts"] + _file_doubts(reading, options),
        "target": "shortfall" if options.shortfall else "quantile",
        "tail": options.tail,
        "confidence_level": options.confidence_level,
        "rate": options.rate or 1.0,
        "thin": options.thin,
        "file": options.file,
        "column": account.column,
        "skipped": {what: asdict(tally) for what, tally in account.skipped.items()},
        "notes": account.notes,
        "version": tc.__version__,
    }
    return json.dumps(_finite(report), indent=2, allow_nan=False)

"""Runs --monitor: backtests a file, or hands a pipe to `_monitor_pipe`."""

from __future__ import annotations

import io
import json
import os
import stat
import sys
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

import tailcore as tc
from tailcore.io import Account, Chunk, as_flags

from ._json import finite
from ._monitor_pipe import as_rows, count_outside, follow_pipe, not_learned, time_text
from ._monitors import Monitors
from ._options import Options
from ._page import definitions, image, table, tag, write_page
from ._picture import MOST_PANELS, new_figure, require_matplotlib
from ._table import write_rows
from ._text import Rows, aligned, labelled, percent
from ._wording import CommandError, count_of, figure, printable, quoted

_CAPTION = (
    "Each level was set before its value was seen. Below, the alarms so far less those promised: "
    "where the promise is kept, the line stays mostly within its pointwise {} band."
)
_METHOD = (
    "A filter follows the values' level and scale, and generalised Pareto tails are fitted to the "
    "residuals of the latest {:,}. The rate is judged by Kupiec's test and the order of the "
    "alarms by Christoffersen's: a small p-value is a failure. The zone is the Basel traffic light."
)


@dataclass(frozen=True)
class Row:
    """One p for one group. A group that was too short to be given a level has no `result`."""

    group: str | None
    p: float
    result: tc.Backtest | None
    next_level: float
    next_shortfall: float | None
    status: str
    times: Any


def _series(options: Options) -> tuple[dict[str | None, tuple[Any, Any]], Account]:
    """Return each group's values and times, in the order of the times."""
    reading, chunks = tc.io.stream(options.file, **options.reading), defaultdict(list)
    for part in reading:
        for group, chunk in as_rows(part).split():
            chunks[group].append(chunk)
    return {
        group: _in_order(own, reading.account) for group, own in chunks.items()
    }, reading.account


def _in_order(chunks: list[Chunk], account: Account) -> tuple[Any, Any]:
    values = np.concatenate([chunk.values for chunk in chunks])
    dated = [chunk.times for chunk in chunks if chunk.times is not None]
    if len(dated) < len(chunks) or (undated := np.isnan(times := np.concatenate(dated))).all():
        return values, None
    # A row with no date stays beside the row before it.
    places = np.where(undated, np.argmin(undated), np.arange(len(times)))
    keys = times[np.maximum.accumulate(places)]
    if (keys[1:] >= keys[:-1]).all():
        return values, times
    if (note := "the rows were put in the order of their times") not in account.notes:
        account.notes.append(note)
    order = np.argsort(keys, kind="stable")
    return values[order], times[order]


def _rows(
    group: str | None, values: Any, times: Any, monitors: Monitors, options: Options
) -> Iterator[Row]:
    judged, p = monitors.judge(group, values), options.probabilities
    monitor = monitors.by_group[group]
    following = np.atleast_1d(monitor.level).tolist()
    for i, each in enumerate(p):
        result = None
        if not np.isnan(judged.p_values).all():
            with tc.held_warnings():  # a monitor's levels cannot be those of the other tail
                result = tc.backtest(
                    values,
                    judged.levels[i],
                    each,
                    tail=options.tail,
                    shortfall=None if judged.shortfalls is None else judged.shortfalls[i],
                    confidence_level=options.confidence_level,
                )
        shortfall = following[len(p) + i] if options.shortfall else None
        yield Row(group, each, result, following[i], shortfall, monitor.status, times)


def _fields(row: Row) -> dict[str, Any]:
    names = ["n", "expected", "observed", "rate_p_value", "independence_p_value", "loss", "zone"]
    names += ["shortfall_ratio", "shortfall_p_value"] * (row.next_shortfall is not None)
    fields = {"group": row.group, "p": row.p} | {n: getattr(row.result, n, None) for n in names}
    fields["low"], fields["high"] = row.result.interval if row.result else (None, None)
    return fields | {"level": row.next_level, "shortfall": row.next_shortfall, "status": row.status}


def _alarms(row: Row) -> Iterator[dict[str, Any]]:
    if (result := row.result) is not None:
        for i in np.flatnonzero(result.alarms).tolist():
            time = None if row.times is None else time_text(row.times[i])
            value, level = float(result.values[i]), float(result.levels[i])
            yield {"row": i + 1, "time": time, "value": value, "level": level}


def _table(rows: list[Row], options: Options) -> Rows:
    named = rows[0].group is not None
    head = ["group"] * named + ["p", "alarms", "expected", "by chance", "rate p", "order p", "zone"]
    lines = [[*head, "next level", *["shortfall", "its p"] * options.shortfall]]
    for row in rows:
        cells, test = ["n/a"] * 6, "n/a"
        if (r := row.result) is not None:
            cells = [f"{r.observed:,}", f"{r.expected:,.1f}", "{:,} to {:,}".format(*r.interval)]
            cells += [f"{r.rate_p_value:.2g}", f"{r.independence_p_value:.2g}", r.zone]
            if options.shortfall and not np.isnan(r.shortfall_p_value):
                test = f"{r.shortfall_p_value:.2g}"
        cells = [printable(str(row.group))] * named + [
            f"{row.p:.6g}",
            *cells,
            figure(row.next_level),
        ]
        lines.append(
            cells + ([] if row.next_shortfall is None else [figure(row.next_shortfall), test])
        )
    return lines


def _about_the_file(count: int, account: Account, options: Options) -> Iterator[tuple[str, str]]:
    yield (
        "read",
        f"{count_of(count, 'value')} from column {quoted(account.column)} of {options.file}",
    )
    if account.skipped:
        yield "skipped", account.describe_skipped()
    yield from (("note", as_flags(note)) for note in account.notes)
    yield (
        "method",
        f"a monitor of the {options.tail} tail, with --follow {options.follow or 'auto'}",
    )


def _verdict(rows: list[Row], options: Options) -> str:
    results = [row.result for row in rows if row.result is not None]
    small = 1 - options.confidence_level
    missed = [r for r in results if r.rate_p_value < small]
    many = sum(r.observed > r.expected for r in missed)
    tied = sum(
        r.observed < r.expected <= r.observed + np.count_nonzero(r.values == r.levels)
        for r in missed
    )
    counts = {
        "too many alarms": many,
        "too few alarms": len(missed) - many - tied,
        "few alarms, as many values equal their level": tied,
        "alarms that are not independent": sum(r.independence_p_value < small for r in results),
    }
    if options.shortfall:
        counts["shortfalls that were too low"] = sum(r.shortfall_p_value < small for r in results)
    of = f" in {{}} of {len(results)} rows" if len(results) > 1 else ""
    found = [finding + of.format(count) for finding, count in counts.items() if count]
    words = "; ".join(found) or "the alarms kept to the promised rate, with no sign of clusters"
    return f"{words} (at {percent(options)})"


def _doubts(rows: list[Row], account: Account, outside: int) -> list[str]:
    doubts = [as_flags(doubt) for doubt in account.doubts]
    if outside:
        doubts.append(not_learned(outside))
    if short := list(dict.fromkeys(quoted(str(row.group)) for row in rows if row.result is None)):
        doubts.append(f"too few values for a level in {', '.join(short)}")
    return doubts


def _draw(rows: list[Row], column: str, target: Any, **options: Any) -> None:
    with new_figure(10, 4.8 * len(rows)) as picture:
        for row, part in zip(rows, picture.subfigures(len(rows), squeeze=False)[:, 0], strict=True):
            assert row.result is not None
            axes = part.subplots(2, sharex=True, height_ratios=(3, 1))
            top = tc.plot.backtest(row.result, times=row.times, axes=axes)
            top.set_ylabel(printable(column), parse_math=False)
            if row.group is not None:
                top.set_title(printable(row.group), loc="right", parse_math=False)
        picture.savefig(target, dpi=130, **options)


def _page(
    rows: list[Row], column: str, window: int, remarks: list[tuple[str, str]], options: Options
) -> Iterator[str]:
    verdict = _verdict(rows, options)
    yield tag("p", f"{verdict[0].upper()}{verdict[1:]}.", "answer")
    yield table(_table(rows, options))
    if doubts := [text for label, text in remarks if label == "doubt"]:
        yield '<ul class="doubts">' + "\n".join(tag("li", doubt) for doubt in doubts) + "</ul>"
    drawn = [row for row in rows if row.result is not None]
    if len(drawn) > MOST_PANELS:
        yield tag("p", f"Only the first {MOST_PANELS} rows have a figure.")
    for row in drawn[:MOST_PANELS]:
        _draw([row], column, png := io.BytesIO(), format="png")
        yield image(
            png.getvalue(),
            "The values, their levels and the alarms",
            _CAPTION.format(percent(options)),
        )
    yield tag("h2", "The file")
    yield definitions(pair for pair in remarks if pair[0] != "doubt")
    yield tag("h2", "Method")
    yield tag("p", _METHOD.format(window))


def _backtest_file(options: Options) -> None:
    if options.plot or options.report:
        require_matplotlib()
    monitors = Monitors(options)
    series, account = _series(options)
    rows = [row for group, own in series.items() for row in _rows(group, *own, monitors, options)]
    drawn = [row for row in rows if row.result is not None]
    if not drawn:
        monitors.save()
        raise CommandError(
            "there are too few values to backtest: a monitor gives its first level after 100 to 200"
            + ". They were added to --state" * bool(options.state)
        )
    if options.plot and len(drawn) > MOST_PANELS:
        raise CommandError(
            f"--plot draws up to {MOST_PANELS} backtests, and there are {len(drawn)}"
        )
    every = np.concatenate([values for values, _ in series.values()])
    doubts = _doubts(rows, account, count_outside(every, options))
    about = list(_about_the_file(int(np.count_nonzero(~np.isnan(every))), account, options))
    monitor = monitors.by_group[rows[0].group]
    if options.json:
        report = {
            "backtests": [_fields(row) | {"alarms": list(_alarms(row))} for row in rows],
            **{key: getattr(monitor, key) for key in ("tail", "window", "follow")},
            **{key: getattr(options, key) for key in ("confidence_level", "file")},
            "column": account.column,
            "unit": account.unit,
            "notes": [as_flags(note) for note in account.notes],
            "doubts": doubts,
            "version": tc.__version__,
        }
        print(json.dumps(finite(report), indent=2, allow_nan=False), flush=True)
    else:
        lines = [labelled(*pair) for pair in about]
        lines += [*aligned(_table(rows, options), names=rows[0].group is not None), ""]
        lines += [labelled("result", _verdict(rows, options))]
        print("\n".join(lines + [labelled("doubt", doubt) for doubt in doubts]), flush=True)
    if options.output:
        write_rows([_fields(row) for row in rows], options.output)
    if options.plot:
        _draw(drawn, account.column, options.plot)
    if options.report:
        remarks = about + [("doubt", doubt) for doubt in doubts]
        title = f"Alarms for {account.column} in {os.path.basename(options.file)}"
        write_page(title, _page(rows, account.column, monitor.window, remarks, options), options)
    # Last, so that a run which fails can be repeated without the values being learned twice.
    monitors.save()


def monitor(options: Options) -> None:
    """Follow standard input or a named pipe, or else backtest the file."""
    is_named_pipe = os.path.exists(options.file) and stat.S_ISFIFO(os.stat(options.file).st_mode)
    if options.file == "-":
        follow_pipe(sys.stdin.buffer, options)
    elif is_named_pipe and not (options.output or options.plot or options.report):
        with open(options.file, "rb", buffering=0) as pipe:
            follow_pipe(pipe, options)
    else:
        _backtest_file(options)

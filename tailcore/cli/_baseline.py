"""Compares FILE with a baseline, group by group, and decides the gate."""

from __future__ import annotations

import json
import math
import os
import re
import sys
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import tailcore as tc
from tailcore.io import Record, as_flags

from ._json import finite
from ._options import Options
from ._table import write_rows
from ._text import aligned, labelled, percent
from ._wording import CommandError, advised, count_of, figure, printable, quoted, reason_for

GATE_FAILED = 3
_RATE = re.compile(r"(ops|req|items)/\w+")
_FIELDS = (
    "baseline", "new", "ratio", "low", "high", "difference", "difference_low", "difference_high",
    "baseline_runs", "new_runs", "verdict",
)  # fmt: skip


@dataclass
class Side:
    """A file, or a folder with a file for each run. Each group has a record from each file."""

    path: str
    groups: dict[str | None, list[Record]] = field(default_factory=dict)
    columns: dict[str, None] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def runs(self, group: str | None, unit: str | None) -> Any:
        """Return a group as the library takes one side of a comparison."""
        records = [r.in_unit(unit) if unit and r.unit else r for r in self.groups[group]]
        return records[0] if len(records) == 1 else records


@dataclass
class Row:
    """One question about one group. There is a `result` unless there is an `error`."""

    group: str | None
    asked: dict[str, float]
    unit: str | None = None
    result: tc.Comparison | None = None
    error: str | None = None
    doubts: dict[str, str] = field(default_factory=dict)


def _files_in(path: str) -> list[str]:
    if not os.path.isdir(path):
        return [path]
    files = sorted(e.path for e in os.scandir(path) if e.is_file() and not e.name.startswith("."))
    if not files:
        raise CommandError(f"the folder {path} is empty: put a file in it for each run")
    return files


def _read(path: str, options: Options) -> Side:
    side = Side(path)
    for file in _files_in(path):
        try:
            with warnings.catch_warnings(action="ignore", category=tc.TailWarning):
                record = tc.io.read(sys.stdin.buffer if file == "-" else file, **options.reading)
        except tc.io.ReadError as error:
            raise CommandError(f"{file}: {reason_for(error)}") from None
        side.columns[str(record.column)] = None
        skipped = [f"skipped {count_of(count, kind)}" for kind, count in record.skipped.items()]
        side.notes += [*(f"{file}: {note}" for note in skipped), *map(as_flags, record.notes)]
        side.doubts += [f"{file}: {as_flags(doubt)}" for doubt in record.doubts]
        groups: dict[Any, Record] = record.groups or {record.name: record}
        for name, own in groups.items():
            side.groups.setdefault(name, []).append(own)
    return side


def _targets(options: Options) -> Iterator[tuple[dict[str, float], Any]]:
    asked: list[tuple[dict[str, float], Any]] = [({"p": p}, p) for p in options.p]
    rate: dict[str, Any] = {"rate": options.rate} if options.rate else {"unit": options.unit}
    asked += [({"return_period": t}, tc.ReturnLevel(t, **rate)) for t in options.return_period]
    return ((key, tc.Shortfall(each) if options.shortfall else each) for key, each in asked)


def _rows(baseline: Side, new: Side, options: Options) -> Iterator[Row]:
    for group in (name for name in new.groups if name in baseline.groups):
        for asked, target in _targets(options):
            records = baseline.groups[group] + new.groups[group]
            row = Row(group, asked, next((r.unit for r in records if r.unit), None))
            with tc.held_warnings() as held:
                try:
                    row.result = tc.compare(
                        baseline.runs(group, row.unit),
                        new.runs(group, row.unit),
                        target,
                        confidence_level=options.confidence_level,
                        method=options.method_object(),
                        tail=options.tail,
                        support=options.support,
                        prior=options.prior,
                    )
                except (CommandError, ValueError) as error:
                    row.error = reason_for(error)
            row.doubts = {name: advised(name, why) for w in held for name, why in w.causes.items()}
            if options.fail_above and not options.fail_below and _RATE.fullmatch(row.unit or ""):
                row.doubts["throughput"] = (
                    "a throughput falls when the code gets slower, which --fail-above lets pass; "
                    "use --tail lower --fail-below RATIO"
                )
            yield row


def _gate(row: Row, options: Options) -> str | None:
    """Return "fail" if the whole interval lies past a limit, or None if there is no gate."""
    above, below = options.fail_above, options.fail_below
    if above is None and below is None:
        return None
    if row.result is None or math.isnan(row.result.ratio):
        return "unknown"
    low, high = row.result.interval
    return "fail" if low > (above or math.inf) or high < (below or 0.0) else "pass"


def _fields(row: Row, options: Options) -> dict[str, Any]:
    fields: dict[str, Any] = {"group": row.group, **row.asked, "unit": row.unit}
    found: tuple[Any, ...] = (None,) * len(_FIELDS)
    if (c := row.result) is not None:
        found = (c.baseline, c.new, c.ratio, *c.interval, c.difference, *c.difference_interval)
        found += (*c.runs, c.verdict)
    fields |= dict(zip(_FIELDS, found, strict=True))
    status = "error" if row.error else ", ".join(row.doubts) or "ok"
    return fields | {"gate": _gate(row, options), "status": status, "error": row.error}


def _table(rows: list[Row], options: Options) -> Iterator[str]:
    named, gated = rows[0].group is not None, _gate(rows[0], options) is not None
    head = ["group"] * named + ["p" if options.p else "return period", "runs", "baseline", "new"]
    head += ["ratio", f"{percent(options)} low", f"{percent(options)} high", "verdict"]
    has_units = any(row.unit for row in rows)
    head[named + 2 : named + 2] = ["unit"] * has_units
    table = [head + ["gate"] * gated]
    for row in rows:
        cells = ["n/a"] * 7
        if (c := row.result) is not None:
            numbers = (c.baseline, c.new, c.ratio, *c.interval)
            cells = [f"{c.runs[0]}, {c.runs[1]}", *map(figure, numbers), c.verdict]
        cells[1:1] = [printable(row.unit or "")] * has_units
        asked = [printable(str(row.group))] * named + [f"{v:.6g}" for v in row.asked.values()]
        table.append(asked + cells + [str(_gate(row, options))] * gated)
    return aligned(table, names=named)


def _remarks(rows: list[Row]) -> Iterator[tuple[str, str]]:
    """Yield each failure and doubt once, with the groups that it concerns unless it is all."""
    groups: dict[tuple[str, str], dict[str | None, None]] = {}
    for row in rows:
        for text in [row.error] if row.error else row.doubts.values():
            groups.setdefault(("failed" if row.error else "doubt", text), {})[row.group] = None
    everyone = len({row.group for row in rows})
    for (label, text), names in groups.items():
        listed = ", ".join(quoted(str(name)) for name in names)
        yield label, text if len(names) == everyone else f"{listed}: {text}"


def _gate_words(gates: list[str | None], options: Options) -> str:
    limits = {"above": options.fail_above, "below": options.fail_below}
    past = " or ".join(f"{side} {limit:g}" for side, limit in limits.items() if limit)
    if "fail" in gates:
        return f"failed: the whole interval lies {past} in {gates.count('fail')} of {len(gates)}"
    if "unknown" in gates:
        return f"undecided: there is no ratio in {gates.count('unknown')} of {len(gates)}"
    return f"passed: no interval lies wholly {past}"


def compare_with_baseline(options: Options) -> int:
    """Print the comparison, and return the exit status."""
    baseline, new = _read(str(options.baseline), options), _read(options.file, options)
    if len(baseline.groups) == len(new.groups) == 1 and not options.by:
        # A lone benchmark needs no name to be matched, and its name may be what has changed.
        baseline.groups = dict(zip(new.groups, baseline.groups.values(), strict=True))
    rows = list(_rows(baseline, new, options))
    if not rows:
        raise CommandError(f"{baseline.path} and {new.path} have no group or benchmark in common")
    if all(row.error for row in rows):
        raise CommandError(str(rows[0].error))
    notes, doubts = list(dict.fromkeys(baseline.notes + new.notes)), baseline.doubts + new.doubts
    columns = " and ".join(map(quoted, baseline.columns | new.columns))
    if len(baseline.columns | new.columns) > 1:
        doubts.append(f"the columns {columns} were taken for one quantity; if not, give --column")
    for side, other in ((baseline, new), (new, baseline)):
        if alone := [quoted(str(name)) for name in side.groups if name not in other.groups]:
            doubts.append(f"only in {side.path}, and so not compared: {', '.join(alone)}")
    gates = [_gate(row, options) for row in rows]
    gate = next(each for each in ("fail", "unknown", "pass", None) if each in gates)

    if options.json:
        more = [
            {"sentence": r.result and str(r.result), "doubts": [*r.doubts.values()]} for r in rows
        ]
        report = {
            "comparisons": [_fields(r, options) | m for r, m in zip(rows, more, strict=True)],
            "gate": gate,
            **{key: getattr(options, key) for key in ("fail_above", "fail_below", "method")},
            "target": "shortfall" if options.shortfall else "quantile",
            **{key: getattr(options, key) for key in ("tail", "confidence_level", "file")},
            "baseline": baseline.path,
            "column": next(iter(new.columns)),
            "notes": notes,
            "doubts": doubts,
            "version": tc.__version__,
        }
        print(json.dumps(finite(report), indent=2, allow_nan=False), flush=True)
    else:
        before = [("read", f"column {columns} of {new.path}, against {baseline.path}")]
        before += [("note", note) for note in notes]
        after = [("result", str(rows[0].result))] if len(rows) == 1 else []
        after += [*_remarks(rows), *(("doubt", doubt) for doubt in doubts)]
        after += [("gate", _gate_words(gates, options))] if gate else []
        lines = [*(labelled(*pair) for pair in before), *_table(rows, options), ""]
        print("\n".join(lines + [labelled(*pair) for pair in after]).rstrip(), flush=True)
    if options.output:
        write_rows([_fields(row, options) for row in rows], options.output)
    return {"fail": GATE_FAILED, "unknown": 1}.get(str(gate), 0)

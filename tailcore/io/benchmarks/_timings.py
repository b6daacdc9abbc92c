"""What the tools have in common: named series of timings, with a unit, in separate runs."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import Any

import numpy as np

from .._account import FILTERED, MISSING
from .._cells import SAMPLE_ROWS, Batch, Cells, Labels, as_label
from .._messages import Message, ReadError, listed, option, quoted
from .._options import refuse_options
from .._parts import Chunk
from .._request import Request
from ..columns._names import find_column
from ..columns._typed import Table, TypedTable, typed_schema

#: Labels beyond so many different ones, such as the attributes of spans, get no column.
_MOST_LABELS = 100
_NAMES_SHOWN = 8


class NoSuchColumnError(ReadError):
    """The column is not among the timings, though the rest of the file may have it."""


@dataclass(frozen=True)
class Timings:
    """One run of one benchmark. The first of `columns` is read unless the user names another."""

    name: str
    unit: str | None
    columns: Mapping[str, Any]
    #: With none, it is a run of its own: the first, second and so on of this name.
    run: str | None = None
    labels: Mapping[str, Any] = field(default_factory=dict)


def _table(found: Sequence[Timings]) -> TypedTable:
    sizes = [len(next(iter(one.columns.values()))) for one in found]
    owner = np.repeat(np.arange(len(found)), sizes)
    columns: dict[str, Cells] = {}
    for key in list(dict.fromkeys(key for one in found for key in one.columns))[:_MOST_LABELS]:
        parts = [one.columns.get(key, [None] * n) for one, n in zip(found, sizes, strict=True)]
        columns[key] = np.concatenate(
            [np.array(part, float).reshape(n) for part, n in zip(parts, sizes, strict=True)]
        )
    names = [as_label(one.name) for one in found]
    counters = defaultdict[str, Iterator[int]](lambda: count(1))
    runs = (one.run or str(next(counters[name])) for one, name in zip(found, names, strict=True))
    columns |= {"name": Labels(owner, names), "run": Labels(owner, runs)}
    columns["unit"] = Labels(owner, (as_label(one.unit) for one in found))
    for key in list(dict.fromkeys(key for one in found for key in one.labels))[:_MOST_LABELS]:
        columns.setdefault(key, Labels(owner, (as_label(one.labels.get(key)) for one in found)))
    batch = Batch(np.arange(len(owner)) + 1, dict(enumerate(columns.values())))
    sample = batch.take(batch.lines <= SAMPLE_ROWS).columns.values()
    schema = typed_schema(list(map(as_label, columns)), list(sample))
    return TypedTable(schema, lambda _: iter([batch]))


def benchmark_chunks(
    found: Iterable[Timings], request: Request, *, timed: Collection[str] = ()
) -> Iterator[Chunk]:
    """Read benchmarks, each as a group if there are several.

    The unit is that of the first column, and of those in `timed`.
    """
    refuse_options(request.options, ["counts", "bounds"], "a benchmark's timings")
    found = [one for one in found if len(next(iter(one.columns.values())))]
    if not found:
        raise ReadError("there are no values: no benchmark in the file has a timing")
    table = _table(found)
    wanted = request.options.column
    try:
        column = 0 if wanted in (None, "value") else find_column(table.schema, wanted, "column")
    except ReadError as error:
        raise NoSuchColumnError(error.args[0]) from None
    has_unit = column == 0 or table.schema.name(column) in timed
    request = request.with_options(column=f"#{column + 1}").with_defaults(time="none", runs="run")
    return _by_benchmark(table, request, has_unit=has_unit)


def _by_benchmark(table: Table, request: Request, *, has_unit: bool) -> Iterator[Chunk]:
    ledger, account = request.ledger, request.ledger.account
    others = [f"#{i + 1}" for i in range(table.schema.width)]
    # The table is a single batch, so the one chunk shows every name that passed the filter.
    for chunk, (names, units, *_) in request.labelled(table, ["name", "unit", *others]):
        if len(present := names.present()) == 1:
            account.name = present[0]
        elif chunk.groups is None:
            chunk.groups, account.by = names, "name"
        every = [(None, np.arange(len(names)))]
        for group, rows in every if chunk.groups is None else chunk.groups.rows_by_name():
            own_names, own_units = names.take(rows).present(), units.take(rows).present()
            mixed = f"the values mix {listed(map(quoted, own_names), _NAMES_SHOWN)}"
            advice = Message(". Keep them apart with ", option("by", "name"))
            if has_unit and len(own_units) > 1:
                advice = Message(". Keep them apart with ", option("by", "unit"))
                raise ReadError(f"{mixed}, in {listed(map(quoted, own_units))}", advice)
            if len(own_names) > 1:
                ledger.doubt(mixed, advice)
            if has_unit and own_units[0]:
                ledger.set_unit(group, own_units[0])
        for kind in account.skipped.keys() & (FILTERED, MISSING):
            account.skipped[kind].lines = []  # the rows of this table are no lines of the file
        yield chunk


def note_means(request: Request, counts: Iterable[Any], what: str) -> None:
    """Point out timings that are averages, whose tail is shorter than that of single calls."""
    if any(n > 1 for n in counts):
        request.ledger.note(f"a timing is the mean of many {what}, and single ones vary more")


def request_chunks(table: Table, request: Request, timed: Sequence[str]) -> Iterator[Chunk]:
    """Read the requests of a load test, which are one sample unless the user divides them.

    The `timed` columns are in milliseconds, and the first of them is the default.
    """
    request = request.with_defaults(column=None if request.options.bounds else timed[0])
    ledger, seen = request.ledger, dict[str, None]()
    for chunk, (names,) in request.labelled(table, ["name"]):
        if len(seen) <= _NAMES_SHOWN:
            seen |= dict.fromkeys(names.present())
        yield chunk
    if ledger.account.column in timed:
        ledger.set_unit(None, "ms")
    if len(seen) == 1:
        (ledger.account.name,) = seen
    elif seen and request.options.by is None:
        ledger.note(
            f"the requests {listed(map(quoted, seen), _NAMES_SHOWN)} were taken together; ",
            Message(option("by", "name"), " keeps them apart"),
        )

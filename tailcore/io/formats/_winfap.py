"""The UK National River Flow Archive's files of annual maxima (.AM) and peaks (.PT)."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from tailcore import dates

from .._account import Ledger
from .._cells import Batch, Cells
from .._decoding import numbered_lines
from .._messages import ReadError, count_of, listed, quoted
from .._request import Parts, Request
from .._spelling import number_in
from ..columns._typed import TypedTable, typed_schema

SIGNATURE = re.compile(r"^[ \t]*\[(?:AM|POT) (?:Values|Details)\]", re.I | re.M)
_COLUMNS = ["date", "flow", "stage"]
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]

_Rows = list[tuple[int, list[str]]]


def _sections(lines: Iterator[tuple[int, str]]) -> defaultdict[str, _Rows]:
    sections: defaultdict[str, _Rows] = defaultdict(list)
    name = ""
    for number, line in lines:
        if line.startswith("["):
            name = line.strip("[], ").casefold()
        else:
            sections[name].append((number, [cell.strip() for cell in line.split(",")]))
    return sections


def _dates(cells: list[str], lines: list[int]) -> NDArray[np.datetime64]:
    try:
        times = dates.parse(cells, None if cells[0][:4].isdigit() else "day-first")
    except dates.AmbiguousDateError as error:
        raise ReadError(f"line {lines[error.position]}: write the year with four digits") from None
    for row in np.flatnonzero(np.isnat(times))[:1]:
        raise ReadError(f"line {lines[row]}: {quoted(cells[row])} is not a date")
    return times


def _rejected_years(times: NDArray[np.datetime64], sections: dict[str, _Rows]) -> NDArray[np.bool_]:
    """A water year has the number of the year in which it starts, at 09:00 on its first day."""
    stated = [cells[-1][:3].casefold() for _, cells in sections["am details"]]
    start = next((_MONTHS.index(month) for month in stated if month in _MONTHS), 9)
    has_clock = times != times.astype("datetime64[D]")
    months = (times - has_clock * np.timedelta64(9, "h")).astype("datetime64[M]").astype(int)
    years = 1970 + (months - start) // 12
    rejected = np.zeros(len(times), bool)
    for number, cells in sections["am rejected"]:
        ends = [cell for cell in cells if cell]
        if not all(re.fullmatch("[0-9]{4}", end) for end in ends):
            raise ReadError(f"line {number}: rejected years must be written as 1975,1976")
        for i in range(0, len(ends), 2):
            rejected |= (int(ends[i]) <= years) & (years <= int(ends[i : i + 2][-1]))
    return rejected


def _rejected_periods(times: NDArray[np.datetime64], periods: _Rows) -> NDArray[np.bool_]:
    days, rejected = times.astype("datetime64[D]"), np.zeros(len(times), bool)
    for number, cells in periods:
        first, last = _dates([cells[0], cells[:2][-1]], [number] * 2).astype("datetime64[D]")
        rejected |= (first <= days) & (days <= last)
    return rejected


def read(blocks: Iterator[str], request: Request) -> Parts:
    """Read the date, flow and stage of each peak that the archive has not rejected."""
    table = _table(numbered_lines(blocks, 0), request.ledger)
    return request.with_defaults(column="flow").rows(table)


def _table(lines: Iterator[tuple[int, str]], ledger: Ledger) -> TypedTable:
    sections = _sections(lines)
    rows = sections["am values"] or sections["pot values"]
    if not rows:
        raise ReadError("there are no values under [AM Values] or [POT Values]")
    numbers = [number for number, _ in rows]
    times = _dates([cells[0] for _, cells in rows], numbers)
    rejected = _rejected_years(times, sections) | _rejected_periods(times, sections["pot rejected"])
    if rejected.any():
        ledger.skip("rejected value", np.array(numbers)[rejected])
        for number, cells in compress(rows, rejected):
            if (flow := number_in([*cells, ""][1])) >= 0:
                ledger.left_out.add("rejected value", flow, number, cells[1])
        periods = sections["am rejected"] + sections["pot rejected"]
        ledger.note(
            f"{count_of(int(rejected.sum()), 'value')} that the file marks as rejected "
            f"({listed(quoted(','.join(cells)) for _, cells in periods)}) were left out"
        )
    if gaps := sections["pot gaps"]:
        ledger.note(
            f"the file lists {count_of(len(gaps), 'gap')}, which a rate from the dates ignores"
        )
    columns: list[Cells] = [times, *([[*cells, "", ""][i] for _, cells in rows] for i in (1, 2))]
    batch = Batch(np.array(numbers), dict(enumerate(columns))).take(~rejected)
    schema = typed_schema(_COLUMNS, list(batch.columns.values()))
    if any(cell.startswith("-9999") for _, cells in rows for cell in cells):
        schema = replace(schema, missing_codes=("-9999",))
    return TypedTable(schema, lambda _: iter([batch]))

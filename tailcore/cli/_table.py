"""The answers as a table in a file."""

from __future__ import annotations

import csv
import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any

from ._answers import Analysis
from ._options import Options
from ._wording import CommandError


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        # A spreadsheet runs a cell that starts like a formula. An apostrophe marks it as text.
        is_formula = value.lstrip().startswith(("=", "+", "-", "@")) or value[:1] in ("\t", "\r")
        return "'" + value if is_formula else value
    return "" if isinstance(value, float) and math.isnan(value) else value


def write_rows(rows: Sequence[dict[str, Any]], path: str) -> None:
    """Write rows as CSV or TSV, with a column for each key that has a value in any of them."""
    names = dict.fromkeys(name for row in rows for name, v in row.items() if v is not None)
    with open(path, "w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        # All text is quoted, so a spreadsheet that expects another delimiter cannot split it.
        delimiter = "\t" if path.lower().endswith(".tsv") else ","
        writer = csv.writer(file, delimiter=delimiter, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow(map(_cell, names))
        writer.writerows([_cell(row.get(name)) for name in names] for row in rows)


def _rows(analysis: Analysis) -> Iterator[dict[str, Any]]:
    for one in (analysis, *analysis.rivals):
        answers = [*map(asdict, one.levels), *map(asdict, one.exceedances)]
        answers += map(asdict, one.payments)
        status = one.error_status if one.error else ", ".join(one.doubts) or "ok"
        for answer in answers or [{}]:
            about = {"n": one.group.n, "method": one.description, "status": status}
            yield {"group": one.group.name, **answer, **about}


def save_table(analyses: Sequence[Analysis], options: Options) -> None:
    """Write a row for each group, method and question."""
    path = str(options.output)
    if path.lower().endswith(".nc"):
        raise CommandError("--output writes NetCDF only for a grid: give a name that ends in .csv")
    write_rows([row for analysis in analyses for row in _rows(analysis)], path)

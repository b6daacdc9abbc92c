"""Picks the columns of values, groups and times."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from ._fields import CellType, cell_type
from ._layout import Layout, name_key
from ._messages import CommandError, quoted
from ._numbers import tidy
from ._reading import ReadOptions

_COLUMNS_LISTED = 20
_CALENDAR_NAME = re.compile(
    r"(water)?year|yr|jahr|month|day|date|datum|timestamp|rownames|index|id"
)
_CLOCK_NAME = re.compile(r"date|time|epoch")
_TRAILING_UNIT = re.compile(r"\s*[\[(].*[\])]$")


@dataclass(frozen=True)
class Columns:
    """Indices from 0."""

    value: int
    group: int | None
    time: int | None


def label(headers: Sequence[Sequence[str]], index: int) -> str:
    """Return a column's name, or its number if it has none."""
    return next((names[index] for names in headers if names[index]), str(index + 1))


def listing(headers: Sequence[Sequence[str]], indices: Sequence[int]) -> str:
    """List columns by number and name."""
    entries = [
        f"{i + 1} {quoted(label(headers, i))}" if headers else str(i + 1)
        for i in indices[:_COLUMNS_LISTED]
    ]
    return ", ".join(entries) + (", ..." if len(indices) > _COLUMNS_LISTED else "")


def _key_without_unit(name: str) -> str:
    return name_key(_TRAILING_UNIT.sub("", name))


def find_column(wanted: str, option: str, headers: Sequence[Sequence[str]], width: int) -> int:
    """Return the index of a column given by name or by number from 1."""
    is_position = wanted.isdecimal() and 1 <= int(wanted) <= width
    spellings = (tidy, name_key, _key_without_unit)
    for spell, target in zip(
        spellings, (tidy(wanted), name_key(wanted), name_key(wanted)), strict=True
    ):
        for names in headers:
            found = [i for i, name in enumerate(names) if name and spell(name) == target]
            if is_position and found and found != [int(wanted) - 1]:
                raise CommandError(
                    f"{option} {wanted} may be the name of column {found[0] + 1} or a position. "
                    f"Write {option} '#{found[0] + 1}' or {option} '#{wanted}' for a position"
                )
            if len(found) > 1:
                raise CommandError(
                    f"{option} {quoted(wanted)} matches columns {listing(headers, found)}. "
                    "Give the number instead"
                )
            if found and not re.fullmatch(r"#\d+", wanted):
                return found[0]
    position = wanted.removeprefix("#")
    if position.isdecimal() and 1 <= int(position) <= width:
        return int(position) - 1
    known = "the columns are" if headers else "the file has no header, so give a number:"
    raise CommandError(
        f"{option}: there is no column {quoted(wanted)}; {known} {listing(headers, range(width))}"
    )


def _is_bookkeeping(layout: Layout, index: int) -> bool:
    """Recognise row numbers, years, time stamps and constants."""
    name = name_key(label(layout.headers, index))
    if _CALENDAR_NAME.fullmatch(name):
        return True
    try:
        values = [
            float(row[index]) for row in layout.sample if cell_type(row[index]) is CellType.NUMBER
        ]
    except ValueError:
        return False
    steps = {b - a for a, b in pairwise(values)}
    if layout.width == 1 or len(values) < 3:
        return False
    if steps == {1} or (steps == {0} and len(values) == len(layout.sample) and values[0] != 0):
        return True
    years = all(value.is_integer() and 1500 < value < 2200 for value in values)
    return min(steps) >= 0 and (years or _CLOCK_NAME.search(name) is not None)


def _only_measurement(layout: Layout, taken: Sequence[int | None]) -> int:
    numeric = [
        i for i, kind in enumerate(layout.kinds) if kind in (CellType.NUMBER, CellType.MEASURE)
    ]
    candidates = [i for i in numeric if i not in taken and not _is_bookkeeping(layout, i)]
    if len(candidates) == 1:
        return candidates[0]
    problem = "several columns hold numbers" if candidates else "no column looks like measurements"
    raise CommandError(
        f"{problem}. Choose one with --column NAME or --column NUMBER: "
        f"{listing(layout.headers, candidates or range(layout.width))}"
        + ("" if layout.headers else f"; the first row is {quoted(' '.join(layout.sample[0]))}")
    )


def choose_columns(layout: Layout, options: ReadOptions) -> Columns:
    """Resolve --column, --by and --time, filling in what the table makes plain."""
    value, group, time = (
        None if wanted is None else find_column(wanted, option, layout.headers, layout.width)
        for wanted, option in (
            (options.column, "--column"),
            (options.by, "--by"),
            (None if options.time == "none" else options.time, "--time"),
        )
    )
    if value is None:
        value = _only_measurement(layout, (group, time))
    if value in (group, time):
        raise CommandError("--by and --time must name other columns than the one with the values")
    if options.time is None and CellType.DATE in layout.kinds:
        time = layout.kinds.index(CellType.DATE)
    return Columns(value, group, time)

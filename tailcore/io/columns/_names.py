"""Finds a column by its name or number, and the column of values if none is named."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterable

import numpy as np
from numpy.typing import NDArray

from .._cells import CellType, Schema
from .._messages import Message, ReadError, listed, option, quoted
from .._spelling import name_key, number_in, split_name, tidy
from .._vocabulary import FLAG, ROW_NUMBER

_CLOCK_NAME = re.compile(r"date|time|epoch")
_POSITION = re.compile(r"#?([0-9]{1,9})")
#: How a column's name may be shortened, from the strictest way to the loosest.
_SPELLINGS: list[Callable[[str], str]] = [
    name_key,
    lambda name: name_key(split_name(name)[0]),
    lambda name: name_key(name.rpartition(".")[2]),  # the last of nested keys
]


def listing(schema: Schema, indices: Iterable[int]) -> str:
    """List columns by number and name."""
    return listed(
        f"{i + 1} {quoted(schema.name(i))}" if schema.headers else str(i + 1) for i in indices
    )


def _named(schema: Schema, wanted: str) -> list[int]:
    targets = [(tidy, tidy(wanted)), *((spell, name_key(wanted)) for spell in _SPELLINGS)]
    for spell, target in targets:
        if wanted.isdecimal() and spell is _SPELLINGS[-1]:
            break  # "5" is a position, not the end of "PM2.5"
        for names in schema.headers:
            if found := [i for i, name in enumerate(names) if name and spell(name) == target]:
                return found
    return []


def find_column(schema: Schema, wanted: str, keyword: str) -> int:
    """Return the index of a column given by name or by number from 1."""
    match = _POSITION.fullmatch(wanted)
    position = int(match[1]) - 1 if match and 1 <= int(match[1]) <= schema.width else None
    found = [] if match and wanted[0] == "#" else _named(schema, wanted)
    if position is not None and found and found != [position]:
        raise ReadError(
            option(keyword, wanted),
            f" may be the name of column {found[0] + 1} or a position. Write ",
            Message(option(keyword, f"#{found[0] + 1}"), " or ", option(keyword, f"#{wanted}")),
            " for a position",
        )
    if len(found) > 1:
        raise ReadError(
            option(keyword, wanted),
            f" matches columns {listing(schema, found)}. Give the number instead",
        )
    if found:
        return found[0]
    if position is not None:
        return position
    known = "the columns are" if schema.headers else "the file has no header, so give a number:"
    raise ReadError(
        f"there is no column {quoted(wanted)} for ",
        option(keyword),
        f"; {known} {listing(schema, range(schema.width))}",
    )


def lack_of_column(schema: Schema, wanted: str | None) -> ReadError | None:
    """Return the error that asking for this column of values would raise."""
    try:
        if wanted is not None:
            find_column(schema, wanted, "column")
    except ReadError as error:
        return error
    return None


def columns_named(schema: Schema, pattern: re.Pattern[str], taken: Collection[int]) -> list[int]:
    """Return the columns, other than those taken, whose name is in a vocabulary."""
    return [
        i
        for i in range(schema.width if schema.headers else 0)
        if i not in taken and pattern.fullmatch(schema.words[i])
    ]


def sample_numbers(schema: Schema, index: int) -> NDArray[np.float64]:
    """Return the numbers in a column of the sample."""
    values: NDArray[np.float64] = np.array(
        [number_in(row[index], schema.decimal) for row in schema.sample]
    )
    return values[np.isfinite(values)]


def holds_flags(schema: Schema, index: int) -> bool:
    """Recognise a column of quality codes, by its name and by their being few."""
    if not FLAG.fullmatch(schema.name(index)[:80]):
        return False
    is_numeric = schema.kinds[index] is CellType.NUMBER
    return not is_numeric or len(set(schema.cells(index))) <= min(12, len(schema.sample) / 2)


def _is_bookkeeping(schema: Schema, index: int) -> bool:
    """Recognise row numbers, years, time stamps and constants."""
    name = name_key(schema.name(index))
    if ROW_NUMBER.fullmatch(name):
        return True
    values = sample_numbers(schema, index)
    if schema.width == 1 or len(values) < 3:
        return False
    later, earlier = values[1:], values[:-1]
    constant = (later == earlier).all() and len(values) == len(schema.sample) and values[0] != 0
    if constant or ((later == earlier + 1) & (later > earlier)).all():
        return True
    years = ((values % 1 == 0) & (values > 1500) & (values < 2200)).all()
    return bool((later >= earlier).all() and (years or _CLOCK_NAME.search(name)))


def only_measurement(schema: Schema, taken: Collection[int]) -> int:
    """Return the one column of numbers that is not taken and is not bookkeeping."""
    candidates = [
        i
        for i, kind in enumerate(schema.kinds)
        if kind in (CellType.NUMBER, CellType.MEASURE)
        and i not in taken
        and not _is_bookkeeping(schema, i)
    ]
    candidates = [i for i in candidates if not holds_flags(schema, i)] or candidates
    if len(candidates) == 1:
        return candidates[0]
    problem = "several columns hold numbers" if candidates else "no column looks like measurements"
    first_row = " ".join(schema.sample[0]) if schema.sample else ""
    raise ReadError(
        f"{problem}. Choose one with ",
        option("column"),
        f" and its name or number: {listing(schema, candidates or range(schema.width))}",
        "" if schema.headers else f"; the first row is {quoted(first_row)}",
    )

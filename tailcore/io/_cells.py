"""What every kind of table is made of: cells, a schema, and batches of columns."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from enum import Enum
from functools import cached_property, lru_cache
from itertools import islice
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tailcore.dates import is_date

from ._spelling import (
    MISSING_WORDS,
    as_negative,
    is_number,
    marks_shown,
    plain_word,
    split_unit,
    tidy,
    tidy_label,
)
from ._units import compound_seconds

SAMPLE_ROWS = 400
_LONGEST_VALUE = 1000
# Telling these from dates at a glance is what makes a header of thousands of names quick to read.
_PLAIN_NAME = re.compile(r"\D*|[A-Za-z]{1,2}\d+|[A-Za-z]+_\w*")


class CellType(Enum):
    """What a cell holds."""

    MISSING = "missing"
    NUMBER = "number"
    MEASURE = "number with a unit"
    DATE = "date"
    TEXT = "text"


VALUE_KINDS = (CellType.NUMBER, CellType.MEASURE, CellType.DATE)


def cell_type(cell: str) -> CellType:
    """Classify a cell."""
    return _short_cell_type(cell) if len(cell) < _LONGEST_VALUE else CellType.TEXT


@lru_cache(maxsize=4096)
def _short_cell_type(cell: str) -> CellType:
    text = tidy(cell)
    if text.casefold() in MISSING_WORDS:
        return CellType.MISSING
    if is_number(text):
        return CellType.NUMBER
    # A bare (2) may number a column, and 2- may end a range.
    if (negative := as_negative(text)) and not re.fullmatch(r"\(\d+\)|\d+-", text):
        return _short_cell_type(negative)
    if compound_seconds(text) is not None:
        return CellType.MEASURE
    if not _PLAIN_NAME.fullmatch(text) and is_date(text):
        return CellType.DATE
    return CellType.MEASURE if split_unit(text)[1] else CellType.TEXT


def later_half(rows: Sequence[list[str]]) -> Sequence[list[str]]:
    """Return the rows least likely to be titles."""
    return rows[len(rows) // 2 :]


def has_value(cells: Sequence[str]) -> bool:
    """Say whether any cell is a number or a date."""
    return any(cell_type(cell) in VALUE_KINDS for cell in cells)


def column_kinds(rows: Sequence[list[str]], width: int) -> list[CellType]:
    """Return what each column usually holds."""
    kinds = []
    for column in range(width):
        for part in (later_half(rows), rows[1:]):
            seen = Counter(cell_type(row[column]) for row in part if column < len(row))
            del seen[CellType.MISSING]
            if seen:
                break
        kinds.append(max(seen, key=lambda k: (seen[k], k in VALUE_KINDS), default=CellType.MISSING))
    return kinds


class Labels:
    """A column of text, as a code for each row. Iterating gives each row's text."""

    def __init__(self, codes: NDArray[np.intp], names: Iterable[str]) -> None:
        # Labels that differ only in their padding become one.
        merged: dict[str, int] = {}
        recoded = [merged.setdefault(tidy_label(name), len(merged)) for name in names]
        self.codes = codes if len(merged) == len(recoded) else np.array(recoded)[codes]
        self.names = list(merged)

    def __len__(self) -> int:
        return len(self.codes)

    def __iter__(self) -> Iterator[str]:
        return map(self.names.__getitem__, self.codes.tolist())

    def take(self, rows: NDArray[Any]) -> Labels:
        """Return the rows picked by a mask or by their indices."""
        taken = Labels(self.codes[rows], ())
        taken.names = self.names
        return taken

    def present(self) -> list[str]:
        """Return the labels that occur."""
        return [self.names[code] for code in np.flatnonzero(np.bincount(self.codes)).tolist()]

    def rows_by_name(self) -> list[tuple[str, NDArray[np.intp]]]:
        """Return each label that occurs with its rows, in order of first appearance."""
        if not len(self):
            return []
        order = np.argsort(self.codes.astype(np.min_scalar_type(len(self.names))), kind="stable")
        runs = np.split(order, np.flatnonzero(np.diff(self.codes[order])) + 1)
        return [(self.names[self.codes[run[0]]], run) for run in sorted(runs, key=lambda r: r[0])]


def group_name(labels: Sequence[str]) -> str:
    """Name a group by its label in each of several columns. Quotes keep unlike groups apart."""
    if len(labels) == 1:
        return labels[0]
    return ", ".join(repr(text) if re.search("[,'\"]|^$", text) else text for text in labels)


def crossed(columns: Sequence[Labels]) -> Labels:
    """Return a label for each combination that occurs in the columns."""
    codes = columns[0].codes
    if len(columns) == 1:
        return columns[0]
    for column in columns[1:]:
        pairs = codes * len(column.names) + column.codes
        _, rows, codes = np.unique(pairs, return_index=True, return_inverse=True)
    return Labels(codes, (group_name([c.names[c.codes[row]] for c in columns]) for row in rows))


def as_label(item: Any, *, whole: bool = False) -> str:
    """Return a value of JSON as text. A list is spelled out only if `whole`."""
    if isinstance(item, list) and not whole:
        return "(a list)"
    # JSON can spell half a surrogate pair, which no encoding can hold.
    return "" if item is None else str(item).encode(errors="replace").decode()


#: One column of a batch: text as it stands, coded text, or numbers, dates or bytes.
Cells: TypeAlias = list[str] | Labels | NDArray[Any]


class Use(Enum):
    """The form in which a column is cheapest to use. A table may give any other."""

    NUMBER = "number"
    LABEL = "label"
    DATE = "date"
    ISO_DATE = "date as in ISO 8601, with no offset"


@dataclass(frozen=True)
class Schema:
    """The columns of a table."""

    #: The rows that name the columns; the one to show comes first.
    headers: list[list[str]]
    kinds: list[CellType]
    #: The first rows, as text.
    sample: list[list[str]]
    #: "," also stands for formats that are not text, whose decimal mark is a point.
    delimiter: str = ","
    #: What the file itself says stands for a missing value.
    missing_codes: tuple[str, ...] = ()

    @property
    def width(self) -> int:
        """The number of columns."""
        return len(self.kinds)

    @cached_property
    def decimal(self) -> str:
        """The mark that most of the sample shows, for cells that are not read as values."""
        cells = (cell for row in self.sample for cell in row if "," in cell or "." in cell)
        shown = marks_shown(islice(cells, SAMPLE_ROWS)) if self.delimiter != "," else []
        return max(".,", key=shown.count)

    @cached_property
    def words(self) -> list[str]:
        """Each column's name as the vocabularies spell it. Of nested keys, the last counts."""
        names = [self.name(i)[-80:] for i in range(self.width)]
        return [plain_word(name.rpartition(".")[2] or name) for name in names]

    def name(self, index: int) -> str:
        """Return a column's name, or its number if it has none."""
        return next((names[index] for names in self.headers if names[index]), str(index + 1))

    def cells(self, index: int) -> list[str]:
        """Return a column of the sample."""
        return [tidy(row[index]) for row in self.sample]


@dataclass(frozen=True)
class Batch:
    """Some columns of consecutive rows, and the line or row number of each."""

    lines: NDArray[np.int64]
    columns: dict[int, Cells]

    def take(self, mask: NDArray[np.bool_]) -> Batch:
        """Return the rows picked by a mask."""
        rows = np.flatnonzero(mask)
        return Batch(self.lines[rows], {i: _take(cells, rows) for i, cells in self.columns.items()})


def _take(cells: Cells, rows: NDArray[np.intp]) -> Cells:
    if isinstance(cells, list):
        return [cells[row] for row in rows.tolist()]
    return cells.take(rows)


def as_texts(cells: Cells) -> list[str]:
    """Return a column as text, with nothing for a missing number or date."""
    if not isinstance(cells, np.ndarray):
        return list(cells)
    if cells.dtype.kind == "S":
        return [cell.decode(errors="replace") for cell in cells.tolist()]
    texts: list[str] = cells.astype(str).tolist()
    if cells.dtype.kind in "fmM":
        return ["" if text in ("nan", "NaT") else text for text in texts]
    return texts


def as_labels(cells: Cells) -> Labels:
    """Return a column as coded text."""
    if isinstance(cells, Labels):
        return cells
    if isinstance(cells, np.ndarray):
        names, codes = np.unique(cells, return_inverse=True)
        return Labels(codes, as_texts(names))
    known: dict[str, int] = {}
    return Labels(np.array([known.setdefault(cell, len(known)) for cell in cells], np.intp), known)


def is_numeric(cells: Cells) -> bool:
    """Say whether a column has been parsed into numbers already."""
    return isinstance(cells, np.ndarray) and cells.dtype.kind in "fiu"

"""What every kind of table offers: a schema, and batches of the columns that are asked for."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from itertools import islice
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ._fields import CellType
from ._spelling import marks_shown, plain_word, tidy

if TYPE_CHECKING:
    from ._numbers import NumberReader

SAMPLE_ROWS = 400


class Labels:
    """A column of text, as a code for each row. Iterating gives each row's text."""

    def __init__(self, codes: NDArray[np.intp], names: Iterable[str]) -> None:
        # Labels that differ only in their padding become one.
        merged: dict[str, int] = {}
        recoded = [merged.setdefault(tidy(name), len(merged)) for name in names]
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

    def rows_by_name(self) -> list[tuple[str, NDArray[np.intp]]]:
        """Return each label that occurs with its rows, in order of first appearance."""
        if not len(self):
            return []
        order = np.argsort(self.codes.astype(np.min_scalar_type(len(self.names))), kind="stable")
        runs = np.split(order, np.flatnonzero(np.diff(self.codes[order])) + 1)
        return [(self.names[self.codes[run[0]]], run) for run in sorted(runs, key=lambda r: r[0])]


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


class Table(Protocol):
    """A file's rows. They can be read once."""

    @property
    def schema(self) -> Schema:
        """The columns."""

    def batches(
        self, uses: Mapping[int, Use], numbers: Mapping[int, NumberReader]
    ) -> Iterator[Batch]:
        """Yield the columns in `uses`. The first of `numbers` reads the values."""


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

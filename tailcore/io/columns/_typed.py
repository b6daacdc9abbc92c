"""A table whose format gives its columns names and types, so that nothing needs detecting."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._cells import Batch, Cells, CellType, Schema, Use, as_texts, column_kinds
from ._numbers import NumberReader


class Table(Protocol):
    """A file's rows. They can be read once."""

    @property
    def schema(self) -> Schema:
        """The columns."""

    def batches(
        self, uses: Mapping[int, Use], numbers: Mapping[int, NumberReader]
    ) -> Iterator[Batch]:
        """Yield the columns in `uses`. The first of `numbers` reads the values."""


@dataclass(frozen=True)
class TypedTable:
    """`read` takes the indices of the columns that are wanted."""

    schema: Schema
    read: Callable[[list[int]], Iterator[Batch]]

    def batches(
        self, uses: Mapping[int, Use], numbers: Mapping[int, NumberReader]
    ) -> Iterator[Batch]:
        """Yield the columns in `uses`, as the file has them."""
        return self.read(list(uses))


def typed_schema(names: Sequence[str], sample: Sequence[Cells]) -> Schema:
    """Describe a table from the first cells of each column."""
    rows = [list(row) for row in zip(*map(as_texts, sample), strict=True)]
    kinds = column_kinds(rows, len(sample))
    for index, cells in enumerate(sample):
        if isinstance(cells, np.ndarray) and cells.dtype.kind in "fium":
            kinds[index] = CellType.NUMBER
    return Schema([list(names)] if names else [], kinds, rows)

"""A table whose format gives its columns names and types, so that nothing needs detecting."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ._cells import Batch, Cells, Schema, Use, as_texts
from ._fields import CellType, column_kinds
from ._numbers import NumberReader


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

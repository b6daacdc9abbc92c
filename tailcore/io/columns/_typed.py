"""A table whose format gives its columns names and types, so that nothing needs detecting."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any, Protocol

import numpy as np

from .._cells import SAMPLE_ROWS, Batch, Cells, CellType, Schema, Use, as_texts, column_kinds
from .._messages import ReadError
from ._numbers import NumberReader

_BATCH_ROWS = 20_000


class Table(Protocol):
    """A file's rows. They can be read once."""

    @property
    def schema(self) -> Schema:
        """The columns."""

    def batches(
        self, uses: Mapping[int, Use], numbers: Mapping[int, NumberReader]
    ) -> Iterator[Batch]:
        """Yield the columns in `uses`. The first of `numbers` reads the values."""


@dataclass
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


def streamed_table(
    dtypes: Mapping[str, str], rows: Iterator[tuple[int, tuple[Any, ...]]]
) -> TypedTable:
    """Make a table of rows, each with its line. `dtypes` names the columns, with "U" for text."""

    def columns(part: Sequence[tuple[int, tuple[Any, ...]]]) -> list[Cells]:
        cells = zip(dtypes.values(), zip(*(row for _, row in part), strict=True), strict=True)
        return [list(own) if dtype == "U" else np.array(own, dtype) for dtype, own in cells]

    def read(_: list[int]) -> Iterator[Batch]:
        remaining = chain(head, rows)
        while part := list(islice(remaining, _BATCH_ROWS)):
            yield Batch(np.array([line for line, _ in part]), dict(enumerate(columns(part))))

    if not (head := list(islice(rows, SAMPLE_ROWS))):
        raise ReadError("there are no values: the file holds no measurement")
    return TypedTable(typed_schema(list(dtypes), columns(head)), read)

"""What the reader of each format is given, and its way from a table to chunks."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

from ._account import Ledger
from ._cells import Labels
from ._options import ReadOptions
from ._parts import Chunk, Whole
from ._rows import RowReader
from .columns._typed import Table
from .text._tables import ChosenTable

Parts: TypeAlias = Iterator[Chunk | Whole]


@dataclass(frozen=True)
class Request:
    """The user's options, and the ledger in which the reading is recorded."""

    options: ReadOptions
    ledger: Ledger
    needs_times: bool

    def with_options(self, **options: Any) -> Request:
        """Replace some options."""
        return replace(self, options=replace(self.options, **options))

    def with_defaults(self, **defaults: Any) -> Request:
        """Fill in what a format's specification says, where the user has said nothing."""
        given = vars(self.options)
        return self.with_options(**{k: v for k, v in defaults.items() if given[k] is None})

    def rows(self, table: Table) -> Parts:
        """Read a table as values, or as histograms if it holds counts."""
        reader = RowReader(table, self.options, self.ledger, needs_times=self.needs_times)
        return reader.histograms() if reader.has_counts else (chunk for chunk, _ in reader.chunks())

    def text(self, blocks: Iterator[str]) -> Parts:
        """Read a text table whose layout nothing declares."""
        return self.rows(ChosenTable(blocks, self.options, self.ledger))

    def labelled(self, table: Table, names: Sequence[str]) -> Iterator[tuple[Chunk, list[Labels]]]:
        """Read a table as values, and give with each chunk the text of these columns."""
        options = replace(self.options, counts="none")
        return RowReader(
            table, options, self.ledger, needs_times=self.needs_times, carried=names
        ).chunks()

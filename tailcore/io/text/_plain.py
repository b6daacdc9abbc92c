"""The short cut for plain rows: sets up the compiled parser, and wraps what it returns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from tailcore._core.text import Role, Scanner, Suspect, count_lines

from .._cells import Batch, Cells, CellType, Labels, Schema, Use
from .._options import NO_DELIMITER, SPACES
from ..columns._numbers import NumberReader

__all__ = ["PlainReader", "count_lines"]

_ROLES = {
    None: Role.IGNORE,
    Use.NUMBER: Role.NUMBER,
    Use.LABEL: Role.LABEL,
    Use.DATE: Role.STAMP,
    Use.ISO_DATE: Role.ISO_TIME,
}
_DELIMITERS = {SPACES: " ", NO_DELIMITER: "\n"} | {mark: mark for mark in ",;|\t"}


class PlainReader:
    """Reads runs of rows that leave nothing to decide."""

    def __init__(
        self,
        schema: Schema,
        uses: Mapping[int, Use],
        numbers: Mapping[int, NumberReader],
        label_columns: Sequence[int],
    ) -> None:
        self._delimiter = _DELIMITERS.get(schema.delimiter)
        self._numbers = list(numbers.values())
        self._uses = dict(uses)
        suspects = bytearray(schema.width)
        for i in label_columns:
            suspects[i] = Suspect.TOTAL if schema.kinds[i] is CellType.TEXT else Suspect.ANY_WORD
        for i, kind in enumerate(schema.kinds):
            # Only in this role does a time of day stay with its date across a blank.
            if kind is CellType.DATE and schema.delimiter == SPACES:
                self._uses.setdefault(i, Use.DATE)
        self._roles = bytes(_ROLES[self._uses.get(i)] for i in range(schema.width))
        self._suspects = bytes(suspects)

    def read(self, data: bytes, position: int, lines: range) -> tuple[Batch, int]:
        """Return as many of `lines` as are plain, and the position after them."""
        marks = {reader.decimal for reader in self._numbers if reader.decimal}
        has_units = any(reader.unit for reader in self._numbers)
        if self._delimiter is None or self._delimiter in marks or len(marks) > 1 or has_units:
            return Batch(np.arange(0), {}), position
        words = self._numbers[0].missing_words if self._numbers else ()
        scanner = Scanner(
            self._roles,
            self._suspects,
            delimiter=self._delimiter,
            decimal=marks.pop() if marks else None,
            missing=frozenset(word.encode(errors="replace") for word in words),
        )
        rows, end, arrays = scanner.scan(data, position, len(lines))
        columns: dict[int, Cells] = {}
        for (i, use), (array, names) in zip(sorted(self._uses.items()), arrays, strict=True):
            columns[i] = Labels(array, map(bytes.decode, names)) if use is Use.LABEL else array
        return Batch(np.arange(lines.start, lines.start + rows), columns), end

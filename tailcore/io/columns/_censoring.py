"""Reads which values are censored, from a column of flags or from a condition."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from .._cells import Batch, Schema, Use, as_labels
from .._messages import ReadError, option, quoted
from .._options import ReadOptions, parse_condition
from .._spelling import MISSING_WORDS
from ._filters import RowFilter
from ._names import find_column

EXACT, CENSORED, BELOW, ABOVE = range(4)
_MEANINGS = {
    **dict.fromkeys([*MISSING_WORDS, "0", "0.0", "false", "f", "no", "n", "=", "exact"], EXACT),
    **dict.fromkeys(["1", "1.0", "true", "t", "yes", "y", "censored"], CENSORED),
    **dict.fromkeys(["<", "<=", "left", "below"], BELOW),
    **dict.fromkeys([">", ">=", "right", "above"], ABOVE),
}


class CensoringFlags:
    """Flags say either that a value is censored, or on which side."""

    def __init__(self, schema: Schema, options: ReadOptions) -> None:
        wanted = str(options.censored)
        self._filter, self.has_sides = None, False
        if condition := parse_condition(wanted):
            self._filter = RowFilter(schema, [condition], options, "censored")
            self.uses = self._filter.uses
            # In "remark=<" the mark itself says on which side the values lie.
            side = _MEANINGS.get(condition.value.casefold()) if condition.operator == "=" else None
            self.has_sides = side in (BELOW, ABOVE)
            self._meaning = side if side in (BELOW, ABOVE) else CENSORED
        else:
            self._column = find_column(schema, wanted, "censored")
            self._name = schema.name(self._column)
            self.uses = {self._column: Use.LABEL}
            shown = {_MEANINGS.get(cell.casefold()) for cell in schema.cells(self._column)}
            # A column that is empty so far is one of remarks, such as USGS's "<".
            unmarked = not any(schema.cells(self._column))
            self.has_sides = bool(shown & {BELOW, ABOVE}) or (
                unmarked and "cens" not in wanted.lower()
            )

    def read(self, batch: Batch) -> NDArray[np.intp]:
        """Return the meaning of each row's flag."""
        if self._filter:
            return np.where(self._filter.passes(batch), self._meaning, EXACT)
        labels = as_labels(batch.columns[self._column])
        meanings = np.array([_MEANINGS.get(name.casefold(), -1) for name in labels.names], np.intp)
        meanings = meanings[labels.codes]
        known = (EXACT, BELOW, ABOVE) if self.has_sides else (EXACT, CENSORED)
        for row in np.flatnonzero(~np.isin(meanings, known))[:1]:
            flag = labels.names[labels.codes[row]]
            raise ReadError(
                f"line {batch.lines[row]}: the flag {quoted(flag)} in column {quoted(self._name)} "
                f"is not {'<, > or empty' if self.has_sides else 'true or false'}. If it marks "
                "the censored values, write ",
                option("censored", f"{self._name}={flag[:40]}"),
            )
        return meanings

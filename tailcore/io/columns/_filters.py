"""Tests rows against conditions such as ``status=200`` or ``date>=2020-01-01``."""

from __future__ import annotations

import math
import operator
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailcore import dates

from .._cells import Batch, CellType, Schema, Use, as_labels, is_numeric
from .._messages import ReadError, listed, option, quoted
from .._options import Condition, ReadOptions
from .._spelling import is_number, number_in, tidy
from ._names import find_column
from ._times import DateColumn, numbers_in

_ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_LABELS_KEPT = 21


def label_passes(label: str, conditions: Iterable[Condition]) -> bool:
    """Test a label against one column's conditions, of which those with = are alternatives."""
    equal: dict[str, list[bool]] = {"=": [], "!=": []}
    for _, relation, value in conditions:
        if relation in equal:
            same_number = (
                is_number(label) and is_number(value) and number_in(label) == number_in(value)
            )
            equal[relation].append(label == tidy(value) or same_number)
        elif not _ORDERINGS[relation](number_in(label), number_in(value)):
            return False
    return any(equal["="] or [True]) and not any(equal["!="])


class RowFilter:
    """A row passes if it meets the conditions on every column."""

    def __init__(
        self, schema: Schema, conditions: Sequence[Condition], options: ReadOptions, keyword: str
    ) -> None:
        self._schema, self._keyword = schema, keyword
        self._decimal = options.decimal or schema.decimal
        self._conditions: defaultdict[int, list[Condition]] = defaultdict(list)
        for condition in conditions:
            self._conditions[find_column(schema, condition.column, keyword)].append(condition)
        self.uses = {i: self._use(i) for i in self._conditions}
        self._dates = {i: DateColumn(options) for i, use in self.uses.items() if use is Use.DATE}
        self._seen: dict[int, dict[str, None]] = {i: {} for i in self.uses}

    def _use(self, index: int) -> Use:
        kind, conditions = self._schema.kinds[index], self._conditions[index]
        ordered = [value for _, relation, value in conditions if relation in _ORDERINGS]
        if kind is CellType.DATE or any(map(dates.is_date, ordered)):
            return Use.DATE
        for value in ordered:
            if math.isnan(number_in(value)):
                problem = f" can only order numbers and dates, not {quoted(value)}"
                raise ReadError(option(self._keyword), problem)
        return Use.NUMBER if ordered and len(ordered) == len(conditions) else Use.LABEL

    def passes(self, batch: Batch) -> NDArray[np.bool_]:
        """Return which rows pass."""
        passed = np.ones(len(batch.lines), bool)
        for i, conditions in self._conditions.items():
            cells = batch.columns[i]
            if i in self._dates:
                times = self._dates[i].read(cells, batch.lines)
                passed &= _compare(times, {c: self._date_in(c) for c in conditions})
            elif self.uses[i] is Use.NUMBER or is_numeric(cells):
                passed &= _compare(
                    numbers_in(cells, self._decimal), {c: number_in(c.value) for c in conditions}
                )
            else:
                labels = as_labels(cells)
                if len(self._seen[i]) < _LABELS_KEPT:
                    self._seen[i] |= dict.fromkeys(labels.names[:_LABELS_KEPT])
                verdicts = [label_passes(name, conditions) for name in labels.names]
                passed &= np.array(verdicts, bool)[labels.codes]
        return passed

    def _date_in(self, condition: Condition) -> np.datetime64:
        try:
            date = dates.parse([condition.value])[0]
        except dates.AmbiguousDateError:
            date = np.datetime64("NaT", "us")
        if np.isnat(date):
            problem = f": write {quoted(condition.value)} as a date such as 2024-01-31"
            raise ReadError(option(self._keyword), problem)
        return np.datetime64(date, "us")

    def describe_labels(self) -> str:
        """Say what the columns do hold, for when no row passes."""
        return "".join(
            f"; {quoted(self._schema.name(i))} holds {listed(map(quoted, seen))}"
            for i, seen in self._seen.items()
            if seen
        )


def _compare(values: NDArray[Any], limits: Mapping[Condition, Any]) -> NDArray[np.bool_]:
    passed = np.ones(len(values), bool)
    if equal := [limit for condition, limit in limits.items() if condition.operator == "="]:
        passed = np.isin(values, equal)
    for (_, relation, _), limit in limits.items():
        if relation != "=":
            passed &= _ORDERINGS.get(relation, operator.ne)(values, limit)
    return passed

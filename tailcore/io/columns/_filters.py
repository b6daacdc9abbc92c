"""Tests rows against conditions such as ``status=200`` or ``date>=2020-01-01``."""

from __future__ import annotations

import math
import operator
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailcore import dates

from .._cells import Batch, CellType, Schema, Use, as_labels
from .._messages import ReadError, listed, option, quoted
from .._options import Condition, ReadOptions
from .._spelling import is_number, number_in, tidy_label
from ._names import find_column
from ._times import DateColumn, numbers_in

_ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_WHOLE_NUMBER = re.compile(r"(-?[0-9]+)[.,]0{1,2}")
_LABELS_KEPT = 21


def _without_zeros(text: str) -> str:
    return whole[1] if (whole := _WHOLE_NUMBER.fullmatch(text)) else text


def labels_passing(
    labels: Sequence[str], conditions: Iterable[Condition], *, known: Collection[str] = ()
) -> list[bool]:
    """Test labels against one column's conditions, of which those with = are alternatives.

    Labels are text, so 1.10 is not 1.1. Only 200 and 200.0, as pandas writes it beside a gap,
    stand for each other, unless the value occurs as it is written here or among the `known`.
    """
    passed, matches = np.ones(len(labels), bool), []
    for _, relation, value in conditions:
        if relation in _ORDERINGS:
            passed &= _ORDERINGS[relation](np.array([*map(number_in, labels)]), number_in(value))
            continue
        value = tidy_label(value)
        spell = str if value in known or value in labels else _without_zeros
        spellings = {spell(value), spell(value).replace(".", ",") if is_number(value) else value}
        same = np.array([spell(label) in spellings for label in labels], bool)
        if relation == "=":
            matches.append(same)
        else:
            passed &= ~same
    return list(passed & np.any(matches, axis=0) if matches else passed)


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
        #: The values of the conditions that have occurred just as they are written.
        self._found: dict[int, set[str]] = {i: set() for i in self.uses}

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
            elif self.uses[i] is Use.NUMBER or (
                isinstance(cells, np.ndarray) and cells.dtype.kind == "f"
            ):
                values = numbers_in(cells, self._decimal)
                limits = {c: number_in(c.value) for c in conditions}
                if isinstance(cells, np.ndarray) and cells.dtype == np.float32:
                    with np.errstate(over="ignore"):  # 0.1 is another number in float32
                        limits = {c: float(np.float32(limit)) for c, limit in limits.items()}
                passed &= _compare(values, limits)
            else:
                labels = as_labels(cells)
                if len(self._seen[i]) < _LABELS_KEPT:
                    self._seen[i] |= dict.fromkeys(labels.names[:_LABELS_KEPT])
                self._found[i] |= {tidy_label(c.value) for c in conditions}.intersection(
                    labels.names
                )
                verdicts = labels_passing(labels.names, conditions, known=self._found[i])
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

    def doubts(self) -> Iterator[str]:
        """Point out a condition that found nothing, beside a label that is the same number."""
        for i, conditions in self._conditions.items():
            values = {c.value for c in conditions if c.operator in ("=", "!=")}
            for value in values - self._found[i]:
                for label in filter(is_number, self._seen[i]):
                    is_same = number_in(label, self._decimal) == number_in(value)
                    if is_same and not labels_passing([label], [Condition("", "=", value)])[0]:
                        yield f"labels are text, so {quoted(value)} did not match {quoted(label)}"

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

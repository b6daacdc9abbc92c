"""Looks out for rows that do not belong in one sample: other metrics or series, flagged values."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Collection
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._account import Ledger
from .._cells import Batch, CellType, Labels, Schema, Use, as_labels
from .._messages import Message, ReadError, count_of, listed, option, quoted
from .._parts import Chunk
from .._spelling import number_in, tidy
from .._units import is_unit, ratio
from .._vocabulary import ANY_VALUE, METRIC, SERIES
from ._names import columns_named, holds_flags
from ._roles import Roles

_MOST_WATCHED = 3  # columns of each kind
_MOST_LABELS = 50
_FEWEST_TO_COMPARE = 10


def _flag_columns(schema: Schema, value: int, taken: Collection[int]) -> list[int]:
    """Of several columns of flags, keep those that are named after the values or follow them."""
    flags = [i for i in range(schema.width) if i not in taken and holds_flags(schema, i)]
    stem = schema.name(value).casefold()
    names = {i: schema.name(i).casefold() for i in flags}
    own = [i for i in flags if stem in names[i] or names[i][:4] == stem[:4]]
    return own or [i for i in flags if i == value + 1] or flags


def _divides_series(schema: Schema, value: int, column: int, times: Collection[int]) -> bool:
    """Say whether the labels of a column, taking turns in the sample, stand for unlike series."""
    labels, values = schema.cells(column), defaultdict(list)
    for label, cell in zip(labels, schema.cells(value), strict=True):
        if np.isfinite(number := number_in(cell, schema.decimal)):
            values[label].append(number)
    ordered = [sorted(part) for part in values.values() if len(part) >= _FEWEST_TO_COMPARE]
    # Labels that come in long runs, such as the names of months, go with the time.
    if len(ordered) < 2 or sum(a != b for a, b in pairwise(labels)) <= 3 * len(values):
        return False
    ends = [(part[len(part) // 20], part[-1 - len(part) // 20]) for part in ordered]
    if max(low for low, _ in ends) > min(high for _, high in ends):
        return True
    moments = list(zip(*map(schema.cells, times), strict=True))
    if moments and len(set(moments)) < 0.6 * len(moments):
        return len(set(zip(moments, labels, strict=True))) == len(labels)
    in_rotation = labels[len(values) :] == labels[: -len(values)]
    return in_rotation and ANY_VALUE.fullmatch(schema.words[value]) is not None


def _holds_units(schema: Schema, index: int) -> bool:
    """Single letters may as well be grades or flags, unless the column's name says otherwise."""
    cells = [cell for cell in schema.cells(index) if cell]
    is_named = schema.words[index] in ("unit", "units") or not schema.headers
    return sum(map(is_unit, cells)) > len(cells) / 2 and (
        is_named or any(len(cell) > 1 and is_unit(cell) for cell in cells)
    )


class LabelWatch:
    """Counts the labels in the columns that the user has not dealt with, and converts units."""

    def __init__(
        self,
        schema: Schema,
        roles: Roles,
        taken: Collection[int],
        carried: Collection[int],
        ledger: Ledger,
    ) -> None:
        self._schema, self._ledger, value = schema, ledger, roles.values[0]
        self._flags = _flag_columns(schema, value, taken)[:_MOST_WATCHED]
        series = columns_named(schema, SERIES, (*taken, *carried))[:_MOST_WATCHED]
        texts = [
            i
            for i, kind in enumerate(schema.kinds)
            if kind is CellType.TEXT and i not in (*taken, *carried)
        ]
        self._metrics = [i for i in columns_named(schema, METRIC, taken) if i in texts][
            :_MOST_WATCHED
        ]
        self._units = [i for i in texts if i == value + 1 or schema.words[i] in ("unit", "units")]
        self._units = [i for i in self._units if _holds_units(schema, i)][:1]
        self._metrics = list(dict.fromkeys(self._metrics + self._units))
        self._converts, self._unit = not roles.groups, ""
        times = roles.times.parts.values()
        # A format that carries labels along knows itself what divides its series.
        candidates = texts[:_MOST_LABELS] if len(roles.values) == 1 and not carried else []
        apart = [i for i in candidates if _divides_series(schema, value, i, times)][:1]
        self._series = [i for i in series + apart if i not in self._metrics + self._flags]
        self.uses = dict.fromkeys(self._metrics + self._series + self._flags, Use.LABEL)
        self._counts: dict[int, Counter[str]] = {i: Counter() for i in self.uses}
        self._label_of: dict[int, dict[str | None, str]] = {i: {} for i in self.uses}
        self._mixed: set[int] = set()

    def update(self, batch: Batch, chunk: Chunk) -> None:
        """Take in the rows that gave a value."""
        used = ~np.isnan(chunk.values)
        for i, counts in self._counts.items():
            labels = as_labels(batch.columns[i])
            if (
                i in self._units
                and self._converts
                and self._convert(labels.take(used), chunk, used)
            ):
                continue
            codes = labels.codes[used]
            tally = np.bincount(codes)
            for code in np.flatnonzero(tally)[: 2 * _MOST_LABELS]:
                if len(counts) < _MOST_LABELS or labels.names[code] in counts:
                    counts[labels.names[code]] += int(tally[code])
            if i in self._flags or i in self._mixed:
                continue
            groups = None if chunk.groups is None else chunk.groups.codes[used]
            for group, code in _pairs(groups, codes, len(labels.names)):
                name = None if chunk.groups is None else chunk.groups.names[group]
                if self._label_of[i].setdefault(name, labels.names[code]) != labels.names[code]:
                    self._mixed.add(i)
            if i in self._mixed and i in self._metrics:
                raise ReadError(self._mixture(i, "different quantities"))

    def _convert(self, units: Labels, chunk: Chunk, used: NDArray[np.bool_]) -> bool:
        """Put the values in the unit that most of the first rows have, if that can be done."""
        if not len(units):
            return True
        self._unit = self._unit or units.names[np.bincount(units.codes).argmax()]
        factors = {unit: ratio(tidy(unit), tidy(self._unit)) for unit in units.present()}
        column = self._units[0]
        # The watch is told of the common unit, so that it refuses any that does not fit.
        self._label_of[column][None] = self._unit
        self._counts[column][self._unit] += 0
        if None in factors.values() or (chunk.low is not None and len(factors) > 1):
            return False
        for unit, factor in factors.items():
            if factor is not None and factor != 1:
                rows = np.flatnonzero(used)[units.codes == units.names.index(unit)]
                with np.errstate(over="ignore"):
                    chunk.values[rows] = chunk.values[rows] * factor.numerator / factor.denominator
                if np.isinf(chunk.values[rows]).any():
                    raise ReadError(f"a value in {quoted(unit)} is too large to be converted")
                self._ledger.note(
                    f"values in {quoted(unit)} were converted to {quoted(self._unit)}"
                )
        self._ledger.account.unit = self._unit
        return True

    def _mixture(self, column: int, what: str) -> Message:
        name, labels = self._schema.name(column), self._counts[column]
        if column in self._units:  # choosing one unit would keep only the small or large values
            return Message(
                f"the values mix the units {listed(map(quoted, labels), 8)} of column "
                f"{quoted(name)}. Write them in one, or keep them apart with ",
                option("by", name),
            )
        return Message(
            f"the values mix {what}: column {quoted(name)} holds {listed(map(quoted, labels), 8)}. "
            "Choose one, as with ",
            option("where", f"{name}={next(iter(labels))[:60]}"),
            ", or keep them apart with ",
            option("by", name),
        )

    def finish(self) -> bool:
        """Write what was seen into the account, and say whether series were mixed."""
        # With one row for each site, the sites themselves are the sample.
        mixed = [i for i in sorted(self._mixed) if max(self._counts[i].values()) > 2]
        for i in mixed[:1]:
            self._ledger.doubt(self._mixture(i, "several series"))
        for i in self._flags:
            name, counts = self._schema.name(i), self._counts[i].most_common()
            marks = [(flag, count) for flag, count in counts if flag]
            if marks and len(counts) > 1:
                self._ledger.note(
                    f"column {quoted(name)} flags the values: "
                    + listed((f"{quoted(flag)} on {count_of(n, 'row')}" for flag, n in marks), 6)
                    + ". All were used; to leave some out, add for instance ",
                    option("where", f"{name}!={marks[-1][0][:60]}"),
                )
        return bool(mixed)


def _pairs(groups: NDArray[Any] | None, codes: NDArray[Any], labels: int) -> list[tuple[int, int]]:
    """Return the pairs of group and label that occur."""
    if groups is None:
        return [(0, int(code)) for code in np.flatnonzero(np.bincount(codes))[:2]]
    return [divmod(pair, labels) for pair in np.unique(groups * labels + codes).tolist()]


class RestartWatch:
    """Notices dates that start again, as they do where series are stacked with no label."""

    def __init__(self) -> None:
        self._first = self._latest = self._rows = self._turns = 0
        self._line: int | None = None

    def update(self, times: NDArray[Any], lines: NDArray[np.int64]) -> None:
        """Take in more dates."""
        ticks = times.view(np.int64)
        if not self._rows:
            self._first = self._latest = ticks[0]
        before = np.concatenate([[self._latest], ticks[:-1]])
        back = np.flatnonzero(ticks < before)
        # A log may be a little out of order. A fresh start goes at least halfway back.
        again = back[
            (self._first <= ticks[back]) & (ticks[back] <= self._first // 2 + before[back] // 2)
        ]
        again = again[(self._rows + again >= _FEWEST_TO_COMPARE) & ~np.isnat(times[again])]
        if self._line is None and again.size:
            self._line = int(lines[again[0]])
        self._latest = ticks[-1]
        self._rows += len(ticks)
        self._turns += len(back)

    def doubts(self) -> list[str]:
        """Describe the restart, unless the dates are simply in no order."""
        if self._line is None or self._turns > self._rows / 10:
            return []
        return [
            Message(
                f"the dates start again at line {self._line}, so the file may hold several "
                "series. If a column tells them apart, name it in ",
                Message(option("by"), " or ", option("where")),
            )
        ]

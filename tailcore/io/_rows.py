"""Turns the batches of any table into chunks of values, or into histograms."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._account import FILTERED, MISSING, Ledger
from ._cells import Batch, Labels, Use, as_labels, crossed
from ._messages import Message, ReadError, count_of, option, quoted
from ._options import ReadOptions, conditions_of, parse_condition, refuse_options
from ._parts import Chunk, Whole
from ._spelling import number_in
from .columns._censoring import ABOVE, BELOW, CENSORED, CensoringFlags
from .columns._codes import declared_codes
from .columns._filters import RowFilter
from .columns._mixing import LabelWatch, RestartWatch
from .columns._names import find_column
from .columns._numbers import NumberReader
from .columns._roles import assign_roles
from .columns._times import AmbiguousTimesError, TimeReader, numbers_in
from .columns._typed import Table
from .histograms._counts import BinCounter

# Rows are held back while their dates are ambiguous: readings a second apart take 13 days to tell.
_MOST_HELD = 1_200_000
# A filter that takes out a larger share chooses a series, and the rest are of no concern.
_FEW_FILTERED = 0.2


class RowReader:
    """Gives each column its reader, and puts their results together."""

    def __init__(
        self,
        table: Table,
        options: ReadOptions,
        ledger: Ledger,
        *,
        needs_times: bool,
        carried: Sequence[str] = (),
    ) -> None:
        self._table, self._ledger = table, ledger
        self._needs_times = needs_times or options.time is not None
        schema = table.schema
        self._filter = RowFilter(schema, conditions_of(options), options, "where")
        self._flags = CensoringFlags(schema, options) if isinstance(options.censored, str) else None
        tested = self._filter.uses | (self._flags.uses if self._flags else {})
        self._roles = roles = assign_roles(schema, options, tested, ledger)
        self._below = self._side_of_condition(options)
        self._cells_hold_limits = options.censored is True
        self.has_counts = roles.counts is not None
        if self.has_counts:
            refuse_options(options, ["covariates", "runs"], "a table of counts")
        self._numbers = {}
        for i in (*roles.values, roles.counts, *roles.covariates.values()):
            if i is not None:
                codes = [] if i == roles.counts else declared_codes(schema, i, ledger)
                own = replace(options, missing=[*options.missing, *codes])
                self._numbers[i] = NumberReader(schema, i, own, ledger, is_values=i in roles.values)
        self._times = (
            TimeReader(schema, roles.times, options, ledger) if roles.times.parts else None
        )
        uses = (self._times.uses if self._times else {}) | tested
        uses |= dict.fromkeys(self._numbers, Use.NUMBER)
        uses |= {i: Use.LABEL for i in (*roles.groups, roles.run) if i is not None}
        self._carried = [find_column(schema, name, "column") for name in carried]
        self._labels = LabelWatch(schema, roles, uses, self._carried, ledger)
        uses |= dict.fromkeys(self._carried, Use.LABEL)
        self._restarts = RestartWatch()
        self._dated, self._undated, self._first_undated = False, 0, ""
        self._uses = self._labels.uses | uses
        ledger.account.column = ", ".join(map(schema.name, roles.values))

    def _side_of_condition(self, options: ReadOptions) -> float | None:
        """A test of the values themselves tells their side. Return the limit if it is "below"."""
        condition = parse_condition(str(options.censored))
        if not (condition and self._flags and self._roles.values[0] in self._flags.uses):
            return None
        if condition.operator.startswith(">"):
            self._ledger.account.tail = "upper"
        if not condition.operator.startswith("<") or np.isnan(limit := number_in(condition.value)):
            return None
        self._ledger.note(f"the censored values were taken to lie anywhere below {limit:.10g}")
        return limit

    def chunks(self) -> Iterator[tuple[Chunk, list[Labels]]]:
        """Yield the rows that pass the filter, with their text in the carried columns."""
        held: list[tuple[Batch, Chunk]] = []
        ambiguity, rows = None, 0
        for batch in self._batches():
            held.append((batch, self._chunk(batch)))
            rows += len(batch.lines)
            try:
                self._add_times(*held[-1])
            except AmbiguousTimesError as error:
                ambiguity = ambiguity or error
                if rows < _MOST_HELD:
                    continue
                self._give_up_times(ambiguity)
            yield from self._released(held)
            ambiguity, rows = None, 0
        if ambiguity:
            self._give_up_times(ambiguity)
            yield from self._released(held)
        self._finish()

    def histograms(self) -> Iterator[Whole]:
        """Yield a histogram for each group."""
        assert self._roles.counts is not None
        values, counts = self._roles.values, self._roles.counts
        names = [self._table.schema.words[i] for i in (values[0], counts)]
        counter = BinCounter(*names, ledger=self._ledger)
        self._cells_hold_limits = True
        for batch in self._batches():
            tallies = self._numbers[counts].read(
                batch.columns[counts], batch.lines, "missing count"
            )
            counter.add(self._chunk(batch), tallies, batch.lines)
        self._finish()
        yield from counter.histograms()

    def _batches(self) -> Iterator[Batch]:
        passed = seen = 0
        for batch in self._table.batches(self._uses, self._numbers):
            if self._filter.uses:
                seen += len(batch.lines)
                passes = self._filter.passes(batch)
                self._ledger.skip(FILTERED, batch.lines.compress(~passes))
                self._keep_extremes_of(batch, ~passes)
                batch = batch.take(passes)
            passed += len(batch.lines)
            if len(batch.lines):
                yield batch
        for doubt in self._filter.doubts() if passed else ():
            self._ledger.doubt(doubt)
        if seen and not passed:
            raise ReadError("no row passes ", option("where"), self._filter.describe_labels())

    def _keep_extremes_of(self, batch: Batch, out: NDArray[np.bool_]) -> None:
        """A filter that takes out a few rows, such as the failed requests, may take the tail."""
        value, few = self._roles.values[0], _FEW_FILTERED * len(out)
        if value in self._filter.uses or not 0 < np.count_nonzero(out) <= few:
            return
        rest = Batch(batch.lines, {value: batch.columns[value]}).take(out)
        values = numbers_in(rest.columns[value], self._numbers[value].decimal or ".")
        if not np.isnan(values).all():
            for row in (np.nanargmin(values), np.nanargmax(values)):
                self._ledger.left_out.add(
                    FILTERED, values[row], rest.lines[row], f"{values[row]:.10g}"
                )

    def _chunk(self, batch: Batch) -> Chunk:
        roles, first = self._roles, self._roles.values[0]
        if len(roles.values) == 2:
            chunk = self._between(batch, *self._limit_columns(batch))
        elif self._cells_hold_limits:
            limits = self._numbers[first].read_limits(batch.columns[first], batch.lines)
            chunk = self._between(batch, *limits)
        else:
            chunk = Chunk(self._numbers[first].read(batch.columns[first], batch.lines))
        if self._flags:
            meanings = self._flags.read(batch)
            if self._below is not None:
                chunk.low = np.where(meanings == CENSORED, -np.inf, chunk.values)
                chunk.high = np.where(meanings == CENSORED, self._below, chunk.values)
                chunk.values = np.where(np.isnan(chunk.values), np.nan, chunk.high)
            elif self._flags.has_sides:
                chunk.low = np.where(meanings == BELOW, -np.inf, chunk.values)
                chunk.high = np.where(meanings == ABOVE, np.inf, chunk.values)
            else:
                chunk.censored = meanings == CENSORED
        if roles.groups:
            chunk.groups = crossed([as_labels(batch.columns[i]) for i in roles.groups])
        if roles.run is not None:
            runs = as_labels(batch.columns[roles.run])
            chunk.runs = np.array(runs.names)[runs.codes]
        for name, i in roles.covariates.items():
            chunk.covariates[name] = self._numbers[i].read(batch.columns[i], batch.lines, None)
            if np.isnan(chunk.covariates[name][~np.isnan(chunk.values)]).any():
                self._ledger.note(f"covariate {quoted(name)} has missing values, which are NaN")
        self._labels.update(batch, chunk)
        return chunk

    def _limit_columns(self, batch: Batch) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Read the lower and the upper limits, where an empty cell means no limit."""
        lower, upper = self._roles.values
        low = self._numbers[lower].read_limits(batch.columns[lower], batch.lines, None)[0]
        high = self._numbers[upper].read_limits(batch.columns[upper], batch.lines, None)[1]
        unknown = np.isnan(low) & np.isnan(high)
        self._ledger.skip(MISSING, batch.lines[unknown])
        low[np.isnan(low) & ~unknown], high[np.isnan(high) & ~unknown] = -np.inf, np.inf
        return low, high

    def _between(self, batch: Batch, low: NDArray[np.float64], high: NDArray[np.float64]) -> Chunk:
        # A model may give a little probability to negative values. Over hundreds of years known
        # only to lie "from 0 to the threshold", ruling those out would decide the whole fit.
        if not self.has_counts and (from_zero := (low == 0) & (high > 0)).any():
            low[from_zero] = -np.inf
            self._ledger.note("a lower limit of 0 was taken as no lower limit")
        values = np.where(np.isfinite(low), low, high)
        unbounded = np.isinf(values) & (low < high)
        self._ledger.skip(MISSING, batch.lines[unbounded])
        # The last bucket of a histogram may be named by its upper limit alone, which is infinite.
        wrong = (low > high) | (np.isinf(values) & (low == high) & (not self.has_counts))
        for row in np.flatnonzero(wrong):
            problem = f"no value lies between the limits {low[row]:g} and {high[row]:g}"
            self._ledger.reject(batch.lines[row], problem)
        values[wrong | unbounded] = np.nan
        return Chunk(values, low=low, high=high)

    def _add_times(self, batch: Batch, chunk: Chunk) -> None:
        if self._times is None:
            return
        times: NDArray[Any] = self._times.read(batch)
        if (unread := np.isnan(times)).any():
            problem = self._times.unreadable(batch, int(unread.argmax()))
            if self._needs_times or (unread.all() and not self._dated):
                self._give_up_times(ReadError(problem))
                return
            if not self._undated:
                self._first_undated = problem
            self._undated += int(unread.sum())
        chunk.times, self._dated = times, True

    def _give_up_times(self, error: ReadError) -> None:
        if self._needs_times:
            raise ReadError(error.args[0])
        self._ledger.doubt("the dates were not used: ", error.args[0])
        self._ledger.account.time_column = self._times = None

    def _released(self, held: list[tuple[Batch, Chunk]]) -> Iterator[tuple[Chunk, list[Labels]]]:
        for batch, chunk in held:
            if chunk.times is None:
                self._add_times(batch, chunk)
            if chunk.times is not None and chunk.times.dtype.kind == "M" and chunk.groups is None:
                self._restarts.update(chunk.times, batch.lines)
            yield chunk, [as_labels(batch.columns[i]) for i in self._carried]
        held.clear()

    def _finish(self) -> None:
        for reader in self._numbers.values():
            reader.finish()
        values, account = self._numbers[self._roles.values[0]], self._ledger.account
        account.unit = account.unit or values.unit or values.named_unit or None
        if values.totals and values.totals.ends_in_sum() and not self.has_counts:
            self._ledger.doubt(
                f"the last value, {values.totals.last:.10g}, is the sum of the others, and was "
                "used. If it is a total, delete its row"
            )
        if self._undated:
            undated = f"{count_of(self._undated, 'row')} had no date, first "
            self._ledger.doubt(Message(undated, self._first_undated))
        if not self._labels.finish():
            for doubt in self._restarts.doubts():
                self._ledger.doubt(doubt)

"""From values to probabilities, by inverting a method's curve of estimates or of bounds.

A method may give the inverse directly. For the others, a compiled search runs in t = -log2(p). It
follows the method's own `Curve` where there is one, and elsewhere puts a question to the engine for
each t that it wants. Either way an answer does not depend on what else is in the batch.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailcore._base.forking import importing
from tailcore._base.question import Estimand, Functional, Question, Side
from tailcore._base.reporting import TailError, warn_of
from tailcore._base.statuses import FAILURE_MASK, STATUS_CODES, Explanation
from tailcore._base.threads import Threads, block_size
from tailcore._base.types import Codes, Floats, Integers
from tailcore._core.inverse import LADDER, Search
from tailcore._core.runtime import Rule
from tailcore._data.extremes import Extremes
from tailcore._data.samples import SelectedSamples
from tailcore._engine import engine
from tailcore._engine.curves import Curves, question_at
from tailcore._engine.query import Query, report_on
from tailcore._methods.base import Answers, Method

_TURNED = STATUS_CODES["turned"]


class Inverse(NamedTuple):
    """`p` has a row for each value and a column for each slice; `status` a code for each slice."""

    p: Floats
    status: Codes


class _Inversion:
    """The inverse of a method's estimates, or of one end of its intervals."""

    def __init__(
        self, method: Method, samples: SelectedSamples, side: Side, level: float, threads: Threads
    ) -> None:
        self._method, self._samples, self._side, self._level = method, samples, side, level
        self._threads, self._kept = threads, samples.extremes(1, threads)
        self.reasons: dict[str, Explanation] = {}
        self._refusal: ValueError | None = None

    def _heights(self, t: float, rows: Integers) -> tuple[Floats, Codes]:
        """The engine's answers at one t, or NaN if it refuses."""
        method, samples, places = self._method, self._samples, rows
        question = question_at(method, 2.0**-t, self._side, self._level)
        if not method._pools:  # a pooled method must see every slice, whichever are searched
            distinct, places = np.unique(rows, return_inverse=True)
            depth = 1
            if samples.interval_counts is None:
                query = Query(method, [question], (), 1)
                depth = max(map(query.depth, np.unique(self._kept.n[distinct]).tolist()))
            samples = samples.take(distinct, depth)
        try:
            answers = engine.answer(method, samples, [question], self._threads)
        except ValueError as error:
            self._refusal = error
            return np.full(len(rows), np.nan), np.zeros(len(rows), dtype=np.uint32)
        self.reasons |= answers.reasons
        return answers.values[-1 if self._side is Side.UPPER else 0][places], answers.status[places]

    def _follow(self, search: Search, curves: Curves, items: Integers) -> None:
        """Advances these brackets, which share a sample size, as far as the curves go."""

        def follow_block(start: int, stop: int) -> None:
            search.follow(curves.known, self._kept, items[start:stop])

        t = search.wanted(items)
        while True:
            items, t = items[t == t], t[t == t]  # NaN marks a search that has ended
            if not (covered := curves.extend_to(t)).any():
                return
            items = items[covered]
            self._threads.run(len(items), block_size(curves.known[-1].cost), follow_block)
            t = search.wanted(items)

    def _search(self, values: Floats) -> Search:
        method, kept, count = self._method, self._kept, values.shape[1]
        search = Search(values, kept.n, self._side, LADDER[0] if method._models_bulk else 1.0)
        firsts = count * np.arange(len(values))
        groups = list(kept.by_size()) if type(method)._curve is not Method._curve else []
        # In a pool of several sizes, each slice's curve also jumps where the others' sizes change.
        is_ragged = method._pools and len(groups) > 1
        if self._samples.interval_counts is not None or is_ragged or self._side is Side.PREDICT:
            groups = []
        curved = [
            (Curves(method, kept, n, self._side, self._level, self._threads), rows)
            for n, rows in groups
        ]
        items = np.arange(values.size)
        while True:
            for curves, rows in curved:
                self._follow(search, curves, (rows[:, None] + firsts).ravel())
            t = search.wanted(items)
            items, t = items[t == t], t[t == t]
            if not items.size:
                return search
            order = np.argsort(t, kind="stable")
            for same in np.split(order, np.flatnonzero(np.diff(t[order])) + 1):
                search.bring(items[same], *self._heights(float(t[same[0]]), items[same] % count))

    def __call__(self, values: Floats) -> Inverse:
        """The probability at which the curve meets each value, which is in upper-tail units.

        `values` has a column for each slice. Where the curve never meets one, an end of an
        interval goes as far as caution demands, and an estimate warns.
        """
        root, t, (has_inner, has_outer), (inner, outer) = self._search(values).results()
        p_inner, p_outer = 2.0**-t
        in_bulk, too_far = has_outer & ~has_inner, has_inner & ~has_outer
        if self._refusal and not (has_inner | has_outer).any():
            raise self._refusal
        p = np.where(has_inner & has_outer, 2.0**-root, np.nan)
        if self._side in (Side.UPPER, Side.PREDICT):
            p[in_bulk], p[too_far] = 1.0, p_inner[too_far]
        elif self._side is Side.LOWER:
            p[in_bulk], p[too_far] = p_outer[in_bulk], 0.0
        else:
            past_end = too_far & (np.isnan(p_outer) | (outer & _TURNED != 0))
            p[past_end] = 0.0
            # A curve that reaches through the whole bulk has nothing left short of its start.
            certain = in_bulk & (t[1] <= LADDER[0]) & self._method._models_bulk
            p[certain], in_bulk = 1.0, in_bulk & ~certain
            _warn_of_misses(p_outer[in_bulk], p_inner[too_far & ~past_end], int(past_end.sum()))
        status = np.where(has_inner, inner & ~np.uint32(STATUS_CODES["unbounded"]), outer)
        return Inverse(p.reshape(values.shape), _worst(status.reshape(values.shape)))


def _worst(status: Codes) -> Codes:
    """For each column, a failure if it has one, and otherwise all its doubts."""
    failure = (status & FAILURE_MASK).max(axis=0, initial=0)
    worst: Codes = np.where(failure, failure, np.bitwise_or.reduce(status, axis=0))
    return worst


def _warn_of_misses(in_bulk: Floats, too_far: Floats, past_end: int) -> None:
    def count(number: int) -> str:
        return "1 value lies" if number == 1 else f"{number} values lie"

    parts = {}
    if in_bulk.size:
        parts["in the bulk"] = Explanation(
            f"{count(in_bulk.size)} in the bulk, passed with probability above "
            f"{in_bulk.min():.3g}, where the fit does not reach, so the estimate is NaN",
            "count the share of the sample beyond it instead",
        )
    if too_far.size:
        parts["out of reach"] = Explanation(
            f"{count(too_far.size)} beyond the method's reach, passed with probability below "
            f"{too_far.max():.3g}, so the estimate is NaN",
            "the interval still gives an upper bound",
        )
    if past_end:
        parts["past the end"] = Explanation(
            f"{count(past_end)} beyond the end of the fitted tail, so the estimate is 0, which "
            "does not mean impossible",
            "rely on the upper end of the interval",
        )
    if parts:
        warn_of(parts)


def _keep_in_reach(
    p: Floats, side: Side, sought: NDArray[np.bool_], *, largest: float, edge: Floats
) -> None:
    """Gives a direct inverse the search's range and warnings.

    `edge` is, for each slice, about the largest probability that its values reach.
    """
    if side is Side.PREDICT:  # a p-value goes on into the bulk
        p[sought & np.isnan(p)] = 1.0
        return
    in_bulk = sought & ~(p <= largest * (1 + 1e-8))
    np.minimum(p, largest, out=p)
    if side is Side.UPPER:
        np.maximum(p, 2.0 ** -LADDER[-1], out=p)
        p[in_bulk] = 1.0
    elif side is Side.ESTIMATE:
        p[in_bulk] = np.nan
        reached = np.minimum(np.broadcast_to(edge, p.shape)[in_bulk], largest)
        _warn_of_misses(reached, np.empty(0), int(np.count_nonzero(p == 0)))


def _invert_rows(
    rule: Rule, kept: Extremes, rows: Integers, values: Floats, found: Answers, threads: Threads
) -> None:
    step = 16 * block_size(rule.cost)  # values at a time, so that Ctrl-C is never kept waiting

    def invert_block(start: int, stop: int) -> None:
        for first in range(0, max(1, len(values)), step):
            threads.check()
            some = slice(first, first + step)
            p = found.values[:, some]
            rule.invert_rows(kept, rows[start:stop], values[some], p, found.status)

    threads.run_costed(len(rows), rule.cost * max(1, len(values)), invert_block)


def _direct(
    method: Method,
    samples: SelectedSamples,
    values: Floats,
    *,
    sides: tuple[Side, ...],
    level: float,
    threads: Threads,
) -> Answers | None:
    """The method's own inverse, if it has one. Its values are (sides, count, slices)."""
    if type(method)._inverse is Method._inverse or (
        Side.PREDICT in sides and not method._uses_ranks
    ):
        return None
    kept = samples.kept if method._reads_order else replace(samples.kept, order=None)
    if (cells := samples.interval_counts) is not None:
        with importing:
            from tailcore._engine.intervals import has_exact_slices  # plain data never load it

        if not method._uses_ranks or has_exact_slices(cells):
            return None
        kept = replace(kept, cells=cells)
    pooled = method._pooled(kept, None, threads)
    found = Answers(np.full((len(sides), *values.shape), np.nan), kept.status.copy())
    furthest = Estimand(Functional.QUANTILE, 1e-100)  # so that the rule needs the fewest values
    questions = [Question(furthest, side, (1 + level) / 2) for side in sides]
    for n, rows in kept.by_size():
        try:
            rule = pooled._sized(n, None)._inverse(n, questions)
        except TailError as error:
            found.fail(rows, error)
            continue
        if rule is None:
            return None
        if cells is None and (np.minimum(kept.held[rows], kept.depth) < rule.depth).any():
            found.reasons["too short"] = samples.lacks(rule.depth)
        _invert_rows(rule, kept, rows, values, found, threads)
    sought = ~np.isnan(values) & (found.status & FAILURE_MASK == 0)
    edge = (np.minimum(kept.held, kept.depth) - 2) / np.maximum(kept.n, 1)
    for side, p in zip(sides, found.values, strict=True):
        _keep_in_reach(p, side, sought, largest=1.0 if method._models_bulk else 0.5, edge=edge)
    return found


def exceedances(
    method: Method,
    samples: SelectedSamples,
    values: Floats,
    *,
    sides: tuple[Side, ...],
    level: float,
    threads: Threads,
    already_told: Codes,
) -> list[Floats]:
    """For each side, the probability of passing each value, which is in upper-tail units.

    `values` and each result have a row for each value and a column for each slice.
    """
    if Side.PREDICT in sides:
        question_at(method, 0.5, Side.PREDICT, level)  # refuses a method that does not predict
        if (infinite := np.isinf(values)).any():
            finite = np.where(infinite, np.nan, values)
            found_p = exceedances(
                method,
                samples,
                finite,
                sides=sides,
                level=level,
                threads=threads,
                already_told=already_told,
            )
            return [np.where(infinite, values < 0, p) for p in found_p]
    if direct := _direct(method, samples, values, sides=sides, level=level, threads=threads):
        report_on(direct, samples, method, threads, already_told)
        return list(direct.values)
    inversions = [_Inversion(method, samples, side, level, threads) for side in sides]
    found = [invert(values) for invert in inversions]
    status = _worst(np.array([inverse.status for inverse in found]))
    reasons = {name: words for each in inversions for name, words in each.reasons.items()}
    report_on(Answers(values, status, reasons), samples, method, threads, already_told)
    return [inverse.p for inverse in found]

"""Sends each slice of censored data or histograms either to the plain engine or to the method.

A slice whose observations are exact, apart from any that lie below all the others, gets the plain
call's answer wherever its exact values suffice for that. The rest need the method's own likelihood.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tailcore._base.question import Question, Side, are_layers
from tailcore._base.reporting import TailError
from tailcore._base.statuses import FAILURE_MASK
from tailcore._base.threads import Threads
from tailcore._base.types import Floats, Integers
from tailcore._core.screens import depth_wanted
from tailcore._data.extremes import Extremes
from tailcore._data.interval_counts import IntervalCounts, per_slice
from tailcore._data.interval_samples import top_values
from tailcore._data.results import ResultFormat
from tailcore._data.samples import Samples, SampleSpec, SelectedSamples
from tailcore._methods.base import Answers, Method

Fitted = tuple[tuple[str, ...], Answers]

# Counts of exact values are written out only this deep, so that their total costs no time.
_DEEPEST = 1 << 14
# Answering this share of the slices twice costs less than copying the cells of all the others.
_FEW_PLAIN = 0.125


class _ExactSlices(NamedTuple):
    """Their `rows` in the batch, their exact values, how many those are, and their whole sizes."""

    rows: Integers
    values: IntervalCounts
    held: Integers
    n: Integers

    def depths(self, method: Method, question: Question | None) -> Integers:
        """How many values each one's plain answer needs; 0 if it is to have none."""
        distinct, places = np.unique(self.n, return_inverse=True)
        estimand = None if question is None else question.estimand
        depths = np.ones_like(distinct)
        for index, n in enumerate(distinct.tolist()):
            with suppress(TailError):  # the plain call will say why
                depths[index] = method._sized(n, estimand)._depth(n, question)
        depths = np.maximum(depths[places], self.held * are_layers([question]))
        deepest = np.maximum(np.diff(self.values.starts), _DEEPEST)
        return np.where(depths <= np.minimum(self.held, deepest), depths, 0)

    def samples(
        self, which: Integers, depth: int, source: Samples, order: Floats | None
    ) -> SelectedSamples:
        spec = SampleSpec((len(which),), source.sign, self.n[which], support=source.spec.support)
        top, held = top_values(self.values.take(which), depth), self.held[which]
        kept = spec.extremes(top, held, np.zeros_like(held))
        kept = kept if order is None else replace(kept, order=order[self.rows[which]])
        return SelectedSamples(kept, spec, ResultFormat(), length=depth)


def _exact_slices(data: IntervalCounts) -> _ExactSlices | None:
    is_interval = (data.low < data.high) & (data.low > -np.inf)
    rows = np.flatnonzero(~per_slice(np.logical_or, is_interval, data.starts, True))
    if not rows.size:
        return None
    low, high, count, starts = data.take(rows)
    exact = low == high
    least = per_slice(np.minimum, np.where(exact, low, np.inf), starts, np.inf)
    limit = per_slice(np.maximum, np.where(exact, -np.inf, high), starts, -np.inf)
    held, n = (per_slice(np.add, c, starts, 0.0).astype(np.int64) for c in (count * exact, count))
    starts = np.concatenate([[0], np.cumsum(exact)])[starts]
    values = IntervalCounts(low[exact], high[exact], count[exact], starts)
    which = np.flatnonzero((limit <= least) & (held > 0))
    return _ExactSlices(rows[which], values.take(which), held[which], n[which])


def has_exact_slices(data: IntervalCounts) -> bool:
    """Whether the router may send some slice to the plain engine."""
    exact = _exact_slices(data)
    return exact is not None and exact.rows.size > 0


class IntervalRouter:
    """For samples that have `interval_counts`. The engine passes in its own plain functions."""

    def __init__(self, method: Method, samples: Samples, threads: Threads) -> None:
        assert samples.interval_counts is not None
        self._method, self._samples, self._threads = method, samples, threads
        self._data = samples.interval_counts
        self._exact = _exact_slices(self._data)
        self._slices = len(self._data.starts) - 1
        if method._allows_for_order and samples.series():
            depth = max(1, min(samples.length, depth_wanted(samples.largest_n)))
            known = samples.extremes_in_order(depth, threads, dependence=True)
        else:
            order = samples.order(threads) if method._reads_order else None
            known = replace(samples.extremes(1, threads), order=order)
        self._extremes = replace(known, cells=self._data, shared={})

    def answer(
        self,
        questions: Sequence[Question],
        plainly: Callable[[Method, Samples, Sequence[Question], Threads], Answers],
    ) -> Answers:
        """Each question is routed by itself, so its answer does not depend on the others."""
        depths = [self._depths(question) for question in questions]
        groups: dict[bytes, list[int]] = {}
        for index, depth in enumerate(depths):
            groups.setdefault((depth > 0).tobytes(), []).append(index)
        widths = [1 + (question.side is Side.BOTH) for question in questions]
        question_of_slot = np.repeat(np.arange(len(questions)), widths)
        answers = self._blank(len(question_of_slot))
        for indices in groups.values():
            asked = [questions[index] for index in indices]
            slots = np.flatnonzero(np.isin(question_of_slot, indices))
            for rows, part in self._parts(np.max([depths[index] for index in indices], axis=0)):
                if isinstance(part, Samples):
                    found = plainly(self._method, part, asked, self._threads)
                else:
                    found = self._method._answer_intervals(part, asked, self._threads)
                _merge(answers, found, slots, rows)
        return self._with_earlier_failures(answers)

    def parameters(self, plainly: Callable[[Method, Samples, Threads], Fitted]) -> Fitted:
        """The names of the method's parameters, and their values for every slice."""
        answers = None
        for rows, part in self._parts(self._depths(None)):
            if isinstance(part, Samples):
                names, found = plainly(self._method, part, self._threads)
            else:
                names, found = self._method._interval_parameters(part, self._threads)
            answers = answers or self._blank(len(names))
            _merge(answers, found, np.arange(len(names)), rows)
        assert answers is not None
        return names, self._with_earlier_failures(answers)

    def _with_earlier_failures(self, answers: Answers) -> Answers:
        """Adds the failures, such as NaN in the data, that were known before the method ran."""
        answers.status = np.where(self._extremes.status, self._extremes.status, answers.status)
        answers.values[:, answers.status & FAILURE_MASK != 0] = np.nan
        return answers

    def _blank(self, width: int) -> Answers:
        return Answers(np.empty((width, self._slices)), np.zeros(self._slices, dtype=np.uint32))

    def _depths(self, question: Question | None) -> Integers:
        if self._exact is None:
            return np.zeros(0, dtype=np.int64)
        return self._exact.depths(self._method, question)

    def _parts(self, depths: Integers) -> list[tuple[Integers, Samples | Extremes]]:
        """The plain slices and the others, each with their rows. Pooled slices stay together."""
        rows, which = np.arange(self._slices), np.flatnonzero(depths)
        is_split = len(which) < self._slices
        if self._exact is None or not which.size or (is_split and self._method._pools):
            return [(rows, self._extremes)]
        screened = depth_wanted(self._exact.n.max(), self._method._screens_thoroughly)
        depth, order = max(int(depths.max()), screened), self._extremes.order
        plain = self._exact.rows[which], self._exact.samples(which, depth, self._samples, order)
        others = np.delete(rows, plain[0])
        if is_split and len(which) < _FEW_PLAIN * self._slices:
            return [plain, (others, self._extremes)]
        return [plain, (others, self._extremes.take(others, 1))] if is_split else [plain]


def _merge(answers: Answers, found: Answers, slots: Integers, rows: Integers) -> None:
    """A slice keeps its first failure and gathers every doubt. `found` may hold every slice."""
    if len(found.status) > len(rows):
        found = Answers(found.values[:, rows], found.status[rows], found.reasons)
    answers.values[np.ix_(slots, rows)] = found.values
    before, failure = answers.status[rows], found.status & FAILURE_MASK
    answers.status[rows] = np.where(
        before & FAILURE_MASK, before, np.where(failure, failure, before | found.status)
    )
    answers.reasons |= found.reasons

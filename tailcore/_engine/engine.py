"""From samples to answers: size the method, select, calibrate, and run the compiled rules.

Python runs once for each distinct sample size and block of slices, never for each slice.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import accumulate, pairwise
from math import prod

import numpy as np

from tailcore._base import cache, checks
from tailcore._base.forking import importing
from tailcore._base.question import Constants, Estimand, Functional, Question, Side, are_layers
from tailcore._base.reporting import TailError
from tailcore._base.statuses import FAILURE_MASK
from tailcore._base.threads import Threads
from tailcore._base.types import Integers
from tailcore._core.runtime import Rule
from tailcore._core.screens import depth_wanted
from tailcore._data.extremes import MAX_DEPTH
from tailcore._data.samples import Samples
from tailcore._methods.base import Answers, Method

# A large batch goes in parts that hold about this many extreme values, so that the rule finds
# them still in the processor's cache.
_PART_VALUES = 1 << 19
_LONGEST_RULE = 4e7  # nanoseconds for one slice; a longer rule would keep Ctrl-C waiting

# Constants that were found beforehand, by sized method, sample size and question.
KnownConstants = dict[tuple[Method, int, Question], Constants]


def questions_for(
    method: Method, estimands: Sequence[Estimand], side: Side, level: float
) -> list[Question]:
    """The questions that give one answer an estimand; for Side.BOTH, low then high for each."""
    has_means = any(each.functional is not Functional.QUANTILE for each in estimands)
    if side is Side.PREDICT and has_means:
        raise ValueError(
            "predict gives a level that the next observation passes, so its target is a "
            "probability or a ReturnLevel: for Layer, Shortfall or ExpectedMax call estimate or "
            "bound"
        )
    if estimands and estimands[0].functional is Functional.LAYER and not method._prices_layers:
        raise ValueError(f'{method} cannot give the mean payment of a Layer: use method="auto"')
    if side is Side.PREDICT and not method._predicts:
        raise ValueError(
            f'{method} has no predictive distribution: use method="auto", or "gev" for block maxima'
        )
    if has_means and method._why_no_means:
        raise ValueError(
            f"{type(method).__name__} gives quantiles and return levels only, since "
            f'{method._why_no_means}: for Shortfall or ExpectedMax use method="auto"'
        )
    if side is Side.BOTH and method._equal_tailed:
        ends = (Side.LOWER, Side.UPPER)
        return [Question(each, end, (1 + level) / 2) for each in estimands for end in ends]
    return [Question(each, side, level) for each in estimands]


def calibrated(method: Method, n: int, question: Question, threads: Threads) -> Constants:
    """A sized method's constants for one question, from the cache if they are there."""
    if question.side in (Side.ESTIMATE, Side.PREDICT):
        return Constants()
    key = (method._calibration_key(), n, question)
    return cache.calibrations.get(key, lambda: method._calibrate(n, question, threads))


def constants_for(
    method: Method, n: int, questions: Sequence[Question], threads: Threads, known: KnownConstants
) -> list[Constants]:
    if not method._needs_constants:
        return [Constants()] * len(questions)
    return [known.get((method, n, q)) or calibrated(method, n, q, threads) for q in questions]


def by_sized_method(
    method: Method, n: int, questions: Sequence[Question]
) -> dict[Method, list[int]]:
    """The places of the questions, under the sized method that each needs."""
    groups: dict[Method, list[int]] = {}
    for index, question in enumerate(questions):
        groups.setdefault(method._sized(n, question.estimand), []).append(index)
    return groups


def depth_for(method: Method, n: int, questions: Sequence[Question]) -> int:
    """How many extreme values these questions need from a sample of size n."""
    return max((method._sized(n, q.estimand)._depth(n, q) for q in questions), default=1)


def with_screened(depth: int, method: Method, n: int) -> int:
    """`depth`, or more if the screens want more. They make do with what the data can give."""
    return max(depth, depth_wanted(n, method._screens_thoroughly or method._allows_for_order))


def first_depth(method: Method, samples: Samples, questions: Sequence[Question]) -> int:
    """The depth to select for a slice with nothing omitted. A target out of reach is an error."""
    try:
        depth = depth_for(method, samples.largest_n, questions)
    except TailError as error:
        if error.status == "out of reach":
            raise
        depth = 1
    return with_screened(depth, method, samples.largest_n)


def check_depth(depth: int) -> None:
    if depth > MAX_DEPTH:
        raise ValueError(
            f"this question needs the {depth} most extreme values, and the limit is "
            f"{MAX_DEPTH}: ask for a smaller p, or use a random part of the data"
        )


class _Pass:
    """One pass over a batch: its extreme values, and the answers so far."""

    def __init__(
        self, method: Method, samples: Samples, depth: int, width: int, threads: Threads
    ) -> None:
        self._samples, self._threads = samples, threads
        depth = self._held(depth)
        if method._reads_order:
            found = samples.extremes_in_order(depth, threads, dependence=method._allows_for_order)
        else:
            found = samples.extremes(depth, threads)
            found = found if found.order is None else replace(found, order=None)
        self.extremes = found
        self.answers = Answers.blank(width, self.extremes)

    def _held(self, depth: int) -> int:
        depth = max(1, min(depth, self._samples.length))
        check_depth(depth)
        return depth

    def rows_holding(self, depth: int, rows: Integers) -> Integers:
        """Those of `rows` that have `depth` values to give, selected if need be. The rest fail."""
        short = np.minimum(self.extremes.held[rows], self._samples.length) < depth
        if np.count_nonzero(short):
            cause, advice = self._samples.lacks(depth)
            self.answers.fail(rows[short], TailError(cause, status="too short", advice=advice))
            rows = rows[~short]
        if rows.size and self.extremes.depth < depth:
            deeper = self._samples.extremes(self._held(depth), self._threads)
            self.extremes = replace(deeper, order=self.extremes.order)
        return rows

    def apply(self, rule: Rule, rows: Integers, slots: Sequence[int]) -> None:
        self.answers.apply(rule, self.extremes, rows, self._threads, slots=slots)


def slots_by_question(questions: Sequence[Question]) -> list[range]:
    """The rows of the answers for each question. One with Side.BOTH has two rows."""
    starts = accumulate((1 + (each.side is Side.BOTH) for each in questions), initial=0)
    return [range(*ends) for ends in pairwise(starts)]


def _brief_rules(
    method: Method, n: int, questions: Sequence[Question], constants: Sequence[Constants]
) -> Iterator[tuple[Rule, slice]]:
    """One rule for all the questions, or several if one slice would keep Ctrl-C waiting."""
    rule = method._rule(n, questions, constants)
    step = max(1, int(len(questions) * _LONGEST_RULE / rule.cost))
    if step >= len(questions):
        yield rule, slice(None)
        return
    for start in range(0, len(questions), step):
        part = slice(start, start + step)
        yield method._rule(n, questions[part], constants[part]), part


def answer(
    method: Method,
    samples: Samples,
    questions: Sequence[Question],
    threads: Threads,
    known: KnownConstants | None = None,
) -> Answers:
    """Every question of every slice. A slice that fails any question gets NaN for all of them."""
    if samples.interval_counts is not None:
        with importing:
            from tailcore._engine.intervals import IntervalRouter

        return IntervalRouter(method, samples, threads).answer(questions, answer)
    depth, reasons = first_depth(method, samples, questions), {}
    width = sum(1 + (question.side is Side.BOTH) for question in questions)
    if not method._pools and (classes := samples.by_length()):
        return answer_in_parts(method, [(*each, questions) for each in classes], threads)
    if are_layers(questions):
        with importing:
            from tailcore._engine.layers import NOT_HELD, depth_to_cover

        depth = depth_to_cover(questions, samples, depth, threads)
        reasons = {"out of reach": NOT_HELD}

    def answer_part(part: Samples, threads: Threads) -> Answers:
        current = _Pass(method, part, depth, width, threads)
        _answer_by_size(current, method, questions, threads, known or {})
        current.answers.reasons |= reasons
        return current.answers

    held = prod(samples.shape) * depth
    count = threads.workers * -(-held // (_PART_VALUES * threads.workers))
    parts = () if method._pools or held < 2 * _PART_VALUES else samples.split(count)
    if len(parts) < 2 * threads.workers:
        return answer_part(samples, threads)
    # The first part is short, and runs alone so that all the threads can share its calibration.
    answers = [answer_part(parts[0], threads)] * len(parts)

    def answer_later_part(index: int, _: int) -> None:
        answers[index + 1] = answer_part(parts[index + 1], threads.one_thread())

    threads.run(len(parts) - 1, 1, answer_later_part)
    return Answers(
        np.concatenate([each.values for each in answers], axis=1),
        np.concatenate([each.status for each in answers]),
        {name: words for each in answers for name, words in each.reasons.items()},
    )


def answer_in_parts(
    method: Method, parts: Sequence[tuple[Integers, Samples, Sequence[Question]]], threads: Threads
) -> Answers:
    """Each part has its rows in the whole batch, its samples, and questions of its own."""
    width = sum(1 + (question.side is Side.BOTH) for question in parts[0][2])
    slices = sum(len(rows) for rows, _, _ in parts)
    answers = Answers(np.full((width, slices), np.nan), np.zeros(slices, dtype=np.uint32))
    for rows, samples, questions in parts:
        try:
            found = answer(method, samples, questions, threads)
        except TailError as error:
            answers.fail(rows, error)
            continue
        # A pooled method is given the whole batch each time.
        own = rows if len(found.status) > len(rows) else slice(None)
        answers.values[:, rows], answers.status[rows] = found.values[:, own], found.status[own]
        answers.reasons |= found.reasons
    return answers


def _answer_by_size(
    current: _Pass,
    method: Method,
    questions: Sequence[Question],
    threads: Threads,
    known: KnownConstants,
) -> None:
    answers, slots = current.answers, slots_by_question(questions)
    # A pooled method first looks at all the slices, and what it finds may depend on the target.
    pooled: dict[Method, list[int]] = {}
    for index, question in enumerate(questions):
        each = method._pooled(current.extremes, question.estimand, threads)
        pooled.setdefault(each, []).append(index)
    for n, rows in current.extremes.by_size():
        try:
            for each, places in pooled.items():
                groups = by_sized_method(each, n, [questions[place] for place in places])
                for sized, members in groups.items():
                    indices = [places[member] for member in members]
                    asked = [questions[index] for index in indices]
                    rows = current.rows_holding(max(sized._depth(n, q) for q in asked), rows)
                    if rows.size:
                        constants = constants_for(sized, n, asked, threads, known)
                        for rule, part in _brief_rules(sized, n, asked, constants):
                            current.apply(
                                rule, rows, [at for i in indices[part] for at in slots[i]]
                            )
        except TailError as error:
            answers.fail(rows, error)
    if len(questions) > 1 and answers.status.any():
        answers.values[:, answers.status & FAILURE_MASK != 0] = np.nan


def parameters(
    method: Method, samples: Samples, threads: Threads
) -> tuple[tuple[str, ...], Answers]:
    """The names of the method's parameters, and their values for every slice."""
    if samples.interval_counts is not None:
        with importing:
            from tailcore._engine.intervals import IntervalRouter

        return IntervalRouter(method, samples, threads).parameters(parameters)
    names: tuple[str, ...] = ()
    depth = 1
    # The names are wanted even if no slice is long enough to have values for them, so a size
    # that every method accepts is tried if the samples' own is refused.
    for n in (samples.largest_n, 1000, checks.MAX_N):
        with suppress(TailError):
            sized = method._sized(n, None)
            names, depth = sized._parameters(n)[0], sized._depth(n, None)
            break
    current = _Pass(
        method, samples, with_screened(depth, method, samples.largest_n), len(names), threads
    )
    pooled = method._pooled(current.extremes, None, threads)
    for n, rows in current.extremes.by_size():
        try:
            sized = pooled._sized(n, None)
            rows = current.rows_holding(sized._depth(n, None), rows)
            if rows.size:
                current.apply(sized._parameters(n)[1], rows, range(len(names)))
        except TailError as error:
            current.answers.fail(rows, error)
    return names, current.answers

"""From samples to answers: size the method, select, calibrate, and run the compiled rules.

Python runs once for each distinct sample size and block of slices, never for each slice.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from math import prod
from typing import Any

import numpy as np

from tailcore import _cache, _checks
from tailcore._arrays import Codes, Floats, Integers
from tailcore._core.rule import FAILURE_MASK, STATUS_CODES, Rule
from tailcore._extremes import MAX_DEPTH, Extremes
from tailcore._methods import Method
from tailcore._question import Aim, Constants, Question, Side
from tailcore._samples import Samples
from tailcore._status import TailError, Unfit
from tailcore._work import Work, block_size

ConstantsFor = Callable[[Method, int, Question, Work], Constants]

# A large batch goes in parts, so that this many extreme values are held, and read back from cache.
_PART_VALUES = 1 << 19
_LONGEST_RULE = 4e7  # nanoseconds


def side_of(side: object, sign: float, *, allow_both: bool = False) -> Side:
    """The user's side, which is in x's units, as a side of the upper tail."""
    if side is None:
        return Side.UPPER
    name = _checks.choice("side", side, ("upper", "lower", "both")[: 2 + allow_both])
    if name == "both":
        return Side.BOTH
    return Side.UPPER if (name == "upper") == (sign > 0) else Side.LOWER


def questions_for(method: Method, aims: Sequence[Aim], side: Side, level: float) -> list[Question]:
    """The questions whose answers are one for each aim; for Side.BOTH, low then high for each."""
    if side is Side.BOTH and method._equal_tailed:
        ends = (Side.LOWER, Side.UPPER)
        return [Question(aim, end, (1 + level) / 2) for aim in aims for end in ends]
    return [Question(aim, side, level) for aim in aims]


def calibrated(method: Method, n: int, question: Question, work: Work) -> Constants:
    """A sized method's constants for one question, from the cache if they are there."""
    if question.side is Side.ESTIMATE:
        return Constants()
    key = (method._calibration_key(), n, question)
    return _cache.calibrations.get(key, lambda: method._calibrate(n, question, work))


@dataclass
class Answers:
    """`values` has a row for each answer and a column for each slice, as upper tails.

    `reasons` holds exact words for some of the causes in `status`.
    """

    values: Floats
    status: Codes
    reasons: dict[str, str] = field(default_factory=dict)

    def fail(self, rows: Integers, problem: Unfit) -> None:
        self.status[rows] = STATUS_CODES[problem.status]
        self.reasons[problem.status] = str(problem)

    def record(
        self, rule: Rule, top: Floats, rows: Integers, slots: Sequence[int], work: Work
    ) -> None:
        """Runs a rule over some rows. A slice keeps its first failure and gathers every doubt."""
        status = np.zeros_like(self.status)
        where = np.array(slots, dtype=np.int64)
        work.run(
            len(rows),
            block_size(rule.cost),
            lambda start, stop: rule.answer_rows(top, rows[start:stop], where, self.values, status),
        )
        if status.any():
            self.status |= status * ((self.status & FAILURE_MASK) == 0)


class _Run:
    """The extreme values of one call, selected again if some slice's size calls for more."""

    def __init__(self, samples: Samples, depth: int, width: int, work: Work) -> None:
        self._samples, self._work = samples, work
        self.extremes = self._select(depth)
        values = np.full((width, len(self.extremes.n)), np.nan)
        self.answers = Answers(values, self.extremes.status.copy())

    def _select(self, depth: int) -> Extremes:
        depth = max(1, min(depth, self._samples.length))
        if depth > MAX_DEPTH:
            raise ValueError(
                f"this question needs the {depth} most extreme values, and the limit is "
                f"{MAX_DEPTH}: ask for a smaller p, or use a random part of the data"
            )
        return self._samples.extremes(depth, self._work)

    def rows_holding(self, depth: int, rows: Integers) -> Integers:
        """Those of `rows` that have `depth` values to give. The rest fail."""
        enough = np.minimum(self.extremes.held[rows], self._samples.length) >= depth
        if not enough.all():
            reason = self._samples.shortage.format(needed=depth)
            self.answers.fail(rows[~enough], Unfit("too short", reason))
            rows = rows[enough]
        if rows.size and self.extremes.depth < depth:
            self.extremes = self._select(depth)
        return rows


def depth_for(method: Method, n: int, questions: Sequence[Question]) -> int:
    """How many extreme values these questions need from a sample of size n. May raise Unfit."""
    return max((method._sized(n, q.aim)._depth(n, q) for q in questions), default=1)


def first_depth(method: Method, samples: Samples, questions: Sequence[Question]) -> int:
    """The depth that a slice with nothing omitted needs. A target out of its reach is an error."""
    try:
        return depth_for(method, samples.largest_n, questions)
    except Unfit as problem:
        if problem.status == "out of reach":
            raise TailError(str(problem)) from None
        return 1


def _slots(questions: Sequence[Question]) -> list[range]:
    """The rows of the answers that belong to each question."""
    slots, start = [], 0
    for question in questions:
        slots.append(range(start, start + 1 + (question.side is Side.BOTH)))
        start = slots[-1].stop
    return slots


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
    work: Work,
    constants_for: ConstantsFor = calibrated,
) -> Answers:
    """Every question of every slice. A slice that fails any question gets NaN for all of them."""
    depth = first_depth(method, samples, questions)
    held = prod(samples.shape) * depth
    count = work.workers * -(-held // (_PART_VALUES * work.workers))
    parts = () if method._pools or held < 2 * _PART_VALUES else samples.split(count)
    if len(parts) < 2 * work.workers:
        return _answer_whole(method, samples, questions, depth, work, constants_for)
    # The short first part calibrates, on every thread; the others then take a thread each.
    found = dict.fromkeys(
        parts, _answer_whole(method, parts[0], questions, depth, work, constants_for)
    )

    def answer_part(index: int, _: int) -> None:
        part, alone = parts[index + 1], work.one_thread()
        found[part] = _answer_whole(method, part, questions, depth, alone, constants_for)

    work.run(len(parts) - 1, 1, answer_part)
    return Answers(
        np.concatenate([each.values for each in found.values()], axis=1),
        np.concatenate([each.status for each in found.values()]),
        {name: words for each in found.values() for name, words in each.reasons.items()},
    )


def _answer_whole(
    method: Method,
    samples: Samples,
    questions: Sequence[Question],
    depth: int,
    work: Work,
    constants_for: ConstantsFor,
) -> Answers:
    slots = _slots(questions)
    run = _Run(samples, depth, sum(map(len, slots)), work)
    aims = dict.fromkeys(question.aim for question in questions)
    pooled = {aim: method._pooled(run.extremes, aim, work) for aim in aims}
    for n, rows in run.extremes.by_size():
        try:
            groups: dict[Method, list[int]] = {}
            for index, question in enumerate(questions):
                groups.setdefault(pooled[question.aim]._sized(n, question.aim), []).append(index)
            for sized, indices in groups.items():
                asked = [questions[index] for index in indices]
                rows = run.rows_holding(max(sized._depth(n, question) for question in asked), rows)
                if rows.size:
                    constants = [constants_for(sized, n, question, work) for question in asked]
                    for rule, part in _brief_rules(sized, n, asked, constants):
                        where = [slot for index in indices[part] for slot in slots[index]]
                        run.answers.record(rule, run.extremes.top, rows, where, work)
        except Unfit as problem:
            run.answers.fail(rows, problem)
    answers = run.answers
    if len(questions) > 1 and answers.status.any():
        answers.values[:, (answers.status & FAILURE_MASK) != 0] = np.nan
    return answers


def parameters(method: Method, samples: Samples, work: Work) -> tuple[tuple[str, ...], Answers]:
    """The names of the method's parameters, and their values for every slice."""
    names: tuple[str, ...] = ()
    depth = 1
    # The names are wanted even if no slice is long enough to have values for them.
    for n in (_checks.MAX_N, samples.largest_n):
        with suppress(Unfit):
            sized = method._sized(n, None)
            names, depth = sized._parameters(n)[0], sized._depth(n, None)
    run = _Run(samples, depth, len(names), work)
    pooled = method._pooled(run.extremes, None, work)
    for n, rows in run.extremes.by_size():
        try:
            sized = pooled._sized(n, None)
            rows = run.rows_holding(sized._depth(n, None), rows)
            if rows.size:
                rule = sized._parameters(n)[1]
                run.answers.record(rule, run.extremes.top, rows, range(len(names)), work)
        except Unfit as problem:
            run.answers.fail(rows, problem)
    return names, run.answers


def in_data_units(values: Floats, sign: float, shape: tuple[int, ...]) -> Any:
    """Upper-tail answers as the user's: a float, or an array of the given shape."""
    result = (values if sign > 0 else 0.0 - values).reshape(shape)
    return result if shape else float(result)


def interval_in_data_units(values: Floats, sign: float, shape: tuple[int, ...]) -> tuple[Any, Any]:
    ends = (values[0::2], values[1::2])[:: int(sign)]
    low, high = (in_data_units(end, sign, shape) for end in ends)
    return low, high

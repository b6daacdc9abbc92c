"""The default method's answers for censored data and histograms."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from tailcore._base.causes import Explanation
from tailcore._base.question import Question, Side
from tailcore._base.status import TailError
from tailcore._base.threads import Threads, block_size
from tailcore._base.types import Floats, Integers
from tailcore._core.interval_tail import IntervalTail
from tailcore._core.rule import FAILURE_MASK, STATUS_CODES
from tailcore._data.extremes import Extremes
from tailcore._data.interval_counts import IntervalCounts
from tailcore._data.interval_samples import per_slice, top_values
from tailcore._data.results import ResultFormat
from tailcore._data.samples import SampleSpec, SelectedSamples
from tailcore._tail import engine
from tailcore._tail.methods import sizes
from tailcore._tail.methods.base import Answers, Method

# Counts of exact values are written out only this deep, so that their total costs no time.
_DEEPEST_PLAIN = 1 << 14
_LONG_SLICE = 1 << 18  # past this many entries, one slice is too long for Ctrl-C to wait for

_REASONS = {
    "too short": Explanation(
        "there are fewer than the 5 observations that a tail needs", "collect more data"
    ),
    "tied": Explanation(
        "the target needs a fitted tail, and these data cannot give one: that takes three occupied "
        "buckets or distinct values, a last bucket with under half of the data, and three "
        "observations in the tail that are not censored",
        "use finer buckets or a higher limit of censoring, or ask for a target within the data",
    ),
    "out of reach": Explanation(
        "the target depends on observations that are known only to lie short of some level, as in "
        "an open first bucket or under a detection limit",
        "ask for a target further out, or give the limit of the quantity as support=",
    ),
}


class _ExactSlices(NamedTuple):
    """The slices whose observations are exact, apart from some that lie below all the others."""

    rows: Integers
    data: IntervalCounts  # their exact values
    held: Integers
    n: Integers

    def samples(self, which: Integers, depth: int, support: tuple[float, float]) -> SelectedSamples:
        spec = SampleSpec((len(which),), 1.0, self.n[which], support=support)
        held = self.held[which]
        depth = max(1, min(depth, int(held.max())))
        kept: Extremes = spec.extremes(
            top_values(_some_slices(self.data, which), depth), held, np.zeros_like(held)
        )
        return SelectedSamples(kept, spec, ResultFormat(), length=depth)


def _some_slices(data: IntervalCounts, rows: Integers) -> IntervalCounts:
    lengths = np.diff(data.starts)[rows]
    starts = np.concatenate([[0], np.cumsum(lengths)])
    entries = np.repeat(data.starts[rows] - starts[:-1], lengths) + np.arange(starts[-1])
    return IntervalCounts(data.low[entries], data.high[entries], data.count[entries], starts)


def _exact_slices(data: IntervalCounts, totals: Floats) -> _ExactSlices | None:
    has_interval = (data.low < data.high) & (data.low > -np.inf)
    rows = np.flatnonzero(~per_slice(np.logical_or, has_interval, data.starts, True))
    if not rows.size:
        return None
    low, high, count, starts = _some_slices(data, rows)
    exact = low == high
    least = per_slice(np.minimum, np.where(exact, low, np.inf), starts, np.inf)
    limit = per_slice(np.maximum, np.where(exact, -np.inf, high), starts, -np.inf)
    held = per_slice(np.add, count * exact, starts, 0.0).astype(np.int64)
    starts = np.concatenate([[0], np.cumsum(exact)])[starts]
    values = IntervalCounts(low[exact], high[exact], count[exact], starts)
    which = np.flatnonzero((limit <= least) & (held > 0))
    rows = rows[which]
    return _ExactSlices(
        rows, _some_slices(values, which), held[which], totals[rows].astype(np.int64)
    )


def _as_row(question: Question) -> tuple[float, ...]:
    from statistics import NormalDist  # slow to import

    (functional, p), side, level = question
    if side not in (Side.UPPER, Side.LOWER):
        return functional, p, side, 0.5, 0.0
    score = NormalDist().inv_cdf(level)
    return functional, p, side, question.below, score if side is Side.UPPER else -score


class IntervalBatch:
    """Censored or grouped slices, for a method whose `k` may be None and that knows `support`.

    A slice with nothing censored, or only below all its exact values, gets the method's plain
    answer wherever the exact values suffice for that.
    """

    def __init__(
        self, method: Method, data: IntervalCounts, *, k: int | None, support: tuple[float, float]
    ) -> None:
        self._method, self._data, self._support = method, data, support
        totals = per_slice(np.add, data.count, data.starts, 0.0)
        self._exact = _exact_slices(data, totals)
        table = np.log(list(sizes.HYBRID.items())).T
        fitted = np.rint(np.exp(np.interp(np.log(np.maximum(totals, 1)), *table)))
        self._kernel = IntervalTail(data, fitted if k is None else np.full_like(totals, k), support)

    def answer(self, questions: Sequence[Question], threads: Threads) -> Answers:
        """Every question of every slice. A slice that fails any question gets NaN for all."""
        groups: dict[bytes, list[int]] = {}
        depths = [self._plain_depths(question) for question in questions]
        for index, depth in enumerate(depths):
            groups.setdefault((depth > 0).tobytes(), []).append(index)
        slices = len(self._data.starts) - 1
        answers = Answers(np.empty((len(questions), slices)), np.zeros(slices, dtype=np.uint32))
        for indices in groups.values():
            asked = [questions[index] for index in indices]
            found = self._answer_alike(
                np.array([_as_row(question) for question in asked], dtype=float),
                np.max([depths[index] for index in indices], axis=0),
                lambda samples: engine.answer(self._method, samples, asked, threads),  # noqa: B023
                threads,
            )
            before, failed = answers.status, found.status & FAILURE_MASK
            answers.status = np.where(
                before & FAILURE_MASK, before, np.where(failed, failed, before | found.status)
            )
            answers.values[indices] = found.values
            answers.reasons |= found.reasons
        answers.values[:, answers.status & FAILURE_MASK != 0] = np.nan
        return answers

    def parameters(self, threads: Threads) -> tuple[tuple[str, ...], Answers]:
        """The names of the tail's parameters, and their values for every slice."""
        return ("threshold", "scale", "xi"), self._answer_alike(
            None,
            self._plain_depths(None),
            lambda samples: engine.parameters(self._method, samples, threads)[1],
            threads,
        )

    def _plain_depths(self, question: Question | None) -> Integers:
        """For each exact slice, how many values its plain answer needs; 0 if it is to have none."""
        if self._exact is None:
            return np.zeros(0, dtype=np.int64)
        distinct, places = np.unique(self._exact.n, return_inverse=True)
        estimand = None if question is None else question.estimand
        depths = np.ones_like(distinct)
        for index, n in enumerate(distinct.tolist()):
            try:
                depths[index] = self._method._sized(n, estimand)._depth(n, question)
            except TailError:
                continue  # the plain call will say why
        depths = depths[places]
        deepest = np.maximum(np.diff(self._exact.data.starts), _DEEPEST_PLAIN)
        return np.where(depths <= np.minimum(self._exact.held, deepest), depths, 0)

    def _answer_alike(
        self,
        questions: Floats | None,
        depths: Integers,
        plainly: Callable[[SelectedSamples], Answers],
        threads: Threads,
    ) -> Answers:
        """For questions that go the same way in each slice. None asks for the parameters."""
        width, slices = 3 if questions is None else len(questions), len(self._data.starts) - 1
        answers = Answers(np.empty((width, slices)), np.zeros(slices, dtype=np.uint32))
        rows = np.arange(slices)
        if self._exact is not None and depths.any():
            which = np.flatnonzero(depths)
            plain = plainly(self._exact.samples(which, int(depths.max()), self._support))
            done = self._exact.rows[which]
            answers.values[:, done], answers.status[done] = plain.values, plain.status
            answers.reasons, rows = plain.reasons, np.delete(rows, done)
        longest = int(np.diff(self._data.starts).max(initial=0))
        run = threads.run_aside if longest > _LONG_SLICE else threads.run
        run(
            len(rows),
            block_size(40_000 + 10_000 * width + 40 * longest),
            lambda start, stop: self._kernel.answer_rows(
                rows[start:stop], questions, answers.values, answers.status
            ),
        )
        failures = answers.status[rows] & FAILURE_MASK
        if failures.any():
            answers.reasons |= {
                name: words for name, words in _REASONS.items() if STATUS_CODES[name] in failures
            }
        return answers

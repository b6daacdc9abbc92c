"""The default method's answers for censored data and histograms."""

from collections.abc import Sequence

import numpy as np

from tailcore._base.question import Question, Side
from tailcore._base.statuses import FAILURE_MASK, STATUS_CODES, Explanation
from tailcore._base.threads import Threads, block_size
from tailcore._base.types import Floats
from tailcore._core.counts import IntervalTail
from tailcore._data.interval_counts import IntervalCounts
from tailcore._data.interval_samples import per_slice
from tailcore._methods import sizes
from tailcore._methods.base import Answers

_PARAMETERS = ("threshold", "scale", "xi")
_LONGEST_WAIT = 1e8  # nanoseconds; a slice that takes longer runs aside, so that Ctrl-C works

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


def _as_row(question: Question) -> tuple[float, ...]:
    from statistics import NormalDist  # slow to import

    (functional, p), side, level = question
    if side not in (Side.UPPER, Side.LOWER):
        return functional, p, side, 0.5, 0.0
    score = NormalDist().inv_cdf(level)
    return functional, p, side, question.below, score if side is Side.UPPER else -score


class IntervalBatch:
    """Censored or grouped slices. With `k` at None, each has the default for its total."""

    def __init__(
        self, data: IntervalCounts, *, k: int | None, support: tuple[float, float]
    ) -> None:
        totals = per_slice(np.add, data.count, data.starts, 0.0)
        table = np.log(list(sizes.HYBRID.items())).T
        default = np.rint(np.exp(np.interp(np.log(np.maximum(totals, 1)), *table)))
        self._kernel = IntervalTail(
            data, default if k is None else np.full_like(totals, k), support
        )
        self._slices, self._longest = len(totals), int(np.diff(data.starts).max(initial=0))

    def answer(self, questions: Sequence[Question], threads: Threads) -> Answers:
        """Every question of every slice. A slice that fails any question gets NaN for all."""
        rows = np.array([_as_row(question) for question in questions], dtype=float)
        return self._run(rows.reshape(-1, 5), threads)

    def parameters(self, threads: Threads) -> tuple[tuple[str, ...], Answers]:
        """The names of the tail's parameters, and their values for every slice."""
        return _PARAMETERS, self._run(None, threads)

    def _run(self, questions: Floats | None, threads: Threads) -> Answers:
        width = len(_PARAMETERS if questions is None else questions)
        values, status = np.empty((width, self._slices)), np.zeros(self._slices, dtype=np.uint32)
        cost = 60_000 + 50 * self._longest + width * (20_000 + 20 * self._longest)
        run = threads.run_aside if cost > _LONGEST_WAIT else threads.run
        run(
            self._slices,
            block_size(cost),
            lambda start, stop: self._kernel.answer_rows(
                np.arange(start, stop), questions, values, status
            ),
        )
        failures = status & FAILURE_MASK
        found = {name: words for name, words in _REASONS.items() if STATUS_CODES[name] in failures}
        return Answers(values, status, found)

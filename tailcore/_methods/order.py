"""The exact, distribution-free bound: one of the sample's own values."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil, inf, log, log1p
from typing import ClassVar, Self

from tailcore._base.question import Constants, Estimand, Question, Side
from tailcore._base.reporting import TailError
from tailcore._base.threads import Threads
from tailcore._core.inverse import Curve
from tailcore._core.papers import NoParameters, OrderCurve, OrderRule, rank_needed
from tailcore._core.runtime import Rule
from tailcore._methods.base import Method


@dataclass(frozen=True)
class OrderStatistic(Method):
    """The distribution-free method, ``"order"``, for quantiles that the sample reaches.

    A bound is the tightest order statistic that holds at the level for every distribution. An
    upper bound at level c needs about ``log(1 / (1 - c)) / p`` values; with fewer, the error
    gives the exact number. The estimate is NumPy's ``"median_unbiased"`` sample quantile. A
    calibration's critical value is the rank, counted from the most extreme value.

    Examples
    --------
    >>> import numpy as np, tailcore as tc
    >>> tc.bound(np.arange(1, 1001), 0.01, method="order")
    996.0
    """

    _uses_ranks: ClassVar[bool] = True
    _why_no_means: ClassVar[str] = "no distribution-free bound exists for a mean"

    def _sized(self, n: int, estimand: Estimand | None) -> Self:
        if n < 1:
            raise TailError("the sample is empty", status="too short")
        return self

    def _depth(self, n: int, question: Question | None) -> int:
        if question is None:
            return 1
        rank = rank_needed(n, question.estimand.p, question.side, question.level)
        if not 1 <= rank <= n:
            raise TailError(
                f"an order statistic needs n >= {_smallest_n(question)} to reach "
                f"p={question.estimand.p:g}"
                f"{'' if question.side is Side.ESTIMATE else ' at this confidence level'}, and the "
                f"sample has {n} values",
                status="out of reach",
                advice='method="auto" goes beyond the data',
            )
        return rank

    def _calibrate(self, n: int, question: Question, threads: Threads) -> Constants:
        return Constants((float(self._depth(n, question)),))

    def _rule(self, n: int, questions: Sequence[Question], constants: Sequence[Constants]) -> Rule:
        return OrderRule(n, questions)

    def _curve(self, n: int, side: Side, level: float) -> Curve | None:
        return None if side is Side.ESTIMATE else OrderCurve(n, side, level)

    def _parameters(self, n: int) -> tuple[tuple[str, ...], Rule]:
        return (), NoParameters()

    def _studied_xi(self, n: int) -> tuple[float, float]:
        return -inf, inf


def _smallest_n(question: Question) -> int:
    p = question.estimand.p
    if question.side is Side.ESTIMATE:
        exact = 2 / (3 * min(p, 1 - p)) - 1 / 3
    else:
        exact = log1p(-question.level) / (log1p(-p) if question.side is Side.UPPER else log(p))
    return ceil(exact * (1 - 1e-13))

"""Order statistics where the sample reaches, a tail posterior beyond."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import ceil
from typing import ClassVar, Self

import numpy as np

from tailcore._base import cache
from tailcore._base.forking import importing
from tailcore._base.question import Constants, Estimand, Functional, Question, Side
from tailcore._base.threads import Threads
from tailcore._core.frozen import CENTRAL, MIXED_COUNT, HybridCurve, HybridParameters, HybridRule
from tailcore._core.inverse import Curve
from tailcore._core.papers import rank_needed
from tailcore._core.runtime import Rule
from tailcore._methods import sizes
from tailcore._methods.base import Method, require_values

_SMALLEST_K = 5
_MAX_K = 5000


@dataclass(frozen=True)
class Hybrid(Method):
    """Order statistics, then a tail that leans on xi up to 0.5: ``"hybrid"``.

    Where an order statistic bounds the quantile at the level asked for, that is the bound, exact
    for every distribution. Beyond the sample's reach the bound is a posterior quantile of a
    generalised Pareto tail, under a prior for each side that allows for the tail's shape drifting.
    Nothing is simulated. Answers are monotone in the target and in the level, ignore location and
    scale, and allow for rounded values.

    Bounds were measured to hold on textbook tails with `xi` from -0.5 to 0.5. On heavier ones
    they miss often in small samples, which is why ``"auto"`` is `Adaptive`.
    No method sees a heavier component that has not yet appeared in the sample.

    Parameters
    ----------
    k : int, optional
        How many of the most extreme values the tail is fitted to, from 5 to 5,000.

    Examples
    --------
    >>> import numpy as np, tailcore as tc
    >>> fit = tc.fit(-np.log((np.arange(500) + 0.5) / 500), method="hybrid")
    >>> fit.method
    Hybrid(k=72)
    >>> low, high = fit.interval(1e-4)
    >>> bool(low < np.log(1e4) < high)
    True
    """

    k: int | None = None

    _uses_ranks: ClassVar[bool] = True

    def __post_init__(self) -> None:
        self._check_whole("k", _SMALLEST_K, _MAX_K)

    def _sized(self, n: int, estimand: Estimand | None) -> Self:
        k = self.k or max(_SMALLEST_K, sizes.size_for(sizes.HYBRID, n))
        sized = self if self.k else replace(self, k=k)
        require_values(sized, k, n, _SMALLEST_K)
        return sized

    def _depth(self, n: int, question: Question | None) -> int:
        assert self.k is not None
        if question is None:
            return self.k
        (kind, p), side, level = question
        needed = [self.k]
        if kind is Functional.EXPECTED_MAX:
            p = max(_mixed_probabilities(p))
        if side is Side.ESTIMATE or kind is not Functional.QUANTILE:
            # An estimate reads the sample at rank k / 2, and a mean starts from an estimate.
            inner = max(p, 0.5 * self.k / n)
            needed += [ceil(n * p), rank_needed(n, inner, Side.ESTIMATE, 0.5)]
            needed.append(rank_needed(n, inner, Side.LOWER, CENTRAL))
        if side is not Side.ESTIMATE:
            needed.append(rank_needed(n, p, side, level))
        if side is Side.LOWER and kind is not Functional.QUANTILE:
            # A mean's lower bound asks for its quantile at a higher level.
            needed.append(rank_needed(n, p, side, (1 + level) / 2))
        return min(n, max(needed))

    def _calibrate(self, n: int, question: Question, threads: Threads) -> Constants:
        with importing:
            from statistics import NormalDist  # slow to import

        z = NormalDist().inv_cdf(question.level)
        return Constants((-z if question.side is Side.LOWER else z,))

    def _rule(self, n: int, questions: Sequence[Question], constants: Sequence[Constants]) -> Rule:
        depth = max(self._depth(n, question) for question in questions)
        details = [_details(*pair) for pair in zip(questions, constants, strict=True)]
        return HybridRule(n, self._depth(n, None), depth, questions, details)

    def _curve(self, n: int, side: Side, level: float) -> Curve:
        return HybridCurve(n, self._depth(n, None), side, level)

    def _parameters(self, n: int) -> tuple[tuple[str, ...], Rule]:
        return ("threshold", "scale", "xi"), HybridParameters(n, self._depth(n, None))

    def _studied_xi(self, n: int) -> tuple[float, float]:
        return -0.5, 0.5


def _details(question: Question, constants: Constants) -> tuple[float, tuple[float, ...]]:
    (z,) = (0.0,) if question.side is Side.ESTIMATE else constants.values
    kind, p = question.estimand
    return z, _mixed_probabilities(p) if kind is Functional.EXPECTED_MAX else ()


def _mixed_probabilities(p: float) -> tuple[float, ...]:
    return cache.calibrations.get(("hybrid mixture", p), partial(_beta_points, p))


def _beta_points(p: float) -> tuple[float, ...]:
    """A point for each equally likely stretch of Beta(2, N - 1), with N = 1 / p.

    Each is its stretch's geometric mean, since a shortfall is nearly linear in log p.
    """
    fine = 64
    above = 1 - (np.arange(MIXED_COUNT * fine) + 0.5) / (MIXED_COUNT * fine)
    # With y = -(N - 1) log(1 - u), P(U > u) = exp(-y) (1 + (N - 1) u).
    others = 1 / p - 1
    y = np.ones_like(above)
    for _ in range(40):
        u = -np.expm1(-y / others)
        y -= (y - np.log1p(others * u) + np.log(above)) * (1 + others * u) / ((1 + others) * u)
    logs = np.log(-np.expm1(-y / others)).reshape(MIXED_COUNT, fine)
    return tuple(np.exp(logs.mean(axis=1)).tolist())

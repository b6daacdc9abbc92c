"""The default method: a generalised Pareto posterior, held in a corridor of order statistics."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from math import inf
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from tailcore._base import checks
from tailcore._base.forking import importing
from tailcore._base.prior import ODD_RANGE, Prior, as_prior
from tailcore._base.question import Constants, Estimand, Question, are_layers
from tailcore._base.reporting import TailError
from tailcore._base.statuses import FAILURE_MASK, STATUS_CODES, Explanation
from tailcore._base.threads import Threads
from tailcore._core.gpd import (
    AdaptiveParameters,
    AdaptiveRule,
    LayerRule,
    ShapeLikelihood,
    depth_needed,
    layer_depth,
    normal_score,
)
from tailcore._core.runtime import Allowance, Rule
from tailcore._methods import sizes
from tailcore._methods.base import Answers, Method, require_values
from tailcore._methods.tunings import NAMED, Tuning, as_tuning

if TYPE_CHECKING:
    from tailcore._data.extremes import Extremes

_SMALLEST_K = 5
_MAX_K = 5000
_PARAMETERS = ("threshold", "scale", "xi", "rate", "k")
# A sample with one of these says more about its fault than about its shape.
_MISLEADING = sum(STATUS_CODES[name] for name in ("missing code", "capped", "limits", "buckets"))
_CAUTIONS = ("light_slope", "upper_tilt", "estimate_tilt", "lower_tilt", "predictive_tilt")
_CELL_COST = 150  # nanoseconds
_CACHED_CELLS = 10_000  # more outgrow the processor's cache, and can cost ten times as much each

_CELL_REASONS = {
    "too short": Explanation(
        "there are fewer than the 5 observations that a tail needs", "collect more data"
    ),
    "tied": Explanation(
        "the target needs a fitted tail, and these data cannot give one: that takes three occupied "
        "buckets or distinct values, a last bucket with under half of the data, and three "
        "observations in the tail that are not censored",
        "use finer buckets or a higher level of censoring, or choose a target within the data",
    ),
    "out of reach": Explanation(
        "the target depends on observations that are known only to lie short of some level, as in "
        "an open first bucket, under a detection limit, or still running at the end of a test",
        "choose a target further out, or give the end of the quantity's range as support=",
    ),
}
_BETWEEN_DEDUCTIBLES = Explanation(
    "all the values with the lower deductibles end before the next deductible, so nothing shows "
    "how many losses get that far",
    "leave out those with the lower deductibles, or fit the two sets apart",
)


@dataclass(frozen=True, repr=False)
class Adaptive(Method):
    """The method behind ``"auto"`` and ``"adaptive"``: any data, target, side and level.

    Near and beyond the end of the sample, an answer is a posterior quantile of a generalised Pareto
    tail, whose shape may be anything from bounded to heavier than the Cauchy's. Further in it
    passes smoothly into the order statistics, which need no model. Nothing is simulated. Answers
    are continuous and monotone in the target and in the level, ignore location and scale, and allow
    for rounded values.

    No method sees a heavier component that has not yet appeared in the sample, and latencies often
    have one. The guide to choosing a method has the coverage measured on real populations.

    Parameters
    ----------
    k : int, optional
        How many of the most extreme values the tail is fitted to, from 5 to 5,000.
    tuning : {"adaptive", "auto"}
        ``"adaptive"`` takes the values as independent, and gives the same numbers in every release.
        ``"auto"`` is the default method, which allows for their order in time, and may improve. The
        object keeps the constants that the name stands for, so a stored one keeps its answers.
    prior : Prior, optional
        What is known of the shape, as ``prior=`` sets it.
    pooled : bool
        Learn the prior from the samples of the batch; ``"pooled"`` is ``"auto"`` with this. An odd
        sample keeps its own shape. Fewer than three samples teach nothing, and are fitted alone.

    Examples
    --------
    >>> import numpy as np, tailcore as tc
    >>> fit = tc.fit(-np.log((np.arange(500) + 0.5) / 500), method="adaptive")
    >>> fit.method
    Adaptive(k=72)
    >>> low, high = fit.interval(1e-4)
    >>> bool(low < np.log(1e4) < high)
    True
    """

    k: int | None = None
    tuning: str | Tuning = field(
        default=NAMED["adaptive"], repr=False, kw_only=True, metadata={"stored_if_set": True}
    )
    prior: Prior | None = field(default=None, kw_only=True, metadata={"stored_if_set": True})
    pooled: bool = field(default=False, kw_only=True, metadata={"stored_if_set": True})
    _support: tuple[float, float] = field(default=(-inf, inf), repr=False, kw_only=True)

    _needs_constants: ClassVar[bool] = False
    _predicts: ClassVar[bool] = True
    _reads_order: ClassVar[bool] = True
    _screens_thoroughly: ClassVar[bool] = True
    _uses_ranks: ClassVar[bool] = True
    _prices_layers: ClassVar[bool] = True
    _takes_truncated: ClassVar[bool] = True

    def __post_init__(self) -> None:
        self._check_whole("k", _SMALLEST_K, _MAX_K)
        object.__setattr__(self, "tuning", as_tuning(self.tuning))
        object.__setattr__(self, "pooled", checks.flag("pooled", self.pooled))
        if self.prior is not None and as_prior(self.prior) and self.pooled:
            raise ValueError(
                'prior= cannot go with method="pooled", which learns its own: leave one out'
            )

    def __repr__(self) -> str:
        name = next((name for name, each in NAMED.items() if each == self.tuning), self.tuning)
        given = {"tuning": name != "adaptive" and name, "prior": self.prior, "pooled": self.pooled}
        options = "".join(f", {name}={value!r}" for name, value in given.items() if value)
        return f"{type(self).__name__}(k={self.k}{options})"

    @property
    def _constants(self) -> dict[str, float]:
        assert isinstance(self.tuning, tuple)
        return dict(self.tuning)

    def _settings(self) -> dict[str, Any]:
        """What every kernel of this method takes, besides its sizes and questions."""
        settings: dict[str, Any] = {"support": self._support, "tuning": self._constants}
        if self.prior is not None:
            low, high, scale, floor = self.prior._density()
            # The tuning's caution stands in for knowledge of the shape, so a prior replaces it.
            for name in _CAUTIONS:
                settings["tuning"][name] *= min((high - low + 4 * scale) / ODD_RANGE, 1)
            settings["prior"] = {
                "belief": {"low": low, "high": high, "precision": scale**-2, "floor": floor},
                "drift": self.prior.drift,
                "stated": not self.prior.with_end,
                "checked": not self.pooled,  # in its own batch, an odd sample is no fault
            }
        return settings

    @property
    def _allows_for_order(self) -> bool:  # type: ignore[override]
        return bool(self._constants["order_spread"])

    def _in_order(self, rule: Rule, questions: Sequence[Question], reach: float = inf) -> Rule:
        """`rule` takes the values as independent. "auto" wraps it in the allowance for order."""
        if not (constants := self._constants)["order_spread"]:
            return rule
        scores = [normal_score(question.side, question.level) for question in questions]
        return Allowance(rule, questions, scores, constants, reach)

    def _with(self, name: str, value: object) -> Self:
        changed = object.__new__(type(self))  # copy() would take longer than an answer does
        changed.__dict__.update(self.__dict__, **{name: value})
        return changed

    def _sized(self, n: int, estimand: Estimand | None) -> Self:
        k = self.k or max(_SMALLEST_K, sizes.size_for(sizes.HYBRID, n))
        sized = self if self.k else self._with("k", k)
        require_values(sized, k, n, _SMALLEST_K)
        return sized

    def _with_support(self, low: float, high: float) -> Self:
        return self._with("_support", (low, high))

    def _with_prior(self, prior: Prior) -> Self:
        return replace(self, prior=prior)

    @property
    def _pools(self) -> bool:
        return self.pooled and self.prior is None

    def _pooled(self, extremes: Extremes, estimand: Estimand | None, threads: Threads) -> Self:
        if not self._pools:
            return self
        prior = self._prior_from(extremes, threads)
        return self._with("pooled", False) if prior is None else self._with("prior", prior)

    def _prior_from(self, extremes: Extremes, threads: Threads) -> Prior | None:
        with importing:
            from tailcore._methods.learning import MOST_SAMPLES, SHAPES, learned_prior

        def rule_for(k: int) -> Rule:
            return ShapeLikelihood(k, k, **self._settings())

        if self.prior is None and self not in extremes.shared:
            some = replace(extremes, order=None)
            if (count := len(some.n)) > MOST_SAMPLES:
                some = some.take(np.arange(MOST_SAMPLES) * count // MOST_SAMPLES)
            found = self._by_k(some, len(SHAPES) + 1, rule_for, threads)
            sound = found.status & (FAILURE_MASK | _MISLEADING) == 0
            values = found.values if sound.all() else found.values[:, sound]
            prior = learned_prior(values[:-1].T, values[-1], self._constants)
            extremes.shared[self] = prior and replace(prior, with_end=self._support[1] < inf)
        return self.prior or extremes.shared[self]

    @property
    def _fitted(self) -> int:
        assert self.k is not None
        return self.k

    def _depth(self, n: int, question: Question | None) -> int:
        if are_layers([question]):
            return layer_depth(n, self._fitted)
        return depth_needed(n, self._fitted, question)

    def _calibrate(self, n: int, question: Question, threads: Threads) -> Constants:
        return Constants((normal_score(question.side, question.level),))

    def _rule(self, n: int, questions: Sequence[Question], constants: Sequence[Constants]) -> Rule:
        return self._rule_for(n, self._fitted, questions, self._settings())

    def _rule_for(
        self, n: int, k: int, questions: Sequence[Question], settings: dict[str, Any]
    ) -> Rule:
        if are_layers(questions):  # this rule widens its own bounds, and needs only the doubts
            rule = LayerRule(n, k, questions, in_order=self._allows_for_order, **settings)
            return self._in_order(rule, (), max(sum(each.estimand[1:]) for each in questions))
        return self._in_order(AdaptiveRule(n, k, questions, **settings), questions)

    def _parameters(self, n: int) -> tuple[tuple[str, ...], Rule]:
        return _PARAMETERS, self._in_order(
            AdaptiveParameters(n, self._fitted, **self._settings()), ()
        )

    def _by_k(
        self, extremes: Extremes, width: int, rule_for: Callable[[int], Rule], threads: Threads
    ) -> Answers:
        """For rules that serve every n, as those for cells do: the slices are grouped by k."""
        answers, n = Answers.blank(width, extremes), extremes.n
        table = np.log(list(sizes.HYBRID.items())).T
        default = np.rint(np.exp(np.interp(np.log(np.maximum(n, 1)), *table)))
        fitted = default.astype(np.int64) if self.k is None else np.full(len(n), self.k)
        cost = 0
        if extremes.cells is not None:
            cells = int(np.diff(extremes.cells.starts).max(initial=0))
            cost = _CELL_COST * (100 + cells) * (1 if cells <= _CACHED_CELLS else 10)
        for k in np.unique(fitted).tolist():
            answers.apply(rule_for(k), extremes, np.flatnonzero(fitted == k), threads, cost=cost)
        failures = answers.status & FAILURE_MASK
        answers.reasons = {k: v for k, v in _CELL_REASONS.items() if STATUS_CODES[k] in failures}
        if "out of reach" in answers.reasons and extremes.cells and extremes.cells.has_entries:
            answers.reasons["out of reach"] = _BETWEEN_DEDUCTIBLES
        short = np.flatnonzero(extremes.held < np.minimum(fitted, n))
        if short.size:
            cause = (
                f"the fit needs the {fitted[short[0]]} most extreme values of n={n[short[0]]}, "
                f"and x holds {extremes.held[short[0]]}"
            )
            advice = "pass more of them, or choose a smaller k"
            answers.fail(short, TailError(cause, status="too short", advice=advice))
        return answers

    def _answer_intervals(
        self, extremes: Extremes, questions: Sequence[Question], threads: Threads
    ) -> Answers:
        settings = self._pooled(extremes, None, threads)._settings()

        def rule_for(k: int) -> Rule:
            return self._rule_for(k, k, questions, settings)

        return self._by_k(extremes, len(questions), rule_for, threads)

    def _interval_parameters(
        self, extremes: Extremes, threads: Threads
    ) -> tuple[tuple[str, ...], Answers]:
        settings = self._pooled(extremes, None, threads)._settings()

        def rule_for(k: int) -> Rule:
            return self._in_order(AdaptiveParameters(k, k, **settings), ())

        return _PARAMETERS, self._by_k(extremes, len(_PARAMETERS), rule_for, threads)

    def _inverse(self, n: int, questions: Sequence[Question]) -> Rule | None:
        return self._rule(n, questions, ())

    def _studied_xi(self, n: int) -> tuple[float, float]:
        return -0.5, 1.0

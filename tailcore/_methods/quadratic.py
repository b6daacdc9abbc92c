"""The exponential and quadratic tails, calibrated exactly on the exponential distribution."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

from tailcore._base import cache
from tailcore._base.question import Constants, Estimand, Question, Side
from tailcore._base.threads import Threads, block_size
from tailcore._core.inverse import Curve
from tailcore._core.papers import (
    Coverage,
    SplineQuadrature,
    TailCurve,
    TailModel,
    TailParameters,
    TailRule,
)
from tailcore._core.runtime import Rule
from tailcore._methods import sizes
from tailcore._methods.base import Method, require_in_tail, require_values

MAX_M = 100_000  # a calibration takes time in proportion to m
# The coverage integral is good to about 1e-11, so a rarer miss would not have five digits.
_SMALLEST_MISS = 1e-6
# The change in t between two refinements at which to stop. The second is far more exact than this.
_TOLERANCE = 2e-6
_MAX_REFINEMENT = 12  # each doubles the work; one or two are usual


@dataclass(frozen=True)
class PolynomialTail(Method):
    """What the two tails share: the exponential one is the quadratic one without its square."""

    m: int | None = None

    _curved: ClassVar[bool]
    _default_sizes: ClassVar[sizes.Table]

    def __post_init__(self) -> None:
        self._check_whole("m", self._smallest, MAX_M)

    @property
    def _smallest(self) -> int:
        return 3 if self._curved else 2

    def _sized(self, n: int, estimand: Estimand | None) -> Self:
        m = self.m or max(
            self._smallest, min(MAX_M, sizes.size_for(self._default_sizes, n, estimand))
        )
        sized = self if self.m else replace(self, m=m)
        require_values(sized, m, n, self._smallest)
        require_in_tail(sized, m, n, estimand)
        return sized

    def _depth(self, n: int, question: Question | None) -> int:
        assert self.m is not None
        return self.m

    def _model(self, n: int) -> TailModel:
        return TailModel(n, self._depth(n, None), self._curved)

    def _calibrate(self, n: int, question: Question, threads: Threads) -> Constants:
        level = question.below
        if min(level, 1 - level) < _SMALLEST_MISS * 0.999:
            raise ValueError(
                f"confidence_level is too extreme for {self}: each side must miss with a "
                f"probability between {_SMALLEST_MISS:g} and {1 - _SMALLEST_MISS:g}"
            )
        coverage = Coverage(self._model(n), *question.estimand, level)
        if not self._curved:
            return Constants((coverage.solve(None, 0.0),))
        m = self._depth(n, None)
        t = coverage.solve(_spline(m, 0, threads), 0.0)
        for refinement in range(1, _MAX_REFINEMENT + 1):
            coarse, t = t, coverage.solve(_spline(m, refinement, threads), t)
            if abs(t - coarse) <= _TOLERANCE * max(1.0, abs(t) / 1000):
                return Constants((t,))
        raise ValueError(
            f"the calibration of {self} does not converge at n={n}, p={question.estimand.p:g} "
            "and this confidence_level: choose a larger m or a less extreme level"
        )

    def _rule(self, n: int, questions: Sequence[Question], constants: Sequence[Constants]) -> Rule:
        return TailRule(self._model(n), questions, constants)

    def _curve(self, n: int, side: Side, level: float) -> Curve:
        return TailCurve(self._model(n), side)

    def _parameters(self, n: int) -> tuple[tuple[str, ...], Rule]:
        rule = TailParameters(self._model(n))
        return ("threshold", "a", "b", "xi")[: rule.width], rule

    def _studied_xi(self, n: int) -> tuple[float, float]:
        return -0.5, 0.25


def _spline(m: int, refinement: int, threads: Threads) -> SplineQuadrature:
    def build() -> SplineQuadrature:
        rule = SplineQuadrature(m, refinement)
        threads.run(rule.panels, block_size(rule.panel_cost), rule.fill)
        return rule

    return cache.simulations.get(("spline", m, refinement), build)


@dataclass(frozen=True)
class ExponentialTail(PolynomialTail):
    """The exponential tail, ``"et"``: the quantile is linear in ``log(1/p)``.

    Bounds are exact when the data are exponential. They miss too often on heavier tails, the more
    so the larger `m` is, which is why the default `m` is small and its bounds are wide.

    Parameters
    ----------
    m : int, optional
        How many of the most extreme values to fit, from 2 to 100,000.

    References
    ----------
    Breiman, Stone and Kooperberg (1988), Confidence bounds for extreme quantiles, section 2.1.

    Examples
    --------
    >>> import tailcore as tc
    >>> round(tc.calibrate(50, 0.002, method=tc.ExponentialTail(30),
    ...                    confidence_level=0.9).critical_value, 5)
    7.37591
    """

    _curved: ClassVar[bool] = False
    _default_sizes: ClassVar[sizes.Table] = sizes.EXPONENTIAL


@dataclass(frozen=True)
class QuadraticTail(PolynomialTail):
    """The quadratic tail, ``"qt"``: the quantile is quadratic in ``log(1/p)``.

    Bounds are exact when the data are exponential, and near their level on Weibull, gamma and
    moderate lognormal tails. They miss too often on power laws. If the fitted curve turns down
    before the target, the answer comes with a `TailWarning`.

    Parameters
    ----------
    m : int, optional
        How many of the most extreme values to fit, from 3 to 100,000.

    References
    ----------
    Breiman and Stone (1985), Broad spectrum estimates and confidence intervals for tail quantiles.

    Breiman, Stone and Kooperberg (1988), Confidence bounds for extreme quantiles, section 2.2.

    Examples
    --------
    >>> import tailcore as tc
    >>> round(tc.calibrate(50, 0.002, method=tc.QuadraticTail(30),
    ...                    confidence_level=0.9).critical_value, 5)
    2.39324
    """

    _curved: ClassVar[bool] = True
    _default_sizes: ClassVar[sizes.Table] = sizes.QUADRATIC

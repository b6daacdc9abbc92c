"""One-sided tolerance bounds: normal, lognormal, Weibull, and Hanson and Koopmans's."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from math import exp, isnan, log, sqrt
from typing import ClassVar, Self

import numpy as np

from tailcore._base import checks
from tailcore._base.forking import importing
from tailcore._base.question import Constants, Estimand, Question, Side
from tailcore._base.reporting import TailError
from tailcore._base.statuses import Explanation
from tailcore._base.threads import Threads
from tailcore._base.types import Floats
from tailcore._core.inverse import Curve
from tailcore._core.papers import rank_needed
from tailcore._core.runtime import Rule
from tailcore._core.standards import (
    HansonKoopmansCurve,
    HansonKoopmansRule,
    LifeTestRule,
    NormalCurve,
    NormalRule,
    WeibullCurve,
    WeibullRule,
    noncentral_t_quantile,
    pearson_factor,
)
from tailcore._data.extremes import Extremes
from tailcore._methods.base import Answers, require_values
from tailcore._methods.whole_sample import WholeSample

# The ranks of a B-basis from 2 to 28 values: CMH-17, table 8.5.14, after Vangel (1994).
_HANDBOOK_RANKS = (2, 3, 4, 4, 5, 5, 6, 6, 6, 7, 7, 7, *[8] * 4, 9, 9, *[10] * 3, *[11] * 5, 12)
_RANK_PER_ROOT_N = 2.2  # continues that table, which grows as the root of n
_A_BASIS = 0.01  # from this p down, the handbook takes the sample's whole range


def _words_for(name: str, test: str = "Anderson-Darling ") -> dict[str, Explanation]:
    return {
        "not positive": Explanation(
            f"the {name} distribution is for positive values, and one is zero or negative",
            'method="normal" and "auto" take any sign',
        ),
        "poor fit": Explanation(
            f"the {name} distribution is a poor fit to the sample ({test}p < 0.01), so "
            "the bounds may miss their level by far",
            'try another distribution, or method="hanson-koopmans" or "auto", which name none',
        ),
    }


@dataclass(frozen=True)
class _Tolerance(WholeSample):
    _why_no_means: ClassVar[str] = "a tolerance bound is a bound on a quantile"
    _tested: ClassVar[str] = "the Anderson-Darling test of fit"

    def _needs_exact_values(self) -> ValueError:
        return ValueError(
            f'{self} cannot fit these censored values or buckets: method="auto" takes any, and '
            '"weibull" those of a life test, as scipy.stats.CensoredData.right_censored(x, flags)'
        )

    def _findings(self, parameters: Mapping[str, float], sign: float) -> dict[str, str]:
        p = parameters["_fit_p_value"]
        found = f"the whole sample is used; {self._tested} gives p = {p:.2g}"
        return {"tail": "not fitted" if isnan(p) else found}


@dataclass(frozen=True)
class _NormalModel(_Tolerance):
    _takes_logs: ClassVar[bool]
    _predicts: ClassVar[bool] = True

    def _calibrate(self, n: int, question: Question, threads: Threads) -> Constants:
        return Constants((_normal_factor(n, question),))

    def _rule(self, n: int, questions: Sequence[Question], constants: Sequence[Constants]) -> Rule:
        factors = [
            known.values[0] if known.values else _normal_factor(n, question)
            for question, known in zip(questions, constants, strict=True)
        ]
        return NormalRule(n, questions, np.array(factors), self._takes_logs, self._support)

    def _curve(self, n: int, side: Side, level: float) -> Curve:
        return NormalCurve(self._rule(n, (), ()), side, level)


def _normal_factor(n: int, question: Question) -> float:
    p = question.estimand.p
    if question.side is Side.PREDICT:
        return noncentral_t_quantile(p, n - 1, 0.0) * sqrt(1 + 1 / n)
    z = pearson_factor(p, 0.0)
    if question.side is Side.ESTIMATE:
        return z
    return noncentral_t_quantile(1 - question.below, n - 1, z * sqrt(n)) / sqrt(n)


@dataclass(frozen=True)
class Normal(_NormalModel):
    """The exact tolerance bound for normal data, ``"normal"``: the mean plus k deviations.

    The factor k comes from the noncentral t distribution, and is a calibration's critical value.
    A sample that fails the Anderson-Darling test at the 1% level gets the doubt "poor fit". The
    parameters are ``loc`` and ``scale``, the sample's mean and standard deviation.

    Examples
    --------
    >>> import tailcore as tc
    >>> strength = [137.4, 139.5, 150.9, 141.4, 141.8, 151.9, 143.9, 133.0, 136.6, 138.2]
    >>> round(tc.bound(strength, 0.1, tail="lower", method="normal"), 1)  # the B-basis
    127.2
    """

    _takes_logs: ClassVar[bool] = False
    _names: ClassVar[tuple[str, ...]] = ("loc", "scale", "_fit_p_value")
    _words: ClassVar[Mapping[str, Explanation]] = _words_for("normal")


@dataclass(frozen=True)
class Lognormal(_NormalModel):
    """The exact tolerance bound for lognormal data, ``"lognormal"``: `Normal` on the logarithms.

    The values must be positive, in either tail. The parameters are ``mu`` and ``sigma``, the mean
    and the standard deviation of their natural logarithms.

    Examples
    --------
    >>> import tailcore as tc
    >>> strength = [137.4, 139.5, 150.9, 141.4, 141.8, 151.9, 143.9, 133.0, 136.6, 138.2]
    >>> round(tc.bound(strength, 0.1, tail="lower", method="lognormal"), 1)
    127.9
    """

    _takes_logs: ClassVar[bool] = True
    _names: ClassVar[tuple[str, ...]] = ("mu", "sigma", "_fit_p_value")
    _words: ClassVar[Mapping[str, Explanation]] = _words_for("lognormal")


@dataclass(frozen=True)
class Weibull(_Tolerance):
    """The exact tolerance bound for the two-parameter Weibull distribution, ``"weibull"``.

    The values must be positive, in either tail. The estimate and the parameters, ``shape`` and
    ``scale``, are those of maximum likelihood. Bounds are conditional on the sample's
    configuration. A sample that fails the Anderson-Darling test at the 1% level gets the doubt
    "poor fit".

    It also fits a life test with two or more failures, in which the other units are right-censored.
    The bounds are exact if the test stops at a set number of failures, and close otherwise. The
    test of fit is then for a bend in the log hazard.

    References
    ----------
    Lawless (1975), Construction of tolerance bounds for the extreme-value and Weibull
    distributions.

    Examples
    --------
    >>> import tailcore as tc
    >>> strength = [137.4, 139.5, 150.9, 141.4, 141.8, 151.9, 143.9, 133.0, 136.6, 138.2]
    >>> round(tc.bound(strength, 0.1, tail="lower", method="weibull"), 1)
    121.2
    """

    _predicts: ClassVar[bool] = True
    _names: ClassVar[tuple[str, ...]] = ("shape", "scale", "_fit_p_value")
    _tested: ClassVar[str] = "the test of fit"
    _words: ClassVar[Mapping[str, Explanation]] = _words_for("Weibull", "") | {
        "too short": Explanation(
            "the fit needs 2 values that are not censored", "collect more data, or test for longer"
        )
    }

    def _rule(self, n: int, questions: Sequence[Question], constants: Sequence[Constants]) -> Rule:
        return WeibullRule(n, questions, self._support)

    def _curve(self, n: int, side: Side, level: float) -> Curve:
        return WeibullCurve(self._rule(n, (), ()), side, level)

    def _answer_intervals(
        self, extremes: Extremes, questions: Sequence[Question], threads: Threads
    ) -> Answers:
        cells = extremes.cells
        assert cells is not None
        outlasted = cells.high == np.inf if extremes.sign > 0 else cells.low == -np.inf
        if not (outlasted | (cells.low == cells.high)).all():
            raise self._needs_exact_values()
        rule = LifeTestRule(int(np.diff(cells.starts).max(initial=0)), questions, self._support)
        answers = Answers.blank(rule.width, extremes)
        answers.apply(rule, extremes, np.flatnonzero(extremes.status == 0), threads)
        return answers

    def _interval_parameters(
        self, extremes: Extremes, threads: Threads
    ) -> tuple[tuple[str, ...], Answers]:
        return self._names, self._answer_intervals(extremes, (), threads)


@dataclass(frozen=True)
class HansonKoopmans(_Tolerance):
    """A tolerance bound that names no distribution, ``"hanson-koopmans"``, as in CMH-17.

    It starts at the value of some rank, and goes k times the way to the most extreme value. It
    holds for every tail whose logarithms fall off at least exponentially, which includes the
    lognormal and the Weibull. The factor k is a calibration's critical value. Where the sample
    reaches the target, and on the side of the bulk, the bound is an order statistic, which
    assumes nothing. The estimate is the 50% bound, so it too errs outward.

    Parameters
    ----------
    rank : int, optional
        Where to start, counted from the most extreme value. By default it is the handbook's: that
        of its B-basis, or n for a p of 0.01 or less, as in its A-basis.
    log : bool
        Work on the logarithms, as the handbook does. False takes values of any sign, and assumes
        that the tail of the values themselves falls off at least exponentially.

    References
    ----------
    Hanson and Koopmans (1964), Tolerance limits for the class of distributions with increasing
    hazard rates. Vangel (1994), One-sided nonparametric tolerance limits.

    Examples
    --------
    >>> import tailcore as tc
    >>> round(tc.calibrate(18, 0.1, tail="lower", method="hanson-koopmans").critical_value, 3)
    1.354
    """

    rank: int | None = None
    log: bool = True

    _names: ClassVar[tuple[str, ...]] = ("_fit_p_value",)
    _models_bulk: ClassVar[bool] = False
    _tested: ClassVar[str] = "the test against a tail heavier than the method allows"
    _words: ClassVar[Mapping[str, Explanation]] = {
        "not positive": Explanation(
            "the handbook's form of this bound takes logarithms, and a value is zero or negative",
            "HansonKoopmans(log=False) takes any sign",
        ),
        "poor fit": Explanation(
            "the tail looks heavier than this method assumes (p < 0.01), which makes it a poor "
            "fit, so the bound may miss its level",
            'collect enough data for method="order", or compare with method="auto"',
        ),
    }

    def __post_init__(self) -> None:
        self._check_whole("rank", 2, checks.MAX_N)
        object.__setattr__(self, "log", checks.flag("log", self.log))

    def _sized(self, n: int, estimand: Estimand | None) -> Self:
        super()._sized(n, estimand)
        require_values(self, self.rank or 2, n, 2)
        return self

    def _choice(self, n: int, question: Question) -> tuple[float, float]:
        """The factor and the rank. With a factor of 0 the answer is that order statistic."""
        p, side = question.estimand.p, Side.LOWER if question.side is Side.LOWER else Side.UPPER
        rank = rank_needed(n, p, side, question.level)
        if rank > n:
            raise TailError(
                f"{n} values set no limit to p={p:g} on the side of the bulk at this level",
                status="out of reach",
                advice='collect more data, or name a distribution, such as method="normal"',
            )
        if rank >= 1:
            return 0.0, rank
        rank = self.rank or _usual_rank(n, p)
        return _extension_factor(n, rank, p, question.level), rank

    def _calibrate(self, n: int, question: Question, threads: Threads) -> Constants:
        return Constants(tuple(map(float, self._choice(n, question))))

    def _rule(self, n: int, questions: Sequence[Question], constants: Sequence[Constants]) -> Rule:
        choices = [
            known.values or self._choice(n, question)
            for question, known in zip(questions, constants, strict=True)
        ]
        table = np.array(choices, dtype=float).reshape(-1, 2)
        return HansonKoopmansRule(n, questions, table, self.log, self._support)

    def _curve(self, n: int, side: Side, level: float) -> Curve:
        return HansonKoopmansCurve(
            self._rule(n, (), ()),
            side,
            level,
            ranks=[self.rank or _usual_rank(n, p) for p in (0.5, _A_BASIS)],
            change=_A_BASIS * (1 + 1e-9),
            gauss=_gauss_rule(),
        )


@lru_cache
def _gauss_rule() -> Floats:
    """On [0, 1]. tests/methods/test_exceedance.py checks that these points are enough."""
    points, weights = np.polynomial.legendre.leggauss(64)
    return np.array([(1 + points) / 2, weights / 2])


def _usual_rank(n: int, p: float) -> int:
    if p <= _A_BASIS * (1 + 1e-9):
        return n
    return _HANDBOOK_RANKS[n - 2] if n <= 28 else round(_RANK_PER_ROOT_N * sqrt(n))


@lru_cache(maxsize=1024)
def _extension_factor(n: int, rank: int, p: float, level: float) -> float:
    """The factor that is exact for an exponential tail, which is the worst of the class.

    The tail probability u of the value at `rank` has a beta distribution. Given u > p, the bound
    falls short if none of the values further out has a probability below u (p / u)^(1 / k).
    """
    with importing:
        from scipy import integrate, optimize, special

    def short(share: float, inverse: float) -> float:
        u = special.betaincinv(rank, n - rank + 1, share)
        return float((-np.expm1(inverse * log(p / u))) ** (rank - 1)) if u > p else 0.0

    def excess(log_factor: float) -> float:
        start = special.betainc(rank, n - rank + 1, p)
        found = integrate.quad(
            short, start, 1, args=(exp(-log_factor),), epsabs=0, epsrel=1e-9, full_output=True
        )
        return float(found[0] / (1 - level) - 1)

    return 1.0 if excess(0.0) <= 0 else exp(optimize.brentq(excess, 0.0, 60.0, xtol=1e-12))

"""The profile-likelihood interval: the fixed-k ratio with its large-sample critical value."""

from dataclasses import dataclass
from typing import ClassVar

from tailcore._base.forking import importing
from tailcore._base.question import Constants, Question, Side
from tailcore._base.threads import Threads
from tailcore._core.inverse import Curve
from tailcore._core.papers import RatioCurve
from tailcore._methods.likelihood import SIGNS, LikelihoodMethod

_SMALLEST_MISS = 1e-9  # six standard errors, far past where the approximation means anything


@dataclass(frozen=True)
class ProfileLikelihood(LikelihoodMethod):
    """Peaks over a threshold, ``"profile"``: a Poisson number of generalised Pareto excesses.

    The threshold is the value after the `k` most extreme. Bounds come from the chi-squared
    approximation to the likelihood ratio, so there is nothing to simulate, and the level is only
    approximate: with `k` of 10, a 95% interval can cover as little as 85%. `FixedK` mends that.

    Parameters
    ----------
    k : int, optional
        How many excesses to fit, from 5 to 10,000. The default is that of `FixedK`.
    xi_range : (float, float)
        The shapes to allow for, above -1 and up to 2; below 1 for a shortfall or expected maximum.

    References
    ----------
    Müller and Wang (2017), Fixed-k asymptotic inference about tail properties, section 3, who
    follow Davison and Smith (1990).

    Examples
    --------
    >>> import numpy as np, tailcore as tc
    >>> x = -np.log((np.arange(2000) + 0.5) / 2000)  # exponential scores
    >>> low, high = tc.interval(x, 0.001, method=tc.ProfileLikelihood(200))
    >>> bool(low < -np.log(0.001) < high)
    True
    """

    _max_k: ClassVar[int] = 10_000
    _extra_values: ClassVar[int] = 1

    def _calibrate(self, n: int, question: Question, threads: Threads) -> Constants:
        with importing:
            from statistics import NormalDist  # slow to import, and needed only here

        miss = (1 - question.level) / (2 if question.side is Side.BOTH else 1)
        if min(miss, 1 - miss) < _SMALLEST_MISS * 0.999:
            raise ValueError(
                f"confidence_level={question.level!r} is too extreme for {self}: each side must "
                "miss with a probability between 1e-9 and 1 - 1e-9"
            )
        root = -NormalDist().inv_cdf(miss)
        return Constants((root * abs(root) / 2,))

    def _curve(self, n: int, side: Side, level: float) -> Curve:
        (sign,) = SIGNS[side]
        return RatioCurve(self._size, self._depth(n, None), self.xi_range, n=n, sign=sign)

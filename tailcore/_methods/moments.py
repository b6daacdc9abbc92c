"""The Hill, moment and invariant moment estimators."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from math import ceil, inf, log, sqrt
from typing import ClassVar, Literal, Self

import numpy as np

from tailcore._base import cache, checks
from tailcore._base.forking import importing
from tailcore._base.question import Constants, Estimand, Question, Side
from tailcore._base.threads import Threads, block_size
from tailcore._base.types import Floats
from tailcore._core.inverse import Curve
from tailcore._core.papers import (
    KNOT_COUNT,
    Draws,
    Estimator,
    MomentCurve,
    MomentParameters,
    MomentRule,
)
from tailcore._core.runtime import Rule
from tailcore._methods import sizes
from tailcore._methods.base import Method, require_in_tail, require_values
from tailcore._methods.nodes import Node, weighted_nodes

MAX_K = 100_000
_TRIALS = 20_000  # for a standard error of the coverage of 0.2 points at a level of 90%
_MAX_TRIALS = 1_000_000  # each keeps about 300 bytes in the cache
_LONGEST_STEP = 0.65  # between nodes, in log n; tests/methods/test_nodes.py measures the error
_FEWEST_MISSES = 10  # with fewer trials beyond a quantile, that quantile is mostly noise


@dataclass(frozen=True)
class ExcessMethod(Method):
    """What the three share: k excesses, and by default intervals from a limiting normal law."""

    k: int | None = None
    _: KW_ONLY
    xi_range: tuple[float, float] | None = None

    _smallest: ClassVar[int] = 2

    def __post_init__(self) -> None:
        self._check_whole("k", self._smallest, MAX_K)
        if self.xi_range is None:
            return
        if np.shape(self.xi_range) != (2,):
            raise TypeError(f"xi_range={self.xi_range!r} is not a pair: pass, say, (-0.5, 0.5)")
        low, high = (checks.real("xi_range", end) for end in self.xi_range)
        if not -inf < low <= high < inf:
            raise ValueError(f"xi_range={self.xi_range!r} must be finite, with the lower end first")
        object.__setattr__(self, "xi_range", (low, high))

    @property
    @abstractmethod
    def _estimator(self) -> Estimator: ...

    def _default_k(self, n: int, estimand: Estimand | None) -> int:
        # Past half of the sample the threshold nears its other end, where these fits are absurd.
        most = max(n // 2, 0 if estimand is None else ceil(n * estimand.p))
        usual = sizes.size_for(sizes.MOMENT, n, estimand)
        return max(self._smallest, min(MAX_K, n - 1, most, usual))

    def _sized(self, n: int, estimand: Estimand | None) -> Self:
        k = self.k or self._default_k(n, estimand)
        sized = replace(self, k=k)
        require_values(sized, k + 1, n, self._smallest + 1)
        require_in_tail(sized, k, n, estimand)
        return sized

    def _depth(self, n: int, question: Question | None) -> int:
        assert self.k is not None
        return self.k + 1

    def _calibrate(self, n: int, question: Question, threads: Threads) -> Constants:
        with importing:
            from statistics import NormalDist

        z = NormalDist().inv_cdf(question.level)
        return Constants((-z if question.side is Side.LOWER else z,))

    def _fitting(self) -> tuple[Estimator, int, float, float]:
        assert self.k is not None
        return self._estimator, self.k, *(self.xi_range or (-inf, inf))

    def _rule(
        self, n: int, questions: Sequence[Question], constants: Sequence[Constants]
    ) -> MomentRule:
        return MomentRule(*self._fitting(), n=n, questions=questions, constants=constants)

    def _curve(self, n: int, side: Side, level: float) -> Curve:
        return MomentCurve(self._rule(n, (), ()), side)

    def _parameters(self, n: int) -> tuple[tuple[str, ...], Rule]:
        return ("threshold", "scale", "xi"), MomentParameters(*self._fitting())


@dataclass(frozen=True)
class Hill(ExcessMethod):
    """Hill's tail index with Weissman's quantile, ``"hill"``: for positive, power-law data.

    Its intervals are the classical limiting ones, and can undercover badly. At n = 250, a 95%
    interval on k = 10 covers the 0.02 quantile about two times in three, and on k = 50 it never
    covers a far quantile of the normal. Answers depend on where zero is.

    Parameters
    ----------
    k : int, optional
        How many excesses over the (k+1)th value to use, from 1 to 100,000.
    xi_range : (float, float), optional
        Hold the fitted xi within this range.

    References
    ----------
    Müller and Wang (2017), Fixed-k asymptotic inference about tail properties, section 3.

    Examples
    --------
    The true value is ``1e-4 ** -0.25 = 10``.

    >>> import numpy as np, tailcore as tc
    >>> x = ((np.arange(1000) + 0.5) / 1000) ** -0.25
    >>> round(tc.estimate(x, 1e-4, method=tc.Hill(100)), 1)
    10.0
    """

    _smallest: ClassVar[int] = 1
    _asymptotic: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.xi_range is not None and self.xi_range[1] <= 0:
            raise ValueError(
                f"xi_range={self.xi_range!r} holds no heavy tail, and Hill's estimator fits no "
                'other: raise the upper end, or use method="moment"'
            )

    @property
    def _estimator(self) -> Estimator:
        return Estimator.HILL

    def _studied_xi(self, n: int) -> tuple[float, float]:
        return 0.25, inf


@dataclass(frozen=True)
class Moment(ExcessMethod):
    """The moment estimator of Dekkers, Einmahl and de Haan, ``"moment"``: for any xi.

    The k + 1 extreme values must share a sign, and answers depend on where zero is. Its intervals
    are the classical limiting ones, and can undercover badly. At n = 250, a 95% interval on
    k = 10 covers the 0.02 quantile about one time in four.

    Parameters
    ----------
    k : int, optional
        How many excesses over the (k+1)th value to use, from 2 to 100,000.
    xi_range : (float, float), optional
        Hold the fitted xi within this range.
    scale : {"dekkers", "de-haan-ferreira"}
        The estimate of the tail's scale: that of the original paper, or the later one that
        Müller and Wang compare, which is less biased when k is a large share of n.

    References
    ----------
    Vermaat, Does and Steerneman, A modified quantile estimator using extreme-value theory with
    applications, section 2.

    Müller and Wang (2017), Fixed-k asymptotic inference about tail properties, section 3.

    Examples
    --------
    >>> import numpy as np, tailcore as tc
    >>> x = np.arange(1, 1000) / 1000
    >>> round(tc.estimate(x, 0.01, method=tc.Moment(20)), 2)
    0.99
    """

    _: KW_ONLY
    scale: Literal["dekkers", "de-haan-ferreira"] = "dekkers"

    _asymptotic: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.choice("scale", self.scale, ("dekkers", "de-haan-ferreira"))

    @property
    def _estimator(self) -> Estimator:
        return Estimator.DEKKERS if self.scale == "dekkers" else Estimator.DE_HAAN_FERREIRA


@dataclass(frozen=True)
class InvariantMoment(ExcessMethod):
    """The moment estimator freed of location, ``"invariant-moment"``: for data of any sign.

    Its bounds are calibrated by simulation, and hold their level on every generalised Pareto tail
    in `xi_range`. The fitted xi is always below 0.5, so estimates run low on very heavy tails.

    Parameters
    ----------
    k : int, optional
        How many excesses over the (k+1)th value to use, from 2 to 100,000.
    xi_range : (float, float)
        The tails on which bounds must hold, from -1 (the uniform) to below 1. A narrower range
        gives tighter bounds. It does not affect estimates.
    trials, seed : int
        Of the calibration: at most 1,000,000 trials.

    References
    ----------
    Vermaat, Does and Steerneman, A modified quantile estimator using extreme-value theory with
    applications, theorem 1.

    Examples
    --------
    >>> import numpy as np, tailcore as tc
    >>> x = np.arange(1, 1000) / 1000 - 5
    >>> round(tc.estimate(x, 0.01, method=tc.InvariantMoment(20), tail="lower"), 2)
    -4.99
    """

    _: KW_ONLY
    xi_range: tuple[float, float] = (-1.0, 0.5)
    trials: int = _TRIALS
    seed: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.xi_range is None or not (self.xi_range[0] >= -1 and self.xi_range[1] < 1):
            raise ValueError(
                f"xi_range={self.xi_range!r} is out of range: pass a range from -1 to below 1"
            )
        self._check_whole("trials", 100, _MAX_TRIALS, optional=False)
        self._check_simulation()

    @property
    def _estimator(self) -> Estimator:
        return Estimator.INVARIANT

    def _draws(self, k: int, threads: Threads) -> Draws:
        def draw() -> Draws:
            draws = Draws(k, _shapes(*self.xi_range), trials=self.trials, seed=self.seed)
            threads.run(draws.blocks, block_size(draws.block_cost), draws.fill)
            return draws

        return cache.simulations.get(replace(self, k=k), draw)

    def _calibrate(self, n: int, question: Question, threads: Threads) -> Constants:
        """The weighted mean of the constants at the nodes around this sample."""
        rarer = min(question.level, 1 - question.level)
        if self.trials * rarer < _FEWEST_MISSES * (1 - 1e-9):
            raise ValueError(
                f"confidence_level is too extreme for {self}: it needs "
                f"trials={ceil(_FEWEST_MISSES / rarer - 1e-6)} or more, of at most {_MAX_TRIALS}"
            )
        assert self.k is not None
        # The constants bend most for few excesses and for targets near the threshold, and the
        # error of interpolation, which falls as the square of the step, must stay below the noise.
        reach = log(self.k / (n * question.estimand.p))
        step = min(_LONGEST_STEP, reach / 8, self.k / 25) * min(1, _TRIALS / self.trials) ** 0.25
        nodes = weighted_nodes(
            Node(n, (self.k,)),
            [lambda n: (self._default_k(n, question.estimand),)],
            per_decade=4,
            longest_step=step,
            # Every node draws the same random numbers, so negative weights add no noise.
            fewest=True,
        )
        values, error = np.zeros(1 + 2 * KNOT_COUNT), 0.0
        for node, weight in nodes:
            key = ("invariant moment", self.xi_range, self.trials, self.seed, node, question)
            found = cache.calibrations.get(key, partial(self._simulate, node, question, threads))
            values += weight * np.array(found.values)
            error += weight * found.standard_error
        # A negative weight could put two close knots out of order.
        values[1 : 1 + KNOT_COUNT] = np.maximum.accumulate(values[1 : 1 + KNOT_COUNT])
        return Constants(tuple(values.tolist()), error)

    def _simulate(self, node: Node, question: Question, threads: Threads) -> Constants:
        """A parametric bootstrap, then one shift that makes up its worst shortfall in coverage.

        The bootstrap's offset at a fitted xi is that of the tail which gives this xi as its
        median. Only every other tail is a knot, so the shift also checks between the knots.
        """
        (kind, p), side, level = question
        draws, sign = self._draws(node.sizes[0], threads), -1.0 if side is Side.LOWER else 1.0

        def shared() -> tuple[Floats, Floats]:
            medians = [_quantile(row, 0.5) for row in draws.fitted[::2]]
            return draws.thresholds(node.n), np.maximum.accumulate(medians)

        key = ("moment thresholds", self.xi_range, self.trials, self.seed, node)
        thresholds, knots = cache.simulations.get(key, shared)
        errors = np.empty_like(draws.fitted)

        def find_errors(row: int, _: int) -> None:
            draws.errors(row, n=node.n, thresholds=thresholds, kind=kind, p=p, out=errors[row])
            errors[row] *= sign

        threads.run(len(errors), 1, find_errors)
        offsets = np.array([_quantile(row, level) for row in errors[::2]])
        for index, row in enumerate(errors):
            draws.subtract_offsets(index, knots=knots, offsets=offsets, errors=row)
        shifts = [_quantile(row, level) for row in errors]
        worst, spread = errors[np.argmax(shifts)], sqrt(level * (1 - level) / self.trials)
        low, high = (_quantile(worst, level + step) for step in (-spread, spread))
        values = (sign * max(shifts), *knots.tolist(), *(sign * offsets).tolist())
        return Constants(values, (high - low) / 2)


def _shapes(low: float, high: float) -> Floats:
    """The true xi of the simulated tails: the knots, with one more between each two."""
    # Closest at the heavy end, where the estimator's bias changes fastest.
    knots = high - (high - low) * np.linspace(1, 0, KNOT_COUNT) ** 1.75
    if low < 0 < high:
        knots[1 + np.argmin(np.abs(knots[1:-1]))] = 0.0  # the estimate has a kink there
    return np.interp(np.arange(2 * KNOT_COUNT - 1) / 2, np.arange(KNOT_COUNT), knots)


def _quantile(values: Floats, level: float) -> float:
    """The order statistic that a fresh draw stays below with at least this probability."""
    rank = min(len(values), ceil(level * (len(values) + 1))) - 1
    return float(np.partition(values, rank)[rank])

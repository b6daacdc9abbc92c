"""The exponential and quadratic tails after a power transformation, alone or pooled."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from math import fsum
from typing import ClassVar, Self

import numpy as np

from tailcore._base.question import Constants, Estimand, Question, Side
from tailcore._base.reporting import TailError
from tailcore._base.statuses import STATUS_CODES
from tailcore._base.threads import Threads, block_size
from tailcore._base.types import Floats, Integers
from tailcore._core import papers
from tailcore._core.inverse import Curve
from tailcore._core.runtime import Rule
from tailcore._data.extremes import Extremes
from tailcore._methods import sizes
from tailcore._methods.base import Method, require_values
from tailcore._methods.likeness import shapes_differ
from tailcore._methods.nodes import Node
from tailcore._methods.power_calibration import TRIALS, PoolSimulation, SingleSimulation, Size
from tailcore._methods.quadratic import MAX_M, PolynomialTail

_SMALLEST_M = 3
_FEWEST_COMPARED = 16  # samples, however long they are
_MOST_TIED = 0.25  # of a sample's spacings; with more, rounding would pass for an odd shape
_MOST_COMPARED = 6000  # extreme values that are read to see whether a pool's samples are alike
_PARAMETERS = ("threshold", "gamma", "a", "b")


@dataclass(frozen=True)
class PowerTransformed(Method):
    """A tail model fitted to the power of the data that is most nearly exponential.

    ``"etp"`` is ``PowerTransformed(ExponentialTail())`` and ``"qtp"`` is
    ``PowerTransformed(QuadraticTail())``. Bounds are exact for any Weibull distribution, up to
    Monte Carlo error. The extreme values must be positive, the answer depends on where zero is,
    and the bounds miss badly on power-law tails. Only quantiles and return levels are given,
    since means do not pass through the transformation.

    Parameters
    ----------
    base : ExponentialTail or QuadraticTail
        The model for the transformed values. Its `m` is the paper's m2.
    m : int, optional
        How many values choose the power, from 3 to 100,000: the paper's m1.
    pooled : bool
        One power for all the slices of `x`, or for a list of samples of any lengths. Samples
        that call for different powers get the doubt ``"shapes differ"``.
    trials : int
        Simulated samples, from 100 to 10,000,000. At the default, the Monte Carlo error of the
        coverage is at most 0.1 points, and 0.06 at a level of 90%.
    seed : int
        The simulation's seed.

    References
    ----------
    Breiman, Stone and Kooperberg (1988), Confidence bounds for extreme quantiles, 2.3 to 2.5.

    Examples
    --------
    >>> import numpy as np, tailcore as tc
    >>> x = np.random.default_rng(0).weibull(2.0, size=(500, 10))
    >>> fit = tc.fit(x, method=tc.PowerTransformed(tc.QuadraticTail(), pooled=True))
    >>> round(float(fit.params["gamma"][0]), 1)
    2.0
    """

    base: PolynomialTail
    m: int | None = None
    _: KW_ONLY
    pooled: bool = False
    trials: int = TRIALS
    seed: int = 0

    _why_no_means: ClassVar[str] = "means do not pass through the transformation"

    def __post_init__(self) -> None:
        if not isinstance(self.base, PolynomialTail):
            raise TypeError(
                f"base={self.base!r} is not a tail model: pass ExponentialTail() or QuadraticTail()"
            )
        if not isinstance(self.pooled, bool | np.bool_):
            raise TypeError(f"pooled={self.pooled!r} is not a flag: pass True or False")
        object.__setattr__(self, "pooled", bool(self.pooled))
        self._check_whole("m", _SMALLEST_M, MAX_M)
        self._check_simulation()

    def _filled_in(
        self, n: int, *, m1: int | None, m2: int | None, estimand: Estimand | None
    ) -> tuple[int, int]:
        """m1 and m2, with the default in place of None."""
        for_power, for_tail = sizes.POWER[self.base._curved, self.pooled]
        if m2 is None:
            usual = min(sizes.size_for(for_tail, n), m1 or n)
            m2 = min(MAX_M, max(usual, self.base._smallest, sizes.size_for({2: 2}, n, estimand)))
        return m1 or max(_SMALLEST_M, m2, sizes.size_for(for_power, n)), m2

    def _sized(self, n: int, estimand: Estimand | None) -> Self:
        m1, m2 = self._filled_in(n, m1=self.m, m2=self.base.m, estimand=estimand)
        sized = replace(self, base=replace(self.base, m=m2), m=m1)
        require_values(sized, max(m1, m2), n, _SMALLEST_M)
        sized.base._sized(n, estimand)
        return sized

    def _size(self, n: int, samples: int = 1) -> Size:
        assert self.m is not None
        return Size(n, self.m, self.base._depth(n, None), samples)

    def _depth(self, n: int, question: Question | None) -> int:
        size = self._size(n)
        return max(size.m1, size.m2)

    def _gamma(self) -> float:
        return papers.OWN_POWER

    def _doubts(self) -> int:
        return 0

    def _calibrate(self, n: int, question: Question, threads: Threads) -> Constants:
        _, m1, m2, _ = self._size(n)
        # The nodes should follow the default sizes where these are the default ones. That is found
        # from the sizes themselves, so that t is the same whether they were given or chosen.
        rules = [
            partial(self._filled_in, m1=for_power, m2=for_tail, estimand=question.estimand)
            for for_power, for_tail in ((None, None), (None, m2), (m1, None))
        ]
        simulation = SingleSimulation(curved=self.base._curved, trials=self.trials, seed=self.seed)
        return simulation.constants(Node(n, (m1, m2)), rules, question, threads)

    def _rule(
        self, n: int, questions: Sequence[Question], constants: Sequence[Constants]
    ) -> papers.PowerRule:
        model = self.base._model(n)
        rule = papers.PowerRule(
            model, m=self._size(n).m1, gamma=self._gamma(), questions=questions, constants=constants
        )
        rule.doubts = self._doubts()
        return rule

    def _curve(self, n: int, side: Side, level: float) -> Curve:
        return papers.PowerCurve(self._rule(n, (), ()), side)

    def _parameters(self, n: int) -> tuple[tuple[str, ...], Rule]:
        rule = papers.PowerParameters(self.base._model(n), self._size(n).m1, self._gamma())
        rule.doubts = self._doubts()
        return _PARAMETERS[: rule.width], rule

    def _studied_xi(self, n: int) -> tuple[float, float]:
        return self.base._studied_xi(n)

    @property
    def _pools(self) -> bool:
        return self.pooled

    def _pooled(self, extremes: Extremes, estimand: Estimand | None, threads: Threads) -> Method:
        if not self.pooled:
            return self
        members = []
        for n, rows in extremes.by_size():
            with suppress(TailError):
                size = self._sized(n, estimand)._size(n)
                held = np.minimum(extremes.held[rows], extremes.depth)
                members.append((size, rows[held >= max(size.m1, size.m2)]))
        key = (self, tuple(size for size, _ in members))
        if key not in extremes.shared:
            gamma, pool = _common_power(extremes.top, members, threads)
            extremes.shared[key] = _InPool(
                self.base, self.m, pooled=True, trials=self.trials, seed=self.seed,
                pool=pool, gamma=gamma, unlike=_powers_differ(extremes.top, members, gamma),
            )  # fmt: skip
        found: Method = extremes.shared[key]
        return found


@dataclass(frozen=True, kw_only=True, repr=False)
class _InPool(PowerTransformed):
    """A pooled method that has seen its samples. `gamma` is None if they have no common power."""

    pool: tuple[Size, ...]
    gamma: float | None
    unlike: bool = False

    def _doubts(self) -> int:
        return STATUS_CODES["shapes differ"] * self.unlike

    def _calibrate(self, n: int, question: Question, threads: Threads) -> Constants:
        if all(size.n != n for size in self.pool):
            # Every sample of this size was unfit for the pool and will fail, so any t will do.
            return Constants((0.0,))
        simulation = PoolSimulation(
            self.pool, curved=self.base._curved, trials=self.trials, seed=self.seed
        )
        return simulation.constants(n, question, threads)

    def _gamma(self) -> float:
        if self.gamma is None:
            raise TailError(
                "the pooled samples are piled at their largest values, by a cap or "
                "by rounding, so no power fits them",
                status="tied",
                advice='choose a larger m, or method="auto"',
            )
        return self.gamma

    def _calibration_key(self) -> object:
        return replace(self, gamma=None, unlike=False)

    def __repr__(self) -> str:
        return repr(
            PowerTransformed(self.base, self.m, pooled=True, trials=self.trials, seed=self.seed)
        )


def _powers_differ(
    top: Floats, members: Sequence[tuple[Size, Integers]], gamma: float | None
) -> bool:
    """Whether the common power leaves the samples' tails unlike.

    In an exponential tail, the running totals of the scaled spacings are uniform order statistics.
    Their sum is each sample's score, and its variance is known.
    """
    if gamma is None or not members:
        return False
    share = _MOST_COMPARED / max(1, sum(size.m1 * len(rows) for size, rows in members))
    share = max(share, _FEWEST_COMPARED / max(1, sum(len(rows) for _, rows in members)))
    scores, variances = [], []
    for size, rows in members:
        # An irrational step picks rows evenly, and falls in with no pattern among them.
        some = top[rows[rows * 2**0.5 % 1 < share], : size.m1]
        with np.errstate(all="ignore"):  # a sample that will fail gives NaN, and is left out
            logs = np.log(np.where(some > 0, some, np.nan) / some[:, :1])
            powers = np.expm1(gamma * logs) / gamma if gamma else logs
            totals = np.cumsum(-np.diff(powers) * np.arange(1, some.shape[1]), axis=1)
            scores.append((totals[:, :-1] / totals[:, -1:] - 0.5).sum(axis=1))
        is_fine = (some[:, 1:] == some[:, :-1]).mean(axis=1) <= _MOST_TIED
        variances.append(is_fine * (size.m1 - 2) / 12)
    return shapes_differ(np.concatenate(scores), np.concatenate(variances))


def _common_power(
    top: Floats, members: Sequence[tuple[Size, Integers]], threads: Threads
) -> tuple[float | None, tuple[Size, ...]]:
    """The pool's power, and the sizes of the samples that are fit to take part."""
    pool: list[Size] = []
    blocks: list[tuple[Integers, int]] = []
    guesses = highest = 0.0
    for size, rows in members:
        if not rows.size:
            continue
        status = np.zeros(len(rows), dtype=np.uint32)
        guess, ratio = papers.screen_for_pool(top, rows, m=size.m1, tail_m=size.m2, status=status)
        guesses, highest, good = guesses + guess, highest + ratio, rows[status == 0]
        step = block_size(100 + 5 * size.m1)
        blocks += [(good[start : start + step], size.m1) for start in range(0, len(good), step)]
        pool += [size._replace(samples=len(good))] * bool(good.size)
    samples = sum(size.samples for size in pool)
    if not samples:
        return 1.0, ()
    if highest <= 2 * samples:
        return None, tuple(pool)

    def total_at(gamma: float) -> list[float]:
        totals = np.empty((len(blocks), 3))

        def add(index: int, _: int) -> None:
            totals[index] = papers.total_ratio(top, *blocks[index], gamma)

        threads.run(len(blocks), 1, add)
        return [fsum(column) for column in totals.T]

    return papers.pooled_root(total_at, samples, guesses / samples), tuple(pool)

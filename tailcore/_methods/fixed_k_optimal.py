"""Müller and Wang's interval of least weighted expected length."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from math import ceil, log, sqrt
from typing import ClassVar

import numpy as np

from tailcore._base import cache, checks
from tailcore._base.question import Constants, Functional, Question, Side
from tailcore._base.reporting import warn
from tailcore._base.threads import Threads, block_size
from tailcore._base.types import Floats
from tailcore._core.papers import GROUP, STREAM, ImportanceSampler, Measure, OptimalRule
from tailcore._core.runtime import Rule
from tailcore._methods import fixed_k_multipliers
from tailcore._methods.fixed_k_multipliers import ALLOWANCE, Solution
from tailcore._methods.likelihood import MIN_H, SIGNS, SimulatedMethod, nodes_around

# The next three were set by judgement. `python -m tests.fixed_k_coverage` measures the coverage
# that they give.
_NODE_STEP = 0.125  # between the reaches that are simulated, on the scale of `nodes_around`
_KNOTS = 17  # shapes between which the multipliers are linear
_FEWEST_MISSES = 100  # the trials that miss must fix all those multipliers
_BENCHMARK_TRIALS = 4096  # the weight they set affects only the length, never the coverage


@dataclass(frozen=True, kw_only=True)
class FixedKOptimal(SimulatedMethod):
    """The fixed-k method of least expected length, ``"fixed-k-optimal"``.

    It makes the assumptions of `FixedK` and has its estimate. Its interval is within 1% of the
    shortest that holds for every shape in `xi_range`, on a weighted average over those shapes. That
    makes it shorter than `FixedK` on light tails and longer on the heaviest, and it is slower.

    A one-sided bound has the least expected distance from the estimate, and never lies on the
    estimate's other side: at levels near or below one half it covers more often than its level.

    Parameters
    ----------
    k : int, optional
        How many of the most extreme values to use, from 5 to 500. The default is that of `FixedK`.
    xi_range : (float, float)
        The shapes to allow for, between -1 and 1.
    trials : int
        Simulated samples behind the multipliers, from 100 to 1,000,000.
    seed : int
        The seed of the simulation.
    weight_xi : float, optional
        Minimise the length at this one shape; coverage still holds over all of `xi_range`. By
        default each shape is weighted by the inverse of the length it would have if it were known.

    References
    ----------
    Müller and Wang (2017), Fixed-k asymptotic inference about tail properties, sections 2.1, 2.3
    and A.1.

    Examples
    --------
    >>> import tailcore as tc
    >>> losses = [105.8, 27.8, 20.6, 19.8, 15.8, 11.8, 11.0, 10.0, 9.2, 8.1]
    >>> once_in_16_years = tc.ReturnLevel(16, rate=10 / 16)
    >>> low, high = tc.interval(losses, once_in_16_years, method="fixed-k-optimal")
    >>> round(low), round(high, -1)
    (14, 140.0)
    """

    weight_xi: float | None = None

    _max_k: ClassVar[int] = 500
    _max_trials: ClassVar[int] = 1_000_000

    def __post_init__(self) -> None:
        super().__post_init__()
        low, high = self.xi_range
        if high >= 1:
            raise ValueError(
                f"xi_range={self.xi_range} reaches 1, where an interval's expected length is "
                "infinite: lower its upper end, or use FixedK"
            )
        if self.weight_xi is not None:
            object.__setattr__(self, "weight_xi", checks.real("weight_xi", self.weight_xi))
            if not low <= self.weight_xi <= high:
                raise ValueError(
                    f"weight_xi={self.weight_xi!r} is out of range: pass a shape within "
                    f"xi_range={self.xi_range}, or None"
                )

    @property
    def _shapes(self) -> Floats:
        """The xi at which coverage is imposed, too close for it to dip between two of them."""
        low, high = self.xi_range
        resolution = 2 / (sqrt(self._size) * log(self._size / MIN_H))
        return np.unique(np.linspace(low, high, max(_KNOTS, ceil((high - low) / resolution) + 1)))

    @property
    def _weighted_shapes(self) -> Floats:
        return self._shapes if self.weight_xi is None else np.array([self.weight_xi])

    def _calibrate(self, n: int, question: Question, threads: Threads) -> Constants:
        """The values: the multipliers' total, the excess length, the multipliers, the weight."""
        self._require_trials(question.level, _FEWEST_MISSES)
        wanted = (question.estimand.functional, question.side, question.level)
        multipliers, log_weight = np.zeros_like(self._shapes), np.zeros_like(self._weighted_shapes)
        excess = error = 0.0
        heaviest = 1.0
        for node, share in nodes_around(self._reach(n, question.estimand), _NODE_STEP):
            solution, weight = cache.calibrations.get(
                ("fixed-k multipliers", self, node, *wanted),
                partial(_Calibrator(self, node, threads).solve, *wanted),
            )
            multipliers += share * solution.multipliers
            heaviest *= solution.multipliers[-1] ** share
            log_weight += share * np.log(weight)
            excess = max(excess, solution.excess_length)
            error += share * solution.relative_error
        # The multiplier of the largest xi grows exponentially with the reach, so it is interpolated
        # in logs. That fails where it is near 0 at one node, and then the linear value is used.
        multipliers[-1] = max(heaviest, 0.95 * multipliers[-1])
        if excess > ALLOWANCE:
            warn(
                f"the bounds of {self} hold, but could be shown to be only within {excess:.1%} of "
                f"the shortest possible, not {ALLOWANCE:.0%}",
                status="not optimal",
                advice="more trials would narrow that",
            )
        total = float(multipliers.sum())
        values = (total, excess, *multipliers.tolist(), *np.exp(log_weight).tolist())
        return Constants(values, total * error)

    def _rule(self, n: int, questions: Sequence[Question], constants: Sequence[Constants]) -> Rule:
        shapes, weighted_shapes = self._shapes, self._weighted_shapes
        answers = []
        for question, (values, _) in zip(questions, constants, strict=True):
            if question.side is Side.ESTIMATE:
                multipliers = weight = Measure([], [])
            elif len(values) == 2 + len(shapes) + len(weighted_shapes):
                multipliers = Measure(shapes, values[2 : 2 + len(shapes)])
                weight = Measure(weighted_shapes, values[2 + len(shapes) :])
            else:
                raise ValueError(f"the calibration does not belong to {self}: calibrate again")
            estimand = (question.estimand.functional, self._reach(n, question.estimand))
            answers += [(*estimand, sign, multipliers, weight) for sign in SIGNS[question.side]]
        return OptimalRule(self._size, self.xi_range, answers)


class _Calibrator:
    """The multipliers and the weight at one node.

    Multipliers are piecewise linear in xi, between knots that crowd the ends of the range, where
    they change fastest. One free mass at each shape would fit the noise of the draws.
    """

    def __init__(self, method: FixedKOptimal, node: float, threads: Threads) -> None:
        self._method, self._reach, self._threads = method, node, threads

    def solve(self, kind: Functional, side: Side, level: float) -> tuple[Solution, Floats]:
        method, shapes = self._method, self._method._shapes
        places = (1 - np.cos(np.linspace(0, np.pi, _KNOTS))) / 2 * (len(shapes) - 1)
        knots = shapes[np.unique(places.round().astype(int))]
        basis = np.array([np.interp(shapes, knots, row) for row in np.eye(len(knots))])
        basis /= basis.sum(axis=1, keepdims=True)

        weighted = method._weighted_shapes
        anchors = knots if method.weight_xi is None else weighted
        lengths = [self._known_shape_length(kind, xi, level) for xi in anchors]
        weight = np.exp(-np.interp(weighted, anchors, np.log(lengths)))
        weight /= len(weight)

        # The ends get extra draws: they have neighbours on one side only, and the most mass.
        proposal = basis.mean(axis=0) + 1 / len(shapes)
        proposal[0] += 0.25
        proposal[-1] += 0.6
        groups = ceil(method.trials / GROUP)
        positions = (np.arange(groups) + 0.5) / groups * proposal.sum()
        sampler = ImportanceSampler(
            method._size,
            method.xi_range,
            (kind, self._reach),
            sign=sum(SIGNS[side]),
            shapes=shapes,
            shape_of_group=np.searchsorted(proposal.cumsum(), positions),
            basis=basis,
            weight=Measure(weighted, weight),
            seed=method.seed,
        )
        table = self._run(sampler, bases=len(basis), shapes=len(shapes), trials=method.trials)
        solution = fixed_k_multipliers.solve(table[:-1], table[-1], level)
        multipliers = np.einsum("b,bj->j", solution.multipliers, basis)
        return solution._replace(multipliers=multipliers), weight

    def _known_shape_length(self, kind: Functional, xi: float, level: float) -> float:
        """The least expected length of an interval, if the shape were known to be xi."""
        method, groups = self._method, np.zeros(_BENCHMARK_TRIALS // GROUP, dtype=int)
        estimand, point = (kind, self._reach), Measure([xi], [1.0])
        sampler = ImportanceSampler(
            method._size,
            (xi, xi),
            estimand,
            sign=0,
            shapes=[xi],
            shape_of_group=groups,
            basis=[[1.0]],
            weight=point,
            seed=method.seed,
        )
        costs = np.sort(self._run(sampler, bases=1, shapes=1, trials=_BENCHMARK_TRIALS)[1])
        # At a more extreme level a handful of draws would decide the length, so it is held back.
        covered = round(min(max(level, 0.05), 0.99) * len(costs))
        return float(costs[:covered].sum() / len(costs))

    def _run(self, sampler: ImportanceSampler, *, bases: int, shapes: int, trials: int) -> Floats:
        table = np.empty((bases + 1, trials))
        block = STREAM * block_size(STREAM * shapes * (60 + self._method._size))
        self._threads.run(trials, block, partial(sampler.fill, table))
        return table

"""Simulated samples from one distribution, on which any number of methods can be tried."""

from collections.abc import Callable
from math import expm1, inf, log1p
from typing import Any, Literal

import numpy as np

import tailcore as tc
from tailcore.study import _arguments as checks
from tailcore.study import _draws, _measures
from tailcore.study._arguments import Floats
from tailcore.study._finite import Population
from tailcore.study._measures import BoundResult, EstimateResult, IntervalResult, Measured
from tailcore.study._population import TailOf, is_layer, true_value
from tailcore.study._progress import Progress, as_progress

_MAX_VALUES = 1 << 27  # a gigabyte
_STEPS = 20  # of a progress bar


class Experiment:
    """Many simulated samples of size `n`, on which to measure a method.

    Only the extreme values are drawn, so the cost does not grow with `n`, and they are kept for
    the next method or target. Experiments with the same `trials`, `samples` and `seed` use the
    same random numbers, so differences between them are more exact than their errors suggest.

    Parameters
    ----------
    distribution : SciPy distribution, Distribution or Population
    n : int
        The size of each sample.
    trials : int
    samples : int
        Samples in each trial. A pooled method pools these; any other takes them one by one.
    tail : {"upper", "lower"}
    rounding : float
        Round the values to multiples of this. The truth stays that of the unrounded values.
    origin : float
        Excess and bias are fractions of the truth's distance from here. Pass the median for a
        distribution whose zero means nothing.
    seed : int
    workers : int
        As for `tailcore.estimate`.
    progress : bool or callable, optional
        True shows a bar on standard error. A function is called with ``(done, total)`` trials.

    Examples
    --------
    The quadratic tail's 90% bound is exact on the exponential, and misses on a power law.

    >>> from scipy import stats
    >>> from tailcore import study
    >>> for distribution in (stats.expon(), stats.t(3)):
    ...     experiment = study.Experiment(distribution, 500, trials=40_000)
    ...     result = experiment.bound(2e-4, method="qt", confidence_level=0.9)
    ...     print(f"{result.coverage.value:.2f} +- {result.coverage.error:.3f}")
    0.90 +- 0.001
    0.77 +- 0.002
    """

    def __init__(
        self,
        distribution: Any,
        n: int,
        *,
        trials: int = 10_000,
        samples: int = 1,
        tail: Literal["upper", "lower"] = "upper",
        rounding: float = 0.0,
        origin: float = 0.0,
        seed: int = 0,
        workers: int = 1,
        progress: bool | Progress | None = None,
    ) -> None:
        self._distribution, self._tail = distribution, tail
        self._one_tail = TailOf(distribution, tail)
        self._n = checks.whole("n", n, 1, checks.MAX_N)
        self._trials = checks.whole("trials", trials, 2, checks.MAX_TRIALS)
        self._samples = checks.whole("samples", samples, 1, _MAX_VALUES)
        self._seed = checks.whole("seed", seed, 0, 2**64 - 1)
        self._rounding = checks.real("rounding", rounding)
        if not 0 <= self._rounding < inf:
            raise ValueError(f"rounding={rounding!r} is out of range: pass a step, or 0 for none")
        self._origin = checks.real("origin", origin)
        if not -inf < self._origin < inf:
            raise ValueError(f"origin={origin!r} is not finite: pass 0, or the median")
        self._workers, self._progress = workers, as_progress(progress)
        self._steps = _STEPS if progress else 1
        self._top = np.empty((self._trials * self._samples, 0))

    def extremes(self, depth: int) -> Floats:
        """The `depth` most extreme values of each sample, in a row, the most extreme first.

        For trying a method of one's own. The samples of one trial are neighbouring rows.
        """
        depth = checks.whole("depth", depth, 1, self._n)
        top = self._top
        if depth > top.shape[1]:
            if len(top) * depth > _MAX_VALUES:
                raise ValueError(
                    f"{len(top)} samples of {depth} extreme values are more than a study holds "
                    f"({_MAX_VALUES}): pass fewer trials, or a method with a smaller m or k"
                )
            # Twice as many are drawn as before, so ever larger sizes seldom need new draws.
            drawn = max(depth, min(2 * top.shape[1], self._n, _MAX_VALUES // len(top)))
            top = _draws.log_odds(self._n, drawn, len(top), self._seed)
            if isinstance(self._distribution, Population):
                top = self._distribution._top(
                    top, n=self._n, sign=self._one_tail.sign, seed=self._seed
                )
            else:
                _draws.to_values(self._one_tail, top)
            top *= self._one_tail.sign
            if self._rounding:
                top = np.round(top / self._rounding) * self._rounding
            top.flags.writeable = False
            self._top = top
        return top[:, :depth]

    def _answers(
        self, function: Callable[..., Any], asked: object, target: Any, method: Any, **options: Any
    ) -> Floats:
        level = options.get("confidence_level", 0.95)
        question: dict[str, Any] = {"side": asked, "confidence_level": level, "tail": self._tail}
        if is_layer(target):  # it may start anywhere in the sample
            top = self.extremes(self._n)
        else:
            top = self.extremes(tc.extremes_needed(self._n, target, method=method, **question))
        options.update(method=method, tail=self._tail, n=self._n, axis=1, workers=self._workers)
        stride = -(-self._trials // self._steps)
        step = 1 if getattr(method, "pooled", False) else stride
        parts = []
        with tc.held_warnings():
            for trial in range(0, self._trials, step):
                if trial % stride == 0:
                    self._progress(trial, self._trials)
                rows = top[trial * self._samples : (trial + step) * self._samples]
                parts.append(np.asarray(function(rows, target, **options)))
        self._progress(self._trials, self._trials)
        answers = np.concatenate(parts, axis=-1)
        return answers.reshape(*answers.shape[:-1], self._trials, self._samples)

    def _truth(self, target: Any) -> Floats:
        return np.asarray(true_value(self._distribution, target, tail=self._tail))[..., None, None]

    def _relative(self, gaps: Floats, truth: Floats, target: Any) -> Floats:
        origin = 0.0 if is_layer(target) else self._origin  # a payment is no level
        with np.errstate(divide="ignore", invalid="ignore"):
            return gaps / np.abs(truth - origin)

    def estimate(self, target: Any, *, method: str | tc.Method = "auto") -> EstimateResult:
        """The bias of `tailcore.estimate` with these arguments."""
        truth = self._truth(target)
        answers = self._answers(tc.estimate, "estimate", target, method)
        sign = 1.0 if is_layer(target) else self._one_tail.sign
        errors = self._relative(sign * (answers - truth), truth, target)
        return EstimateResult(
            _measures.mean(errors), _measures.median(errors), _measures.failed(answers)
        )

    def bound(
        self,
        target: Any,
        *,
        method: str | tc.Method = "auto",
        confidence_level: float = 0.95,
        side: Literal["upper", "lower"] | None = None,
    ) -> BoundResult:
        """The coverage and median excess of `tailcore.bound` with these arguments."""
        truth = self._truth(target)
        answers = self._answers(
            tc.bound, side, target, method, confidence_level=confidence_level, side=side
        )
        usual = "upper" if is_layer(target) else self._tail
        gaps = answers - truth if (side or usual) == "upper" else truth - answers
        excess = _measures.median(self._relative(gaps, truth, target))
        return BoundResult(_measures.mean(gaps >= 0), excess, _measures.failed(answers))

    def interval(
        self, target: Any, *, method: str | tc.Method = "auto", confidence_level: float = 0.95
    ) -> IntervalResult:
        """The coverage and mean length of `tailcore.interval` with these arguments."""
        truth = self._truth(target)
        low, high = self._answers(
            tc.interval, "both", target, method, confidence_level=confidence_level
        )
        coverage = _measures.mean((low <= truth) & (truth <= high))
        return IntervalResult(coverage, _measures.mean(high - low), _measures.failed(low))

    def efficiency(
        self, *, method: str | tc.Method = "auto", confidence_level: float = 0.95
    ) -> Measured:
        """The median excess of the sample's most extreme value, over that of the method's bound.

        Both are bounds at this level for one quantile, that with ``(1 - p)**n = 1 - level``.
        Above 1, the method is the tighter; see `bound` for whether it holds its level.
        """
        level = checks.confidence(confidence_level)
        p = -expm1(log1p(-level) / self._n)
        truth = self._truth(p)
        bounds = self._answers(tc.bound, None, p, method, confidence_level=level)
        gaps = self._one_tail.sign * (
            np.stack([self.extremes(1).reshape(bounds.shape), bounds]) - truth
        )
        return _measures.ratio_of_medians(*gaps)

"""A method's curves over t = -log2(p), each with its constants interpolated between a few nodes.

Default sizes grow with the count expected beyond the target, so the answer jumps where they change.
Each stretch between jumps has its own curve, which is made when a search first comes to it. Its
nodes depend on the method, n and the level alone. tests/methods/test_exceedance.py measures the
error.
"""

from bisect import bisect, insort
from collections.abc import Callable
from contextlib import suppress
from functools import cache as remembered
from math import ceil, inf, log2

import numpy as np
from numpy.typing import NDArray

from tailcore._base import cache
from tailcore._base.question import Estimand, Functional, Question, Side
from tailcore._base.threads import Threads
from tailcore._base.types import Floats
from tailcore._core.inverse import LADDER, Curve, nodes_between
from tailcore._data.extremes import Extremes
from tailcore._engine import engine
from tailcore._methods.base import Method

_FARTHEST = LADDER[-1] + 1.0
_ROUNDING = 1e-12  # in t: a probability on the edge of a stretch has the smaller sizes
# A stretch is cut at these distances in t from its inner end, where the constants bend most.
_CUTS = (0.0, 2.0, inf)
# The nodes are doubled until the series' last terms, in the asinh of a constant, are under _SMALL
# or under this share of the constants' Monte Carlo error.
_SMALL, _SHARE_OF_NOISE = 3e-6, 0.25
_FEWEST_STEPS, _MOST_STEPS = 4, 128


def question_at(method: Method, p: float, side: Side, level: float) -> Question:
    """The question whose answers include the estimate, the prediction or this end, at p."""
    whole = side if side in (Side.ESTIMATE, Side.PREDICT) else Side.BOTH
    questions = engine.questions_for(method, [Estimand(Functional.QUANTILE, p)], whole, level)
    return questions[-1 if side is Side.UPPER else 0]


@remembered
def _to_series(steps: int) -> Floats:
    """The matrix that turns the values at the nodes into Chebyshev coefficients."""
    degrees, halved = np.arange(steps + 1), np.ones(steps + 1)
    halved[[0, -1]] = 0.5
    cosines: Floats = np.cos(np.outer(degrees, degrees) * (np.pi / steps))
    return cosines * np.outer(halved, halved * 2 / steps)


def _last(holds: Callable[[int], bool], start: int, end: int) -> int:
    """The last whole number from `start` towards `end` for which something holds, as at `start`."""
    direction, good, bad = 1 if end >= start else -1, 0, abs(end - start) + 1
    while bad - good > 1:
        trial = min(2 * good + 1, (good + bad) // 2)
        good, bad = (trial, bad) if holds(start + direction * trial) else (good, trial)
    return start + direction * good


class Curves:
    """The curves of one side, for the slices of size n. `known` ascends in t."""

    def __init__(
        self, method: Method, kept: Extremes, n: int, side: Side, level: float, threads: Threads
    ) -> None:
        self._method, self._kept, self._n = method, kept, n
        self._side, self._level, self._threads = side, level, threads
        self._sizes: dict[int, Method | None] = {}
        self.known: list[Curve] = []
        # The inner and outer end of every stretch met so far, and whether it has a curve.
        self._stretches: list[tuple[float, float, bool]] = [(-inf, 1.0 - _ROUNDING, False)]

    def extend_to(self, t: Floats) -> NDArray[np.bool_]:
        """Makes the curves that cover these t, and says which t have one."""
        distinct, covered = np.unique(t), []
        for each in distinct.tolist():
            _, outer, curved = self._stretches[bisect(self._stretches, (each, inf)) - 1]
            covered.append(curved if each < outer else self._add(each))
        return np.array(covered, dtype=bool)[np.searchsorted(distinct, t)]

    def _sized(self, half_counts: int) -> Method | None:
        """Sizes change only where the count n p passes a multiple of one half."""
        if half_counts not in self._sizes:
            estimand = Estimand(Functional.QUANTILE, half_counts / (2 * self._n))
            self._sizes[half_counts] = None
            with suppress(ValueError):
                self._sizes[half_counts] = self._method._sized(self._n, estimand)
        return self._sizes[half_counts]

    def _edge(self, half_counts: int) -> float:
        return log2(2 * self._n / half_counts) - _ROUNDING if half_counts else _FARTHEST

    def _add(self, t: float) -> bool:
        n = self._n
        at = min(max(ceil(2 * n * 2.0**-t) - 1, 1), n)
        while self._edge(at) > t:
            at += 1
        while self._edge(at - 1) <= t:
            at -= 1
        sized = self._sized(at)
        if sized == self._sized(n):  # as it is for every p if the caller chose the sizes
            inner = self._edge(n)
        else:
            inner = self._edge(_last(lambda each: self._sized(each) == sized, at, n))
        outer = self._edge(_last(lambda each: self._sized(each) == sized, at, 1) - 1)
        cuts = [inner + cut for cut in _CUTS]
        place = bisect(cuts, t)
        inner, outer = cuts[place - 1], min(cuts[place], outer)
        curve = None if sized is None else self._curve(at, inner, outer)
        insort(self._stretches, (inner, outer, curve is not None))
        if curve is not None:
            insort(self.known, curve, key=lambda each: each.inner)
        return curve is not None

    def _curve(self, half_counts: int, inner: float, outer: float) -> Curve | None:
        """None if anything is refused. The engine then meets the refusal, and words it."""
        n, threads = self._n, self._threads
        question = question_at(self._method, half_counts / (2 * n), self._side, self._level)
        try:
            pooled = self._method._pooled(self._kept, question.estimand, threads)
            sized = pooled._sized(n, question.estimand)
            curve = sized._curve(n, self._side, question.level)
            if curve is None or curve.depth > self._kept.depth:
                return None
            key = ("curve", sized._calibration_key(), n, question[1:], inner, outer)
            series = np.empty((0, 1))
            if self._side is not Side.ESTIMATE and curve.calibrated:
                series = cache.calibrations.get(
                    key, lambda: self._series(sized, question, inner, outer)
                )
        except ValueError:
            return None
        curve.cover(inner, outer, series)
        return curve

    def _series(self, sized: Method, question: Question, inner: float, outer: float) -> Floats:
        _, side, level = question

        def calibrate(nodes: list[float]) -> tuple[Floats, float]:
            """The asinh of the constants, a column for each node, and their largest error."""
            questions = [
                Question(Estimand(Functional.QUANTILE, 2.0**-t), side, level) for t in nodes
            ]
            found = [sized._calibrate(self._n, each, self._threads) for each in questions]
            noise = max(error / (1 + values[0] ** 2) ** 0.5 for values, error in found)
            return np.arcsinh([each.values for each in found]).T, noise

        steps = _FEWEST_STEPS
        values, noise = calibrate(nodes_between(inner + _ROUNDING, outer, steps))
        if (values == values[:, :1]).all():
            return values[:, :1].copy()
        while True:
            series = values @ _to_series(steps)
            # One term can be small by chance, so the one before it counts too, for a quarter.
            before, last = np.abs(series[:, -2:]).max(axis=0).tolist()
            if max(before / 4, last) <= max(_SMALL, _SHARE_OF_NOISE * noise):
                return series
            if steps == _MOST_STEPS:
                raise ValueError("the constants are not smooth in p")
            steps, earlier, values = 2 * steps, values, np.empty((len(values), 2 * steps + 1))
            values[:, ::2] = earlier
            values[:, 1::2], _ = calibrate(nodes_between(inner, outer, steps)[1::2])

"""The base of the methods that standards name, which fit a distribution to the whole sample."""

from dataclasses import dataclass, field
from math import inf
from typing import ClassVar, Self

from tailcore._base.question import Constants, Estimand, Question
from tailcore._base.reporting import TailError
from tailcore._base.threads import Threads
from tailcore._core.runtime import Rule
from tailcore._methods.base import Method


@dataclass(frozen=True)
class WholeSample(Method):
    """A subclass's `_rule` gives the parameters, in the order of `_names`, if nothing is asked."""

    _support: tuple[float, float] = field(default=(-inf, inf), init=False, repr=False)

    _names: ClassVar[tuple[str, ...]]
    _fewest: ClassVar[int] = 2
    _models_bulk: ClassVar[bool] = True
    _reads_order: ClassVar[bool] = True

    def _with_support(self, low: float, high: float) -> Self:
        return self._knowing("_support", (low, high))

    def _sized(self, n: int, estimand: Estimand | None) -> Self:
        if n < self._fewest:
            raise TailError(
                f"the fit needs {self._fewest} values and the sample has {n}",
                status="too short",
                advice="collect more data",
            )
        return self

    def _depth(self, n: int, question: Question | None) -> int:
        return n

    def _calibrate(self, n: int, question: Question, threads: Threads) -> Constants:
        return Constants()

    def _parameters(self, n: int) -> tuple[tuple[str, ...], Rule]:
        return self._names, self._rule(n, (), ())

    def _studied_xi(self, n: int) -> tuple[float, float]:
        return -inf, inf

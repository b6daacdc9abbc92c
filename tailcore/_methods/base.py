"""What a method provides. Its underscored members are for the facade, not for users."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, ClassVar, Self

from tailcore import _checks
from tailcore._status import Unfit

if TYPE_CHECKING:
    from tailcore._core.rule import Rule
    from tailcore._extremes import Extremes
    from tailcore._question import Aim, Constants, Question
    from tailcore._work import Work


class Method(ABC):
    """The base of the method objects, for type annotations and `isinstance`.

    Methods are frozen, hashable dataclasses. A size left at None is chosen from the sample size
    and the target, never from the values.
    """

    # True: an interval is two one-sided bounds, and the method is never asked for Side.BOTH.
    _equal_tailed: ClassVar[bool] = True

    @abstractmethod
    def _sized(self, n: int, aim: Aim | None) -> Self:
        """A copy with its sizes filled in. The members below are called on that copy.

        Raises Unfit if samples of this size will not do, and ValueError if no sample would.
        """

    @abstractmethod
    def _depth(self, n: int, question: Question | None) -> int:
        """How many extreme values the question needs; for None, the parameters. May raise Unfit."""

    @abstractmethod
    def _calibrate(self, n: int, question: Question, work: Work) -> Constants:
        """The costly part of a bound, which the facade caches and saves. Estimates have none."""

    @abstractmethod
    def _rule(self, n: int, questions: Sequence[Question], constants: Sequence[Constants]) -> Rule:
        """The kernel that answers these questions in order. Cheap, and free of simulation."""

    @abstractmethod
    def _parameters(self, n: int) -> tuple[tuple[str, ...], Rule]:
        """The names of the fitted parameters, and the kernel that gives them.

        One named "threshold" is a location, and changes sign with the tail.
        """

    @property
    def _pools(self) -> bool:
        """Whether the slices of a batch share something, so that `_pooled` must see them all."""
        return False

    def _pooled(self, extremes: Extremes, aim: Aim | None, work: Work) -> Method:
        """The method to apply to each slice, given what all the slices share."""
        return self

    def _calibration_key(self) -> object:
        """What identifies this method's constants in the cache."""
        return self

    def _check_whole(self, field: str, low: int, high: int, *, optional: bool = True) -> None:
        """For `__post_init__`: checks a field and stores it as a plain int."""
        value = getattr(self, field)
        if value is not None or not optional:
            object.__setattr__(self, field, _checks.whole(field, value, low, high))

    def _check_simulation(self) -> None:
        self._check_whole("trials", 100, _checks.MAX_TRIALS, optional=False)
        self._check_whole("seed", 0, 2**64 - 1, optional=False)


def require_values(method: Method, needed: int, n: int, smallest: int) -> None:
    """Refuses a sample with fewer than `needed` values; `smallest` is the least any size needs."""
    if n < needed:
        mend = (
            "choose a smaller size, or leave it at None"
            if n >= smallest
            else 'collect more data (method="et" works from 2 values)'
        )
        raise Unfit("too short", f"{method} needs {needed} values and the sample has {n}; {mend}")


def require_in_tail(method: Method, size: int, n: int, aim: Aim | None) -> None:
    """Refuses a target below the values that are fitted: a tail model says nothing of the bulk."""
    if aim is not None and n * aim.p > size * (1 + 1e-12):
        raise Unfit(
            "out of reach",
            f"about {n * aim.p:.6g} of {n} values lie beyond the target (p={aim.p:g}), but "
            f'{method} models only the most extreme {size}; choose a larger size, or method="auto"',
        )

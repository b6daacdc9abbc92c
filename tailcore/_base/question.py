"""What the facade asks of a method. By now the tail is always the upper one."""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

from tailcore._base import checks


class Functional(IntEnum):
    """Which property of the distribution is wanted."""

    QUANTILE = 0
    SHORTFALL = 1
    EXPECTED_MAX = 2
    LAYER = 3


class Side(IntEnum):
    ESTIMATE = 0
    UPPER = 1
    LOWER = 2
    BOTH = 3  # two answers: low, then high
    PREDICT = 4  # the level that the next observation passes, allowing for the fit's uncertainty


def side_of(side: object, sign: float, *, allow_both: bool = False) -> Side:
    """The user's side, which is in x's units, as a side of the upper tail."""
    if side is None:
        return Side.UPPER
    name = checks.choice("side", side, ("upper", "lower", "both")[: 2 + allow_both])
    if name == "both":
        return Side.BOTH
    return Side.UPPER if (name == "upper") == (sign > 0) else Side.LOWER


class Estimand(NamedTuple):
    """One target. For the expected maximum of N values, p is 1 / N."""

    functional: Functional
    p: float


class Question(NamedTuple):
    """`level` is the confidence level of a bound or interval, and 0.5 for an estimate."""

    estimand: Estimand
    side: Side
    level: float = 0.5

    @property
    def below(self) -> float:
        """For a one-sided bound: the probability that the truth lies below it."""
        return 1 - self.level if self.side is Side.LOWER else self.level


def are_layers(questions: Sequence[Question | None]) -> bool:
    """Layers are never asked for together with other targets."""
    first = questions[0] if questions else None
    return first is not None and first.estimand.functional is Functional.LAYER


class Constants(NamedTuple):
    """All that a question's calibration found, and all that a saved calibration must keep.

    `values[0]`, if any, is shown as the critical value; `standard_error` is its Monte Carlo error.
    """

    values: tuple[float, ...] = ()
    standard_error: float = 0.0

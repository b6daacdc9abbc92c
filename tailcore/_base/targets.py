"""What to estimate: the target classes, and their reduction to a kind and a probability."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import inf
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from tailcore._base import checks
from tailcore._base.question import Estimand, Functional
from tailcore._base.types import PublicClass

_SMALLEST_P = 1e-100  # far past any use, and safe from overflow in every kernel


def _probability(value: object) -> float:
    p = checks.real("p", value)
    if _SMALLEST_P <= p <= 0.5:
        return p
    if 0.5 < p < 1:
        advice = f'did you mean {1 - p:.12g}? For small values, also pass tail="lower"'
    elif 1 < p < inf:
        advice = f"for a return period, pass ReturnLevel({p:g})"
        advice += f"; for that percentile, {1 - p / 100:.12g}" if 50 < p < 100 else ""
    else:
        advice = "pass, say, 0.001"
    raise ValueError(
        f"p={p!r} is out of range: p is the probability of lying beyond the answer, from "
        f"{_SMALLEST_P:g} to 0.5; {advice}"
    )


def _frozen(values: object, check: Callable[[object], Any]) -> Any:
    """A checked number, or nested tuples of them: hashable, whatever array it came from."""
    if isinstance(values, str | bytes) or np.ndim(values) == 0:  # type: ignore[arg-type]
        return check(values)
    return tuple(_frozen(value, check) for value in np.asarray(values, dtype=object))


@dataclass(frozen=True)
class Quantile(metaclass=PublicClass):
    """The value exceeded with probability `p`. A bare number is short for this.

    Parameters
    ----------
    p : float or array_like
        The tail probability, at most 0.5: 0.001 for the 99.9th percentile.
    """

    p: ArrayLike

    def __post_init__(self) -> None:
        object.__setattr__(self, "p", _frozen(self.p, _probability))


@dataclass(frozen=True)
class ReturnLevel(metaclass=PublicClass):
    """The value exceeded once in each `period`, on average.

    Parameters
    ----------
    period : float or array_like
        The return period, in any unit of time.
    rate : float
        Observations in one unit of time: 1 for annual maxima and years, 365.25 for daily values.

    Examples
    --------
    >>> import tailcore as tc
    >>> tc.ReturnLevel(100, rate=2).p
    0.005
    """

    period: ArrayLike
    rate: float = 1.0

    def __post_init__(self) -> None:
        rate = checks.real("rate", self.rate)
        if not 0 < rate < inf:
            raise ValueError(f"rate={rate!r} must be positive: pass the observations per unit time")

        def check(value: object) -> float:
            period = checks.real("period", value)
            if not 1 < period * rate <= 1 / _SMALLEST_P:
                raise ValueError(
                    f"period={period!r} is out of range: at rate={rate:g} it must be finite and "
                    f"longer than the time between observations, {1 / rate:g}"
                )
            return period

        object.__setattr__(self, "rate", rate)
        object.__setattr__(self, "period", _frozen(self.period, check))

    @property
    def p(self) -> Any:
        """The tail probability of one observation, ``1 / (period * rate)``."""
        p = 1 / (np.asarray(self.period, dtype=float) * self.rate)
        return p if p.ndim else float(p)


@dataclass(frozen=True)
class Shortfall(metaclass=PublicClass):
    """The mean of the values beyond a quantile: expected shortfall, tail conditional expectation.

    Parameters
    ----------
    p : float, array_like or ReturnLevel
        The quantile's tail probability.
    """

    p: ArrayLike | ReturnLevel

    def __post_init__(self) -> None:
        if isinstance(self.p, Quantile):
            object.__setattr__(self, "p", self.p.p)
        elif not isinstance(self.p, ReturnLevel):
            object.__setattr__(self, "p", _frozen(self.p, _probability))


@dataclass(frozen=True)
class ExpectedMax(metaclass=PublicClass):
    """The expected largest of `size` observations; for the lower tail, the expected smallest.

    Parameters
    ----------
    size : int or array_like
        At least 2.
    """

    size: ArrayLike

    def __post_init__(self) -> None:
        size = _frozen(self.size, lambda value: checks.whole("size", value, 2, 10**100))
        object.__setattr__(self, "size", size)


TargetObject: TypeAlias = Quantile | ReturnLevel | Shortfall | ExpectedMax
Target: TypeAlias = ArrayLike | TargetObject | Sequence[TargetObject | float]


def as_estimands(target: object) -> tuple[list[Estimand], tuple[int, ...]]:
    """The targets in a flat list, and the shape that they came in."""
    if isinstance(target, float):
        return [Estimand(Functional.QUANTILE, _probability(target))], ()
    if isinstance(target, list | tuple) and any(isinstance(one, TargetObject) for one in target):
        parts = [as_estimands(one) for one in target]
        if len({shape for _, shape in parts}) > 1:
            raise ValueError("the targets in a list differ in shape: ask for them separately")
        return [estimand for estimands, _ in parts for estimand in estimands], (
            len(parts),
            *parts[0][1],
        )
    if isinstance(target, ExpectedMax):
        kind, p = Functional.EXPECTED_MAX, 1 / np.asarray(target.size, dtype=float)
    elif isinstance(target, Shortfall):
        kind, p = (
            Functional.SHORTFALL,
            target.p.p if isinstance(target.p, ReturnLevel) else target.p,
        )
    elif isinstance(target, Quantile | ReturnLevel):
        kind, p = Functional.QUANTILE, target.p
    else:
        try:
            kind, p = Functional.QUANTILE, _frozen(target, _probability)
        except TypeError:
            raise TypeError(
                f"target={target!r} is not a target: pass a tail probability, an array of them, "
                "or a Quantile, ReturnLevel, Shortfall or ExpectedMax"
            ) from None
    probabilities = np.asarray(p, dtype=float)
    return [Estimand(kind, one) for one in probabilities.ravel().tolist()], probabilities.shape

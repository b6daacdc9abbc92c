"""What to estimate: the target classes, and their reduction to a functional and a probability."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from math import inf
from typing import TYPE_CHECKING, Any, Generic, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from tailcore._base import checks
from tailcore._base.layer import Layer, has_layers
from tailcore._base.question import Estimand, Functional
from tailcore._base.types import PublicClass

# A target is generic in what it was given, so that a type checker can tell one target from many.
if TYPE_CHECKING:
    import typing_extensions

    Size = typing_extensions.TypeVar("Size", bound=ArrayLike, covariant=True, default=Any)
else:
    Size = TypeVar("Size", covariant=True)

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
class Quantile(Generic[Size], metaclass=PublicClass):
    """The value exceeded with probability `p`. A bare number is short for this.

    Parameters
    ----------
    p : float or array_like
        The tail probability, at most 0.5: 0.001 for the 99.9th percentile.
    """

    p: Size

    def __post_init__(self) -> None:
        object.__setattr__(self, "p", _frozen(self.p, _probability))


class _Unset(float):
    """The type of the default rate, so that it can be told from a rate of 1 that was meant."""


_TIME_UNITS = ("year", "month", "week", "day", "hour", "minute", "second")
_NO_RATE = _Unset(1.0)


@dataclass(frozen=True, repr=False)
class ReturnLevel(Generic[Size], metaclass=PublicClass):
    """The value exceeded once in each `period`, on average.

    With neither `rate` nor `unit`, the period counts observations, which is right for annual
    maxima. If the data have dates that are not yearly, that comes with a `TailWarning`.

    Parameters
    ----------
    period : float or array_like
        The return period, in any unit of time.
    rate : float
        Observations in one unit of time: 1 for annual maxima and years, 365.25 for daily values.
    unit : {"year", "month", "week", "day", "hour", "minute", "second"}, optional
        In place of `rate`: the unit of `period`. The rate then comes from the data's dates.

    Examples
    --------
    >>> import tailcore as tc
    >>> tc.ReturnLevel(100, rate=2).p
    0.005
    """

    period: Size
    rate: float = _NO_RATE
    unit: str | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        rate = checks.real("rate", self.rate)
        if not 0 < rate < inf:
            raise ValueError(f"rate={rate!r} must be positive: pass the observations per unit time")
        if self.unit is not None:
            unit = self.unit.removesuffix("s") if isinstance(self.unit, str) else self.unit
            object.__setattr__(self, "unit", checks.choice("unit", unit, _TIME_UNITS))
            if self._has_rate:
                raise ValueError(
                    f"rate={self.rate!r} and unit={self.unit!r} were both given: pass the rate, or "
                    "the unit so that the rate comes from the data's dates"
                )

        def check(value: object) -> float:
            period = checks.real("period", value)
            if self.unit is not None and not 0 < period < inf:
                raise ValueError(f"period={period!r} is out of range: pass a positive length")
            if self.unit is None and not 1 < period * rate <= 1 / _SMALLEST_P:
                raise ValueError(
                    f"period={period!r} is out of range: at rate={rate:g} it must be finite and "
                    f"longer than the time between observations, {1 / rate:g}"
                )
            return period

        if self._has_rate:
            object.__setattr__(self, "rate", rate)
        object.__setattr__(self, "period", _frozen(self.period, check))

    @property
    def _has_rate(self) -> bool:
        return type(self.rate) is not _Unset

    @property
    def p(self) -> Any:
        """The tail probability of one observation, ``1 / (period * rate)``."""
        if self.unit is not None:
            raise ValueError(
                f"{self} takes its rate from the data's dates, and there are none here: pass "
                f"rate=, the observations in one {self.unit}"
            )
        p = 1 / (np.asarray(self.period, dtype=float) * self.rate)
        return p if p.ndim else float(p)

    def __reduce__(self) -> tuple[Any, ...]:
        given = {"rate": self.rate} if self._has_rate else {"unit": self.unit}
        return partial(type(self), **given), (self.period,)

    def __repr__(self) -> str:
        given = f"rate={self.rate!r}" if self.unit is None else f"unit={self.unit!r}"
        return f"ReturnLevel(period={self.period!r}, {given})"


@dataclass(frozen=True)
class Shortfall(Generic[Size], metaclass=PublicClass):
    """The mean of the values beyond a quantile: expected shortfall, tail conditional expectation.

    Parameters
    ----------
    p : float, array_like or ReturnLevel
        The quantile's tail probability.
    """

    p: Size | ReturnLevel[Size] | Quantile[Size]

    def __post_init__(self) -> None:
        if isinstance(self.p, Quantile):
            object.__setattr__(self, "p", self.p.p)
        elif not isinstance(self.p, ReturnLevel):
            object.__setattr__(self, "p", _frozen(self.p, _probability))


@dataclass(frozen=True)
class ExpectedMax(Generic[Size], metaclass=PublicClass):
    """The expected largest of `size` observations; for the lower tail, the expected smallest.

    Parameters
    ----------
    size : int or array_like
        At least 2.
    """

    size: Size

    def __post_init__(self) -> None:
        size = _frozen(self.size, lambda value: checks.whole("size", value, 2, 10**100))
        object.__setattr__(self, "size", size)


TargetObject: TypeAlias = Quantile | ReturnLevel | Shortfall | ExpectedMax
OneTarget: TypeAlias = (
    float
    | Quantile[float]
    | ReturnLevel[float]
    | Shortfall[float]
    | ExpectedMax[float]
    | Layer[float]
)
Target: TypeAlias = (
    ArrayLike | TargetObject | Layer[Any] | Sequence[TargetObject | Layer[Any] | float]
)


def as_estimands(target: object) -> tuple[list[Estimand], tuple[int, ...]]:
    """The targets in a flat list, and the shape that they came in."""
    if isinstance(target, float):
        return [Estimand(Functional.QUANTILE, _probability(target))], ()
    if has_layers(target):
        raise ValueError(
            "a Layer has no tail probability, so it is no target here: pass it to estimate, bound "
            "or interval, or to a fit's table"
        )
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
                "or a Quantile, ReturnLevel, Shortfall, ExpectedMax or Layer"
            ) from None
    probabilities = np.asarray(p, dtype=float)
    return [Estimand(kind, one) for one in probabilities.ravel().tolist()], probabilities.shape

"""A study's own arguments: their checks, and its targets one by one."""

from enum import Enum
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

import tailcore as tc

Floats: TypeAlias = NDArray[np.float64]

MAX_N, MAX_TRIALS = 10**15, 10_000_000


def real(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name}={value!r} is not a number: pass an int or a float")
    return float(value)


def whole(name: str, value: Any, low: int, high: int) -> int:
    if not (real(name, value).is_integer() and low <= value <= high):
        raise ValueError(
            f"{name}={value!r} is out of range: pass a whole number from {low} to {high}"
        )
    return int(value)


def choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise ValueError(f"{name}={value!r} is not known: choose from {choices}")


def confidence(value: object) -> float:
    if not 0 < (level := real("confidence_level", value)) < 1:
        raise ValueError(f"confidence_level={value!r} must lie between 0 and 1: pass, say, 0.95")
    return level


class Functional(Enum):
    QUANTILE = "quantile"
    SHORTFALL = "shortfall"
    EXPECTED_MAX = "expected maximum"


class Estimand(NamedTuple):
    """One target. For the expected maximum of N values, p is 1 / N."""

    functional: Functional
    p: float


def as_estimands(target: Any) -> tuple[list[Estimand], tuple[int, ...]]:
    """The targets in a flat list, and the shape that they came in."""
    objects = (tc.Quantile, tc.ReturnLevel, tc.Shortfall, tc.ExpectedMax)
    if isinstance(target, list | tuple) and any(isinstance(one, objects) for one in target):
        parts = [as_estimands(one) for one in target]
        return [each for found, _ in parts for each in found], (len(parts), *parts[0][1])
    if isinstance(target, tc.ExpectedMax):
        functional, p = Functional.EXPECTED_MAX, 1 / np.asarray(target.size, dtype=float)
    elif isinstance(target, tc.Shortfall):
        functional, p = Functional.SHORTFALL, np.asarray(getattr(target.p, "p", target.p))
    else:
        quantile: Any = target if isinstance(target, objects) else tc.Quantile(target)
        functional, p = Functional.QUANTILE, np.asarray(quantile.p)
    return [Estimand(functional, one) for one in p.ravel().tolist()], p.shape

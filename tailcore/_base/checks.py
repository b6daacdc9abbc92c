"""Checks of arguments. Each error names the argument, its value and what to pass instead."""

from collections.abc import Collection
from numbers import Real

import numpy as np

MAX_N = 10**15  # the kernels hold n in a double, which is exact for whole numbers up to 9e15
MAX_TRIALS = 10_000_000


def real(name: str, value: object) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if isinstance(value, bool | np.timedelta64) or not isinstance(value, Real):
        raise TypeError(f"{name}={value!r} is not a number: pass an int or a float")
    return float(value)


def whole(name: str, value: object, low: int, high: int) -> int:
    """An integer in [low, high]. A float such as 1e9 will do if it is whole."""
    number = value if isinstance(value, int) and not isinstance(value, bool) else real(name, value)
    if not low <= number <= high or number != int(number):
        raise ValueError(
            f"{name}={value!r} is out of range: pass a whole number from {low} to {high}"
        )
    return int(number)


def choice(name: str, value: object, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        options = ", ".join(map(repr, choices))
        raise ValueError(f"{name}={value!r} is not known: choose from {options}")
    return value


def level(value: object) -> float:
    number = real("confidence_level", value)
    if not 0 < number < 1:
        advice = f"did you mean {number / 100:g}?" if 1 < number < 100 else "pass, say, 0.95"
        raise ValueError(f"confidence_level={value!r} must lie between 0 and 1: {advice}")
    return number


def sign_of_tail(tail: object) -> float:
    return 1.0 if choice("tail", tail, ("upper", "lower")) == "upper" else -1.0


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name}={value!r} is not a flag: pass True or False")
    return bool(value)

"""The methods, one to a file, and their short names."""

from collections.abc import Callable

import tailcore as tc
from tailcore._methods.base import Method

__all__ = ["BY_NAME", "Method", "as_method"]

# Made on demand, since a method is imported only when first used.
BY_NAME: dict[str, Callable[[], Method]] = {
    "auto": lambda: tc.Hybrid(),
    "hybrid": lambda: tc.Hybrid(),
    "order": lambda: tc.OrderStatistic(),
    "et": lambda: tc.ExponentialTail(),
    "qt": lambda: tc.QuadraticTail(),
    "etp": lambda: tc.PowerTransformed(tc.ExponentialTail()),
    "qtp": lambda: tc.PowerTransformed(tc.QuadraticTail()),
    "fixed-k": lambda: tc.FixedK(),
    "fixed-k-optimal": lambda: tc.FixedKOptimal(),
    "profile": lambda: tc.ProfileLikelihood(),
    "hill": lambda: tc.Hill(),
    "moment": lambda: tc.Moment(),
    "invariant-moment": lambda: tc.InvariantMoment(),
}


def as_method(method: object) -> Method:
    if isinstance(method, Method):
        return method
    if isinstance(method, str) and method in BY_NAME:
        return BY_NAME[method]()
    if isinstance(method, type) and issubclass(method, Method):
        raise TypeError(f"method={method.__name__} is a class: pass {method.__name__}(...)")
    error = ValueError if isinstance(method, str) else TypeError
    raise error(
        f"method={method!r} is not known: pass a method object or one of "
        + ", ".join(map(repr, BY_NAME))
    )
